"""Against the limit: the same number of replications in bare loops on the same two cores; the median of three."""

import inspect
import subprocess
import sys
import time

import numpy as np

import shortlist
from benchmarks.tools import timed

JOBS = [
    ("race", 0.001, 200, {"delta": 0.15}, 0.92),
    ("bipass", 0.001, 200, {"budget": 20_000}, 0.92),
    ("kn", 0.01, 20, {"delta": 0.2}, 0.85),
    ("biz", 0.01, 20, {"delta": 0.15}, 0.85),
    ("gcei", 0.01, 20, {"budget": 2000}, 0.85),
]


def burn(seconds):
    """A fixed amount of CPU time, so that drift in the machine's speed does not enter the ratio."""
    end = time.thread_time() + seconds
    while time.thread_time() < end:
        sum(range(300))


def busy(system, rng, seconds):
    burn(seconds)
    return rng.normal(system["mean"])


def bare_seconds(count, seconds):
    code = f"import time\n{inspect.getsource(burn)}\nstart = time.perf_counter()\n"
    code += f"for _ in range({count // 2}): burn({seconds})\nprint(time.perf_counter() - start)"
    loops = [subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE) for _ in range(2)]
    return np.mean([float(loop.communicate()[0]) for loop in loops])


def against_limit(procedure, seconds, k, options):
    """The share of the limit reached, the share of replications discarded, and the replications used."""
    job = {"goal": "max", "procedure": procedure, "model_params": {"seconds": seconds}, "workers": 2, "seed": 1}
    job |= {"crn": False, "ahead": True}
    result = shortlist.select(busy, {"mean": np.linspace(0, 1, k)}, **job, **options)
    share = bare_seconds(result.replications, seconds) / result.timing["wall_s"]
    return share, result.discarded / (result.replications + result.discarded), result.replications


def rows():
    for procedure, seconds, k, options, target in JOBS:
        (low, *_), (share, waste, count), (high, *_) = sorted(
            against_limit(procedure, seconds, k, options) for _ in range(3)
        )
        yield (
            f"`{procedure}`, {1000 * seconds:g} ms model, k = {k}, {count:,} replications",
            f"{share:.1%} ({low:.1%} to {high:.1%}); {waste:.1%} discarded",
            f"{target:.0%}; 10%",
            share >= target and waste <= 0.1,
        )

    def plain(system, rng):
        return rng.normal(system["mean"])

    count, system, rng = 2_000_000, {"mean": 0.0}, np.random.Generator(np.random.SFC64())
    job = {"goal": "max", "procedure": "pss", "standard": -1, "budget": count, "seed": 1, "workers": 0}
    bare = timed(lambda: [plain(system, rng) for _ in range(count)]) / count * 1e6
    ours = shortlist.select(plain, {"mean": np.zeros(10_000)}, **job).timing["wall_s"] / count * 1e6
    yield "Overhead a replication, plain Python function, one process", f"{ours - bare:.2f} us", "3 us", ours - bare < 3
    vector = shortlist.vectorized(lambda systems, rng: rng.normal(systems["mean"]))
    ours = shortlist.select(vector, {"mean": np.zeros(10_000)}, **job).timing["wall_s"] / count * 1e6
    yield "The same model vectorised, all told", f"{ours:.2f} us", "", None
