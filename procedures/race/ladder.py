"""Decides which system to prove next, when a budget may not pay for showing that the best one meets its limits.

The candidates are rungs from safe to bold. A bolder one gains more, lies nearer a limit, and so takes more values to
pass. The plan looks two proofs ahead: try one rung for some share of what is left; if it passes, spend the rest on a
bolder one, and if not, on whichever is then worth most. It is made again after every round. It only chooses what is
sampled, so no claim rests on it.
"""

from __future__ import annotations

import numpy as np

from shortlist.procedures.statistics.arrays import Floats

PARTS = 32  # in which a plan divides what is left of the budget
FAINT_CHANCE = 0.05  # of passing, below which a rung is not tried
SECOND_THOUGHTS = 0.95  # discounts a proof that is put off, since the job may be stopped before it


def shares_of(remaining: int) -> Floats:
    """List the numbers of further values at which `first_rung` wants the chances of passing."""
    return remaining * np.arange(PARTS + 1) / PARTS


def first_rung(gains: Floats, chances: Floats) -> int | None:
    """Return the place of the candidate to sample now, or None if none is worth a try.

    `gains` are what each would add to the answer so far. `chances` has a row for each: the probability that it has
    passed after each of `shares_of` the budget.
    """
    if not len(worth := np.flatnonzero((gains > 0) & (chances[:, -1] >= FAINT_CHANCE))):
        return None
    gains, chances = gains[worth], np.maximum.accumulate(chances[worth], axis=1)
    with_the_rest, values = chances[:, ::-1], []
    for place, (gain, own) in enumerate(zip(gains, chances, strict=True)):
        if_passed = gain + (np.maximum(gains - gain, 0)[:, None] * with_the_rest).max(axis=0)
        if_not = np.delete(gains[:, None] * with_the_rest, place, axis=0).max(axis=0, initial=0.0)
        by_share = (np.diff(own, prepend=0.0) * if_passed).cumsum() + (1 - own) * SECOND_THOUGHTS * if_not
        values.append(by_share[1:].max())
    return int(worth[np.argmax(values)])
