"""Wide form: a column for each system, and a row for each run."""

from __future__ import annotations

import re
from collections import defaultdict

import numpy as np

from shortlist.base.errors import InputError
from shortlist.base.wording import Message
from shortlist.models.names import fold
from shortlist.models.streams import Floats
from shortlist.tables.cells import label, listed
from shortlist.tables.headers import role
from shortlist.tables.layouts import long, rows
from shortlist.tables.layouts.statistics import check_one_quantity
from shortlist.tables.readings import factors, totals
from shortlist.tables.readings.account import Samples, Used
from shortlist.tables.readings.blocks import from_block
from shortlist.tables.readings.refusal import Candidate, UnclearTable
from shortlist.tables.readings.survey import Survey
from shortlist.tables.readings.wide_columns import AS_WIDE, ColumnChecks

_EXTREME = re.compile(r"(?i)(.+?)[\s_.(-]+(min|max)(imum)?\)?")
_RUN_NAME = re.compile(r"(run|rep|replication|replicate|trial|seed)_?#?[0-9]+")


def fits(survey: Survey) -> bool:
    return not (survey.text or _points_elsewhere(survey))


def _points_elsewhere(survey: Survey) -> bool:
    return bool(survey.keys or survey.options.value or survey.with_role("system") or survey.with_role("value"))


def read(survey: Survey) -> tuple[Samples, Used]:
    names = [name for name in survey.free if name in survey.numeric or name in survey.text]
    if not names:
        raise InputError("", f"none of the columns {listed(survey.sheet.columns)} holds a system's output")
    survey.sheet.text_columns = set(survey.runs)
    extremes = _extremes(names)
    survey.accounted += extremes
    names = [name for name in names if name not in extremes]
    block = np.stack([survey.floats(name, "mend it, or set `ignore` to it if it is not a system") for name in names])
    run = next(iter(survey.run_columns()), None)
    _check_runs(survey, block)
    if summing := totals.summing_lines(names, block):
        names, block = [name for j, name in enumerate(names) if j not in summing], np.delete(block, summing, axis=0)
    if len(names) > 1:
        _check_not_replications(survey, names)
        check_one_quantity(survey, names, block)
        ColumnChecks(survey, names, block, long.proposals).check()
    samples = from_block(survey, "wide", names, block, lambda system, place: (names[system], place))
    if empty := [name for name in survey.free if name not in survey.numeric and name not in survey.text]:
        survey.notes.append(Message("empty_columns", columns=listed(empty)))
    return samples, Used("a column for each system", [], names, run)


def _extremes(names: list[str]) -> set[str]:
    """Find the columns named as the least and the greatest of another, where several columns have such a pair."""
    beside, known = defaultdict(list), set(names)
    for name in names:
        if (found := _EXTREME.fullmatch(name[:500])) and found[1] in known:
            beside[found[1]].append(name)
    pairs = [each for each in beside.values() if len(each) == 2]
    return {name for pair in pairs for name in pair if len(pairs) > 1 or "__" in name}


def proposals(survey: Survey) -> list[Candidate]:
    labels = list(survey.text)
    if _points_elsewhere(survey) or survey.origin.layout or len(survey.numeric) < 2:
        return []
    if labels and (rows.series_of(survey) or survey.has_means()):
        return []
    if any(1 < survey[name].groups.size < survey.height for name in labels):
        return []
    if len(labels) == 1 and survey[labels[0]].groups.size > 1 and survey.options.run is None:
        return [Candidate({"layout": "wide", "run": labels[0]}, AS_WIDE)]
    return [Candidate({"layout": "wide", **(survey.ignoring(*labels).options if labels else {})}, AS_WIDE)]


def _check_runs(survey: Survey, block: Floats) -> None:
    """Each row has a run's number, and each run has one row."""
    filled = ~np.isnan(block).all(axis=0)
    for name in survey.runs:
        odd = survey[name].equals("") & (not survey[name].blank)
        if survey[name].numeric:
            numbers = survey.sheet.floats(name, None)
            odd = np.isnan(numbers) if survey.options.run else numbers.round() != numbers
        if (odd := odd & filled).any():
            as_system = ", or set `run` to 'none' if this column is a system" if odd.mean() > 0.5 else ", or number it"
            raise InputError(
                "run",
                f"{survey.sheet.at(name, odd.argmax())}: {survey[name][odd.argmax()]!r:.60} is not a run number. "
                f"Delete the row if it sums up the others{as_system}",
            )
    names = survey.run_columns()
    grouping = [name for name in names if factors.has_few_values(survey[name]) and not survey.options.run]
    if grouping or (names and all(survey[name].groups.size < survey.height for name in names)):
        names = grouping or names
        place = survey[names[0]].groups.first_repeat()
        times = [name for name in survey.numeric if role(name) in factors.TIMES]
        raise UnclearTable(
            "run",
            f"{survey.sheet.at(names[0], place)}: run {label(survey[names[0]][place]):.40} occurs twice, so the "
            "columns are not systems with a row for each run",
            [*long.proposals(survey), *(factors.last_time(survey, times[0]) if times else [])]
            or [survey.ignoring(*names, condition=f"{AS_WIDE}, and the rows are separate runs")],
        )


def _check_not_replications(survey: Survey, names: list[str]) -> None:
    numbered = [name for name in names if _RUN_NAME.fullmatch(fold(name))]
    if len(numbered) > 1 and survey.options.layout is None and not survey.sheet.by_hand:
        if len(numbered) < len(names):
            reason = f"columns {listed(numbered)} are named like replications, not like systems"
            raise UnclearTable("layout", reason, rows.proposals(survey))
        survey.doubt(Message("replications_as_systems", columns=listed(numbered)))
