"""What the worlds say of a selection: its true value, its shortfall, its limits, and whether another system is safer.

No rival is ever dropped. One with a single run a world keeps all its noise, which can only loosen the bound on the
shortfall. More runs go to those that set the bound, until their noise no longer matters.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from shortlist.engine.job.job import Job
from shortlist.engine.results import number
from shortlist.engine.standing import Answer
from shortlist.engine.uncertain.evidence import NOISY, Evidence, Inquiry
from shortlist.engine.uncertain.figures import LimitChance, UncertaintyJson
from shortlist.procedures.protocol.limits import Limit
from shortlist.procedures.statistics.across_worlds import interval, quantile
from shortlist.procedures.statistics.arrays import Floats, Ints, Mask

NEAR_THE_BOUND = 2  # times alpha: the share of the worlds whose winners set the bound
FINE_ENOUGH = 0.15  # a rival's noise in those worlds, as a share of the bound
CLEARLY = 2.0  # standard errors by which another system must be better on average, to be called safer
NEARLY_SAFE = 0.25  # a system whose chance of meeting the limits is so near the safest one's may only look worse
NO_DOUBT = 0.01  # a chance of missing a limit, or of meeting it


class ChoiceInquiry(Inquiry):
    """`ranked` are the systems that the selection was chosen from, the likeliest rivals first."""

    def __init__(self, job: Job, selected: int, baseline: int | None, ranked: list[int]) -> None:
        self.job, self.selected, self.baseline, self.anchor = job, selected, baseline, selected
        first = list(dict.fromkeys([selected] if baseline is None else [selected, baseline]))
        self.systems, self.needed = list(dict.fromkeys([*first, *ranked])), len(first)

    def pick_rivals(self, scouted: Ints, rows: Floats, evidence: Evidence) -> list[int]:
        """Take the best over all those worlds, then each world's best, then the second best, and so on."""
        scores, limits = self.job.sign * evidence.overall(rows, ""), self.job.spec.subject_to
        misses = sum((~_meets(evidence.overall(rows, each.output), each) for each in limits), np.zeros(scores.shape))
        overall = np.lexsort((-scores.mean(axis=1), misses.sum(axis=1)))
        ranks = np.column_stack([overall, np.lexsort((-scores, misses), axis=0)])
        return list(dict.fromkeys(scouted[ranks.ravel()].tolist()))

    def noisy(self, evidence: Evidence) -> list[int]:
        seen, ours = _Contest(self, evidence), self.selected
        limits = [each.output for each in self.job.spec.subject_to]

        def is_noisy(i: int, names: list[str], less: int | None = None) -> bool:
            return any(evidence.smoothed(i, name, less).is_noisy(NOISY) for name in names)

        def blurs_the_bound(i: int) -> bool:
            noise = evidence.smoothed(i, "", ours).noise[seen.telling & (seen.winners == i)]
            return bool(noise.mean() > (FINE_ENOUGH * seen.shortfall) ** 2) or is_noisy(i, limits)

        found = [i for i in seen.rivals if blurs_the_bound(i)] + [ours] * is_noisy(ours, ["", *limits])
        if self.baseline not in (None, ours) and is_noisy(self.systems[1], [""], ours):
            found.append(self.systems[1])
        return list(dict.fromkeys(found + [i for i in seen.nearly_safest() if is_noisy(i, limits)]))

    def to_price(self, evidence: Evidence) -> list[int]:
        return [] if (safest := _Contest(self, evidence).safest) == self.selected else [self.selected, safest]

    def fill(self, found: UncertaintyJson, evidence: Evidence, priced: Mapping[int, Floats], answer: Answer) -> Floats:
        seen, job, ours, alpha = _Contest(self, evidence), self.job, self.selected, self.job.common.alpha
        found["low"], found["high"] = map(number, interval(evidence.smoothed(ours, "").values, alpha))
        found["shortfall"], found["limits"] = number(seen.shortfall), self._chances(evidence, ours)
        found["safest"] = safest = seen.safest
        if safest != ours:
            gains, costs = seen.gains[safest], None
            if priced:
                costs = job.sign * (evidence.overall(priced[ours], "") - evidence.overall(priced[safest], ""))
            found["safer"] = {
                "system": job.table.row(safest),
                "costs": number(costs),
                "saves": number(gains.mean()),
                "saves_up_to": number(quantile(gains, 1 - alpha)),
                "limits": self._chances(evidence, safest),
            }
        if self.baseline is not None and self.baseline != ours:
            gaps = evidence.smoothed(ours, "", self.baseline).values
            low, high = map(number, interval(gaps, alpha))
            found["baseline"] = {"index": self.baseline, "low": low, "high": high}
        return self._doubts(found, seen, answer)

    def _chances(self, evidence: Evidence, system: int) -> list[LimitChance]:
        found: list[LimitChance] = []
        for limit in self.job.spec.subject_to:
            values = evidence.smoothed(system, limit.output).values
            low, high = map(number, interval(values, self.job.common.alpha))
            found.append(
                {"output": limit.output, "chance": float(_meets(values, limit).mean()), "low": low, "high": high}
            )
        return found

    def _doubts(self, found: UncertaintyJson, seen: _Contest, answer: Answer) -> Floats:
        """Weigh the objective, with the lead over a rival that may matter, and each limit that may be missed."""
        best, evidence, ours = answer.result["best"], seen.evidence, self.selected
        assert best is not None
        fresh = (answer.result.get("confirmation") or {"n": 0})["n"]
        pooled = best["n"] / max(best["n"] + fresh, 1)

        def doubt(name: str, error: float | None) -> Floats:
            return np.append(evidence.variances(ours, name), pooled * (error or 0.0) ** 2)

        objective = doubt("", best.get("estimate_error", best["std_error"]))
        if seen.rivals and seen.shortfall > (self.job.delta or 0):
            objective[:-1] += evidence.variances(seen.rivals[0], "", ours)
        unsure = [each for each in found["limits"] if NO_DOUBT < each["chance"] < 1 - NO_DOUBT]
        limits = unsure or ([] if objective.any() else found["limits"])
        errors = best.get("output_errors", {})
        return np.array([objective, *(doubt(each["output"], errors.get(each["output"])) for each in limits)])


