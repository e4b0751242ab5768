"""Which stages a job has. The engine takes the next once the one before has ended, so it may depend on that one."""

from __future__ import annotations

from collections.abc import Callable, Iterator

from shortlist.engine.stages.closing import Closing
from shortlist.engine.stages.confirmation import Confirmation
from shortlist.engine.stages.selecting import Factory, Selecting
from shortlist.engine.stages.stage import Context, Stage

Stages = Callable[[Context], Iterator[Stage]]
"""Those after the opening. When a job is loaded, each is given its saved state before the next is taken."""


def of_a_selection(context: Context) -> Iterator[Stage]:
    selecting = Selecting(context, context.job.procedure)
    yield selecting
    if context.job.confirmations and selecting.told and (best := selecting.procedure.report().best) is not None:
        yield Confirmation(context, selecting.procedure, selecting.index(best))


def with_closing(stages: Stages) -> Stages:
    """Those stages, and then the closing check of a model that can be repeated."""

    def all_of_them(context: Context) -> Iterator[Stage]:
        yield from stages(context)
        if (model := context.job.spec.model).reproducible and not (model.name or model.external):
            yield Closing(context)

    return all_of_them


def only(create: Factory) -> Stages:
    """One procedure in place of the job's own: for an estimate, or to simulate replications again."""
    return lambda context: iter([Selecting(context, create)])
