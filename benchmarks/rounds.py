"""Rounds and runs of a job in rounds, at the default size, against the runs of the live job."""

import tempfile
from pathlib import Path

import numpy as np

import shortlist

RUNS, K = 20, 20
NOISES = {"Clear leads": 4, "Everyday": 7, "Noisy": 14}  # standard deviations; that of the true means is 3


def trial(seed, noise):
    means = np.random.default_rng(seed).normal(0, 3, K)

    def model(i, seed):
        return np.random.default_rng(seed).normal(means[i], noise)

    job, count = {"systems": {"i": range(K)}, "goal": "min", "delta": 1, "seed": seed}, 0
    with tempfile.TemporaryDirectory() as folder:
        rounds = shortlist.Rounds(Path(folder, "job"), progress=False, **job)
        while not rounds.done:
            todo, count = rounds.ask(), count + 1
            rounds.tell(todo.assign(value=list(map(model, todo["i"], todo["seed"]))))
        return count, rounds.round()["told"], shortlist.select(model, workers=0, progress=False, **job).replications


def rows():
    for name, noise in NOISES.items():
        rounds, runs, live = np.mean([trial(seed, noise) for seed in range(RUNS)], axis=0)
        measured = f"{rounds:.1f} rounds; {runs:,.0f} runs, {runs / live:.2f} times the live job's"
        yield name, measured, "5 rounds; 2 times", rounds <= 5 and runs <= 2 * live
