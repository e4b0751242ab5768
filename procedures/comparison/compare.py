"""The procedure that compares systems on every output, until each interval is as precise as was asked."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from shortlist.base.errors import InputError
from shortlist.base.wording import Message
from shortlist.procedures.comparison.estimators import estimator
from shortlist.procedures.comparison.parameters import CompareParameters
from shortlist.procedures.comparison.table import Comparison, Entry, needs_by_output
from shortlist.procedures.measures.measure import Columns
from shortlist.procedures.protocol.guarantees import Guarantee, no_claim, promised
from shortlist.procedures.protocol.procedure import MOST_KEPT, Problem, Procedure, check_memory
from shortlist.procedures.protocol.request import Request
from shortlist.procedures.statistics.arrays import Floats, Ints, ints

MOST_SYSTEMS = 1000
FEWEST_STEP, LEAST_GROWTH = 5, 0.03  # of a count, once it is nearly enough
MOST_GROWTH, SHORT_OF = 3.0, 0.85  # a count far below its need grows so many times, to this share of the need at most
SLICES = 8  # requests to a step, so that a job that is stopped can use the earlier ones


class Compare(Procedure):
    """Estimate every output of every system, and its difference from the baseline's, to a given precision.

    Each mean's interval holds on its own, and all the differences hold together. A system stops when its own intervals
    are precise. Those of a mean allow for skew and for jumps that any system has shown; an output that is only ever 0
    or 1 has a binomial interval, a quantile that of order statistics, and a ratio Fieller's. Under CRN differences are
    paired. A share of a mean near 0 is named and not waited for.
    """

    name = "compare"
    family = "comparison"
    Parameters = CompareParameters
    accepts_crn = accepts_statistics = takes_every_output = True
    assumes_normal = False

    def __init__(self, params: Any, problem: Problem) -> None:
        super().__init__(params, problem)
        self.columns: list[str] = []
        self.samples: list[Floats] = [np.zeros((0, 0))] * problem.k  # a row for each value, a column for each output
        self.target: Ints = np.full(problem.k, self.fitting_first_count(params, problem))
        self.step: Ints = -(-self.target // SLICES)
        self.needs: dict[str, Floats] = {}  # by output, as of the last review

    @classmethod
    def fitting_first_count(cls, params: Any, problem: Problem) -> int:
        return int(max(min(params.n0, (problem.budget or 1 << 62) // problem.k), 2))

    @classmethod
    def first_stage(cls, params: Any, problem: Problem) -> int:
        return problem.k * cls.fitting_first_count(params, problem)

    @classmethod
    def check(cls, params: Any, problem: Problem) -> None:
        if problem.k > MOST_SYSTEMS:
            advice = "use select to find the best of them, and compare those"
            what = " pairs of a system and a future" * bool(problem.futures)
            raise InputError(
                "systems", f"{problem.k:,}{what} is over the limit of {MOST_SYSTEMS:,} to compare: {advice}"
            )
        check_memory(cls.first_stage(params, problem), "procedure.n0", "lower it")
        if params.outputs is not None:
            params.check_names(params.outputs)
        super().check(params, problem)

    @property
    def outputs(self) -> list[str]:
        """The outputs that are compared. Unless they were named, the first replications show them."""
        return list(self.params.outputs or self.columns)

    def ask(self) -> Request | None:
        if self.finished:
            return None
        counts = np.minimum(self.target - self.asked, self.step)
        if counts.sum() > self.remaining:  # the last of a budget goes to all in proportion
            counts = np.diff(np.floor(counts.cumsum() * (self.remaining / counts.sum()) + 0.5), prepend=0)
        return self.request(np.arange(self.problem.k), counts)

    def forecast(self, size: int) -> Request | None:
        going = self.target < self._wanted() if self.needs else self.alive
        return None if self.finished else self.forecast_evenly(np.flatnonzero(going), size)

    def tell_every_output(self, request: Request, columns: Columns) -> None:
        if not self.columns:
            self.columns = list(self.problem.watched if self.params.outputs else columns)
            self.samples = [np.zeros((0, len(self.columns)))] * self.problem.k
            self.params.check_names(self.outputs)
        rows = np.column_stack([columns[name] for name in self.columns])
        for system, part in zip(request.system.tolist(), np.split(rows, request.starts[1:]), strict=True):
            self.samples[system] = np.concatenate([self.samples[system], part])

    def update(self, request: Request, values: Floats) -> None:
        if self.pending or not (self.reached(self.target) or not self.remaining):
            return
        n, self.needs = self.moments.n, needs_by_output(self.entries(), self.problem.k)
        wanted = self._wanted()
        self.finished = bool((wanted <= n).all())
        aim = np.minimum(np.where(wanted > 1.5 * n, SHORT_OF * wanted, wanted), MOST_GROWTH * n)
        more = ints(np.ceil(np.maximum(aim - n, np.maximum(LEAST_GROWTH * n, FEWEST_STEP)))) * (wanted > n)
        more *= (n.sum() + more.sum()) * len(self.columns) <= MOST_KEPT
        self.target, self.step = n + more, np.maximum(-(-more // SLICES), np.minimum(more, FEWEST_STEP))

    def _wanted(self) -> Floats:
        return np.maximum(np.max(list(self.needs.values()), axis=0), self.params.n0)

    def entries(self, any_time: bool = False) -> list[Entry]:
        """List the rows of the table, on all the values so far."""
        if not self.columns:
            return []
        futures = len(self.problem.futures) or 1
        entries = [each for future in range(futures) for each in self._entries_in(future, futures, any_time)]
        return sorted(entries, key=lambda each: each.system)

    def _entries_in(self, future: int, futures: int, any_time: bool) -> list[Entry]:
        """Compare the systems within one future. A job without futures has one."""
        found, samples, baseline = {}, self.samples[future::futures], self.problem.baseline
        for name in self.outputs:
            statistic = self.problem.statistics.get(name)
            places = [self.columns.index(part) for part in (statistic.parts if statistic else [name])]
            found[name] = estimator(statistic, [sample[:, places] for sample in samples])
        counts, baseline = [len(sample) for sample in samples], baseline and baseline // futures
        entries = Comparison(self.params, counts, baseline, self.problem.crn, any_time, futures).entries(found)
        return [replace(each, system=each.system * futures + future) for each in entries]

    def outputs_with_gaps(self) -> list[str]:
        """List the outputs of which some run had no value."""
        gaps = np.any([~np.isfinite(sample).all(axis=0) for sample in self.samples], axis=0)
        return [name for name, gap in zip(self.columns, gaps, strict=True) if gap]

    def planned_counts(self) -> dict[str, Floats] | None:
        return {name: np.maximum(np.ceil(needs), self.params.n0) for name, needs in self.needs.items()} or None

    def selection(self) -> int | None:
        return None

    def simultaneous_bounds(self) -> tuple[Floats, Floats] | None:
        return None

    def guarantee(self) -> Guarantee:
        if self.moments.n.min() < 2:
            return no_claim(Message("ended_too_soon"))
        differences = self.problem.baseline is not None and self.problem.k > (len(self.problem.futures) or 1)
        promise = Message("intervals_hold", differences=differences)
        return promised("comparison", 1 - self.params.alpha, None, "asymptotic", promise)

    def _checked(self, guarantee: Guarantee) -> tuple[Guarantee, list[str]]:
        full = self.needs and not (self.finished or self.pending) and (self.target == self.asked).all()
        return guarantee, [Message("values_fill_memory", most=MOST_KEPT)] * bool(full and self.remaining)
