"""The comparisons that follow from a selection: what if something were changed, and how much each decision matters.

Each is a new job on another seed, so its replications are fresh. The selection is its first system, and its baseline.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from pydantic import Field

from shortlist.base.errors import InputError, unknown
from shortlist.engine.job.asking import hashed
from shortlist.engine.job.job import Job, prepare
from shortlist.engine.job.schemas import BudgetSpec, WorkersSpec
from shortlist.engine.results import ResultJson, SystemRow
from shortlist.models import builtin
from shortlist.models.names import match, names_status
from shortlist.models.spec import Strict
from shortlist.models.systems import SystemTable, check_json

MOST_CHANGES = 200
CARRIED = ("model", "futures", "uncertain", "workers", "ahead")  # settings that are as right for the new job
BUDGET_TIMES, LEAST_BUDGET = 2, 200  # of a job that had one: times that, and at least so much for each system


class FollowUp(Strict):
    """A comparison with an ended job's selection."""

    changes: list[dict[str, Any]] | None = Field(
        None,
        min_length=1,
        max_length=MOST_CHANGES,
        description="Each is one system to compare: the decisions or model parameters in which it differs. Unset: a "
        "step down and a step up in each decision.",
    )
    precision: Any = Field(None, description="As in `compare`.")
    outputs: Any = Field(None, description="As in `compare`. Unset: the objective, the limited outputs and the rest.")
    budget: BudgetSpec | int | None = Field(None, description="Unset: twice the job's own, if it had one.")
    workers: WorkersSpec | int | None = None
    label: str | None = None


def follow_up(job: Job, result: ResultJson, asked: FollowUp) -> Job:
    """Make the job that compares an ended job's selection with some changes to it. `job` has the table as it ran."""
    if (best := result["best"]) is None:
        raise InputError("", "this result has no selection to compare with; use compare on the systems themselves")
    selection, spec = job.table.row(best["index"]), job.spec
    params = _params_of(job)
    if asked.changes is None:
        changes = job.asks.steps_around(job.table, selection)
        if not changes:
            raise InputError("", "no decision takes another value among the systems, so there is no step to take")
    else:
        changes = [_spelt(each, selection, params, job, f"changes.{j}") for j, each in enumerate(asked.changes)]
    shared = {name: params[name] for each in changes for name in each if name in params and name not in selection}
    rows = [selection | shared | each for each in ({}, *changes)]
    document = {name: value for name, value in spec.to_dict().items() if name in CARRIED}
    document["model"] = {name: value for name, value in document["model"].items() if name != "objective"}
    document["model"]["varied"] = sorted({*shared, *(spec.model.varied or ())})
    document |= asked.model_dump(include={"budget", "workers", "label"}, exclude_unset=True, exclude_none=True)
    if "budget" not in document and spec.budget.replications:
        document["budget"] = max(BUDGET_TIMES * spec.budget.replications, LEAST_BUDGET * len(rows))
    procedure = {"name": "compare", "alpha": job.common.alpha, "outputs": asked.outputs or _outputs(job, best)}
    procedure |= {"on_error": "drop"} if asked.changes is None else {}  # a step may leave what the model can run
    document |= {
        "systems": {"rows": rows},
        "procedure": procedure | ({} if asked.precision is None else {"precision": asked.precision}),
        "baseline": 0,
        "seed": int(hashed([job.seed, "follow-up"])[:8], 16),
        "crn": spec.model.reproducible and (spec.crn or not spec.model.external),
    }
    return prepare(document, check_json(SystemTable.from_rows(rows)), None, job.own_model)


def _params_of(job: Job) -> dict[str, Any]:
    """Return the parameters that all systems share, with the defaults of a built-in model."""
    model = job.spec.model
    return dict(builtin.create(model.name, model.params).params.model_dump() if model.name else model.params)


def _spelt(
    change: Mapping[str, Any], selection: Mapping[str, Any], params: Mapping[str, Any], job: Job, field: str
) -> dict[str, Any]:
    """Check one change, and give its keys the job's own spelling."""
    known = [name for name in dict.fromkeys([*job.table.parameters, *params]) if name != job.table.name_column]
    if not change:
        raise InputError(field, f"name something to change, such as {known[0]}=..." if known else "is empty")
    found = {}
    for key, value in change.items():
        if (name := match(key, known)) is None:
            hint = " (to vary another argument of the model, run the job with its present value in model_params)"
            raise InputError(
                field, unknown("decision or model parameter", key, known) + hint * (not job.spec.model.name)
            )
        found[name] = value
    return found


def _outputs(job: Job, best: SystemRow) -> Mapping[str, str | None] | None:
    """Name the objective with its goal, what else the job measured, and the model's other outputs."""
    spec, outputs = job.spec, best.get("outputs", {})
    if spec.model.objective is None:
        return None
    goals: dict[str, str | None] = {spec.model.objective: spec.goal}
    for limit in spec.subject_to:
        goals.setdefault(limit.output, "min" if limit.bad_side > 0 else "max")
    goals |= {each["output"]: each["goal"] for each in spec.procedure.objectives}
    others = [name for name, mean in outputs.items() if mean is not None and not names_status(name)]
    return goals | {name: None for name in others if name not in goals}
