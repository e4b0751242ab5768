"""`study`: run procedures many times on a problem whose answer is known."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from pydantic import Field

from shortlist.base.errors import InputError, unknown
from shortlist.base.inputs import validate
from shortlist.drafting.draft import Draft, draft, plain
from shortlist.engine.claims.model_checks import seemed_alike
from shortlist.engine.job.job import Job
from shortlist.engine.results import Arrays, ResultJson
from shortlist.engine.run import in_process
from shortlist.engine.workers.virtual import VirtualClock
from shortlist.models import builtin
from shortlist.models.adapters.outputs import UNNAMED
from shortlist.models.checks.findings import Finding
from shortlist.models.shipping.unpacking import load_object
from shortlist.models.spec import Strict
from shortlist.models.watched import known_values
from shortlist.procedures import catalogue
from shortlist.procedures.statistics.arrays import Floats
from shortlist.results.progress import Progress
from shortlist.service.cluster.runtime import allowed_cores
from shortlist.studies import process_pool
from shortlist.studies.scoring import Judge, Score, summarise
from shortlist.studies.study_json import StudyJson, StudySetting
from shortlist.studies.study_result import Study

_JOB_KEYS = ("budget", "crn")  # which a procedure's entry may set for itself


class StudySettings(Strict):
    macroreplications: int = Field(100, ge=1, le=10**7)
    tolerance: float | None = Field(None, ge=0)
    confidence: float = Field(0.95, gt=0, lt=1)
    workers: int | None = Field(None, ge=0, le=1024)


def study(
    model: Any,
    systems: Any = None,
    *,
    procedure: Any = "race",
    macroreplications: int = 100,
    true_means: Any = None,
    true_outputs: Mapping[str, Any] | None = None,
    tolerance: float | None = None,
    confidence: float = 0.95,
    workers: int | None = None,
    clock: VirtualClock | None = None,
    progress: Progress = None,
    **job: Any,
) -> Study:
    """Measure how often procedures are right, what they cost, and whether their claims hold.

    Args:
        model, systems: As in `select`, as are `goal`, `budget`, `time_limit`, `seed`, `crn` and `model_params`.
        procedure: One or a list, each a name, your own class, or a dict of `name` (a name or a class) and parameters. A
            dict may also set its own `label`, `budget`, `crn` and `truth`. Further keywords, such as `delta`, go to
            every procedure that takes them.
        macroreplications: Runs of each procedure. All procedures get the same seeds, so they meet the same data.
            So an unset `crn` is on only if all of them allow it.
        true_means: One number per system, the name of a column of `systems`, or a function of a system. A built-in
            model knows its own. A procedure that compares probabilities, quantiles or chances of winning is scored
            against those if its dict gives them, in the same forms, as `truth`; otherwise its claim is not judged.
        true_outputs: The same for each output or condition that `subject_to` or `objectives` names, under that name. A
            formula of parameters alone needs none, as an objective or here.
        tolerance: How near the best counts as good. Unset: the first `delta` among the procedures, or 0.
        confidence: The level of the intervals.
        workers: Processes; None for all cores, 0 for this one. Only the times depend on it.
        clock: Run each macroreplication on this `VirtualClock`, and report its time.
        progress: True or False for a count on stderr (None shows it on a terminal), or a function given each count.

    Example:
        Do two procedures pick a system within 0.5 of the best as often as they claim?

        >>> import shortlist
        >>> job = {"model": "normal", "delta": 0.5, "seed": 1, "workers": 0}
        >>> found = shortlist.study(**job, procedure=["race", "rinott"], macroreplications=10)
        >>> [(each.label, each.claim.held) for each in found]
        [('race', True), ('rinott', True)]
    """
    if isinstance(workers, VirtualClock):
        workers, clock = 0, workers
    if "procedures" in job:
        procedure = job.pop("procedures")
    given = {"macroreplications": macroreplications, "tolerance": tolerance, "confidence": confidence}
    settings = validate(StudySettings, plain(given | {"workers": workers}))
    drafted = draft(model, systems, **job, procedure="study")  # any of them may take a keyword; each arm names its own
    shared = {name: value for name, value in drafted.job["procedure"].items() if name != "name"}
    entries = procedure if isinstance(procedure, list | tuple) else [procedure]
    arms = [make_arm(drafted, entry, shared) for entry in entries]
    taken = {name for arm in arms for name in arm.draft.job["procedure"]}
    if arms and (unused := sorted(shared.keys() - taken - {"delta"})):
        known = {name for arm in arms for name in arm.fields} | set(StudySettings.model_fields)
        raise InputError(f"procedure.{unused[0]}", unknown("key", unused[0], known))
    return run_study(arms, settings, true_means, shared.get("delta"), clock, progress, true_outputs)


@dataclass
class Arm:
    """One procedure of a study, as a whole job. `fields` are the parameters that it takes."""

    label: str | None
    draft: Draft
    fields: set[str]
    truth: Any = None


def make_arm(drafted: Draft, entry: Any, shared: Mapping[str, Any]) -> Arm:
    spec = dict(entry) if isinstance(entry, Mapping) else {"name": entry}
    label, truth, name = spec.pop("label", None), spec.pop("truth", None), spec.setdefault("name", "race")
    own = name if isinstance(name, type) else None
    if own:
        spec |= {"name": getattr(own, "name", "custom"), "code": {"pickle": ""}}
    elif not isinstance(name, str):
        raise InputError("procedure", f"must be a name, a class or a dict, or a list of them (got {name!r:.60})")
    schema = getattr(own or ("code" in spec or catalogue.find(name)), "Parameters", None)
    fields = set(schema.model_fields if schema else shared)
    job = drafted.job | {key: spec.pop(key) for key in _JOB_KEYS if key in spec}
    job["procedure"] = {key: value for key, value in shared.items() if key in fields} | spec
    job["workers"] = 0
    return Arm(None if label is None else str(label), replace(drafted, job=plain(job), procedure=own), fields, truth)


@dataclass
class Runner:
    """Runs and scores macroreplications. It is sent to each worker, which loads and checks the user's code once."""

    jobs: list[Job]
    judges: list[Judge]
    clock: VirtualClock | None
    model: object = None  # unpickled once for all the procedures
    loaded: dict[int, Job] = field(default_factory=dict)
    findings: dict[int, set[Finding]] = field(default_factory=dict)  # those of a run on the study's own seed

    def __call__(self, task: tuple[int, list[int]]) -> list[Score]:
        arm, seeds = task
        return [self.judges[arm].score(*self.run(arm, seed)) for seed in seeds]

    def _load(self, arm: int) -> Job:
        if arm not in self.loaded:
            job = self.jobs[arm]
            if self.model is None:
                self.model = load_object(job.spec.model, "model") if job.spec.model.pickle else job.own_model
            self.loaded[arm] = replace(job, own_procedure=job.resolve()[0], own_model=self.model)
            self.findings[arm] = self._check(self.loaded[arm])
        return self.loaded[arm]

    def _check(self, job: Job) -> set[Finding]:
        if job.spec.model.name is not None:
            return set()
        run = in_process(job, keep=False)
        run.watchers.append(lambda run: setattr(run, "stop", run.engine.facts.checked))
        run.drive()
        return run.engine.facts.findings

    def run(self, arm: int, seed: int) -> tuple[ResultJson, Arrays]:
        clock = self.clock and replace(self.clock, seed=self.clock.seed ^ seed)
        job = self._load(arm).but(seed=seed)
        keep = bool(job.confirmations) or seemed_alike(self.findings[arm])  # both need a look at all the values
        run = in_process(job, clock, keep=keep)
        run.engine.facts.checked, run.engine.facts.findings = True, set(self.findings[arm])
        answer = run.drive()
        if answer.result["stopped_by"] == "user":  # the run took Ctrl-C for its own
            raise KeyboardInterrupt
        return answer.result, answer.systems


