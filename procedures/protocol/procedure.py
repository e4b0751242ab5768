"""The protocol that every procedure follows.

A procedure is a state machine with no I/O. It knows nothing of workers, time, files or models, and it always
maximises. The engine calls `ask` until it returns None, then `tell` with the values of the oldest request, then
`ask` again, and so on. That sequence is the same on any number of workers, so the answer is too. The job ends
when `ask` returns None and nothing is outstanding: by the procedure if it has set `finished`, else by the budget.

A subclass writes `ask`, `update` and `guarantee`. This class keeps the books: moments, survivors, replication
numbers, the budget and saving.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Annotated, Any, ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from shortlist.base.errors import InputError
from shortlist.base.wording import Message, for_call
from shortlist.procedures.protocol import diagnostics
from shortlist.procedures.protocol.guarantees import Guarantee, claim, no_claim, on_basis
from shortlist.procedures.protocol.limits import Limit, Range
from shortlist.procedures.protocol.moments import Moments, Skew
from shortlist.procedures.protocol.observed import DOWN, UP, OutputRecord, Tails
from shortlist.procedures.protocol.request import Request
from shortlist.procedures.protocol.state import Stateful
from shortlist.procedures.protocol.statistic import Statistic
from shortlist.procedures.statistics import intervals, tbound
from shortlist.procedures.statistics.arrays import Floats, Ints, Mask, ints

REQUEST_VALUES = 1 << 18
MAX_OUTSTANDING = 64
RHO_GAPS = 0.2  # most systems end on few replications, where a larger rho would bound nothing
RHO_SELECTED = 1.0  # a selection may end on ten replications or on a million
FEWEST_ALONE = 10  # replications of a lone system, which give it a standard error worth the name
MOST_KEPT = 1 << 24  # numbers in a procedure's largest table; working copies take a few times as much

Delta = Annotated[float, Field(gt=0, description="The smallest difference that matters, in the output's units.")]
FirstStage = Annotated[int, Field(ge=2, le=10**7, description="Replications of every system before any decision.")]

Bounds = Annotated[
    Range,
    Field(
        description="(low, high) that no output leaves, which makes the claim exact for any distribution. A value "
        "outside them fails the job. Unset: (0, 1) if the model returns booleans."
    ),
]


@dataclass(frozen=True)
class Hints:
    """What a search believes of its finalists. It may steer the sampling, and no claim may rest on it.

    `room` has a row for each system: how far within each limit it seems to be. `worth` has the number of the system's
    own values that would tell as much. `baseline` is the place of today's design.
    """

    room: Floats | None = None
    worth: Floats | None = None
    baseline: int | None = None


@dataclass(frozen=True)
class Problem:
    """What a procedure knows of its job.

    Values reach it multiplied by `sign`, so it must multiply any parameter in the output's units likewise.
    With `batch_means` = m, each value is the mean of m replications and `budget` counts such values.
    `timed` says that a limit on time will end the job if nothing else does.

    `watched` are the formulas of outputs that `limits` and further objectives name, and `conditions` those that are
    true or false. `known` has each system's value, in the user's direction, of those that are made of parameters
    alone; "" there is the objective. `statistics` has those that are a quantile or a ratio of means, whose parts are
    watched in their place. `parameters` has the systems' columns, for a procedure that `needs_parameters`.
    `passed` are systems that an earlier stage has shown to meet the limits. `hints` come with a search's finalists.

    With `futures`, which are their weights, each of the k is one system in one future: all of the first system's, then
    the second's. `across` is the measure to choose by, and `baseline` is today's design in the first future.
    """

    k: int
    sign: float = 1.0
    crn: bool = False
    seed: int = 0
    budget: int | None = None
    timed: bool = False
    limits: tuple[Limit, ...] = ()
    watched: tuple[str, ...] = ()
    conditions: tuple[str, ...] = ()
    known: Mapping[str, Floats] = field(default_factory=dict, compare=False)
    parameters: Mapping[str, Any] = field(default_factory=dict, compare=False)
    statistics: Mapping[str, Statistic] = field(default_factory=dict, compare=False)
    passed: tuple[int, ...] = ()
    baseline: int | None = None
    hints: Hints | None = field(default=None, compare=False)
    futures: tuple[float, ...] = ()
    across: str = "regret"

    @property
    def measure(self) -> str:
        """What the objective is, as a claim names it."""
        return f"true {self.statistics[''].name}" if "" in self.statistics else "true mean"


class Parameters(BaseModel):
    """The parameters that every procedure takes. API schemas, forms and reference tables come from these classes."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    alpha: float = Field(0.05, ge=1e-12, lt=1, description="The error probability; the guarantee's level is 1 - alpha.")
    batch_means: int = Field(
        1, ge=1, le=10**6, description="Treat the mean of this many replications as one value, for skewed output."
    )
    on_error: Literal["fail", "drop"] = Field(
        "fail", description="When a replication fails: fail the job, or exclude that whole system and list it."
    )


