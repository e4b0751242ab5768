"""What a comparison is asked: which outputs, and how precisely."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import BeforeValidator, Field, field_validator

from shortlist.base.errors import InputError, unknown
from shortlist.base.inputs import is_share, read_share
from shortlist.procedures.protocol.procedure import Parameters

USUAL_PRECISION = "5%"
MOST_OUTPUTS = 200


class Precision(NamedTuple):
    """The half-width that is wanted: a share of a mean, or an amount."""

    size: float
    is_share: bool

    def around(self, mean: float) -> float:
        return self.size * abs(mean) if self.is_share else self.size


def _precision(given: Any) -> Any:
    if is_share(given):
        return f"{100 * read_share(given):.12g}%"
    if isinstance(given, bool) or not isinstance(given, int | float) or not 1e-100 < given < 1e100:
        raise ValueError(f'must be a share such as "5%", or an amount above 0 (got {given!r:.40})')
    return given


def _precisions(given: Any) -> Any:
    if not isinstance(given, dict):
        return _precision(given)
    for name, each in given.items():
        try:
            _precision(each)
        except ValueError as error:
            raise ValueError(f"for {name!r:.60} it {error}") from None
    return {name: _precision(each) for name, each in given.items()}


class CompareParameters(Parameters):
    precision: Annotated[float | str | dict[str, float | str], BeforeValidator(_precisions)] = Field(
        USUAL_PRECISION,
        description='The half-width wanted of each interval: a share such as "5%", an amount, or either by output. '
        "A difference's share is of the baseline's mean.",
    )
    outputs: list[str] | dict[str, Literal["min", "max"] | None] | None = Field(
        None,
        description="Names or formulas, quantiles and ratios too. With a goal for each, the words are better and "
        "worse. Unset: every output that is a number.",
    )
    n0: int = Field(
        60, ge=2, le=10**7, description="The fewest replications of a system. 60 show a bad day that comes once in 20."
    )

    @field_validator("outputs", mode="before")
    @classmethod
    def _some_outputs(cls, given: Any) -> Any:
        given = [given] if isinstance(given, str) else given
        if given is None:
            return None
        if not isinstance(given, list | dict) or not all(isinstance(name, str) and name.strip() for name in given):
            raise ValueError('must be names or formulas, as in ["wait", "cost"] or {"wait": "min"}')
        if not 0 < len(given) <= MOST_OUTPUTS:
            raise ValueError(f"must name from 1 to {MOST_OUTPUTS} outputs; leave it out for all of them")
        if isinstance(given, list):
            return list(dict.fromkeys(given))
        goals = {name: goal.strip().lower() if isinstance(goal, str) else goal for name, goal in given.items()}
        for name, goal in goals.items():
            if goal not in ("min", "max", None):
                raise ValueError(f"the goal of {name!r:.60} must be 'min' or 'max' (got {goal!r:.40})")
        return goals

    def precision_as_given(self, output: str) -> float | str:
        return self.precision.get(output, USUAL_PRECISION) if isinstance(self.precision, dict) else self.precision

    def precision_of(self, output: str) -> Precision:
        given = self.precision_as_given(output)
        return Precision(read_share(given), True) if isinstance(given, str) else Precision(given, False)

    def goal_of(self, output: str) -> str | None:
        return self.outputs.get(output) if isinstance(self.outputs, dict) else None

    def check_names(self, outputs: Iterable[str]) -> None:
        """Refuse a precision for an output that is not among those compared."""
        compared = list(outputs)
        for name in self.precision if isinstance(self.precision, dict) else ():
            if name not in compared:
                raise InputError("procedure.precision", unknown("output", name, compared))
