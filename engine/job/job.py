"""The job, checked and ready to run. `prepare` makes one, and `changes.changed` makes one of another."""

from __future__ import annotations

import ast
import secrets
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NotRequired, TypedDict

from shortlist.base.errors import InputError
from shortlist.base.inputs import validate
from shortlist.engine.job.asking import Asking, asking_of, hashed
from shortlist.engine.job.schemas import JobSpec
from shortlist.engine.job.shares import with_amounts
from shortlist.engine.job.uncertain import Allowance, check_uncertain
from shortlist.engine.results import Arrays
from shortlist.engine.workers.simulator import Recipe
from shortlist.models import builtin
from shortlist.models.adapters.outputs import UNNAMED
from shortlist.models.adapters.placeholders import check_placeholders
from shortlist.models.edits.fingerprint import Fingerprint, fingerprint_of
from shortlist.models.expressions import Expression, check_length
from shortlist.models.futures import CrossedTable
from shortlist.models.shipping.unpacking import load_object
from shortlist.models.systems import SystemTable
from shortlist.models.uncertain.worlds import Worlds
from shortlist.models.watched import is_condition, known_values
from shortlist.procedures import Parameters, Problem, Procedure, catalogue
from shortlist.procedures.protocol.procedure import Hints
from shortlist.procedures.statistics.arrays import Ints

# Pickles and paths differ from run to run, so two models are compared without them, and then by their values.
LOOSE: Any = {"pickle", "state", "python", "modules", "timeout", "concurrency", "retries", "filename", "cwd"}
DESIGNS = "designs"  # beside the arrays of a search's answer: its systems, as JSON
MOST_IN_ROUNDS = 100_000  # systems


class Identity(TypedDict):
    """What two jobs must share for one to use the other's replications, which are of the first `k` systems."""

    k: int
    model: str
    seed: int
    crn: bool
    systems: str
    uncertain: NotRequired[str]
    futures: NotRequired[str]


