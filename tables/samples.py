"""Replications that were run elsewhere: opens a table, and reads it in the layout that fits or refuses it.

A layout is a guess until it has passed its checks. When it fails one, it proposes options. Each proposal is then read
in full, and only those that pass every check reach the user, so following a refusal's advice gives a sound reading.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from shortlist.base.errors import InputError
from shortlist.base.wording import Message
from shortlist.base.wording.table_warnings import dependence_found
from shortlist.models.names import names_status
from shortlist.procedures.statistics.differences import MOST_PAIRED
from shortlist.tables.cells import listed
from shortlist.tables.columns import Groups
from shortlist.tables.grid import Grid, find_table
from shortlist.tables.independence import PLAIN, dependence, move_together
from shortlist.tables.layouts.known import LAYOUTS, RECOGNISERS, UNPACKERS
from shortlist.tables.layouts.tools import nested, printed
from shortlist.tables.options import ReadOptions, SampleOptions
from shortlist.tables.readings import leftovers, selection
from shortlist.tables.readings.account import Samples, Used, account, sizes
from shortlist.tables.readings.refusal import Candidate, FailedCheck, Options, UnclearTable, as_keywords
from shortlist.tables.readings.survey import Survey
from shortlist.tables.sheet import Sheet
from shortlist.tables.sources import as_sheet, open_bytes
from shortlist.tables.units import ambiguity

__all__ = ["Samples", "open_table", "read_samples", "read_sheet", "recognised"]

MOST_CANDIDATES = 8
MOST_TRIALS, FEWEST_TRIALS = 60, 6
TRIAL_CELLS = 60_000_000  # a large table gets fewer trials
_TOTALS = {"total", "totals", "grand total", "grand_total", "sum", "average", "mean", "all", "overall"}
_REPORT = (
    "this is a text report laid out for reading, not a table. Export a row for each replication, or each system's n, "
    "mean and sd, as CSV or xlsx"
)


def read_samples(source: Any, options: SampleOptions, paired: bool | None = False) -> Samples:
    """Read the replications in a file's bytes, or in anything that `as_sheet` takes.

    `paired` asks for each value's run too. With None they are paired if they share their seeds and move together.
    """
    notes: list[str] = []
    samples = read_sheet(open_table(source, options, notes), options, paired)
    samples.notes += notes
    return samples


def open_table(source: Any, options: SampleOptions, notes: list[str]) -> Sheet:
    by_hand = isinstance(source, Mapping)
    if isinstance(data := source, bytes):
        try:
            source = open_bytes(data, options, notes, _find_any_table)
        except InputError as error:
            if error.field in ("", "header_row") and "not a table" not in error.message and printed.is_report(data):
                raise InputError("", _REPORT) from None
            raise
        if isinstance(source, Sheet):
            return replace(source, origin=replace(source.origin, printed=printed.is_report(data)))
    source, origin = nested.records(source)
    return replace(as_sheet(source, options), origin=origin, by_hand=by_hand)


def _find_any_table(grid: Grid, options: ReadOptions) -> Sheet:
    if options.delimiter is None:
        grid = printed.unwrapped(grid)
    sheets = (unpack(grid, options) for unpack in UNPACKERS)
    return next(filter(None, sheets), None) or find_table(grid, options)


def recognised(sheet: Sheet, options: SampleOptions) -> Sheet:
    return next(filter(None, (recognise(sheet, options) for recognise in RECOGNISERS)), sheet)


def read_sheet(sheet: Sheet, options: SampleOptions, paired: bool | None) -> Samples:
    try:
        samples = _read(sheet, options, paired)
    except InputError as error:
        trials = _Trials(sheet, options)
        candidates = trials.passing(error) if isinstance(error, UnclearTable) else []
        if sheet.origin.printed and not (candidates or sheet.origin.tool or options.header_row is not None):
            raise InputError("", _REPORT) from None
        if isinstance(error, UnclearTable):
            fault = "" if candidates else trials.fault or _unread_output(sheet)
            raise UnclearTable(error.field, error.reason + fault, candidates) from None
        raise
    folded = set(map(str.casefold, samples.names))
    if len(folded) < len(samples.names):
        samples.notes.append(Message("names_differ_in_case"))
    if not folded.isdisjoint(_TOTALS):
        totals = [name for name in samples.names if name.casefold() in _TOTALS]
        samples.notes.append(Message("total_taken_for_system", what=listed(totals)))
    return samples


def _unread_output(sheet: Sheet) -> str:
    for name, column in sheet.columns.items():
        if doubt := ambiguity(column[0]):
            return f". In {sheet.at(name, 0)}, {column[0]!r:.60} {doubt}"
    return ""


def _layout(survey: Survey) -> str:
    known = survey.options.layout or survey.origin.layout
    return known or next(name for name, layout in LAYOUTS.items() if layout.fits(survey))


def _read(sheet: Sheet, options: SampleOptions, paired: bool | None = False, offered: bool = False) -> Samples:
    sheet = recognised(sheet, options)
    survey = Survey(sheet, options, paired, offered)
    samples, used = LAYOUTS[_layout(survey)].read(survey)
    if emptied := _without_failures(survey, used, sheet):
        survey = Survey(*emptied, paired, offered)
        samples, used = LAYOUTS[samples.layout].read(survey)
    if (short := samples.n < options.fewest_runs).any():
        raise UnclearTable(
            "",
            f"read in {samples.layout} form, {samples.names[short.argmax()]!r:.60} has fewer than the 2 replications "
            "that a variance takes. Add some, or remove that system",
        )
    leftovers.check_units(survey, samples, used)
    leftovers.warn_of_leftovers(survey, samples, used)
    selection.check_choice_of_rows(survey, samples, used, sheet)
    if samples.values is not None:
        _check_independence(survey, samples, used)
    samples.assumptions += [Message("left_out_are_alike")] * (survey.has_gaps or bool(emptied))
    if survey.origin.adaptive and np.ptp(samples.n):
        samples.assumptions.append(Message("counts_were_not_chosen"))
    samples.paired = _share_luck(samples) if paired is None else paired
    samples.notes, samples.doubtful = survey.notes, survey.doubtful
    samples.faults += survey.faults
    samples.reading = account(samples, used, survey.sheet)
    return samples


def _without_failures(survey: Survey, used: Used, whole: Sheet) -> tuple[Sheet, SampleOptions] | None:
    """Refuse rows that are marked as failed. With `allow_empty`, give the means to read the table without them."""
    outputs = used.value if len(used.value) == 1 else [name for name in used.value if not names_status(name)]
    taken = {*used.system, *outputs, used.run, *survey.ignored, *(survey.origin.parameters or ())}
    if not (names := [name for name in survey.sheet.columns if name not in taken]):
        return None
    systems = survey.systems().groups if used.system else Groups.single(survey.height)
    if not (marks := selection.failure_marks(survey.sheet, names, systems)):
        return None
    if not survey.options.allow_empty:
        raise UnclearTable(
            "allow_empty",
            f"{selection.describe_failures(survey.sheet, *next(iter(marks.items())))}. Its value is no result, and "
            "leaving it out can favour its system, so it is best to run it again",
            [
                Candidate({"allow_empty": True}, "whether a run fails has nothing to do with its output"),
                survey.ignoring(*marks, condition="those runs are sound after all"),
            ],
        )
    failed = np.any([selection.failed_in(name, whole.columns[name]) for name in marks], axis=0)
    emptied = {name: whole.columns[name].emptied(failed) for name in outputs}
    options = survey.options.model_copy(update={"ignore": [*survey.options.ignore, *marks]})
    return replace(whole, columns=whole.columns | emptied), options


def _share_luck(samples: Samples) -> bool:
    """Tell whether every system has the same seeds, and the runs with one seed move together."""
    if samples.runs is None or samples.values is None or np.ptp(samples.n) or len(samples.n) > MOST_PAIRED:
        return False
    runs, values = samples.runs.reshape(len(samples.n), -1), samples.values.reshape(len(samples.n), -1)
    order = runs.argsort(axis=1)
    shared = not np.ptp(np.take_along_axis(runs, order, 1), axis=0).any()
    return shared and move_together(np.take_along_axis(values, order, 1))


def _check_independence(survey: Survey, samples: Samples, used: Used) -> None:
    """Test the runs' independence. A plain trend along a column makes it a step, unless the user calls it `run`."""
    assert samples.values is not None
    run, found = used.run, dependence(samples.values, samples.n)
    if found and selection.is_sorted_by_output(survey, samples, used):
        if survey.paired and run is None and samples.layout != "wide":
            raise UnclearTable("crn", "the values are sorted, so their order cannot pair them. Add their run numbers")
        found = dependence(samples.values, samples.n, in_order=False)
    if found is None:
        return
    kind, system = found.kind, samples.names[found.system][:60]
    if steps := kind == "trend" and found.chance < PLAIN and run is not None and survey.options.run is None:
        advice = "Give one value for each run; or if that column does number separate runs, set `run` to it"
    if steps or survey.offered:
        reason = f"{dependence_found(kind, system, found.size, run)}, unlike independent replications"
        raise FailedCheck("run", f"{reason}: it counts steps. {advice}" if steps else reason)
    samples.faults += [Message("runs_not_independent")] * found.decisive
    samples.assumptions.append(Message("runs_are_independent"))
    survey.notes.append(Message("not_independent", kind=kind, system=system, size=found.size, along=run))


