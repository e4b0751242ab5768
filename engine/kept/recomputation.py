"""Simulates a finished job's replications again, when they were not kept, and checks them against its result."""

from __future__ import annotations

from typing import Any

import numpy as np

from shortlist.base.errors import InputError, JobError
from shortlist.engine.engine import Factory
from shortlist.engine.job.plan import Plan
from shortlist.engine.kept.numbering import NO_SPANS, Spans
from shortlist.engine.kept.replications import Record, Runs, used_spans
from shortlist.models.streams import pack, unpack
from shortlist.procedures import Parameters, Problem, Procedure, Request
from shortlist.procedures.race.reference import pilot_rounds
from shortlist.procedures.statistics.arrays import Floats, Ints

MOST_RECOMPUTED = 50_000_000  # replications at once, which take a few gigabytes to sort
ROUNDING = 1e-9  # relative: a mean is summed in another order here


def order(
    plan: Plan, record: Record | None, result: dict[str, Any], systems: dict[str, Any], wanted: Ints | None
) -> dict[str, Any]:
    """What a job needs to recompute the replications of the `wanted` systems, or of all.

    Without a record, a system's numbers are taken to run from 0, but for the gap that a race under CRN leaves between
    its pilot and the rest. Where that gap lies is found from the values.
    """
    n = systems["n"] if wanted is None else systems["n"] * np.isin(np.arange(len(systems["n"])), wanted)
    used, confirmed = used_spans(record, n) if record else (Spans.from_zero(n), NO_SPANS)
    if wanted is not None:
        used, confirmed = (each.where(np.isin(each.systems, wanted)) for each in (used, confirmed))
    if (total := int(n.sum())) > MOST_RECOMPUTED:
        raise InputError("systems", f"{total:,} replications are over the limit of {MOST_RECOMPUTED:,}: name fewer")
    pilots = _pilots(plan, result) if record is None and plan.spec.crn else []
    spans = {"used": list(used), "confirmed": list(confirmed)}
    return spans | {"pilots": pilots, "n": n, "mean": systems["mean"], "std_error": systems["std_error"]}


def _pilots(plan: Plan, result: dict[str, Any]) -> list[int]:
    """The replication numbers at which the rounds of a paired race's pilot end, after any screen."""
    k, counts = result["k"] - len(result.get("excluded", ())), []
    if plan.spec.procedure.code:
        return []
    if result["procedure"] == "race":
        counts = [count for _, count in pilot_rounds(k)]
    elif result["procedure"] == "screen_select":
        procedure, params = plan.resolve()
        screened = procedure.first_stage(params, plan.problem(k, params)) // k
        counts = [screened, *(screened + count for _, count in pilot_rounds(result["details"]["screen_survivors"]))]
    return [count * plan.common.batch_means for count in counts]


class Listed(Procedure):
    """Asks for given replications and decides nothing. Each round has at most one span of a system."""

    name = "recomputation"
    accepts_crn = True
    assumes_normal = False

    def __init__(self, params: Parameters, problem: Problem, asked: dict[str, Any]) -> None:
        super().__init__(params.model_copy(update={"on_error": "fail"}), problem)
        used, m = Spans(*asked["used"]), params.batch_means
        used = used._replace(lengths=used.lengths + max(asked["pilots"], default=0))
        spans = Spans.joined(used, Spans(*asked["confirmed"]))
        self._system, first = unpack(spans.starts)
        self._first, self._count = first // m, spans.lengths // m
        self._round = np.arange(len(first)) - self._system.searchsorted(self._system)
        self.round = 0
        self.target: Ints = self.asked.copy()

    def ask(self) -> Request | None:
        if not self.finished and self.reached(self.target):
            now = self._round == self.round
            self.asked[self._system[now]] = self._first[now]
            self.target[self._system[now]] = self._first[now] + self._count[now]
            self.round, self.finished = self.round + 1, not now.any()
        return None if self.finished else self.top_up(self.target)

    def update(self, request: Request, values: Floats) -> None:
        """The engine keeps them."""


def factory(plan: Plan, asked: dict[str, Any]) -> Factory:
    def create(k: int, kept: Ints | None = None, wasted: int = 0, state: dict[str, Any] | None = None) -> Procedure:
        procedure = Listed(plan.common, Problem(k, plan.sign, plan.spec.crn, plan.seed), asked)
        procedure.load(state or {})
        return procedure

    return create


def settled(record: Record, asked: dict[str, Any]) -> Record:
    """The record of a recomputation, as the first job's would have been."""
    held, used = Runs.held(record), Spans.joined(Spans(*asked["used"]))
    if asked["pilots"]:
        used = _around_pilots(held, used, asked, record["batch_means"])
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
    return record | {"used": list(used), "confirmed": asked["confirmed"], "settled": True}


def recomputed(record: Record) -> Runs:
    """Those of a `settled` record."""
    return Runs.held(record).within(Spans.joined(Spans(*record["used"]), Spans(*record["confirmed"])))


def _around_pilots(held: Runs, used: Spans, asked: dict[str, Any], m: int) -> Spans:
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