@dataclass(frozen=True)
class Job:
    """A validated job, ready to run: its settings, with the goal and the seed filled in, and its systems.

    `own_model` and `own_procedure` are the user's objects, where this process has them. `spec` then holds only a
    placeholder for each, until `portable` packs them. It also keeps the model's fingerprint, as `packed_model`.
    """

    spec: JobSpec
    table: SystemTable
    own_procedure: type[Procedure] | None = None
    own_model: object = None
    packed_model: Fingerprint | None = None

    def but(self, **settings: object) -> Job:
        """Return a copy with some settings replaced, unchecked."""
        return replace(self, spec=self.spec.model_copy(update=settings))

    def in_rows(self) -> Job:
        """Return the job as the engine runs it, whose table has a row for each system in each future."""
        return self if (rows := self.asks.rows(self.table)) is self.table else replace(self, table=rows)

    def as_run(self, systems: Arrays) -> tuple[Job, Arrays]:
        """Split an answer's arrays into this job with the table that they are over, and the arrays alone.

        A table that grows is only a sample until the job has run.
        """
        if DESIGNS not in systems:
            return self, systems
        table = self.table.restored(systems[DESIGNS].item())
        return replace(self, table=table), {name: values for name, values in systems.items() if name != DESIGNS}

    def portable(self) -> Job:
        """Return a copy with the user's code pickled, for other processes."""
        if self.own_model is None and self.own_procedure is None and not self.spec.model.modules:
            return self
        from shortlist.engine.job.objects import packed

        spec = validate(JobSpec, packed(self.spec.to_dict(), self.own_model, self.own_procedure))
        return Job(spec, self.table, packed_model=self.fingerprint())

    def fingerprint(self) -> Fingerprint:
        """Digest the model's code and data as they are now, or as they were when they were packed."""
        return self.packed_model or fingerprint_of(self.spec.model, self.own_model)

    @cached_property
    def asks(self) -> Asking:
        """The job's question."""
        return asking_of(self.spec)

    def __getstate__(self) -> dict[str, object]:
        """Leave out what is cached, so that a stored pickle names few classes."""
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @property
    def seed(self) -> int:
        return self.spec.seed or 0

    @property
    def sign(self) -> float:
        return -1.0 if self.spec.goal == "min" else 1.0

    @property
    def delta(self) -> float | None:
        """The smallest difference that matters, if the job gives one."""
        given = self.spec.procedure.parameters.get("delta")
        return float(given) if isinstance(given, int | float) else None

    @cached_property
    def common(self) -> Parameters:
        """The parameters that every procedure takes. Reading them runs no user code."""
        given = self.spec.procedure.parameters
        return validate(
            Parameters, {name: given[name] for name in Parameters.model_fields if name in given}, "procedure"
        )

    @property
    def recipe(self) -> Recipe:
        return Recipe(
            self.asks.simulated(),
            self.asks.rows(self.table),
            self.seed,
            self.spec.crn,
            tuple(self.spec.watched),
            self.worlds,
        )

    @cached_property
    def worlds(self) -> Worlds:
        """The uncertain inputs. It is false if there are none."""
        return Worlds(self.spec.uncertain, self.seed)

    @property
    def allowance(self) -> Allowance:
        """What may be spent on trying the answer in their worlds."""
        return Allowance(*self.asks.in_worlds(len(self.table)), self.common.alpha)

    @cached_property
    def baseline(self) -> int | None:
        return self.asks.baseline(self.table)

    @property
    def confirmations(self) -> int:
        """The values of each system in the confirmation. Under `batch_means` a value is a batch."""
        wanted = self.asks.confirmations()
        return wanted and max(-(-wanted // self.common.batch_means), 2)

    @property
    def reserved(self) -> int:
        """The values of the budget that the procedure must leave for the confirmation and the worlds."""
        in_worlds = self.allowance.reserved(self.spec.budget.replications) if self.spec.uncertain else 0
        return self.to_confirm - (-in_worlds // self.common.batch_means)

    @property
    def to_confirm(self) -> int:
        """The values that the confirmation takes at least."""
        return self.confirmations * (1 if self.spec.baseline is None else 2) * self.asks.rows(self.table).rows_each

    def resolve(self) -> tuple[type[Procedure], Parameters]:
        """The procedure's class and parameters. This runs the user's code if the procedure is their own."""
        spec = self.spec.procedure
        found = self.own_procedure or (
            load_object(spec.code, "procedure.code") if spec.code else catalogue.find(spec.name)
        )
        if not (isinstance(found, type) and issubclass(found, Procedure)):
            raise InputError("procedure.code", "must be a subclass of shortlist.procedures.Procedure")
        return found, validate(found.Parameters, with_amounts(spec).parameters, "procedure")

    def problem(self, systems: Ints | None = None, spent: int = 0) -> Problem:
        """The choice among `systems`, or among all, after `spent` values of the budget have gone to others."""
        spec, budget, among = self.spec, self.spec.budget, slice(None) if systems is None else systems
        values = budget.replications and max(budget.replications // self.common.batch_means - self.reserved - spent, 0)
        formulas = spec.watched
        known = {formula: known_values(formula, self.table, field) for formula, field in formulas.items()}
        if formulas and spec.model.objective:
            known[""] = known_values(spec.model.objective, self.table, "model.objective")
        return Problem(
            len(self.table if systems is None else systems),
            self.sign,
            spec.crn,
            self.seed,
            values,
            bool(budget.seconds or budget.cpu_seconds),
            tuple(spec.subject_to),
            tuple(formulas),
            tuple(filter(is_condition, formulas)),
            {formula: found[among] for formula, found in known.items() if found is not None},
            statistics=spec.statistics,
            baseline=self._place_of_baseline(systems),
            hints=Hints() if self.table.grows else None,
            futures=self.table.futures.weights if isinstance(self.table, CrossedTable) else (),
            across=spec.across or "regret",
        )

    def _place_of_baseline(self, systems: Ints | None) -> int | None:
        if systems is None or self.baseline is None:
            return self.baseline
        return next(iter((systems == self.baseline).nonzero()[0].tolist()), None)

    def checked_problem(
        self, procedure: type[Procedure], params: Parameters, systems: Ints | None = None, spent: int = 0
    ) -> Problem:
        problem = self.problem(systems, spent)
        if procedure.needs_parameters:
            problem = replace(problem, parameters=self.table.columns(systems))
        try:
            _check(procedure, params, problem)
        except InputError as error:
            if error.field != "budget.replications":
                raise
            message = error.message
            if reserved := self.reserved * params.batch_means:
                message += (
                    f", and {'uncertain inputs take' if self.spec.uncertain else 'confirm takes'} {reserved:,} more"
                )
            message += self.asks.budget_advice(len(self.table), spent * params.batch_means)
            raise InputError(error.field, message) from None
        return problem

    def procedure(self, systems: Ints | None = None, spent: int = 0, state: dict[str, Any] | None = None) -> Procedure:
        """The procedure for `problem(systems, spent)`, afresh or from a saved state."""
        kind, params = self._resolved
        problem = self.checked_problem(kind, params, systems, spent)
        return kind.create(params, problem) if state is None else kind.from_state(params, problem, state)

    @cached_property
    def _resolved(self) -> tuple[type[Procedure], Parameters]:
        return self.resolve()

    def identity(self, k: int) -> Identity:
        model = self.spec.model.model_dump(
            mode="json", exclude_defaults=True, exclude={"objective", "warmup", "length", *LOOSE}
        )
        systems = self.asks.systems_digest(self.table, k)
        found: Identity = {"k": k, "model": hashed(model), "seed": self.seed, "crn": self.spec.crn, "systems": systems}
        if self.spec.uncertain:
            found["uncertain"] = hashed(self.spec.model_dump(mode="json", include={"uncertain"}))
        return found | {"futures": futures} if (futures := self.asks.futures_digest()) else found

    @cached_property
    def question(self) -> str:
        """A digest of what is asked, whatever may be spent on it."""
        spec = self.spec.model_dump(
            mode="json",
            exclude_defaults=True,
            include={"model", "procedure", "goal", "seed", "crn", "uncertain", "subject_to", "futures", "across"},
            exclude={"model": LOOSE, "procedure": {"code": LOOSE}},
        )
        return self.asks.digest(spec, self.table)

    @property
    def terms(self) -> str:
        """A digest of the rest that the answer depends on: the budget and the confirmation."""
        budget = self.spec.budget
        return hashed(
            [budget.model_dump(exclude=None if budget.periods else {"periods"}), self.confirmations, self.baseline]
        )


def _check(procedure: type[Procedure], params: Parameters, problem: Problem) -> None:
    if problem.crn and not procedure.accepts_crn:
        names = ", ".join(name for name in catalogue.CLASSES if catalogue.find(name).accepts_crn)
        raise InputError("crn", f"{procedure.name} needs independent systems; these accept crn: {names}")
    if problem.limits and not procedure.accepts_limits:
        raise InputError("subject_to", f"{procedure.name} takes no limits; race and pareto do")
    if problem.statistics:
        _check_statistics(procedure, params, problem)
    for place, limit in enumerate(problem.limits):
        if limit.bounds and limit.output in problem.statistics:
            raise InputError(f"subject_to.{place}.bounds", "apply only to a mean")
        room = limit.mark if limit.bad_side > 0 else 1 - limit.mark
        if limit.output in problem.conditions and limit.output not in problem.known and not limit.margin <= room < 1:
            message = f"{limit.output!r:.80} stands for a probability, so its limit and margin must lie from 0 to 1"
            raise InputError(f"subject_to.{place}", message)
    procedure.check(params, problem)


def _check_statistics(procedure: type[Procedure], params: Parameters, problem: Problem) -> None:
    if not procedure.accepts_statistics:
        name = next(iter(problem.statistics.values())).name
        raise InputError("procedure.name", f"{procedure.name} takes no formula for a {name}; race and pareto do")
    if params.batch_means > 1 and any(each.quantile for each in problem.statistics.values()):
        raise InputError("procedure.batch_means", "would change the quantile that is compared")


def prepare(
    document: object,
    table: SystemTable | None = None,
    own_procedure: type[Procedure] | None = None,
    own_model: object = None,
) -> Job:
    """Check a job's JSON without running any code that it carries. `table` stands in for its `systems`."""
    spec = read_spec(document)
    for formula, field in (spec.watched | {spec.model.objective or "": "model.objective"}).items():
        check_length(formula, field)
    table, goal = asking_of(spec).systems(table), spec.goal
    has_goal, parameters = asking_of(spec).has_goal, asking_of(spec).rows(table).parameters
    if goal is None and has_goal and spec.model.name is not None:
        goal = builtin.create(spec.model.name, spec.model.params).goal
    if spec.model.name is not None:  # its one output is known before the job
        for formula, field in spec.watched.items():
            Expression(formula, [UNNAMED, *parameters], field, "output")
    if goal is None and has_goal:
        raise InputError("goal", "say whether the output should be made small ('min') or large ('max')")
    if spec.model.source is not None:
        _check_syntax(spec.model.source)
    if spec.model.command is not None:
        check_placeholders(spec.model.command, spec.model.mode, [*parameters, *spec.model.params, *spec.uncertain])
    _check_periods(spec)
    if spec.model.external:
        _check_rounds(spec, len(table))
    seed = secrets.randbelow(2**32) if spec.seed is None else spec.seed
    job = Job(spec, table, own_procedure, own_model).but(goal=goal, seed=seed)
    if spec.uncertain:
        check_uncertain(spec, table, job.allowance, job.worlds)
    job = with_default_crn(job)
    _check_first_race(job)
    job.asks.baseline(table)
    return job


def with_default_crn(job: Job) -> Job:
    """Turn on common random numbers, unless the job sets them or its model or its procedure rules them out."""
    procedure = job.spec.procedure
    if "crn" in job.spec.model_fields_set:
        return job
    built_in = not procedure.code and procedure.name in catalogue.CLASSES
    wanted = built_in and catalogue.find(procedure.name).wants_crn(procedure.parameters)
    return job.but(crn=wanted and job.asks.may_share_numbers() and not refuses_crn(job))


def refuses_crn(job: Job) -> bool:
    """Tell whether the procedure, with these parameters and systems, has an objection that only CRN brings."""

    def objection(crn: bool) -> str | None:
        try:
            _check_first_race(job.but(crn=crn))
        except InputError as error:
            return str(error)
        return None

    return (found := objection(True)) is not None and found != objection(False)


def _check_first_race(job: Job) -> None:
    job = job.in_rows()
    first_race = job.asks.first_race(len(job.table), job.common.batch_means, job.reserved)
    if job.own_procedure or job.spec.procedure.code is None:
        job.checked_problem(*job.resolve(), *first_race)
    else:
        job.problem()


def read_spec(document: object) -> JobSpec:
    """Validate a job's JSON, and fill in the defaults of its question."""
    return asking_of(document if isinstance(document, JobSpec) else validate(JobSpec, document)).completed()


def _check_periods(spec: JobSpec) -> None:
    """Refuse what has no long-run value, since it changes with the length that the job would choose."""
    if spec.budget.periods and spec.model.warmup is None:
        raise InputError("budget.periods", "goes with warmup, for a model that gives a value for each period")
    if not spec.model.warmup or spec.model.length:
        return
    for formula, field in (spec.measured | {spec.model.objective or "": "model.objective"}).items():
        statistic = spec.statistics.get("" if field == "model.objective" else formula)
        if (statistic and statistic.quantile) or (formula and is_condition(formula)):
            raise InputError(
                field,
                f"{formula!r:.80} would be taken of whole runs' means, and so depends on their length. Let each period "
                "yield the share of customers over the mark, and use its mean; or set `length`",
            )
    if spec.procedure.parameters.get("quantile") is not None:
        raise InputError(
            "procedure.quantile", "would be of whole runs' means, and so depends on their length: set `length`"
        )


def _check_rounds(spec: JobSpec, k: int) -> None:
    if k > MOST_IN_ROUNDS:
        raise InputError("systems", f"{k:,} systems is over the limit of {MOST_IN_ROUNDS:,} for a job in rounds")
    if spec.budget.seconds or spec.budget.cpu_seconds or spec.model.timeout:
        raise InputError("budget", "a job in rounds has no clock, so it takes no limit on time; limit its replications")
    if spec.procedure.parameters.get("order") == "arrival":
        raise InputError("procedure.order", "must be 'fixed' in a job in rounds")


def _check_syntax(source: str) -> None:
    try:
        ast.parse(source)
    except SyntaxError as error:
        raise InputError("model.source", f"line {error.lineno}: {error.msg}") from None
    except (ValueError, RecursionError, MemoryError) as error:
        raise InputError("model.source", f"cannot be read as Python: {error}") from None
