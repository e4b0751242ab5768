"""Simulates a finished job's replications again, when they were not kept, and checks them against its result."""

from __future__ import annotations

from typing import Any, NotRequired, TypedDict

import numpy as np

from shortlist.base.errors import InputError, JobError
from shortlist.engine.job.job import Job
from shortlist.engine.replications.record import ReplicationRecord, Runs, UsedBy, used_spans
from shortlist.engine.replications.spans import Spans
from shortlist.engine.results import Arrays, ResultJson
from shortlist.models.streams import pack, unpack
from shortlist.procedures import Problem, Procedure, Request
from shortlist.procedures.race.reference import pilot_rounds
from shortlist.procedures.statistics.arrays import Floats, Ints

MOST_RECOMPUTED = 50_000_000  # replications at once, which take a few gigabytes to sort
ROUNDING = 1e-9  # relative: a mean is summed in another order here


class Order(TypedDict):
    """The replications to simulate, and the result's figures that they must give."""

    used: UsedBy
    pilots: list[int]
    n: Ints
    mean: Floats
    std_error: Floats
    designs: NotRequired[str | None]
    lengths: NotRequired[list[Any] | None]


def order(
    job: Job, record: ReplicationRecord | None, result: ResultJson, systems: Arrays, wanted: Ints | None
) -> Order:
    """What a job needs to recompute the replications of the `wanted` systems, or of all.

    Without a record, a system's numbers are taken to run from 0, but for the gap that a race under CRN leaves between
    its pilot and the rest. Where that gap lies is found from the values.
    """
    if not job.spec.model.reproducible:
        raise InputError("model.reproducible", "is false, so replications that were not kept cannot be simulated again")
    if job.spec.futures:
        raise InputError(
            "futures", "this job's replications were too many to keep; `replay` runs any one of them again"
        )
    n = systems["n"] if wanted is None else systems["n"] * np.isin(np.arange(len(systems["n"])), wanted)
    spans = used_spans(record["used"] if record else {"procedure": None}, n)
    used: UsedBy = {
        stage: list(each if wanted is None else each.where(np.isin(each.systems, wanted)))
        for stage, each in spans.items()
    }
    if (total := int(n.sum())) > MOST_RECOMPUTED:
        raise InputError("systems", f"{total:,} replications are over the limit of {MOST_RECOMPUTED:,}: name fewer")
    pilots = _pilots(job, result) if job.spec.crn and (record is None or record.get("skips_unknown")) else []
    found: Order = {"used": used, "pilots": pilots, "n": n, "mean": systems["mean"], "std_error": systems["std_error"]}
    found["lengths"] = record.get("lengths") if record else None
    if record and record.get("designs"):  # only the means of the finalists' race are checked
        raced = np.bincount(spans["procedure"].systems, minlength=len(n)) if "procedure" in spans else 0
        found |= {"n": n * (raced > 0), "designs": record["designs"]}
    return found


def _pilots(job: Job, result: ResultJson) -> list[int]:
    """The replication numbers at which the rounds of a paired race's pilot end, after any screen."""
    k, counts = result["k"] - len(result.get("excluded", ())), []
    if job.spec.procedure.code:
        return []
    if result["procedure"] == "race":
        counts = [count for _, count in pilot_rounds(k)]
    elif result["procedure"] == "screen_select":
        procedure, params = job.resolve()
        screened = procedure.first_stage(params, job.problem(np.arange(k))) // k
        counts = [screened, *(screened + count for _, count in pilot_rounds(result["details"]["screen_survivors"]))]
    return [count * job.common.batch_means for count in counts]


class Listed(Procedure):
    """Asks for given replications and decides nothing. Each round has at most one span of a system."""

    name = "recomputation"
    accepts_crn = True
    assumes_normal = False

    def __init__(self, job: Job, asked: Order, state: Any = None) -> None:
        params = job.common.model_copy(update={"on_error": "fail"})
        super().__init__(params, Problem(len(job.table), job.sign, job.spec.crn, job.seed))
        spans, m = Spans.joined(*used_spans(asked["used"], asked["n"]).values()), params.batch_means
        spans = spans._replace(lengths=spans.lengths + max(asked["pilots"], default=0))
        self._system, first = unpack(spans.starts)
        self._first, self._count = first // m, spans.lengths // m
        self._round = np.arange(len(first)) - self._system.searchsorted(self._system)
        self.round = 0
        self.target: Ints = self.asked.copy()
        self.load(state or {})

    def ask(self) -> Request | None:
        if not self.finished and self.reached(self.target):
            now = self._round == self.round
            self.asked[self._system[now]] = self._first[now]
            self.target[self._system[now]] = self._first[now] + self._count[now]
            self.round, self.finished = self.round + 1, not now.any()
        return None if self.finished else self.top_up(self.target)

    def update(self, request: Request, values: Floats) -> None:
        """The store keeps them."""


def checked(record: ReplicationRecord, asked: Order, batch_means: int) -> ReplicationRecord:
    """The record of a recomputation, as the first job's would have been."""
    held, used = Runs.held(record), Spans.joined(used_spans(asked["used"], asked["n"])["procedure"])
    if asked["pilots"]:
        used = _around_pilots(held, used, asked, batch_means)
    runs, n = held.within(used), asked["n"]
    sampled = np.flatnonzero(n)
    if len(runs):
        starts = n[sampled].cumsum() - n[sampled]
        means, sizes = (
            np.add.reduceat(each, starts) / n[sampled] for each in (runs.values[:, 0], abs(runs.values[:, 0]))
        )
        if (wrong := abs(means - asked["mean"][sampled]) > ROUNDING * sizes).any():
            system = sampled[wrong.argmax()]
            raise JobError(
                f"Simulated again, system {system:,} has the mean {means[wrong.argmax()]:.12g} where the job found "
                f"{asked['mean'][system]:.12g}. The model has changed, or the job has no record of which replications "
                "it used. Run it again to get them."
            )
    return record | {"used": asked["used"] | {"procedure": list(used)}, "recomputed": True}


def _around_pilots(held: Runs, used: Spans, asked: Order, m: int) -> Spans:
    """A system had the pilot's replications up to the round that it reached, then went on from the pilot's end."""
    end, starts, lengths = asked["pilots"][-1], [], []
    for system, n in zip(used.systems.tolist(), used.lengths.tolist(), strict=True):
        values, misfits = held.of_system(system), {}
        for had in (min(count, n) for count in (0, *asked["pilots"])):
            batches = np.append(values[:had], values[end : end + n - had]).reshape(-1, m).mean(axis=1)
            error = batches.std(ddof=1) / np.sqrt(len(batches)) if len(batches) > 1 else np.nan
            misfits[had] = np.nansum(
                np.abs([batches.mean() - asked["mean"][system], error - asked["std_error"][system]])
            )
        had = min(misfits, key=misfits.__getitem__)
        starts += [pack(system, 0), pack(system, end)]
        lengths += [had, n - had]
    return Spans(np.array(starts, dtype=np.int64), np.array(lengths, dtype=np.int64))
