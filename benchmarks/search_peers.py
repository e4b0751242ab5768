"""Runs the peers of `search`, and keeps their figures, which take far longer to measure than ours.

Delete an entry of `peers/searches.json`, or the file, to measure it again.
"""

import json
import subprocess

import numpy as np

from benchmarks.versus import HERE, PEERS

RECORDED = HERE / "peers/searches.json"


def recorded(key, measure):
    """Return the figures that are stored under a key, after measuring them if there are none."""

    def stored():
        return json.loads(RECORDED.read_text()) if RECORDED.exists() else {}

    if key not in stored():
        figures = [float(f"{each:.6g}") for each in measure()]
        lines = [f"{json.dumps(name)}: {json.dumps(it)}" for name, it in sorted((stored() | {key: figures}).items())]
        RECORDED.write_text("{\n" + ",\n".join(lines) + "\n}\n")
    return stored()[key]


def _decision(values):
    if isinstance(values, range):
        return "whole", [values[0], values[-1]]
    return "real" if isinstance(values, tuple) else "choice", values


def optuna_picks(simulate, space, goals, budget, seeds, setting, where=None):
    """Yield Optuna's best designs for each seed. A design that breaks `where` gets a terrible value, at no cost.

    A `setting` is the sampler, the replications of a trial, and whether all trials share their random numbers.
    """
    (sampler, each, common), command = setting, [PEERS, "-W", "ignore", HERE / "peers/drive_optuna.py"]
    space = {name: _decision(values) for name, values in space.items()}
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as peer:

        def send(message):
            print(json.dumps(message), file=peer.stdin, flush=True)
            return json.loads(peer.stdout.readline())

        for seed in seeds:
            design, spent = send({"space": space, "goals": goals, "sampler": sampler, "seed": seed}), 0
            while spent + each <= budget:
                values = [-1e9 if goal == "max" else 1e9 for goal in goals]
                if not where or eval(where, {}, design):
                    streams = [np.random.default_rng([seed, j if common else spent + j]) for j in range(each)]
                    runs, spent = np.reshape([simulate(design, rng) for rng in streams], (each, -1)), spent + each
                    values = runs.mean(axis=0).tolist()
                design = send(values)
            yield send(None)
