"""Rows form: a row for each system, with its name and then its replications."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from shortlist.base.errors import InputError, unknown
from shortlist.models.names import fold
from shortlist.models.streams import Floats
from shortlist.tables.cells import listed
from shortlist.tables.headers import NUMBERED_RUN, is_statistic, mentions_statistic, pattern_of, role
from shortlist.tables.layouts.statistics import check_one_quantity
from shortlist.tables.readings import factors, totals
from shortlist.tables.readings.account import Samples, Used
from shortlist.tables.readings.blocks import from_block, one_row_each
from shortlist.tables.readings.refusal import Candidate, UnclearTable
from shortlist.tables.readings.survey import Survey, Systems

FEWEST_IN_SERIES = 3  # two columns such as x1 and x2 are as likely to be parameters
AS_ROWS = "each row is a system"


def fits(survey: Survey) -> bool:
    if survey.options.value is not None:
        return survey.value is None and "*" in survey.options.value
    outputs = [name for name in survey.numeric if role(name) != "system" and not is_statistic(name)]
    return len(outputs) > 1 and all(NUMBERED_RUN.fullmatch(fold(name)) for name in outputs)


def read(survey: Survey) -> tuple[Samples, Used]:
    columns = _replications(survey)
    taken = set(columns)
    others = [name for name in survey.free if name not in taken and not mentions_statistic(name)]
    systems = _systems(survey, others)
    if not (columns := [name for name in columns if name not in survey.keys]):
        raise InputError("layout", "there are no columns of replications")
    block = np.stack([survey.floats(name) for name in columns], axis=1)
    if summing := totals.summing_lines(systems.names, block):
        mask = np.isin(np.arange(len(block)), summing)
        survey.drop(mask, f"of summary ({listed(systems.names[j] for j in summing)})")
        systems, block = _systems(survey, others), block[~mask]
    if not survey.sheet.by_hand and totals.last_line_sums_up(block):
        row = survey.sheet.rows[-1]
        raise InputError("", f"row {row} is the mean, the sum or the difference of the others; delete it")
    if not (survey.sheet.by_hand or series_of(survey)):
        check_one_quantity(survey, columns, block.T)
        _check_no_setting(survey, columns, block)
    samples = from_block(survey, "rows", systems.names, block, lambda system, run: (columns[run], system))
    samples.parameters = systems.parameters
    return samples, Used(
        f"values from {len(columns):,} columns, {columns[0]!r:.40} to {columns[-1]!r:.40}", survey.keys, columns
    )


def _check_no_setting(survey: Survey, columns: list[str], block: Floats) -> None:
    """Among unnumbered columns of decimals, one of whole numbers only is a parameter, a count or a rank."""
    whole = (block % 1 == 0).all(axis=0)
    if 0 < 2 * np.count_nonzero(whole) <= len(columns):
        by_luck = max(totals.resolution(block[:, ~whole].ravel()), (block[:, ~whole] % 1 == 0).mean()) ** len(block)
        if by_luck * len(columns) < factors.STRONG:
            names = [name for name, odd in zip(columns, whole, strict=True) if odd]
            reason = f"column {listed(names)} has whole numbers only, unlike the replications beside it"
            raise UnclearTable("ignore", reason, [survey.ignoring(*names)])


def _systems(survey: Survey, others: list[str]) -> Systems:
    if not (survey.keys or others) and survey.options.layout:
        raise InputError("system", "no column names the systems. Add one, or set `system` to it")
    survey.find_keys([name for name in others if name in survey.text] or others, proposals)
    return one_row_each(survey, others)


def series_of(survey: Survey) -> dict[str, list[str]]:
    """The sets of columns that are numbered as replications are, such as rep* and split*_score."""
    found = defaultdict(list)
    for name in survey.free:
        if name not in survey.text and not is_statistic(name) and (pattern := pattern_of(name)) != name:
            found["*" if NUMBERED_RUN.fullmatch(fold(name)) else pattern].append(name)
    return {key: names for key, names in found.items() if len(names) >= (2 if key == "*" else FEWEST_IN_SERIES)}


def _replications(survey: Survey) -> list[str]:
    series, wanted = series_of(survey), survey.options.value
    if wanted is not None and survey.value is None:
        names = [name for name in survey.free if fold(pattern_of(name)) == fold(wanted)] or series.get(wanted)
        if not names:
            raise InputError("value", unknown("series of columns", wanted, series))
        return names
    numbered = series.get("*", [])
    patterns = [*dict.fromkeys(map(pattern_of, numbered)), *(key for key in series if key != "*")]
    if len(series) > 1:
        reason = f"which of the series {listed(patterns)} holds the replications is unclear"
        raise UnclearTable("value", reason, [Candidate({"value": key}) for key in patterns[: factors.MOST_PROPOSED]])
    if series:
        return next(iter(series.values()))
    return [n for n in survey.free if n not in survey.text and not is_statistic(n) and role(n) != "system"]


def proposals(survey: Survey) -> list[Candidate]:
    if survey.options.value or survey.origin.layout or len(survey.numeric) < 2:
        return []
    taken = {name for names in series_of(survey).values() for name in names}
    if not taken and survey.has_means():
        return []
    unnumbered = listed(name for name in survey.numeric if not is_statistic(name) and role(name) != "system")
    condition = AS_ROWS if taken else f"{AS_ROWS}, and {unnumbered} are runs of one output, not different outputs"
    if survey.keys or len(survey.with_role("system") or survey.text) == 1:
        return [Candidate({"layout": "rows"}, condition)]
    others = list(survey.text) or [n for n in survey.free if taken and n not in taken and not mentions_statistic(n)]
    ways = [[name] for name in others if survey[name].groups.size == survey.height] or [others]
    return [Candidate({"layout": "rows", "system": way}, condition) for way in ways if way]
