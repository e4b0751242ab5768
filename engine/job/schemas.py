"""The job, as users write it."""

from __future__ import annotations

from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    Discriminator,
    Field,
    JsonValue,
    StrictInt,
    Tag,
    field_validator,
    model_validator,
)

from shortlist.models.expressions import statistic_of
from shortlist.models.futures import FuturesSpec
from shortlist.models.spaces.decisions import RangeSpec
from shortlist.models.spec import CodeSpec, Goal, ModelSpec, Strict
from shortlist.models.uncertain.specs import InputSpec
from shortlist.procedures.protocol.limits import Limit
from shortlist.procedures.protocol.statistic import Statistic

MAX_WORKERS = 100_000
FIXED = (
    "uncertain",
    "seed",
    "crn",
)  # settings on which every replication depends, so that an extension cannot change them
OF_THE_RUN = ("budget", "workers", "deadline", "ahead", "label", "same_model")  # which leave the question as it is


# The brackets mark the tags as no part of a field's place in an error.
DecisionSpec = Annotated[
    Annotated[RangeSpec, Tag("dict[range]")] | Annotated[list[Any], Tag("list[values]")],
    Discriminator(lambda given: "dict[range]" if isinstance(given, dict | RangeSpec) else "list[values]"),
]


class SystemsSpec(Strict):
    grid: dict[str, list[Any]] | None = Field(None, description="Every combination; the last key varies fastest.")
    rows: list[dict[str, Any]] | None = Field(None, description="One object per system.")
    table: str | None = Field(None, pattern=r"^[0-9a-f]{32}$", description="The id of an uploaded table.")
    space: dict[str, DecisionSpec] | None = Field(
        None, description="Decisions to search over, each a range or a list, when there are too many designs to list."
    )
    where_code: CodeSpec | None = Field(None, description="For a space: a function that says if a design is allowed.")
    where: str | None = Field(
        None, description="Keep the systems that meet a condition, such as s < S. Alone, it filters a built-in model's."
    )

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        forms = sum(form is not None for form in (self.grid, self.rows, self.table, self.space))
        if forms > 1 or (not forms and self.where is None):
            raise ValueError("give exactly one of grid, rows, table and space")
        if self.where_code and (self.space is None or self.where is not None):
            raise ValueError("where_code goes with a space, in place of where")
        return self


class ProcedureSpec(BaseModel):
    """A procedure's name, beside its parameters. `GET /v1/procedures` gives the schema of each."""

    model_config = ConfigDict(extra="allow", frozen=True)
    usual_keys: ClassVar = ("alpha", "delta", "objectives", "on_error", "outputs", "precision", "top")

    name: str = "race"
    code: CodeSpec | None = Field(None, description="Your own procedure class, in place of a built-in one.")
    procedure_params: dict[str, Any] = Field({}, description="More parameters, such as one called `name` or `code`.")

    @model_validator(mode="before")
    @classmethod
    def _flatten(cls, given: Any) -> Any:
        """Give each parameter one home: only those that are named like a field stay in `procedure_params`."""
        if not (isinstance(given, dict) and isinstance(nested := given.get("procedure_params"), dict)):
            return given
        kept = {name: value for name, value in nested.items() if name in cls.model_fields}
        flat = {name: value for name, value in given.items() if name != "procedure_params"}
        flat |= {name: value for name, value in nested.items() if name not in kept}
        return flat | ({"procedure_params": kept} if kept else {})

    @property
    def parameters(self) -> dict[str, Any]:
        return (self.model_extra or {}) | self.procedure_params

    @property
    def objectives(self) -> list[dict[str, Any]]:
        """A built-in procedure's `objectives`, as far as they are well formed. Its own check refuses the rest."""
        given = None if self.code else self.parameters.get("objectives")
        listed = given if isinstance(given, list) else []
        return [each for each in listed if isinstance(each, dict) and isinstance(each.get("output"), str)]

    @property
    def outputs(self) -> list[str]:
        """A built-in procedure's `outputs`, as far as they are well formed."""
        given = None if self.code else self.parameters.get("outputs")
        listed = [given] if isinstance(given, str) else given if isinstance(given, list | dict) else []
        return [each for each in listed if isinstance(each, str) and each.strip()]


