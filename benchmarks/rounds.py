"""Rounds and runs of a job in rounds, at the default size, against the runs of the live job."""

import tempfile
from pathlib import Path

import numpy as np

import shortlist

RUNS, K = 20, 20
NOISES = {"Clear leads": 4, "Everyday": 7, "Noisy": 14}  # standard deviations; that of the true means is 3
LIMIT = [{"output": "value", "at_most": 12, "margin": 1}]


def trial(model, seed, **job):
    job, count = job | {"goal": "min", "seed": seed, "crn": False, "progress": False}, 0
    with tempfile.TemporaryDirectory() as folder:
        rounds = shortlist.Rounds(Path(folder, "job"), **job)
        while not rounds.done:
            todo, count = rounds.ask(), count + 1
            rounds.tell(todo.assign(value=[model(row, row["seed"])["value"] for row in todo.to_dict("records")]))
        return count, rounds.round()["told"], shortlist.select(model, workers=0, **job).replications


def best(seed, noise):
    means = np.random.default_rng(seed).normal(0, 3, K)

    def model(system, seed):
        return {"value": np.random.default_rng(seed).normal(means[system["i"]], noise)}

    return trial(model, seed, systems={"i": range(K)}, objective="value", delta=1)


def cheapest(seed, doctors):
    def model(system, seed):
        return {"value": np.random.default_rng(seed).normal(60 / system["nurses"] + 20 / system["doctors"], 3)}

    systems = {"nurses": range(1, 21), "doctors": doctors}
    return trial(model, seed, systems=systems, objective="3 * nurses + 2 * doctors", subject_to=LIMIT)


def _measured(trials):
    rounds, runs, live = np.mean(trials, axis=0)
    return rounds, runs / live, f"{rounds:.1f} rounds; {runs:,.0f} runs, {runs / live:.2f} times the live job's"


def rows():
    for name, noise in NOISES.items():
        rounds, ratio, measured = _measured([best(seed, noise) for seed in range(RUNS)])
        yield name, measured, "5 rounds; 2 times", rounds <= 5 and ratio <= 2
    for doctors in ([4], range(1, 11)):
        measured = _measured([cheapest(seed, doctors) for seed in range(RUNS)])[2]
        yield f"The cheapest of {20 * len(doctors)} staffings within a limit", measured, "", None
