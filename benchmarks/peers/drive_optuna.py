"""Runs Optuna on search problems, in the peers' environment, and prints the mean true gap of each setting as JSON.

python -m benchmarks.peers.drive_optuna BUDGET SEEDS PROBLEM ...
"""

import json
import sys

import numpy as np
import optuna

from benchmarks.search_problems import PROBLEMS

# The sampler, the replications of a trial, and whether all trials share their random numbers.
SETTINGS = [
    ("tpe", 2, False),
    ("tpe", 5, False),
    ("tpe", 5, True),
    ("cma", 1, False),
    ("cma", 2, False),
    ("cma", 2, True),
]


def suggested(trial, name, values):
    if isinstance(values, range):
        return trial.suggest_int(name, values[0], values[-1])
    return trial.suggest_float(name, *values) if isinstance(values, tuple) else trial.suggest_categorical(name, values)


def gap(problem, budget, seed, sampler, each, common):
    samplers = optuna.samplers
    sampler = samplers.TPESampler(seed=seed) if sampler == "tpe" else samplers.CmaEsSampler(seed=seed)
    study, spent = optuna.create_study(direction=f"{problem.goal}imize", sampler=sampler), 0
    while spent + each <= budget:
        trial = study.ask()
        design = {name: suggested(trial, name, values) for name, values in problem.space.items()}
        if problem.where and not eval(problem.where, {}, design):  # it costs no replications
            study.tell(trial, -1e9 if problem.goal == "max" else 1e9)
            continue
        streams = (np.random.default_rng([seed, j if common else spent + j]) for j in range(each))
        study.tell(trial, float(np.mean([problem.simulate(design, rng) for rng in streams])))
        spent += each
    return problem.gap(study.best_params)


if __name__ == "__main__":
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    budget, seeds = map(int, sys.argv[1:3])
    for name in sys.argv[3:]:
        gaps = [np.mean([gap(PROBLEMS[name], budget, seed, *each) for seed in range(seeds)]) for each in SETTINGS]
        print(json.dumps({"problem": name, "gaps": gaps}), flush=True)
