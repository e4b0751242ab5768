"""The first rule's rounds and finalists, by Thompson sampling from a wide and a near Gaussian process."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from shortlist.engine.search.first_rule import finalists
from shortlist.engine.search.first_rule.surrogate import FirstSurrogate
from shortlist.procedures.protocol.limits import Limit
from shortlist.procedures.search.climb import hilltops, nearest
from shortlist.procedures.search.domain import Domain, allowed, distinct, keys, spread, steps
from shortlist.procedures.search.landscape import Fitted, fit
from shortlist.procedures.search.surrogate import Means, embed, first_settings
from shortlist.procedures.statistics.arrays import Floats, Ints, Mask

SMALL_ROUND, LARGE_ROUND = 16, 64  # the fewest replications in a round
LARGE_BUDGET = 1000  # from which rounds are large, and overlap, so that many workers stay busy
UNDER_WAY = 256  # replications that keep 64 workers busy even when run times vary widely
OPENING = 64  # designs
GROUP = 4  # designs that share their random numbers, under limits
GROWTH = 0.1  # a round's share of what has been spent
# Shares of a round: drawn by the wide process away from the incumbent, by it anywhere, and steps taken blind.
AWAY_SHARE, WIDE_SHARE, BLIND_SHARE = 0.15, 0.2, 0.15
AWAY = 0.25  # of some decision's range
MOST_NEAR, MOST_WIDE, FEWEST_TO_FIT = 256, 400, 4  # means in a fit
FIRST_EFFORT, EFFORT = 30, 5  # steps up the likelihood
CANDIDATES, HILLTOPS = 300, 6
ELITE = 0.2  # the share of the near designs whose shape the steps take
BOLDNESS = 1.3  # Thompson draws are widened by this, since only the last pick counts
LIMIT_BOLDNESS = 0.7  # those of limits are narrowed, or every unknown corner with a good objective would be tried
PRUDENCE = 0.3  # standard deviations taken off a fitted mean before it makes an incumbent
LATELY, LEAP = 5, 2.0  # fits; and usual steps in some decision
WIDE, NEAR = 0, 1


@dataclass(frozen=True)
class FirstProblem:
    """`budget` counts values. `known` gives the objective at points, if that takes no simulation."""

    domain: Domain
    budget: int
    seed: int
    start: Floats
    limits: Sequence[Limit] = ()
    known: Callable[[Floats], Floats] | None = None


class FirstRound(NamedTuple):
    """`count` replications of each of the distinct `points`, numbered from its `first`."""

    points: Floats
    first: Ints
    count: int  # type: ignore[assignment]


class FirstSearch:
    """Call `ask` until it returns None, then `tell` the oldest round, and so on. It maximises."""

    def __init__(self, problem: FirstProblem) -> None:
        self.problem = problem
        d, outputs = len(problem.domain.cell), 1 + len(problem.limits)
        self._large = problem.budget >= LARGE_BUDGET
        self.lost: Floats = np.zeros((0, d))
        self.rng = np.random.Generator(np.random.PCG64([problem.seed, 3]))
        self.spent = self.told = self.next_replication = self.spread_used = 0
        self.pending = 0  # rounds asked for and not yet told
        # Of each limited output. Under shared numbers such an output is mostly equal, which a fit takes for no slope.
        self.yes_or_no: Mask = np.ones(outputs - 1, dtype=bool)
        self.exhausted = False  # no allowed design is left that has not failed
        # A row for each design of each round. `values` has the means of the rounds told so far.
        self.points: Floats = np.zeros((0, d))
        self.round: Ints = np.zeros(0, dtype=np.int64)
        self.count: Ints = np.zeros(0, dtype=np.int64)
        self.values: Floats = np.zeros((0, outputs))
        self.settings: Floats = np.tile(first_settings(d), (2, outputs + 1, 1))
        self.noises: Floats = np.zeros((2, outputs + 1))
        self.incumbent: Floats = np.full(d, 0.5)
        self.leaders: Floats = np.zeros((0, d))  # the best fitted design of those tried, at each fit
        self.covariance: Floats = np.eye(d) * 0.15**2  # of the steps from the incumbent

    @property
    def _has_ended(self) -> bool:
        """What is left of the budget may be too little for a round that is worth its wait."""
        least = int(self.count[-1]) * SMALL_ROUND // 2 if self.spent else 1
        return self.exhausted or self.problem.budget - self.spent < least

    @property
    def _has_room(self) -> bool:
        """For another round. One that starts early keeps workers busy, but learns nothing from those under way."""
        if not self._large:
            return not self.pending
        return self.pending < 2 or self.spent - self.told < min(UNDER_WAY, self.told // 2)

    def ask(self) -> FirstRound | None:
        left = self.problem.budget - self.spent
        if self._has_ended or not self._has_room:
            return None
        size = max(LARGE_ROUND if self._large else SMALL_ROUND, int(GROWTH * self.spent))
        if np.count_nonzero(~np.isnan(self.values[:, 0])) < FEWEST_TO_FIT:
            points = self._covering(max(size, min(OPENING, self.problem.budget // 3)))
        else:
            points = self._proposed(min(size, max(32, 4 * len(self.covariance))))
        count = min(max(round(size / max(len(points), 1)), 1), left)
        points = points[: left // count]
        if not len(points):
            self.exhausted = True
            return None
        self.spent += count * len(points)
        self.points = np.concatenate([self.points, points])
        groups = np.arange(len(points)) // (
            1 if self.yes_or_no.any() else GROUP if self.problem.limits else len(points)
        )
        first = self.next_replication + count * groups
        self.round, self.count = np.append(self.round, first), np.append(self.count, np.full(len(points), count))
        self.next_replication, self.pending = int(first[-1]) + count, self.pending + 1
        return FirstRound(points, first, count)

    def tell(self, objective: Floats, outputs: Floats) -> None:
        """The oldest round's values, by design and replication; `outputs` has a last axis for the limits.

        A design with a NaN has failed, and is not proposed again.
        """
        limits = self.problem.limits
        self.yes_or_no = self.yes_or_no & ((outputs == 0) | (outputs == 1) | np.isnan(outputs)).all(axis=(0, 1))
        slacks = [limit.bad_side * (limit.mark - outputs[:, :, j]) - limit.margin / 2 for j, limit in enumerate(limits)]
        means = np.clip(np.array([objective, *slacks]), -1e100, 1e100).mean(axis=2).T
        means[np.isnan(means).any(axis=1)] = np.nan
        self.values = np.concatenate([self.values, means])
        self.told, self.pending = self.told + objective.size, self.pending - 1

    def finalists(self, most: int, each: int) -> Floats:
        """Up to `most` points, the incumbent first, for a race that can give them about `each` replications."""
        if len(ran := self._usable(self.points[: len(self.values)])) <= 1:
            return ran
        wide, near = self._fit()
        nearby = self._usable(np.vstack([self.incumbent, self.leaders[-1], self._near_candidates(), self._recent()]))
        elsewhere = self._usable(np.vstack([self._wide_candidates(wide), ran[:OPENING], nearby[:OPENING]]))
        chosen = finalists.choose(near, nearby, wide, elsewhere, most, each, self.rng)
        return self._usable(np.vstack([chosen[:1], self._deposed(), chosen[1:]]))[:most]

    def _deposed(self) -> Floats:
        """The most central of the latest leaders, if the incumbent has leapt away from it. One fit can be wrong."""
        lately = self.leaders[-LATELY:]
        central = lately[np.abs(lately[:, None] - lately).sum(axis=(1, 2)).argmin()]
        steps = np.abs(central - self.incumbent) / (np.sqrt(self.covariance.diagonal()) + self.problem.domain.cell / 2)
        return central[None][: int(steps.max() > LEAP)]

    def _covering(self, count: int) -> Floats:
        """The designs to try first, then more of those that cover the space. A small space is gone through again."""
        fresh = spread(self.problem.domain, self.spread_used + count, self.problem.seed)
        points = fresh[self.spread_used :] if len(fresh) > self.spread_used else fresh[:count]
        if not self.spread_used:
            points = np.concatenate([self.problem.start, points])
        self.spread_used += count
        return self._usable(points)

    def _usable(self, points: Floats) -> Floats:
        """Without repeats, designs that have failed, and those that the last fit found to be over a cliff."""
        failed = self.points[: len(self.values)][np.isnan(self.values[:, 0])]
        lost, points = set(keys(np.concatenate([failed, self.lost]))), points[distinct(points)]
        return points[np.array([key not in lost for key in keys(points)], dtype=bool)] if lost else points

    def _recent(self) -> Floats:
        return self.points[: len(self.values)][-OPENING:]

    def _fit(self) -> tuple[Fitted, Fitted]:
        """Fit both processes, and move the incumbent to where they say the best is."""
        told, domain = len(self.values), self.problem.domain
        data = Means(self.points[:told], self.values, self.round[:told], self.count[:told])
        first, ran = not len(self.leaders), ~np.isnan(self.values[:, 0])
        known = self.problem.known if self.problem.limits else None  # alone, it is searched like any other
        self.lost = self.points[:0]

        def fitted(which: int, places: Ints, afresh: bool) -> Fitted:
            effort = FIRST_EFFORT if afresh else EFFORT
            some = data.take(np.union1d(places, np.flatnonzero(ran)[-FEWEST_TO_FIT:]))
            return fit(
                some, domain, [known], self.settings[which], self.noises[which], effort, self.rng, FirstSurrogate
            )

        covering = _far_apart(embed(data.points, domain.choices, np.ones(len(domain.cell))), MOST_WIDE)
        wide = fitted(WIDE, covering, first)
        tried = self._usable(data.points[ran][-2 * MOST_WIDE :])
        tried = tried if len(tried) else data.points[ran]
        rival = tried[wide.merit(wide.means(tried)).argmax()]
        if first or not len(self._usable(self.incumbent[None])):
            self.incumbent = rival
        # The wide process is blurred by all that it sees, so the near one judges between the incumbent and a rival.
        centres = np.vstack([self.incumbent, rival][: 1 + self._beats(wide, rival)])
        count = min(max(told * 2 // 3, 48), MOST_NEAR)
        places = nearest(data, centres, domain.choices, wide.relative_lengths)[:count]
        near = fitted(NEAR, places, first or len(centres) > 1)
        self.lost = near.lost
        around = self._usable(data.points[places])
        around = around if len(around) else tried
        around = around[np.argsort(-near.merit(near.means(around)), kind="stable")]
        self._adapt(around)
        self.incumbent = self._climb(near, np.vstack([centres, around]))
        self.leaders = np.vstack([self.leaders, around[0]])
        return wide, near

    def _beats(self, wide: Fitted, rival: Floats) -> bool:
        means, errors = wide.draws(np.vstack([self.incumbent, rival]), 64, self.rng)
        merit = wide.merit(means[:, :, None] + errors)
        return bool((merit[1] > merit[0]).mean() > 0.6)

    def _climb(self, fitted: Fitted, points: Floats) -> Floats:
        """The best fitted point that a few generations of steps lead to, from the best of these."""
        seen = [points[:20]]
        for shrink in (0.7, 0.4, 0.2):
            best = points[np.argsort(-fitted.merit(fitted.means(points)), kind="stable")[:4]]
            points = np.concatenate([best, self._steps(best[self.rng.integers(len(best), size=100)], shrink)])
            seen.append(best)
        points = self._usable(np.concatenate([*seen, points]))
        means, errors = fitted.draws(points, 32, self.rng)
        return points[fitted.merit(means - PRUDENCE * errors.std(axis=2)).argmax()]

    def _steps(self, origins: Floats, size: float = 1.0, adapted: bool = True) -> Floats:
        """Allowed steps of the shape that has been adapted, or else of the same size in every direction."""
        domain = self.problem.domain
        shape = np.linalg.cholesky(self.covariance) if adapted else np.eye(len(self.covariance))
        return self._usable(
            allowed(domain, steps(domain, origins, np.asarray(size * shape, float), self.rng), self.rng)
        )

    def _near_candidates(self) -> Floats:
        points = np.vstack([self.incumbent, self._steps(np.tile(self.incumbent, (CANDIDATES, 1)))])
        return points[distinct(points)]

    def _wide_candidates(self, wide: Fitted) -> Floats:
        """The incumbent, points anywhere, and steps from the tops of other hills and from mixtures of two of them."""
        domain, d = self.problem.domain, len(self.covariance)
        tried = self.points[: len(self.values)]
        tried = tried[_far_apart(embed(tried, domain.choices, np.ones(d)), MOST_WIDE)]
        tried = tried[np.argsort(-wide.merit(wide.means(tried)), kind="stable")][: max(len(tried) * 4 // 5, 1)]
        origins = tried[hilltops(embed(tried, domain.choices, wide.relative_lengths), HILLTOPS)]
        picks = origins[self.rng.integers(len(origins), size=(2, CANDIDATES // 3))]
        crossed = np.where(self.rng.random(picks[0].shape) < 0.5, picks[0], picks[1])
        stepped = np.vstack([self._steps(picks[0], 0.1, adapted=False), self._steps(crossed, 0.03, adapted=False)])
        anywhere = allowed(domain, self.rng.random((CANDIDATES // 2, d)), self.rng)
        return self._usable(np.vstack([self.incumbent, origins, stepped, anywhere]))

    def _proposed(self, count: int) -> Floats:
        wide, near = self._fit()
        nearby = self._near_candidates()
        close = self._thompson(near, nearby, count)
        elsewhere = self._wide_candidates(wide)
        away = np.abs((elsewhere - self.incumbent) / np.maximum(wide.lengths, 1)).max(axis=1) > AWAY
        far = self._thompson(wide, elsewhere[away], round(AWAY_SHARE * count))
        anywhere = self._thompson(wide, elsewhere, round(WIDE_SHARE * count))
        blind = self.rng.permutation(nearby)[: round(BLIND_SHARE * count)]
        points = self._usable(np.concatenate([far, anywhere, blind, close]))[:count]
        return self.rng.permutation(points)

    def _thompson(self, fitted: Fitted, candidates: Floats, count: int) -> Floats:
        """The best candidate of each of `count` draws, other than those already taken."""
        if not len(candidates):
            return candidates
        means, errors = fitted.draws(candidates, min(count, len(candidates)), self.rng)
        errors[0] *= BOLDNESS
        errors[1:] *= LIMIT_BOLDNESS
        merit, taken = fitted.merit(means[:, :, None] + errors), []
        for draw in merit.T:
            taken.append(int(draw.argmax()))
            merit[taken[-1]] = -np.inf
        return candidates[taken]

    def _adapt(self, ranked: Floats) -> None:
        """Steps take the shape of the best designs tried, so they narrow around the best, and turn along a ridge."""
        domain = self.problem.domain
        elite = ranked[: max(int(ELITE * len(ranked)), len(self.covariance) + 6)]
        moves = (elite - elite.mean(axis=0)) * (domain.choices == 0)
        seen = moves.T @ moves / len(moves)
        seen = 0.97 * seen + np.diag(0.03 * seen.diagonal() + 1e-10)
        self.covariance = 0.3 * self.covariance + 0.7 * seen


def _far_apart(points: Floats, most: int) -> Ints:
    """The places of up to `most` points: the latest half of that number, and earlier ones that cover the rest."""
    if len(points) <= most:
        return np.arange(len(points))
    taken, earlier = list(range(len(points) - most // 2, len(points))), points[: -(most // 2)]
    sizes, distance = (earlier**2).sum(axis=1), np.full(len(earlier), np.inf)
    while len(taken) < most:
        taken.append(int(distance.argmax()))
        distance = np.minimum(distance, sizes - 2 * earlier @ earlier[taken[-1]] + sizes[taken[-1]])
        distance[taken[-1]] = -np.inf
    return np.sort(taken)
