"""The first rule's choice of finalists."""

from __future__ import annotations

import numpy as np

from shortlist.procedures.search.domain import distinct
from shortlist.procedures.search.finalists import adding_most, well_known
from shortlist.procedures.search.finalists import rivals as rivals_of
from shortlist.procedures.search.landscape import Fitted
from shortlist.procedures.statistics.arrays import Floats

DRAWS = 200
CAUTION = 0.6  # draws are narrowed by this, and a limit's by half again: a short race cannot tell a failed gamble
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
    known = well_known(errors) | (np.arange(len(nearby)) < 2)
    caution = np.array([CAUTION, *[CAUTION / 2] * len(near.slacks)])[:, None, None]
    merit = near.merit((means - PASSABLE * noises)[:, known, None] + caution * errors[:, known])
    close = nearby[known][adding_most(merit, most, int(merit.mean(axis=1).argmax()) if near.slacks else 0)]
    safe = [_safe(near, nearby, means, errors, each, far) for far in SAFE]
    if len(wide.slacks) > bool(len(wide.lost)):  # there are limits, and not only failures
        safe.append(_safe(wide, elsewhere, *wide.draws(elsewhere, DRAWS, rng), each, SAFEST))
    tried = nearby[1 : 2 if len(near.lost) else 1]
    rivals = rivals_of(wide, elsewhere, most, rng)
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
