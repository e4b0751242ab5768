"""The figures that must settle: a job's objective, limits and compared outputs, worked out for each part of a run."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from shortlist.base.inputs import is_share, read_share
from shortlist.engine.stages.stage import Context
from shortlist.models.adapters.outputs import UNNAMED, is_every_output
from shortlist.models.expressions import Expression, statistic_of
from shortlist.models.names import match
from shortlist.procedures.statistics.arrays import Floats

USUAL_TOLERANCE = "2%"


class Track(NamedTuple):
    """One formula, or the two of a ratio. `sign` is +1 if more is better, -1 if less is, and 0 if neither.

    `tolerance` is the amount or the share that matters, and `mark` the limit, if it has one.
    """

    name: str
    formulas: tuple[Expression, ...]
    sign: float
    tolerance: Any
    mark: float | None = None

    def matters(self, mean: float) -> float:
        """Return the smallest difference that matters near this mean."""
        given = self.tolerance or USUAL_TOLERANCE
        return read_share(given) * abs(mean) if is_share(given) else float(given)


class Tracks:
    """`names` are the outputs at hand, of which `series` vary by period. Any track of the objective is first."""

    def __init__(self, context: Context, series: Sequence[str], names: Sequence[str]) -> None:
        self.table, self.series, columns = context.job.table, list(series), context.store.columns
        self.names = [name or (columns and columns.objective) or "" for name in names]
        self.tracks = [track for each in self._asked(context) for track in self._read(*each)]
        first = self.tracks[0] if self.tracks else None
        self.has_objective = bool(
            first and first.sign and first.name == (context.job.spec.model.objective or series[0])
        )

    def _asked(self, context: Context) -> Iterator[tuple[str, float, Any, float | None]]:
        job = context.job
        procedure, objective = job.spec.procedure, job.spec.model.objective
        if is_every_output(job.recipe.model.objective) or not job.asks.has_goal:
            precision = procedure.parameters.get("precision")
            for name in procedure.outputs or self.series:
                yield name, 0.0, precision.get(name) if isinstance(precision, dict) else precision, None
        elif not procedure.objectives:
            yield objective or self.series[0], job.sign, procedure.parameters.get("delta"), None
        for each in procedure.objectives:
            yield each["output"], -1.0 if each.get("goal") == "min" else 1.0, each.get("delta"), None
        for limit in job.spec.subject_to:
            yield limit.output, -limit.bad_side, limit.margin, limit.mark

    def _read(self, text: str, sign: float, tolerance: Any, mark: float | None) -> list[Track]:
        """A quantile or a condition has no value in a part, so the series that it is made of stand in."""
        known = list(dict.fromkeys([*filter(None, self.names), *self.table.parameters]))
        parts, quantile = statistic_of(text, "") or ((text,), None)
        read = (Expression.over(f"`{name}`" if (name := match(each, known)) else each, known) for each in parts)
        formulas = tuple(filter(None, read))
        used = list(dict.fromkeys(name for each in formulas for name in each.used if name in self.series))
        if used and quantile is None and not any(each.is_condition for each in formulas):
            return [Track(text, formulas, sign, tolerance, mark)]
        return [Track(name, (Expression(f"`{name}`", known, "", "output"),), 0.0, None) for name in used]

    def _values(self, system: int, outputs: Floats) -> Iterator[list[Floats]]:
        """Yield the values of each track's formulas. `outputs` has the names on its last axis but one."""
        shape, size = outputs[..., 0, :].shape, outputs[..., 0, :].size
        named = {name: outputs[..., j, :].ravel() for j, name in reversed(list(enumerate(self.names)))}
        columns = self.table.columns(np.full(size, system)) | named
        for track in self.tracks:
            with np.errstate(all="ignore"):
                yield [np.broadcast_to(each.numbers(columns), size).reshape(shape) for each in track.formulas]

    def of_runs(self, system: int, runs: Floats) -> Floats:
        """Return the parts and the value of each track in each run. A part that has none takes its run's value.

        A ratio r of means a / b is made linear, as r + (a - r b) / mean(b).
        """
        found = []
        for first, *below in self._values(system, runs):
            with np.errstate(all="ignore"):
                if below:
                    size = below[0][:, -1].mean()
                    ratio = first[:, -1].mean() / size
                    first = ratio + (first - ratio * below[0]) / size
            own = first[:, -1:]
            usual = own[np.isfinite(own)].mean() if np.isfinite(own).any() else 0.0
            found.append(np.where(np.isfinite(first), first, np.where(np.isfinite(own), own, usual)))
        return np.array(found).reshape(len(self.tracks), len(runs), runs.shape[-1])

    def of_means(self, system: int, means: Floats) -> dict[str, Floats]:
        """Return each track's value in each stretch, by name, from a row of means for each output."""
        with np.errstate(all="ignore"):
            values = [first / below[0] if below else first for first, *below in self._values(system, means)]
        return {track.name: each for track, each in zip(self.tracks, values, strict=True)}


def shown_name(name: str) -> str:
    return "the output" if name == UNNAMED else name
