"""Steps, times and agents within a run, which are not replications."""

from __future__ import annotations

import numpy as np
from scipy import special

from shortlist.base.errors import InputError
from shortlist.tables.cells import label
from shortlist.tables.columns import Groups
from shortlist.tables.headers import names_rows, names_runs, role
from shortlist.tables.readings import factors
from shortlist.tables.readings.survey import Survey


def counts_time(survey: Survey, name: str, systems: Groups) -> bool:
    """Whether it is named as time is, and rises within each system, but not through the table as a wall clock does."""
    if role(name) not in ("step", "clock") or not survey[name].numeric:
        return False
    if factors.goes_through_systems(survey, name, systems):
        return True
    times, order = survey.sheet.floats(name, None), systems.order()
    rising = (np.diff(times[order]) > 0) | (np.diff(systems.codes[order]) > 0)
    by_luck = np.exp(-special.gammaln(systems.counts() + 1).sum())
    return bool(rising.all() and by_luck < factors.STRONG and (role(name) == "step" or (np.diff(times) < 0).any()))


def step_column(survey: Survey, systems: Groups) -> str | None:
    for name, column in survey.sheet.columns.items():
        if role(name) == "step" and name not in (*survey.keys, *survey.runs, *survey.ignored) and column.numeric:
            if name in (*(survey.origin.parameters or ()), *(survey.origin.outputs or ())):
                continue
            if survey.origin.tool or column.groups.size == 1 or factors.is_timeline(survey, name, systems):
                return name
    return None


def keep_last_steps(survey: Survey, systems: Groups, value: str) -> None:
    """Leave one row for each run, where a run has a row for each step, or each agent's row repeats its output."""
    step = step_column(survey, systems)
    members = [name for name in survey.with_role("member") if name not in survey.keys][:1]
    if not (step or members):
        return
    names = survey.run_columns()
    if names and survey.options.run:  # the one that was given need not tell all the runs apart
        names += [name for name in survey.free if names_runs(name) and not names_rows(name)]
    if not names:
        return
    runs = systems.split_by(*(survey[name].groups for name in names))
    moments = runs.split_by(survey[step].groups) if step else runs
    if runs.size == survey.height or (moments.size < survey.height and not members):
        return
    last = np.ones(survey.height, dtype=bool)
    if step:
        steps, ends = survey.floats(step), np.full(runs.size, -np.inf)
        np.fmax.at(ends, runs.codes, steps)
        last = steps == ends[runs.codes]
        span = " to ".join(dict.fromkeys(label(float(each)) for each in (ends.min(), ends.max())))
        if not np.isfinite(ends).all():
            raise InputError("", f"{survey.sheet.at(step, np.isnan(steps).argmax())} has no step; fill it in")
        survey.drop(~last, f"before the last step of each run ({step} {span})")
    if (agents := Groups.of(runs.codes[last])).size < survey.height:
        if agents.count_with(survey[members[0]].groups) < survey.height:
            return  # something besides the agents tells these rows apart
        if not agents.fix(survey.floats(value)):
            raise factors.members_refusal(members[0])
        survey.drop(~agents.leading(), "that repeat a run's output for each agent")
