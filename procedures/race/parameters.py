"""What every form of the race shares: its parameters, its first stage and the wording of its claim."""

from __future__ import annotations

from typing import Any, ClassVar, Literal

from pydantic import Field

from shortlist.base.wording import Message
from shortlist.procedures.protocol.guarantees import Guarantee, Kind, claim, no_claim
from shortlist.procedures.protocol.procedure import Bounds, Parameters, Problem, Procedure, Report

SHORTEST_FIRST_STAGE = 2  # replications that give a variance
NEXT_AIM = 0.7  # with no delta, each turn aims at this share of the tolerance that holds now


class RaceParameters(Parameters):
    delta: float | None = Field(
        None,
        ge=0,
        description="The smallest difference that matters; 0 asks for the very best. Unset: as small as the budget "
        "allows.",
    )
    n0: int | None = Field(
        None,
        ge=2,
        le=10**7,
        description="The first stage. Unset: from 20 for a very few systems down to 5 for thousands, and less if "
        "the budget requires.",
    )
    growth: float | None = Field(
        None,
        gt=0,
        le=1,
        description="Each turn adds this share of a contender's count. Unset: 0.15, or 0.1 for the one best in the "
        "pairwise form with no limits.",
    )
    paired: bool | None = Field(
        None,
        description="In the separate form, race on differences from an early leader, which profits from CRN. Unset: "
        "on under CRN. Setting it chooses that form.",
    )
    form: Literal["pairwise", "separate"] | None = Field(
        None, description="Test each rival against the leader, or bound each system alone. Unset: by k and CRN."
    )
    bounds: Bounds = None
    top: int = Field(1, ge=1, description="Select this many systems, each within delta of the last of the true top.")
    stop_at: int | None = Field(
        None, ge=1, description="Stop at this many survivors or fewer, one of which is within delta of the best."
    )


class AnyRace(Procedure):
    """A form writes `usual_first_count` and `tolerance`, beside its rule."""

    name = "race"
    family = "fixed precision"
    Parameters: ClassVar[type[Any]] = RaceParameters
    accepts_crn = True
    _guards_tails = True
    usual_growth = 0.15

    def __init__(self, params: Any, problem: Problem) -> None:
        super().__init__(params, problem)
        self.n0 = self.fitting_first_count(params, problem)  # raised while no output has varied
        self._growth: float = params.growth or self.usual_growth

    @staticmethod
    def usual_first_count(k: int) -> int:
        return 10

    @staticmethod
    def pilot_size(k: int) -> int:
        """The values taken before the first stage."""
        return 0

    def tolerance(self) -> float:
        """The delta that the data support now, or infinity."""
        raise NotImplementedError

    def aim_below(self, tolerance: float) -> float:
        """The tolerance to work toward: delta, or else somewhat less than the one that holds now."""
        return NEXT_AIM * tolerance if self.params.delta is None else float(self.params.delta)

    @classmethod
    def takes_bounds(cls, params: Any) -> bool:
        return True

    @classmethod
    def fitting_first_count(cls, params: Any, problem: Problem) -> int:
        usual, k = cls.usual_first_count(problem.k), problem.k
        if params.n0 or problem.budget is None:
            return int(params.n0 or usual)
        return max(min(usual, (problem.budget - cls.pilot_size(k)) // k), SHORTEST_FIRST_STAGE)

    @classmethod
    def first_stage(cls, params: Any, problem: Problem) -> int:
        return cls.pilot_size(problem.k) + problem.k * cls.fitting_first_count(params, problem)

    def guarantee(self) -> Guarantee:
        params, level, sign, measure = self.params, 1 - self.params.alpha, self.problem.sign, self.problem.measure
        if self.finished:
            kind: Kind = "pgi" if (params.stop_at or 1) > 1 else "pgs"
            return claim(kind, level, params.delta or 0.0, "exact", sign, measure=measure)
        if (delta := 0.0 if self.problem.k == 1 and self.told > 1 else self.tolerance()) == float("inf"):
            return no_claim(Message("too_few_replications"))
        return claim("pgs", level, delta, "exact", sign, measure=measure)

    def report(self) -> Report:
        report, params, k = super().report(), self.params, self.problem.k
        if params.n0 is None and k > 1 and self.n0 < (usual := self.usual_first_count(k)):
            m = params.batch_means
            report.warnings.append(Message("first_stage_cut", replications=self.n0 * m, budget=2 * usual * k * m))
        if getattr(params, "delta", None) == 0 and not (
            self.problem.known or self.problem.budget or self.problem.timed
        ):
            report.warnings.append(Message("tie_never_ends"))
        return report
