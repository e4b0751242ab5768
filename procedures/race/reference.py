"""The separate form of the race on differences from a reference, for a large field under common random numbers.

A short pilot picks a reference system c. The race then runs on D_ij = Y_ij - Y_cj, over replications that the pilot
did not use. Given the pilot, c is fixed and each system's differences are independent and normal with mean
mu_i - mu_c, so the race's proof holds as it stands, with the reference's own bounds exactly 0. How well the pilot
chooses affects the cost alone. The gain is twofold: differences vary less, and while the reference leads, nobody
pays for the union over k.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from shortlist.procedures.protocol.moments import Moments, Skew
from shortlist.procedures.protocol.observed import OutputRecord, Tails
from shortlist.procedures.protocol.procedure import RHO_GAPS, Problem, Report
from shortlist.procedures.protocol.request import Request
from shortlist.procedures.race.separate import SeparateRace, Tuning
from shortlist.procedures.statistics import jumps
from shortlist.procedures.statistics.arrays import Floats, Ints, ints


def pilot_rounds(k: int) -> list[tuple[int, int]]:
    """(systems, replications of each so far) by round: a random eighth, cut to a third as the count triples."""
    size, count, rounds = min(k, max(32, k // 8)), 2 if k > 256 else 4, []
    while size > 1:
        rounds.append((size, count))
        size, count = -(-size // 3), 3 * count
    return rounds


class PairedRace(SeparateRace):
    def __init__(self, params: Any, problem: Problem) -> None:
        super().__init__(params, problem)
        self._rounds = pilot_rounds(problem.k)
        self.round = 0
        self.pilot: Ints = np.sort(np.random.default_rng(problem.seed).permutation(problem.k)[: self._rounds[0][0]])
        self.extremes: Floats = np.zeros((0, 2))  # the least and greatest value of each system in the pilot
        self.reference = -1
        self.reference_values: Floats = np.empty(0)  # from replication `start` on
        self.differences = Moments(problem.k)
        self.difference_tails = Tails()

    @staticmethod
    def pilot_size(k: int) -> int:
        rounds = pilot_rounds(k)
        before = [0, *(count for _, count in rounds)]
        return sum(size * (count - had) for (size, count), had in zip(rounds, before, strict=False))

    @property
    def scores(self) -> Moments:
        return self.differences

    @property
    def scored(self) -> OutputRecord:
        span = self.value_range and self.value_range[1] - self.value_range[0]
        return OutputRecord(self.differences, self.score_skew, self.difference_tails, [-span, span] if span else None)

    def ask(self) -> Request | None:
        if self.reference >= 0:
            return super().ask()
        return self.request(self.pilot, self._rounds[self.round][1] - self.asked[self.pilot])

    def request(self, systems: Any, counts: Any, *, whole: bool = False) -> Request | None:
        """The reference goes first, with as many replications as the others need to be paired with."""
        if self.reference >= 0:
            others = ints(systems) != self.reference
            systems, counts = ints(systems)[others], ints(counts)[others]
            short = int((self.asked[systems] + counts).max(initial=0) - self.asked[self.reference])
            systems, counts = np.append(self.reference, systems), np.append(max(short, 0), counts)
        return super().request(systems, counts, whole=whole)

    def update(self, request: Request, values: Floats) -> None:
        if self.reference < 0:
            self._note_extremes(request, values)
            self._narrow_pilot()
            return
        if request.system[0] == self.reference:
            self.reference_values = np.append(self.reference_values, values[: request.count[0]])
            self.differences.size = max(self.differences.size, float(np.abs(values[: request.count[0]]).max()))
        numbers = request.first.repeat(request.count) + request.steps()
        differences = values - self.reference_values[numbers - self.start]
        OutputRecord(self.differences, Skew.unwatched(), self.difference_tails).add(request, differences)
        if self.output_tails.seen:  # a jump that has struck both systems so far may yet strike one, either way
            size, calm = self.output_tails.size, self.output_tails.calm
            self.difference_tails.note(jumps.Jumps(np.append(size, -size), np.append(calm, calm)))
        super().update(request, differences)

    def _note_extremes(self, request: Request, values: Floats) -> None:
        """The pilot's first runs are too short to show a jump for what it is, so each round looks at them again."""
        if not len(self.extremes):
            self.extremes = np.tile([np.inf, -np.inf], (len(self.pilot), 1))
        rows, moments = self.pilot.searchsorted(request.system), self.moments
        self.extremes[rows, 0] = np.minimum(self.extremes[rows, 0], np.minimum.reduceat(values, request.starts))
        self.extremes[rows, 1] = np.maximum(self.extremes[rows, 1], np.maximum.reduceat(values, request.starts))
        seen = moments.n[request.system], moments.mean[request.system], moments.m2[request.system]
        low, high = self.extremes[rows].T
        self.output_tails.note(jumps.find(*seen, low, high, np.ones(len(rows), dtype=bool), len(rows)))

    def _narrow_pilot(self) -> None:
        count = self._rounds[self.round][1]
        if (self.moments.n[self.pilot] < count).any():  # the budget cut this round short
            return
        self.round += 1
        keep = self._rounds[self.round][0] if self.round < len(self._rounds) else 1
        rows = np.sort(np.argsort(-self.moments.mean[self.pilot], kind="stable")[:keep])
        self.pilot, self.extremes = self.pilot[rows], self.extremes[rows]
        if keep == 1:
            self.reference, self.start = int(self.pilot[0]), count
            self.asked[:] = count

    def _between(self, systems: Ints, variance: Floats, below: Tuning, above: Tuning) -> tuple[Floats, Floats]:
        """A difference that has not varied is not believed: it may yet jump as far as the outputs range."""
        constant = (self.differences.m2[systems] == 0) & (systems != self.reference)
        own = self.moments.safe_variance(systems) + self.moments.variance(self.reference)
        lower, upper = super()._between(systems, variance if variance.any() else own, below, above)
        if constant.any() and self.value_range is None:
            mean, jump = self.differences.mean[systems], jumps.USUAL_RANGE * np.sqrt(own) * constant
            least = jumps.margin(self.differences.n[systems], 0.0, jump, above[0])
            lower, upper = np.minimum(lower, mean - least), np.maximum(upper, mean + least)
        lower[systems == self.reference] = upper[systems == self.reference] = 0.0
        return lower, upper

    def _all_bounds(self, level: float) -> tuple[Floats, Floats]:
        everyone = np.arange(self.problem.k)
        return self._between(everyone, self.differences.safe_variance(), (level, RHO_GAPS), (level, RHO_GAPS))

    def saw_jumps(self) -> bool:
        constant = int(np.count_nonzero((self.differences.m2 == 0) & (self.differences.n > 1)))
        return super().saw_jumps() or constant > 1  # the reference's own differences are all zero

    def report(self) -> Report:
        report = super().report()
        if report.standard is not None:
            report.standard += self.moments.mean[self.reference]
        return report
