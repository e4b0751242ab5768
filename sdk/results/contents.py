"""What a result holds. `Result` adds the ways to show it, which are drawn from this."""

from __future__ import annotations

import copy
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol

from shortlist.base.errors import InputError
from shortlist.models.systems import SystemTable
from shortlist.results.records import Record, record

if TYPE_CHECKING:
    import pandas as pd

    from shortlist.tables.run_table import RunTable


class Origin(Protocol):
    """The job behind a result, here or on a service."""

    def run_table(self, systems: Any) -> RunTable: ...

    def extended_result(self, systems: Any, changes: dict[str, Any]) -> Any: ...

    def for_pickle(self) -> Origin | None: ...


class ResultData:
    _origin: Origin | None = None
    model_source: str | None = None  # of a model that was given as a function, for the report

    def __init__(
        self,
        data: dict[str, Any],
        fetch: Callable[[], tuple[SystemTable, dict[str, Any]]],
        job: dict[str, Any] | None = None,
        history: list[dict[str, Any]] | None = None,
        origin: Origin | None = None,
    ) -> None:
        self._data, self._fetch, self._origin = data, fetch, origin
        self.job, self.history = job, history or []

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name not in self._data:
            raise AttributeError(f"a result has no {name!r}")
        return record(self._data[name])

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._data]

    def __getstate__(self) -> dict[str, Any]:
        state = {"_data": self._data, "_detail": self._detail, "job": self.job, "history": self.history}
        return state | {"_origin": self._origin and self._origin.for_pickle(), "model_source": self.model_source}

    def to_dict(self) -> dict[str, Any]:
        return copy.deepcopy(self._data)

    @cached_property
    def _detail(self) -> tuple[SystemTable, dict[str, Any]]:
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

    def _job_behind(self) -> Origin:
        if self._origin is None:
            raise InputError("", "this result has no job at hand: it came from a service and through a pickle")
        return self._origin

    def runs(self, systems: Any = None) -> pd.DataFrame:
        """Every replication used: `index`, the parameters, `replication`, `value` and the other outputs.

        `systems` are the indices of those wanted. Unless `runs_kept`, the replications are simulated again.
        """
        return self._job_behind().run_table(systems).to_pandas()

    def to_pandas(self) -> pd.DataFrame:
        """One row per system: its parameters, then the arrays of `systems`."""
        import pandas as pd

        from shortlist.reports.listing import columns

        return pd.DataFrame(columns(self.table, self.systems)).set_index("index")
