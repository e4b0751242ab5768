"""What every question is: the `Asking` that a job needs, with the stages that answer it and their standing."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, cast

import numpy as np

from shortlist.engine.job.asking import Asking
from shortlist.engine.job.job import Job
from shortlist.engine.long_run.stages import with_lengths
from shortlist.engine.resuming import Checkpoint
from shortlist.engine.stages.closing import Closing, is_due
from shortlist.engine.stages.stage import Context, Stage
from shortlist.engine.standing import Answer, Standing
from shortlist.engine.uncertain.choice import ChoiceInquiry
from shortlist.engine.uncertain.evidence import Inquiry
from shortlist.engine.uncertain.stage import InManyWorlds
from shortlist.procedures.statistics.arrays import Ints


class Question(Asking):
    """A question holds no state of a run: that is in the stages, which `context` lists."""

    def stages(self, context: Context) -> Iterator[Stage]:
        """Yield the stages that answer the question.

        The engine takes the next once the one before has ended, or has been given its saved state, so it may depend
        on that one.
        """
        raise NotImplementedError

    def standing(self, context: Context) -> Standing:
        """Return what the stages have found so far, before the checks of the model are weighed. Valid at any time."""
        raise NotImplementedError

    def complete(self, answer: Answer, now: Standing, context: Context) -> None:
        """Add this question's own keys, warnings and notes to an answer that has those common to all."""
        raise NotImplementedError

    def trail(self, context: Context) -> Any:
        """Return what a later run on the same replications needs beside them, as arrays plus JSON, or None."""

    def inherited(self, saved: Checkpoint, job: Job) -> Checkpoint:
        """Return a checkpoint with whatever this question stored in an earlier release brought up to date."""
        return saved

    def replay_flags(self, system: dict[str, object]) -> str:
        """Return what `shortlist replay` needs, beside an index, to run one of the job's systems again."""
        return ""

    @property
    def tries_worlds(self) -> bool:
        """Whether the answer is to be tried in the worlds of uncertain inputs."""
        return bool(self.spec.uncertain)

    def inquiry(self, context: Context) -> Inquiry | None:
        """Say what is asked of those worlds, once the question's stages have ended. None if it has no answer to try."""
        job, now = context.job, self.standing(context)
        if now.report.best is None:
            return None
        n, places = now.moments.n, now.contenders()
        ranked = places[np.lexsort((-np.where(n > 0, now.moments.mean, -np.inf)[places], -n[places]))]
        baseline = None if job.baseline in context.exclusions else job.baseline
        rivals = [index for index in now.index(ranked).tolist() if index not in context.exclusions]
        return ChoiceInquiry(job, int(now.index(now.report.best)), baseline, rivals)

    @property
    def ranks_by_objective(self) -> bool:
        """Whether the answer is the rows that are best by the objective, so that one far behind cannot matter."""
        return self.has_goal and not self.spec.procedure.objectives and self.spec.futures is None

    def to_find_lengths(self, context: Context) -> Ints:
        """Return the rows on which a pilot finds how long runs must be."""
        return np.arange(len(context.job.table))

    def resting_on(self, now: Standing) -> list[int]:
        """List the rows whose own figures the answer gives, the selection first. They must have settled."""
        best, survivors = now.report.best, now.report.survivors.tolist()
        places = [*([] if best is None else [best]), *survivors]
        systems = now.index(np.array(places, dtype=np.int64)) // now.table.rows_each
        return list(dict.fromkeys(now.table.rows_of(systems).tolist()))

    def all_stages(self, context: Context) -> Iterator[Stage]:
        """Yield the question's stages, any worlds, and then the closing check of a model that can be repeated."""
        yield from with_lengths(context, self, lambda: self.stages(context), tested=True)
        if self.tries_worlds and (inquiry := self.inquiry(context)):
            yield InManyWorlds(context, inquiry)
        if is_due(self.spec.model):
            yield Closing(context)


def question_of(job: Job) -> Question:
    """Return a job's question, with the half that the job itself does not know."""
    return cast(Question, job.asks)
