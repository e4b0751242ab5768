"""`check`: the checks that a job makes of its model, on demand, with the time that a replication takes."""

from __future__ import annotations

import time
from dataclasses import dataclass
from typing import Any, TypedDict

import numpy as np

from shortlist.drafting.draft import Draft
from shortlist.drafting.trying import draft_or_read
from shortlist.engine.answer import failure_error
from shortlist.engine.claims.model_checks import spread_out, weighed
from shortlist.engine.job.asking import asking_of
from shortlist.engine.job.job import Job, read_spec, with_default_crn
from shortlist.engine.work import keys_of
from shortlist.engine.workers.simulator import Recipe, Simulator, Task
from shortlist.models.checks.findings import Finding
from shortlist.models.checks.watch import Checked
from shortlist.models.expressions import Expression
from shortlist.models.periods.sketch import visible
from shortlist.procedures import Request, catalogue
from shortlist.procedures.protocol.moments import Moments

SAMPLE_SECONDS = 2.0  # a model that is quicker gets more replications, which show rarer faults
MOST_REPLICATIONS = 256  # of each system tried
SLOW_SYSTEMS = 3  # tried however long they take


class Fault(TypedDict):
    kind: str
    message: str
    voids: bool


@dataclass(frozen=True)
class Check:
    """Each of `findings` has a `kind`, a `message` that says what to change, and `voids`: whether a job would lose its
    guarantee. `seconds` is the mean time of a replication, over `replications` of them.
    """

    findings: list[Fault]
    seconds: float
    replications: int
    outputs: list[str]
    seed: int

    @property
    def ok(self) -> bool:
        return not self.findings

    @property
    def warnings(self) -> list[str]:
        return [finding["message"] for finding in self.findings]

    def to_dict(self) -> dict[str, Any]:
        return {"ok": self.ok, **vars(self)}

    def __str__(self) -> str:
        timing = f"A replication takes {_duration(self.seconds)} (the mean of {self.replications:,}, seed {self.seed})."
        lines = [f"{'Fault' if each['voids'] else 'Warning'}: {each['message']}" for each in self.findings]
        outputs = [f"Outputs: {', '.join(self.outputs)}"] if self.outputs else []
        return "\n".join([*(lines or ["No fault was found in the model."]), timing, *outputs])


def _duration(seconds: float) -> str:
    scale, unit = (1, "s") if seconds >= 1 else (1e3, "ms") if seconds >= 1e-3 else (1e6, "us")
    return f"{float(f'{seconds * scale:.3g}'):g} {unit}"


def check(model: Any, systems: Any = None, **options: Any) -> Check:
    """Test that a model's value depends on its system and its seed alone, and time a replication, in this process.

    Args:
        model, systems, **options: What `select` would be given, or a job file's path alone. No goal or delta is needed.

    Returns:
        A `Check`, with its `findings`.

    Raises:
        JobError: A replication failed.

    Example:
        >>> import numpy as np, shortlist
        >>> found = shortlist.check(lambda x, rng: np.random.default_rng(42).normal(x), {"x": [0, 1]})
        >>> [each["kind"] for each in found.findings]
        ['fixed_seed']
    """
    seed = options.pop("seed", None)
    return check_draft(draft_or_read(model, systems, options), seed)


def check_draft(drafted: Draft, seed: int | None = None) -> Check:
    spec = read_spec(drafted.job if seed is None else drafted.job | {"seed": seed})
    job = Job(spec.model_copy(update={"seed": spec.seed or 0}), asking_of(spec).systems(drafted.table))
    job = with_default_crn(job).in_rows()
    simulator = Simulator(
        Recipe(job.asks.simulated(), job.table, job.seed, job.spec.crn, worlds=job.worlds), drafted.model
    )
    try:
        return _Sample(job, simulator).examine(drafted.procedure)
    finally:
        simulator.model.close()


class _Sample:
    """A small job on systems from all over the table, with no procedure."""

    def __init__(self, job: Job, simulator: Simulator) -> None:
        self.job, self.simulator = job, simulator
        self.systems = spread_out(len(job.table))
        self.moments = Moments(len(self.systems))
        self.found: set[Finding] = set()
        self.notes: dict[str, None] = {}
        self.outputs: list[str] = []
        self.times: list[tuple[int, float]] = []

    def _run(self, place: int, count: int, check: list[int] | None = None) -> None:
        request = Request(np.array([place]), self.moments.n[[place]], np.array([count]))
        done = self.simulator.run(Task(keys_of(request, np.array(self.systems)), check=check))
        outcome = done.outcome
        if outcome.failures:
            raise failure_error(self.job, outcome.failures[0])
        self.moments.add(request, outcome.values.reshape(count, -1)[:, 0])
        self.found.update(done.findings)
        self.notes.update(dict.fromkeys(outcome.warnings))
        self.outputs = [*filter(None, [outcome.objective]), *visible(outcome.outputs)]
        self.times.append((count, done.seconds))

    def examine(self, own_procedure: Any) -> Check:
        self._run(0, 1, check=self.systems)
        deadline, count = time.monotonic() + SAMPLE_SECONDS, 1
        while count < MOST_REPLICATIONS and (count == 1 or time.monotonic() < deadline):
            for place in range(len(self.systems)):
                if (count == 1 and place < SLOW_SYSTEMS) or time.monotonic() < deadline:
                    self._run(place, count)
            count *= 2
        if isinstance(self.simulator.model, Checked):
            self.found.update(self.simulator.model.look_again())
        spec = self.job.spec
        accepts_crn = spec.procedure.code is None and catalogue.find(spec.procedure.name).accepts_crn
        accepts_crn = getattr(own_procedure, "accepts_crn", accepts_crn)
        formulas = (Expression.over(each, [*self.outputs, *self.job.table.parameters]) for each in spec.watched)
        watched = [name for formula in formulas if formula for name in formula.used]
        findings: list[Fault] = [
            {"kind": each.kind, "message": each.text, "voids": each.reason is not None}
            for each in weighed(self.found, self.moments, spec.crn, accepts_crn, watched)
        ]
        findings += [{"kind": "unused_parameter", "message": text, "voids": False} for text in self.notes]
        replications, seconds = map(sum, zip(*self.times[1:], strict=True))  # the first may import or compile
        return Check(findings, seconds / replications, replications, self.outputs, self.job.seed)
