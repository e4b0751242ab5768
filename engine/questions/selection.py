"""Which of these systems is the best? One procedure runs, and fresh replications may then confirm its choice."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from shortlist.base.wording import Message
from shortlist.engine.claims import ratios
from shortlist.engine.claims.earlier import Earlier
from shortlist.engine.job.job import Job
from shortlist.engine.job.schemas import JobSpec
from shortlist.engine.long_run.stages import with_lengths
from shortlist.engine.questions.question import Question, question_of
from shortlist.engine.stages.confirmation import Confirmation, to_show_gain
from shortlist.engine.stages.scaling import scaled
from shortlist.engine.stages.selecting import Factory, Selecting, present_race, selection_in
from shortlist.engine.stages.stage import Context, Stage
from shortlist.engine.standing import Answer, Standing


class SelectionQuestion(Question):
    def stages(self, context: Context) -> Iterator[Stage]:
        pilots = yield from scaled(context, self.spec.procedure)
        selecting = Selecting(context, context.job.procedure, pilots)
        yield selecting
        if context.job.confirmations and selecting.told and (best := selecting.procedure.report().best) is not None:
            yield Confirmation(context, selecting.procedure, selecting.index(best), count=to_show_gain(selecting, best))

    def standing(self, context: Context) -> Standing:
        stage = present_race(context)
        return Standing.of(stage.procedure, context.job.table, stage.systems, stage.outputs)

    def complete(self, answer: Answer, now: Standing, context: Context) -> None:
        answer.result["warnings"] += self.other_ranking(answer, now, context)
        if context.job.confirmations:
            add_confirmation(answer, now, context)
        now.add_notes(answer)

    def other_ranking(self, answer: Answer, now: Standing, context: Context) -> list[str]:
        """Warn if the objective is a ratio in each run, and the ratio of its means would choose another system."""
        best, systems = answer.result["best"], answer.systems
        if best is None or now.statistic or now.outputs.sums is None:
            return []
        rivals = ~systems["survivor"] & (systems.get("meets_limits", np.ones(1)) != 0)

        def earlier() -> Earlier:
            return Earlier.of(context.store, selection_in(context).used())

        return ratios.other_ranking(context.job, list(context.facts.outputs), earlier, best["index"], rivals)


def add_confirmation(answer: Answer, now: Standing, context: Context) -> None:
    """Give a result the figures of the fresh replications, or say why there are too few."""
    result, job = answer.result, context.job
    stage = next((each for each in context.stages if isinstance(each, Confirmation)), None)
    found = result["confirmation"] = None if now.void or stage is None else stage.summary()
    if result["stopped_by"] in ("time", "user") and not (stage and stage.finished):
        done, wanted = (
            found["n"] if found else 0,
            (stage.count if stage else job.confirmations) * job.common.batch_means,
        )
        result["warnings"].append(Message("confirmation_cut_short", done=done, wanted=wanted))
    if found and job.baseline in context.exclusions:
        result["warnings"].append(Message("baseline_excluded"))


class Errand(SelectionQuestion):
    """One procedure in place of the job's own question: for an estimate, or to simulate replications again."""

    tries_worlds = False

    def __init__(self, spec: JobSpec, factory: Callable[[Job], Factory], scales: bool = False) -> None:
        """With `scales`, a delta that is a share is first turned into an amount."""
        super().__init__(spec)
        self.factory, self.scales = factory, scales

    def all_stages(self, context: Context) -> Iterator[Stage]:
        if self.scales:
            yield from with_lengths(context, question_of(context.job), lambda: scaled(context, self.spec.procedure))
        yield Selecting(context, self.factory(context.job))
