"""What a job's question settles before the job runs: its defaults, its systems, its checks and its identity.

`engine/questions/` has one class for each question, which adds the stages and the answer. This half stands apart
because a job needs it, while the stages need the job. The defaults here suit a question about listed systems.
"""

from __future__ import annotations

import hashlib
import json
from collections.abc import Collection, Mapping
from importlib import import_module
from typing import Any, ClassVar

from shortlist.base.errors import InputError
from shortlist.engine.job.baseline import find_baseline
from shortlist.engine.job.digests import leading_digest
from shortlist.engine.job.schemas import JobSpec
from shortlist.models import builtin, filters
from shortlist.models.names import match
from shortlist.models.spec import ModelSpec
from shortlist.models.systems import TRY_A_SEARCH, SystemTable, check_json
from shortlist.procedures.statistics.arrays import Ints

USUAL_CONFIRMATION = 30  # replications, with a baseline
IN_THE_TAIL = 10  # of them, beyond a quantile
CONFIRMING_SHARE, MOST_KEPT_BACK = 0.05, 1000  # of a budget, for each of the two; and replications
MOST_CHOICES = 6  # other values of one decision that a sensitivity tries
FEWEST_RIVALS = 3  # systems that run in every world of uncertain inputs
MANY_SYSTEMS = 40  # from which a budget that is too small is pointed to a search


def asking_of(spec: JobSpec) -> Asking:
    """Return the question that a job asks. This is the only place that tells them apart, and it loads no other."""
    procedure = None if spec.procedure.code else spec.procedure.name
    searches = spec.systems is not None and spec.systems.space is not None
    if spec.futures is None and spec.across is not None:
        raise InputError("across", 'says how to choose among futures, and there are none: add futures={"demand": ...}')
    if spec.futures is not None and searches:
        module, name = "futures_search", "FuturesSearchQuestion"
    elif spec.futures is not None:
        module, name = "futures", "FuturesComparisonQuestion" if procedure == "compare" else "FuturesQuestion"
    elif searches:
        module, name = "search", "SearchQuestion"
    elif procedure == "pareto":
        module, name = "trade_off", "TradeOffQuestion"
    elif procedure == "compare":
        module, name = "comparison", "ComparisonQuestion"
    else:
        module, name = "selection", "SelectionQuestion"
    found: Asking = getattr(import_module(f"shortlist.engine.questions.{module}"), name)(spec)
    return found


