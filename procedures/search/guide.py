"""What the search's two guides share: the scales, the fits, and how far within its limits a design must be.

A design right on a limit can never be shown to meet it. So a guide aims inside each limit, by what the race's budget
can prove at the noise that it has seen there. The same noise sets how much of the budget the race is left.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from shortlist.procedures.measures.mean import PASSES_AT
from shortlist.procedures.protocol.state import Stateful
from shortlist.procedures.search.domain import Domain, allowed, steps, usable
from shortlist.procedures.search.finalists import FinalistPoints
from shortlist.procedures.search.landscape import Fitted, fit
from shortlist.procedures.search.scales import Bent, learned_bends
from shortlist.procedures.search.scores import Target
from shortlist.procedures.search.surrogate import Means, first_settings
from shortlist.procedures.statistics.arrays import Floats, Ints

FEWEST_TO_FIT, MOST_WIDE = 4, 400  # means in a fit
FIRST_EFFORT, EFFORT = 30, 4  # steps up the likelihood
BOLDNESS = 1.3  # Thompson draws are widened by this, since only the last pick counts
LIMIT_BOLDNESS = 0.7  # those of limits are narrowed, or every unknown corner with a good objective would be tried
PROOF = 3.8  # about the standard errors by which an estimate must be within a limit, for a race to pass it
AIM = 4.6  # standard errors of the race by which the search aims within a limit
QUANTILE_PROOF = 1.5  # how much more room a quantile needs, whose bounds assume nothing
NEAR_THE_LIMIT = 100  # means from which the noise there is estimated
MOST_FOR_SCALES, RELEARN = 640, 1.5  # the latest means, which give the scales each time there are so many times more
WIDE, NEAR = 0, 1


@dataclass(frozen=True)
class SearchProblem:
    """What a search knows of its job.

    `budget` counts values, of which the race is left from `reserve[0]` to `reserve[1]`. `start` are points to try
    first. `known` has, for each objective that takes no simulation, a function that gives it at points.
    """

    domain: Domain
    budget: int
    seed: int
    start: Floats
    objectives: Sequence[Target] = (Target((0,), 1.0),)
    limits: Sequence[Target] = ()
    known: Sequence[Callable[[Floats], Floats] | None] = (None,)
    reserve: tuple[int, int] = (0, 0)

    @property
    def targets(self) -> list[Target]:
        return [*self.objectives, *self.limits]


class Guide(Stateful):
    """Proposes rounds and chooses finalists. Its methods with a leading underscore work on the bent scales."""

    def __init__(self, problem: SearchProblem) -> None:
        self.problem = problem
        d, outputs = len(problem.domain.cell), len(problem.targets)
        self.rng = np.random.Generator(np.random.PCG64([problem.seed, 3]))
        self.settings: Floats = np.tile(first_settings(d), (2, outputs + 1, 1))
        self.noises: Floats = np.zeros((2, outputs + 1))
        self.bends: Floats = np.zeros(d)
        self.bent_at = 0  # the means from which the scales were learnt
        self.fits = 0  # on the present scales
        self.spreads: Floats = np.zeros(len(problem.limits))  # the standard deviation of one value near each limit
        # At each fit: the row of the best fitted design, the values told by then, and the latest estimates of its
        # first objective and of its room within each limit.
        self.leaders: list[int] = []
        self.led_at: list[int] = []
        self.course: Floats = np.zeros((1 + len(problem.limits), 0))
        self._margins = np.array([limit.margin for limit in problem.limits])
        self._lost: Floats = np.zeros((0, d))

    def propose(self, data: Means, count: int) -> Floats:
        """Fit the scores so far, and return up to `count` points for the next round."""
        points = self._proposed(self._prepared(data), count)
        return self._domain.outward(self.rng.permutation(points))

    def finalists(self, data: Means, most: int, budget: int, included: Floats) -> FinalistPoints:
        """Fit all the scores, and choose up to `most` designs for a race of `budget` values, beside the `included`."""
        data = self._prepared(data)
        found = self._chosen(data, most, budget, self._domain.inward(included))
        return found._replace(points=self._domain.outward(found.points))

    def _proposed(self, data: Means, count: int) -> Floats:
        raise NotImplementedError

    def _chosen(self, data: Means, most: int, budget: int, included: Floats) -> FinalistPoints:
        raise NotImplementedError

    def _move(self, moved: Callable[[Floats], Floats]) -> None:
        """Carry the points that it remembers over to new scales."""
        raise NotImplementedError

    @property
    def reserve(self) -> int:
        """The values to leave for the race: enough for the floor of a few finalists, and to prove a margin twice."""
        least, most = self.problem.reserve
        if not self.led_at:
            return most
        proof = np.minimum(PROOF * self.spreads / self._margins, 1e6).max(initial=0.0) ** 2
        return int(np.clip(5 * PASSES_AT + 2 * proof, least, most))

    def _needed(self, errors: float, values: float) -> Floats:
        """Return the room within each limit that is so many standard errors of so many values.

        It is never so little that a race would rule the design out, for lack of its margin, before it could pass.
        """
        not_ruled_out = np.maximum(self._margins / 2, self._margins - 2 * self.spreads / PASSES_AT**0.5)
        return np.asarray(np.maximum(errors * self.spreads / max(values, 1) ** 0.5, not_ruled_out))

    def _values_to_prove(self) -> float:
        """Return how many values the race may spend on one design."""
        return self.reserve

    def _prepared(self, data: Means) -> Means:
        """Put the points on the bent scales, and measure the limits' scores from where the search aims."""
        problem, objectives = self.problem, len(self.problem.objectives)
        if self.bent_at * RELEARN <= len(data.values):
            self._learn_scales(data)
        self._domain, self._aims = Bent(problem.domain, self.bends), self._needed(AIM, self._values_to_prove())
        values = data.values - np.append(np.zeros(objectives), self._aims)
        data = data._replace(points=self._domain.inward(data.points), values=values)
        self._lost = data.failed
        return data

    def _learn_scales(self, data: Means) -> None:
        noisy = [j for j in range(data.values.shape[1]) if not (j < len(self._known) and self._known[j])]
        ran = data.take(np.flatnonzero(~np.isnan(data.values[:, 0]))[-MOST_FOR_SCALES:])
        before = Bent(self.problem.domain, self.bends)
        after = Bent(before.domain, learned_bends(ran._replace(values=ran.values[:, noisy]), before.domain))
        if (after.bends != self.bends).any():
            self._move(lambda points: after.inward(before.outward(points)))
            self.bends, self.fits = after.bends, 0
        self.bent_at = len(data.values)

    @property
    def _known(self) -> Sequence[Callable[[Floats], Floats] | None]:
        """The known objectives. One that is all there is to search is fitted like any other."""
        return self.problem.known if len(self.problem.targets) > 1 else [None]

    def _fitted(self, data: Means, which: int, places: Ints, effort: int) -> Fitted:
        """Fit the WIDE or the NEAR processes to some of the means."""
        ran, domain = np.flatnonzero(~np.isnan(data.values[:, 0])), self._domain

        def bent(known: Callable[[Floats], Floats]) -> Callable[[Floats], Floats]:
            return lambda points: known(domain.outward(points))

        some, known = data.take(np.union1d(places, ran[-FEWEST_TO_FIT:])), [it and bent(it) for it in self._known]
        return fit(some, domain, known, self.settings[which], self.noises[which], effort, self.rng)

    def _measure_noise(self, data: Means, fitted: Fitted) -> None:
        """Estimate each limited output's noise among the designs that are near the aim, where a proof will meet it."""
        data, first = data.take(np.flatnonzero(~np.isnan(data.values[:, 0]))), len(self.problem.objectives)
        for j, limit in enumerate(self.problem.limits if len(data.values) else ()):
            room = fitted.slacks[j].mean(data.points)
            near = np.argsort(np.abs(room), kind="stable")[: min(NEAR_THE_LIMIT, len(room) // 2 + 1)]
            squares = (data.values[near, first + j] - room[near]) ** 2 * data.count[near]
            squares = np.minimum(squares, np.quantile(squares, 0.98))  # a cliff's edge is no noise
            self.spreads[j] = np.sqrt(squares.mean()) * (QUANTILE_PROOF if limit.quantile else 1)

    def _note_leader(self, data: Means, row: int, fitted: Fitted, seen: Ints) -> None:
        """Add a fit's best design to the course, and revise the estimates of earlier ones that are among the `seen`."""
        self.leaders, self.led_at = [*self.leaders, row], [*self.led_at, int(data.count.sum())]
        revised, first = np.isin(self.leaders, [*seen, row]), len(self.problem.objectives)
        means = fitted.means(data.points[self.leaders][revised])
        self.course = np.pad(self.course, ((0, 0), (0, 1)))
        self.course[:, revised] = np.vstack([means[0], means[first : data.values.shape[1]] + self._aims[:, None]])
        self.fits += 1

    def _usable(self, points: Floats) -> Floats:
        """Leave out repeats, designs that have failed, and those that the last fit found to be over a cliff."""
        return usable(points, self._lost)

    def _stepped(self, origins: Floats, shape: Floats) -> Floats:
        """Take a random step from each origin, to an allowed design."""
        return self._usable(allowed(self._domain, steps(self._domain, origins, shape, self.rng), self.rng))

    def _bold_draws(self, fitted: Fitted, candidates: Floats, count: int) -> Floats:
        """Draw the truth at the candidates, by output, candidate and draw, for Thompson sampling."""
        means, errors = fitted.draws(candidates, min(count, len(candidates)), self.rng)
        errors[: len(fitted.objectives)] *= BOLDNESS
        errors[len(fitted.objectives) :] *= LIMIT_BOLDNESS
        return means[:, :, None] + errors

    def _with_room(self, points: Floats, *fits: Fitted) -> FinalistPoints:
        """Give finalists the estimates of their room within the limits, each from the fit that knows it best."""
        if not self.problem.limits:
            return FinalistPoints(points)
        rows = slice(len(self.problem.objectives), len(self.problem.targets))
        draws = [each.draws(points, 64, self.rng) for each in fits]
        means, doubts = np.array([it[0][rows] for it in draws]), np.array([it[1][rows].std(axis=2) for it in draws])
        room, doubt = np.take_along_axis(means, doubts.argmin(axis=0)[None], axis=0)[0].T, doubts.min(axis=0).T
        # It was chosen for looking good, and a fit is surer than it should be.
        worth = np.minimum((self.spreads / np.maximum(2 * doubt, 1e-100)) ** 2, PASSES_AT)
        return FinalistPoints(points, room + self._aims - doubt / 2, worth)


def best_in_turn(merit: Floats) -> list[int]:
    """Return the best candidate of each draw, other than those already taken. `merit` is by candidate and draw."""
    taken: list[int] = []
    for draw in merit.T:
        taken.append(int(draw.argmax()))
        merit[taken[-1]] = -np.inf
    return taken


def far_apart(points: Floats, most: int) -> Ints:
    """List the places of up to `most` points: the latest half of that number, and earlier ones far apart."""
    if len(points) <= most:
        return np.arange(len(points))
    taken, earlier = list(range(len(points) - most // 2, len(points))), points[: -(most // 2)]
    sizes, distance = (earlier**2).sum(axis=1), np.full(len(earlier), np.inf)
    while len(taken) < most:
        taken.append(int(distance.argmax()))
        distance = np.minimum(distance, sizes - 2 * (earlier @ earlier[taken[-1]]) + sizes[taken[-1]])
        distance[taken[-1]] = -np.inf
    return np.sort(taken)
