"""The race for the trade-off between several objectives."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from shortlist.base.errors import InputError
from shortlist.base.wording import Message
from shortlist.procedures.protocol.guarantees import Guarantee, no_claim, promised
from shortlist.procedures.protocol.procedure import Parameters, Problem, Report
from shortlist.procedures.race.several import SeveralOutputs
from shortlist.procedures.statistics.arrays import Floats, Ints, Mask
from shortlist.procedures.statistics.differences import BLOCK

MOST_SYSTEMS = 20_000  # a round may compare every pair


class Objective(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    output: str = Field(min_length=1, max_length=2000, description="An output's name, or a formula.")
    goal: Literal["min", "max"] = Field(description="Whether it should be small or large.")
    delta: float = Field(
        0.0, ge=0, le=1e100, description="The smallest difference that matters. A formula of parameters needs none."
    )


class ParetoParameters(Parameters):
    objectives: list[Objective] = Field(
        min_length=2, max_length=10, description="Each has an `output`, a `goal` and a `delta`."
    )
    n0: int | None = Field(
        None, ge=2, le=10**7, description="The first stage. Unset: 10, falling to 5 at 2,000 systems."
    )
    growth: float | None = Field(None, gt=0, le=1, description="Each round adds this share of a count. Unset: 0.15.")


class Pareto(SeveralOutputs):
    """Find the systems that are worth choosing among, when no one of them is best in every objective.

    Every system has bounds L and U on every objective, which all hold at once with probability 1 - alpha. A system
    is dropped when another's L reaches its U in all objectives. It is safe when no other's U exceeds its L + delta
    in all. The race ends when each system that is left has a safe one whose L + delta reaches its U in all
    (after Auer, Chiang, Ortner and Drugan 2016). Then some survivor is within the deltas of being as good as any given
    system, and no system beats a survivor by more than the deltas in all. With `subject_to`, the survivors meet the
    limits, and are compared with the systems that meet them with their margins.
    """

    name = "pareto"
    Parameters = ParetoParameters

    def __init__(self, params: Any, problem: Problem) -> None:
        super().__init__(params, problem)
        k, objectives = problem.k, params.objectives
        noisy = sum(each.output not in problem.known for each in objectives) + len(problem.limits)
        self.optimism = self.pessimism = params.alpha / (2 * k * max(noisy, 1))
        self._signs = np.array([1.0 if each.goal == "max" else -1.0 for each in objectives])
        self._deltas = np.array([each.delta for each in objectives])
        self.lower: Floats = np.full((k, len(objectives)), -np.inf)
        self.upper: Floats = np.full((k, len(objectives)), np.inf)

    @classmethod
    def takes_bounds(cls, params: Any) -> bool:
        return False

    @classmethod
    def check(cls, params: Any, problem: Problem) -> None:
        if problem.k > MOST_SYSTEMS:
            raise InputError("systems", f"pareto compares all pairs, so it takes up to {MOST_SYSTEMS:,}")
        outputs = [each.output for each in params.objectives]
        for place, each in enumerate(params.objectives):
            if each.output in outputs[:place]:
                raise InputError(f"procedure.objectives.{place}.output", f"{each.output!r:.80} is given twice")
            if not each.delta and each.output not in problem.known:
                raise InputError(
                    f"procedure.objectives.{place}.delta", f"must be given, above 0, for {each.output!r:.80}"
                )
        super().check(params, problem)

    def _may_be_a_share(self, formula: str) -> bool:
        deltas = [each.delta for each in self.params.objectives if each.output == formula]
        return formula in self.problem.conditions or (all(d < 1 for d in deltas) and super()._may_be_a_share(formula))

    def _means(self) -> Floats:
        return self._signs * np.stack([self.outputs[each.output].moments.mean for each in self.params.objectives], 1)

    def review(self, changed: Ints) -> None:
        means, lower, upper, deltas, met = self._means(), self.lower, self.upper, self._deltas, self.met
        for j, (each, sign) in enumerate(zip(self.params.objectives, self._signs.tolist(), strict=True)):
            lower[changed, j] = means[changed, j] - self.margin(each.output, changed, -sign, hopeful=False)
            upper[changed, j] = means[changed, j] + self.margin(each.output, changed, sign, hopeful=True)
        live = np.flatnonzero(self.possible)
        live = live[~_any(upper, live, lower, _front(lower, live[met[live]]), _behind)]
        reach = lower + deltas
        safe = live[met[live] & ~_any(reach, live, upper, live, _all_below)]
        open_ = np.setdiff1d(live, safe)
        open_ = open_[~_any(upper, open_, reach, safe, _within)]
        self.finished = not len(open_)
        self.set_survivors(np.isin(np.arange(self.problem.k), self._fewest(live, safe) if self.finished else live))
        if not self.finished:
            involved = np.isin(live, open_) | _any(upper, live, reach, open_, lambda u, r: _all_below(r, u))
            wide = ((upper - lower)[live] > deltas / 2).any(axis=1) | ~met[live]
            self.sample_more(
                np.isin(np.arange(self.problem.k), live[involved & wide if (involved & wide).any() else involved])
            )

    def _fewest(self, live: Ints, safe: Ints) -> list[int]:
        """Safe systems that cover all the live ones, without those that a better-looking one covers."""
        means, reach, chosen = self._means(), self.lower + self._deltas, list[int]()
        safe = safe[np.lexsort(-means[safe].T[::-1])]
        for i in [*safe.tolist(), *np.setdiff1d(live, safe).tolist()]:
            if not _within(self.upper[i], reach[chosen]).any():
                chosen.append(i if i in safe else int(safe[_within(self.upper[i], reach[safe]).argmax()]))
        return chosen

    def selection(self) -> int | None:
        """The best-looking survivor in the job's objective, which is the first unless another was given."""
        return super().selection() if self.finished or not self.problem.limits else None

    def guarantee(self) -> Guarantee:
        if not self.reviewed:
            return no_claim(Message("first_stage_unfinished"))
        form = "undecided" if not self.finished else "each" if self.alive.any() else "none"
        deltas = {each.output: each.delta for each in self.params.objectives}
        promise = Message("trade_off", form=form, deltas=deltas, limited=bool(self.problem.limits))
        return promised("pareto" if self.finished else "pareto_pgi", 1 - self.params.alpha, None, "exact", promise)

    def simultaneous_bounds(self) -> None:
        """There is no one best to be behind."""

    def report(self) -> Report:
        report = super().report()
        report.details["objectives"] = [each.model_dump() for each in self.params.objectives]
        return report


Relation = Callable[[Floats, Floats], Mask]


def _within(a: Floats, b: Floats) -> Mask:
    return np.asarray((a <= b).all(axis=-1))


def _all_below(a: Floats, b: Floats) -> Mask:
    return np.asarray((a < b).all(axis=-1))


def _behind(a: Floats, b: Floats) -> Mask:
    return _within(a, b) & (a < b).any(axis=-1)


def _any(a: Floats, these: Ints, b: Floats, those: Ints, relation: Relation) -> Mask:
    """For each of `these`, whether its row of `a` has that relation to the row of `b` of some other among `those`."""
    found, open_ = np.zeros(len(these), dtype=bool), np.arange(len(these))
    while len(those) and len(open_):
        block, those = np.split(those, [max(BLOCK // len(open_), 1)])
        holds = relation(a[these[open_], None], b[block]) & (these[open_, None] != block)
        found[open_] = holds.any(axis=1)
        open_ = open_[~found[open_]]
    return found


def _front(points: Floats, among: Ints) -> Ints:
    """Those that no other is ahead of. Trying the best in the first objective first settles most at once."""
    return among[~_any(points, among, points, among[np.argsort(-points[among, 0], kind="stable")], _behind)]
