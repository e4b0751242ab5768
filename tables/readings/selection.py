"""Finds what makes a table's values no fair sample of their systems: failed runs, and rows picked by their output."""

from __future__ import annotations

import numpy as np

from shortlist.base.wording import Message
from shortlist.models.names import fold, names_status
from shortlist.models.run_status import failed_rows
from shortlist.tables.cells import BOOLEANS, label
from shortlist.tables.columns import Column, Groups, Mask
from shortlist.tables.headers import names_identifiers, names_runs, role
from shortlist.tables.readings import factors
from shortlist.tables.readings.account import Samples, Used
from shortlist.tables.readings.survey import Survey
from shortlist.tables.sheet import Sheet

_ENDINGS = ("state", "run_state", "result", "outcome", "ended", "termination")


def failed_in(name: str, column: Column) -> Mask:
    """Mark the rows in which a column says that the run failed. Words under any header are judged as a status is."""
    if not names_status(name) and (column.numeric or column.mostly_distinct):
        return np.zeros(len(column), dtype=bool)
    cells = [BOOLEANS.get(label(cell).casefold(), label(cell)) for cell in column.levels()]
    return failed_rows(name if names_status(name) else "status", cells)[column.spellings.codes]


def failure_marks(sheet: Sheet, names: list[str], systems: Groups) -> dict[str, Mask]:
    """Find which of the columns `names` mark runs as failed, and which rows.

    Under a header that is no usual one for it, a word that all of a system's rows share describes that system.
    """
    marks = {name: failed_in(name, sheet.columns[name]) for name in names[: factors.MOST_WEIGHED]}
    return {
        name: failed
        for name, failed in marks.items()
        if failed.any() and (names_status(name) or fold(name) in _ENDINGS or not systems.fix(failed))
    }


def describe_failures(sheet: Sheet, name: str, failed: Mask) -> str:
    """Say where a column first marks a run as failed, and how many it marks."""
    more = f", like {failed.sum() - 1:,} more" if failed.sum() > 1 else ""
    return f"{sheet.at(name, failed.argmax())}: {sheet.columns[name][failed.argmax()]!r:.60} marks a failed run{more}"


def check_choice_of_rows(survey: Survey, samples: Samples, used: Used, whole: Sheet) -> None:
    """Withdraw the claim if `where` picked rows of `whole` by how they came out, and qualify it if by their status."""
    if not any(each.reason.startswith("that do not meet") for each in survey.sheet.left_out):
        return
    systems = Groups.single(len(whole.rows)).split_by(*(whole.columns[key].groups for key in used.system))
    for name in survey.filtered:
        if name not in used.value and failure_marks(whole, [name], systems):
            samples.assumptions.append(Message("left_out_are_alike"))
        elif name in used.value or _is_output(survey, name, whole.columns[name], systems):
            samples.faults.append(Message("rows_picked_by_output", column=name[:60]))
            survey.notes.append(Message("rows_chosen_by_output"))


def _is_output(survey: Survey, name: str, column: Column, systems: Groups) -> bool:
    """Tell a column of results from one that was planned: a setting, a count of runs or steps, or a label."""
    if name in (survey.origin.outputs or ()):
        return True
    planned = name in (*survey.runs, *(survey.origin.parameters or ())) or role(name) in (*factors.TIMES, "member")
    counted = factors.is_flag_or_count(column)
    if planned or names_runs(name) or names_identifiers(name) or not (column.numeric or counted):
        return False
    split = systems.count_with(column.groups)
    if split == systems.size or (split == len(column) and factors.has_few_values(column)):
        return False
    return not factors.looks_planned(systems, column) and (counted or survey[name].groups.size > 1)


def is_sorted_by_output(survey: Survey, samples: Samples, used: Used) -> bool:
    """Tell whether the values lie in the order of an output, and no column puts them back in the order of the runs."""
    assert samples.values is not None
    if used.run is not None:
        runs = [(len(text), text) for text in map(label, survey[used.run].at(survey[used.run].groups.firsts[:200]))]
        if runs == sorted(runs) or (samples.layout == "long" and survey[used.run].plain(".") is not None):
            return False
    series, names = [samples.values], list[str]()
    if samples.layout == "long":
        names = [name for name in survey.numeric if name not in used.value and role(name) in (None, "value")]
    for name in [name for name in names if not names_identifiers(name)][: factors.MOST_PROPOSED]:
        numbers = survey.sheet.floats(name, None)
        if not factors.has_few_values(survey[name]) and np.ptp(np.diff(numbers)) > 1e-9:  # no counter of steps
            series += [numbers[survey.systems().groups.order()]] * (len(numbers) == len(samples.values))
    owners = np.arange(len(samples.n)).repeat(samples.n)
    for values in series:
        steps = np.diff(values) * (np.diff(owners) == 0)
        rises, falls = (np.bincount(owners[1:], each) for each in (steps > 0, steps < 0))
        one_way = (rises == 0) | (falls == 0)
        if (one_way & (rises + falls > 0)).any() if samples.layout == "wide" else one_way.all() and steps.any():
            return True
    return False
