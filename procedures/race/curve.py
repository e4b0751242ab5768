"""The trade-off among a search's finalists, which lie close together along a curve and share a small budget.

They are sampled evenly, so their figures need no allowance for a race's choices. Every ordered pair has an always-valid
bound on its lead in every noisy objective, and all of these hold together. So any statement that follows from them is
true, also one whose tolerances are chosen afterwards. The claim is that of `pareto`, at the deltas that were asked for
or at the larger ones that the budget reached.

The first stage is often most of the race, and its count is fixed in advance. So half of each pair's level goes to a
plain t bound on it, which is far tighter on a few values than one that holds at all times.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from shortlist.base.wording import Message
from shortlist.procedures.measures.mean import PASSES_AT, Mean
from shortlist.procedures.measures.measure import Columns
from shortlist.procedures.protocol.guarantees import Guarantee, promised
from shortlist.procedures.protocol.observed import DOWN, UP
from shortlist.procedures.protocol.procedure import Problem, Report
from shortlist.procedures.protocol.request import Request
from shortlist.procedures.race.pair_tests import PairTests, Terms
from shortlist.procedures.race.pairing import Pairing
from shortlist.procedures.race.rounds import SHORTEST_RUN
from shortlist.procedures.race.trade_off import LIMITS_SHARE, TradeOff
from shortlist.procedures.statistics.arrays import Floats, Ints, Mask, ints
from shortlist.procedures.statistics.constants import t_quantile

MOST_AT_FIRST, AT_FIRST_UNDER_LIMITS = 40, 20  # values of each finalist
COUNT_PER_RHO = 4  # among so many pairs, a t bound is tightest at about that many times its rho
BEHIND = 1.0  # standard errors by which a finalist must trail another in every noisy objective, to be left off


class Curve(NamedTuple):
    """The `survivors`, and the `deltas` to within which they cover all the finalists and none is beaten."""

    survivors: Ints
    deltas: Floats


class CurveRace(TradeOff):
    def __init__(self, params: Any, problem: Problem) -> None:
        super().__init__(params, problem)
        k, limits = problem.k, len(problem.limits)
        self._means = [j for j, measure in enumerate(self.objectives) if isinstance(measure, Mean)]
        self._share = params.alpha * (1 - LIMITS_SHARE * bool(limits)) / max(int(self._noisy.sum()), 1)
        self.optimism = self.pessimism = LIMITS_SHARE * params.alpha / (k * max(limits, 1))
        self.rho = max((problem.budget or 0) / k / COUNT_PER_RHO, 1.0)  # kept if the budget changes
        self.pairing = Pairing(k, max(len(self._means), 1), self.n0)
        self.at_first: Floats = np.full((k, k, len(self.objectives)), np.inf)  # the bounds of the first stage
        self.shown: list[Any] | None = None  # the `Curve` at the last review

    @classmethod
    def fitting_first_count(cls, params: Any, problem: Problem) -> int:
        most = AT_FIRST_UNDER_LIMITS if problem.limits else MOST_AT_FIRST
        return int(params.n0 or max(min((problem.budget or 1 << 62) // problem.k, most), 2))

    def take(self, request: Request, columns: Columns) -> None:
        super().take(request, columns)
        means = [self.objectives[j] for j in self._means]
        self.pairing.add(request, [it.sign * columns[it.formula] for it in means] or [np.zeros(request.size)])

    def review(self, changed: Ints) -> None:
        self.pairing.note_filled()
        possible, met = self.limits.possible, self.limits.met
        looks, leads, errors = self._leads()
        apparent = looks - looks[:, None]  # by system, rival and objective, like the leads
        beaten = (apparent >= BEHIND * errors).all(axis=2) & (apparent > 0).any(axis=2) & met
        curve = self._curve(np.flatnonzero(met & ~beaten.any(axis=1)), leads)
        self.shown = curve and list(curve)
        if not possible.any() or (curve and (curve.deltas <= self._deltas).all()):
            live, safe = np.flatnonzero(possible), curve.survivors if curve else ints([])
            self.conclude(live, safe, looks, lambda j, systems: (leads[j, systems] <= self._deltas).all(axis=1))
            return
        behind = ((leads[met] <= 0).all(axis=2) & (leads[met] < 0).any(axis=2)).any(axis=0)
        self.set_survivors(possible & ~behind)
        self._plan_round(possible & ~behind)

    @property
    def _varying(self) -> Mask:
        """Mark the objectives with noise. One that has varied for no finalist, as a cost often has not, has none.

        The claim states that assumption. Other races wait for more values, which a curve's finalists may never get.
        """
        return self._noisy & np.array([not measure.noiseless_at for measure in self.objectives])

    def _leads(self) -> tuple[Floats, Floats, Floats]:
        """Return the estimates by system and objective; and by system, rival and objective, the most by which the
        rival may lead and the standard error of its lead.
        """
        k, pairing, everyone = self.problem.k, self.pairing, np.arange(self.problem.k)
        looks = np.stack([measure.estimates for measure in self.objectives], axis=1)
        leads, errors = np.zeros((2, k, k, len(self.objectives)))
        for j, (measure, varies) in enumerate(zip(self.objectives, self._varying, strict=True)):
            if isinstance(measure, Mean) and not varies:
                looks[:, j] = pairing.tables[self._means.index(j)].rows(everyone, 1)[:, 0]
                leads[:, :, j] = looks[:, j] - looks[:, j, None]
            elif isinstance(measure, Mean):
                kept, level = pairing.tables[self._means.index(j)], self._share / max(2 * k * (k - 1), 1)
                terms = Terms(measure, kept, pairing.filled, self.n0, None, level, [], self.problem.crn, self.rho)
                looks[:, j] = kept.means(self.problem.crn)
                for system in everyone.tolist():
                    (tests := PairTests(k, system)).update(terms)
                    errors[system, :, j] = np.sqrt(tests.variance / tests.pairs)
                    if self.told == k * self.n0 and terms.span is None:
                        self.at_first[system, :, j] = tests.lead + t_quantile(level, self.n0 - 1) * errors[system, :, j]
                    tests.shown = np.minimum(tests.shown, self.at_first[system, :, j])
                    leads[system, :, j] = tests.possible_leads(terms)
            else:
                lower, upper = (measure.bound(everyone, side, self._share / (2 * k), self.rho) for side in (DOWN, UP))
                leads[:, :, j] = upper - lower[:, None]
                errors[:, :, j] = np.nan_to_num(np.hypot(measure.errors, measure.errors[:, None]))
        leads[everyone, everyone] = 0.0
        return looks, leads, errors

    def _curve(self, survivors: Ints, leads: Floats) -> Curve | None:
        """Find tolerances at which the claim holds of these survivors, no smaller than those asked for."""
        if not len(survivors):
            return None
        noisy, deltas, rivals = self._varying, self._deltas.copy(), np.flatnonzero(self.limits.possible)
        own, others = leads[survivors][:, rivals], survivors[:, None] != rivals
        # A rival that is better than every survivor in a known objective can be covered only with a tolerance there.
        nearest = np.maximum(own[:, :, ~noisy] - deltas[~noisy], 0).sum(axis=2).argmin(axis=0)
        deltas[~noisy] = np.maximum(deltas[~noisy], own[nearest, np.arange(len(rivals))][:, ~noisy].max(axis=0))
        if not noisy.any():
            return Curve(survivors, deltas)
        known, ties = own[:, :, ~noisy], deltas[~noisy] == 0
        may_cover = (known <= deltas[~noisy]).all(axis=2)
        may_beat = others & ((known > deltas[~noisy]) | (ties & (known == 0))).all(axis=2)
        units = np.where(deltas > 0, deltas, self._usual_widths(leads))[noisy]
        if not np.isfinite(units).all():  # an objective has no bounds yet
            return None
        scaled = own[:, :, noisy] / units
        to_cover = np.where(may_cover, scaled.max(axis=2), np.inf).min(axis=0).max()
        factor = max(to_cover, np.where(may_beat, scaled.min(axis=2), 0.0).max(), 0.0)
        deltas[noisy] = np.maximum(deltas[noisy], factor * units)
        return Curve(survivors, deltas) if factor < np.inf else None

    def _usual_widths(self, leads: Floats) -> Floats:
        """Return each objective's usual width of a bound on a lead, which is its unit where no delta is given."""
        widths = (leads + leads.transpose(1, 0, 2))[~np.eye(len(leads), dtype=bool)]
        return np.maximum(np.median(widths, axis=0), 1e-100) if len(widths) else np.ones(leads.shape[2])

    def _plan_round(self, going: Mask) -> None:
        """Prove the limits first, for as many as the budget can bring to the floor. Then double every count."""
        count, unproved = self.pairing.filled, going & ~self.limits.met
        unproved = likely if (likely := unproved & self.limits.likely(0.0)).any() else unproved & ~self.limits.met.any()
        wanted = count * (1 + going)
        if unproved.any():
            floor = np.maximum(self.limits.floor(), PASSES_AT)
            wanted = np.where(unproved, np.maximum(count + np.maximum(count // 3, SHORTEST_RUN), floor), count)
            order = np.argsort(self.limits.excess(), kind="stable")
            too_dear = (wanted - count)[order].cumsum() > max(self.remaining, (wanted - count).max())
            wanted[order[too_dear]] = count[order[too_dear]]
        self.pairing.make_room(count + self.affordable(wanted - count))
        self.target = self.pairing.target

    def _survivors(self) -> Ints:
        return self.shown[0] if self.shown and not self.finished else np.flatnonzero(self.alive)

    def selection(self) -> int | None:
        if self.finished or not self.shown:
            return super().selection()
        measure, survivors = self._headline(), self._survivors()
        looks = self.problem.sign * measure.sign * measure.estimates if measure else self.moments.mean
        return int(survivors[looks[survivors].argmax()])

    def guarantee(self) -> Guarantee:
        if self.finished or not self.shown:
            return super().guarantee()
        deltas = dict(zip((each.output for each in self.params.objectives), self.shown[1].tolist(), strict=True))
        promise = Message("trade_off", form="each", deltas=deltas, limited=bool(self.problem.limits))
        return promised("pareto", 1 - self.params.alpha, None, "exact", promise)

    def report(self) -> Report:
        report = super().report()
        report.survivors, report.details["form"] = self._survivors(), "pairwise"
        return report
