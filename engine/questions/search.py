"""Which design of this space is good? A search proposes designs, and races decide among its finalists."""

from __future__ import annotations

import json
import shlex
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from shortlist.base.errors import InputError
from shortlist.engine.job.asking import hashed
from shortlist.engine.job.job import DESIGNS, Job
from shortlist.engine.job.objects import label
from shortlist.engine.job.schemas import JobSpec
from shortlist.engine.questions.question import Question
from shortlist.engine.questions.selection import add_confirmation
from shortlist.engine.questions.trade_off import with_first_objective
from shortlist.engine.resuming import Checkpoint
from shortlist.engine.search.final_races import of_a_search, trail_of
from shortlist.engine.search.plan import SearchPlan
from shortlist.engine.search.search_standing import SearchStanding
from shortlist.engine.search.trail import Trail
from shortlist.engine.stages.stage import Context, Stage
from shortlist.engine.standing import Answer, Standing
from shortlist.models import builtin
from shortlist.models.spaces.designs import Designs
from shortlist.models.systems import SystemTable
from shortlist.procedures.statistics.arrays import Ints

SENSITIVITY_STEP = 0.1  # of a decision's range
MOST_IN_WORLDS = 12  # finalists, with the baseline and the neighbours that won
LENGTH_DESIGNS, BUDGET_FOR_EACH = (2, 10), 200  # on which a warm-up is found: the fewest and the most
MOST_DESIGNS = 100_000  # more than any search tries


class SearchQuestion(Question):
    spends_budget = True

    def completed(self) -> JobSpec:
        """Take `objectives` for a trade-off."""
        spec, procedure = self.spec, self.spec.procedure
        if "objectives" in procedure.parameters and "name" not in procedure.model_fields_set and not procedure.code:
            procedure = procedure.model_copy(update={"name": "pareto"})
        if procedure.name == "pareto":
            spec = with_first_objective(spec.model_copy(update={"procedure": procedure}))
        return spec

    def may_share_numbers(self) -> bool:
        """Allow them in rounds too, where the search hands out the seeds."""
        return self.spec.model.reproducible

    def systems(self, table: SystemTable | None = None) -> SystemTable:
        """Return a sample of the space, which stands for it until the search has run."""
        sample, model = SearchPlan(self.spec).table(), self.spec.model
        if model.name is not None:
            builtin.create(model.name, model.params).check(sample)
        return sample

    def systems_to_replay(self, table: SystemTable, index: int, design: Mapping[str, object] | None) -> SystemTable:
        if not isinstance(design, Mapping):
            raise InputError("design", "is needed, to give the decisions of a search's system")
        space, k = SearchPlan(self.spec).space, min(index + 1, MOST_DESIGNS)
        row = space.complete(label(design), "design")
        return Designs(space.kinds([row, *table.rows(range(len(table)))]), [row] * k, k)

    def replay_flags(self, system: dict[str, object]) -> str:
        return f" --design {shlex.quote(json.dumps(system))}"

    def steps_around(self, table: SystemTable, system: Mapping[str, Any]) -> list[dict[str, Any]]:
        """List the allowed changes of one decision each, by a tenth of its range or else to its next value."""
        space = SearchPlan(self.spec).space
        moved = space.designs(space.neighbours(space.nearest(dict(system)), SENSITIVITY_STEP))
        own = space.designs(space.nearest(dict(system))[None])[0]
        return [{name: value for name, value in each.items() if value != own[name]} for each in moved]

    def check_more_systems(self) -> None:
        advice = (
            "search the new one with this job's `checkpoint` and a larger budget, or with its best design as `start`"
        )
        raise InputError("systems", f"an extension keeps its search's space: {advice}")

    def baseline(self, table: SystemTable) -> int | None:
        """Look the baseline up among the designs. It is the first, unless they began with those of an earlier job."""
        if not (isinstance(table, Designs) and isinstance(self.spec.baseline, Mapping)):
            return None
        return table.index_of(SearchPlan(self.spec).space.complete(self.spec.baseline, "baseline")) or 0

    def confirmations(self) -> int:
        if self.spec.confirm is not None or self.spec.procedure.objectives:  # a curve's own figures are unbiased
            return super().confirmations()
        return min(max((self.spec.budget.replications or 0) // 25, 10), 100)

    def in_worlds(self, k: int) -> tuple[int, int]:
        return super().in_worlds(MOST_IN_WORLDS)

    def first_race(self, k: int, batch: int, reserved: int) -> tuple[Ints | None, int]:
        shares = SearchPlan(self.spec).shares(batch, reserved)
        return np.arange(shares.finalists + (self.spec.baseline is not None)) % k, shares.total - shares.races[1]

    def budget_advice(self, k: int, spent: int) -> str:
        return f", and the search {spent:,}"

    def systems_digest(self, table: SystemTable, k: int) -> str:
        return hashed(self.spec.systems and self.spec.systems.model_dump(mode="json", include={"space"}))

    def digest(self, common: object, table: SystemTable) -> str:
        return hashed([common, self.spec.model_dump_json(include={"systems", "start", "baseline"})])

    def stages(self, context: Context) -> Iterator[Stage]:
        return of_a_search(context, self.spec.procedure)

    def to_find_lengths(self, context: Context) -> Ints:
        """Add a few designs from all over the space to the table, as many as the budget can spare runs for."""
        table, plan = context.job.table, SearchPlan(self.spec, run_code=True)
        designs, budget = getattr(table, "systems", table), (self.spec.budget.replications or 0) // table.rows_each
        assert isinstance(designs, Designs)
        earlier = designs.all_known() if context.trail and not table.misfits() else []  # which keep their indices
        sample = plan.space.designs(plan.sample()[: np.clip(budget // BUDGET_FOR_EACH, *LENGTH_DESIGNS)])
        indices, replaced = designs.add([*earlier, *(each.design for each in plan.given), *sample])
        context.store.forget(table.rows_of(replaced).tolist())
        context.exclusions.grow(len(table))
        return np.unique(table.rows_of(indices[-len(sample) :]))

    def trail(self, context: Context) -> Trail | None:
        return trail_of(context)

    def inherited(self, saved: Checkpoint, job: Job) -> Checkpoint:
        """Give a search of 0.2.0 its trail. Its stages start again from that, on the stored replications."""
        if not (record := saved.get("store")) or not record.get("designs") or "trail" in record:
            return saved
        from shortlist.engine.search.first_rule import recovery

        found, state = saved.copy(), saved.get("state")
        same = bool(state and (saved.get("question"), state["terms"]) == (job.question, job.terms))
        found["store"] = record | {
            "trail": recovery.from_record(job, record, state and state["stages"][0]["own"], same)
        }
        found.pop("state", None)
        return found

    def standing(self, context: Context) -> Standing:
        return SearchStanding(context)

    def complete(self, answer: Answer, now: Standing, context: Context) -> None:
        assert isinstance(now, SearchStanding)
        if context.job.confirmations:
            add_confirmation(answer, now, context)
        answer.systems["finalist"] = np.isin(np.arange(len(now.table)), now.finalists())
        now.add_notes(answer)
        now.add_to(answer.result)
        answer.systems[DESIGNS] = np.array(json.dumps(now.table.rows(range(len(now.table)))))