class Unconfirmed(NamedTuple):
    """A system that looks within the limits, but is not shown to be. It would `gain` so much on the selection, if there
    is one, and about `more` values would settle it.
    """

    system: int
    gain: float | None
    more: int


@dataclass
class Report:
    """The answer so far, in the maximised direction. `details` is extra JSON for the result, in the user's.

    `columns` are further arrays over the systems. `nearest` are those that came closest, when none meets the limits.
    `estimates` has each system's estimate, in the user's direction, and its standard error, for every formula that
    is not judged by its mean; "" there is the objective.
    """

    best: int | None
    survivors: Ints
    guarantee: Guarantee
    standard: float | None = None
    warnings: list[str] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)
    columns: dict[str, Floats] = field(default_factory=dict)
    nearest: list[int] = field(default_factory=list)
    estimates: dict[str, tuple[Floats, Floats]] = field(default_factory=dict)
    unconfirmed: Unconfirmed | None = None


class GapBounds(NamedTuple):
    """Bounds on all the true values, less any one constant. Of `ceiling`, only the true best's need hold."""

    lower: Floats
    upper: Floats
    ceiling: Floats | None = None


class Procedure(Stateful):
    name: ClassVar[str] = "custom"
    family: ClassVar[str] = "custom"
    Parameters: ClassVar[type[Parameters]] = Parameters
    accepts_crn: ClassVar[bool] = False
    accepts_limits: ClassVar[bool] = False
    accepts_statistics: ClassVar[bool] = False
    needs_parameters: ClassVar[bool] = False
    takes_every_output: ClassVar[bool] = False
    assumes_normal: ClassVar[bool] = True
    _guards_tails: bool = False
    """Whether the rule itself allows for skew and rare jumps, so that they need no warning."""
    ordered: bool = True
    """False takes results as they arrive, in pieces of whole runs, and gives up reproducibility."""

    def __init__(self, params: Any, problem: Problem) -> None:
        self.params = params
        self.problem = problem
        k = problem.k
        self.moments = Moments(k, delta if isinstance(delta := getattr(params, "delta", None), float) else 0.0)
        self.skew = Skew(problem.crn)
        self.output_tails = Tails()
        self.value_range: list[float] | None = None  # the known bounds, in the maximised direction
        if self.takes_bounds(params) and params.bounds:
            self.value_range = sorted(problem.sign * end for end in params.bounds)
        self.asked: Ints = np.zeros(k, dtype=np.int64)  # each system's next replication number
        self.alive: Mask = np.ones(k, dtype=bool)
        self.eliminated_at: Ints = np.full(k, -1, dtype=np.int64)
        self.spent = 0  # values asked for
        self.told = 0  # values received
        self.pending = 0  # requests outstanding
        self.finished = False
        self.plan: Ints | None = None
        self.cursor = 0

    # What a subclass writes.

    def ask(self) -> Request | None:
        """The next request, or None for now. Make it with `request` or `top_up`."""
        raise NotImplementedError

    def update(self, request: Request, values: Floats) -> None:
        """Apply the rule. `moments` already holds these values."""
        raise NotImplementedError

    def guarantee(self) -> Guarantee:
        """What holds now, whether or not the procedure has finished."""
        return no_claim(Message("makes_no_claim"))

    def forecast(self, size: int) -> Request | None:
        """About `size` replications likely to be asked for next, which the engine may simulate ahead.

        For rules that decide a replication or a round at a time. It must not change the state.
        """
        return None

    def tell_outputs(self, request: Request, values: Floats) -> None:
        """Called before each `update`, with a column for each of `problem.watched`, in the user's direction."""

    def tell_every_output(self, request: Request, columns: Mapping[str, Floats]) -> None:
        """Called before each `update` of a procedure that `takes_every_output`, with each output by its name."""

    def planned_counts(self) -> dict[str, Floats] | None:
        """Return each system's count at the end, by the output that needs it, if the rule knows without rehearsing."""
        return None

    def simultaneous_bounds(self) -> tuple[Floats, Floats] | None:
        """Bounds on all the true means, less any one constant, that hold together with probability 1 - alpha.

        The systems' gaps to the best follow from them. None if the procedure does not compare means.
        """
        return self.observed_output.all_bounds(self.params.alpha / (2 * self.problem.k), RHO_GAPS)

    def gap_bounds(self) -> GapBounds | None:
        """For a rule that has something tighter than `simultaneous_bounds`."""
        bounds = self.simultaneous_bounds()
        return None if bounds is None else GapBounds(*bounds)

    def selection(self) -> int | None:
        """The selected system; by default the best-looking survivor."""
        sampled = np.flatnonzero(self.alive & (self.moments.n > 0))
        return int(sampled[self.moments.mean[sampled].argmax()]) if len(sampled) else None

    @classmethod
    def first_count(cls, params: Any) -> int:
        """Each system's replications before any decision."""
        return int(getattr(params, "n0", None) or 1)

    @classmethod
    def first_stage(cls, params: Any, problem: Problem) -> int:
        """The fewest values on which the procedure can do anything."""
        return problem.k * cls.first_count(params)

    @classmethod
    def wants_crn(cls, given: Mapping[str, Any]) -> bool:
        """Tell whether a job that does not set `crn` should have it, given the parameters that the job sets."""
        return cls.accepts_crn

    @classmethod
    def check(cls, params: Any, problem: Problem) -> None:
        """Raise `InputError` for a job that cannot run. Called before any simulation."""
        needed = cls.first_stage(params, problem)
        if problem.budget is not None and problem.budget < needed:
            raise InputError(
                "budget.replications",
                f"the budget is below the first stage, which takes {needed * params.batch_means:,} replications "
                f"for {problem.k:,} systems",
            )

    @classmethod
    def create(cls, params: Any, problem: Problem) -> Procedure:
        """Make the procedure. Override it where a parameter chooses between classes."""
        return cls(params, problem)

    @classmethod
    def from_state(cls, params: Any, problem: Problem, state: dict[str, Any]) -> Procedure:
        """The procedure as it was when it saved `state`."""
        procedure = cls.create(params, problem)
        procedure.load(state)
        return procedure

    @classmethod
    def takes_bounds(cls, params: Any) -> bool:
        """Whether the rule has a `bounds` parameter, and makes use of `value_range`."""
        return False

    # What the engine calls.

    def tell(self, request: Request, values: Floats) -> None:
        self.pending -= 1
        self.told += len(values)
        self.observed_output.add(request, values)
        self.update(request, values)

    def note_booleans(self, booleans: bool) -> None:
        """Called before the first values if the model returns booleans, and again if it then returns anything else."""
        if self.takes_bounds(self.params) and not self.params.bounds:
            self.value_range = sorted([0.0, self.problem.sign]) if booleans else None

    def note_boolean_outputs(self, formulas: Collection[str]) -> None:
        """Called before the first values, with the watched outputs that the model returns as True or False."""

    def gaps(self, report: Report) -> tuple[Floats, Floats] | None:
        """How far each system is behind the best, at least and at most. The selection's is within its guarantee.

        Under limits the best is unknown, so they are behind the selection, and may be negative.
        """
        best, limited, guarantee = report.best, bool(self.problem.limits), report.guarantee
        if (limited and best is None) or (bounds := self.gap_bounds()) is None:
            return None
        if limited:
            low, high = bounds.lower[best] - bounds.upper, bounds.upper[best] - bounds.lower
            low[best] = high[best] = 0.0
            return low, high
        low, high = intervals.gaps(*bounds)
        if best is not None and guarantee.kind == "pgs" and guarantee.delta is not None and not guarantee.needs_lead:
            low[best], high[best] = min(low[best], guarantee.delta), min(high[best], guarantee.delta)
        return low, high

    def interval(self, system: int) -> tuple[float, float] | None:
        """Bound a system's true value. All k such intervals hold together, so this holds however it was picked."""
        if self.statistic:
            return None
        one, level = ints([system]), self.params.alpha / (2 * self.problem.k)
        below, above = (self.observed_output.margin(one, side, level, RHO_SELECTED) for side in (DOWN, UP))
        return float(self.moments.mean[system] - below[0]), float(self.moments.mean[system] + above[0])

    def report(self) -> Report:
        """Valid at any time, and changes nothing."""
        guarantee, warnings = self._checked(self.guarantee())
        warnings = [for_call(each, self.name) for each in warnings]
        if self.params.alpha > 0.5:
            warnings.append(Message("alpha_above_half", alpha=self.params.alpha))
        return Report(self.selection(), np.flatnonzero(self.alive), guarantee, warnings=warnings)

    def _checked(self, guarantee: Guarantee) -> tuple[Guarantee, list[str]]:
        """The claim, as far as the data bear out its assumptions, and the warnings that go with it."""
        sign = self.problem.sign
        if self.value_range is not None:
            low, high = sorted(sign * end + 0.0 for end in self.value_range)
            caveat = Message("any_output_within", low=low, high=high)
            return on_basis(guarantee, "exact", caveat) if guarantee.basis == "exact" else guarantee, []
        if not (self.moments.m2.any() or self.knows_variance) and (self.moments.n > 1).any():
            return diagnostics.never_varied()
        if not self.assumes_normal:
            return guarantee, diagnostics.of_constants(self.observed_output, self.params.batch_means)
        if guarantee.basis == "exact" and self.saw_jumps():
            guarantee = on_basis(guarantee, "empirical")
        return diagnostics.review(guarantee, self.observed_output, self._guards_tails, sign, self.params.batch_means)

    def may_hide_skew(self) -> bool:
        """Whether the claim takes the output for normal, on too few values to have checked that."""
        trusting = self.assumes_normal and not self._guards_tails and self.value_range is None
        return trusting and self.observed_output.skew.could_be_missed

    def saw_jumps(self) -> bool:
        """Whether the tail guard is on for something other than the output itself, such as paired differences."""
        return False

    # Bookkeeping for subclasses.

    @property
    def remaining(self) -> int:
        """How many more values the budget allows."""
        return (1 << 62) if self.problem.budget is None else max(self.problem.budget - self.spent, 0)

    @property
    def observed_output(self) -> OutputRecord:
        return OutputRecord(self.moments, self.skew, self.output_tails, self.value_range)

    @property
    def statistic(self) -> Statistic | None:
        """What the systems are compared by, if that is not the objective's mean."""
        return self.problem.statistics.get("")

    @property
    def knows_variance(self) -> bool:
        return isinstance(getattr(self.params, "variance", None), float | int | list)

    def request(self, systems: Any, counts: Any, *, whole: bool = False) -> Request | None:
        """Ask for the next `counts` replications of `systems`, as far as the budget goes.

        With `whole`, a request that does not fit is not made at all. None when there is nothing to ask.
        """
        systems, counts = ints(systems), ints(counts)
        if counts.ndim == 0:
            counts = np.full(len(systems), counts)
        size, remaining = int(counts.sum()), self.remaining
        if size > remaining:
            if whole:
                return None
            counts, size = np.clip(remaining - (counts.cumsum() - counts), 0, counts), remaining
        if size == 0:
            return None
        if not counts.all():
            systems, counts = systems[counts > 0], counts[counts > 0]
        first = self.asked[systems]
        self.asked[systems] = first + counts
        self.spent += size
        self.pending += 1
        return Request(systems, first, counts)

    def one_each(self, systems: Ints) -> Request | None:
        """`request(systems, 1, whole=True)`, for rules that do it at every step."""
        size = len(systems)
        if size > self.remaining:
            return None
        first = self.asked[systems]
        self.asked[systems] = first + _ones(size)
        self.spent += size
        self.pending += 1
        return Request(systems, first, _ones(size))

    def start_afresh(self, systems: Ints) -> int:
        """Move `systems` on to one replication number that no system has used, as CRN needs, and return it."""
        self.asked[systems] = first = int(self.asked.max())
        return first

    def top_up(self, target: Any) -> Request | None:
        """The next of the bounded requests that bring `asked` up to `target` (a number, or one per system).

        Call it from `ask` until `reached(target)`. A budget that falls short is shared in proportion to need.
        """
        if self.pending >= MAX_OUTSTANDING or not self.remaining:
            return None
        if self.plan is None:
            need = np.maximum(ints(target) - self.asked, 0)
            total = need.sum(dtype=float)
            if not total:
                return None
            if total > self.remaining:
                need = np.diff(np.floor(need.cumsum(dtype=float) * (self.remaining / total) + 0.5), prepend=0)
            self.plan, self.cursor = ints(need), 0
        while self.cursor < len(self.plan):
            window = self.plan[self.cursor : self.cursor + REQUEST_VALUES // 8]
            counts = np.clip(REQUEST_VALUES - (window.cumsum() - window), 0, window)
            systems = np.arange(self.cursor, self.cursor + len(window))
            window -= counts
            self.cursor += int((window > 0).argmax()) if window.any() else len(window)
            if counts.any():
                if self.cursor >= len(self.plan):
                    self.plan = None
                return self.request(systems, counts)
        self.plan = None
        return self.top_up(target)  # that plan may have been made for a smaller budget

    def reached(self, target: Any) -> bool:
        """Whether everything up to `target` has been asked for and told."""
        return not self.pending and bool((self.asked >= target).all())

    def eliminate(self, systems: Any) -> None:
        self.alive[systems] = False
        self.eliminated_at[systems] = self.told

    def set_survivors(self, keep: Mask) -> None:
        """For a rule under which a system that was set aside may come back."""
        self.eliminate(self.alive & ~keep)
        self.alive[keep], self.eliminated_at[keep] = True, -1

    def finish(self, selected: int) -> None:
        """End with `selected` as the only survivor."""
        self.alive[selected] = False
        self.eliminate(np.flatnonzero(self.alive))
        self.alive[selected], self.eliminated_at[selected] = True, -1
        self.finished = True

    def forecast_evenly(self, systems: Ints, size: int) -> Request | None:
        """A forecast for a rule that samples all of `systems` in step."""
        if not len(systems):
            return None
        return Request(systems, self.asked[systems], np.full(len(systems), -(-size // len(systems))))

    def enough_alone(self) -> int:
        """The count for a lone system: the whole budget or time, unless a `delta` says to stop when sure."""
        problem = self.problem
        if getattr(self.params, "delta", None) is None and (problem.budget or problem.timed):
            return (problem.budget or 1 << 62) + 1  # out of reach, so that a larger budget can carry on
        return min(FEWEST_ALONE, problem.budget or FEWEST_ALONE)

    def constant_enough(self) -> int:
        """The count at which output that has never varied is taken for deterministic.

        One value everywhere is what a rare event looks like, so that case gets longer.
        """
        same = np.ptp(self.moments.mean) == 0
        return max(30, 20_000 // self.problem.k) if same else 30

    def anytime_guarantee(self, selected: int | None) -> Guarantee:
        """PGS at whatever tolerance the data support, under any sampling and stopping rule.

        The true best's upper t bound holds with probability 1 - 0.8 alpha and all k lower bounds with
        1 - 0.2 alpha, so the selection trails the best by at most the largest other U less its own L. Both have
        a small rho, so that they are finite after a first stage.
        """
        alpha, k, moments = self.params.alpha, self.problem.k, self.moments
        if selected is not None:
            variance = moments.safe_variance()
            upper = moments.mean + tbound.margin(moments.n, variance, 0.8 * alpha, 1.0)
            upper[selected] = -np.inf
            lower = moments.mean[selected] - tbound.margin(moments.n[selected], variance[selected], 0.2 * alpha / k, 4)
            gap = 0.0 if k == 1 else max(float(upper.max() - lower[0]), 0.0)
            if gap < np.inf:
                return claim("pgs", 1 - alpha, gap, "exact", self.problem.sign)
        return no_claim(Message("ended_too_soon"))


@lru_cache(maxsize=4)
def _ones(size: int) -> Ints:
    ones = np.ones(size, dtype=np.int64)
    ones.flags.writeable = False
    return ones


def check_range(value: Any, name: str, limit: float) -> None:
    """Keep a parameter in the output's units so far from the ends of the floats that no formula overflows."""
    if value is not None and not 1 / limit <= np.min(value) <= np.max(value) <= limit:
        raise InputError(f"procedure.{name}", f"must be between {1 / limit:g} and {limit:g}: rescale the output")


def check_memory(numbers: int, field: str, advice: str) -> None:
    if numbers > MOST_KEPT:
        raise InputError(field, f"this would keep {numbers:,} numbers in memory, above {MOST_KEPT:,}: {advice}")


def check_one_each(params: Any, name: str, problem: Problem) -> None:
    """Check a parameter that may be a list with an entry per system."""
    if isinstance(given := getattr(params, name), list):
        if len(given) != problem.k:
            raise InputError(f"procedure.{name}", f"has {len(given):,} entries for {problem.k:,} systems")
        if params.on_error == "drop":
            raise InputError(f"procedure.{name}", "must be one number with on_error = 'drop', which renumbers systems")


def lanes_for(k: int) -> int:
    """How many requests to keep in flight over k systems. It depends on k alone, never on the workers."""
    return min(k, 2) if k <= 32 else int(np.clip(k // 4096, 4, 32))


def least_turn(k: int, spent: int, share: float) -> float:
    """The values that one lane's turn should reach. A huge field is run on a large pool, which a tiny turn would idle.

    A round of all lanes is then `share` of the values so far at a million systems, and less in proportion below.
    """
    return share * min(k / 10**6, 1) * spent / lanes_for(k)
