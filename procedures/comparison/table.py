"""The table of a comparison: a row for each system and output, and the replications that would make each precise."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import ndtri, stdtr

from shortlist.procedures.comparison.estimators import Bracket, Estimator, of_difference
from shortlist.procedures.comparison.parameters import CompareParameters, Precision
from shortlist.procedures.statistics import tbound
from shortlist.procedures.statistics.arrays import Floats

Verdict = Literal["higher", "lower", "same", "undecided"]

# A share is given up where one run's noise is NEAR_ZERO times the mean, and it would take TOO_MANY runs.
NEAR_ZERO, TOO_MANY = 5.0, 10_000
SEEN_IN = 200  # runs that must show that first, in which an event of one run in 50 has nearly always shown
ANY_TIME_RHO = 4.0


@dataclass
class Entry:
    """One system's figures for one output. `needs` is the count at which they should be precise, and at most its
    present count once they are. A share of a mean that is `near_zero` is not waited for.
    """

    system: int
    output: str
    own: Bracket
    needs: float
    near_zero: bool = False
    difference: Bracket | None = None
    verdict: Verdict | None = None
    std_error: float = math.nan


@dataclass(frozen=True)
class Comparison:
    """`counts` has each system's values. With `any_time` the intervals hold even if the user stopped on seeing them."""

    params: CompareParameters
    counts: list[int]
    baseline: int | None
    paired: bool
    any_time: bool = False
    futures: int = 1  # each has such a table, and the differences in all of them hold together

    def entries(self, outputs: Mapping[str, Estimator]) -> list[Entry]:
        """List the rows, by system and then by output."""
        k = len(self.counts)
        each_difference = self.params.alpha / max((k - 1) * len(outputs) * self.futures, 1)
        columns = [self._column(name, found, each_difference) for name, found in outputs.items()]
        return [column[system] for system in range(k) for column in columns]

    def _alpha(self, alpha: float, *systems: int) -> float:
        """Return the error rate at which a fixed-sample interval is as wide as the one that is wanted."""
        n = min(self.counts[system] for system in systems)
        if not self.any_time or n < 2:
            return alpha
        return max(2 * float(stdtr(n - 1, -tbound.quantile(n, alpha / 2, ANY_TIME_RHO)[0])), 1e-100)

    def _column(self, name: str, found: Estimator, alpha: float) -> list[Entry]:
        precision, entries = self.params.precision_of(name), []
        for system, n in enumerate(self.counts):
            own = found.own(system, self._alpha(self.params.alpha, system))
            entries.append(entry := Entry(system, name, own, 0.0, std_error=found.std_error(system)))
            _wait_for(entry, n, _count(own, n, precision.around(own.value)), precision, self.params.alpha)
        if (baseline := self.baseline) is None:
            return entries
        base, others = entries[baseline], [entry for entry in entries if entry.system != baseline]
        wanted, base_count = precision.around(base.own.value), self.counts[baseline]
        unpaired: list[tuple[Entry, float, float]] = []
        for entry in others:
            level, n = self._alpha(alpha, entry.system, baseline), self.counts[entry.system]
            if paired := self.paired and found.pairs:
                entry.difference = found.paired(entry.system, baseline, level)
            else:
                ours, theirs = found.own(entry.system, level), found.own(baseline, level)
                entry.difference = of_difference(ours, theirs)
            entry.verdict = _verdict(entry.difference, wanted)
            count = _count(entry.difference, shared := min(n, base_count), wanted)
            if count <= shared:
                continue
            if base.near_zero or _is_hopeless(shared, count, precision, alpha, NEAR_ZERO * math.sqrt(2)):
                entry.near_zero, entry.needs, base.needs = True, max(entry.needs, SEEN_IN), max(base.needs, SEEN_IN)
            elif paired or not (wanted and math.isfinite(entry.difference.half_width)):
                entry.needs, base.needs = max(entry.needs, count), max(base.needs, count)
            else:
                unpaired.append((entry, _count(ours, n, wanted), _count(theirs, base_count, wanted)))
        self._share_out(unpaired, base)
        return entries

    def _share_out(self, unpaired: list[tuple[Entry, float, float]], base: Entry) -> None:
        """Find the least counts at which independent differences are precise.

        Each comes with the counts a and b at which the system's and the baseline's noise alone would use up the
        precision. So it is precise once a/n + b/m = 1, and m = b + sqrt(b sum(a)) makes the total least.
        """
        if not unpaired:
            return
        b, total = max(each[2] for each in unpaired), sum(each[1] for each in unpaired)
        base.needs = max(base.needs, b + math.sqrt(b * total))
        m = max(base.needs, self.counts[base.system])
        for entry, a, _ in unpaired:
            # One of the two must go on, whatever the rounding of lopsided intervals says.
            least = self.counts[entry.system] + (base.needs <= self.counts[base.system])
            entry.needs = max(entry.needs, a / (1 - b / m) if a else 0.0, least)


def _count(found: Bracket, n: int, wanted: float) -> float:
    """Return the count at which an interval from n values would have the half-width that is wanted."""
    if not math.isfinite(found.half_width):
        return 2.0 * max(n, 1) if math.isfinite(found.value) or n < SEEN_IN else 0.0  # it never has a value
    if not wanted > 1e-9 * found.half_width:
        return 1e18 * bool(found.half_width)
    slack = min(max(found.slack, 0.0), found.half_width) / wanted
    core = found.half_width / wanted - slack
    return n * ((core + math.sqrt(core * core + 4 * slack)) / 2) ** 2  # solves core/sqrt(x) + slack/x = 1


def _is_hopeless(n: int, count: float, precision: Precision, alpha: float, noise: float = NEAR_ZERO) -> bool:
    """Tell whether the `count` that a share needs is that of a mean near 0, on n values."""
    usual = (noise * ndtri(alpha / 2) / precision.size) ** 2
    return bool(precision.is_share and count > max(usual, TOO_MANY, n))


def _wait_for(entry: Entry, n: int, count: float, precision: Precision, alpha: float) -> None:
    entry.near_zero = _is_hopeless(n, count, precision, alpha)
    entry.needs = SEEN_IN if entry.near_zero else count


def _verdict(difference: Bracket, wanted: float) -> Verdict:
    low, high = difference.value - difference.below, difference.value + difference.above
    if low > 0 or high < 0:
        return "higher" if low > 0 else "lower"
    return "same" if -wanted <= low and high <= wanted else "undecided"


def needs_by_output(entries: list[Entry], k: int) -> dict[str, Floats]:
    """Return the count that each output needs of each system."""
    found: dict[str, Floats] = {}
    for entry in entries:
        found.setdefault(entry.output, np.zeros(k))[entry.system] = entry.needs
    return found
