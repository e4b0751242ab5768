"""`search` for a trade-off, beside Optuna: how far the designs fall short of the true front's hypervolume.

Every objective is made small, and is scaled so that the true front runs from 0 to 1. The volume is measured up to 1.1.
Optuna is at the best for each problem of five settings.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

import shortlist
from benchmarks.search_peers import optuna_picks, recorded
from benchmarks.search_problems import LOADS, WAGES, true_stay, unshared

BUDGET, SEEDS, OPTUNA_SEEDS = 2000, range(3), range(2)
OPTUNA = [("tpe", 5, True), ("tpe", 10, False), ("nsga2", 2, True), ("nsga2", 4, False), ("nsga3", 2, True)]
LINE = np.linspace(0, 1, 2001)


def volume(points):
    """Measure what the points dominate below 1.1, by slices along the last objective."""
    points = points[(points < 1.1).all(axis=1)]
    if not len(points):
        return 0.0
    points = points[points[:, -1].argsort()]
    heights = np.diff(points[:, -1], append=1.1)
    if points.shape[1] == 2:
        return float(heights @ (1.1 - np.minimum.accumulate(points[:, 0])))
    return sum(height * volume(points[: place + 1, :-1]) for place, height in enumerate(heights) if height)


@dataclass
class TradeOff:
    """`truth` gives the objectives of each row of decisions, and `best` rows that include the true front.

    `noisy` gives one replication of a row, from its truth and from a shared and an unshared generator.
    """

    space: dict
    truth: Callable
    best: Callable
    noisy: Callable
    known: str | None = None

    def rows(self, designs):
        listed = {name: values for name, values in self.space.items() if isinstance(values, list)}
        cells = [
            [listed[name].index(it[name]) if name in listed else it[name] for name in self.space] for it in designs
        ]
        return np.array(cells, dtype=float)

    def outputs(self, design, rng):
        row = self.rows([design])
        return self.noisy(row[0], self.truth(row)[0], rng, unshared(design, rng))

    @cached_property
    def front(self):
        points = self.truth(self.best())
        if points.shape[1] > 2:
            return points
        points = points[np.lexsort(points.T[::-1])]
        return points[np.diff(np.minimum.accumulate(points[:, 1]), prepend=np.inf) < 0]

    def shortfall(self, designs):
        low, width = self.front.min(axis=0), np.ptp(self.front, axis=0)
        return 1 - volume((self.truth(self.rows(designs)) - low) / width) / volume((self.front - low) / width)


def _curve(shape, count, shared, own):
    """Make a problem whose first decision moves along the front, while the others have a best that moves with it."""

    def ideal(first):
        return 0.25 + 0.5 * (np.arange(count - 1) % 3) / 2 + 0.2 * (first[:, None] - 0.5)

    def truth(x):
        waste = 1 + 9 * ((x[:, 1:] - ideal(x[:, 0])) ** 2).mean(axis=1)
        return np.column_stack([x[:, 0], waste * shape(x[:, 0] / waste, x[:, 0])])

    space = {f"x{j}": (0.0, 1.0) for j in range(count)}
    return TradeOff(space, truth, lambda: np.column_stack([LINE, ideal(LINE)]), _normal(shared, own))


def _normal(shared, own):
    return lambda row, mean, rng, alone: mean + shared * rng.normal(size=len(mean)) + own * alone.normal(size=len(mean))


def _sphere(x):
    (a, b), radius = (x[:, :2] * np.pi / 2).T, 1 + 2 * ((x[:, 2:] - 0.4) ** 2).sum(axis=1)
    return radius[:, None] * np.column_stack([np.cos(a) * np.cos(b), np.cos(a) * np.sin(b), np.sin(a)])


def _grid(*axes):
    return np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, len(axes))


DEMANDS, HOLDING, PENALTIES = np.array([10.0, 25, 5, 40, 15]), np.array([2, 1, 4, 0.5, 3]), np.array([1.0, 2, 6, 1, 2])


def _stock(x):
    short = DEMANDS * np.exp(-x / DEMANDS)
    return np.column_stack([(x - DEMANDS + short) @ HOLDING, short @ PENALTIES])


def _best_stock():
    ratios = np.geomspace(1e-3, 1e4, 3000)[:, None]
    return np.minimum(DEMANDS * np.log1p(ratios * PENALTIES / HOLDING), 4 * DEMANDS)


def _one_season(row, mean, rng, alone):
    left = row - rng.exponential(DEMANDS)
    return np.array([np.maximum(left, 0) @ HOLDING, np.maximum(-left, 0) @ PENALTIES])


def _workshop(x):
    """Give the cost and the lead time of a crew, a speed, a batch size and one of three machines."""
    price, pace = np.array([[0.0, 1.0], [14, 1.6], [40, 2.1]])[x[:, 3].astype(int)].T
    cost = price + 3 * x[:, 0] + 8 * x[:, 1] ** 2 + 60 / x[:, 2]
    return np.column_stack([cost, 60 / (pace * x[:, 1] * x[:, 0] ** 0.6) + 0.4 * x[:, 2]])


STAFF = {f"x{j}": range(int(load) + 1, int(load) + 9) for j, load in enumerate(LOADS)}
PROBLEMS = {
    "staffing: cost against stay": TradeOff(
        STAFF,
        lambda x: np.column_stack([x @ WAGES, true_stay(x)]),
        lambda: _grid(*STAFF.values()),
        lambda row, mean, rng, alone: mean * [1, rng.lognormal(-0.005, 0.1) * alone.lognormal(-0.005, 0.1)],
        known=" + ".join(f"{wage:g} * x{j}" for j, wage in enumerate(WAGES)),
    ),
    "stock: holding against shortage": TradeOff(
        {f"x{j}": (0.0, 4 * each) for j, each in enumerate(DEMANDS.tolist())}, _stock, _best_stock, _one_season
    ),
    "a workshop, with a choice of machine": TradeOff(
        {"crew": range(2, 16), "speed": (0.5, 2.0), "batch": range(2, 41), "machine": ["old", "new", "robot"]},
        _workshop,
        lambda: _grid(range(2, 16), np.linspace(0.5, 2, 76), range(2, 41), range(3)),
        lambda row, mean, rng, alone: mean * (1 + 0.1 * rng.normal(size=2) + 0.08 * alone.normal(size=2)),
    ),
    "a convex front": _curve(lambda share, first: 1 - np.sqrt(share), 8, 0.1, 0.1),
    "a concave front": _curve(lambda share, first: 1 - share**2, 10, 0.1, 0.05),
    "a front in pieces": _curve(lambda share, first: 1 - np.sqrt(share) - share * np.sin(6 * np.pi * first), 5, 0, 0.1),
    "three objectives": TradeOff(
        {f"x{j}": (0.0, 1.0) for j in range(7)},
        _sphere,
        lambda: _grid(LINE[::40], LINE[::40], *[[0.4]] * 5),
        _normal(0.1, 0.1),
    ),
}


def ours(problem, seed):
    names = [f"y{j}" for j in range(problem.front.shape[1])]
    objectives = [{"output": name, "goal": "min"} for name in [problem.known or names[0], *names[1:]]]

    def model(design, rng):
        return dict(zip(names, problem.outputs(design, rng).tolist(), strict=True))

    job = {"objectives": objectives, "budget": BUDGET, "seed": seed, "workers": 0, "progress": False}
    result = shortlist.search(model, problem.space, **job)
    return problem.shortfall(result.table.rows(result.survivors))


def optuna(name, problem):
    def measured(setting):
        goals = ["min"] * problem.front.shape[1]
        return map(
            problem.shortfall, optuna_picks(problem.outputs, problem.space, goals, BUDGET, OPTUNA_SEEDS, setting)
        )

    return min(np.mean(recorded(f"Optuna 5.1 {it}: {name}", lambda it=it: measured(it))) for it in OPTUNA)


def rows():
    ratios = []
    for name, problem in PROBLEMS.items():
        own, theirs = np.mean([ours(problem, seed) for seed in SEEDS]), optuna(name, problem)
        ratios.append(own / theirs)
        yield name, f"{own:.1%}; Optuna {theirs:.1%}: **{ratios[-1]:.2f}**", "", None
    mean = float(np.exp(np.mean(np.log(ratios))))
    yield "Geometric mean of the ratios", f"{mean:.2f}", "0.5", mean <= 0.5
