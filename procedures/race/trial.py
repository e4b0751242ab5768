"""A trial of whether common random numbers help, before the race of a large field takes a form.

Pairing pays only where systems move together: without that, it costs up to three times what each system's own bounds
do. A few systems are run on the first replications to see. The race then tests only later ones, so given the trial its
form is fixed, and that form's proof holds as it stands. It does allow for any rare jump that the trial has shown.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from shortlist.procedures.protocol.procedure import MOST_KEPT, GapBounds, Problem, Report
from shortlist.procedures.protocol.request import Request, moved, store
from shortlist.procedures.race.by_bounds import RaceByBounds
from shortlist.procedures.race.pairing import MOST_PAIRS, MOST_PAIRWISE, MOST_PAIRWISE_UNDER_CRN
from shortlist.procedures.race.pairwise import PairwiseRace
from shortlist.procedures.race.parameters import AnyRace
from shortlist.procedures.race.reference import PairedRace
from shortlist.procedures.race.separate import SeparateRace
from shortlist.procedures.statistics.arrays import Floats, Ints, ints
from shortlist.procedures.statistics.jumps import Jumps

PAIRS, COUNT = 5, 9  # of systems that are next to each other in the list, as close rivals often are; and values of each
SYSTEMS = 2 * PAIRS
HELPFUL = 0.8  # a system's correlation with the one most like it, on average. Chance gives 0.5, and a true 0.6 this.
# A difference that never varies is not believed, and then pairing pays only if the noise is this many times the gaps.
NOISY = 4.0
ROUNDING = 1e-9
SHARED = ("alive", "eliminated_at", "finished", "spent", "pending")  # the state that is the chosen race's own


def pairing_pays(values: Floats, delta: float) -> bool:
    """Judge from a row of values for each of a few systems, on the same replications."""
    means, sds = values.mean(axis=1), values.std(axis=1)
    if np.count_nonzero(varied := sds > ROUNDING * np.abs(means)) < 2:
        return False
    residuals = (values - means[:, None])[varied]
    if np.abs(residuals - residuals[0]).max() <= ROUNDING * np.abs(values).max():
        return bool(sds.max() > NOISY * (delta + np.diff(np.sort(means))[-1]))
    correlations = np.corrcoef(residuals) - 2 * np.eye(len(residuals))
    return bool(correlations.max(axis=1).mean() >= HELPFUL)


def form_for(params: Any, problem: Problem, paired: bool) -> type[AnyRace]:
    """Return the form for a noisy mean, with its systems paired as far as their number allows, or not at all."""
    several = bool(problem.limits) or params.top > 1
    most = MOST_PAIRWISE if not paired else MOST_PAIRS // params.top if several else MOST_PAIRWISE_UNDER_CRN
    if problem.k <= most and problem.k * (params.n0 or 0) <= MOST_KEPT:
        return PairwiseRace
    return RaceByBounds if several else PairedRace if paired else SeparateRace


class TrialRace(AnyRace):
    """After the trial it passes everything on to `race`, whose replication 0 is the job's replication `COUNT`."""

    accepts_limits = accepts_statistics = True

    def __init__(self, params: Any, problem: Problem) -> None:
        super().__init__(params, problem)
        pairs = np.random.default_rng([problem.seed or 0, PAIRS]).choice(problem.k // 2, PAIRS, replace=False)
        self.tried: Ints = ints(2 * np.sort(pairs)[:, None] + [0, 1]).ravel()
        self.trial: Floats = np.zeros((SYSTEMS, COUNT))
        self.boolean_outputs: list[str] = []
        self.race: AnyRace | None = None

    @classmethod
    def is_due(cls, params: Any, problem: Problem) -> bool:
        """Tell whether there are two forms to choose from, and the budget leaves either its usual first stage."""
        if form_for(params, problem, True) is form_for(params, problem, False):
            return False
        unlimited = replace(problem, budget=None)
        needed = SYSTEMS * COUNT + form_for(params, problem, True).first_stage(params, unlimited)
        return problem.budget is None or problem.budget >= needed

    @classmethod
    def fitting_first_count(cls, params: Any, problem: Problem) -> int:
        return form_for(params, problem, False).fitting_first_count(params, problem)

    @staticmethod
    def pilot_size(k: int) -> int:
        return SYSTEMS * COUNT

    def _chosen(self) -> AnyRace:
        paired = pairing_pays(self.trial, self.params.delta or 0.0)
        return form_for(self.params, self.problem, paired)(self.params, self.problem)

    def save(self) -> dict[str, Any]:
        return {name: value for name, value in super().save().items() if name not in SHARED or self.race is None}

    def load(self, state: dict[str, Any]) -> None:
        self.trial = state["trial"]
        self.race = state["race"] and self._chosen()
        super().load(state)
        self._follow()

    def _follow(self) -> None:
        for name in SHARED if self.race else ():
            setattr(self, name, getattr(self.race, name))

    def note_booleans(self, booleans: bool) -> None:
        super().note_booleans(booleans)
        if self.race:
            self.race.note_booleans(booleans)

    def note_boolean_outputs(self, formulas: Collection[str]) -> None:
        self.boolean_outputs = sorted(formulas)

    def ask(self) -> Request | None:
        if self.race is None:
            return self.request(self.tried, COUNT - self.asked[self.tried])
        if request := moved(self.race.ask(), COUNT):
            self.asked[request.system] = request.first + request.count
        self._follow()
        return request

    def forecast(self, size: int) -> Request | None:
        return moved(self.race.forecast(size), COUNT) if self.race else None

    def tell_outputs(self, request: Request, values: Floats) -> None:
        if self.race:
            self.race.tell_outputs(request._replace(first=request.first - COUNT), values)

    def update(self, request: Request, values: Floats) -> None:
        if self.race:
            self.race.tell(request._replace(first=request.first - COUNT), values)
        else:
            store(self.trial, request._replace(system=self.tried.searchsorted(request.system)), values)
            if self.told == self.trial.size:
                self._begin()
        self._follow()

    def _begin(self) -> None:
        self.race = self._chosen()
        self.race.spent = self.race.told = self.told
        self.race.output_tails.note(Jumps(self.output_tails.size, self.output_tails.calm))
        self.race.note_booleans(self.value_range is not None)
        self.race.note_boolean_outputs(self.boolean_outputs)
        self.asked[:] = COUNT

    def gap_bounds(self) -> GapBounds | None:
        return self.race.gap_bounds() if self.race else None

    def interval(self, system: int) -> tuple[float, float] | None:
        return self.race.interval(system) if self.race and self.race.moments.n[system] else None

    def report(self) -> Report:
        return (self.race or form_for(self.params, self.problem, False)(self.params, self.problem)).report()
