"""The comparison of runs that were made elsewhere: every output of a file, read a column at a time."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.special import ndtri

from shortlist.base.errors import InputError
from shortlist.base.inputs import validate
from shortlist.base.wording import Message
from shortlist.engine.job.baseline import find_baseline
from shortlist.models.adapters.outputs import UNNAMED
from shortlist.models.expressions import Expression, statistic_of
from shortlist.models.names import names_status
from shortlist.models.systems import SystemTable
from shortlist.procedures import Problem, Request
from shortlist.procedures.comparison.compare import Compare
from shortlist.procedures.comparison.parameters import MOST_OUTPUTS, CompareParameters
from shortlist.procedures.protocol.procedure import check_memory
from shortlist.procedures.protocol.statistic import Statistic
from shortlist.procedures.statistics.arrays import Floats
from shortlist.tables.options import SampleOptions
from shortlist.tables.readings.refusal import UnclearTable
from shortlist.tables.samples import Samples, open_table, read_sheet
from shortlist.tables.sheet import Sheet


class Measurements:
    """The columns of a file that a comparison needs, by name. `first` stands for all in what they share."""

    def __init__(self, source: Any, options: SampleOptions, params: CompareParameters, paired: bool | None) -> None:
        notes: list[str] = []
        self.params, self.sheet = params, open_table(source, options, notes)
        found = {formula: statistic_of(formula, "outputs") for formula in params.outputs or ()}
        self.statistics = {formula: Statistic(*each) for formula, each in found.items() if each}
        self.formulas = list(dict.fromkeys(part for name, each in found.items() for part in (each or [[name]])[0]))
        names = list(dict.fromkeys(name for formula in self.formulas for name in self._used_by(formula)))
        names = names or ([options.value] if options.value else _every_output(self.sheet, options))
        self.columns = self._read(names, options, paired)
        if paired is None and any(each.paired for each in self.columns.values()):
            self.columns = self._read(names, options, True)
        self.first = next(iter(self.columns.values()))
        for name, each in self.columns.items():
            if each.names != self.first.names or (each.n != self.first.n).any():
                raise InputError("outputs", f"{name!r:.60} has other runs than the rest; compare it on its own")
        for part in ("notes", "faults", "assumptions"):
            setattr(self.first, part, list(dict.fromkeys(x for it in self.columns.values() for x in getattr(it, part))))
        self.first.notes = [each for each in self.first.notes if Message.of(each).code != "output_never_varies"] + notes

    def _used_by(self, formula: str) -> list[str]:
        """List the columns of a formula. A name that is no column may be an output that the rows sum up."""
        expression = Expression.over(formula, self.sheet.columns)
        return [formula] if formula in self.sheet.columns or not expression else list(expression.used)

    def _read(self, names: list[str], options: SampleOptions, paired: bool | None) -> dict[str, Samples]:
        if not names:
            only = read_sheet(self.sheet, options, paired)
            return {only.reading["value"][0] if only.layout == "long" else UNNAMED: only}
        found = {}
        for name in names:
            others = [each for each in names if each != name and each in self.sheet.columns]
            own = options.model_copy(update={"value": name, "ignore": [*options.ignore, *others]})
            found[name] = read_sheet(self.sheet, own, paired)
        first = next(iter(found.values())).reading
        said = first["statement"].partition("; left out ")[0].replace(repr(names[0]), ", ".join(map(repr, names)), 1)
        unused = first["columns_left_out"] = [each for each in first["columns_left_out"] if each not in names]
        left = [f"{each['count']:,} rows {each['reason']}" for each in first["rows_left_out"]]
        first["statement"] = f"{said}; left out {', '.join([*left, *map(repr, unused)]) or 'nothing'}."
        first["value"] = names
        return found

    def procedure(self, table: SystemTable, baseline: int | str | None, values: Mapping[str, Floats]) -> Compare:
        """Return the procedure in the state that it would have, had it asked for these `values` of each column."""
        first, k = self.first, len(table)
        if isinstance(baseline, str) and baseline not in first.names and baseline.isdecimal():
            baseline = int(baseline)
        elif str(baseline) in first.names:
            baseline = str(baseline)
        index = None if baseline is None else find_baseline(table, baseline)
        problem = Problem(k, crn=first.paired, watched=tuple(self.formulas), statistics=self.statistics, baseline=index)
        Compare.check(self.params, problem)
        columns = dict(values)
        for formula in [each for each in self.formulas if each not in columns]:
            columns[formula] = Expression(formula, values, "outputs", "column").numbers(values)
        procedure = Compare(self.params, problem)
        request: Request | None = procedure.request(np.arange(k), first.n)
        assert request is not None
        procedure.target = procedure.asked.copy()
        procedure.tell_every_output(request, columns)
        procedure.tell(request, next(iter(values.values())))
        return procedure

    def values_of(self, samples: Samples) -> Floats:
        """Return a column's values; or for summaries, a normal-looking sample that has their means and variances."""
        if samples.values is not None:
            return samples.values
        if self.statistics or set(self.formulas) - set(self.columns):
            raise InputError("outputs", "summaries give only means; a formula needs the runs themselves")
        check_memory(int(samples.n.sum()), "data", "summaries of so many runs need no comparison")
        assert samples.mean is not None and samples.variance is not None
        shapes = (ndtri((np.arange(n) + 0.5) / n) for n in samples.n.tolist())
        parts = zip(shapes, samples.mean, samples.variance, strict=True)
        return np.concatenate([mean + np.sqrt(variance) * z / z.std(ddof=1) for z, mean, variance in parts])


def parameters_of(options: Mapping[str, Any]) -> CompareParameters:
    """Check what a screen's options ask of a comparison. Its first stage is whatever the file has."""
    given = {name: options[name] for name in ("alpha", "precision", "outputs") if options[name] is not None}
    return validate(CompareParameters, given | {"n0": 2})


def _every_output(sheet: Sheet, options: SampleOptions) -> list[str]:
    """List the outputs of a table: those that it could be read by, and any other column that varies as one does.

    It is empty for a table that has just one, such as a column for each system.
    """
    try:
        first = read_sheet(sheet, options, False)
        names = first.reading["value"] if first.layout == "long" else []
    except UnclearTable as doubt:
        if not doubt.candidates or any(each.options.keys() != {"value"} for each in doubt.candidates):
            raise
        names = [str(each.options["value"]) for each in doubt.candidates]
        first = read_sheet(sheet, options.model_copy(update={"value": names[0]}), False)
    if first.layout != "long" or first.values is None:
        return names
    taken = {*first.reading["system"], first.reading["run"], *options.ignore}
    for name in [each for each in sheet.columns if each and each not in {*taken, *names} and not names_status(each)]:
        with suppress(InputError):  # it is text, or numbers the runs
            other = read_sheet(sheet, options.model_copy(update={"value": name}), False)
            if other.values is None or other.names != first.names or len(names) >= MOST_OUTPUTS:
                continue
            if names[:1] == ["value"] and np.array_equal(other.values, first.values):
                names[0] = name  # an export has its objective twice
            elif any(np.ptp(part) for part in np.split(other.values, other.n.cumsum()[:-1])):
                names.append(name)
    return [name for name in sheet.columns if name in names]