def _meets(values: Floats, limit: Limit) -> Mask:
    return limit.bad_side * (values - limit.mark) <= 0


class _Contest:
    """The systems against the selection, world by world. A system counts only where it meets the limits."""

    def __init__(self, inquiry: ChoiceInquiry, evidence: Evidence) -> None:
        job, self.evidence, self.selected = inquiry.job, evidence, inquiry.selected
        self.alpha, systems = job.common.alpha, list(evidence.runs)
        self.gains = {i: job.sign * evidence.smoothed(i, "", self.selected).values for i in systems}
        self.allowed = {i: np.ones(evidence.fit.count, dtype=bool) for i in systems}
        for limit in job.spec.subject_to:
            for i in systems:
                self.allowed[i] &= _meets(evidence.smoothed(i, limit.output).values, limit)
        counted = np.array([np.where(self.allowed[i] & (self.gains[i] > 0), self.gains[i], 0) for i in systems])
        losses, self.winners = counted.max(axis=0), np.array(systems)[counted.argmax(axis=0)]
        self.shortfall = quantile(losses, 1 - self.alpha)
        self.telling = (losses > 0) & (losses >= quantile(losses, max(1 - NEAR_THE_BOUND * self.alpha, 0)))
        self.rivals: list[int] = [i for i, _ in Counter(self.winners[self.telling].tolist()).most_common()]

    def _safety(self, i: int) -> float:
        return min(float(self.allowed[i].mean()), 1 - self.alpha)

    @cached_property
    def safest(self) -> int:
        """The best on average, of those that meet the limits at the job's level or else come nearest to that."""
        ours, best = self.selected, max(self.gains, key=lambda i: (self._safety(i), self.gains[i].mean()))
        gains = self.evidence.values(best, "", ours).mean(axis=1)
        is_better = self.gains[best].mean() > CLEARLY * gains.std() / np.sqrt(len(gains))
        return best if is_better or self._safety(best) > self._safety(ours) else ours

    def nearly_safest(self) -> list[int]:
        """List the safest, and those that would be if noise alone has them miss the limits too often."""
        safety, gain = self._safety(self.safest), self.gains[self.safest].mean()
        return [i for i in self.gains if self._safety(i) > safety - NEARLY_SAFE and self.gains[i].mean() >= gain]
