"""Noisy problems too large to list, whose true means are known."""

import math
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.optimize import minimize

from shortlist.models.builtin import flowline


@dataclass
class Problem:
    """`truth` gives a design's true mean, and `best` is the best of those."""

    space: dict
    goal: str
    simulate: Callable
    truth: Callable
    best: float
    delta: float | None
    where: str | None = None

    def gap(self, design):
        return abs(self.truth(design) - self.best)


def unshared(design, rng):
    """A generator from which common random numbers gain nothing."""
    return np.random.default_rng([int(rng.integers(2**62)), zlib.crc32(repr(sorted(design.items())).encode())])


def with_noise(truth, noise):
    return lambda design, rng: noise(truth(design), rng, unshared(design, rng))


def vector(design, count):
    return np.array([design[f"x{j}"] for j in range(count)], dtype=float)


def ridge(design):
    """A valley 20 times as long as it is wide, which follows no axis."""
    x = vector(design, 5) - [1.0, 2.0, -1.5, 0.5, 2.5]
    along = x @ np.array([1, -1, 1, 1, -1]) / 5**0.5
    return 0.5 * along**2 + 20 * (x @ x - along**2) ** 0.75 if x @ x > along**2 else 0.5 * along**2


def bend(design):
    """Rosenbrock's curved valley."""
    x = vector(design, 3)
    return float((20 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum())


def hidden_bend(design):
    """A narrow valley along a parabola, in two of twelve decisions."""
    return 60 * (design["x9"] + 1 - 0.8 * design["x4"] ** 2) ** 2 + (design["x4"] + 1.3) ** 2


def cliff(design):
    """Capacity costs money, and just below the best amount the system collapses."""
    x = vector(design, 4)
    capacity = x @ [1.0, 2.0, 1.5, 1.0]
    return 500.0 if capacity < 100 else capacity + 0.05 * ((x - [10, 25, 20, 10]) ** 2).sum()


def needle(design):
    """Three of twenty decisions matter."""
    a, b, c = design["x3"] - 0.7, design["x11"] - 0.25, design["x17"] - 0.55
    return 30 * (1 - math.exp(-4 * (a * a + b * b + c * c + a * b)))


def repairs(design):
    """The cost of spares and of waiting for them, with a choice of supplier that moves the best stock."""
    lead, price = {"near": (1.0, 1.5), "far": (2.5, 1.0), "air": (0.6, 2.6)}[design["supplier"]]
    stock, rate = vector(design, 3), np.array([4.0, 9.0, 2.0])
    return float((price * stock + 60 * np.exp(-stock / (lead * rate))).sum())


def wide(design):
    """Fifteen whole decisions that all matter, some far more than others."""
    x = (vector(design, 15) - (7 * np.arange(15)) % 23 - 4) / 10
    return float(np.geomspace(1, 10, 15) @ x**2 + (x[:-1] * x[1:]).sum())


def two_hills(design):
    """A broad hill, and a narrower one that is higher."""
    x = vector(design, 3)
    return max(8 * math.exp(-((x - 0.3) ** 2).sum() / 0.2), 10 * math.exp(-((x - [0.8, 0.75, 0.2]) ** 2).sum() / 0.06))


def _line(design):
    r1, r2, b2 = design["r1"], design["r2"], design["b2"]
    return float(r1), float(r2), float(128 - r1 - r2), int(b2), int(128 - b2)


def line(design, rng):
    """The flow line of a million designs."""
    return flowline.kernel()(rng.standard_exponential((flowline.JOBS, 3)), *_line(design))


DEMAND = np.array([math.exp(d * math.log(25) - 25 - math.lgamma(d + 1)) for d in range(100)])


def stock(design, rng):
    """The daily cost of an (s, S) policy over 30 days of Poisson demand."""
    top = design["s"] + design["gap"]
    level, cost = top, 0.0
    for demand in DEMAND.cumsum()[:-1].searchsorted(rng.random(30)).tolist():
        if level < design["s"]:
            cost, level = cost + 32 + 3 * (top - level), top
        level -= demand
        cost += max(level, -5 * level)
    return cost / 30


def true_stock(design):
    gap, top = design["gap"], design["s"] + design["gap"]
    short = np.arange(gap + len(DEMAND))
    chance, cost = (short == 0) * 1.0, 0.0
    for _ in range(30):
        cost += chance[gap + 1 :] @ (32 + 3 * short[gap + 1 :])
        chance[0] += chance[gap + 1 :].sum()
        chance = np.convolve(chance[: gap + 1], DEMAND)
        cost += chance @ np.maximum(top - short, -5 * (top - short))
    return cost / 30


RULES = {"fifo": 9.0, "shortest": 0.0, "due date": 4.0, "random": 25.0}


def plant(design):
    """Eight decisions of three kinds, which interact."""
    u = np.array([(design[f"crew{i}"] - best) / 6 for i, best in enumerate((7, 13, 4, 16, 10))])
    speed, batch = design["speed"] - 1.3 - 0.1 * u[0], math.log(design["batch"] / 24)
    return 100 + 6 * (u @ u + u[0] * u[1] - u[2] * u[3]) + 40 * speed**2 + 5 * batch**2 + RULES[design["rule"]]


def peaks(design):
    """25 peaks, of which the highest is 20 and the next 18.95."""
    return sum(10 * math.sin(0.05 * math.pi * x) ** 6 / 2 ** (2 * ((x - 90) / 80) ** 2) for x in vector(design, 2))


@cache
def _best_repairs():
    grid = np.arange(61)[:, None]
    return min(
        float((price * grid + 60 * np.exp(-grid / (lead * np.array([4.0, 9.0, 2.0])))).min(axis=0).sum())
        for lead, price in ((1.0, 1.5), (2.5, 1.0), (0.6, 2.6))
    )


def _axes(count, values):
    return {f"x{j}": values for j in range(count)}


def _normal(own, shared=0.0):
    return lambda mean, rng, alone: mean + shared * rng.standard_normal() + own * alone.standard_normal()


def _lognormal(mean, rng, alone):
    return mean + 0.15 * mean * (alone.lognormal(-0.5, 1.0) - 1)


def _problem(space, goal, truth, noise, best, delta):
    return Problem(space, goal, with_noise(truth, noise), truth, best, delta)


_SUPPLY = _axes(3, range(61)) | {"supplier": ["near", "far", "air"]}
_LINE = {"r1": range(1, 127), "r2": range(1, 127), "b2": range(1, 128)}
_PLANT = {f"crew{i}": range(1, 21) for i in range(5)} | {"speed": (0.5, 2.5), "batch": range(1, 201), "rule": [*RULES]}
PROBLEMS = {
    "line": Problem(_LINE, "max", line, lambda it: flowline.steady_state(*_line(it)), 41.6583, 0.5, "r1 + r2 <= 127"),
    "stock": Problem({"s": range(1, 151), "gap": range(1, 151)}, "min", stock, true_stock, 106.1684, 0.5),
    "plant": _problem(
        _PLANT, "min", plant, lambda mean, rng, own: mean * (1 + 0.06 * own.standard_normal()), 100.0, 2.0
    ),
    "peaks": _problem(_axes(2, (0.0, 100.0)), "max", peaks, _normal(1.5), 20.0, 0.5),
    "ridge": _problem(_axes(5, (-5.0, 5.0)), "min", ridge, _normal(1, 2), 0.0, 0.5),
    "bend": _problem(_axes(3, (-2.0, 2.0)), "min", bend, _normal(0.3), 0.0, 0.1),
    "cliff": _problem(_axes(4, range(51)), "min", cliff, _normal(2, 2), 100.0, 1.0),
    "needle": _problem(_axes(20, (0.0, 1.0)), "min", needle, _normal(2), 0.0, 0.5),
    "skewed": _problem(_SUPPLY, "min", repairs, _lognormal, _best_repairs(), 1.0),
    "wide": _problem(_axes(15, range(31)), "min", wide, _normal(1, 3), 0.0, 1.0),
    "two hills": _problem(_axes(3, (0.0, 1.0)), "max", two_hills, _normal(1), 10.0, 0.3),
    "hidden bend": _problem(_axes(12, (-2.0, 2.0)), "min", hidden_bend, _normal(0.3), 0.0, 0.1),
}

MEAN_DEMANDS, TASK_PRICES = np.linspace(5, 40, 15), np.linspace(0.5, 2, 14)


def shelves(design, rng):
    """Fifteen stocks against exponential demand, where a shortage costs five times what a leftover does."""
    left = vector(design, 15) - rng.exponential(MEAN_DEMANDS)
    return float(np.maximum(left, -5 * left).sum())


def true_shelves(design):
    stock = vector(design, 15)
    return float((stock - MEAN_DEMANDS + 6 * MEAN_DEMANDS * np.exp(-stock / MEAN_DEMANDS)).sum())


def tasks(design, rng):
    """Seven pairs of tasks, one pair after another. A task with a longer mean time is cheaper, and noisier."""
    times = vector(design, 14)
    return float(rng.exponential(times).reshape(7, 2).max(axis=1).sum() + (TASK_PRICES / times).sum())


def _true_tasks(times):
    a, b = times.reshape(7, 2).T
    return float((a + b - a * b / (a + b)).sum() + (TASK_PRICES / times).sum())


_LEAST_SHELVES, _LEAST_TASKS = MEAN_DEMANDS.sum() * math.log(6), minimize(_true_tasks, np.ones(14)).fun
SMOOTH = {
    "15 stocks": Problem(_axes(15, (0.0, 500.0)), "min", shelves, true_shelves, _LEAST_SHELVES, None),
    "14 tasks": Problem(
        _axes(14, (0.1, 20.0)), "min", tasks, lambda it: _true_tasks(vector(it, 14)), _LEAST_TASKS, None
    ),
}


# Six stations in series, with the wage and the load of each.
WAGES = np.array([3.0, 5.0, 2.0, 7.0, 4.0, 3.0])
LOADS = np.array([7.2, 5.5, 8.1, 4.4, 6.3, 7.7])


def true_stay(staff):
    """Of each row of `staff`. An overloaded station's queue grows until the day ends."""
    spare = staff - LOADS
    return (1 + np.where(spare > 0.2, 2 / np.maximum(spare, 0.2) ** 1.2, 13.8 + 15 * (0.2 - spare))).sum(axis=-1)
