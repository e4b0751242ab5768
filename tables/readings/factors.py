"""Finds the columns that split a system's rows into groups: a second factor, several measures, times or agents.

An output with few values splits them too, so a column counts only if it looks planned: its groups are of one size, or
lie in blocks, as luck would seldom have them.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from scipy import special

from shortlist.models.streams import Floats
from shortlist.tables.cells import TRUTHS, label, listed
from shortlist.tables.columns import Column, Groups
from shortlist.tables.headers import names_measures, role
from shortlist.tables.readings.refusal import Candidate, UnclearTable, in_where
from shortlist.tables.readings.survey import Survey
from shortlist.tables.readings.where import comparable_cell, spelled_out

STRONG = 1e-3  # the chance below which a pattern overrules run numbers that are in good order
WEAK = 0.15  # the chance below which a pattern counts in a column of flags or small counts
NEARLY_EVEN = 0.8  # a design that lost a few runs still has groups of this share of the largest
MOST_WEIGHED = 300  # columns
MOST_PROPOSED = 8
FEWEST_STEPS = 3  # a column called step that has fewer values may be a parameter
MANY_STEPS = 20  # more than a parameter is likely to have
TIMES = ("step", "clock", "period")


def has_few_values(column: Column) -> bool:
    """Whether it varies, and its values stand in two rows each on average."""
    return not column.mostly_distinct and 1 < column.groups.size <= len(column) / 2


def is_flag_or_count(column: Column) -> bool:
    """Whether its values are those that an output with few values has."""
    levels = [label(cell).casefold() for cell in column.at(column.groups.firsts[:100])]
    return all(each in TRUTHS for each in levels) or ("0" in levels and all(map(str.isdecimal, levels)))


def chance_of_pattern(systems: Groups, column: Column) -> float:
    """Roughly how likely an output would be to split the systems as neatly as this column does: 1 if it is not neat."""
    split, height = systems.split_by(column.groups), len(column)
    if not systems.size < split.size <= 0.6 * height:
        return 1.0
    counts, owners, n = split.counts(), systems.codes[split.firsts], systems.counts()
    parts = np.bincount(owners)
    orders = (special.gammaln(n + 1).sum() - special.gammaln(counts + 1).sum()).item()  # their logarithm
    log_chance = 0.0
    if counts.min() > 1 and np.count_nonzero(np.diff(split.codes[systems.order()])) == split.size - 1:
        log_chance = special.gammaln(parts + 1).sum() - orders
    even = (n / parts)[owners]
    slack = np.maximum(1 - 1e-9, 0 if is_flag_or_count(column) else (1 - NEARLY_EVEN) * even)
    mostly_split = 2 * np.count_nonzero(parts > 1) >= len(n) and np.count_nonzero(counts == 1) <= 1
    if mostly_split and (abs(counts - even) <= slack).all():
        uneven = np.count_nonzero(n % parts)  # such a system has several splits that are as even
        log_chance = min(log_chance, orders - (n * np.log(parts)).sum() + uneven * np.log(1.9))
    return float(np.exp(log_chance))


def looks_planned(systems: Groups, column: Column) -> bool:
    return has_few_values(column) and chance_of_pattern(systems, column) < (WEAK if is_flag_or_count(column) else 1)


def looks_like_setting(systems: Groups, column: Column) -> bool:
    """Whether it is planned, and its values are common to the systems as a factor's levels are."""
    return (
        looks_planned(systems, column)
        and systems.count_with(column.groups) >= min(systems.size, 1.5) * column.groups.size
    )


def moves_the_mean(systems: Groups, column: Column, values: Floats, level: float = 0.01) -> bool:
    """Whether the groups within systems differ beyond their noise, by an F test."""
    values, split = np.where(np.isnan(values), np.nanmean(values), values), systems.split_by(column.groups)
    whole, within = (
        ((values - (np.bincount(g.codes, values) / g.counts())[g.codes]) ** 2).sum() for g in (systems, split)
    )
    if not within:
        return bool(whole)
    free, added = len(values) - split.size, split.size - systems.size
    return bool(special.fdtrc(added, free, max(whole - within, 0) / added / (within / free)) < level)


def planned_columns(columns: dict[str, Column], systems: Groups, runs: Iterable[Groups] = ()) -> list[str]:
    """The factors that would make the systems whole, from the left, until shared run numbers occur once in each."""
    found, height = [], len(systems.codes)
    shared = [each for each in runs if 1 < each.size <= height / 2]
    for name, column in list(columns.items())[:MOST_WEIGHED]:
        if any(systems.count_with(each) == height for each in shared):
            break
        if looks_planned(systems, column):
            found.append(name)
            systems = systems.split_by(column.groups)
    return found