class BudgetSpec(Strict):
    replications: int | None = Field(None, ge=1, le=10**11, description="The most replications that may be used.")
    seconds: float | None = Field(None, gt=0, description="A limit on the running time.")
    cpu_seconds: float | None = Field(None, gt=0, description="A limit on simulation time, times CPUs per simulator.")
    periods: int | None = Field(None, ge=1, le=10**15, description="With a warm-up: the most periods, over all runs.")


class WorkersSpec(Strict):
    min: int = Field(1, ge=0, le=MAX_WORKERS, description="Simulators kept even when there is little work.")
    max: int | None = Field(None, ge=0, le=MAX_WORKERS, description="Unset: as many as the cluster's CPUs hold now.")
    cpus: float = Field(1.0, ge=0.01, le=4096, description="CPUs per simulator.")
    memory: int | None = Field(None, ge=1, le=2**50, description="Bytes reserved per simulator.")
    resources: dict[str, float] = Field({}, description="Ray custom resources per simulator; GPU is one.")
    runtime_env: dict[str, Any] | None = Field(None, description="A Ray runtime environment for the simulators.")
    start_timeout: float = Field(900.0, gt=0, description="Seconds to wait for a node before the job fails.")

    @model_validator(mode="after")
    def _sensible(self) -> Self:
        if self.max is not None and "min" in self.model_fields_set and self.min > self.max:
            raise ValueError(f"min ({self.min}) exceeds max ({self.max})")
        for name, amount in self.resources.items():
            if name in ("CPU", "memory", "object_store_memory") or not 0.001 <= amount <= 1e9:
                raise ValueError(f"resource {name!r} must be a custom one, with an amount from 0.001 to 1e9")
        return self


