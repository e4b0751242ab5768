"""A limit on an output, as a job's `subject_to` gives it."""

from __future__ import annotations

from typing import Annotated, Any, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

from shortlist.base.inputs import is_share, read_share


def _ascending(bounds: list[float] | None) -> list[float] | None:
    if bounds is not None and not -1e100 <= bounds[0] < bounds[1] <= 1e100:
        raise ValueError("must be (low, high), with low below high and both within 1e100 of 0")
    return bounds


Range = Annotated[Annotated[list[float], Field(min_length=2, max_length=2)] | None, AfterValidator(_ascending)]
OutputBounds = Annotated[
    Range,
    Field(
        description="(low, high) that this output never leaves, which makes the claim about it exact for any "
        "distribution. A value outside them fails the job. A boolean or a condition needs none."
    ),
]


class Limit(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    output: str = Field(
        min_length=1,
        max_length=2000,
        description="An output's name, or a formula. A condition, such as wait > 60, stands for its probability.",
    )
    at_most: float | None = Field(None, ge=-1e100, le=1e100, description="The most that its true mean may be.")
    at_least: float | None = Field(None, ge=-1e100, le=1e100, description="The least that its true mean may be.")
    margin: float = Field(
        gt=0,
        le=1e100,
        description="How near the limit, in the output's units, a system may be passed over though it meets it. "
        'A share, such as "5%", is of the limit.',
    )
    bounds: OutputBounds = None

    @model_validator(mode="before")
    @classmethod
    def _margin_as_a_share(cls, given: Any) -> Any:
        if not (isinstance(given, dict) and is_share(margin := given.get("margin"))):
            return given
        mark = given.get("at_least") if given.get("at_most") is None else given["at_most"]
        if not isinstance(mark, int | float) or not mark:
            raise ValueError(f"its margin of {margin} needs a limit other than 0 to be a share of; give an amount")
        return given | {"margin": float(f"{read_share(margin) * abs(mark):.12g}")}

    @model_validator(mode="after")
    def _one_side(self) -> Self:
        if (self.at_most is None) == (self.at_least is None):
            raise ValueError("give one of at_most and at_least; for a range, give two limits")
        return self

    @property
    def mark(self) -> float:
        return (self.at_least if self.at_most is None else self.at_most) or 0.0

    @property
    def bad_side(self) -> float:
        """+1 if values above the mark break the limit, and -1 if those below do."""
        return -1.0 if self.at_most is None else 1.0
