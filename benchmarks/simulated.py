"""SIMULATED clusters: the real engine on the virtual clock, charged the coordinator's cost as measured on Ray.

Run times are exponential and a message takes 0.5 ms. Efficiency is the used replications' time over workers times
wall time. The procedure's own arithmetic is part of the measured cost per value.
"""

import time
from contextlib import suppress
from statistics import median

import psutil

import shortlist
from shortlist import VirtualClock
from shortlist.procedures import Parameters, Procedure

MILLION = {"model_params": {"k": 10**6, "shape": "sqrt"}, "procedure": "bipass", "budget": 30_000_000, "seed": 1}
MILLION |= {"crn": False, "ahead": True}


class OneAtATime(Procedure):
    """Each request is one replication and one chunk, so the coordinator's CPU time between them is a chunk's cost."""

    Parameters = Parameters

    def ask(self):
        return None if self.pending else self.request([0], 1)

    def update(self, request, values):
        if self.told == 100:
            self.started = time.process_time()
        if not self.remaining:
            self.cost = (time.process_time() - self.started) / (self.told - 100)

    def report(self):
        report = super().report()
        report.details["cost"] = getattr(self, "cost", None)
        return report


def coordinator_cost():
    runs = [shortlist.select("normal", procedure=OneAtATime, budget=3000, workers=1) for _ in range(5)]
    per_chunk = median(run.details["cost"] for run in runs)
    seen = []

    def watch(progress):
        for child in psutil.Process().children(recursive=True):
            with suppress(psutil.Error):
                if progress["replications"] and "ray::Coordinator" in " ".join(child.cmdline()):
                    seen.append((progress["replications"], sum(child.cpu_times()[:2])))

    shortlist.select("normal", **MILLION, workers=2, progress=watch)
    return per_chunk, (seen[-1][1] - seen[0][1]) / (seen[-1][0] - seen[0][0])


def rows():
    per_chunk, per_value = coordinator_cost()
    yield (
        "The coordinator's CPU time (measured)",
        f"{per_chunk * 1e3:.2f} ms a chunk, {per_value * 1e6:.2f} us a value",
        "",
        None,
    )
    race = MILLION | {"procedure": "race", "delta": 0.1, "budget": None}
    cases = [(MILLION, seconds, workers) for seconds in (0.01, 1.0) for workers in (100, 1000, 10_000)]
    for job, seconds, workers in [*cases, (race, 0.01, 1000), (race, 1.0, 1000)]:
        if (seconds, workers) == (1.0, 100):  # a tenth of the job: the whole would be fifteen million chunks
            job = job | {"model_params": {"k": 10**5, "shape": "sqrt"}, "budget": 3_000_000}
        clock = VirtualClock(workers, seconds, overhead=per_chunk, overhead_per_value=per_value, latency=0.0005)
        result = shortlist.select("normal", **job, workers=clock)
        share = result.replications * seconds / workers / result.timing["wall_s"]
        work = f"`{result.procedure}`, k = {result.k:,}, {result.replications / 1e6:.0f} million replications"
        target = 0.9 if workers == 1000 else None
        yield (
            f"{work} of {seconds:g} s, {workers:,} workers",
            f"{share:.1%} (simulated)",
            "90%" if target else "",
            target and share >= target,
        )
