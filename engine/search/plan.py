"""A search as far as it is settled before it runs: its space, the designs that the user gave, and its budget."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from shortlist.base.errors import InputError
from shortlist.engine.job.schemas import JobSpec
from shortlist.engine.job.shares import shares_in
from shortlist.engine.stages.scaling import LEAST_ALLOWED
from shortlist.models.expressions import Expression
from shortlist.models.shipping.unpacking import load_object
from shortlist.models.spaces.designs import Designs
from shortlist.models.spaces.space import Design, Space
from shortlist.models.systems import describe
from shortlist.procedures.protocol.limits import Limit
from shortlist.procedures.search.domain import spread
from shortlist.procedures.search.front import EACH_TO_PROVE
from shortlist.procedures.search.scores import Target
from shortlist.procedures.statistics.arrays import Floats, Mask

# Of the budget, for the races. Quantiles take the last, and limits up to that, by what their proofs will cost.
RACE_SHARE, CURVE_SHARE, COSTLY_RACE_SHARE = 0.22, 0.28, 0.45
IN_THE_TAIL = 8  # values beyond a quantile, from which a race can bound it
FEWEST_TO_SEARCH, FEWEST_TO_RACE = 40, 30  # values
TO_PASS_ONE = 100  # values in which one of a few finalists can pass a limit
FEWEST_FINALISTS, MOST_FINALISTS, MOST_UNDER_LIMITS, MOST_ON_A_CURVE = 3, 8, 7, 60
EACH_FINALIST, EACH_UNDER_LIMITS, EACH_ON_A_CURVE = 20, 40, 14  # values of the race that make room for one more
SAMPLE = 8  # designs that stand for the space until the search has run


@dataclass(frozen=True)
class GivenDesign:
    """A design as the user wrote it. `point` is None unless it is one of the space's allowed designs."""

    design: Design
    point: Floats | None


@dataclass(frozen=True)
class Shares:
    """The `total` values for the search and its races, the least and the most of them that are left for the `races`,
    the `fewest` on which each of the two can run, and the most `finalists`.
    """

    total: int
    races: tuple[int, int]
    fewest: tuple[int, int]
    finalists: int