class _Trials:
    """Reads a table under proposed options, following up what each reading proposes in its turn."""

    def __init__(self, sheet: Sheet, options: SampleOptions) -> None:
        self.sheet, self.options = sheet, options
        affordable = TRIAL_CELLS // (len(sheet.rows) * len(sheet.columns))
        self.left = min(max(affordable, FEWEST_TRIALS), MOST_TRIALS)
        self.tried: list[Options] = [{}]
        self.fault = ""  # why a reading that was otherwise sound is not offered
        self.doubtful: list[Candidate] = []  # offered only if there is no other

    def passing(self, doubt: UnclearTable) -> list[Candidate]:
        found = list(self._follow(Candidate({}), doubt.candidates))
        if found and doubt.field == "where":  # a measure with a faulty cell may still be the one that is wanted
            offered = [str(each.options.get("where", "")) for each in found]
            faulty = [
                each for each in doubt.candidates if not any(str(each.options["where"]) in where for where in offered)
            ]
            found += [replace(each, gives="not known to be readable") for each in faulty]
        if not found and self.options.layout is None and doubt.field != "crn":
            survey = Survey(recognised(self.sheet, self.options), self.options, False)
            for name in [name for name in LAYOUTS if name != _layout(survey)]:
                with suppress(InputError):
                    found += self._follow(Candidate({"layout": name}), LAYOUTS[name].proposals(survey))
        return (found or self.doubtful)[:MOST_CANDIDATES]

    def _follow(self, base: Candidate, proposals: Iterable[Candidate]) -> Iterator[Candidate]:
        for proposal in proposals:
            condition = " and ".join(dict.fromkeys(filter(None, [base.condition, proposal.condition])))
            candidate = Candidate({**base.options, **proposal.options}, condition)
            if not self.left or candidate.options in self.tried:
                continue
            self.left -= 1
            self.tried.append(candidate.options)
            try:
                samples = _read(self.sheet, self.options.model_copy(update=candidate.options), offered=True)
            except FailedCheck as fault:
                self.fault = self.fault or f". Read with {as_keywords(candidate.options)}, {fault.reason}"
            except UnclearTable as doubt:
                yield from self._follow(candidate, doubt.candidates)
            except InputError as error:
                if error.field == "allow_empty":
                    yield replace(candidate, gives="once its empty cells are dealt with")
            else:
                if samples.layout == "long" and "system" in candidate.options and self.options.value is None:
                    candidate.options = {**candidate.options, "value": samples.reading["value"][0]}
                candidate.gives = sizes(samples.n)
                if len(samples.n) > 1 and samples.doubtful:
                    if not any(each.options.items() <= candidate.options.items() for each in self.doubtful):
                        self.doubtful.append(replace(candidate, gives=f"{candidate.gives}, and a warning to heed"))
                elif len(samples.n) > 1:
                    yield candidate
