"""Makes sure that each row of a long table is one replication of its system, and finds which."""

from __future__ import annotations

import numpy as np

from shortlist.base.errors import InputError
from shortlist.base.wording import Message
from shortlist.models.streams import Floats
from shortlist.tables.cells import is_missing, label, listed
from shortlist.tables.columns import Groups
from shortlist.tables.headers import names_identifiers, names_seeds, pattern_of
from shortlist.tables.independence import dependence
from shortlist.tables.readings import factors
from shortlist.tables.readings.refusal import Candidate, FailedCheck, UnclearTable, in_where
from shortlist.tables.readings.steps import counts_time
from shortlist.tables.readings.survey import Survey, Systems

MOST_SETTINGS = 7  # more consecutive numbers than this are likelier seeds than the levels of a factor
FEWEST_TELLING = 6  # in fewer rows, an output goes through the systems by luck


def identify_runs(survey: Survey, systems: Systems, value: str, values: Floats) -> str | None:
    """The column that numbers the runs, after checking that no system has a run twice."""
    groups, height = systems.groups, survey.height
    names, others = survey.run_columns(), survey.leftover(value)
    once = [name for name in names if groups.count_with(survey[name].groups) == height]
    for name in names:
        counter = name == survey.origin.counter
        if name in once or (once and survey[name].groups.size == 1 and not counter):
            continue
        repeated = groups.split_by(survey[name].groups)
        if counter and repeated.split_by(*(survey[each].groups for each in filter(names_seeds, names))).size == height:
            continue
        if name in (survey.origin.parameters or ()) and once and not repeated.fix(values):
            continue
        if apart := factors.telling_apart(survey, others, repeated, height / 2):
            raise factors.split_refusal(survey, apart, f" ({name!r:.60} repeats within a system)", certain=True)
        if not once or counter or (names_seeds(name) and repeated.fix(values) and not groups.fix(values)):
            _check_filled(survey, name)
            raise _twice(survey, systems, name, repeated, others, values)
        survey.doubt(Message("run_number_repeats", column=name))
    if not once:
        return _unnamed_runs(survey, groups, others, values)
    best = once[0] if survey.options.run else min(once, key=lambda n: (survey[n].groups.size, not names_seeds(n)))
    _check_filled(survey, best)
    if survey.paired and any(names_seeds(name) and survey[name].groups.size == height for name in once if name != best):
        survey.notes.append(Message("seeds_not_shared"))
    return best


def _check_filled(survey: Survey, name: str) -> None:
    column = survey[name]
    if (numbers := column.plain(".")) is not None:
        places = np.flatnonzero(np.isnan(numbers))
    else:
        places = column.spellings.firsts[
            [cell == "" or (type(cell) is not str and is_missing(cell)) for cell in column.levels()]
        ]
    if len(places):
        raise InputError(
            "",
            f"{survey.sheet.at(name, places[0])} has no run number. Fill it in, or delete the row if it is a summary",
        )


def _twice(
    survey: Survey, systems: Systems, name: str, repeated: Groups, others: list[str], values: Floats
) -> Exception:
    place = repeated.first_repeat()
    fault = f"{systems.names[systems.groups.codes[place]]!r:.60} has run {label(survey[name][place]):.40} twice"
    if planned := factors.planned_columns({each: survey[each] for each in others}, systems.groups):
        return factors.split_refusal(survey, planned, f" ({fault})", certain=True)
    advice = "Delete the repeats, which are copies"
    if not repeated.fix(values):
        advice = (
            "Give one row for each run, averaging first what was observed within a run; or number separate runs apart"
        )
    return UnclearTable("run", f"{survey.sheet.at(name, place)}: {fault}. {advice}")


def _could_number_runs(survey: Survey, name: str) -> bool:
    column = survey[name]
    if not column.numeric:
        patterns = {pattern_of(label(cell)) for cell in column.at(column.groups.firsts[:1000])}
        return len(patterns) == 1 and "*" in patterns.pop()
    numbers = np.sort(survey.sheet.floats(name, None)[column.groups.firsts])
    counting = (np.diff(numbers) == 1).all() and (numbers[0] in (0, 1) or len(numbers) > MOST_SETTINGS)
    return bool(counting) or names_identifiers(name)


def _trends(series: Groups, values: Floats) -> bool:
    found = dependence(np.nan_to_num(values[series.order()]), series.counts())
    return found is not None and found.kind == "trend"


def _unnamed_runs(survey: Survey, systems: Groups, others: list[str], values: Floats) -> str | None:
    """With no run column, one that goes through the systems may count runs, or else steps, settings or measures."""
    for name in others[: factors.MOST_WEIGHED]:
        kind = survey.role(name)
        if counts_time(survey, name, systems):
            raise FailedCheck(
                "run",
                f"column {name!r:.60} counts time within one run of each system, and times are not replications. Give "
                "several runs of each, with a column that numbers them",
            )
        if not factors.goes_through_systems(survey, name, systems):
            if kind == "member" and survey.options.run is None:
                survey.doubt(Message("members_as_runs", column=name))
                survey.faults.append(Message("rows_may_be_members"))
            continue
        if kind == "member":
            raise factors.members_refusal(name)
        if factors.is_measure(survey, name):
            raise UnclearTable("", f"{name!r:.60} holds measures, and a system has one value of each: no replications")
        if survey.options.run is not None or (name in survey.numeric and survey.height < FEWEST_TELLING):
            continue
        if kind != "period" and not _could_number_runs(survey, name):
            if survey.offered and _trends(survey[name].groups, values):
                raise FailedCheck("system", f"the values trend along {listed(survey.keys)}, as the steps of a run do")
            reason = f"each system has each value of {name!r:.60} once, which makes it a setting or a label of runs"
            ways = [] if kind == "system" else [Candidate({"run": name}, "it labels independent runs of one design")]
            if name in survey.text and len(survey.keys) == 1 and _could_number_runs(survey, key := survey.keys[0]):
                ways.insert(0, Candidate({"system": [name], "run": key}, f"{key!r:.60} numbers independent runs"))
            raise UnclearTable("run", reason, ways)
        survey.doubt(Message("run_column_guessed", column=name))
        return name
    return None


def keep_shared_runs(survey: Survey, systems: Systems, run: str) -> None:
    """Paired systems need the same runs. Where a procedure gave some more than others, the extra ones are left out."""
    runs, k = survey[run].groups, systems.groups.size
    shared = (runs.counts() == k)[runs.codes]
    if shared.all():
        return
    candidates = []
    if np.count_nonzero(shared) >= 2 * k:
        if survey.origin.adaptive:
            return survey.drop(~shared, "of runs that not every system has, which cannot be paired")
        numbers = survey.sheet.floats(run, None)
        if (last := numbers[shared].max()) < numbers[~shared].min():
            condition = f"{in_where(run)} <= {label(float(last))}"
            candidates = [factors.only_where(survey, condition, "the runs that all systems have will do")]
    if runs.size == survey.height:
        fault = f"{run!r:.60} gives each row a number of its own. Set `run` to the column that the systems share, such "
        fault += "as the seed; or to 'none' if the j-th row of each system had the same seed; or unset `crn`"
    else:
        fault = (
            f"not all have run {label(survey[run][shared.argmin()]):.40} of {run!r:.60}. Complete them, or unset `crn`"
        )
    raise UnclearTable("crn", f"paired systems need the same runs, but {fault}", candidates)
