"""The guide toward a trade-off between several objectives.

Seen from a corner that is a little worse than the whole front, each direction has one design that reaches furthest.
The hypervolume of a set of designs is, up to a constant, the mean over directions of that reach to the power of the
number of objectives (Golovin and Zhang 2020). So one rule serves any number of objectives. The front is the best fitted
design in each of many directions; a round has the best of a random draw in each of a few; and the finalists are added
one at a time, each for the most hypervolume.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

from shortlist.procedures.measures.mean import PASSES_AT
from shortlist.procedures.search.domain import allowed, distinct, keys
from shortlist.procedures.search.finalists import FinalistPoints
from shortlist.procedures.search.guide import (
    EFFORT,
    FIRST_EFFORT,
    MOST_WIDE,
    WIDE,
    Guide,
    SearchProblem,
    best_in_turn,
    far_apart,
)
from shortlist.procedures.search.landscape import Fitted
from shortlist.procedures.search.surrogate import Means, embed
from shortlist.procedures.statistics.arrays import Floats
from shortlist.procedures.statistics.constancy import ROUNDING

DIRECTIONS, FINE_DIRECTIONS = 48, 600  # that hold the front between rounds, and that weigh the finalists
BEYOND = 0.2  # how far the corner lies past the front's worst, in the front's own extent
FLAT_EXTENT = 1e6  # of an objective that does not vary, beside which the doubt of its fit is nothing
GENERATIONS, LAST_GENERATIONS = (0.12, 0.05, 0.02), (0.1, 0.05, 0.03, 0.02, 0.01, 0.005)  # the sizes of their steps
OFFSPRING, ANYWHERE = 200, 60  # candidates of a generation, and those that ignore the front
PRUDENCE, LIMIT_PRUDENCE = 0.5, 1.0  # standard deviations taken off a finalist's fitted means
LEAST_GAIN = 2e-4  # of the hypervolume, for which one more finalist is raced
EACH_TO_PROVE = 1.3 * PASSES_AT  # values that a finalist has under limits


class FrontGuide(Guide):
    def __init__(self, problem: SearchProblem) -> None:
        super().__init__(problem)
        self.front: Floats = np.zeros((0, len(problem.domain.cell)))
        self.corner: Floats = np.zeros(len(problem.objectives))
        self.extent: Floats = np.ones(len(problem.objectives))

    @property
    def reserve(self) -> int:
        return self.problem.reserve[1]

    def _values_to_prove(self) -> float:
        return EACH_TO_PROVE

    def _move(self, moved: Callable[[Floats], Floats]) -> None:
        self.front = moved(self.front) if len(self.front) else self.front

    def _proposed(self, data: Means, count: int) -> Floats:
        fitted = self._fit(data)
        self._evolve(fitted, GENERATIONS, DIRECTIONS)
        anywhere = allowed(self._domain, self.rng.random((ANYWHERE, self.front.shape[1])), self.rng)
        candidates = self._usable(np.vstack([self.front, self._offspring(0.08), anywhere]))
        draws = self._bold_draws(fitted, candidates, count)
        directions = self._directions(draws.shape[2])
        return candidates[best_in_turn(self._reach(fitted, draws, directions[:, None, :]))]

    def _chosen(self, data: Means, most: int, budget: int, included: Floats) -> FinalistPoints:
        fitted = self._fit(data)
        seen = self._evolve(fitted, LAST_GENERATIONS, 3 * DIRECTIONS)
        candidates, objectives = self._usable(np.vstack([seen, data.points[-MOST_WIDE:]])), len(self.corner)
        means, doubts = fitted.means_and_doubts(candidates)
        doubts[:objectives] *= PRUDENCE
        doubts[objectives:] *= LIMIT_PRUDENCE
        reach = self._reach(fitted, (means - doubts)[:, :, None], self._directions(FINE_DIRECTIONS)[:, None, :])
        taken = _most_volume(np.maximum(reach, 0) ** objectives, most) or [int(reach.mean(axis=1).argmax())]
        if len(taken) == 1:  # so that the race has something to show it against
            taken += [place for place in np.argsort(-reach.mean(axis=1))[:2].tolist() if place != taken[0]][:1]
        chosen = np.vstack([candidates[taken], included])
        return FinalistPoints(chosen[distinct(chosen)])

    def _fit(self, data: Means) -> Fitted:
        """Fit each output over the whole space, and start the front from the best designs that were tried."""
        choices = self._domain.choices
        places = far_apart(embed(data.points, choices, np.ones(len(choices))), MOST_WIDE)
        fitted = self._fitted(data, WIDE, places, EFFORT if self.fits else FIRST_EFFORT)
        tried = self._usable(data.points[places])
        self._lost = np.vstack([data.failed, fitted.lost])
        tried = working if len(working := self._usable(tried)) else tried
        means = fitted.means(tried)
        self._frame(fitted, means)
        self.front = self._usable(np.vstack([self.front, self._best(fitted, tried, means, DIRECTIONS)]))
        self.front = self.front if len(self.front) else tried[:1]
        self._measure_noise(data.take(places), fitted)
        leader = keys(tried[[fitted.merit(means).argmax()]])[0]
        self._note_leader(data, keys(data.points).index(leader), fitted, places)
        return fitted

    def _frame(self, fitted: Fitted, means: Floats) -> None:
        """Place the corner, and measure each objective by the extent of the front."""
        miss = fitted.miss(means)
        looks = means[: len(self.corner), miss <= np.sort(miss)[min(len(miss), 4) - 1]].T
        beaten = ((looks[:, None] >= looks).all(axis=2) & (looks[:, None] > looks).any(axis=2)).any(axis=0)
        low, high = looks[~beaten].min(axis=0), looks[~beaten].max(axis=0)
        extent = np.maximum(high - low, 0.05 * looks.std(axis=0))
        flat = extent <= ROUNDING * np.abs(high)  # the same for every design, so it must not decide among them
        self.extent = np.where(flat, FLAT_EXTENT * (1 + np.abs(high)), extent)
        self.corner = low - np.where(flat, 1.0, BEYOND) * self.extent

    def _directions(self, count: int) -> Floats:
        """Spread directions evenly over the positive part of the sphere, by objective and direction."""
        if len(self.corner) == 2:
            angles = (np.arange(count) + self.rng.random()) / count * np.pi / 2
            return np.array([np.cos(angles), np.sin(angles)]) + 1e-9
        strata = np.array([self.rng.permutation(count) for _ in self.corner]) + self.rng.random((len(self.corner), 1))
        found = ndtri(0.5 + strata / (2 * count + 1e-6)) + 1e-9
        return np.asarray(found / np.linalg.norm(found, axis=0))

    def _reach(self, fitted: Fitted, outputs: Floats, directions: Floats) -> Floats:
        """Measure how far each design reaches in each direction. One that breaks a limit comes behind all others."""
        scaled = (outputs[: len(self.corner)] - self.corner[:, None, None]) / self.extent[:, None, None]
        reach, miss = (scaled / directions).min(axis=0), fitted.miss(outputs)
        return np.where(miss > 0, -1 - miss, np.where(reach < 0, np.tanh(scaled.min(axis=0) / 10), reach))

    def _best(self, fitted: Fitted, points: Floats, means: Floats, directions: int) -> Floats:
        reach = self._reach(fitted, means[:, :, None], self._directions(directions)[:, None, :])
        return points[np.unique(reach.argmax(axis=0))]

    def _evolve(self, fitted: Fitted, sizes: tuple[float, ...], directions: int) -> Floats:
        """Improve the front on the fitted means, and return every design that was on it meanwhile."""
        seen = [self.front]
        for size in sizes:
            points = np.vstack([self.front, self._offspring(size)])
            self.front = self._best(fitted, points, fitted.means(points), directions)
            seen.append(self.front)
        return np.vstack(seen)

    def _offspring(self, size: float) -> Floats:
        """Step from designs of the front, and from points on the lines between them and their neighbours."""
        front, rng, choices = self.front, self.rng, self._domain.choices
        places, embedded = rng.integers(len(front), size=OFFSPRING), embed(front, choices, np.ones(len(choices)))
        nearest = np.argsort(((embedded[:, None] - embedded) ** 2).sum(axis=2), axis=1, kind="stable")
        partners = front[nearest[places, rng.integers(min(len(front), 8), size=OFFSPRING)]]
        along = rng.uniform(-0.5, 1.0, (OFFSPRING, 1)) * (choices == 0)
        origins = np.clip(front[places] + along * (partners - front[places]), 0, 1)
        return self._stepped(origins, size * np.eye(len(choices)))


def _most_volume(volumes: Floats, most: int) -> list[int]:
    """Pick candidates by the volume that each adds, then try replacing each. A row has one's volume by direction."""
    taken: list[int] = []
    while len(taken) < most:
        covered = volumes[taken].max(axis=0, initial=0.0)
        gains = np.maximum(volumes - covered, 0).sum(axis=1)
        if gains.max() <= LEAST_GAIN * covered.sum():
            break
        taken.append(int(gains.argmax()))
    for place in [*range(len(taken))] * 2:
        covered = volumes[taken[:place] + taken[place + 1 :]].max(axis=0, initial=0.0)
        taken[place] = int(np.maximum(volumes - covered, 0).sum(axis=1).argmax())
    return list(dict.fromkeys(taken))
