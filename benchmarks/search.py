"""`search` beside Optuna: the mean true gap of the pick, with every replication counted.

Optuna is at the best for each problem of six settings.
"""

import time

import numpy as np

import shortlist
from benchmarks.search_peers import optuna_picks, recorded
from benchmarks.search_problems import PROBLEMS, SMOOTH

BUDGETS = (500, 2000, 20_000)
SEEDS, OPTUNA_SEEDS = range(10), range(5)
SEEDS_AT = dict(zip(BUDGETS, (SEEDS, range(6), range(3)), strict=True))
TARGETED = ("line", "stock", "plant", "peaks")
# The sampler, the replications of a trial, and whether all trials share their random numbers.
OPTUNA = [
    ("tpe", 2, False),
    ("tpe", 5, False),
    ("tpe", 5, True),
    ("cma", 1, False),
    ("cma", 2, False),
    ("cma", 2, True),
]


def search(problem, budget, seed, **options):
    job = {"where": problem.where, "goal": problem.goal, "delta": problem.delta, "workers": 0, "progress": False}
    return shortlist.search(problem.simulate, problem.space, budget=budget, seed=seed, **job | options)


def ours(problem, budget):
    """Return the mean gap, and the mean CPU time that did not go to the model."""
    start, results = time.process_time(), []
    for seed in SEEDS_AT[budget]:
        results.append(search(problem, budget, seed))
    own = time.process_time() - start - sum(result.timing["simulation_s"] for result in results)
    return np.mean([problem.gap(result.best["system"]) for result in results]), own / len(results)


def optuna(name, problem):
    def measured(setting):
        job = problem.simulate, problem.space, [problem.goal], BUDGETS[0], OPTUNA_SEEDS, setting, problem.where
        return [problem.gap(picks[0]) for picks in optuna_picks(*job)]

    return min(np.mean(recorded(f"Optuna 5.1 {it}: {name}", lambda it=it: measured(it))) for it in OPTUNA)


def gaps():
    ratios, seconds = {}, []
    for name, problem in PROBLEMS.items():
        found, own = zip(*(ours(problem, budget) for budget in BUDGETS), strict=True)
        ratios[name] = found[0] / (theirs := optuna(name, problem))
        seconds.append(own)
        measured = f"{', '.join(f'{gap:.2g}' for gap in found)}; Optuna {theirs:.2g}: **{ratios[name]:.2f}**"
        met = ratios[name] <= 1.25 and found[0] > found[1] > found[2]
        yield f"{name}, at {', '.join(f'{each:,}' for each in BUDGETS)}", measured, "1.25, and falling", met
    for work, names in (("the first four", TARGETED), ("all", PROBLEMS)):
        mean = float(np.exp(np.mean([np.log(ratios[name]) for name in names])))
        yield f"Geometric mean of the ratios, {work}", f"{mean:.2f}", "0.7", mean <= 0.7
    most = np.max(seconds, axis=0)
    met = most[0] < 5 and most[2] / most[0] <= BUDGETS[2] / BUDGETS[0]
    yield "Own CPU time, the most of any problem", ", ".join(f"{each:.1f} s" for each in most), "5 s, then linear", met


def _share(work, hits):
    return work, f"{sum(hits)} of {len(hits)}", "9 of 10", sum(hits) >= 0.9 * len(hits)


def flow_line():
    problem = PROBLEMS["line"]
    hits = [problem.gap(search(problem, 50_000, seed, delta=0.1).best["system"]) <= 0.1 for seed in SEEDS]
    return _share("A million flow lines, within 0.1 on 50,000", hits)


def many_decisions():
    for name, problem in SMOOTH.items():
        excess = (
            np.mean([problem.gap(search(problem, 10_000, seed).best["system"]) for seed in range(3)]) / problem.best
        )
        yield f"{name}, on 10,000", f"{excess:.1%} above the least cost", "3%", excess <= 0.03


def busy_workers():
    for budget, ahead in ((2000, False), (2000, True), (20_000, False)):
        for cv in (0.25, 1.0):
            clock = shortlist.VirtualClock(64, seconds=60, cv=cv)
            result = search(PROBLEMS["plant"], budget, 0, workers=clock, ahead=ahead)
            busy, used = result.timing["utilization"], result.replications * 60 / 64 / result.timing["wall_s"]
            work = f"64 workers, a minute a replication with cv {cv:g}, budget {budget:,}, ahead={ahead}"
            yield work, f"{busy:.0%} busy; {used:.0%} on replications that were used", "80%", busy >= 0.8


def rows():
    yield from gaps()
    yield flow_line()
    yield from many_decisions()
    yield from busy_workers()
