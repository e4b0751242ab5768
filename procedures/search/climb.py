"""The guide toward one objective.

It fits two Gaussian processes to each output before each round. The wide one sees the whole space, and finds other
hills. The near one sees only the designs nearest to the incumbent, so that cliffs and plains elsewhere do not blur it.
Each proposes the designs that are best in random draws from its posterior (Thompson sampling). The incumbent is the
best fitted design, never the best observed.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from shortlist.procedures.search import finalists
from shortlist.procedures.search.domain import allowed, distinct, keys
from shortlist.procedures.search.finalists import FinalistPoints
from shortlist.procedures.search.guide import (
    EFFORT,
    FIRST_EFFORT,
    MOST_WIDE,
    NEAR,
    WIDE,
    Guide,
    SearchProblem,
    best_in_turn,
    far_apart,
)
from shortlist.procedures.search.landscape import Fitted
from shortlist.procedures.search.surrogate import Means, embed
from shortlist.procedures.statistics.arrays import Floats, Ints

# Shares of a round: drawn by the wide process away from the incumbent, by it anywhere, and steps taken blind.
AWAY_SHARE, WIDE_SHARE, BLIND_SHARE = 0.15, 0.2, 0.15
AWAY = 0.25  # of some decision's range
MOST_NEAR = 256  # means in a fit
CANDIDATES, HILLTOPS = 300, 6
ELITE = 0.2  # the share of the near designs whose shape the steps take

PATH_MEMORY, PATH_WEIGHT = 0.6, 0.5  # what is left of a move after each fit, and the weight of them all in the steps
PRUDENCE = 0.3  # standard deviations taken off a fitted mean before it makes an incumbent
LATELY, LEAP = 5, 2.0  # fits; and usual steps in some decision
NEAR_COPY = 0.002  # of a continuous decision's range, within which a second finalist adds nothing to the race
RECENT = 64  # designs that are candidates for the race as they stand
# The ladder of finalists under limits, boldest first. A rung is within each limit by so many standard errors of the
# whole race, and by so many standard deviations of the fit besides.
RUNGS = ((3.2, 0.3), (4.6, 1.0), (6.5, 1.8), (9.5, 2.8))
SAFEST = (15.0, 2.0)  # chosen by the wide process, in case the near one is wrong throughout


class Climb(Guide):
    def __init__(self, problem: SearchProblem) -> None:
        super().__init__(problem)
        d = len(problem.domain.cell)
        self.incumbent: Floats = np.full(d, 0.5)
        self.covariance: Floats = np.eye(d) * 0.15**2  # of the steps from the incumbent
        self.centre: Floats = np.full(d, 0.5)  # of the best designs tried
        self.path: Floats = np.zeros(d)  # its latest moves, along which the steps are longer

    def _move(self, moved: Callable[[Floats], Floats]) -> None:
        self.incumbent = moved(self.incumbent[None])[0]

    def _proposed(self, data: Means, count: int) -> Floats:
        wide, near = self._fit(data)
        nearby = self._near_candidates()
        close = self._thompson(near, nearby, count)
        elsewhere = self._wide_candidates(wide)
        away = np.abs((elsewhere - self.incumbent) / np.maximum(wide.lengths, 1)).max(axis=1) > AWAY
        far, anywhere = min(round(AWAY_SHARE * count), int(away.sum())), round(WIDE_SHARE * count)
        merit = wide.merit(self._bold_draws(wide, elsewhere, far + anywhere))
        merit[~away, :far] = -np.inf
        blind = self.rng.permutation(nearby)[: round(BLIND_SHARE * count)]
        return self._usable(np.concatenate([elsewhere[best_in_turn(merit)], blind, close]))[:count]

    def _thompson(self, fitted: Fitted, candidates: Floats, count: int) -> Floats:
        return candidates[best_in_turn(fitted.merit(self._bold_draws(fitted, candidates, count)))]

    def _chosen(self, data: Means, most: int, budget: int, included: Floats) -> FinalistPoints:
        """Take the incumbent or the ladder, then other hills, and then whatever adds most to the expected best."""
        (wide, near), ran = self._fit(data), data.points[~np.isnan(data.values[:, 0])]
        leader = data.points[self.leaders[-1]]
        nearby = self._usable(np.vstack([self.incumbent, leader, self._near_candidates(), ran[-RECENT:]]))
        elsewhere = self._usable(np.vstack([self._wide_candidates(wide), ran[:RECENT], nearby[:RECENT]]))
        ladder = self._ladder(wide, near, nearby, elsewhere, budget) if self.problem.limits else nearby[:0]
        nearby = self._usable(np.vstack([nearby[:2], ladder[: len(RUNGS)], nearby[2:]]))
        close, rivals = finalists.close(near, nearby, most, self.rng), finalists.rivals(wide, elsewhere, most, self.rng)
        tried = nearby[1 : 2 if len(near.lost) else 1]  # where others have failed, one that is known to run
        if len(near.lost) and not self.problem.limits:
            tried = np.vstack([tried, *(self._climb(near, nearby, prudence) for prudence in (3.0, 1.5))])
        first = _thinned(self._usable(ladder), most) if self.problem.limits else close[:1]
        ordered = [first, self._deposed(data), tried, rivals[:1], close[:2], rivals[1:], close[2:]]
        # Rungs may lie as close as the noise is small, and still differ in whether they can be proved.
        apart = np.where((self._domain.cell > 0) | bool(self.problem.limits), 0.0, NEAR_COPY)
        if len(chosen := _unlike(self._usable(np.vstack(ordered)), apart, most)) < 2:  # a race needs a rival
            chosen = np.vstack([chosen, ran[np.argsort(-wide.merit(wide.means(ran)), kind="stable")]])
            chosen = _unlike(chosen, apart, 2)
        chosen = np.vstack([chosen, included])
        return self._with_room(chosen[distinct(chosen)], near, wide)

    def _ladder(self, wide: Fitted, near: Fitted, nearby: Floats, elsewhere: Floats, budget: int) -> Floats:
        """Find the best design at each of several depths within the limits. The last is the safest."""
        rungs = []
        for fitted, points, (errors, doubts) in [*((near, nearby, rung) for rung in RUNGS), (wide, elsewhere, SAFEST)]:
            deeper = fitted.deeper(self._needed(errors, budget) - self._aims)
            points = points[np.argsort(-deeper.merit(deeper.means(points)), kind="stable")]
            rungs.append(self._climb(deeper, points, PRUDENCE, doubts, steps=fitted is near))
        # If the near fit is too hopeful, all its rungs fail together. One halfway to the safest then saves half.
        halfway = np.where(self._domain.choices > 0, rungs[-1], (rungs[-2] + rungs[-1]) / 2)
        return np.vstack([rungs[:-1], self._usable(allowed(self._domain, halfway[None], self.rng)), rungs[-1]])

    def _deposed(self, data: Means) -> Floats:
        """Return the most central of the latest leaders, if the incumbent has leapt from it. One fit can be wrong."""
        lately = data.points[self.leaders[-LATELY:]]
        central = lately[np.abs(lately[:, None] - lately).sum(axis=(1, 2)).argmin()]
        steps = np.abs(central - self.incumbent) / (np.sqrt(self.covariance.diagonal()) + self._domain.cell / 2)
        return central[None][: int(steps.max() > LEAP)]

    def _fit(self, data: Means) -> tuple[Fitted, Fitted]:
        """Fit both processes, and move the incumbent to where they say the best is."""
        choices, ran, first = self._domain.choices, ~np.isnan(data.values[:, 0]), not self.fits
        covering = far_apart(embed(data.points, choices, np.ones(len(choices))), MOST_WIDE)
        wide = self._fitted(data, WIDE, covering, FIRST_EFFORT if first else EFFORT * (self.fits % 2 or self.fits < 6))
        self._covering = data.points[covering]
        tried = self._usable(data.points[ran][-2 * MOST_WIDE :])
        rival = tried[wide.merit(wide.means(tried)).argmax()]
        if not self.led_at or not len(self._usable(self.incumbent[None])):
            self.incumbent = rival
        # The wide process is blurred by all that it sees, so the near one judges between the incumbent and a rival.
        centres = np.vstack([self.incumbent, rival][: 1 + self._beats(wide, rival)])
        count = min(max(len(data.values) * 2 // 3, 48), MOST_NEAR)
        places = nearest(data, centres, choices, wide.relative_lengths)[:count]
        near = self._fitted(data, NEAR, places, FIRST_EFFORT if first else EFFORT * (3 if len(centres) > 1 else 1))
        self._lost = np.vstack([data.failed, near.lost])
        around = self._usable(data.points[places])
        around = around if len(around) else tried
        around = around[np.argsort(-near.merit(near.means(around)), kind="stable")]
        self._adapt(around)
        self.incumbent = self._climb(near, np.vstack([centres, around]))
        self._measure_noise(data.take(places), near)
        self._note_leader(data, keys(data.points).index(keys(around[:1])[0]), near, places)
        return wide, near

    def _beats(self, wide: Fitted, rival: Floats) -> bool:
        means, errors = wide.draws(np.vstack([self.incumbent, rival]), 64, self.rng)
        merit = wide.merit(means[:, :, None] + errors)
        return bool((merit[1] > merit[0]).mean() > 0.6)

    def _climb(
        self,
        fitted: Fitted,
        points: Floats,
        prudence: float = PRUDENCE,
        doubts: float | None = None,
        steps: bool = True,
    ) -> Floats:
        """Return the best fitted point that a few generations of steps lead to, from the best of these.

        `prudence` standard deviations are taken off each fitted mean, or `doubts` off those of the limits.
        """
        seen = [points[:20] if doubts is None else points[:150]]
        for shrink in (0.7, 0.4, 0.2) if steps else ():
            best = points[np.argsort(-fitted.merit(fitted.means(points)), kind="stable")[:4]]
            points = np.concatenate([best, self._steps(best[self.rng.integers(len(best), size=100)], shrink)])
            seen.append(best if doubts is None else points)
        points = self._usable(np.concatenate([*seen, points]))
        means, doubt = fitted.means_and_doubts(points)
        doubt[0] *= prudence
        doubt[1:] *= prudence if doubts is None else doubts
        return points[fitted.merit(means - doubt).argmax()]

    def _steps(self, origins: Floats, size: float = 1.0) -> Floats:
        return self._stepped(origins, np.asarray(size * np.linalg.cholesky(self.covariance), float))

    def _near_candidates(self) -> Floats:
        points = np.vstack([self.incumbent, self._steps(np.tile(self.incumbent, (CANDIDATES, 1)))])
        return points[distinct(points)]

    def _wide_candidates(self, wide: Fitted) -> Floats:
        """List the incumbent, points anywhere, and steps from the tops of other hills and from mixtures of two."""
        domain, d, tried = self._domain, len(self.covariance), self._covering
        tried = tried[np.argsort(-wide.merit(wide.means(tried)), kind="stable")][: max(len(tried) * 4 // 5, 1)]
        origins = tried[hilltops(embed(tried, domain.choices, wide.relative_lengths), HILLTOPS)]
        picks = origins[self.rng.integers(len(origins), size=(2, CANDIDATES // 3))]
        crossed = np.where(self.rng.random(picks[0].shape) < 0.5, picks[0], picks[1])
        stepped = np.vstack([self._stepped(picks[0], 0.1 * np.eye(d)), self._stepped(crossed, 0.03 * np.eye(d))])
        anywhere = allowed(domain, self.rng.random((CANDIDATES // 2, d)), self.rng)
        return self._usable(np.vstack([self.incumbent, origins, stepped, anywhere]))

    def _adapt(self, ranked: Floats) -> None:
        """Give the steps the shape of the best designs tried, so that they narrow around the best and follow a ridge.

        They are longer in the direction in which those have lately moved, or they would narrow too soon on a slope.
        """
        elite = ranked[: max(int(ELITE * len(ranked)), len(self.covariance) + 6)]
        centre, ordered = elite.mean(axis=0), self._domain.choices == 0
        self.path = PATH_MEMORY * self.path + (centre - self.centre) * ordered * bool(self.fits)
        self.centre, moves = centre, (elite - centre) * ordered
        seen = moves.T @ moves / len(moves) + PATH_WEIGHT * np.outer(self.path, self.path)
        seen = 0.97 * seen + np.diag(0.03 * seen.diagonal() + 1e-10)
        self.covariance = 0.3 * self.covariance + 0.7 * seen


def _unlike(points: Floats, apart: Floats, most: int) -> Floats:
    """Keep up to `most` points in order, each further than `apart` from all earlier ones in some decision."""
    kept = points[:0]
    while len(points) and len(kept) < most:
        kept, points = np.vstack([kept, points[:1]]), points[(np.abs(points - points[0]) > apart).any(axis=1)]
    return kept


def _thinned(ladder: Floats, most: int) -> Floats:
    """Keep up to `most` rungs, evenly spaced. The safest stays, and the boldest goes first."""
    return ladder if len(ladder) <= most else ladder[np.linspace(1, len(ladder) - 1, most).round().astype(int)]


def nearest(data: Means, centres: Floats, choices: Ints, lengths: Floats) -> Ints:
    """List the places of the means, those nearest to each centre in turn. One of more replications counts as nearer."""
    points = embed(data.points, choices, lengths)
    distance = ((points[:, None] - embed(centres, choices, lengths)) ** 2).sum(axis=2) / np.sqrt(data.count)[:, None]
    in_turn = np.argsort(distance, axis=0, kind="stable").ravel()
    return in_turn[np.sort(np.unique(in_turn, return_index=True)[1])]


def hilltops(embedded: Floats, most: int) -> Ints:
    """Of points in order of merit, list the places of those that are furthest from any better one. The first is 0."""
    sizes = (embedded**2).sum(axis=1)
    distance = sizes[:, None] + sizes - 2 * embedded @ embedded.T
    distance[np.triu_indices(len(sizes))] = np.inf
    return np.argsort(-distance.min(axis=1), kind="stable")[:most]
