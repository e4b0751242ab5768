"""An objective a / b averages each replication's ratio. This says when the ratio of means would choose otherwise."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.special import stdtrit

from shortlist.base.wording import Message
from shortlist.engine.claims.earlier import Earlier
from shortlist.engine.job.job import Job
from shortlist.models.expressions import Expression
from shortlist.models.systems import describe
from shortlist.procedures.statistics.arrays import Floats, Ints, Mask

FALSE_ALARM = 0.05  # over all the rivals together


def other_ranking(job: Job, outputs: list[str], earlier: Callable[[], Earlier], best: int, rivals: Mask) -> list[str]:
    """A warning if one of the `rivals` beats the selection in the ratio of means, by delta and beyond chance."""
    formula = Expression.over(job.spec.model.objective or "", [*outputs, *job.table.parameters])
    if formula is None or (parts := formula.quotient()) is None or not set(parts[1].used) & set(outputs):
        return []
    if not (seen := earlier()).columns:
        return []
    columns = job.table.columns(seen.systems) | seen.columns
    above, below = (np.broadcast_to(part.numbers(columns), len(seen.systems)) for part in parts)
    n = np.bincount(seen.systems, minlength=len(job.table))
    with np.errstate(all="ignore"):
        ratio, error = _ratios(seen.systems, above, below, n)
        lead = job.sign * (ratio - ratio[best])
        chance = -stdtrit(np.minimum(n, n[best]) - 1, FALSE_ALARM / len(n)) * np.hypot(error, error[best])
    if not (ahead := rivals & (lead > np.maximum(chance, job.delta or 0.0))).any():
        return []
    i = int(np.where(ahead, lead, -np.inf).argmax())
    system, theirs, ours = describe(job.table.row(i)), float(ratio[i]), float(ratio[best])
    return [
        Message("ratio_of_means_differs", parts=[each.text for each in parts], system=system, ratios=[theirs, ours])
    ]


def _ratios(systems: Ints, above: Floats, below: Floats, n: Ints) -> tuple[Floats, Floats]:
    """Each system's, with its standard error."""
    total = np.bincount(systems, below, len(n))
    ratio = np.bincount(systems, above, len(n)) / total
    squares = np.bincount(systems, (above - ratio[systems] * below) ** 2, len(n))
    return ratio, np.sqrt(squares * n / (n - 1)) / np.abs(total)
