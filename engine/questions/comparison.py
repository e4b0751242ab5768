"""How do these systems differ, on every output? `compare` runs until its intervals are precise, and chooses nothing."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from shortlist.base.errors import InputError
from shortlist.base.wording import Message
from shortlist.engine.job.schemas import JobSpec
from shortlist.engine.questions.question import Question
from shortlist.engine.results import ComparisonRow, number
from shortlist.engine.stages.selecting import Selecting, present_race
from shortlist.engine.stages.stage import Context, Stage
from shortlist.engine.standing import Answer, Standing
from shortlist.engine.uncertain.differences import DifferencesInquiry
from shortlist.engine.uncertain.evidence import Inquiry
from shortlist.models.adapters.outputs import every_output
from shortlist.models.spec import ModelSpec
from shortlist.procedures.comparison.compare import Compare
from shortlist.procedures.comparison.table import Entry


class ComparisonQuestion(Question):
    has_goal = False

    def completed(self) -> JobSpec:
        spec = super().completed()
        if spec.subject_to:
            raise InputError("subject_to", "a comparison takes no limits: its intervals show where each output lies")
        if spec.confirm:
            raise InputError("confirm", "a comparison picks no system, so its figures need no confirming")
        return spec

    def simulated(self) -> ModelSpec:
        model = self.spec.model
        return model if model.name else model.model_copy(update={"objective": every_output(self.spec.watched)})

    def check_more_systems(self) -> None:
        if self.spec.model.varied is not None:
            raise InputError("systems", "a what-if keeps its systems: ask it again, with a list of all the changes")

    def confirmations(self) -> int:
        return 0

    def in_worlds(self, k: int) -> tuple[int, int]:
        return k, k

    def budget_advice(self, k: int, spent: int) -> str:
        return ""

    def stages(self, context: Context) -> Iterator[Stage]:
        yield Selecting(context, context.job.procedure)

    def standing(self, context: Context) -> Standing:
        stage = present_race(context)
        return Standing.of(stage.procedure, context.job.table, stage.systems, stage.outputs)

    def resting_on(self, now: Standing) -> list[int]:
        return list(now.index(np.arange(len(now.moments.n))).tolist())

    def inquiry(self, context: Context) -> Inquiry | None:
        job, now = context.job, self.standing(context)
        assert isinstance(now.procedure, Compare)
        systems, baseline = now.index(now.contenders()).tolist(), job.baseline
        if not now.procedure.columns:
            return None
        return DifferencesInquiry(
            systems, baseline if baseline in systems else None, now.procedure.outputs, job.common.alpha
        )

    def complete(self, answer: Answer, now: Standing, context: Context) -> None:
        add_comparison(answer, now, any_time=answer.result["stopped_by"] == "user")
        if context.job.baseline in context.exclusions:
            answer.result["warnings"].append(Message("baseline_excluded"))


def add_comparison(answer: Answer, now: Standing, any_time: bool = False) -> None:
    """Give an answer the table of its comparison. `any_time` is for a job that the user may have stopped on sight."""
    procedure, result, batch = now.procedure, answer.result, now.params.batch_means
    assert isinstance(procedure, Compare)
    entries, baseline = procedure.entries(any_time), now.problem.baseline
    result["comparison"] = [_row(entry, now, batch) for entry in entries]
    result["details"] |= {
        "baseline": None if baseline is None else int(now.index(baseline)),
        "paired": now.problem.crn,
        "precision": {name: procedure.params.precision_as_given(name) for name in procedure.outputs},
        "goals": {name: goal for name in procedure.outputs if (goal := procedure.params.goal_of(name))},
        "systems": now.table.rows(range(len(now.table))),
    }
    result["goal"], result["notes"] = None, []
    if near_zero := list(dict.fromkeys(entry.output for entry in entries if entry.near_zero)):
        result["notes"].append(Message("share_near_zero", outputs=near_zero))
    if gaps := procedure.outputs_with_gaps():
        result["notes"].append(Message("runs_without_value", outputs=gaps))
    if any_time and entries:
        result["notes"].append(Message("wider_for_any_stop"))
    _add_arrays(answer, entries, now)


def _row(entry: Entry, now: Standing, batch: int) -> ComparisonRow:
    own, n = entry.own, int(now.moments.n[entry.system])
    row: ComparisonRow = {
        "index": int(now.index(entry.system)),
        "output": entry.output,
        "n": n * batch,
        "mean": number(own.value),
        "low": None if now.void else number(own.value - own.below),
        "high": None if now.void else number(own.value + own.above),
        "difference": None,
        "difference_low": None,
        "difference_high": None,
        "verdict": entry.verdict and ("undecided" if now.void else entry.verdict),
        "more_replications": None if entry.near_zero else max(int(np.ceil(entry.needs)) - n, 0) * batch,
    }
    if (apart := entry.difference) is not None:
        row["difference"] = number(apart.value)
        if not now.void:
            row["difference_low"] = number(apart.value - apart.below)
            row["difference_high"] = number(apart.value + apart.above)
    return row


def _add_arrays(answer: Answer, entries: list[Entry], now: Standing) -> None:
    """Put each output's figures among the arrays over systems. The first output stands for the objective."""
    outputs = list(dict.fromkeys(entry.output for entry in entries))
    systems = answer.systems = {name: answer.systems[name] for name in ("n", "eliminated_at", "survivor")}
    systems["mean"], systems["std_error"] = np.full((2, len(now.table)), np.nan)
    for j, name in enumerate(outputs):
        figures = np.array([(entry.own.value, entry.std_error) for entry in entries[j :: len(outputs)]])
        systems[f"output:{name}"], systems[f"std_error:{name}"] = (now.spread(each, np.nan) for each in figures.T)
    if outputs:
        systems["mean"], systems["std_error"] = systems[f"output:{outputs[0]}"], systems[f"std_error:{outputs[0]}"]
    shown = answer.result["survivors"]
    answer.result["outputs"] = {name: list(map(number, systems[f"output:{name}"][shown])) for name in outputs}
