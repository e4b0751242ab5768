"""Accounts for the columns that a reading did not use. One may split the systems, give units or mark failed runs."""

from __future__ import annotations

import numpy as np

from shortlist.base.wording import Figure, Message
from shortlist.models.names import names_status
from shortlist.models.run_status import is_about_the_run
from shortlist.models.streams import Floats
from shortlist.tables import units
from shortlist.tables.cells import is_missing, label, listed
from shortlist.tables.columns import Groups
from shortlist.tables.headers import mentions_statistic, names_runs, role, words
from shortlist.tables.readings import factors
from shortlist.tables.readings.account import Samples, Used
from shortlist.tables.readings.refusal import FailedCheck, UnclearTable
from shortlist.tables.readings.steps import step_column
from shortlist.tables.readings.survey import Survey

SHOWN = 4  # values of a column, and systems for each
MOST_WARNED = 5  # columns
_SUCCESS = {"ok", "done", "complete", "completed", "finished", "success", "succeeded", "passed", "optimal", "converged"}
_ONE_UNIT = "Values in different units cannot be compared: convert them to one"


def check_no_split(survey: Survey, systems: Groups, value: str, values: Floats, run: str | None, guessed: bool) -> None:
    """Refuse to pool rows that a column left over splits into groups. `guessed` says that the system was not given."""
    names = [name for name in survey.leftover(value) if name != run][: factors.MOST_WEIGHED]
    if run is not None and survey.origin.tool:  # the step at which a run ended is no setting
        names = [name for name in names if name != step_column(survey, systems)]
    declared = [name for name in names if name in (survey.origin.parameters or ())]
    if splitting := [name for name in declared if systems.count_with(survey[name].groups) > systems.size]:
        raise factors.split_refusal(survey, splitting, certain=True)
    in_order = run is not None and survey[run].groups.size <= survey.height / 2
    for name in sorted(names, key=lambda each: (not factors.is_measure(survey, each), names_runs(each))):
        column = survey[name]
        if not factors.has_few_values(column) or not systems.size < systems.count_with(column.groups) < len(column):
            continue
        if names_runs(name) and survey.origin.runs is None:
            if factors.looks_planned(systems, column) and factors.moves_the_mean(systems, column, values):
                raise UnclearTable(
                    "run",
                    f"rows with the same {name!r:.60} are more alike than others, so they are not separate runs. Give "
                    "one row for each run, averaging first what was observed within it",
                )
            continue
        if in_order:
            if factors.chance_of_pattern(systems, column) < factors.STRONG and factors.moves_the_mean(
                systems, column, values
            ):
                raise factors.split_refusal(survey, [name])
            continue
        counts = systems.split_by(column.groups).counts()
        worded = name in survey.text and not any(map(is_missing, column.levels())) and counts.mean() >= 2
        certain = factors.is_measure(survey, name) or survey.role(name) == "member"
        certain |= role(name) in ("step", "clock") and factors.is_timeline(survey, name, systems)
        if certain or (worded and guessed) or factors.looks_planned(systems, column):
            raise factors.split_refusal(survey, [name], certain=certain)
        if counts.mean() >= 2 and not factors.is_flag_or_count(column):
            if counts.min() > 1 and factors.moves_the_mean(systems, column, values):
                raise factors.split_refusal(survey, [name], ", whose outputs differ")
            survey.doubt(Message("rows_pooled", column=name))
            survey.accounted.append(name)


def check_units(survey: Survey, samples: Samples, used: Used) -> None:
    """A unit may stand in the cells, in a row below the header, in a header or a name, or in its own column."""
    names = used.value[: factors.MOST_WEIGHED]
    stated = [survey.sheet.units.get(name, "") for name in names]
    for labels, found in ((names, stated), (names, None), (samples.names[: factors.MOST_WEIGHED], None)):
        if found is None:
            found = [units.split_header(each)[1] for each in labels]
            found = [unit for each, unit in zip(labels, found, strict=True) if all(found) or each[-1:] in ")]"]
        if units.differ(found):
            raise FailedCheck("", f"{listed(labels)} have the units {listed(dict.fromkeys(found))}. {_ONE_UNIT}")
    for name in [*survey.text, *(survey.ignored + survey.keys if survey.offered else [])][: factors.MOST_WEIGHED]:
        if units.is_unit(label(survey[name][0])) and not survey[name].mostly_distinct:
            found = [label(cell) for cell in survey[name].levels() if not is_missing(cell)]
            if all(map(units.is_unit, found)) and units.differ(found):
                raise FailedCheck("", f"column {name!r:.60} gives the units {listed(found)}. {_ONE_UNIT}")


