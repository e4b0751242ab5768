"""What the engine needs of a model: the values of a batch of replications, named by their keys."""

from __future__ import annotations

import traceback
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from shortlist.models.checks.findings import Finding
from shortlist.models.periods.lengths import PeriodPlan
from shortlist.models.streams import Floats, Ints, Seeds, unpack
from shortlist.models.systems import SystemTable
from shortlist.models.uncertain.worlds import Worlds

_OUR_CODE = str(Path(__file__).parent)


class Failure(NamedTuple):
    """`reason` completes "The model ...", as in "raised KeyError: 'x'"."""

    system: int
    replication: int
    reason: str
    traceback: str | None = None

    @classmethod
    def of(cls, key: int, cause: str | BaseException) -> Failure:
        system, replication = unpack(int(key))
        if isinstance(cause, str):
            return cls(system, replication, cause)
        reason = str(cause) if isinstance(cause, ModelFault) else f"raised {type(cause).__name__}: {cause}"
        return cls(system, replication, reason[:4000], user_traceback(cause))


class ModelFault(BaseException):
    """A failure that an adapter found, worded as a `Failure.reason`. A model's `except Exception` lets it pass."""


class BadOutcome(ModelFault):
    """A failure that goes with the run's outcome, as a time-out does. Drawing such runs again would bias the mean."""


class WrongOutput(ModelFault):
    """The model returned something that is no result. Trying again would not help."""


def user_traceback(error: BaseException) -> str | None:
    """The traceback without the frames of the adapters."""
    report = traceback.TracebackException.from_exception(error)
    frames = [frame for frame in report.stack if not frame.filename.startswith(_OUR_CODE)]
    if not frames and isinstance(error, ModelFault):
        return None
    report.stack = traceback.StackSummary.from_list(frames)
    return "".join(report.format())[-20_000:]


@dataclass
class Outcome:
    """The values of a batch, NaN where a replication failed or was skipped after a failure.

    A model with several outputs gives one column each: the objective first, then those in `outputs`, which must
    be the same for every batch. `warnings` reach the result, each text once. `objective` is the model's own name for
    the first column, if that is simply one named output, and `boolean` says that it came from True and False alone.
    `boolean_outputs` are all the named ones that did.
    """

    values: Floats
    failures: list[Failure] = field(default_factory=list)
    outputs: tuple[str, ...] = ()
    warnings: list[str] = field(default_factory=list)
    boolean: bool = False
    objective: str | None = None
    boolean_outputs: tuple[str, ...] = ()
    retries: int = 0

    def flag_non_finite(self, keys: Ints) -> Outcome:
        """Record the first non-finite objective of each system as a failure, unless an earlier one is on record."""
        objective = self.values if self.values.ndim == 1 else self.values[:, 0]
        bad = np.flatnonzero(~np.isfinite(objective))
        if len(bad):
            known = {(failure.system, failure.replication) for failure in self.failures}
            for place in bad[np.unique(unpack(keys[bad])[0], return_index=True)[1]]:
                if unpack(int(keys[place])) not in known:
                    self.failures.append(Failure.of(keys[place], f"returned {objective[place]}"))
            objective[bad] = np.nan
        return self


class Interrupted(KeyboardInterrupt):
    """Ctrl-C in the middle of a batch, with the replications that had finished."""

    def __init__(self, keys: Ints, outcome: Outcome) -> None:
        self.keys, self.outcome = keys, outcome


@dataclass(frozen=True)
class Setting:
    """What a model is bound to for one job. `timeout` is in seconds a replication.

    In the `foreground` a replication runs exactly once, and what it raises is not caught. Where `table` holds Python
    objects, `labelled` is the job's own table, with the labels by which a formula knows them. `watched` are the
    formulas that the job's limits and objectives name.
    """

    table: SystemTable
    seeds: Seeds
    timeout: float | None = None
    objective: str | None = None
    foreground: bool = False
    labelled: SystemTable | None = None
    watched: tuple[str, ...] = ()
    concurrency: int = 1
    retries: int = 0
    worlds: Worlds | None = None  # of the job's uncertain inputs
    periods: PeriodPlan | None = None  # if the job has a warm-up


class Model:
    """Made once per worker. It holds no job state: a batch's values depend on its keys alone."""

    vectorized = False
    concurrency = 1
    release: Callable[[], None] | None = None

    def run(self, keys: Ints, *, halt: bool) -> Outcome:
        """Simulate `keys` in order. After a failure skip that system's later ones, or with `halt` all the rest."""
        raise NotImplementedError

    def check(self, systems: Sequence[int] | None = None) -> list[Finding]:
        """Called after each batch. With `systems` it makes the job's opening check, on those."""
        return []

    def with_params(self, params: Mapping[str, object]) -> Model | None:
        """Return an unchecked copy with other values of some params, or None if that takes loading the model again."""

    def forget(self) -> None:
        """Called when a system's index has come to stand for another design."""

    def repeat_alone(self, keys: Ints, expected: Floats) -> list[Finding]:
        """Whether these replications give the `expected` rows from the model's untouched state, each alone."""
        return []

    def close(self) -> None:
        """Release whatever the model holds."""
        if self.release is not None:
            self.release()
