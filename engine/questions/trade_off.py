"""Which of these systems are worth choosing among, when objectives conflict? A selection by `pareto`."""

from __future__ import annotations

from shortlist.engine.job.schemas import JobSpec
from shortlist.engine.questions.selection import SelectionQuestion
from shortlist.engine.stages.stage import Context
from shortlist.engine.standing import Answer, Standing


class TradeOffQuestion(SelectionQuestion):
    def completed(self) -> JobSpec:
        return with_first_objective(super().completed())

    def other_ranking(self, answer: Answer, now: Standing, context: Context) -> list[str]:
        return []


def with_first_objective(spec: JobSpec) -> JobSpec:
    """Let a trade-off's first objective stand in for the goal and the objective that every job has."""
    objectives = spec.procedure.objectives
    if not objectives or spec.model.objective is not None or spec.model.name is not None:
        # Without usable objectives, any goal lets the procedure's own check say so.
        return spec if spec.goal or spec.model.name else spec.model_copy(update={"goal": "min"})
    model = spec.model.model_copy(update={"objective": objectives[0]["output"]})
    return spec.model_copy(update={"model": model, "goal": "max" if objectives[0].get("goal") == "max" else "min"})
