"""Which design of this space holds up in all these futures? Searches propose finalists, and one race decides."""

from __future__ import annotations

import json
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from shortlist.base.errors import InputError
from shortlist.base.wording import Message
from shortlist.engine.futures import searching
from shortlist.engine.futures.across import crossed_table
from shortlist.engine.futures.folding import FuturesStanding
from shortlist.engine.futures.searching import FinalistsOverFutures, PartSearch
from shortlist.engine.job.job import DESIGNS
from shortlist.engine.job.schemas import JobSpec
from shortlist.engine.questions.futures import RaceOverFutures
from shortlist.engine.questions.search import SearchQuestion
from shortlist.engine.results import Arrays, ProgressJson, SearchJson
from shortlist.engine.search.plan import SearchPlan
from shortlist.engine.stages.stage import Context, Stage
from shortlist.engine.standing import Answer, Standing
from shortlist.procedures import Report
from shortlist.procedures.protocol.guarantees import no_claim, qualified
from shortlist.procedures.protocol.moments import Moments
from shortlist.procedures.statistics.arrays import Ints, ints


class FuturesSearchStanding(FuturesStanding):
    """The standing of the finalists' race, or of none before that. The searches' values are no part of it."""

    context: Context

    @classmethod
    def of_the(cls, context: Context) -> FuturesSearchStanding:
        job, table = context.job, crossed_table(context)
        race = next((each for each in context.stages if isinstance(each, FinalistsOverFutures)), None)
        if race is None:
            report, k = Report(None, ints([]), no_claim(Message("not_yet_raced"))), len(table)
            now = cls("race", job.common, job.problem(), table, report, Moments(k), np.full(k, -1), None)
        else:
            now = cls(**vars(Standing.of(race.procedure, table, race.systems, race.outputs)))
            now.report.warnings = [each for each in now.report.warnings if Message.of(each).code != "first_stage_cut"]
        now.context = context
        only = Message("only_finalists", count=len(now.finalists()), tried=len(table.systems))
        now.report.guarantee = replace(qualified(now.report.guarantee, only), scope="finalists")
        return now

    def finalists(self) -> list[int]:
        count = self.table.future_count
        return [] if self.indices is None else list((self.indices[::count] // count).tolist())

    def live_systems(self) -> Arrays:
        systems = super().live_systems()
        return systems | {"finalist": systems["n"] > 0}

    def add_to_progress(self, progress: ProgressJson) -> None:
        super().add_to_progress(progress)
        progress["search"] = self.as_json()

    def as_json(self) -> SearchJson:
        stages, best, edges = [each for each in self.context.stages if not each.repeats], self.best(), {}
        if best:
            space = SearchPlan(self.context.job.spec).space
            edges = space.edges(space.nearest(self.table.systems.row(best["index"] // self.table.future_count)))
        return {
            "stage": stages[-1].name,
            "tried": len(self.table.systems),
            "replications": sum(each.told for each in stages if each.name == PartSearch.name),
            "course": {"replications": [], "means": []},
            "finalists": self.finalists(),
            "moves": 0,
            "neighbours": None,
            "edges": edges,
        }


class FuturesSearchQuestion(RaceOverFutures, SearchQuestion):
    def completed(self) -> JobSpec:
        spec = super().completed()
        for formula, statistic in spec.statistics.items():
            advice = "search on a mean, or list the systems for select"
            field = spec.measured.get(formula, "model.objective")
            raise InputError(field, f"a search over futures cannot steer by a {statistic.name}; {advice}")
        return spec

    def replay_flags(self, system: dict[str, object]) -> str:
        return super().replay_flags({name: it for name, it in system.items() if name not in self.futures.parameters})

    def first_race(self, k: int, batch: int, reserved: int) -> tuple[Ints | None, int]:
        count = len(self.futures)
        spent = count * sum(searching.budgets(self.spec, count, batch, reserved))
        return np.arange(searching.finalists_at_most(self.spec, count) * count) % k, spent

    def stages(self, context: Context) -> Iterator[Stage]:
        return searching.over_futures(context, self.spec)

    def trail(self, context: Context) -> Any:
        parts = {each.key: each.trail_so_far() for each in context.stages if isinstance(each, PartSearch)}
        return (context.trail or {}) | parts

    def standing(self, context: Context) -> Standing:
        return FuturesSearchStanding.of_the(context)

    def complete(self, answer: Answer, now: Standing, context: Context) -> None:
        assert isinstance(now, FuturesSearchStanding)
        result, designs = answer.result, now.table.systems
        self.add_futures(answer, now, context)
        systems, found = answer.systems, now.as_json()
        systems["finalist"] = np.isin(np.arange(len(designs)), now.finalists())
        for spans in (each.used() for each in context.stages if each.name == PartSearch.name):
            searched = np.bincount(spans.systems // now.table.future_count, spans.lengths, len(designs))
            systems["n"] += ints(searched) * ~systems["finalist"]
        result["search"], target = found, context.job.delta
        now.add_notes(answer)
        unsettled = bool(target and (result["guarantee"]["delta"] or 0) > target)
        result["notes"][:0] = [
            *[Message("on_an_edge", edges=found["edges"])] * bool(found["edges"]),
            *[Message("finalists_unsettled", target=target or 0.0)] * unsettled,
            *self.weights_notes(),
        ]
        if self.spec.subject_to and result["best"] is None and now.procedure:
            result["warnings"].append(Message("none_within_limits"))
        systems[DESIGNS] = np.array(json.dumps(designs.rows(range(len(designs)))))