def warn_of_leftovers(survey: Survey, samples: Samples, used: Used) -> None:
    """Name each unused column that varies and is no measurement, unless it identifies runs or describes systems."""
    origin = survey.origin
    taken = {*used.system, *used.value, used.run, *survey.runs, *survey.ignored, *survey.filtered, *survey.accounted}
    taken |= {*(origin.parameters or ()), *(origin.outputs or ())}
    names = [name for name in survey.sheet.columns if name not in taken][: factors.MOST_WEIGHED]
    names = [name for name in names if not survey[name].mostly_distinct and survey[name].groups.size > 1]
    if not names:
        return
    systems = survey.systems().groups if used.system else Groups.single(survey.height)
    fixed = [name for name in names if systems.count_with(survey[name].groups) == systems.size]
    crossed = [name for name in fixed if np.ptp(np.bincount(survey[name].groups.codes[systems.firsts])) == 0]
    crossed = [name for name in crossed if survey[name].groups.size < systems.size]
    if Groups.single(survey.height).split_by(*(survey[name].groups for name in crossed)).size < systems.size:
        crossed = []  # they are not the factors of the design
    odd = [name for name in names if _is_odd(survey, name, systems, samples.names, name in fixed, name in crossed)]
    for name in sorted(odd, key=lambda each: not names_status(each))[:MOST_WARNED]:
        groups, values = survey[name].groups, list[Figure]()
        for code in groups.counts().argsort(kind="stable")[:SHOWN].tolist():
            rows, cell = groups.codes == code, survey[name][groups.firsts[code]]
            owners = np.unique(systems.codes[rows]).tolist() if used.system else []
            some = [samples.names[j] for j in owners[:SHOWN]] if len(owners) < systems.size else []
            text = "" if cell is None else label(cell)[:80]
            values.append({"value": text, "rows": int(rows.sum()), "count": len(owners), "systems": some})
        survey.notes.append(Message("column_left_over", column=name[:60], values=values, more=groups.size - SHOWN))
        if is_about_the_run(name):
            survey.faults.append(Message("status_not_understood", column=name[:60]))


def means_success(cell: object) -> bool:
    """Tell whether a status is empty, or is plainly that of a run that went well."""
    said = words(label(cell))
    return is_missing(cell) or (bool(said & _SUCCESS) and not said & {"not", "partly", "partially", "never"})


def _is_odd(survey: Survey, name: str, systems: Groups, names: list[str], fixed: bool, crossed: bool) -> bool:
    column = survey[name]
    size, numeric = column.groups.size, name in survey.numeric
    cells = [label(cell) for cell in column.at(column.groups.firsts[:100])]
    coded = numeric and size <= SHOWN and all(cell.lstrip("-").removesuffix(".0").isdecimal() for cell in cells)
    if (names_status(name) or "unit" in words(name)) and (coded or not numeric):
        return not all(map(means_success, cells))
    if crossed or names_runs(name) or (numeric and mentions_statistic(name)) or size > max(len(column) / 2, 2):
        return False
    numbers = np.sort(np.array(cells if coded else [], dtype=float))
    flag = size == 2 and 0 in numbers
    if fixed:  # one with a value for each system is another name for it, but two values are as likely a verdict
        in_names = all(cell in each for cell, each in zip(cells, names, strict=False))
        return size < systems.size or (size == 2 and not in_names and (flag or not numeric))
    if coded and np.diff(numbers).max() > SHOWN and 2 * column.groups.counts().max() > len(column):
        return True  # a usual value and a few far from it are codes, where a count would have those between
    if flag and survey.output:  # a count has 0 and 1 too, but its rows seldom stand apart
        return factors.moves_the_mean(systems, column, survey.floats(survey.output), factors.STRONG)
    return not (numeric or factors.goes_through_systems(survey, name, systems))
