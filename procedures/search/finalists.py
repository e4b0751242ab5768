"""Chooses which designs go from a search for one objective to the race.

The best few by fitted mean would be near copies of each other. So each further finalist is the one that adds most
to the expected merit of the best of them.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from shortlist.procedures.search.landscape import Fitted
from shortlist.procedures.statistics.arrays import Floats, Mask

DRAWS = 200
CAUTION = 0.6  # draws are narrowed by this, and a limit's by half again: a short race cannot tell a failed gamble
APART = 0.1  # of some decision's range, from which a design is on another hill
MOST_DOUBT = 3.0  # a finalist's standard deviation over the incumbent's


class FinalistPoints(NamedTuple):
    """The `points` to race. Under limits, `room` has an estimate of how far within each limit each design is, and
    `worth` the number of the design's own values that would tell as much.
    """

    points: Floats
    room: Floats | None = None
    worth: Floats | None = None


def close(near: Fitted, points: Floats, most: int, rng: np.random.Generator) -> Floats:
    """Choose among candidates near the incumbent, which begin with it and with the best design tried."""
    means, errors = near.draws(points, DRAWS, rng)
    known = well_known(errors) | (np.arange(len(points)) < 2)
    caution = np.array([CAUTION, *[CAUTION / 2] * len(near.slacks)])[:, None, None]
    merit = near.merit(means[:, known, None] + caution * errors[:, known])
    return points[known][adding_most(merit, most, int(merit.mean(axis=1).argmax()) if near.slacks else 0)]


def rivals(wide: Fitted, points: Floats, most: int, rng: np.random.Generator) -> Floats:
    """Choose designs on other hills that may well beat the incumbent, and not just because little is known of them.

    The candidates begin with the incumbent. Up to half of `most` are chosen.
    """
    means, errors = wide.draws(points, DRAWS, rng)
    merit = wide.merit(means[:, :, None] + errors)
    chosen = (np.abs(points - points[0]).max(axis=1) > APART) & ((merit > merit[0]).mean(axis=1) > 0.1)
    chosen &= (means[1:] >= errors[1:].std(axis=2)).all(axis=0) & well_known(errors)
    chosen[0] = True
    return points[chosen][adding_most(merit[chosen], 1 + most // 2)][1:]


def well_known(errors: Floats) -> Mask:
    """Mark the candidates of which not much less is known than of the incumbent."""
    doubt = errors.std(axis=2)
    return np.asarray((doubt <= MOST_DOUBT * doubt[:, :1]).all(axis=0))


def adding_most(merit: Floats, most: int, first: int = 0) -> list[int]:
    """Pick candidates by what each adds to the expected best. `merit` is by candidate and draw."""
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
