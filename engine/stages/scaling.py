"""The stage that turns a delta given as a share, such as "2%", into an amount.

A short pilot finds the size of the objective: the baseline's, or else that of the system that looks best. It runs on
replication numbers that no other stage reaches, so the procedure that follows has a delta that was fixed in advance.
"""

from __future__ import annotations

from collections.abc import Generator
from typing import Any

import numpy as np

from shortlist.base.errors import InputError
from shortlist.base.wording import Message
from shortlist.engine.futures.across import on_average
from shortlist.engine.job.schemas import ProcedureSpec
from shortlist.engine.job.shares import Share, shares_in, with_amounts
from shortlist.engine.replications.spans import NO_SPANS, Spans
from shortlist.engine.results import ResultJson
from shortlist.engine.stages.stage import Context, Stage
from shortlist.models.streams import pack
from shortlist.procedures import Request
from shortlist.procedures.statistics.arrays import Floats, Ints, ints

FIRST_NUMBER = 10**9
MOST_SYSTEMS = 500  # of a larger field, a sample
FIRST_LOOK, SECOND_LOOK, CONTENDERS = 2, 6, 4  # values of every system, then more of the few that look best
FEWEST, MOST = 10, 320  # values of the one that gives the size
PRECISION, NEAR_ZERO = 0.1, 0.4  # the standard error, as a share of the size, that is enough; and that is refused
BUDGET_SHARE, LEAST_ALLOWED = 0.2, 3 * FEWEST


def scaled(
    context: Context, asked: ProcedureSpec, systems: Ints | None = None, budget: int | None = None
) -> Generator[Stage, None, list[Stage]]:
    """Yield a pilot among `systems`, if the procedure that was `asked` for has shares, and then put in the amounts.

    It takes a share of a `budget` of values, which is by default the job's. Returns the stages that it yielded.
    """
    if not (shares := shares_in(asked)):
        return []
    if context.job.table.future_count:
        pilot: Any = on_average(context, lambda inner, among: Scaling(inner, shares, among, None), systems)
    else:
        pilot = Scaling(context, shares, systems, budget)
    yield pilot
    if amounts := getattr(pilot, "inner", pilot).amounts:
        context.job = context.job.but(procedure=with_amounts(asked, amounts))
    return [pilot]