class SearchPlan:
    """The checked form of a search's job. Unless it may `run_code`, it ignores a `where` that is a function."""

    spaces: type[Space] = Space

    def __init__(self, spec: JobSpec, run_code: bool = False) -> None:
        assert spec.systems and spec.systems.space is not None
        self.spec, code = spec, spec.systems.where_code if run_code else None
        where = load_object(code, "systems.where_code") if code else spec.systems.where
        self.space = self.spaces(spec.systems.space, where)
        self.noisy_limits: list[Limit] = []
        for place, limit in enumerate(spec.subject_to):
            if Expression.over(limit.output, self.space.decisions):
                sign = "<=" if limit.bad_side > 0 else ">="
                self.space.require(f"({limit.output}) {sign} {limit.mark!r}", f"subject_to.{place}.output")
            else:
                self.noisy_limits.append(limit)
        self.formulas: list[str] = []  # the outputs that steer the search, where "" is the model's objective
        named = [(each["output"], each.get("goal")) for each in spec.procedure.objectives] or [("", spec.goal)]
        self.objectives = [self._target(formula, -1.0 if goal == "min" else 1.0) for formula, goal in named]
        self.limits = [self._target(it.output, -it.bad_side, it.mark, it.margin) for it in self.noisy_limits]
        self.known = [self._known(formula, it.sign) for (formula, _), it in zip(named, self.objectives, strict=True)]
        if not isinstance(spec.baseline, Mapping | None):
            raise InputError("baseline", "in a search it is given by its decisions, such as {'nurses': 4}")
        self.baseline = None if spec.baseline is None else self._given(spec.baseline, "baseline", anywhere=True)
        starts = [self._given(design, f"start.{place}") for place, design in enumerate(spec.start)]
        self.given = [*filter(None, [self.baseline]), *starts]

    def _given(self, written: Mapping[str, object], field: str, anywhere: bool = False) -> GivenDesign:
        design = self.space.complete(written, field)
        if outside := self.space.outside(design):
            why = f"{describe({outside[0]: design[outside[0]]}):.100} is not among that decision's values"
        elif self.space.violation((point := self.space.nearest(design))[None]).any():
            why = "it does not meet `where`, or a limit on the decisions"
        else:
            return GivenDesign(design, point)
        if anywhere:
            return GivenDesign(design, None)
        raise InputError(field, f"must be a design of the space, and {why}")

    def allows(self, designs: Sequence[Design]) -> Mask:
        """Mark the complete designs that are of the space, and meet its conditions."""
        inside = self.space.offers(designs)
        inside[inside] = self.space.violation(self.space.points(list(compress(designs, inside)))) == 0
        return inside

    def sample(self) -> Floats:
        """Return a few allowed points."""
        if not len(points := spread(self.space, SAMPLE, 0)):
            limited = len(self.noisy_limits) < len(self.spec.subject_to)
            raise InputError(
                "subject_to" if limited and not (self.spec.systems and self.spec.systems.where) else "systems.where",
                f"no design was found that meets it{' and the limits on decisions' * limited}. If some do, narrow the "
                "ranges toward them",
            )
        return points

    def table(self) -> Designs:
        """List the given designs and a sample of the others, on which the job is checked."""
        designs = [*(each.design for each in self.given), *self.space.designs(self.sample())]
        table = Designs(self.space.kinds(designs))
        table.add(designs)
        return table

    def _target(self, formula: str, sign: float, mark: float = 0.0, margin: float = 0.0) -> Target:
        statistic = self.spec.statistics.get(formula)
        parts = statistic.parts if statistic else (formula,)
        self.formulas += [part for part in dict.fromkeys(parts) if part not in self.formulas]
        return Target(
            tuple(map(self.formulas.index, parts)), sign, statistic.quantile if statistic else None, mark, margin
        )

    def _known(self, text: str, sign: float) -> Callable[[Floats], Floats] | None:
        """Return a function that gives an objective at points, maximised, if it is a formula of the decisions."""
        formula = Expression.over(text or self.spec.model.objective or "", self.space.decisions)
        if formula is None:
            return None

        def values(points: Floats) -> Floats:
            found = np.broadcast_to(formula.numbers(self.space.columns(points)), len(points))
            if not np.isfinite(found).all():
                design = describe(self.space.designs(points[~np.isfinite(found)])[0])
                field = self.spec.measured.get(text, "model.objective")
                raise InputError(field, f"is not a finite number for {design:.200}")
            return sign * found

        return values

    def shares(self, batch: int, reserved: int) -> Shares:
        """Divide the budget. A value is `batch` replications, and `reserved` values are other stages'."""
        spec, field = self.spec, "budget.replications"
        if spec.budget.replications is None:
            raise InputError(field, "a search needs a budget: the most replications, for it and its race together")
        wanted = max(
            count if type(count := spec.procedure.parameters.get(name)) is int else 0 for name in ("top", "stop_at")
        )
        least_to_race = max(FEWEST_TO_RACE, 20 * wanted) + LEAST_ALLOWED * bool(shares_in(spec.procedure))
        least_to_search = max(FEWEST_TO_SEARCH, 2 * len(self.space.free)) + len(spec.start)
        if (total := spec.budget.replications // batch - reserved) < least_to_search + least_to_race:
            parts = [batch * each for each in (least_to_search, least_to_race, reserved)]
            raise InputError(
                field,
                f"{spec.budget.replications:,} is too small: it takes at least {sum(parts):,} replications, of which "
                f"{parts[0]:,} search, {parts[1]:,} race the finalists and {parts[2]:,} confirm the winner",
            )
        limited, curve = bool(self.limits), len(self.objectives) > 1
        usual = CURVE_SHARE if curve else RACE_SHARE
        share = COSTLY_RACE_SHARE if limited or self._for_quantiles else usual
        least, most = (
            min(max(round(total * each), least_to_race, TO_PASS_ONE * limited), total - least_to_search)
            for each in (share if self._for_quantiles else usual, share)
        )
        if self.all_raced(finalists := max(self.finalists_for(most), 2 * wanted)):
            least = most = total - least_to_search
        return Shares(total, (least, most), (least_to_search, least_to_race), finalists)

    @property
    def _for_quantiles(self) -> float:
        """The values that a finalist needs before its quantiles have bounds, which is 0 if there are none."""
        shares = [each.quantile for each in (*self.objectives, *self.limits) if each.quantile]
        return max((IN_THE_TAIL / min(share, 1 - share) for share in shares), default=0.0)

    def finalists_for(self, values: int) -> int:
        """Return the most finalists for a race of so many values."""
        if len(self.objectives) > 1:
            each, most = EACH_TO_PROVE if self.limits else EACH_ON_A_CURVE, MOST_ON_A_CURVE
        else:
            each, most = (EACH_UNDER_LIMITS, MOST_UNDER_LIMITS) if self.limits else (EACH_FINALIST, MOST_FINALISTS)
        if any(objective.quantile for objective in self.objectives) or len(self.objectives) > 1:
            each = max(each, self._for_quantiles)
        return max(min(int(values / each), most), 2 if each == self._for_quantiles else FEWEST_FINALISTS)

    def all_raced(self, finalists: int) -> bool:
        """Tell whether the space is so small that every design can be a finalist."""
        return self.space.size is not None and self.space.size <= finalists