class JobSpec(Strict):
    model: ModelSpec
    systems: SystemsSpec | None = Field(None, description="Unset: a built-in model's own.")
    goal: Goal | None = Field(None, description="Unset: a built-in model's own.")
    procedure: ProcedureSpec = ProcedureSpec()
    budget: BudgetSpec = BudgetSpec()
    seed: int | None = Field(None, ge=0, lt=2**63, description="Unset: drawn, and reported.")
    crn: bool = Field(
        False,
        description="Common random numbers: replication j of every system shares one stream. Unset: on, where the "
        "procedure and the model allow.",
        json_schema_extra=lambda schema: schema.__delitem__("default"),  # `prepare` chooses
    )
    subject_to: list[Limit] = Field([], max_length=20, description="Limits on the true means of outputs.")
    baseline: StrictInt | str | dict[str, Any] | None = Field(
        None, description="Today's design, to compare the selection with: its parameters, its name or its index."
    )
    futures: FuturesSpec | None = Field(
        None, description="Values of the model's parameters that you cannot choose. Every system is run in each."
    )
    across: Literal["regret", "worst", "mean"] | None = Field(
        None,
        description="How to choose among futures: by the least shortfall from each one's own best, by the worst "
        "future, or by the average. Unset: regret.",
    )
    start: list[dict[str, JsonValue]] = Field([], max_length=1000, description="For a search: designs to try first.")
    confirm: int | None = Field(
        None,
        ge=0,
        le=10**6,
        description="Fresh replications of the selection and of the baseline, for unbiased estimates. They count "
        "against the budget. Unset: none; with a baseline, 30 or as many more as show the gain; for a search, 4% of "
        "the budget, from 10 to 100.",
    )
    uncertain: dict[str, InputSpec] = Field(
        {},
        max_length=20,
        description="Inputs that are known only roughly, by the names under which the model takes them. The answer is "
        "then tried on other values that they could have.",
    )
    workers: WorkersSpec = WorkersSpec()
    deadline: float | None = Field(
        None,
        gt=0,
        le=1e9,
        description="Seconds by which the job should end. It asks for the fewest workers that should do that, and is "
        "never cut short.",
    )
    ahead: bool | None = Field(
        None,
        description="Let idle workers simulate what may be asked for next: quicker, for calls that may be wasted. "
        "Unset: on, unless the job has a budget of replications and no deadline.",
    )
    same_model: bool = Field(
        False, description="Your word that an edit of the model changes no value, so that stored ones may be reused."
    )
    label: str | None = Field(None, max_length=200, description="Your own name for the job.")

    @field_validator("model", "procedure", "budget", "workers", mode="before")
    @classmethod
    def _short_forms(cls, value: Any, info: Any) -> Any:
        """A name stands for {"name": ...}, a number for the replications or the most workers, null for the default."""
        if info.field_name in ("model", "procedure"):
            value = {"name": value} if isinstance(value, str) else value
        elif isinstance(value, int | float) and not isinstance(value, bool):
            value = {"replications" if info.field_name == "budget" else "max": value}
        return {} if value is None else value

    @field_validator("subject_to", mode="before")
    @classmethod
    def _one_limit(cls, value: Any) -> Any:
        return [] if value is None else [value] if isinstance(value, dict) else value

    @field_validator("crn")
    @classmethod
    def _needs_seeds(cls, value: bool, info: Any) -> bool:
        if value and (model := info.data.get("model")) and not model.reproducible:
            raise ValueError("a model that is not reproducible cannot share its random numbers")
        return value

    @field_validator("confirm")
    @classmethod
    def _enough_for_an_interval(cls, value: int | None) -> int | None:
        if value == 1:
            raise ValueError("must be 0, or at least the 2 replications that an interval takes")
        return value

    @property
    def measured(self) -> dict[str, str]:
        """The formulas of the limits and of the procedure's objectives or outputs, each with a field that names it."""
        objectives = self.procedure.objectives
        found = {each["output"]: f"procedure.objectives.{j}.output" for j, each in enumerate(objectives)}
        found |= {formula: "procedure.outputs" for formula in self.procedure.outputs}
        return found | {limit.output: f"subject_to.{j}.output" for j, limit in enumerate(self.subject_to)}

    @property
    def statistics(self) -> dict[str, Statistic]:
        """Those that are a quantile or a ratio of means. "" stands for the objective."""
        found = {formula: statistic_of(formula, field) for formula, field in self.measured.items()}
        found[""] = statistic_of(self.model.objective or "", "model.objective")
        return {formula: Statistic(*each) for formula, each in found.items() if each}

    @property
    def watched(self) -> dict[str, str]:
        """The formulas that the procedure is told beside the objective: those measured, or a statistic's parts."""
        statistics, found = self.statistics, dict[str, str]()
        for formula, field in ({"": "model.objective"} | self.measured).items():
            found |= dict.fromkeys(
                statistics[formula].parts if formula in statistics else filter(None, [formula]), field
            )
        return found

    @property
    def may_waste(self) -> bool:
        """Whether replications may be simulated that are never used. A budget caps those too, unless told otherwise."""
        return bool(self.deadline or not self.budget.replications or self.ahead)

    @property
    def looks_ahead(self) -> bool:
        """A job in rounds hands out runs that it is likely to need, and keeps those within its budget itself."""
        return bool(self.may_waste or self.model.external) if self.ahead is None else self.ahead

    @property
    def runs_code(self) -> bool:
        """Whether the job brings or names code or a command."""
        code = self.procedure.code, self.workers.runtime_env, self.systems and self.systems.where_code
        return self.model.runs_code or any(each is not None for each in code)

    def to_dict(self) -> dict[str, Any]:
        return self.model_dump(mode="json", exclude_unset=True)
