"""A trial of whether common random numbers help, before the race of a large field takes a form.

Pairing pays only where systems move together: without that, it costs up to three times what each system's own bounds
do. A few systems are run on the first replications to see. The race then tests only later ones, so given the trial its
form is fixed, and that form's proof holds as it stands.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from shortlist.procedures.protocol.moments import Moments
from shortlist.procedures.protocol.procedure import Problem, Procedure
from shortlist.procedures.protocol.request import Request, store
from shortlist.procedures.protocol.state import Stateful
from shortlist.procedures.race.pairing import MOST_PAIRWISE_UNDER_CRN
from shortlist.procedures.race.pairwise import PairwiseRace
from shortlist.procedures.race.reference import PairedRace
from shortlist.procedures.race.separate import SeparateRace
from shortlist.procedures.statistics.arrays import Floats, Ints

PAIRS, COUNT = 5, 9  # of systems that are next to each other in the list, as close rivals often are; and values of each
SYSTEMS = 2 * PAIRS
HELPFUL = 0.8  # a system's correlation with the one most like it, on average. Chance gives 0.5, and a true 0.6 this.
# A difference that never varies is not believed, and then pairing pays only if the noise is this many times the gaps.
NOISY = 4.0
ROUNDING = 1e-9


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


class TrialRace(SeparateRace):
    """It turns into the form that the trial chooses, so that whoever holds it need not know."""

    def __init__(self, params: Any, problem: Problem) -> None:
        super().__init__(params, problem)
        rng = np.random.default_rng([problem.seed or 0, SYSTEMS])
        self.tried: Ints = (2 * np.sort(rng.choice(problem.k // 2, PAIRS, replace=False))[:, None] + [0, 1]).ravel()
        self.trial: Floats = np.zeros((SYSTEMS, COUNT))

    @staticmethod
    def pilot_size(k: int) -> int:
        return SYSTEMS * COUNT

    @classmethod
    def fits(cls, params: Any, problem: Problem) -> bool:
        """Tell whether the budget leaves every form its usual first stage after the trial."""
        each = params.n0 or paired_form(params, problem).usual_first_count(problem.k)
        needed = cls.pilot_size(problem.k) + paired_form(params, problem).pilot_size(problem.k) + problem.k * each
        return problem.budget is None or problem.budget >= needed

    def ask(self) -> Request | None:
        return self.request(self.tried, COUNT - self.asked[self.tried])

    def update(self, request: Request, values: Floats) -> None:
        store(self.trial, request._replace(system=self.tried.searchsorted(request.system)), values)
        if self.told < self.trial.size:
            return
        params, problem, saved = self.params, self.problem, self.save()
        form: Any = paired_form(params, problem) if pairing_pays(self.trial, params.delta or 0.0) else UnpairedRace
        shared = {name: saved[name] for name in Procedure(params, problem).save()}
        vars(self).clear()
        self.__class__ = form
        form.__init__(self, params, problem)
        Stateful.load(self, shared)
        form.begin_at(self, self.start_afresh(np.arange(problem.k)))


def paired_form(params: Any, problem: Problem) -> type[PairwiseRace | PairedRace]:
    return PairwiseRace if PairwiseRace.holds(params, problem.k, MOST_PAIRWISE_UNDER_CRN) else PairedRace


class UnpairedRace(SeparateRace):
    """The separate form on the replications after the trial."""

    def __init__(self, params: Any, problem: Problem) -> None:
        super().__init__(params, problem)
        self.later = Moments(problem.k, params.delta or 0.0)

    @property
    def scores(self) -> Moments:
        return self.later

    def update(self, request: Request, values: Floats) -> None:
        self.later.add(request, values)
        super().update(request, values)
