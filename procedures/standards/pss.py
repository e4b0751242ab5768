"""Parallel survivor selection against a known standard."""

from __future__ import annotations

from typing import Any

from pydantic import Field

from shortlist.base.errors import InputError
from shortlist.base.wording import Message
from shortlist.procedures.protocol.guarantees import goal_of
from shortlist.procedures.protocol.procedure import Bounds, Problem
from shortlist.procedures.standards.sampling import AgainstStandard, StandardParameters


class PssParameters(StandardParameters):
    standard: float = Field(description="The mean that a system must reach to be worth keeping.")
    bounds: Bounds = None


class Pss(AgainstStandard):
    """Keep every system that is as good as a standard you name.

    Survivors are sampled in turn, and one is dropped once its upper bound is below `standard`. Each system as
    good as the standard is kept with probability 1 - alpha, whenever the job stops (Pei, Nelson and Hunter 2018).
    There may be no survivor. The t boundary allows for skew and for rare jumps, and with `bounds` assumes nothing of
    the output's distribution.
    """

    name = "pss"
    Parameters = PssParameters
    basis = "exact"

    @classmethod
    def takes_bounds(cls, params: Any) -> bool:
        return bool(params.boundary == "t")

    @classmethod
    def check(cls, params: Any, problem: Problem) -> None:
        if params.bounds and not cls.takes_bounds(params):
            raise InputError("procedure.bounds", "apply only with boundary = 't'")
        super().check(params, problem)

    def current_standard(self) -> float:
        return float(self.problem.sign * self.params.standard)

    def fewest(self) -> int:
        return 0

    def promise(self) -> Message:
        return Message("each_above_standard_kept", goal=goal_of(self.problem.sign), standard=self.params.standard)
