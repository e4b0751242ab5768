"""Fresh replications of the selection and the baseline in each future, and what they show together."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from shortlist.base.wording import Message
from shortlist.engine.futures.across import crossed_table
from shortlist.engine.stages.confirmation import Confirmation
from shortlist.engine.stages.selecting import Selecting
from shortlist.engine.stages.stage import Context, Stage
from shortlist.engine.standing import Answer, Standing
from shortlist.procedures.statistics.arrays import ints

FIGURES = ("mean", "estimate", "difference", "low", "high")
BASES = ("exact", "asymptotic", "empirical", "none")  # from the strongest


class FutureConfirmation(Confirmation):
    """The confirmation in one future. All of them share alpha, so that their intervals hold together."""

    def __init__(self, context: Context, race: Selecting, selected: int, future: int) -> None:
        job, count = context.job, context.job.table.future_count
        shared = job.but(procedure=job.spec.procedure.model_copy(update={"alpha": job.common.alpha / count}))
        super().__init__(replace(context, job=shared), race.procedure, selected)
        self.compared = ints(self.compared + future)
        self.baseline = None if self.baseline is None else self.baseline + future


def confirmations(context: Context, race: Selecting) -> Iterator[Stage]:
    """Yield a confirmation for each future, if the job has them and its race has chosen a system."""
    if context.job.confirmations and race.told and (best := race.procedure.report().best) is not None:
        for future in range(context.job.table.future_count):
            yield FutureConfirmation(context, race, race.index(best), future)


def add_confirmations(answer: Answer, now: Standing, context: Context) -> None:
    """Give a result each future's fresh figures, and their average, or say why there are too few."""
    result, job, table = answer.result, context.job, crossed_table(context)
    stages = [each for each in context.stages if isinstance(each, FutureConfirmation)]
    found: list[Any] = [] if now.void else list(filter(None, (each.summary() for each in stages)))
    result["confirmation"] = None
    if len(found) == table.future_count:
        for each in found:
            each["level"] = 1 - job.common.alpha
            for own in filter(lambda own: "baseline" in own, [each, *each.get("outputs", {}).values()]):
                own["baseline"]["index"] //= table.future_count
            if "baseline" in each:
                each["baseline"]["system"] = table.systems.row(each["baseline"]["index"])
        result["confirmation"] = _averaged(found, table.futures.weights) | {"futures": found}
    if result["stopped_by"] in ("time", "user") and sum(each.finished for each in stages) < table.future_count:
        done, wanted = sum(each.done for each in stages), job.confirmations * table.future_count
        batch = job.common.batch_means
        result["warnings"].append(Message("confirmation_cut_short", done=done * batch, wanted=wanted * batch))
    if found and job.baseline in context.exclusions:
        result["warnings"].append(Message("baseline_excluded"))


def _averaged(parts: Sequence[Mapping[str, Any]], weights: Sequence[float]) -> Any:
    """Average the figures of the futures. Intervals that hold together give one for the average."""
    found = dict(parts[0])
    for key, own in ((key, [each[key] for each in parts]) for key in found):
        if key in FIGURES:
            found[key] = None if None in own else float(np.dot(own, weights))
        elif key == "basis":
            found[key] = max(own, key=BASES.index)
        elif key == "n":
            found[key] = min(own)
        elif key == "baseline":
            found[key] = _averaged(own, weights)
        elif key == "outputs":
            found[key] = {name: _averaged([each[name] for each in own], weights) for name in own[0]}
    return found
