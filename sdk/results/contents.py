"""What a result holds. `Result` adds the ways to show it, which are drawn from this."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, Generic, Literal, Protocol, Self, TypeVar, cast

from shortlist.base import old_pickles
from shortlist.base.errors import InputError
from shortlist.base.wording import Coded
from shortlist.engine.results import (
    Arrays,
    ComparisonRow,
    ConfirmationJson,
    CurveJson,
    Excluded,
    FutureBest,
    FutureRow,
    ProgressJson,
    ResultJson,
    SearchJson,
    StoppedBy,
    SystemRow,
    Timing,
    UnconfirmedJson,
    WarmupJson,
)
from shortlist.engine.uncertain.figures import UncertaintyJson
from shortlist.models.systems import SystemTable
from shortlist.procedures.protocol.guarantees import GuaranteeJson
from shortlist.results.records import Record, record

if TYPE_CHECKING:
    import pandas as pd

    from shortlist.tables.run_table import RunTable

T = TypeVar("T")


class JobBehind(Protocol):
    """The job behind a result, here or on a service."""

    def run_table(self, systems: Any) -> RunTable: ...

    def extended_result(self, systems: Any, changes: Mapping[str, Any]) -> Any: ...

    def followed_up(self, asked: Mapping[str, Any]) -> Any: ...

    def for_pickle(self) -> JobBehind | None: ...


class _Key(Generic[T]):
    """A key of the JSON result as an attribute."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, result: ResultData | None, owner: type) -> T:
        return cast(T, self if result is None else result._value(self.name))


class ResultData:
    """The keys of `to_dict()` are attributes. Those from `survivor_names` on exist only where the job has them."""

    procedure = _Key[str]()
    goal = _Key[Literal["min", "max"] | None]()
    seed = _Key[int | None]()
    k = _Key[int]()
    stopped_by = _Key[StoppedBy]()
    best = _Key[SystemRow | None]()
    survivors = _Key[list[int]]()
    survivor_count = _Key[int]()
    replications = _Key[int]()
    discarded = _Key[int]()
    reused = _Key[int]()
    runs_kept = _Key[bool]()
    guarantee = _Key[GuaranteeJson]()
    standard = _Key[float | None]()
    details = _Key[Record]()
    warnings = _Key[list[str]]()
    warning_codes = _Key[list[Coded]]()
    notes = _Key[list[str]]()
    note_codes = _Key[list[Coded]]()
    timing = _Key[Timing]()
    survivor_names = _Key[list[str]]()
    outputs = _Key[dict[str, list[float | None]]]()
    limits = _Key[list[Mapping[str, Any]]]()
    nearest_misses = _Key[list[SystemRow]]()
    unconfirmed = _Key[UnconfirmedJson]()
    retries = _Key[int]()
    excluded = _Key[list[Excluded]]()
    confirmation = _Key[ConfirmationJson | None]()
    search = _Key[SearchJson]()
    comparison = _Key[list[ComparisonRow]]()
    warmup = _Key[WarmupJson | None]()
    series = _Key[list[CurveJson] | None]()
    uncertainty = _Key[UncertaintyJson | None]()
    futures = _Key[list[FutureRow]]()
    best_by_future = _Key[list[FutureBest]]()
    reading = _Key[Record]()
    more_replications = _Key[list[int]]()

    _origin: JobBehind | None = None
    model_source: str | None = None  # of a model that was given as a function, for the report
    best_objects: Mapping[str, object] | None = None  # the user's own, for which the JSON of `best` has labels

    def __init__(
        self,
        data: ResultJson,
        fetch: Callable[[], tuple[SystemTable, Arrays]],
        job: dict[str, Any] | None = None,
        history: list[ProgressJson] | None = None,
        origin: JobBehind | None = None,
    ) -> None:
        self._data, self._fetch, self._origin = data, fetch, origin
        self.job, self.history = job, history or []

    def _value(self, name: str) -> object:
        if name.startswith("_") or name not in self._data:
            raise AttributeError(f"a result has no {name!r}")
        found = record(self._data.get(name))
        if name == "best" and self.best_objects:
            found["system"].update(self.best_objects)
        return found

    if not TYPE_CHECKING:  # for the keys of a newer service, while a type checker still catches a misspelt name
        __getattr__ = _value

    def __dir__(self) -> list[str]:
        others = (name for name in super().__dir__() if not isinstance(getattr(type(self), name, None), _Key))
        return [*others, *self._data]

    def __new__(cls, *arguments: Any, **keywords: Any) -> Self:
        if not (arguments or keywords):  # so `pickle` is making it, and reads its parts next
            old_pickles.add_stand_ins(*old_pickles.IN_RESULTS)
        return super().__new__(cls)

    def __getstate__(self) -> dict[str, object]:
        state = {"_data": self._data, "_detail": self._detail, "job": self.job, "history": self.history}
        return state | {"_origin": self._origin and self._origin.for_pickle(), "model_source": self.model_source}

    def to_dict(self) -> ResultJson:
        return copy.deepcopy(self._data)

    @cached_property
    def _detail(self) -> tuple[SystemTable, Arrays]:
        return self._fetch()

    @property
    def table(self) -> SystemTable:
        """The systems' parameters."""
        return self._detail[0]

    @property
    def systems(self) -> Record:
        """Arrays over all systems: `n`, `mean`, `std_error`, `survivor`, and `eliminated_at`, which is the job's
        replications when the system was dropped, or -1.
        """
        return Record(self._detail[1])

    def _job_behind(self) -> JobBehind:
        if self._origin is None:
            raise InputError("", "this result has no job at hand: it came from a service and through a pickle")
        return self._origin

    def runs(self, systems: Any = None) -> pd.DataFrame:
        """Every replication used: `index`, the parameters, `replication`, `value` and the other outputs; and
        with a confirmation, the `stage` of each.

        `systems` are the indices of those wanted. Unless `runs_kept`, the replications are simulated again.
        """
        return self._job_behind().run_table(systems).to_pandas()

    def to_pandas(self) -> pd.DataFrame:
        """One row per system: its parameters, then the arrays of `systems`."""
        import pandas as pd

        from shortlist.reports.listing import columns

        return pd.DataFrame(columns(self.table, self.systems)).set_index("index")
