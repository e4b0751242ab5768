"""Tests whether values look like independent replications: no exact repeats, no trend, no serial correlation.

Ranks, with ties broken at random, make the level the same for any distribution. Systems may share random numbers, so
evidence is pooled only over places in the sequence, and single systems are combined by Simes' rule.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from math import lgamma, log
from typing import Literal

import numpy as np
from scipy import special

from shortlist.models.streams import Floats, Ints

LEVEL = 0.003  # each of trend and serial correlation
DECISIVE = 3e-4
TOGETHER = 0.003  # the share of independent systems that are paired, which is valid for them too
PLAIN = 1e-6  # a chance below this leaves no doubt
REPEATS_LEVEL = 0.009  # of a bound that is far above the chance itself
FEWEST, FEWEST_SERIAL = 5, 8  # values; fewer show nothing
MOST_SYSTEMS, MOST_VALUES = 100, 30_000
STRETCHES, STRETCH = 60, 20  # what is judged of a long series


@dataclass(frozen=True)
class Dependence:
    """`system` shows it most. `size` is its share of repeated values, or its correlation with place or at lag 1."""

    kind: Literal["repeats", "trend", "serial"]
    system: int
    size: float
    chance: float

    @property
    def decisive(self) -> bool:
        """Tell whether sound runs show this so seldom that no claim should be made."""
        return self.kind == "repeats" or self.chance < DECISIVE


def dependence(values: Floats, n: Ints, in_order: bool = True) -> Dependence | None:
    """Return a test that the values fail, a decisive one if there is any. Under 1% of independent samples fail one.

    `values` are finite, and come system after system. `n` has the systems' counts. Unless each system's values are
    `in_order` of their runs, only copies can be seen.
    """
    if not in_order:
        values = values[np.lexsort((np.random.default_rng(0).random(len(values)), np.arange(len(n)).repeat(n)))]
    systems, series = _sample(values, n)
    found = [each for each in _failed_tests(systems, series) if in_order or each.kind == "repeats"] if series else []
    return min(found, key=lambda each: not each.decisive, default=None)


def move_together(block: Floats) -> bool:
    """Tell whether systems, a row each with a column for each seed, share their luck: by Friedman's test."""
    rng = np.random.default_rng(0)
    ranks = np.array([_scores(row, rng) for row in block[:MOST_SYSTEMS, :MOST_VALUES]])
    (k, n), shared = ranks.shape, float((ranks.mean(axis=0) ** 2).mean())
    ratio, free = (k - 1) * shared / max(1 - shared, 1e-12), n - 1 - 2 / k
    return k > 1 and n >= FEWEST and bool(special.fdtrc(free, (k - 1) * free, ratio) < TOGETHER)


