"""Periods of warmup="auto", against the cheapest fixed run that holds the level, and MSER-5 on runs of that length."""

from itertools import islice

import numpy as np

from validation.endless import PROBLEMS
from validation.long_runs import judged

RUNS, MOST_WRONG = 30, 2  # jobs, and the bad picks or missed intervals that a run may have and still hold the level
LENGTHS = [25 * 2**step for step in range(11)]
CHEAP = list(PROBLEMS)[:8]


def after_a_quarter(values):
    return values[len(values) // 4 :].mean()


def after_mser(values):
    """Cut the batches of five, up to half of them, that leave the least squared error of the mean."""
    batches = values[: len(values) // 5 * 5].reshape(-1, 5).mean(axis=1)[::-1]
    kept = np.arange(1, len(batches) + 1)
    means = batches.cumsum() / kept
    errors = ((batches**2).cumsum() - kept * means**2) / kept**2
    half = len(batches) // 2
    return means[half + errors[half:].argmin()]


def fixed(problem, length, reduce, most_wrong=RUNS):
    """Return the bad picks, the missed intervals and the mean periods of jobs whose model takes its own mean."""

    def model(system, rng):
        return reduce(np.fromiter(islice(problem.model(**system, rng=rng), length), float))

    jobs = []
    while len(jobs) < RUNS and (not jobs or max(scored(jobs)[:2]) <= most_wrong):
        jobs.append(judged(problem, len(jobs), model))
    bad, missed, replications = scored(jobs)
    return bad, missed, replications * length


def scored(jobs):
    claimed, good, covered, periods = np.array(jobs).T
    return len(jobs) - (claimed & good).sum(), len(jobs) - covered.sum(), periods.mean()


def best_fixed(problem):
    """Try longer runs until one holds the level and the next is dearer."""
    best = None
    for length in LENGTHS:
        bad, missed, periods = fixed(problem, length, after_a_quarter, MOST_WRONG)
        if best and periods > best[0]:
            break
        best = (periods, length) if max(bad, missed) <= MOST_WRONG else best
    return best


def rows(names=CHEAP):
    for name in names:
        problem = PROBLEMS[name]
        least, length = best_fixed(problem)
        bad, missed, periods = scored([judged(problem, seed, warmup="auto") for seed in range(RUNS)])
        yield (
            f"{name}: auto",
            f"{periods:,.0f}: {periods / least:.1f} times a fixed {length:,}; {bad} bad, {missed} missed of {RUNS}",
            "3",
            periods <= 3 * least,
        )
        bad, missed, periods = fixed(problem, length, after_mser)
        yield f"{name}: MSER-5 on {length:,}", f"{periods:,.0f}; {bad} bad, {missed} missed of {RUNS}", "", None
