"""A job that has been checked and is ready to run."""

from __future__ import annotations

import ast
import hashlib
import json
import secrets
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from shortlist.base.errors import InputError
from shortlist.base.inputs import validate
from shortlist.engine.claims.confirmation import Confirmation
from shortlist.engine.engine import Factory
from shortlist.engine.job.baseline import find_baseline
from shortlist.engine.job.extension import leading_digest
from shortlist.engine.job.schemas import JobSpec
from shortlist.engine.workers.simulator import Recipe
from shortlist.models import builtin, filters
from shortlist.models.adapters.outputs import UNNAMED
from shortlist.models.adapters.placeholders import check_placeholders
from shortlist.models.expressions import Expression
from shortlist.models.names import match
from shortlist.models.shipping.unpacking import load_object
from shortlist.models.systems import SystemTable, check_json
from shortlist.models.watched import is_condition, known_values
from shortlist.procedures import Parameters, Problem, Procedure, catalogue
from shortlist.procedures.statistics.arrays import Ints

if TYPE_CHECKING:
    from collections.abc import Callable, Collection

# Pickles and paths differ from run to run, so two models are compared without them, and then by their values.
LOOSE: Any = {"pickle", "state", "python", "modules", "timeout", "filename", "cwd"}
STAND_IN_DELTA = 0.1


