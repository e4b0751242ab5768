"""What a search leaves with its replications, and how a later job goes on from there.

A trail has the rounds that were asked for, what the guide had learnt, and the finalists. It has no values: those are
told again from the store, or from a job's rounds. So nothing that was proposed is ever worked out twice, and a value
stays with its design whatever the rule or the CPU has become.

| The later job has | It |
|---|---|
| The same terms | Repeats the trail, and goes on where that ends |
| Enough more budget for a race as good as the last | Searches on from every earlier replication, the races' too |
| Less than that, or about what would prove a better design | Keeps the finalists, and their race goes on |
| Another space, objective or limit, and enough more budget | Searches on from the replications of designs that it has |
| The same, without that budget | Starts afresh. It is refused if that would lose a space's runs or mix up a file's. |
"""

from __future__ import annotations

from typing import Any, TypedDict

import numpy as np

from shortlist.base.errors import InputError
from shortlist.engine.job.asking import hashed
from shortlist.engine.job.job import Job
from shortlist.engine.search.plan import SearchPlan, Shares
from shortlist.models.spaces.designs import Designs
from shortlist.models.spaces.space import FIELD
from shortlist.procedures.statistics.arrays import Floats, Ints

RACE_OF_THE_REST = 0.6  # the most of a new budget's unspent part that goes to the race, when the search goes on
BETTER_RACE = 1.5  # times the values that would settle an unproved design, from which a fresh race is as good
WEAKER_RACE = 0.6  # of its usual share, on which a race will do after the question has changed

Rows = list[Ints]
"""A request's arrays: the systems, their first replication numbers and their counts."""


class Ending(TypedDict):
    """The `finalists` by index, what the search believes of their room within the limits, and how they are raced.

    `parameters` are the search's defaults for the race, or None for a race exactly as `select` runs it. `budgets` are
    those that the race had in earlier jobs, whose path it follows before it spends more.
    """

    finalists: list[int]
    room: Floats | None
    worth: Floats | None
    parameters: dict[str, Any] | None
    budgets: list[int]


class Trail(TypedDict):
    """Arrays plus JSON. Replications are counted in values.

    `digests` are of the job's parts. `raced` are the replications of the stages after the search. `kept` are designs
    that must be finalists again, and `wanted` the further values that would settle an unproved one. A trail is
    `continued` once its answer may differ from a fresh job's.
    """

    digests: dict[str, str]
    rounds: list[Rows]
    raced: Rows | None
    guide: dict[str, Any] | None
    reserve: list[int]
    ending: Ending | None
    kept: list[int]
    wanted: int
    continued: bool


def digests_of(job: Job) -> dict[str, str]:
    """Digest what gives a trail's rows their meaning, what steered them, and what else the answer depends on."""
    spec, objectives = job.spec, [[each["output"], each.get("goal")] for each in job.spec.procedure.objectives]
    steering = (
        spec.model_dump(mode="json", include={"goal", "subject_to", "start"}),
        spec.systems and spec.systems.where,
    )
    return {
        "batch": str(job.common.batch_means),
        "space": job.asks.systems_digest(job.table, 0),
        "steering": hashed([steering, spec.model.objective, objectives]),
        "race": hashed([spec.procedure.model_dump(mode="json", exclude={"code"}), spec.baseline]),
        "terms": hashed([spec.budget.model_dump(), job.confirmations, spec.baseline]),
    }


def blank_trail(job: Job, shares: Shares) -> Trail:
    return {
        "digests": digests_of(job),
        "rounds": [],
        "raced": None,
        "guide": None,
        "reserve": list(shares.races),
        "ending": None,
        "kept": [],
        "wanted": 0,
        "continued": False,
    }


def taken_over(earlier: Trail | None, job: Job, table: Designs, plan: SearchPlan, shares: Shares) -> Trail:
    """Return the trail that a job starts on. The `table` knows the designs of the `earlier` one."""
    fresh = blank_trail(job, shares)
    if earlier is None or not earlier["rounds"]:
        return fresh
    same = {name: earlier["digests"][name] == digest for name, digest in fresh["digests"].items()}
    if not same["batch"] or table.known[0].keys() != plan.space.decisions.keys() or table.misfits():
        return _afresh(job, fresh, same["space"], "its decisions or batches are of another kind. Keep them")
    allowed = plan.allows(table.all_known())
    searched, every = _among(earlier["rounds"], allowed), _among([*earlier["rounds"], earlier["raced"]], allowed)
    steered = same["space"] and same["steering"] and _values(searched) == _values(earlier["rounds"])
    fits, ending = steered and shares.total - _values(searched) >= shares.fewest[1], earlier["ending"]
    kept: Trail = earlier | {"digests": fresh["digests"], "raced": None}
    if ending and not same["race"]:
        kept["ending"] = ending | {"budgets": []}
    if fits and same["terms"]:
        return kept
    kept["continued"], rest, raced = True, shares.total - _values(every), _values(every) - _values(searched)
    if fits and ending is None and not raced:
        return kept | {"reserve": fresh["reserve"]}
    least, most = (min(each, int(RACE_OF_THE_REST * rest)) for each in shares.races)
    may_settle = 0 < earlier["wanted"] <= BETTER_RACE * rest
    enough = int(BETTER_RACE * (raced + earlier["wanted"]) if may_settle else min(raced, shares.races[1]))
    if most >= max(enough if steered else WEAKER_RACE * shares.races[1], shares.fewest[1]):
        reserve, guide = [min(max(least, enough), most), most], earlier["guide"] if steered else None
        return kept | {"rounds": every, "guide": guide, "reserve": reserve, "ending": None}
    if fits:
        return kept | {"reserve": [shares.total, shares.total]}
    used = _values(every) * job.common.batch_means
    return _afresh(
        job, fresh, same["space"], f"its {used:,} runs leave too little of the budget. Give {2 * used + 40:,}"
    )


def _afresh(job: Job, fresh: Trail, same_space: bool, why: str) -> Trail:
    """Return the blank trail, unless that would lose the runs of another space, or renumber those of a file."""
    if same_space and not job.spec.model.external:
        return fresh
    what, otherwise = "question" if same_space else "space", "name another file and give its best design as `start`"
    raise InputError("" if same_space else FIELD, f"the earlier search had another {what}, and {why}, or {otherwise}")


def _among(rounds: list[Any], allowed: Any) -> list[Rows]:
    """Keep the rows of the allowed designs, and the rounds that have any."""
    found = [[column[allowed[rows[0]]] for column in rows] for rows in rounds if rows]
    return [rows for rows in found if len(rows[0])]


def _values(rounds: list[Rows]) -> int:
    return int(sum(np.sum(rows[2]) for rows in rounds))
