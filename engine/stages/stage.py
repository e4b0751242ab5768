"""What every stage is: a state machine with no I/O, which asks for values and is told them."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass, field
from typing import Any, ClassVar, NotRequired, TypedDict

import numpy as np

from shortlist.engine.claims.exclusions import Exclusions
from shortlist.engine.claims.model_checks import ModelFacts
from shortlist.engine.job.job import Job
from shortlist.engine.replications.spans import NO_SPANS, Spans
from shortlist.engine.replications.store import Store
from shortlist.engine.results import ResultJson
from shortlist.engine.stages.curves import Curves
from shortlist.models.interface import Failure
from shortlist.models.periods.lengths import Lengths
from shortlist.procedures import Request
from shortlist.procedures.statistics.arrays import Floats, Ints


class ModelFailed(Exception):
    def __init__(self, failure: Failure) -> None:
        self.failure = failure


class StartOver(Exception):
    """Raised in place of yielding the next stage, to begin the stages again."""


@dataclass
class Context:
    """What the stages of a job share. `stages` are those that have begun, or are next, in order.

    `trail` is what the question left with the replications of an earlier run. `lasting` is a stage that took no part
    in any claim, and so stands when the others start over.
    """

    job: Job
    store: Store
    facts: ModelFacts
    exclusions: Exclusions
    stages: list[Stage] = field(default_factory=list)
    trail: Any = None
    lasting: Stage | None = None
    lengths: Lengths | None = None  # of the runs, once a pilot has found them


class SavedStage(TypedDict):
    pending: list[list[Any]]
    gathered: list[Floats]
    told: int
    cut_short: bool
    own: Any
    curves: NotRequired[Any]


class Stage:
    """The engine calls `ask` until it returns None, then `tell` with the values of the oldest request, and so on. The
    stage has ended when `ask` returns None and nothing is outstanding.

    A value is the mean of `batch` replications, and requests are numbered in values. Their systems are places in
    `systems`, which holds the job's indices in ascending order; with None they are those indices themselves.
    """

    name: ClassVar[str]
    repeats: ClassVar[bool] = False
    """Whether it checks the model by simulating again what the store has. That is no part of the job's count."""
    takes_failures: ClassVar[bool] = False
    """Whether it is told NaN for a system that is dropped, and goes on. It must then be no part of any claim."""
    ordered = True
    """False takes values as they arrive, in pieces of whole runs."""
    systems: Ints | None = None
    leaves = 0
    """The replications of later stages, for which it must end in time."""

    def __init__(self, context: Context) -> None:
        self.context = context
        self.batch = context.job.common.batch_means
        self.pending: deque[Request] = deque()  # asked for and not yet told
        self.gathered: list[Floats] = []  # values for the oldest of those, when it is simulated in parts
        self.told = 0  # replications
        self.cut_short = False  # by the clock, or in rounds by runs that were made in vain
        self.curves = Curves()  # of the model's series

    @property
    def tested(self) -> int:
        """The number of systems whose runs are kept, to test that they have settled."""
        return 0

    def ask(self) -> Request | None:
        raise NotImplementedError

    def tell(self, request: Request, values: Floats) -> None:
        """`values` has the objective, in the user's direction, and a column for each of `facts.outputs` if any."""
        raise NotImplementedError

    def values_of(self, keys: Ints, rows: Floats) -> Floats:
        """From replications to values."""
        return rows if self.batch == 1 else np.add.reduceat(rows, np.arange(0, len(rows), self.batch)) / self.batch

    def forecast(self, size: int) -> Request | None:
        """About `size` values that it is likely to ask for next. It must not change the state."""
        return None

    def survivors(self) -> tuple[Ints, Ints] | None:
        """The systems that it may yet ask for, and the number of each one's next value."""
        return None

    def expected(self, keys: Ints) -> Floats | None:
        """The rows that these replications gave before, if the worker is only to repeat them alone and compare."""
        return None

    def sample(self, system: int) -> tuple[int, float, float]:
        """The count, the mean (maximised) and the sum of squared deviations of what it knows of a job's system."""
        return 0, 0.0, 0.0

    def used(self) -> Spans:
        """The replications that it has been told."""
        return NO_SPANS

    def used_aside(self) -> Spans:
        """Those of other inputs than the job's own, which count but are no part of its table of runs."""
        return NO_SPANS

    def left(self) -> tuple[int, int] | None:
        """The fewest and the most replications that it has yet to be told, if it knows without rehearsing."""
        return None

    @property
    def finished(self) -> bool:
        """Once it has ended, whether that was of its own accord and not for want of budget."""
        return True

    def add_to(self, result: ResultJson) -> None:
        """Add to the job's result what this stage alone has found."""

    def own_state(self) -> Any:
        """Arrays plus JSON, which may share memory with the stage."""

    def load_own(self, state: Any) -> None:
        """Take up what `own_state` gave."""

    def save(self) -> SavedStage:
        pending: list[list[Ints]] = [[each.system, each.first, each.count] for each in self.pending]
        own = self.own_state()
        return {
            "pending": pending,
            "gathered": self.gathered,
            "told": self.told,
            "cut_short": self.cut_short,
            "own": own,
            "curves": self.curves.save() if self.curves.sums else None,
        }

    def load(self, saved: SavedStage) -> None:
        self.load_own(saved["own"])
        self.curves = Curves(saved.get("curves"))
        self.pending = deque(Request(system, first, count) for system, first, count in saved["pending"])
        self.gathered, self.told, self.cut_short = list(saved["gathered"]), saved["told"], saved["cut_short"]
