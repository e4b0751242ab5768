"""Replications of one job over futures, against those of a separate job for each future."""

import numpy as np

from validation.futures import FuturesProblem, problems, raced

RUNS, TARGET = 10, 1.5


def call_centre(rates):
    """Make 8 to 19 agents at these arrival rates. The cost is in deltas, and its noise grows with the queue."""
    agents, load = np.arange(8, 20)[:, None], np.array(rates, dtype=float)
    blocked = [np.ones(len(rates))]
    for n in range(1, 20):
        blocked.append(load * blocked[-1] / (n + load * blocked[-1]))
    blocked, spare = np.array(blocked[8:]), np.maximum(agents - load, 1e-9)
    steady = agents * blocked / (spare + load * blocked) * load / spare
    waiting = np.minimum(steady, 8 + 10 * np.maximum(load - 0.92 * agents, 0))
    return FuturesProblem(-2 * (2 * agents + 3 * waiting), 3 * waiting, correlation=0.8)


def stock(demands):
    """Make 25 sizes of an order, whose cost rises on either side of each future's demand."""
    sizes = np.linspace(70, 130, 25)[:, None]
    return FuturesProblem(-((sizes - np.array(demands)) ** 2) / 40, 5.0)


def fields(across):
    rng = np.random.default_rng(0)
    return {
        "call centre, rates 10, 11, 13": call_centre([10, 11, 13]),
        "call centre, rates 9, 10, 12": call_centre([9, 10, 12]),
        "call centre, 5 rates": call_centre([8, 9, 10, 11, 12]),
        "stock, 4 demands": stock([90, 97, 104, 112]),
        "40 random systems, 4 futures": FuturesProblem(2 * rng.normal(size=(40, 1)) + rng.normal(size=(40, 4)), 4.0),
        "safe in none": problems(across)["safe in none"],
        "limits": problems(across)["limits"],
    }


def ratio(problem, across, crn, runs=RUNS):
    """Return the mean replications of one job over the futures, and their ratio to those of the separate jobs."""
    together = np.mean([raced(problem, across, seed, crn).told for seed in range(runs)])
    each = [problem.future(f) for f in range(problem.means.shape[1])]
    return together, together / np.mean([sum(raced(it, None, seed, crn).told for it in each) for seed in range(runs)])


def rows():
    for across in ("regret", "worst", "mean"):
        for name, problem in fields(across).items():
            for crn in (True, False):
                used, times = ratio(problem, across, crn)
                work = f"{across}, {name}, {'CRN' if crn else 'independent'}"
                yield work, f"{used:,.0f}: {times:.2f} times", str(TARGET), times <= TARGET