class Scaling(Stage):
    name = "pilot"

    def __init__(self, context: Context, shares: list[Share], systems: Ints | None, budget: int | None = None) -> None:
        super().__init__(context)
        job, self.shares = context.job, shares
        among = context.exclusions.remaining() if systems is None else systems
        among = np.arange(len(job.table)) if among is None else among
        self.has_baseline = job.baseline is not None and job.baseline not in context.exclusions
        budget = budget or (job.spec.budget.replications or 1 << 62) // self.batch
        self.allowed = max(int(BUDGET_SHARE * budget), LEAST_ALLOWED)  # values
        most = min(MOST_SYSTEMS, self.allowed // (3 * FIRST_LOOK))
        if len(among) > most:
            among = np.sort(np.random.default_rng(job.seed).choice(among, most, replace=False))
        self.among = ints([job.baseline]) if self.has_baseline else among
        self.samples: list[Floats] = [np.zeros((0, 0))] * len(self.among)  # a row for each value
        self.steps = 0  # requests told

    @property
    def counts(self) -> Ints:
        return ints(list(map(len, self.samples)))

    def _size(self, formula: str, sample: Floats) -> tuple[float, float]:
        """Estimate a formula's true value from a sample, with a rough standard error."""
        outputs, statistic = self.context.facts.outputs, self.context.job.spec.statistics.get(formula)
        parts = statistic.parts if statistic else [formula]
        first, *below = (sample[:, 1 + outputs.index(each) if each else 0] for each in parts)
        if below:
            first = first / (below[0].mean() or np.nan)
        value = np.quantile(first, statistic.quantile) if statistic and statistic.quantile else first.mean()
        return float(value), float(first.std(ddof=1) / np.sqrt(len(first)))

    def _ranked(self) -> Ints:
        """Order the systems that have been sampled most: by how good they look, or for a trade-off how typical."""
        counts, formula = self.counts, self.shares[0].formula
        places = np.flatnonzero(counts == counts.max())
        looks = np.array([self._size(formula, self.samples[place])[0] for place in places])
        order = np.abs(looks - np.median(looks)) if formula else -self.context.job.sign * looks
        return ints(places[order.argsort(kind="stable")])

    def _next(self) -> tuple[Ints, int] | None:
        """Return the places of the systems to sample, and how many values of each."""
        if not self.steps:
            return np.arange(len(self.among)), FIRST_LOOK if len(self.among) > 1 else FEWEST
        ranked, room = self._ranked(), self.allowed - int(self.counts.sum())
        if self.steps == 1 and len(ranked) > 1 and room >= CONTENDERS * SECOND_LOOK + FEWEST:
            return np.sort(ranked[:CONTENDERS]), SECOND_LOOK
        sample = self.samples[ranked[0]]
        sizes = [self._size(share.formula, sample) for share in self.shares]
        if len(sample) >= FEWEST and all(error <= PRECISION * abs(value) for value, error in sizes):
            return None
        more = min(max(len(sample), FEWEST - len(sample)), MOST - len(sample), room)
        return (ranked[:1], more) if more > 0 else None

    def ask(self) -> Request | None:
        if self.pending or (wanted := self._next()) is None:
            return None
        places, count = wanted
        return Request(self.among[places], FIRST_NUMBER + self.counts[places], np.full_like(places, count))

    def tell(self, request: Request, values: Floats) -> None:
        parts = np.split(values.reshape(request.size, -1), request.starts[1:])
        for place, part in zip(self.among.searchsorted(request.system).tolist(), parts, strict=True):
            self.samples[place] = np.concatenate([self.samples[place], part]) if len(self.samples[place]) else part
        self.steps += 1

    @property
    def sizes(self) -> list[float]:
        """The size of each formula, once the stage has ended. One that is lost in its noise is refused."""
        if not self.steps or self.pending or self._next() is not None:
            return []
        found = [self._size(share.formula, self.samples[self._ranked()[0]]) for share in self.shares]
        for share, (value, error) in zip(self.shares, found, strict=True):
            if not error < NEAR_ZERO * abs(value):
                raise InputError(
                    share.field,
                    f"is {share.text} of {self._whose(share)}, which is too near 0 for that to mean much (about "
                    f"{value:.3g}, give or take {error:.2g}). Give an amount in the output's units",
                )
        return [abs(value) for value, _ in found]

    @property
    def amounts(self) -> list[float]:
        """What each share comes to, to two digits."""
        return [float(f"{share.size * size:.2g}") for share, size in zip(self.shares, self.sizes, strict=False)]

    def _whose(self, share: Share) -> str:
        other = "a typical system" if share.formula else "the best-looking system"
        whose = "the baseline" if self.has_baseline else other
        return f"{whose}'s {share.formula or 'objective'}"

    def add_to(self, result: ResultJson) -> None:
        for share, amount, size in zip(self.shares, self.amounts, self.sizes, strict=False):
            result["details"].setdefault("deltas", {})[share.formula or "objective"] = amount
            whose, size = self._whose(share), float(f"{size:.3g}")
            result["notes"].insert(0, Message("share_came_to", share=share.text, amount=amount, whose=whose, size=size))

    def used(self) -> Spans:
        seen = self.counts > 0
        spans = Spans(pack(self.among[seen], FIRST_NUMBER), self.counts[seen])
        return spans.unbatched(self.batch) if seen.any() else NO_SPANS

    def own_state(self) -> dict[str, Any]:
        return {"samples": self.samples, "steps": self.steps}

    def load_own(self, state: dict[str, Any]) -> None:
        self.samples, self.steps = list(state["samples"]), state["steps"]
