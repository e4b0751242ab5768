"""A model that only waits, with 50 calls in flight in this process, beside the time that its waits add up to."""

import asyncio
import time

import shortlist

CONCURRENCY, WAIT_SECONDS, TARGET = 50, 0.05, 25
JOBS = {
    "`equal`, 1,000 replications": {"procedure": "equal", "budget": 1000},
    "`race`": {"delta": 0.25},
}


async def awaiting(x, rng):
    await asyncio.sleep(WAIT_SECONDS)
    return rng.normal(x / 10)


def sleeping(x, rng):
    time.sleep(WAIT_SECONDS)
    return rng.normal(x / 10)


def rows():
    shortlist.select(lambda x, rng: rng.normal(x), {"x": [0, 9]}, goal="min", delta=1, workers=0)  # the imports
    for kind, model in (("`async def`", awaiting), ("A plain function", sleeping)):
        for name, job in JOBS.items():
            start = time.perf_counter()
            result = shortlist.select(
                model, {"x": range(20)}, goal="min", seed=1, workers=0, concurrency=CONCURRENCY, **job
            )
            ratio = result.replications * WAIT_SECONDS / (time.perf_counter() - start)
            yield f"{kind}, {name}, 20 systems", f"{ratio:.0f} times as fast", f"{TARGET} times", ratio >= TARGET
