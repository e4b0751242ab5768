"""How a job names its model."""

from __future__ import annotations

from pathlib import PureWindowsPath
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, field_validator, model_validator

from shortlist.models.periods.lengths import MOST_PERIODS, PeriodPlan

Goal = Annotated[Literal["min", "max"], BeforeValidator(lambda x: x.strip().lower() if isinstance(x, str) else x)]


class Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, frozen=True)


class Module(Strict):
    """The source of one of the user's own modules, for nodes that lack the file."""

    source: str
    path: str
    package: bool = False


class CodeSpec(Strict):
    """A Python object, named or carried."""

    FORMS: ClassVar[tuple[str, ...]] = ("source", "entry", "pickle")

    source: str | None = Field(None, description="Python source text that defines `function`.")
    function: str = Field("simulate", description="The name that `source` defines, unless it has only one function.")
    filename: str | None = Field(None, description="Where `source` came from, for tracebacks and `__file__`.")
    entry: str | None = Field(
        None, pattern=r"^[\w.]+:[\w.]+$", description="package.module:function, importable on the workers."
    )
    pickle: str | None = Field(None, description="Base64 cloudpickle, as the SDK sends it.")
    python: str | None = Field(None, description="The Python version (major.minor) that made `pickle` or `state`.")
    modules: dict[str, Module] = Field({}, description="Helper modules by name.")
    state: str | None = Field(None, description="The SDK's pickle of what `modules` hold, beside `source` or `entry`.")

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if sum(getattr(self, form) is not None for form in self.FORMS) != 1:
            raise ValueError(f"give exactly one of {', '.join(self.FORMS)}")
        return self


class ModelSpec(CodeSpec):
    FORMS: ClassVar[tuple[str, ...]] = ("name", *CodeSpec.FORMS, "command", "simopt", "external")

    name: str | None = Field(None, description="A built-in model.")
    command: list[str] | None = Field(
        None, min_length=1, description="A program and its arguments, with {PARAMETER}, {seed} and {replication}."
    )
    mode: Literal["once", "lines"] = Field(
        "once", description="once: run `command` for each replication. lines: keep it running, and talk in JSON lines."
    )
    cwd: str | None = Field(None, description="The folder that `command` runs in, on workers that have it.")
    env: dict[Annotated[str, Field(pattern=r"^\w+$")], str] = Field({}, description="Variables added for `command`.")
    inputs: dict[str, str] = Field(
        {}, description="Texts by file name. Each is written, with its placeholders filled in, before `command` runs."
    )
    files: list[str] = Field([], description="Files or folders in `cwd` to copy into each replication's own folder.")
    output: str | None = Field(None, description="The file that `command` writes its result to, in place of stdout.")
    simopt: str | None = Field(None, description="A SimOpt model, such as SSCONT. Systems give its factors.")
    external: Literal[True] | None = Field(None, description="You make the runs yourself, a round at a time.")
    params: dict[str, Any] = Field(
        {}, description="What all systems share: a built-in model's parameters, or keywords for your own."
    )
    varied: list[str] | None = Field(
        None, description="Set by a what-if: the columns of the systems that the model is given as `params`."
    )
    timeout: float | None = Field(None, gt=0, le=1e7, description="Seconds after which a replication fails.")
    concurrency: int = Field(1, ge=1, le=1000, description="Calls in flight in each worker, for a model that waits.")
    retries: int = Field(0, ge=0, le=100, description="Further tries of a replication that raises or times out.")
    reproducible: bool = Field(True, description="False: the model has randomness of its own that cannot be seeded.")
    objective: str | None = Field(None, description="Which of several outputs to optimise, or a formula of them.")
    warmup: int | Literal["auto"] | None = Field(
        None,
        description="For a model that gives a value for each period: how many to cut from the start of a run. auto: "
        "find out, for long-run means. 0: runs really start afresh.",
    )
    length: int | None = Field(
        None, ge=1, le=MOST_PERIODS, description="The periods of a run. Unset: the model's own, or as many as it needs."
    )

    @field_validator("warmup", mode="before")
    @classmethod
    def _periods_or_auto(cls, value: Any) -> Any:
        value = int(value) if isinstance(value, str) and value.isdecimal() else value
        if value not in (None, "auto") and not (
            type(value) in (int, float) and 0 <= value < MOST_PERIODS and value % 1 == 0
        ):
            raise ValueError(f'must be "auto", or a whole number of periods from 0 to {MOST_PERIODS - 1:,}')
        return value

    @field_validator("command", mode="before")
    @classmethod
    def _arguments(cls, value: Any) -> Any:
        if isinstance(value, str):
            raise ValueError('must be a list such as ["Rscript", "model.R", "{seed}"], since no shell splits it')
        return [str(each) if type(each) in (int, float) else each for each in value] if type(value) is list else value

    @model_validator(mode="after")
    def _sensible(self) -> Self:
        if self.command is None and (self.mode != "once" or self.cwd is not None or self.env):
            raise ValueError("mode, cwd and env go with a command")
        if self.has_folder and (self.command is None or self.mode != "once"):
            raise ValueError("inputs, files and output go with a command that starts for each replication")
        for name in [*self.inputs, *self.files, *([] if self.output is None else [self.output])]:
            path = PureWindowsPath(name)  # which knows both kinds of slash
            if path.anchor or ".." in path.parts or not path.parts or "\0" in name:
                raise ValueError(f"{name!r:.80} must be a relative path that stays inside the replication's folder")
        if self.length is not None and self.warmup is None:
            raise ValueError('length goes with warmup: "auto" for long-run means, or 0 if runs really start afresh')
        if isinstance(self.warmup, int) and self.warmup >= (self.length or MOST_PERIODS):
            raise ValueError(
                f"warmup={self.warmup} leaves nothing of length={self.length}, which counts the warm-up too"
            )
        if self.warmup is not None and (self.name or self.external or self.simopt):
            raise ValueError(
                "warmup needs a value for each period, and a built-in, SimOpt or external model gives one a run"
            )
        if self.name is not None and self.objective is not None:
            raise ValueError("a built-in model has one output, so it takes no objective")
        if self.name is not None and (self.concurrency > 1 or not self.reproducible):
            raise ValueError("a built-in model never waits and always repeats: unset concurrency and reproducible")
        return self

    def period_plan(self) -> PeriodPlan | None:
        """Return a new plan of the periods, for one copy of the model, if it has a warm-up."""
        return None if self.warmup is None else PeriodPlan(self.warmup, self.length)

    @property
    def has_folder(self) -> bool:
        """Whether each replication runs in a scratch folder of its own."""
        return bool(self.inputs or self.files or self.output is not None)

    @property
    def runs_code(self) -> bool:
        return not (self.name or self.external) or bool(self.modules or self.state) or self.filename is not None
