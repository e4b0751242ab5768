"""Which designs go from the search to the race.

The best few by fitted mean would be near copies of each other. So each further finalist is the one that adds most
to the expected merit of the best of them.
"""

from __future__ import annotations

import numpy as np

from shortlist.procedures.search.domain import distinct
from shortlist.procedures.search.landscape import Fitted
from shortlist.procedures.statistics.arrays import Floats

DRAWS = 200
CAUTION = 0.6  # draws are narrowed by this, since a short race cannot always tell a gamble that failed
SAFE = (1.5, 3.0, 6.0)  # standard errors of the race by which the fallbacks should meet every limit


def choose(
    near: Fitted, nearby: Floats, wide: Fitted, elsewhere: Floats, most: int, each: int, rng: np.random.Generator
) -> Floats:
    """Both lists of candidates begin with the incumbent. `nearby` has the best design tried next, which is taken
    where others have failed. The race can give a finalist about `each` replications.
    """
    means, errors = near.draws(nearby, DRAWS, rng)
    close = nearby[_adding_most(near.merit(means[:, :, None] + CAUTION * errors), most)]
    safe = [nearby[:0]]
    if near.slacks:
        noises = np.array([[slack.noise] for slack in near.slacks])
        doubt = np.vstack([np.zeros(len(nearby)), np.sqrt(errors[1:].var(axis=2) + noises**2 / each)])
        safe = [nearby[[near.merit(means - far * doubt).argmax()]] for far in SAFE]
    means, errors = wide.draws(elsewhere, DRAWS, rng)
    apart = np.abs(elsewhere - elsewhere[0]).max(axis=1) > 0.1
    merit = wide.merit(means[:, :, None] + errors)
    apart &= (merit > merit[0]).mean(axis=1) > 0.1
    apart[0] = True
    rivals = elsewhere[apart][_adding_most(merit[apart], 1 + most // 2)][1:]
    points = np.concatenate(
        [
            close[:1],
            nearby[1 : 2 if len(near.lost) else 1],
            *safe[1:2],
            rivals[:1],
            close[1:2],
            *safe,
            rivals[1:],
            close[2:],
        ]
    )
    return points[distinct(points)[:most]]


def _adding_most(merit: Floats, most: int) -> list[int]:
    """`merit` is by candidate and draw. The first candidate is always taken."""
    taken, best = [0], merit[0]
    while len(taken) < min(most, len(merit)):
        gain = np.maximum(merit, best).mean(axis=1) - best.mean()
        gain[taken] = -np.inf
        if gain.max() <= 0:
            gain = merit.mean(axis=1)
            gain[taken] = -np.inf
        taken.append(int(gain.argmax()))
        best = np.maximum(best, merit[taken[-1]])
    return taken
