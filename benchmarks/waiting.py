"""A model of one minute a replication: the wait, its forecast, and deadlines. All but the last row is SIMULATED."""

import time
from statistics import geometric_mean, mean

import numpy as np

import shortlist
from shortlist import VirtualClock

MINUTE, NODE_SECONDS, MOST = 60, 180, 2000
POOLS = [16, 20, 25, 32, 40, 50, 64, 80, 100, 128, 160, 200, 256, 320, 400, 512, 640, 800, 1000]


def job(k, seed, **options):
    means = np.random.default_rng(seed).normal(0, 3, k)

    def model(system, rng):
        return rng.normal(means[system["i"]], 4)

    common = {"goal": "max", "seed": seed, "crn": False, "progress": False}
    return {"model": model, "systems": {"i": range(k)}} | common | (options or {"delta": 1})


def elapsed(result):
    return result.timing["wall_s"] + result.timing.get("waited_s", NODE_SECONDS)


def waits():
    inside = []
    for k, cv, workers in ((30, 1, 64), (200, 1, 16), (200, 1, 64), (200, 0.25, 256), (200, 0.25, 1000)):
        found = {}
        for ahead in (True, False):
            runs = []
            for seed in range(10, 13):
                given = job(k, seed) | {"ahead": ahead, "workers": VirtualClock(workers, MINUTE, cv, seed=seed)}
                runs.append(result := shortlist.select(**given))
                (row,) = [row for row in shortlist.estimate(**given).by_workers if row.workers == workers]
                inside += [
                    row.seconds[0] <= result.timing["wall_s"] <= row.seconds[1],
                    row.cpu_seconds[0] <= result.timing["cpu_s"] <= row.cpu_seconds[1],
                ]
            found[ahead] = [mean(run.timing[name] for run in runs) / MINUTE for name in ("wall_s", "cpu_s")]
        (wait, cpu), (plain_wait, plain_cpu) = found[True], found[False]
        measured = f"{wait:.0f} min, against {plain_wait:.0f} with `ahead=False`; {cpu / plain_cpu:.1f} times the CPU"
        yield f"k = {k}, cv {cv}, {workers:,} workers", measured, "", None
    shares = mean(inside[::2]), mean(inside[1::2])
    measured = f"{shares[0]:.0%} of waits, {shares[1]:.0%} of CPU times, of {len(inside) // 2} runs"
    yield "Inside the ranges of `by_workers`", measured, "80%", min(shares) >= 0.8


def best_fixed_pool(given, cv, deadline):
    """The CPU time of the smallest pool that met the deadline, chosen with hindsight for this very run; or None."""
    used = shortlist.select(**given, workers=0).replications
    for workers in (each for each in POOLS if used * MINUTE / each < deadline - NODE_SECONDS):
        result = shortlist.select(**given, workers=VirtualClock(workers, MINUTE, cv, seed=given["seed"]))
        if elapsed(result) <= deadline:
            return result.timing["cpu_s"]
    return None


def deadlines(seeds=range(10, 20)):
    for name, k, cv, minutes, options in (
        ("race", 200, 0.25, 30, {}),
        ("race", 200, 1, 60, {}),
        ("race", 30, 0.25, 120, {}),
        ("ocba", 100, 0.5, 30, {"procedure": "ocba", "budget": 3000}),
    ):
        met, ratios, deadline = [], [], minutes * MINUTE
        for seed in seeds:
            given = job(k, seed, **options)
            if fixed := best_fixed_pool(given, cv, deadline):
                clock = VirtualClock(MOST, MINUTE, cv, seed=seed, node_seconds=NODE_SECONDS)
                result = shortlist.select(**given, workers=clock, deadline=deadline)
                met.append(elapsed(result) <= deadline)
                ratios.append(result.timing["cpu_s"] / fixed)
        ratio = geometric_mean(ratios)
        measured = (
            f"met in {sum(met)} of {len(met)}; {ratio:.2f} times the best fixed pool's CPU (most {max(ratios):.2f})"
        )
        work = f"`{name}`, k = {k}, cv {cv}, a deadline of {minutes} min"
        yield work, measured, "80%; 1.5 times", mean(met) >= 0.8 and ratio <= 1.5


def on_ray(workers=32, seconds=0.5):
    given = job(30, 10)
    quick = given.pop("model")

    def model(system, rng):
        time.sleep(seconds)
        return quick(system, rng)

    pool = {"min": workers, "max": workers, "cpus": 0.05}
    ahead, plain = (shortlist.select(model, **given, workers=pool, ahead=each) for each in (True, False))
    assert (ahead.survivors, ahead.replications) == (plain.survivors, plain.replications)
    target = (1.2 * ahead.replications / workers + 8) * seconds
    wait = ahead.timing["wall_s"]
    measured = f"{wait:.0f} s, against {plain.timing['wall_s']:.0f} with `ahead=False`"
    yield f"Real Ray: k = 30, {workers} simulators that sleep {seconds} s", measured, f"{target:.0f} s", wait <= target


def rows():
    yield from waits()
    yield from deadlines()
    yield from on_ray()