def _failed_tests(systems: list[int], series: list[Floats]) -> Iterator[Dependence]:
    counts = np.array(list(map(len, series)))
    ranks, rng = np.zeros((len(series), counts.max())), np.random.default_rng(0)
    for row, each in zip(ranks, series, strict=True):
        row[: len(each)] = _scores(each, rng)
    places, have = np.arange(counts.max()), np.arange(counts.max()) < counts[:, None]
    slopes = ranks @ places / np.sqrt((counts**2 - 1) / 12) / counts
    together = _scores(ranks.sum(axis=0) / np.sqrt(have.sum(axis=0)), rng) @ places / places.std() / len(places)
    chance = 2 * min(_simes(_of_slope(slopes, counts)), float(_of_slope(together, counts.max())))
    if chance < LEVEL:
        yield Dependence("trend", systems[abs(slopes).argmax()], float(slopes[abs(slopes).argmax()]), chance)
    chances, shares = np.array(list(map(_repeats, series))).T
    if (chance := _simes(chances)) < REPEATS_LEVEL:
        yield Dependence("repeats", systems[chances.argmin()], float(shares[chances.argmin()]), chance)
    products = (ranks[:, 1:] * ranks[:, :-1] + 1 / (counts[:, None] - 1)) * have[:, 1:]
    singles, sums = products.sum(axis=1) / np.sqrt(counts - 2), products.sum(axis=0)
    pooled = special.stdtr(len(sums) // 2, -sums.sum() / np.sqrt(len(sums) * sums.var(ddof=1) + 1e-9))
    if (chance := 2 * min(_simes(special.ndtr(-singles)), float(pooled))) < LEVEL and len(places) >= FEWEST_SERIAL:
        worst = singles.argmax()
        yield Dependence("serial", systems[worst], float(products[worst].sum() / counts[worst]), chance)


def _sample(values: Floats, n: Ints) -> tuple[list[int], list[Floats]]:
    """The systems that vary, and their values. Of many, those with the highest and lowest means are judged most."""
    starts, systems = n.cumsum() - n, np.flatnonzero(n >= FEWEST)
    most = min(MOST_SYSTEMS, MOST_VALUES // int(np.clip(n.mean(), 1, STRETCHES * STRETCH)))
    if len(systems) > most:
        means = np.add.reduceat(values, starts[n > 0]) / n[n > 0]
        spread = (1 - np.cos(np.linspace(0, np.pi, most))) / 2 * (len(systems) - 1)
        systems = np.unique(systems[means[n[n > 0] >= FEWEST].argsort()[spread.round().astype(int)]])
    found = {}
    for system in systems.tolist():
        each = values[starts[system] : starts[system] + n[system]]
        if len(each) > STRETCHES * STRETCH:
            again = 1 + ((each[1:-2] == each[0]) & (each[2:-1] == each[1]) & (each[3:] == each[2])).argmax()
            firsts = np.r_[np.arange(STRETCHES) * len(each) // STRETCHES, again]  # a copy would start there
            each = each[np.unique(np.minimum(firsts[:, None] + np.arange(STRETCH), len(each) - 1))]
        if each.min() < each.max():
            found[system] = each
    return list(found), list(found.values())


def _scores(values: Floats, rng: np.random.Generator) -> Floats:
    """Ranks with mean 0 and variance 1."""
    ranks = np.lexsort((rng.random(len(values)), values)).argsort()
    return (ranks - (len(ranks) - 1) / 2) / np.sqrt((len(ranks) ** 2 - 1) / 12)


def _of_slope(correlation: Floats, n: Ints) -> Floats:
    """Spearman's two-sided test. Shrinking the correlation keeps Student's approximation true of short series."""
    size = abs(correlation) * (1 - 2 / n**2)
    return 2 * special.stdtr(n - 2, -size * np.sqrt((n - 2) / (1 - size**2)))


def _simes(chances: Floats) -> float:
    return float((np.sort(chances) * len(chances) / np.arange(1, len(chances) + 1)).min())


def _repeats(values: Floats) -> tuple[float, float]:
    """A bound on the chance that values recur so often at one distance, or so evenly; and the share that recur."""
    n, order = len(values), values.argsort(kind="stable")
    same = np.diff(values[order]) == 0
    if not 3 <= np.count_nonzero(same) <= n - 3:
        return 1.0, 0.0
    counts, lag = np.diff(np.flatnonzero(np.r_[True, ~same, True])), int(np.bincount(np.diff(order)[same]).argmax())
    pairs, matches = n - lag, int(np.count_nonzero(values[lag:] == values[:-lag]))
    ways = lgamma(pairs + 1) - lgamma(matches + 1) - lgamma(pairs - matches + 1)
    ways += 0 if lag == len(counts) and matches == pairs else log(n)  # whole copies can have no other distance
    log_chance = ways + matches * log(counts @ (counts - 1) / n / (n - 1))
    if counts.min() == counts.max():
        evenly = lgamma(n + 1) - len(counts) * lgamma(counts[0] + 1) - n * log(len(counts))
        if np.count_nonzero(np.diff(values)) < len(counts):  # each is followed by its copies, as few orders have it
            evenly = lgamma(len(counts) + 1) - n * log(len(counts))
        log_chance, matches = min(log_chance, evenly + log(len(counts))), n - len(counts)
    return float(np.exp(min(log_chance, 0))), matches / n