def run_study(
    arms: Sequence[Arm],
    settings: StudySettings,
    true_means: Any = None,
    delta: Any = None,
    clock: VirtualClock | None = None,
    progress: Progress = None,
    true_outputs: Mapping[str, Any] | None = None,
) -> Study:
    """`delta` is the tolerance to fall back on when no procedure takes one."""
    if not arms:
        raise InputError("procedure", "give at least one procedure")
    jobs = _on_the_same_numbers(arms)
    first, runs = jobs[0], settings.macroreplications
    params = [job.resolve()[1].model_dump() for job in jobs]
    deltas = [settings.tolerance, *(each.get("delta") or None for each in params), delta, 0.0]
    tolerance = validate(StudySettings, {"tolerance": next(d for d in deltas if d is not None)}).tolerance or 0.0
    outputs = [_true_outputs(job, true_outputs or {}) for job in jobs]
    judges = []
    for arm, job, each, others in zip(arms, jobs, params, outputs, strict=True):
        name, given = job.spec.procedure.name, arm.truth is not None
        means = others.get(job.spec.model.objective or "") if true_means is None else true_means
        truth = _truth(job, arm.truth, "procedure.truth") if given else _truth(job, means, "true_means")
        sign = 1.0 if given and name == "multinomial" else job.sign  # a chance of winning is better high
        judges.append(Judge(sign * truth, sign, tolerance, name, each, given, job.spec.subject_to, others))

    workers = allowed_cores() if settings.workers is None else settings.workers
    seeds = (np.random.SeedSequence(first.seed).generate_state(runs, np.uint64) >> np.uint64(11)).tolist()
    block = int(np.clip(runs // (20 * max(workers, 1)), 1, 50))
    tasks = [(j, seeds[start : start + block]) for start in range(0, runs, block) for j in range(len(arms))]
    if workers:
        runner = Runner([job.portable() for job in jobs], judges, clock)
        blocks = process_pool.map_in_processes(runner, tasks, workers)
    else:
        runner = Runner(jobs, judges, clock)
        blocks = (runner(task) for task in tasks)
    scores: list[list[Score]] = [[] for _ in arms]
    show = _counter(progress)
    with closing(blocks):
        for (j, _), found in zip(tasks, blocks, strict=True):
            scores[j] += found
            show({"done": sum(map(len, scores)), "total": runs * len(arms)})

    data: StudyJson = {
        "model": first.spec.model.name or getattr(arms[0].draft.model, "__name__", "your model"),
        "k": len(first.table),
        "goal": first.spec.goal,
        "seed": first.seed,
        "macroreplications": runs,
        "tolerance": tolerance,
        "confidence": settings.confidence,
        "procedures": [
            {"label": label, **_description(job), **summarise(each, settings.confidence)}
            for label, job, each in zip(_labels(arms, jobs), jobs, scores, strict=True)
        ],
    }
    return Study(data, scores)


def _on_the_same_numbers(arms: Sequence[Arm]) -> list[Job]:
    """Check each arm's job. Those that do not set `crn` have it only if all can, so as to meet the same data."""
    jobs, unset = [arm.draft.checked() for arm in arms], ["crn" not in arm.draft.job for arm in arms]
    if any(job.spec.futures for job in jobs):
        raise InputError("futures", "a study has one true mean for each system, so it takes no futures")
    shared = all(job.spec.crn for job, free in zip(jobs, unset, strict=True) if free)
    return [job.but(crn=shared) if free else job for job, free in zip(jobs, unset, strict=True)]


def _true_outputs(job: Job, given: Mapping[str, Any]) -> dict[str, Floats]:
    found, model = {}, job.spec.model
    if model.objective and (known := known_values(model.objective, job.table, "model.objective")) is not None:
        found[model.objective] = known
    for formula, where in job.spec.measured.items():
        truth = given.get(formula, known_values(formula, job.table, where))
        if truth is None and (model.name is None or formula != UNNAMED):
            raise InputError("true_outputs", f"a study needs each system's true mean of {formula!r:.80}")
        found[formula] = _truth(job, truth, f"true_outputs.{formula}")
    others = {name: truth for name, truth in given.items() if name not in found}  # for the confirmation
    return found | {name: _truth(job, truth, f"true_outputs.{name}") for name, truth in others.items()}


def _truth(job: Job, given: Any, where: str) -> Floats:
    table, model = job.table, job.spec.model
    if given is None:
        if model.name is None:
            raise InputError(where, "a study of your own model needs each system's true mean")
        return builtin.create(model.name, model.params).true_means(table.columns())
    if isinstance(given, str):
        if given not in table.parameters:
            raise InputError(where, unknown("column", given, table.parameters))
        given = table.columns()[given]
    elif callable(given):
        given = [given(system) for system in table.rows(np.arange(len(table)))]
    try:
        truth = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        raise InputError(where, "must hold numbers only") from None
    if truth.shape != (len(table),) or not np.isfinite(truth).all():
        raise InputError(where, f"must be one finite number for each of the {len(table):,} systems")
    return truth


def _description(job: Job) -> StudySetting:
    spec = job.spec
    return {
        "procedure": {"name": spec.procedure.name}
        | spec.procedure.model_dump(mode="json", exclude_defaults=True, exclude={"code"}),
        "budget": spec.budget.model_dump(exclude_none=True),
        "crn": spec.crn,
    }


def _labels(arms: Sequence[Arm], jobs: Sequence[Job]) -> list[str]:
    """A procedure's name, with whatever sets it apart from others of that name."""
    settings = [
        {**each["procedure"], "crn": each["crn"], "budget": each["budget"].get("replications")}
        for each in map(_description, jobs)
    ]
    labels: list[str] = []
    for arm, own in zip(arms, settings, strict=True):
        namesakes = [other for other in settings if other["name"] == own["name"]]
        apart = [f"{key}={value}" for key, value in own.items() if any(other.get(key) != value for other in namesakes)]
        label = arm.label or " ".join([str(own["name"]), *apart])
        labels.append(f"{label} #{len(labels) + 1}" if label in labels else label)
    return labels


def _counter(progress: Progress) -> Callable[[dict[str, int]], None]:
    live = sys.stderr.isatty() or "ipykernel" in sys.modules
    due = 0.0

    def show(now: dict[str, int]) -> None:
        nonlocal due
        last = now["done"] == now["total"]
        if (live if progress is None else progress) and (last or time.monotonic() >= due):
            due = time.monotonic() + (0.2 if live else 2.0)
            text = f"{now['done']:,} of {now['total']:,} runs"
            print(text, end="\r" if live and not last else "\n", file=sys.stderr, flush=True)

    return progress if callable(progress) else show
