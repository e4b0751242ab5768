"""`search` beside Optuna: the mean true gap of the pick, with every replication counted.

Optuna is at the best for each problem of six settings.
"""

import json
import subprocess
import time

import numpy as np

import shortlist
from benchmarks import search_problems
from benchmarks.search_problems import CHEAPEST_ROOMY, LONGEST_STAY, PROBLEMS, STAFFING, STAY_MARGIN, WAGES
from benchmarks.versus import HERE, PEERS

BUDGETS = (500, 2000, 20_000)
SEEDS, OPTUNA_SEEDS, LIMIT_SEEDS = range(10), range(5), range(30)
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
    """The mean gap, and the mean CPU time that did not go to the model."""
    start, results = time.process_time(), []
    for seed in SEEDS_AT[budget]:
        results.append(search(problem, budget, seed))
    own = time.process_time() - start - sum(result.timing["simulation_s"] for result in results)
    return np.mean([problem.gap(result.best["system"]) for result in results]), own / len(results)


def _decision(values):
    if isinstance(values, range):
        return "whole", [values[0], values[-1]]
    return "real" if isinstance(values, tuple) else "choice", values


def optuna_gap(peer, problem, seed, sampler, each, common):
    """A design that breaks `where` is given a terrible value, and costs no replications."""

    def send(message):
        print(json.dumps(message), file=peer.stdin, flush=True)
        return json.loads(peer.stdout.readline())

    space = {name: _decision(values) for name, values in problem.space.items()}
    (design, best), spent = send({"space": space, "goal": problem.goal, "sampler": sampler, "seed": seed}), 0
    while spent + each <= BUDGETS[0]:
        value = -1e9 if problem.goal == "max" else 1e9
        if not problem.where or eval(problem.where, {}, design):
            streams = [np.random.default_rng([seed, j if common else spent + j]) for j in range(each)]
            value, spent = float(np.mean([problem.simulate(design, rng) for rng in streams])), spent + each
        design, best = send(value)
    return problem.gap(best)


def optuna(problem):
    command = [PEERS, "-W", "ignore", HERE / "peers/drive_optuna.py"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as peer:
        return min(np.mean([optuna_gap(peer, problem, seed, *each) for seed in OPTUNA_SEEDS]) for each in OPTUNA)


def gaps():
    ratios, seconds = {}, []
    for name, problem in PROBLEMS.items():
        found, own = zip(*(ours(problem, budget) for budget in BUDGETS), strict=True)
        ratios[name] = found[0] / (theirs := optuna(problem))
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


def within_a_limit():
    job = {
        "objective": " + ".join(f"{wage:g} * x{j}" for j, wage in enumerate(WAGES)),
        "subject_to": {"output": "stay", "at_most": LONGEST_STAY, "margin": STAY_MARGIN},
    }
    hits = []
    for seed in LIMIT_SEEDS:
        found = shortlist.search(
            search_problems.staffing, STAFFING, goal="min", budget=3000, seed=seed, workers=0, progress=False, **job
        )
        staff = found.best and search_problems.vector(found.best["system"], len(WAGES))
        hits.append(
            bool(found.best and search_problems.true_stay(staff) <= LONGEST_STAY and WAGES @ staff <= CHEAPEST_ROOMY)
        )
    return _share("The cheapest within a limit that 0.1% meet, on 3,000", hits)


def busy_workers():
    for budget in (2000, 20_000):
        for cv in (0.25, 1.0):
            result = search(PROBLEMS["plant"], budget, 0, workers=shortlist.VirtualClock(64, seconds=60, cv=cv))
            busy, used = result.timing["utilization"], result.replications * 60 / 64 / result.timing["wall_s"]
            work = f"64 workers, a minute a replication with cv {cv:g}, budget {budget:,}"
            yield work, f"{busy:.0%} busy; {used:.0%} on replications that were used", "80%", busy >= 0.8


def rows():
    yield from gaps()
    yield flow_line()
    yield within_a_limit()
    yield from busy_workers()
