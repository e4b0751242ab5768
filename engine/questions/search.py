"""Which design of this space is good? A search proposes designs, and races decide among its finalists."""

from __future__ import annotations

import json
import shlex
from collections.abc import Iterator, Mapping

import numpy as np

from shortlist.base.errors import InputError
from shortlist.engine.job.asking import hashed
from shortlist.engine.job.job import DESIGNS
from shortlist.engine.job.objects import label
from shortlist.engine.job.schemas import JobSpec
from shortlist.engine.questions.question import Question
from shortlist.engine.questions.selection import add_confirmation
from shortlist.engine.search.final_races import of_a_search
from shortlist.engine.search.outline import Outline
from shortlist.engine.search.search_standing import SearchStanding
from shortlist.engine.stages.stage import Context, Stage
from shortlist.engine.standing import Answer, Standing
from shortlist.models import builtin
from shortlist.models.spaces.designs import Designs
from shortlist.models.systems import SystemTable
from shortlist.procedures import catalogue
from shortlist.procedures.statistics.arrays import Ints

MOST_DESIGNS = 100_000  # more than any search tries


class SearchQuestion(Question):
    spends_budget = True

    def completed(self) -> JobSpec:
        """Turn on common random numbers wherever the race and the model allow."""
        spec, procedure = self.spec, self.spec.procedure
        if procedure.name == "pareto":
            raise InputError("procedure", "a search has one objective: put limits on the other outputs, in subject_to")
        if "crn" in spec.model_fields_set:
            return spec
        built_in = not procedure.code and procedure.name in catalogue.CLASSES
        accepted = built_in and catalogue.find(procedure.name).accepts_crn
        return spec.model_copy(update={"crn": accepted and spec.model.reproducible})

    def systems(self, table: SystemTable | None = None) -> SystemTable:
        """Return a sample of the space, which stands for it until the search has run."""
        sample, model = Outline(self.spec).table(), self.spec.model
        if model.name is not None:
            builtin.create(model.name, model.params).check(sample)
        return sample

    def systems_to_replay(self, table: SystemTable, index: int, design: Mapping[str, object] | None) -> SystemTable:
        if not isinstance(design, Mapping):
            raise InputError("design", "is needed, to give the decisions of a search's system")
        space, k = Outline(self.spec).space, min(index + 1, MOST_DESIGNS)
        row = space.complete(label(design), "design")
        return Designs(space.kinds([row, *table.rows(range(len(table)))]), [row] * k, k)

    def replay_flags(self, system: dict[str, object]) -> str:
        return f" --design {shlex.quote(json.dumps(system))}"

    def check_more_systems(self) -> None:
        advice = "for another, start a new search with the best design so far as its `start`"
        raise InputError("systems", f"a search keeps its space: {advice}")

    def baseline(self, table: SystemTable) -> int | None:
        """The baseline is the first design."""
        return None if self.spec.baseline is None else 0

    def confirmations(self) -> int:
        if self.spec.confirm is not None:
            return super().confirmations()
        return min(max((self.spec.budget.replications or 0) // 25, 10), 100)

    def first_race(self, k: int, batch: int, reserved: int) -> tuple[Ints | None, int]:
        shares = Outline(self.spec).shares(batch, reserved)
        return np.arange(shares.finalists + (self.spec.baseline is not None)) % k, shares.search

    def budget_advice(self, k: int, spent: int) -> str:
        return f", and the search {spent:,}"

    def systems_digest(self, table: SystemTable, k: int) -> str:
        return hashed(self.spec.systems and self.spec.systems.model_dump(mode="json", include={"space"}))

    def digest(self, common: object, table: SystemTable) -> str:
        return hashed([common, self.spec.model_dump_json(include={"systems", "start", "baseline"})])

    def stages(self, context: Context) -> Iterator[Stage]:
        return of_a_search(context)

    def standing(self, context: Context) -> Standing:
        return SearchStanding(context)

    def complete(self, answer: Answer, now: Standing, context: Context) -> None:
        assert isinstance(now, SearchStanding)
        if context.job.reserved:
            add_confirmation(answer, now, context)
        answer.systems["finalist"] = np.isin(np.arange(len(now.table)), now.finalists())
        now.add_notes(answer)
        now.add_to(answer.result)
        answer.systems[DESIGNS] = np.array(json.dumps(now.table.rows(range(len(now.table)))))
