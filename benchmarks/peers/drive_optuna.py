"""Optuna, in the peers' environment, as a source of designs. The caller simulates them.

Each line read is JSON: an object that starts a study, the last design's value for each objective, or null to end. Each
line written has the next design, or at the end the best designs.
"""

import json
import sys

import optuna


def suggested(trial, name, kind, values):
    if kind == "choice":
        return trial.suggest_categorical(name, values)
    return (trial.suggest_int if kind == "whole" else trial.suggest_float)(name, *values)


optuna.logging.set_verbosity(optuna.logging.ERROR)
SAMPLERS = {
    "tpe": optuna.samplers.TPESampler,
    "cma": optuna.samplers.CmaEsSampler,
    "nsga2": optuna.samplers.NSGAIISampler,
    "nsga3": optuna.samplers.NSGAIIISampler,
}
job = study = trial = None
for message in map(json.loads, sys.stdin):
    if message is None:
        print(json.dumps([each.params for each in study.best_trials]), flush=True)
        continue
    if isinstance(message, dict):
        job, directions = message, [f"{goal}imize" for goal in message["goals"]]
        study = optuna.create_study(directions=directions, sampler=SAMPLERS[job["sampler"]](seed=job["seed"]))
    else:
        study.tell(trial, message)
    trial = study.ask()
    print(json.dumps({name: suggested(trial, name, *it) for name, it in job["space"].items()}), flush=True)
