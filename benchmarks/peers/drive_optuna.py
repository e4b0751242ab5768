"""Optuna, in the peers' environment, as a source of designs. The caller simulates them.

Each line read is JSON: an object that starts a study, or the value of the last design. Each line written has the next
design and the best so far.
"""

import json
import sys

import optuna


def suggested(trial, name, kind, values):
    if kind == "choice":
        return trial.suggest_categorical(name, values)
    return (trial.suggest_int if kind == "whole" else trial.suggest_float)(name, *values)


optuna.logging.set_verbosity(optuna.logging.ERROR)
SAMPLERS = {"tpe": optuna.samplers.TPESampler, "cma": optuna.samplers.CmaEsSampler}
job = study = trial = None
for message in map(json.loads, sys.stdin):
    if isinstance(message, dict):
        job, best = message, None
        study = optuna.create_study(direction=f"{job['goal']}imize", sampler=SAMPLERS[job["sampler"]](seed=job["seed"]))
    else:
        study.tell(trial, message)
        best = study.best_params
    trial = study.ask()
    print(json.dumps([{name: suggested(trial, name, *it) for name, it in job["space"].items()}, best]), flush=True)
