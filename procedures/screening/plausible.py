"""Plausible screening, which rules out systems that it never simulates."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np
from pydantic import Field

from shortlist.base.errors import InputError
from shortlist.base.wording import Message
from shortlist.procedures.protocol.guarantees import Guarantee, no_claim, provided
from shortlist.procedures.protocol.observed import DOWN, UP
from shortlist.procedures.protocol.procedure import Parameters, Problem, Report
from shortlist.procedures.screening.one_pass import Screening
from shortlist.procedures.statistics import shapes
from shortlist.procedures.statistics.arrays import Floats, Ints, Mask

USUALLY_SIMULATED = 100
MOST_DISTANCES = 10**9  # systems times simulated ones
# A shape takes linear programmes, a few for each simulated system in two dimensions and many more in six.
MOST_FOR_A_SHAPE = {"systems": 20_000, "simulated": 200, "parameters": 6}


class PlausibleParameters(Parameters):
    lipschitz: float | None = Field(
        None,
        gt=0,
        le=1e100,
        description="The most that the true mean can change over a Euclidean distance of 1 in the parameters' units.",
    )
    shape: Literal["convex", "concave"] | None = Field(
        None, description="The shape of the true mean over the parameters, in place of lipschitz."
    )
    simulated: int | None = Field(
        None, ge=1, le=10**5, description="How many systems to simulate. Unset: 100, or as many as the budget allows."
    )
    n: int = Field(20, ge=2, le=10**7, description="Replications of each simulated system.")
    delta: float = Field(0.0, ge=0, description="Also protect systems this close to the best, in the output's units.")


def simulated_count(params: Any, problem: Problem) -> int:
    usual = min(USUALLY_SIMULATED, max((problem.budget or 1 << 62) // params.n, 1))
    return int(min(params.simulated or usual, problem.k))


def points_of(problem: Problem) -> Floats:
    """A row for each system, of the parameters that vary. A `name` is no parameter."""
    columns = {name: values for name, values in problem.parameters.items() if (values != values[0]).any()}
    numeric = [values for values in columns.values() if values.dtype.kind in "iufb"]
    for name, values in columns.items():
        if values.dtype.kind not in "iufb" and name.strip().lower() != "name":
            raise InputError(f"systems.{name}", "must hold numbers only, since plausible goes by distances")
    if not numeric and problem.k > 1:
        raise InputError("systems", "plausible needs a numeric parameter in which the systems differ")
    return np.column_stack(numeric or [np.zeros(1)]).astype(float)


def spread_out(points: Floats, count: int) -> Ints:
    """From the middle, each in turn the farthest from those before it."""
    chosen, nearest = [], np.full(len(points), np.inf)
    following = int(((points - points.mean(axis=0)) ** 2).sum(axis=1).argmin())
    for _ in range(count):
        chosen.append(following)
        np.minimum(nearest, ((points - points[following]) ** 2).sum(axis=1), out=nearest)
        nearest[following] = -1
        following = int(nearest.argmax())
    return np.array(chosen)


class Plausible(Screening):
    """Simulate a few systems, and rule out all those that a known shape of the mean says cannot be the best.

    The `simulated` systems are spread over the parameters, and get t intervals that all hold with probability
    1 - alpha. Any system is kept if some function through those intervals, with the given `lipschitz` constant or
    `shape`, brings it within `delta` of the highest lower end (Eckman, Plumlee and Nelson 2022, with the largest
    standardised discrepancy). The claim rests on that shape, and is withdrawn if no such function exists. A `shape`
    is solved by linear programmes, for up to 20,000 systems, 200 simulated ones and 6 parameters.
    """

    name = "plausible"
    Parameters = PlausibleParameters
    accepts_crn = True
    needs_parameters = True
    _guards_tails = True

    def __init__(self, params: Any, problem: Problem) -> None:
        super().__init__(params, problem)
        self._points = points_of(problem)
        extent = np.ptp(self._points, axis=0)
        self._unit = (self._points - self._points.min(axis=0)) / np.where(extent > 0, extent, 1)
        self.chosen = spread_out(self._points if params.lipschitz else self._unit, simulated_count(params, problem))
        self.contradicted = False
        self._aim()

    def _aim(self) -> None:
        self._n = np.zeros(self.problem.k, dtype=np.int64)
        self._n[self.chosen] = self.params.n

    def load(self, state: dict[str, Any]) -> None:
        super().load(state)
        self._aim()

    @classmethod
    def first_stage(cls, params: Any, problem: Problem) -> int:
        return simulated_count(params, problem) * int(params.n)

    @classmethod
    def check(cls, params: Any, problem: Problem) -> None:
        if (params.lipschitz is None) == (params.shape is None):
            raise InputError("procedure.lipschitz", "plausible needs one of lipschitz and shape")
        count = simulated_count(params, problem)
        if problem.k * count > MOST_DISTANCES:
            raise InputError("procedure.simulated", f"times the number of systems must be at most {MOST_DISTANCES:,}")
        sizes = {"systems": problem.k, "simulated": count, "parameters": points_of(problem).shape[1]}
        for what, most in MOST_FOR_A_SHAPE.items():
            if params.shape and sizes[what] > most:
                raise InputError("procedure.shape", f"takes up to {most:,} {what} (got {sizes[what]:,}); use lipschitz")
        super().check(params, problem)

    def keep(self) -> Mask:
        params, chosen, output = self.params, self.chosen, self.observed_output
        mean, level = self.moments.mean[chosen], params.alpha / (2 * len(chosen))
        low, high = (mean + side * output.fixed_margin(chosen, side, level) for side in (DOWN, UP))
        need = float(low.max()) - params.delta
        if params.lipschitz:
            keep = shapes.lipschitz(self._points[chosen], low, high, self._points, need, params.lipschitz)
        else:
            rule = shapes.concave if (params.shape == "concave") == (self.problem.sign > 0) else shapes.convex
            scale = float(high.max() - low.min()) or 1.0
            keep = rule(self._unit[chosen], (low - need) / scale, (high - need) / scale, self._unit, 0.0)
        self.contradicted = keep is None
        return np.ones(self.problem.k, dtype=bool) if keep is None else keep

    def _of_shape(self, code: str) -> Message:
        return Message(code, shape=self.params.shape, lipschitz=self.params.lipschitz)

    def guarantee(self) -> Guarantee:
        if self.contradicted:
            return no_claim(self._of_shape("shape_does_not_fit"))
        return provided(super().guarantee(), self._of_shape("shape"))

    def report(self) -> Report:
        report = super().report()
        if self.contradicted:
            report.warnings.append(self._of_shape("shape_contradicted"))
        report.details["simulated"] = len(self.chosen)
        return report
