"""Which rows of one table are at or below some row of another in every column."""

from __future__ import annotations

import numpy as np

from shortlist.procedures.statistics.arrays import Floats, Ints, Mask

BLOCK = 1 << 11  # rows of the other table at a time


def reached(a: Floats, these: Ints, b: Floats, those: Ints) -> Mask:
    """For each i of `these`, whether a[i] <= b[j] in every column for some other j among `those`.

    For one column, the j that qualify are a tail of its sorted order. Each tail is kept as a row of bits, so that
    the columns are combined 64 pairs at a time.
    """
    found, open_ = np.zeros(len(these), dtype=bool), np.arange(len(these))
    for start in range(0, len(those), BLOCK):
        block, rows = those[start : start + BLOCK], these[open_]
        places = np.arange(len(block))
        words, bits = places // 64, np.uint64(1) << (places % 64).astype(np.uint64)
        partners = np.full((len(rows), words[-1] + 1), ~np.uint64(0))
        for column in range(a.shape[1]):
            order = np.argsort(-b[block, column], kind="stable")
            tails = np.zeros((len(block) + 1, partners.shape[1]), dtype=np.uint64)
            tails[places + 1, words[order]] = bits[order]
            np.bitwise_or.accumulate(tails, axis=0, out=tails)
            partners &= tails[(-b[block[order], column]).searchsorted(-a[rows, column], side="right")]
        _, row, place = np.intersect1d(rows, block, assume_unique=True, return_indices=True)
        partners[row, words[place]] &= ~bits[place]
        found[open_] = partners.any(axis=1)
        open_ = open_[~found[open_]]
    return found


def front(points: Floats, among: Ints) -> Ints:
    """Those that no other equals or exceeds in every column. Of several equal rows, the first stands for them all."""
    among = among[np.sort(np.unique(points[among], axis=0, return_index=True)[1])]
    return among[~reached(points, among, points, among)]
