"""Where a search job stands: its stages' figures in one table of all its designs, and what may be claimed of them.

A finalist has the figures of the finalists' race, a neighbour those of its own race, and any other design the
search's. The search's values chose the finalists, so they are kept out of the figures that a claim rests on.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from shortlist.base.wording import Message
from shortlist.engine.results import (
    Arrays,
    NeighboursJson,
    ProgressJson,
    ResultJson,
    SearchJson,
    UnconfirmedJson,
    number,
)
from shortlist.engine.search.final_races import FreshRace, NeighboursRace, races_neighbours
from shortlist.engine.search.searching import Searching
from shortlist.engine.stages.output_moments import OutputMoments
from shortlist.engine.stages.stage import Context
from shortlist.engine.standing import Standing
from shortlist.procedures import Guarantee, Report
from shortlist.procedures.protocol.guarantees import no_claim, on_basis, provided, qualified
from shortlist.procedures.protocol.moments import Moments
from shortlist.procedures.protocol.procedure import Unconfirmed
from shortlist.procedures.statistics.arrays import Floats, Ints, ints

WITH_CONFIRMATION = 1.1  # times what a race needs, since the confirmation takes its share of a larger budget


class SearchStanding(Standing):
    """The standing of a search's stages together, over all the designs that it has tried."""

    def __init__(self, context: Context) -> None:
        self.context, job, k = context, context.job, len(context.job.table)
        self.searching = context.lasting if isinstance(context.lasting, Searching) else Searching(context)
        races = [stage for stage in context.stages if isinstance(stage, FreshRace) and stage.told]
        self.final = races[0] if races else None
        self.onward = [race for race in races if isinstance(race, NeighboursRace)]
        self.moves = [race for race in self.onward if race.moved_to is not None]
        procedure, eliminated_at = self.final.procedure if self.final else None, np.full(k, -1, dtype=np.int64)
        if self.final and procedure:
            at, before = procedure.eliminated_at, self.searching.told // self.searching.batch
            eliminated_at[self.final.systems] = np.where(at < 0, -1, at + before)
        name, params = (procedure.name, procedure.params) if procedure else (job.spec.procedure.name, job.common)
        super().__init__(name, params, job.problem(), job.table, self._report(), Moments(k), eliminated_at, procedure)
        searched = self.searching.moments
        self._take(np.arange(len(searched.n)), searched, self.searching.outputs)
        for race in [*self.onward, *races[:1]]:
            self._take(ints(race.systems), race.procedure.moments, race.outputs, getattr(race, "incumbent", -1))

    def _report(self) -> Report:
        """Return the report of the finalists' race in the job's numbering, moved on by any neighbour that won."""
        winner = self.winner()
        if self.final is None:
            unraced = replace(no_claim(Message("not_yet_raced")), scope="finalists")
            unknown = np.full(len(self.context.job.table), np.nan)
            estimates = dict.fromkeys(self.context.job.spec.statistics, (unknown, unknown))
            return Report(winner, ints([] if winner is None else [winner]), unraced, estimates=estimates)
        own, systems = self.final.procedure.report(), ints(self.final.systems)
        columns = {name: self._of_finalists(values) for name, values in own.columns.items()}
        if self.moves and "meets_limits" in columns:
            columns["meets_limits"][winner] = 1.0
        likely = own.unconfirmed
        return replace(
            own,
            best=winner,
            survivors=ints([winner]) if self.moves else systems[own.survivors],
            guarantee=self.claim(own.guarantee),
            columns=columns,
            # A first stage that was cut is so by the race's share of the budget alone.
            warnings=[each for each in own.warnings if Message.of(each).code != "first_stage_cut"],
            nearest=systems[own.nearest].tolist(),
            estimates={name: (self._of_finalists(a), self._of_finalists(b)) for name, (a, b) in own.estimates.items()},
            unconfirmed=likely
            and Unconfirmed(int(systems[likely.system]), likely.gain, int(WITH_CONFIRMATION * likely.more)),
        )

    def _of_finalists(self, values: Floats) -> Floats:
        """Spread a value for each finalist over all the designs."""
        assert self.final is not None
        whole = np.full(len(self.context.job.table), np.nan)
        whole[self.final.systems] = values
        return whole

    def gap_bounds(self) -> tuple[Floats, Floats] | None:
        """Bound the gaps among the finalists. A neighbour that won was not raced against them."""
        if self.procedure is None or self.moves or not (gaps := self.procedure.gaps(self.procedure.report())):
            return None
        return self._of_finalists(gaps[0]), self._of_finalists(gaps[1])

    def interval(self, i: int) -> tuple[float, float] | None:
        """A neighbour that won has only the confirmation's."""
        if self.final is None or self.moves:
            return None
        return self.final.procedure.interval(int(ints(self.final.systems).searchsorted(i)))

    def claimed_counts(self) -> Ints:
        return super().claimed_counts() * np.isin(np.arange(len(self.table)), self.finalists())

    def contenders(self) -> Ints:
        return ints(self.finalists())

    def add_to_progress(self, progress: ProgressJson) -> None:
        progress["search"] = self.as_json()

    def live_systems(self) -> Arrays:
        systems = self.systems()
        return systems | {"finalist": systems["survivor"] | (systems["eliminated_at"] >= 0)}

    def _take(self, systems: Ints, moments: Moments, outputs: OutputMoments, but: int = -1) -> None:
        """An incumbent's figures in a race of neighbours are not its own."""
        places = np.flatnonzero((moments.n > 0) & (systems != but))
        for name in ("n", "mean", "m2"):
            getattr(self.moments, name)[systems[places]] = getattr(moments, name)[places]
        if outputs.sums is not None and outputs.m2 is not None:
            if self.outputs.sums is None or self.outputs.m2 is None:
                self.outputs.sums, self.outputs.m2 = np.zeros((2, len(self.moments.n), outputs.sums.shape[1]))
            self.outputs.sums[systems[places]] = outputs.sums[places]
            self.outputs.m2[systems[places]] = outputs.m2[places]

    def winner(self) -> int | None:
        if self.moves:
            return self.moves[-1].moved_to
        return self.final.winner() if self.final else self.searching.leader()

    def finalists(self) -> list[int]:
        """List the designs that were raced, with each neighbour that won."""
        raced = [] if self.final is None else ints(self.final.systems).tolist()
        return sorted({*raced, *(race.moved_to or 0 for race in self.moves)})

    def neighbours(self) -> tuple[NeighboursJson, Guarantee] | None:
        """What the last race showed of the winner's neighbours, if it was theirs and the winner led it."""
        if not self.onward or (race := self.onward[-1]).winner() != race.incumbent:
            return None
        claim = race.procedure.report().guarantee
        if claim.kind not in ("pgs", "constrained_pgs") or claim.delta is None:
            return None
        others = [index for index in ints(race.systems).tolist() if index != race.incumbent]
        return {"systems": others, "delta": race.start + claim.delta}, claim

    def claim(self, guarantee: Guarantee) -> Guarantee:
        """Combine the guarantees about the finalists and the neighbours."""
        job = self.context.job
        if guarantee.level is not None and races_neighbours(self.searching):
            guarantee = replace(guarantee, level=1 - job.common.alpha)
        if found := self.neighbours():
            (about, own), limited = found, bool(job.spec.subject_to)
            if own.basis != guarantee.basis or own.caveat != guarantee.caveat:
                guarantee = on_basis(guarantee, guarantee.basis if own.basis == "exact" else own.basis)
            steps = Message("no_step_gains", delta=about["delta"], count=len(about["systems"]), limited=limited)
            guarantee = qualified(provided(guarantee, *own.assumptions), steps)
        only = Message("only_finalists", count=len(self.finalists()), tried=len(job.table))
        return replace(qualified(guarantee, only), scope="finalists")

    def as_json(self) -> SearchJson:
        context, guide, space = self.context, self.searching.rule.guide, self.searching.space
        spent, sign = [at * self.searching.batch for at in guide.led_at], self.searching.plan.objectives[0].sign
        means = np.where((guide.course[1:] >= 0).all(axis=0), sign * guide.course[0], np.nan)
        curve = len(self.searching.plan.objectives) > 1
        winner = None if curve else self.winner()  # a curve's ends are at the edges
        neighbours = None if self.void else self.neighbours()
        return {
            "stage": next(each.name for each in reversed(context.stages) if not each.repeats),
            "tried": len(context.job.table),
            "replications": self.searching.told,
            "course": None if curve else {"replications": spent, "means": list(map(number, means))},
            "finalists": self.finalists(),
            "moves": len(self.moves),
            "neighbours": neighbours[0] if neighbours else None,
            "edges": {} if winner is None else space.edges(space.nearest(context.job.table.row(winner))),
        }

    def add_to(self, result: ResultJson) -> None:
        found = result["search"] = self.as_json()
        if unproved := self._unconfirmed():
            result["unconfirmed"] = unproved
        if self.context.job.spec.subject_to and result["best"] is None and "unconfirmed" not in result:
            result["warnings"].append(Message("none_within_limits"))
        unsettled = self.final and self.final.procedure.finished and result["guarantee"]["kind"] != "none"
        unsettled = unsettled and result["best"] and races_neighbours(self.searching) and not found["neighbours"]
        target = self.context.job.delta
        result["notes"][:0] = [
            *[Message("on_an_edge", edges=found["edges"])] * bool(found["edges"]),
            *[Message("moved_to_neighbour", moves=found["moves"])] * bool(found["moves"]),
            *[Message("finalists_unsettled", target=target or 0.0)]
            * bool(target and (result["guarantee"]["delta"] or 0) > target and "unconfirmed" not in result),
            *[Message("search_continued")] * self.searching.trail["continued"],
            *[Message("neighbours_unsettled")] * bool(unsettled and len(self._around_winner())),
        ]

    def _unconfirmed(self) -> UnconfirmedJson | None:
        """Describe a better finalist whose limits are unproved, unless its lead is within the noise."""
        if self.void or (likely := self.report.unconfirmed) is None:
            return None
        if likely.gain is not None and self.report.best is not None:
            rows = map(self.row, (likely.system, self.report.best))
            if likely.gain <= math.hypot(*(row.get("estimate_error", row["std_error"]) or 0.0 for row in rows)):
                return None
        return {
            "index": likely.system,
            "system": self.table.row(likely.system),
            "gain": likely.gain,
            "more_replications": int(float(f"{likely.more * self.searching.batch + 5:.2g}")),
        }

    def _around_winner(self) -> Floats:
        space = self.searching.space
        return space.neighbours(space.nearest(self.context.job.table.row(self.winner() or 0)))