class Asking:
    """The checks and the identity of one job's question."""

    spends_budget: ClassVar[bool] = False
    """Whether the job plans by its budget and uses it all. There is then nothing to forecast, and more always helps."""

    has_goal: ClassVar[bool] = True
    """Whether the job must say which way its objective is better."""

    def __init__(self, spec: JobSpec) -> None:
        self.spec = spec

    def completed(self) -> JobSpec:
        """Return the job with this question's defaults, and refuse the settings that belong to another."""
        if self.spec.start:
            raise InputError("start", "gives designs for a search to try first, and systems is not a space")
        return self.spec

    def may_share_numbers(self) -> bool:
        """Tell whether the model can be trusted with common random numbers that the user has not asked for."""
        return self.spec.model.reproducible and not self.spec.model.external

    def simulated(self) -> ModelSpec:
        """Return the model with the objective of one replication, which for a statistic is its first part."""
        model, statistic = self.spec.model, self.spec.statistics.get("")
        return model.model_copy(update={"objective": statistic.parts[0]}) if statistic else model

    def systems(self, table: SystemTable | None = None) -> SystemTable:
        """Return the job's systems, filtered and checked. `table` stands in for those of its JSON."""
        spec, given = self.spec, self.spec.systems
        if table is None and given is not None:
            if given.table is not None:
                raise InputError("systems.table", "an uploaded table is known only to the service that holds it")
            if given.grid is not None:
                table = check_json(SystemTable(given.grid, grid=True))
            elif given.rows is not None:
                table = check_json(SystemTable.from_rows(given.rows))
        model = None if spec.model.name is None else builtin.create(spec.model.name, spec.model.params)
        own = table is None
        if model is not None:
            table = model.systems() if table is None else _renamed(table, model.ranges)
        if table is None:
            raise InputError("systems", "there are no systems: give a grid, rows or a table")
        if given is not None and given.where is not None:
            table = filters.subset(table, filters.meeting(table, given.where))
        if model is not None and not own:
            model.check(table)
        return table

    def rows(self, table: SystemTable) -> SystemTable:
        """Return the table whose rows are simulated. It has the systems themselves, unless there are futures."""
        return table

    def futures_digest(self) -> str | None:
        """Digest the futures' parameters, which another job must share to use this one's replications."""
        return None

    def systems_to_replay(self, table: SystemTable, index: int, design: Mapping[str, object] | None) -> SystemTable:
        """Return a table that has, at `index`, the system that the job simulated there."""
        if design is not None:
            raise InputError("design", "gives the decisions of a search's system, and is needed for that alone")
        return table

    def steps_around(self, table: SystemTable, system: Mapping[str, Any]) -> list[dict[str, Any]]:
        """List the changes of one decision each: to the next value below and above, or to each other choice."""
        steps = []
        for name, values in table.data.items():
            if name == table.name_column or name not in system:
                continue
            own, levels = system[name], list({json.dumps(each): each for each in values.tolist()}.values())
            levels = [each for each in levels if each is not None and each != own]
            if all(type(each) in (int, float) for each in (own, *levels)):
                below, above = [each for each in levels if each < own], [each for each in levels if each > own]
                levels = [*sorted(below)[-1:], *sorted(above)[:1]]
            steps += [{name: each} for each in levels[:MOST_CHOICES]]
        return steps

    def check_more_systems(self) -> None:
        """Raise `InputError` if an extension may not append systems."""

    def baseline(self, table: SystemTable) -> int | None:
        """Return the index of today's design, if the job names one."""
        return None if self.spec.baseline is None else find_baseline(table, self.spec.baseline)

    def confirmations(self) -> int:
        """Return how many fresh replications of the selection, and of the baseline, the budget keeps back."""
        spec = self.spec
        if spec.confirm is not None or spec.baseline is None:
            if spec.confirm == 0 and spec.baseline is not None:
                raise InputError("confirm", "must be above 0 to compare the selection with a baseline")
            return spec.confirm or 0
        shares = [each.quantile for each in spec.statistics.values()] + [spec.procedure.parameters.get("quantile")]
        tail = min((min(share, 1 - share) for share in shares if isinstance(share, float) and 0 < share < 1), default=1)
        share = min(int(CONFIRMING_SHARE * (spec.budget.replications or 0)), MOST_KEPT_BACK)
        return min(max(USUAL_CONFIRMATION, share, round(IN_THE_TAIL / tail)), 10**6)

    def in_worlds(self, k: int) -> tuple[int, int]:
        """Count the systems that may be tried in the worlds of uncertain inputs, and those that must be."""
        return k, min(k, FEWEST_RIVALS)

    def first_race(self, k: int, batch: int, reserved: int) -> tuple[Ints | None, int]:
        """Return the systems that the procedure is checked on (None for all k), and the values spent before it."""
        return None, 0

    def budget_advice(self, k: int, spent: int) -> str:
        """Return the end of the error for a budget below the procedure's first stage."""
        return f". {TRY_A_SEARCH}" * (k >= MANY_SYSTEMS)

    def systems_digest(self, table: SystemTable, k: int) -> str:
        """Digest what another job must have in common with the first `k` systems, to use their replications."""
        return leading_digest(table, k)

    def digest(self, common: object, table: SystemTable) -> str:
        """Digest all that is asked, given the part that is `common` to every question."""
        return hashed([common, table.digest()])


def hashed(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def _renamed(table: SystemTable, wanted: Collection[str]) -> SystemTable:
    """Give a model's own spelling to the headers that differ from it only in case and spaces."""
    missing = [name for name in wanted if name not in table.data]
    names = {match(name, table.data.keys() - set(wanted)): name for name in missing}
    if not names.keys() - {None}:
        return table
    return SystemTable({names.get(name, name): values for name, values in table.data.items()}, grid=table.grid)
