"""Always-valid tests that no rival leads one system by delta, each on that pair's own differences.

A pair's level is shared between a bet (`statistics/betting.py`), which is the quickest near delta, and a bound on the
difference, which removes hopeless rivals at once. Both only gain from a larger delta, so the same one event covers
the larger delta that a job cut short reports. With no delta, a bound that is tuned to the budget takes the bet's
place. The tail guard can withhold a rejection, and never makes one.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from shortlist.procedures.measures.mean import Mean
from shortlist.procedures.protocol.kept import Kept, by_count
from shortlist.procedures.protocol.observed import UP, Tails
from shortlist.procedures.protocol.procedure import RHO_GAPS
from shortlist.procedures.protocol.state import Stateful
from shortlist.procedures.statistics import betting, bounded, jumps, tbound
from shortlist.procedures.statistics.arrays import Floats, Ints, Mask, ints
from shortlist.procedures.statistics.constancy import ROUNDING, without_rounding

BET_SHARE = 0.9  # of a pair's level
RHO_BESIDE_BET, RHO_ALONE = 0.05, 1.0  # beside the bet, the bound has only the first few values to serve
TOLERANCE_HALVINGS = 8


@dataclass(frozen=True)
class Terms:
    """What one system's tests rest on. `filled` are the entries that each system has in `kept`, `first` those of the
    first stage, and `deposits` what is staked against each rival, who is beaten when that has grown to 1.
    """

    measure: Mean
    kept: Kept
    filled: Ints
    first: int
    delta: float | None
    level: float
    deposits: list[tuple[int, float]]
    crn: bool
    late_rho: float = 0.0  # of the bound that takes the bet's place, if one does

    @property
    def bounds(self) -> list[tuple[float, float]]:
        """The level and rho of each t bound."""
        if self.delta:
            return [((1 - BET_SHARE) * self.level, RHO_BESIDE_BET)]
        if self.late_rho:
            return [((1 - BET_SHARE) * self.level, RHO_ALONE), (BET_SHARE * self.level, self.late_rho)]
        return [(self.level, RHO_ALONE)]

    @property
    def span(self) -> float | None:
        ends = self.measure.output.bounds
        return None if ends is None else ends[1] - ends[0]


class PairTests(Stateful):
    """The arrays are of each rival's values less the leader's, as last tested."""

    def __init__(self, k: int, leader: int) -> None:
        self.leader = leader
        self.pairs: Ints = np.zeros(k, dtype=np.int64)
        self.lead: Floats = np.zeros(k)
        self.variance: Floats = np.zeros(k)
        self.skew: Floats = np.zeros(k)
        self.shown: Floats = np.full(k, np.inf)  # the lead that the tests leave possible
        self.jumps = Tails()  # of the differences themselves, which only CRN can make stand out more than the outputs'
        self.hidden: Floats = np.zeros(k)  # where most differences are equal, the jump that this may hide
        self.own_skew: Floats = np.zeros(k)  # of each system's own values
        self.own_sd: Floats = np.zeros(k)
        self.leader_range = 0.0

    @property
    def saw_jumps(self) -> bool:
        return self.jumps.seen or bool(self.hidden.any())

    def update(self, terms: Terms, among: Mask | None = None) -> None:
        """Test the pairs that have new entries."""
        counts = np.minimum(terms.filled, terms.filled[self.leader])
        stale = self.pairs < counts
        if among is not None:
            stale &= among | (np.arange(len(among)) == self.leader)
        rivals = np.flatnonzero(stale)
        for places, count in by_count(counts[rivals]):
            self._test(terms, rivals[places], count)

    def _test(self, terms: Terms, rivals: Ints, count: int) -> None:
        delta, span, level = terms.delta, terms.span, terms.level
        theirs, ours = terms.kept.rows(rivals, count), terms.kept.rows(ints([self.leader]), count)
        differences = theirs - ours
        lead = differences.mean(axis=1)
        size = np.maximum(np.abs(theirs).max(axis=1), np.abs(ours).max())
        m2 = without_rounding(((differences - lead[:, None]) ** 2).sum(axis=1), count, size)
        self.pairs[rivals], self.lead[rivals], self.variance[rivals] = count, lead, m2 / (count - 1)
        n = self.pairs[rivals]
        if span is None:
            q = min(tbound.quantile(count, *each)[0] for each in terms.bounds)
            shown = lead + (q * np.sqrt(m2 / (count - 1) / count) if q < np.inf else q)
            self._look_at_tails(rivals, theirs, ours, m2, size, terms.crn)
        elif delta:
            shown = np.where(bounded.rejects(n, lead, m2, span, delta, (1 - BET_SHARE) * level), delta, np.inf)
        else:
            shown = lead + bounded.margin(n, lead, m2, span, level)
        if delta:
            x = delta - differences
            won = betting.peak(betting.stakes(x, delta, terms.first, span), x, span is not None, terms.deposits) >= 0
            shown = np.where(won, np.minimum(shown, delta), shown)
        self.shown[rivals] = shown

    def _look_at_tails(self, rivals: Ints, theirs: Floats, ours: Floats, m2: Floats, size: Floats, crn: bool) -> None:
        """Differences that are mostly equal prove nothing of the rest: those may be as wide as an output's range."""
        differences, count = theirs - ours, theirs.shape[1]
        self.skew[rivals] = jumps.skewness(differences)[0] * (m2 > 0)
        self.own_skew[rivals], self.own_sd[rivals] = jumps.skewness(theirs)
        self.leader_range = max(self.leader_range, float(np.ptp(ours)))
        middle = np.partition(differences, count // 2, axis=1)[:, count // 2, None]
        atom = np.count_nonzero(np.abs(differences - middle) <= ROUNDING * size[:, None], axis=1) > count / 2
        atom &= rivals != self.leader
        self.hidden[rivals] = 0.0
        if atom.any():
            ranges = np.maximum(np.ptp(theirs[atom], axis=1), np.ptp(ours))
            of_any = jumps.USUAL_RANGE * self.own_sd.max()  # for two systems that have not varied at all
            self.hidden[rivals[atom]] = np.where(ranges > ROUNDING * size[atom], ranges, max(of_any, 1e-300))
        if crn:
            n, whole = np.full(len(rivals), count), np.ones(len(rivals), dtype=bool)
            extremes = differences.min(axis=1), differences.max(axis=1)
            self.jumps.note(jumps.find(n, differences.mean(axis=1), m2, *extremes, whole, len(self.skew)))

    def _skew_margin(self, terms: Terms, direction: float, level: float) -> Floats:
        sd = self.own_sd / (self.own_sd.max() or 1.0)
        cubes = sd**3
        # With the skewness that all systems share, that of a difference comes from whichever varies more.
        shared = float((self.own_skew * cubes).sum()) / (cubes.sum() or 1.0)  # the last bit of `@` varies by machine
        uneven = (cubes - cubes[self.leader]) / np.maximum(sd**2 + sd[self.leader] ** 2, 1e-100) ** 1.5
        skew = np.maximum(direction * self.skew, direction * shared * uneven)
        return jumps.skew_margin(self.pairs, self.variance, skew, terms.filled.sum() / 2, level)

    def _reach(self, terms: Terms, direction: float, leader_count: float) -> Floats:
        """How far each difference may yet jump in that direction.

        A jump of the leader's would show in all its values, not only in those of the pair. So beyond the range that
        it has shown, such a jump counts only for the pair's share of them.
        """
        outputs, group, leader = terms.measure.output.tails, terms.kept.group, self.leader
        own = self.own_sd**2 * group
        theirs = np.maximum(self.jumps.reach(self.variance, direction), outputs.reach(own, direction) / group)
        ours = np.maximum(
            self.jumps.reach(self.variance, -direction), outputs.reach(own[leader], -direction) / group[leader]
        )
        ours = np.maximum(np.minimum(ours, jumps.HEADROOM * self.leader_range), ours * (self.pairs / leader_count))
        return np.maximum(self.hidden, np.maximum(theirs, ours))

    def _guard(self, terms: Terms, direction: float, level: float, skew_level: float, leader_count: float) -> Floats:
        """The least distance from each pair's mean difference to its bound."""
        if terms.span is not None:
            return np.zeros(len(self.pairs))
        if count := terms.measure.noiseless_at:
            return np.where(self.pairs * terms.kept.group >= count, 0.0, np.inf)
        least = self._skew_margin(terms, direction, skew_level)
        if not (self.saw_jumps or terms.measure.output.tails.seen):
            return least
        jump = self._reach(terms, direction, leader_count)
        return np.maximum(least, jumps.margin(self.pairs, self.variance, jump, level))

    def _guarded_lead(self, terms: Terms, leader_count: float | None = None) -> Floats:
        """Skew bends a bet by degrees, so it is allowed for at the bet's own level. A jump is charged for all k."""
        staked = sum(amount for _, amount in terms.deposits) / BET_SHARE if terms.delta else 0.0
        count = leader_count or max(self.pairs[self.leader], 1)
        return self.lead + self._guard(terms, UP, terms.level, max(staked, terms.level), count)

    def possible_leads(self, terms: Terms) -> Floats:
        """The most by which each rival may lead, as far as the tests at delta tell."""
        return np.maximum(self.shown, self._guarded_lead(terms))

    def leads_but_for_the_leader(self, terms: Terms) -> Floats:
        """The same if the leader alone were sampled on without end, and showed no jump."""
        return np.maximum(self.shown, self._guarded_lead(terms, np.inf))

    def tolerance(self, terms: Terms, rivals: Mask) -> float:
        """The least lead, down to delta, that the data rule out for all of `rivals`."""
        delta = terms.delta or 0.0
        open_ = np.flatnonzero(rivals & (self.possible_leads(terms) > delta))
        shown = self.shown[open_]
        if delta:
            for places, count in by_count(self.pairs[open_]):
                shown[places] = self._shown_by_now(terms, delta, open_[places], count)
        return float(np.maximum(shown, self._guarded_lead(terms)[open_]).max(initial=delta))

    def _shown_by_now(self, terms: Terms, delta: float, rivals: Ints, count: int) -> Floats:
        """The least lead that each bound rules out, or that the same stakes would have beaten after the first stage."""
        span, shown = terms.span, self.shown[rivals]
        if span is not None:
            lead, m2 = self.lead[rivals], self.variance[rivals] * (count - 1)
            level = terms.level * (1 - BET_SHARE)
            shown = np.minimum(shown, lead + bounded.margin(self.pairs[rivals], lead, m2, span, level))
        x = delta - terms.kept.rows(rivals, count) + terms.kept.rows(ints([self.leader]), count)
        stakes, later = betting.stakes(x, delta, terms.first, span), np.arange(count) >= terms.first
        low, high = np.zeros(len(rivals)), np.where(shown < np.inf, np.maximum(shown - delta, 0), 0.0)
        for _ in range(TOLERANCE_HALVINGS):
            middle = (low + high) / 2
            won = betting.peak(stakes, x + middle[:, None] * later, span is not None, terms.deposits) >= 0
            low, high = np.where(won, low, middle), np.where(won, middle, high)
        return np.where(shown < np.inf, delta + high, shown)

    def bound(self, terms: Terms, direction: float, level: float) -> Floats:
        """Bounds of their own on each rival's lead, for the gaps."""
        n, span = self.pairs, terms.span
        if span is not None:
            margin = bounded.margin(n, direction * self.lead, self.variance * (n - 1), span, level)
        else:
            q = tbound.quantile(n, level, RHO_GAPS)
            margin = np.where(q < np.inf, np.minimum(q, 1e100) * np.sqrt(self.variance / np.maximum(n, 1)), np.inf)
            margin = np.maximum(margin, self._guard(terms, direction, level, level, n[self.leader]))
        margin[self.leader] = 0.0
        return self.lead + direction * margin
