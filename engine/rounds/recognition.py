"""Finds which rows of a file were told before, when the rows do not carry our replication numbers.

Such a run is known by its system, its outputs, and its tool's own number if it has one. Outputs can be equal by chance,
as counts often are, so one equal value proves little. The file is set against each earlier upload, and against all of
them together, and repeats one if it agrees with it far more than fresh runs would. Rows are paired in two ways, by
label and by value. A row's label is its own run number, or failing that its place among its system's rows.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import special

from shortlist.models.streams import Floats, Ints
from shortlist.tables.columns import Groups, Mask
from shortlist.tables.readings.totals import resolution

SURE, SURE_OF_A_PART = 1e-4, 1e-7  # the chances below which a whole upload, or some of its rows, count as repeated
SUSPECT = 0.05  # a full agreement with a chance below this is asked about
RARE = 0.003  # where a fresh row matches so seldom, a row that matches is a repeat
NEARLY_ALL = 0.8
OF_ZEROS = 0.1  # the least chance of a tie where an output is sometimes 0
MOST_UPLOADS = 20  # the latest, which are judged one by one
FEWEST_ROUNDED = 5  # values; fewer do not show how many decimals a file has


@dataclass
class Rows:
    """Runs to compare. `values` has a column for each output that both sides have."""

    systems: Ints
    labels: Floats
    values: Floats


@dataclass
class Recognised:
    """For each row of a file, the place of the told run that it is, or -1.

    `missing` are told runs whose upload the file repeats without them. `in_doubt` says that the file agrees fully with
    earlier runs, as fresh ones might by a small chance.
    """

    places: Ints
    missing: list[int] = field(default_factory=list)
    in_doubt: bool = False


def rounding_of(values: Floats) -> float:
    """Return the step that a column was rounded to, if that is plain and is small beside its spread, and else 0."""
    finite = values[np.isfinite(values)]
    step = resolution(finite) if len(finite) >= FEWEST_ROUNDED else 0.0
    return step if step and step < min(finite.std() / 10, 1) else 0.0


def agree(these: Floats, those: Floats, step: float = 0.0) -> Mask:
    """Mark the values that differ only by a rounding to `step`, or to the 11 characters that a spreadsheet shows."""
    size = np.abs(these)
    shown = np.minimum(6e-6 * size, np.maximum(5.1e-10, 1e-9 * size))
    with np.errstate(invalid="ignore"):
        return np.asarray(np.abs(these - those) <= np.maximum(shown, 0.51 * step))


def pair_up(these: Ints, those: Ints) -> tuple[Ints, Ints]:
    """Pair equal codes one to one, the first with the first, and return the places of the pairs on each side."""
    if not (len(these) and len(those)):
        return these[:0], those[:0]
    most = max(len(these), len(those))
    keys = [side.astype(np.int64) * most + Groups.of(side).places() for side in (these, those)]
    _, here, there = np.intersect1d(keys[0], keys[1], assume_unique=True, return_indices=True)
    return here, there


class Matching:
    """A file's rows beside the runs that were told. `uploads` numbers the upload that brought each of those.

    If the file `is_sorted`, its labels follow from its values, and agreeing with them shows nothing.
    """

    def __init__(self, file: Rows, told: Rows, uploads: Ints, is_sorted: bool) -> None:
        self.file, self.uploads, self.is_sorted = file, uploads, is_sorted
        systems = Groups.of(np.append(file.systems, told.systems))
        values, count = np.vstack([file.values, told.values]), len(file.systems)
        by_value, self.k = systems, systems.size
        # The least chances that two of a system's runs are equal: for their decimals, and for the ties that are seen.
        self.by_decimals, self.least = np.ones(self.k), 1.0
        for column in values.T:
            means = np.bincount(systems.codes, column) / systems.counts()
            spread = np.sqrt(np.bincount(systems.codes, (column - means[systems.codes]) ** 2) / systems.counts())
            varies = spread > 1e-12 * np.abs(means)
            spread = np.where(varies, spread, np.abs(means) / 10 + (means == 0))
            finest = 10 ** (np.floor(np.log10(spread)) - 5)
            step = np.maximum(finest, max(rounding_of(column[:count]), rounding_of(column[count:])))
            by_value = by_value.split_by(Groups.of(np.round(column / step[systems.codes])))
            least = max(
                _chance_of_a_tie(column[side], systems.codes[side]) for side in (slice(count), slice(count, None))
            )
            self.by_decimals = np.minimum(self.by_decimals, np.maximum(step, resolution(column)) / (3 * spread))
            self.least = min(self.least, least)
        by_label = systems.split_by(Groups.of(np.append(file.labels, told.labels)))
        self.systems, self.by_value, self.by_label = (
            (each.codes[:count].astype(np.int64), each.codes[count:].astype(np.int64))
            for each in (systems, by_value, by_label)
        )

    def recognise(self, assume_repeats: bool = False) -> Recognised:
        """Find the told run that each row is. With `assume_repeats`, any row that equals a told run is that run."""
        found = Recognised(np.full(len(self.file.systems), -1))
        free = np.isin(self.systems[1], self.systems[0])
        latest = np.unique(self.uploads[free])[::-1][:MOST_UPLOADS].tolist()
        for turn, upload in enumerate([None, *latest, None]):
            rows = np.flatnonzero(found.places < 0)
            runs = np.flatnonzero(free if upload is None else free & (self.uploads == upload))
            if not (len(rows) and len(runs)):
                continue
            here, there, equal, chance, rate = self._best_pairing(rows, runs)
            possible = np.minimum(self._counts(0, rows), self._counts(1, runs)).sum()
            whole = equal >= NEARLY_ALL * len(runs)
            if not equal or not (turn or whole):
                continue
            nearly = equal >= NEARLY_ALL * possible
            sure = chance < (SURE if nearly else SURE_OF_A_PART) or (rate < RARE and chance < RARE)
            if sure or (assume_repeats and (nearly or turn > len(latest))):
                found.places[rows[here]], free[runs[there]] = runs[there], False
                found.missing += runs[free[runs]].tolist() if 2 * equal >= len(runs) else []
            else:
                found.in_doubt |= equal == possible and chance < SUSPECT
        found.missing = [place for place in dict.fromkeys(found.missing) if free[place]]
        return found

    def holds_all_told(self) -> bool:
        """Tell whether the file has the value of every run that its systems were told, as a growing sheet has."""
        runs = np.isin(self.systems[1], self.systems[0])
        return bool(runs.any()) and len(pair_up(self.by_value[0], self.by_value[1])[0]) == runs.sum()

    def by_labels(self) -> Ints:
        """Return for each row the latest told run with its label, or -1."""
        places, order = np.full(len(self.file.systems), -1), np.argsort(-self.uploads, kind="stable")
        here, there = pair_up(self.by_label[0], self.by_label[1][order])
        places[here] = order[there]
        return places

    def _counts(self, side: int, places: Ints, weights: Any = None) -> Floats:
        return np.bincount(self.systems[side][places], weights, self.k).astype(float)

    def _best_pairing(self, rows: Ints, runs: Ints) -> tuple[Ints, Ints, int, float, float]:
        """Pair rows with runs by label or by value, whichever agrees more.

        Returns the pairs' places, how many are equal, the chance of so many among fresh runs, and one row's chance.
        """
        sides = rows, runs
        codes = [self.by_value[side][sides[side]] for side in (0, 1)]
        n = [self._counts(side, sides[side]) for side in (0, 1)]
        twins = [np.bincount(each)[each] - 1.0 for each in codes]
        ties = self._counts(0, rows, twins[0]) + self._counts(1, runs, twins[1])
        per_pair = np.maximum(ties / np.maximum(n[0] * (n[0] - 1) + n[1] * (n[1] - 1), 1), self.by_decimals)
        per_pair = per_pair.clip(self.least, 1)
        # The share of a sample that has a twin estimates the chance that a fresh value is in it (Good and Turing).
        twinned = [self._counts(side, sides[side], twins[side] > 0) / np.maximum(n[side], 1) for side in (0, 1)]
        per_row = np.max([*twinned, per_pair, -np.expm1(-self.by_decimals * np.maximum(*n))], axis=0).clip(max=1)
        possible = np.minimum(*n)
        rate = float(per_row @ possible / max(possible.sum(), 1))
        here, there = pair_up(*codes)
        chance = _tail(len(here), possible.sum(), rate)
        if len(here) == len(rows) == len(runs):
            chance = min(chance, _chance_of_equal_halves(codes[0], n[0]))
        labelled = pair_up(self.by_label[0][rows], self.by_label[1][runs])
        if not self.is_sorted and (equal := int(np.count_nonzero(codes[0][labelled[0]] == codes[1][labelled[1]]))):
            in_line = _tail(equal, len(labelled[0]), per_pair[self.systems[0][rows[labelled[0]]]].mean())
            if equal >= NEARLY_ALL * len(labelled[0]) and (equal >= len(here) or in_line < min(chance, SURE)):
                return *labelled, equal, min(in_line, chance), rate
        return here, there, len(here), chance, rate


def _chance_of_a_tie(values: Floats, systems: Ints) -> float:
    """Estimate how often two runs are equal from values that several systems share, and from zeros, which recur."""
    distinct = values[Groups.of(systems).split_by(Groups.of(values)).firsts]
    counts = Groups.of(distinct).counts()
    return max(float(counts @ (counts - 1)) / max(len(distinct) * (len(distinct) - 1), 1), OF_ZEROS * (0 in values))


def _tail(count: int, trials: float, chance: float) -> float:
    return float(special.bdtrc(count - 1, int(trials), chance)) if count else 1.0


def _chance_of_equal_halves(codes: Ints, n: Floats) -> float:
    """Return the chance that two samples of these systems have the same values, given the values that both have."""

    def log_ways(counts: Floats) -> float:
        return float((special.gammaln(2 * counts + 1) - 2 * special.gammaln(counts + 1)).sum())

    return float(np.exp(log_ways(np.bincount(codes).astype(float)) - log_ways(n)))
