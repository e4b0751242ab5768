from __future__ import annotations

from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from shortlist.models.builtin.definition import Builtin, Columns, Range
from shortlist.models.spec import Strict
from shortlist.models.streams import Floats, Streams
from shortlist.models.systems import MAX_SYSTEMS, SystemTable

Mean = Annotated[float, Field(ge=-1e100, le=1e100)]
Spread = Annotated[float, Field(ge=0, le=1e100)]


class NormalParameters(Strict):
    means: list[Mean] | None = Field(None, min_length=1, description="Each system's mean, in place of k and shape.")
    sd: Spread | list[Spread] = Field(2.0, description="The standard deviation: one for all, or one each.")
    k: int = Field(11, ge=1, le=MAX_SYSTEMS, description="The number of systems.")
    shape: Literal["monotone", "slippage", "sqrt", "beta"] = Field(
        "monotone",
        description="monotone: steps of gap. slippage: the last is gap above the rest. sqrt: sqrt(i), i = 1..k. "
        "beta: the quantiles i/(k+1) of Beta(a, b).",
    )
    gap: Mean = Field(0.1, description="The step of the monotone and slippage shapes.")
    a: float = Field(2.0, ge=0.01, le=1e4, description="The beta shape's first parameter.")
    b: float = Field(4.0, ge=0.01, le=1e4, description="The beta shape's second parameter.")
    correlation: float = Field(1.0, ge=0, le=1, description="The correlation between systems under CRN.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.means and self.model_fields_set & {"k", "shape", "gap"}:
            raise ValueError("give means, or k and shape, not both")
        k = len(self.means) if self.means else self.k
        if isinstance(self.sd, list) and len(self.sd) != k:
            raise ValueError(f"sd has {len(self.sd)} values for {k} systems")
        return self


class Normal(Builtin):
    """One normal draw, with means you choose."""

    goal = "max"
    Parameters = NormalParameters
    ranges: ClassVar = {"mean": Range(-1e100, 1e100), "sd": Range(0, 1e100)}

    def systems(self) -> SystemTable:
        means = self._means()
        if isinstance(self.params.sd, list):
            return SystemTable({"mean": means, "sd": self.params.sd})
        return SystemTable({"mean": means, "sd": [float(self.params.sd)]}, grid=True)

    def _means(self) -> Floats:
        params = self.params
        if params.means:
            return np.array(params.means, dtype=float)
        i = np.arange(float(params.k))
        if params.shape == "sqrt":
            return np.sqrt(i + 1)
        if params.shape == "beta":
            from scipy.special import betaincinv

            return np.asarray(betaincinv(params.a, params.b, (i + 1) / (params.k + 1)))
        return np.asarray(params.gap * (i if params.shape == "monotone" else i == params.k - 1))

    def simulate(self, systems: Columns, rng: Streams) -> Floats:
        mean, sd = self.numbers(systems)
        noise, rho = rng.standard_normal(), self.params.correlation
        if rng.common and rho < 1:
            noise = rho**0.5 * noise + (1 - rho) ** 0.5 * rng.independent().standard_normal()
        return np.asarray(mean + sd * noise)

    def true_means(self, systems: Columns) -> Floats:
        return np.asarray(systems["mean"], dtype=float)
