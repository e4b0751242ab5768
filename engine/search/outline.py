"""A search as far as it is settled before it runs: its space, the designs that the user gave, and its budget."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from shortlist.base.errors import InputError
from shortlist.engine.job.schemas import JobSpec
from shortlist.models.expressions import Expression
from shortlist.models.shipping.unpacking import load_object
from shortlist.models.spaces.designs import Designs
from shortlist.models.spaces.space import Design, Space
from shortlist.models.systems import describe
from shortlist.procedures.protocol.limits import Limit
from shortlist.procedures.search.domain import spread
from shortlist.procedures.statistics.arrays import Floats

RACE_SHARE, RACE_SHARE_UNDER_LIMITS = 0.22, 0.4  # of the budget. Showing that a limit is met takes the most.
FEWEST_TO_SEARCH, FEWEST_TO_RACE = 40, 30  # values
FEWEST_FINALISTS, MOST_FINALISTS, MOST_UNDER_LIMITS = 3, 8, 5
EACH_FINALIST = 20  # values of the race's budget that make room for one more
SAMPLE = 8  # designs that stand for the space until the search has run


@dataclass(frozen=True)
class Given:
    """A design as the user wrote it. `point` is None unless it is one of the space's allowed designs."""

    design: Design
    point: Floats | None


@dataclass(frozen=True)
class Shares:
    """The values that the search may use, those left for the races, and the most finalists."""

    search: int
    races: int
    finalists: int


class Outline:
    """Unless it may `run_code`, it takes no account of a `where` that is a function."""

    def __init__(self, spec: JobSpec, run_code: bool = False) -> None:
        assert spec.systems and spec.systems.space is not None
        self.spec, code = spec, spec.systems.where_code if run_code else None
        self.space = Space(spec.systems.space, load_object(code, "systems.where_code") if code else spec.systems.where)
        self.noisy_limits: list[Limit] = []
        for place, limit in enumerate(spec.subject_to):
            if Expression.over(limit.output, self.space.decisions):
                sign = "<=" if limit.bad_side > 0 else ">="
                self.space.require(f"({limit.output}) {sign} {limit.mark!r}", f"subject_to.{place}.output")
            else:
                self.noisy_limits.append(limit)
        if statistics := spec.statistics:
            formula, statistic = next(iter(statistics.items()))
            why = f"a search is steered by means, not by a {statistic.name}. Use a condition such as wait > 60, which "
            why += "stands for its probability, or list the systems and use select"
            raise InputError(spec.measured.get(formula, "model.objective"), why)
        if not isinstance(spec.baseline, Mapping | None):
            raise InputError("baseline", "in a search it is given by its decisions, such as {'nurses': 4}")
        self.baseline = None if spec.baseline is None else self._given(spec.baseline, "baseline", anywhere=True)
        starts = [self._given(design, f"start.{place}") for place, design in enumerate(spec.start)]
        self.given = [*filter(None, [self.baseline]), *starts]

    def _given(self, written: Mapping[str, object], field: str, anywhere: bool = False) -> Given:
        design = self.space.complete(written, field)
        if outside := self.space.outside(design):
            why = f"{describe({outside[0]: design[outside[0]]}):.100} is not among that decision's values"
        elif self.space.violation((point := self.space.nearest(design))[None]).any():
            why = "it does not meet `where`, or a limit on the decisions"
        else:
            return Given(design, point)
        if anywhere:
            return Given(design, None)
        raise InputError(field, f"must be a design of the space, and {why}")

    def sample(self) -> Floats:
        """A few allowed points."""
        if not len(points := spread(self.space, SAMPLE, 0)):
            limited = len(self.noisy_limits) < len(self.spec.subject_to)
            raise InputError(
                "subject_to" if limited and not (self.spec.systems and self.spec.systems.where) else "systems.where",
                f"no design was found that meets it{' and the limits on decisions' * limited}. If some do, narrow the "
                "ranges toward them, or work a decision out in the model in place of an equality",
            )
        return points

    def table(self) -> Designs:
        """The given designs and a sample of the others, on which the job is checked."""
        designs = [*(each.design for each in self.given), *self.space.designs(self.sample())]
        table = Designs(self.space.kinds(designs))
        table.add(designs)
        return table

    def known_objective(self) -> Callable[[Floats], Floats] | None:
        """The objective at points, maximised, if it is a formula of the decisions."""
        formula = Expression.over(self.spec.model.objective or "", self.space.decisions)
        if formula is None:
            return None

        def values(points: Floats) -> Floats:
            found = np.broadcast_to(formula.numbers(self.space.columns(points)), len(points))
            if not np.isfinite(found).all():
                design = describe(self.space.designs(points[~np.isfinite(found)])[0])
                raise InputError("model.objective", f"is not a finite number for {design:.200}")
            return -found if self.spec.goal == "min" else found

        return values

    def shares(self, batch: int, reserved: int) -> Shares:
        """A value is `batch` replications, and `reserved` values are the confirmation's."""
        spec, field = self.spec, "budget.replications"
        if spec.budget.replications is None:
            raise InputError(field, "a search needs a budget: the most replications, for it and its race together")
        wanted = max(
            count if type(count := spec.procedure.parameters.get(name)) is int else 0 for name in ("top", "stop_at")
        )
        least_to_race = max(FEWEST_TO_RACE, 20 * wanted)
        least_to_search = max(FEWEST_TO_SEARCH, 2 * len(self.space.free)) + len(spec.start)
        if (total := spec.budget.replications // batch - reserved) < least_to_search + least_to_race:
            parts = [batch * each for each in (least_to_search, least_to_race, reserved)]
            raise InputError(
                field,
                f"{spec.budget.replications:,} is too small: it takes at least {sum(parts):,} replications, of which "
                f"{parts[0]:,} search, {parts[1]:,} race the finalists and {parts[2]:,} confirm the winner",
            )
        races = round(total * (RACE_SHARE_UNDER_LIMITS if self.noisy_limits else RACE_SHARE))
        races = min(max(races, least_to_race), total - least_to_search)
        most = MOST_UNDER_LIMITS if self.noisy_limits else MOST_FINALISTS
        finalists = max(min(races // EACH_FINALIST, most), FEWEST_FINALISTS, 2 * wanted)
        return Shares(total - races, races, finalists)
