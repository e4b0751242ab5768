"""Which designs go from the search to the race.

The best few by fitted mean would be near copies of each other. So each further finalist is the one that adds most
to the expected merit of the best of them.
"""

from __future__ import annotations

import numpy as np

from shortlist.procedures.search.domain import distinct
from shortlist.procedures.search.landscape import Fitted
from shortlist.procedures.statistics.arrays import Floats, Mask

DRAWS = 200
CAUTION = 0.6  # draws are narrowed by this, and a limit's by half again: a short race cannot tell a failed gamble
APART = 0.1  # of some decision's range, from which a design is on another hill
MOST_DOUBT = 3.0  # a finalist's standard deviation over the incumbent's
PASSABLE = 2.0  # standard errors of the race by which a design should meet a limit, for the race to show it in time
SAFE, SAFEST = (3.0, 2.0), 6.0  # standard errors of the race by which the fallbacks should meet every limit


def choose(
    near: Fitted, nearby: Floats, wide: Fitted, elsewhere: Floats, most: int, each: int, rng: np.random.Generator
) -> Floats:
    """Both lists of candidates begin with the incumbent. `nearby` has the best design tried next, which is taken
    where others have failed. The race can give a finalist about `each` replications.
    """
    means, errors = near.draws(nearby, DRAWS, rng)
    noises = _race_errors(near, each)
    known = _known(errors) | (np.arange(len(nearby)) < 2)
    caution = np.array([CAUTION, *[CAUTION / 2] * len(near.slacks)])[:, None, None]
    merit = near.merit((means - PASSABLE * noises)[:, known, None] + caution * errors[:, known])
    close = nearby[known][_adding_most(merit, most, int(merit.mean(axis=1).argmax()) if near.slacks else 0)]
    safe = [_safe(near, nearby, means, errors, each, far) for far in SAFE]
    if len(wide.slacks) > bool(len(wide.lost)):  # there are limits, and not only failures
        safe.append(_safe(wide, elsewhere, *wide.draws(elsewhere, DRAWS, rng), each, SAFEST))
    tried = nearby[1 : 2 if len(near.lost) else 1]
    rivals = _rivals(wide, elsewhere, most // 2, rng)
    points = np.concatenate([close[:1], tried, safe[-1], rivals[:1], close[1:2], *safe, rivals[1:], close[2:]])
    return points[distinct(points)[:most]]


def _race_errors(fitted: Fitted, each: int) -> Floats:
    """The standard error that the race will have for each limit, in a column whose first row is the objective's 0."""
    return np.array([[0.0], *([slack.noise / each**0.5] for slack in fitted.slacks)])


def _safe(fitted: Fitted, points: Floats, means: Floats, errors: Floats, each: int, far: float) -> Floats:
    """The best that is `far` standard errors within every limit, or the nearest to that. None without limits."""
    noises = _race_errors(fitted, each)
    doubt = np.sqrt(min(far, SAFE[0]) ** 2 * errors.var(axis=2) / 2 + (far * noises) ** 2) * (noises > 0)
    return points[[fitted.merit(means - doubt).argmax()] if fitted.slacks else []]


def _known(errors: Floats) -> Mask:
    """The candidates of which not much less is known than of the incumbent."""
    doubt = errors.std(axis=2)
    return np.asarray((doubt <= MOST_DOUBT * doubt[:, :1]).all(axis=0))


def _rivals(wide: Fitted, points: Floats, most: int, rng: np.random.Generator) -> Floats:
    """Designs on other hills that may well beat the incumbent, and not just because little is known of them."""
    means, errors = wide.draws(points, DRAWS, rng)
    merit = wide.merit(means[:, :, None] + errors)
    chosen = (np.abs(points - points[0]).max(axis=1) > APART) & ((merit > merit[0]).mean(axis=1) > 0.1)
    chosen &= (means[1:] >= errors[1:].std(axis=2)).all(axis=0) & _known(errors)
    chosen[0] = True
    return points[chosen][_adding_most(merit[chosen], 1 + most)][1:]


def _adding_most(merit: Floats, most: int, first: int = 0) -> list[int]:
    """`merit` is by candidate and draw. The `first` candidate is always taken."""
    taken, best = [first], merit[first]
    while len(taken) < min(most, len(merit)):
        gain = np.maximum(merit, best).mean(axis=1) - best.mean()
        gain[taken] = -np.inf
        if gain.max() <= 0:
            gain = merit.mean(axis=1)
            gain[taken] = -np.inf
        taken.append(int(gain.argmax()))
        best = np.maximum(best, merit[taken[-1]])
    return taken
