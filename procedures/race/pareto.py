"""The race for the trade-off between several objectives: its parameters, and its form for a large field."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from shortlist.base.errors import InputError
from shortlist.procedures.measures.feasibility import RHO_OPTIMISTIC, RHO_PESSIMISTIC
from shortlist.procedures.protocol.limits import OutputBounds
from shortlist.procedures.protocol.observed import DOWN, UP
from shortlist.procedures.protocol.procedure import Parameters, Problem, Procedure, Report
from shortlist.procedures.protocol.state import OutdatedState
from shortlist.procedures.race.curve import CurveRace
from shortlist.procedures.race.pairing import MOST_HELD, MOST_PAIRWISE
from shortlist.procedures.race.trade_off import PairwiseTradeOff, TradeOff
from shortlist.procedures.statistics.arrays import Floats, Ints
from shortlist.procedures.statistics.dominance import front, reached

MOST_SYSTEMS = 20_000  # a round may compare every pair
MOST_PAIRED_OBJECTIVES = 1000  # under CRN, systems times objectives: every system may be a candidate with its own tests


class Objective(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    output: str = Field(min_length=1, max_length=2000, description="An output's name, or a formula.")
    goal: Literal["min", "max"] = Field(description="Whether it should be small or large.")
    delta: float = Field(
        0.0,
        ge=0,
        le=1e100,
        description="The smallest difference that matters. A formula of parameters needs none.",
    )
    bounds: OutputBounds = None


class ParetoParameters(Parameters):
    objectives: list[Objective] = Field(
        min_length=2, max_length=10, description="Each has an `output`, a `goal` and a `delta`, and may have `bounds`."
    )
    n0: int | None = Field(
        None, ge=2, le=10**7, description="The first stage. Unset: 10, falling to 5 at 2,000 systems."
    )
    growth: float | None = Field(None, gt=0, le=1, description="Each round adds this share of a count. Unset: 0.15.")


class Pareto(TradeOff):
    """Find the systems that are worth choosing among, when no one of them is best in every objective.

    At the end some survivor is within the deltas of being as good as any given system, and no system beats a survivor
    by more than the deltas in all objectives. In an objective that is known and has no delta, being as good is enough
    to beat it. With `subject_to`, the survivors meet the limits, and are compared with the systems that meet them with
    their margins. It is the race, asked another question: it tests pairs up to 70 systems, or under CRN up to 1,000
    divided by the number of objectives. Beyond that, and for quantiles and ratios, every system has bounds on every
    objective, which all hold at once.
    """

    Parameters = ParetoParameters

    def __init__(self, params: Any, problem: Problem) -> None:
        super().__init__(params, problem)
        noisy = int(self._noisy.sum()) + len(problem.limits)
        self.optimism = self.pessimism = params.alpha / (2 * problem.k * max(noisy, 1))
        self.lower: Floats = np.full((problem.k, len(self.objectives)), -np.inf)
        self.upper: Floats = np.full((problem.k, len(self.objectives)), np.inf)

    @classmethod
    def create(cls, params: Any, problem: Problem) -> Procedure:
        if problem.hints and cls is Pareto:
            return CurveRace(params, problem)
        k, outputs = problem.k, {each.output for each in params.objectives}
        most = MOST_PAIRED_OBJECTIVES // len(outputs) if problem.crn else MOST_PAIRWISE
        means = outputs - problem.known.keys() and not outputs & problem.statistics.keys()
        paired = cls is Pareto and means and 1 < k <= most and k * len(outputs) * (params.n0 or 0) <= MOST_HELD
        return (PairwiseTradeOff if paired else cls)(params, problem)

    @classmethod
    def from_state(cls, params: Any, problem: Problem, state: dict[str, Any]) -> Procedure:
        if "judged_under" in state:
            raise OutdatedState
        procedure = (CurveRace if "shown" in state else PairwiseTradeOff if "pairing" in state else cls)(
            params, problem
        )
        procedure.load(state)
        return procedure

    @classmethod
    def check(cls, params: Any, problem: Problem) -> None:
        if problem.k > MOST_SYSTEMS:
            raise InputError("systems", f"pareto compares all pairs, so it takes up to {MOST_SYSTEMS:,}")
        outputs = [each.output for each in params.objectives]
        for place, each in enumerate(params.objectives):
            field = f"procedure.objectives.{place}"
            if each.output in outputs[:place]:
                raise InputError(f"{field}.output", f"{each.output!r:.80} is given twice")
            if not each.delta and each.output not in problem.known and not problem.hints:
                raise InputError(f"{field}.delta", f"must be given, above 0, for {each.output!r:.80}")
            if each.bounds and each.output in problem.statistics:
                raise InputError(f"{field}.bounds", "apply only to a mean")
        if (own := problem.statistics.get("")) and own not in map(problem.statistics.get, outputs):
            raise InputError("model.objective", f"a {own.name} must be one of the objectives of pareto")
        super().check(params, problem)

    def review(self, changed: Ints) -> None:
        lower, upper, met = self.lower, self.upper, self.limits.met
        for j, measure in enumerate(self.objectives):
            lower[changed, j] = measure.bound(changed, DOWN, self.pessimism, RHO_PESSIMISTIC)
            upper[changed, j] = measure.bound(changed, UP, self.optimism, RHO_OPTIMISTIC)
        live = np.flatnonzero(self.limits.possible)
        live = live[~reached(upper, live, lower, front(lower, live[met[live]]))]
        reach = lower + self._deltas
        threat = np.where(self._tie_threatens, reach, np.nextafter(reach, np.inf))  # the least U that threatens
        safe = live[met[live] & ~reached(threat, live, upper, live)]
        open_ = np.setdiff1d(live, safe)
        open_ = open_[~reached(upper, open_, reach, safe)]
        if not len(open_):
            looks, columns = np.stack([each.estimates for each in self.objectives], axis=1), upper.T.copy()
            self.conclude(live, safe, looks, lambda j, some: (columns.take(some, 1) <= reach[j, :, None]).all(axis=0))
            return
        everyone = np.arange(self.problem.k)
        self.set_survivors(np.isin(everyone, live))
        involved = np.isin(live, open_) | reached(-upper, live, -threat, open_)
        wide = ((upper - lower)[live] > self._deltas / 2).any(axis=1) | ~met[live]
        self.sample_more(np.isin(everyone, live[involved & wide if (involved & wide).any() else involved]))

    def report(self) -> Report:
        report = super().report()
        report.details["form"] = "separate"
        return report