def telling_apart(survey: Survey, names: list[str], repeated: Groups, most_values: float) -> list[str]:
    """The fewest columns that leave no two rows of `repeated` alike, or none if there are no such."""
    height = survey.height
    names = [name for name in names[:MOST_WEIGHED] if 1 < survey[name].groups.size <= most_values]
    names.sort(key=lambda name: (not is_measure(survey, name), role(name) not in TIMES, name not in survey.text))
    if alone := [name for name in names if repeated.count_with(survey[name].groups) == height]:
        return [min(alone, key=lambda name: (not is_measure(survey, name), survey[name].groups.size))]
    found = []
    for name in names:
        if (split := repeated.split_by(survey[name].groups)).size > repeated.size:
            found.append(name)
            repeated = split
    return found if repeated.size == height else []


def is_timeline(survey: Survey, name: str, systems: Groups) -> bool:
    """Whether a column has evenly spaced times that all systems start from, the later ones no more often."""
    column = survey[name]
    if not column.numeric or column.groups.size < FEWEST_STEPS or not has_few_values(column):
        return False
    times = survey.sheet.floats(name, None)[column.groups.firsts]
    order = times.argsort()
    gaps, counts = np.diff(times[order]), column.groups.counts()[order]
    from_start = np.unique(systems.codes[column.groups.codes == order[0]]).size == systems.size
    return from_start and np.allclose(gaps[1:-1], gaps[min(1, len(gaps) - 1)]) and bool((np.diff(counts) <= 0).all())


def counts_steps(survey: Survey, name: str) -> bool:
    """Whether the output moves along a timeline that each run goes through, whatever the column is called."""
    others = [survey[key].groups for key in survey.keys if key != name]
    systems = Groups.single(survey.height).split_by(*others)
    if not survey.output or name in (survey.origin.parameters or ()) or not is_timeline(survey, name, systems):
        return False
    in_turn, size = (
        (np.diff(survey.sheet.floats(name, None)[systems.order()]) > 0).mean() > 0.5,
        survey[name].groups.size,
    )
    likely = size >= MANY_STEPS if in_turn != bool(others) else in_turn and size > FEWEST_STEPS
    return bool(likely) and moves_the_mean(systems, survey[name], survey.floats(survey.output))


def is_measure(survey: Survey, name: str) -> bool:
    return name in survey.origin.measures or (name in survey.text and names_measures(name))


def only_where(survey: Survey, condition: str, meaning: str = "") -> Candidate:
    given = survey.options.where
    return Candidate({"where": f"({spelled_out(given)}) and {condition}" if given else condition}, meaning)


def split_refusal(survey: Survey, names: list[str], evidence: str = "", certain: bool = False) -> UnclearTable:
    """What to do about columns that split the systems depends on what they hold. `certain`: they are no outputs."""
    if members := [name for name in names if survey.role(name) == "member"]:
        return members_refusal(members[0])
    if measures := [name for name in names if is_measure(survey, name)]:
        reason = f"{listed(measures)} holds several measures, which must not be pooled or compared; choose one"
        return UnclearTable("where", reason, each_group(survey, measures))
    reason = f"column {listed(names)} splits each system's rows into groups{evidence}"
    times = [name for name in names if role(name) in TIMES and survey[name].numeric]
    if steps := [name for name in times if role(name) != "period"] or [n for n in names if counts_steps(survey, n)]:
        reason += ", and the steps within a run are not replications. Only if it is a setting, add it to `system`"
        return UnclearTable("where", reason, last_time(survey, steps[0]))
    candidates = [Candidate({"system": [*survey.keys, *names]}, "each group is a system of its own")]
    if times:
        candidates = [*last_time(survey, times[0]), *candidates]
    elif all(name in survey.text for name in names):
        candidates += each_group(survey, names, "only that group is wanted")[:3]
    if not certain:
        candidates.append(survey.ignoring(*names, condition="it is a mere label or output, and no setting"))
    return UnclearTable("system", reason, candidates)


def members_refusal(name: str) -> UnclearTable:
    return UnclearTable(
        "value",
        f"the rows of a run are its agents or entities ({name!r:.60}), which are not replications. Set `value` to an "
        "output of the whole model, or average the rows of each run first",
    )


def last_time(survey: Survey, name: str) -> list[Candidate]:
    """Not where runs end at different times, since only the longest would be left."""
    times = survey.sheet.floats(name, None)
    if np.count_nonzero(times == (last := np.nanmax(times))) < np.count_nonzero(times == np.nanmin(times)):
        return []
    return [only_where(survey, f"{in_where(name)} == {label(float(last))}", "the output is that at the end of a run")]


def each_group(survey: Survey, names: list[str], meaning: str = "") -> list[Candidate]:
    firsts = Groups.single(survey.height).split_by(*(survey[name].groups for name in names)).firsts
    tests = (
        " and ".join(f"{in_where(name)} == {comparable_cell(survey.sheet, name, place)!r}" for name in names)
        for place in firsts[:MOST_PROPOSED]
    )
    return [only_where(survey, test, meaning) for test in tests]


def goes_through_systems(survey: Survey, name: str, systems: Groups) -> bool:
    """Whether each system has each of the column's values once, as it has run numbers."""
    column = survey[name]
    if not has_few_values(column) or systems.count_with(column.groups) < len(column):
        return False
    return column.groups.size == systems.counts().max() and column.groups.size * systems.size <= 1.25 * len(column)