@dataclass(frozen=True)
class Plan:
    """`spec` has its goal and its seed. `own_procedure` is a user's class that is already at hand."""

    spec: JobSpec
    table: SystemTable
    own_procedure: type[Procedure] | None = None

    @property
    def seed(self) -> int:
        return self.spec.seed or 0

    @property
    def sign(self) -> float:
        return -1.0 if self.spec.goal == "min" else 1.0

    @property
    def delta(self) -> float | None:
        """The one that the job asks for."""
        given = (self.spec.procedure.model_extra or {}).get("delta")
        return float(given) if isinstance(given, int | float) else None

    @property
    def common(self) -> Parameters:
        """The parameters that every procedure takes. Reading them runs no user code."""
        given = self.spec.procedure.model_extra or {}
        return validate(
            Parameters, {name: given[name] for name in Parameters.model_fields if name in given}, "procedure"
        )

    @property
    def recipe(self) -> Recipe:
        return Recipe(
            self.spec.model,
            self.table,
            self.seed,
            self.spec.crn,
            self.common.batch_means,
            tuple(self.spec.watched),
            self.bounds,
        )

    @property
    def bounds(self) -> list[float] | None:
        """The range that a built-in procedure was told the output keeps to."""
        return None if self.own_procedure or self.spec.procedure.code else getattr(self.resolve()[1], "bounds", None)

    @property
    def confirmation(self) -> Confirmation:
        count = self.spec.confirmations and max(-(-self.spec.confirmations // self.common.batch_means), 2)
        return Confirmation(
            count, None if self.spec.baseline is None else find_baseline(self.table, self.spec.baseline)
        )

    def resolve(self) -> tuple[type[Procedure], Parameters]:
        """The procedure's class and parameters. This runs the user's code if the procedure is their own."""
        spec = self.spec.procedure
        found = self.own_procedure or (
            load_object(spec.code, "procedure.code") if spec.code else catalogue.find(spec.name)
        )
        if not (isinstance(found, type) and issubclass(found, Procedure)):
            raise InputError("procedure.code", "must be a subclass of shortlist.procedures.Procedure")
        return found, validate(found.Parameters, spec.model_extra or {}, "procedure")

    def problem(self, k: int, params: Parameters, kept: Ints | None = None, wasted: int = 0) -> Problem:
        """`kept` are the k systems that have not been excluded, and `wasted` the values that the others took."""
        spec, budget, systems = self.spec, self.spec.budget, slice(None) if kept is None else kept
        values = budget.replications and max(
            budget.replications // params.batch_means - self.confirmation.most - wasted, 0
        )
        formulas = spec.watched
        known = {formula: known_values(formula, self.table, field) for formula, field in formulas.items()}
        if formulas and spec.model.objective:
            known[""] = known_values(spec.model.objective, self.table, "model.objective")
        return Problem(
            k,
            self.sign,
            spec.crn,
            self.seed,
            values,
            bool(budget.seconds or budget.cpu_seconds),
            tuple(spec.subject_to),
            tuple(formulas),
            tuple(filter(is_condition, formulas)),
            {formula: found[systems] for formula, found in known.items() if found is not None},
        )

    def factory(self) -> Factory:
        """Makes the procedure, afresh or from a saved state, after checking that it can run."""
        procedure, params = self.resolve()

        def create(k: int, kept: Ints | None = None, wasted: int = 0, state: dict[str, Any] | None = None) -> Procedure:
            problem = self.checked_problem(procedure, params, k, kept, wasted)
            return procedure.create(params, problem) if state is None else procedure.from_state(params, problem, state)

        return create

    def checked_problem(
        self, procedure: type[Procedure], params: Parameters, k: int, kept: Ints | None = None, wasted: int = 0
    ) -> Problem:
        problem = self.problem(k, params, kept, wasted)
        if procedure.needs_parameters:
            problem = replace(problem, parameters=self.table.columns(kept))
        try:
            _check(procedure, params, problem)
        except InputError as error:
            if error.field != "budget.replications" or not (reserved := self.confirmation.most * params.batch_means):
                raise
            raise InputError(error.field, f"{error.message}, and confirm takes {reserved:,} more") from None
        return problem

    def identity(self, k: int) -> dict[str, Any]:
        """What two jobs must share for one to use the other's replications, which are of the first `k` systems."""
        model = self.spec.model.model_dump(mode="json", exclude_defaults=True, exclude={"objective", *LOOSE})
        return {
            "k": k,
            "model": hashlib.sha256(json.dumps(model, sort_keys=True).encode()).hexdigest(),
            "seed": self.seed,
            "crn": self.spec.crn,
            "systems": leading_digest(self.table, k),
        }

    def fingerprint(self) -> str:
        """The same for two jobs if one may resume from the other's checkpoint."""
        spec = self.spec.model_dump(
            mode="json",
            exclude_defaults=True,
            include={"model", "procedure", "goal", "seed", "crn", "subject_to"},
            exclude={"model": LOOSE, "procedure": {"code": LOOSE}},
        )
        return hashlib.sha256(json.dumps([spec, self.table.digest()], sort_keys=True).encode()).hexdigest()


def _check(procedure: type[Procedure], params: Parameters, problem: Problem) -> None:
    if problem.crn and not procedure.accepts_crn:
        names = ", ".join(name for name in catalogue.CLASSES if catalogue.find(name).accepts_crn)
        raise InputError("crn", f"{procedure.name} needs independent systems; these accept crn: {names}")
    if problem.limits and not procedure.accepts_limits:
        raise InputError("subject_to", f"{procedure.name} takes no limits; race and pareto do")
    for place, limit in enumerate(problem.limits):
        room = limit.mark if limit.bad_side > 0 else 1 - limit.mark
        if limit.output in problem.conditions and limit.output not in problem.known and not limit.margin <= room < 1:
            message = f"{limit.output!r:.80} stands for a probability, so its limit and margin must lie from 0 to 1"
            raise InputError(f"subject_to.{place}", message)
    procedure.check(params, problem)


def prepare(job: Any, table: SystemTable | None = None, own_procedure: type[Procedure] | None = None) -> Plan:
    """Check a job without running any code that it carries. `table` stands in for `job.systems`."""
    spec = job if isinstance(job, JobSpec) else validate(JobSpec, job)
    table, goal = systems_of(spec, table), spec.goal
    if goal is None and spec.model.name is not None:
        goal = builtin.create(spec.model.name, spec.model.params).goal
    if goal is None and spec.procedure.name == "pareto" and not spec.procedure.code:
        goal = "min"  # it has no usable objectives, which the procedure's own check says
    if spec.model.name is not None:  # its one output is known before the job
        for formula, field in spec.watched.items():
            Expression(formula, [UNNAMED, *table.parameters], field, "output")
    if goal is None:
        raise InputError("goal", "say whether the output should be made small ('min') or large ('max')")
    if spec.model.source is not None:
        _check_syntax(spec.model.source)
    if spec.model.command is not None:
        check_placeholders(spec.model.command, spec.model.mode, [*table.parameters, *spec.model.params])
    seed = secrets.randbelow(2**32) if spec.seed is None else spec.seed
    plan = Plan(spec.model_copy(update={"goal": goal, "seed": seed}), table, own_procedure)
    if own_procedure or spec.procedure.code is None:
        plan.checked_problem(*plan.resolve(), len(table))
    else:
        plan.problem(len(table), plan.common)
    if spec.baseline is not None and not plan.confirmation.count:
        raise InputError("confirm", "must be above 0 to compare the selection with a baseline")
    return plan


def for_estimate(
    job: dict[str, Any], plan_of: Callable[[dict[str, Any]], Plan]
) -> tuple[dict[str, Any], Plan, dict[str, Any]]:
    """The job, with a stand-in for a delta that it needs and lacks; its plan; and the state to start from."""
    try:
        return job, plan_of(job), {"estimate": {"has_delta": True}}
    except InputError as error:
        procedure = job.get("procedure") or {}
        procedure = {"name": procedure} if isinstance(procedure, str) else procedure
        if error.field != "procedure.delta" or procedure.get("delta") is not None:
            raise
    job = job | {"procedure": procedure | {"delta": STAND_IN_DELTA}}
    return job, plan_of(job), {"estimate": {"has_delta": False}}


def systems_of(spec: JobSpec, table: SystemTable | None = None) -> SystemTable:
    """The job's systems, filtered and checked. Filtering a table twice gives the same table."""
    given = spec.systems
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


def _renamed(table: SystemTable, wanted: Collection[str]) -> SystemTable:
    """With the model's own spelling for headers that differ from it only in case and spaces."""
    missing = [name for name in wanted if name not in table.data]
    names = {match(name, table.data.keys() - set(wanted)): name for name in missing}
    if not names.keys() - {None}:
        return table
    return SystemTable({names.get(name, name): values for name, values in table.data.items()}, grid=table.grid)


def _check_syntax(source: str) -> None:
    try:
        ast.parse(source)
    except SyntaxError as error:
        raise InputError("model.source", f"line {error.lineno}: {error.msg}") from None
    except (ValueError, RecursionError, MemoryError) as error:
        raise InputError("model.source", f"cannot be read as Python: {error}") from None
