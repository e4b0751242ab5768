"""Tiny jobs on a warm service, from `submit` to the result; the median of fifteen."""

import time
from statistics import median

from benchmarks.tools import serving, timed

SOURCE = "def simulate(x, rng):\n    return rng.normal(x)"
BUILT_IN = {"model": "normal", "delta": 0.5}
WITH_CODE = {"model": {"source": SOURCE}, "systems": {"x": range(5)}, "goal": "max", "delta": 0.5}
BUSY = "def simulate(x, rng):\n    sum(range(50_000))\n    return rng.normal()"
LONG = {"model": {"source": BUSY}, "systems": {"x": range(100)}, "goal": "max", "delta": 1e-9}
SETTLE_SECONDS = 8
BURST = 50


def latency(client, job, pause):
    times = []
    for _ in range(15):
        time.sleep(pause)
        times.append(timed(lambda: client.submit(**job).result(progress=False)))
    return median(times)


def pace(job, during):
    """Replications a second while `during` runs, and the seconds that it took."""
    before = job.info()["progress"]["replications"]
    took = timed(during)
    return (job.info()["progress"]["replications"] - before) / took, took


def rows():
    with serving() as (client, _):
        time.sleep(SETTLE_SECONDS)
        for name, job, target in (("A built-in model", BUILT_IN, 0.4), ("A model sent as source", WITH_CODE, 1.0)):
            for spacing, pause in (("1.5 s apart", 1.5), ("back to back", 0)):
                took = latency(client, job, pause)
                yield f"{name}, {spacing}", f"{took:.2f} s", f"{target:g} s", took < target
        long = client.submit(**LONG)
        time.sleep(SETTLE_SECONDS)
        alone, _ = pace(long, lambda: time.sleep(SETTLE_SECONDS))
        for name, job in (("built-in jobs", BUILT_IN), ("jobs with code", WITH_CODE)):

            def burst(job=job):
                for each in [client.submit(**job) for _ in range(BURST)]:
                    each.result(progress=False)

            shared, took = pace(long, burst)
            measured = f"{shared / alone:.0%} of its pace alone, for {took:.0f} s"
            yield f"A long job during a burst of {BURST} {name}", measured, "over 10%", shared > 0.1 * alone
