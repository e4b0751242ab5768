"""Reads the results of a round: the rows that were asked for with their outputs, or any layout that `screen` reads."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import cache
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from shortlist.base.errors import InputError, unknown
from shortlist.base.wording import Message
from shortlist.engine.job.job import Job
from shortlist.engine.rounds.to_run import column_of, own_columns
from shortlist.models.adapters.outputs import UNNAMED
from shortlist.models.expressions import Expression
from shortlist.models.names import fold, match, names_status
from shortlist.models.run_status import is_about_the_run, says_failed
from shortlist.models.streams import REPLICATION_BITS, Floats, Ints, Seeds, pack
from shortlist.models.systems import SystemTable, describe
from shortlist.tables import cells
from shortlist.tables.columns import Groups, Mask
from shortlist.tables.export import without_apostrophe
from shortlist.tables.headers import names_rows, names_runs, names_seeds
from shortlist.tables.options import SampleOptions
from shortlist.tables.readings.account import Reading, Samples, Used, account, sizes
from shortlist.tables.readings.leftovers import means_success
from shortlist.tables.readings.refusal import Candidate, UnclearTable
from shortlist.tables.readings.selection import failure_marks
from shortlist.tables.readings.where import chosen_rows
from shortlist.tables.samples import open_table, read_sheet, recognised
from shortlist.tables.sheet import Sheet

NOT_A_NUMBER = "write 'failed' for a run that failed, and leave the cell empty for one that is still to be made"
PLAIN_NAMES = ("value", "result", "y", UNNAMED)  # of a column that is taken for the one output that a job needs
SYSTEM_NAMES = ("name", "system", "scenario", "design")
SHOWN_DIGITS = 3  # a parameter with fewer is taken for another only in a row that has the index too


class TellOptions(SampleOptions):
    fewest_runs: ClassVar[int] = 0
    gaps_are_owed: ClassVar[bool] = True

    replace: bool | None = Field(
        None, description="Whether a value that differs from the one told before replaces it. Unset: you are asked."
    )
    new: bool | None = Field(
        None,
        description="For rows without our replication numbers: yes if every row is a further run, no if rows that "
        "equal earlier ones are those. Unset: detected.",
    )


@dataclass
class Returned:
    """An upload as it was read, with a row for each run. It has `needed`, the job's outputs, among its `outputs`.

    `numbers` are our replication numbers. Without them `labels` are the file's own, if it has any; `may_be_ours` says
    that their column is called as ours is. `in_step` says that the systems' runs lie side by side, as in wide form.
    `rows` are the row numbers that the user sees, and `replace` and `new` are as in `TellOptions`.
    """

    systems: Ints
    outputs: dict[str, Floats]
    needed: list[str]
    failed: Mask
    reading: Reading
    numbers: Ints | None = None
    labels: Floats | None = None
    may_be_ours: bool = False
    in_step: bool = False
    booleans: list[str] = field(default_factory=list)
    rows: Ints | None = None
    replace: bool | None = None
    new: bool | None = None


def refusal(reason: str) -> InputError:
    return InputError("results", f"{reason}. Nothing of this file was taken")


def read_returned(source: Any, options: TellOptions, job: Job, table: SystemTable) -> Returned:
    """Read results from a file's bytes, a table in memory or a `Sheet`. `table` has the job's systems."""
    sheet = source if isinstance(source, Sheet) else open_table(source, options, [])
    sheet = replace(sheet, columns={without_apostrophe(name): column for name, column in sheet.columns.items()})
    naming = _naming(sheet, table)
    settled = options.layout not in (None, "long") or options.system or options.level or sheet.tiers
    rows = _by_row(sheet, options, job, table, naming) if naming and not settled else None
    return replace(rows or _as_screen_does(sheet, options, job, table), replace=options.replace, new=options.new)


def _needed(job: Job, known: Sequence[str], table: SystemTable) -> list[str]:
    """The outputs that the job's formulas name, spelt as in `known` where they are among those."""
    found: list[str] = []
    for formula in filter(None, [job.spec.model.objective, *job.spec.watched]):
        if name := match(formula, known):
            found.append(name)
        elif expression := Expression.over(formula, [*known, *table.parameters]):
            found += [name for name in expression.used if name in known or name not in table.parameters]
        else:
            try:
                used = Expression(formula, None, "", "output").used
            except InputError:
                used = [formula]
            found += [match(name, known) or name for name in used if match(name, table.parameters) is None]
    return list(dict.fromkeys(found))


def _naming(sheet: Sheet, table: SystemTable) -> dict[str, str]:
    """The sheet's columns that say which system a row is of, by parameter; "" is the index."""
    found = {name: match(column_of(name, table), sheet.columns) for name in table.parameters} | {
        "": match("index", sheet.columns)
    }
    if (name := table.name_column) and not found[name]:
        found[name] = next(filter(None, (match(each, sheet.columns) for each in SYSTEM_NAMES)), None)
    return {name: column for name, column in found.items() if column}


def _by_row(
    sheet: Sheet, options: TellOptions, job: Job, table: SystemTable, naming: dict[str, str]
) -> Returned | None:
    """Read a sheet with a row for each replication and a column for each output, or return None for any other."""
    ignored = {sheet.find(name, "ignore") for name in options.ignore}
    own = {name: it for name in own_columns(table) if (it := match(name, sheet.columns)) and it not in ignored}
    if (options.where and "index" not in own) or ("index" not in own and recognised(sheet, options).origin.tool):
        return None
    filtered: list[str] = []
    if options.where:
        sheet, filtered = chosen_rows(sheet, options.where)
    run = _run_column(sheet, options, [name for name in sheet.columns if name not in {*naming.values(), *ignored}])
    others = [name for name in sheet.columns if name and name not in {*naming.values(), *own.values(), *ignored, run}]
    sheet.text_columns |= {column for column in naming.values() if not sheet.columns[column].numeric}
    if (chosen := _outputs_among(sheet, others, options, job, table, "replication" in own)) is None:
        return None
    if picked := [name for name in filtered if name in chosen.values()]:
        raise InputError("where", f"picks rows by {picked[0]!r:.60}, an output, which would bias the means")
    systems = _systems_of(sheet, table, naming)
    groups = Groups.of(systems)
    if "count" in own and groups.size == len(systems) and (sheet.floats(own["count"], None) > 1).any():
        raise InputError("results", "it has one row for several replications; give each replication's own value")
    needed = [name for name in _needed(job, others, table) if name in chosen] or list(chosen)[:1]
    failed = _failed_rows(sheet, others, [chosen[name] for name in needed], groups)
    sheet = replace(
        sheet, columns=sheet.columns | {n: sheet.columns[n].emptied(failed) for n in chosen.values() if failed.any()}
    )
    outputs = {name: sheet.floats(column, NOT_A_NUMBER).astype(float) for name, column in chosen.items()}
    columns = list(chosen.values())
    used = Used(f"values from {cells.listed(columns)}", list(naming.values()), columns, run)
    shown = replace(sheet, columns={n: each for n, each in sheet.columns.items() if n == run or n not in own.values()})
    found = Returned(systems, outputs, needed, failed, account(Samples("long", [], groups.counts()), used, shown))
    found.booleans = [name for name, column in chosen.items() if _is_boolean(sheet.columns[column].sample())]
    found.rows, found.numbers = sheet.rows, _numbers(sheet, own, systems, job)
    if found.numbers is None and run is not None:
        found.labels = labels = _labels(sheet, run)
        whole = labels is not None and ((labels % 1 == 0) & (labels >= 0) & (labels < 1 << REPLICATION_BITS)).all()
        found.may_be_ours = run == own.get("replication") and bool(whole)
    return found


def _run_column(sheet: Sheet, options: TellOptions, names: list[str]) -> str | None:
    """Find the column that numbers the runs: ours, or else a tool's own numbers, or else its seeds."""
    if options.run is not None:
        return None if options.run.lower() == "none" else sheet.find(options.run, "run")
    usual = [name for name in names if names_runs(name) and not names_rows(name)]
    return min(usual, key=lambda name: (fold(name) != "replication", names_seeds(name)), default=None)


def _labels(sheet: Sheet, run: str) -> Floats | None:
    """Return the number in each cell of a column such as 7 or "run-7", or None unless every cell has one."""
    column = sheet.columns[run]
    if column.numeric:
        labels = sheet.floats(run, None)
    else:
        digits = [re.sub("[^0-9]", "", str(cell))[-15:] for cell in column.levels()]
        labels = np.array([float(each or "nan") for each in digits])[column.spellings.codes]
    return labels if np.isfinite(labels).all() else None


def _failed_rows(sheet: Sheet, others: list[str], needed: list[str], systems: Groups) -> Mask:
    """Mark the rows whose status, or whose output itself, says that the run failed."""
    statuses = [name for name in others if name not in needed]
    marks = list(failure_marks(sheet, statuses, systems).values())
    for column in [sheet.columns[name] for name in needed if sheet.columns[name].plain(".") is None]:
        said = [
            isinstance(cell, str) and bool(says_failed("status", cell) or cells.fault_in(cell))
            for cell in column.levels()
        ]
        marks.append(np.array(said)[column.spellings.codes] & ~column.equals(cells.UNCALCULATED))
    failed: Mask = np.any([np.zeros(len(sheet.rows), dtype=bool), *marks], axis=0)
    valued = ~failed & ~np.isnan(sheet.floats(needed[0], None))
    for name in filter(is_about_the_run, statuses):
        endings = sheet.columns[name].keep(valued).levels() if valued.any() else []
        if len(endings) > 1 and not all(map(means_success, endings)) and not sheet.columns[name].mostly_distinct:
            if sheet.columns[name].numeric and len(endings) > 10:  # a measurement, such as a solver's error
                continue
            raise UnclearTable(
                "ignore",
                f"column {name!r:.60} says how runs ended, and it varies ({', '.join(map(repr, endings[:4])):.120}). "
                "Write 'failed' there for the runs that failed",
                [Candidate({"ignore": [name]}, "it does not matter", "every row taken")],
            )
    return failed


def _outputs_among(
    sheet: Sheet, others: list[str], options: TellOptions, job: Job, table: SystemTable, numbered: bool
) -> dict[str, str] | None:
    """The column of each output."""
    needed = _needed(job, others, table)
    numeric = [name for name in others if sheet.columns[name].numeric or _is_boolean(sheet.columns[name].sample())]
    numeric = [name for name in numeric if not names_status(name) and not names_runs(name)]
    if options.value is not None and len(needed) <= 1:
        column = sheet.find(options.value, "value")
        return {(needed or [UNNAMED if job.asks.has_goal else column])[0]: column}
    if needed and set(needed) <= set(others):
        rest = [name for name in numeric if all(map(_is_cell, sheet.columns[name].levels()))]
        return {name: name for name in dict.fromkeys([*needed, *rest])}
    if numeric and not (needed or job.asks.has_goal):  # a comparison takes every output
        return {name: name for name in numeric}
    lone = numeric or others
    if len(lone) == 1 and (not needed or (len(needed) == 1 and fold(lone[0]) in PLAIN_NAMES)):
        return {(needed or [UNNAMED])[0]: lone[0]}
    if not numbered:
        return None
    if not others:
        wanted = ", ".join(map(repr, needed)) or "one"
        raise InputError("results", f"it has no column of outputs; add {wanted} beside the rows that were asked for")
    if missing := [name for name in needed if name not in others]:
        ways = [Candidate({"value": name}, f"it is {missing[0]!r:.60}", "that column as the output") for name in lone]
        reason = f"it lacks an output that the job needs: {unknown('column', missing[0], others)}"
        raise UnclearTable("results", reason, ways[:8] * (len(needed) == 1))
    raise UnclearTable(
        "value",
        f"there are several outputs ({', '.join(lone):.200}), and the job has no objective",
        [Candidate({"value": name}, "", "that column as the output") for name in lone[:8]],
    )


def _is_cell(cell: Any) -> bool:
    return cells.is_number(cell) or cells.is_missing(cell) or _is_boolean([cell])


def _is_boolean(sample: list[Any]) -> bool:
    return bool(sample) and all(str(cell).strip().casefold() in cells.TRUTHS for cell in sample)


def _whole(sheet: Sheet, column: str, end: int) -> Ints:
    values = sheet.floats(column, "it must be as it was asked for")
    if (odd := ~((values >= 0) & (values < end) & (values % 1 == 0))).any():
        cell = sheet.columns[column][odd.argmax()]
        raise refusal(f"{sheet.at(column, odd.argmax())}: {cell!r:.60} was not asked for")
    return values.astype(np.int64)


def _numbers(sheet: Sheet, own: Mapping[str, str], systems: Ints, job: Job) -> Ints | None:
    """Return the replication numbers, if our index or our seeds show that they are those that were asked for."""
    if "replication" not in own or not own.keys() & {"index", "seed"}:
        return None
    numbers = _whole(sheet, own["replication"], 1 << REPLICATION_BITS)
    if "seed" in own:
        given, ours = sheet.floats(own["seed"], None), Seeds(job.seed, job.spec.crn).integers(pack(systems, numbers))
        if "index" not in own:
            return numbers if (given == ours).all() else None
        if (odd := (given != ours) & ~np.isnan(given)).any():
            where = sheet.at(own["seed"], odd.argmax())
            raise refusal(
                f"{where}: this run was asked for with the seed {ours[odd.argmax()]}, so the rows are out of line or "
                "another job's",
            )
    return numbers


def _plain(cell: Any) -> object:
    """Return the same for two cells that say the same, whether or not they have been through a spreadsheet."""
    if cell is None or isinstance(cell, bool | list | dict):
        return "" if cell is None else "".join(str(cell).casefold().replace("'", '"').split())
    number = cell if isinstance(cell, int | float) else cells.number(cell, ".")
    if number is None:
        return "".join(str(cell).casefold().lstrip("'").split())
    return "" if number != number else float(f"{number:.14g}")


def _as_in_the_job(given: Sequence[Any], ours: list[Any], fewest_digits: int) -> list[object]:
    """Give each cell as `_plain` does, and a number that is a rounding of just one of `ours` as that one."""
    known = set(map(_plain, ours))
    numbers = np.sort([each for each in known if type(each) is float])

    @cache
    def unrounded(said: object) -> object:
        if said in known or type(said) is not float or not np.isfinite(said):
            return said
        shown = Decimal(repr(said)).normalize().as_tuple()
        half = 0.51 * 10.0 ** (int(shown.exponent) if len(shown.digits) > 5 else min(int(shown.exponent), 0))
        near = numbers[numbers.searchsorted(said - half) : numbers.searchsorted(said + half)]
        return float(near[0]) if len(near) == 1 and len(shown.digits) >= fewest_digits else said

    return [unrounded(_plain(cell)) for cell in given]


def _systems_of(sheet: Sheet, table: SystemTable, naming: Mapping[str, str]) -> Ints:
    def column(name: str) -> list[Any]:
        found = sheet.columns[name]
        numeric = (
            found.numeric
            and not found.holds_numbers
            and all(map(_is_cell, found.levels()))
            and not _is_boolean(found.sample())
        )
        return sheet.numbers(name, "") if numeric else found.at(range(len(found)))

    given = {parameter: column(name) for parameter, name in naming.items() if parameter}
    future = match("future", sheet.columns) if table.future_count else None
    if "" not in naming or (table.future_count and not future):
        return _matching(given, table, sheet.rows)
    systems = _whole(sheet, naming[""], table.system_count)
    systems = systems * table.future_count + _whole(sheet, future, table.future_count) if future else systems
    for parameter, values in given.items():
        ours, levels = table.columns(systems)[parameter].tolist(), table.data[parameter].tolist()
        known = set(map(_plain, levels))
        for place, (said, meant) in enumerate(zip(_as_in_the_job(values, levels, 1), map(_plain, ours), strict=True)):
            numbers = type(said) is type(meant) is float and type(ours[place]) is not str
            if said != meant and (said in known or (numbers and _as_in_the_job([said], [meant], 1) != [meant])):
                system = f"system {table.number_of(systems[place])} ({describe(table.row(systems[place])):.80})"
                what = f"{values[place]!r:.60} is not that of {system}"
                raise refusal(f"{sheet.at(naming[parameter], place)}: {what}")
    return systems


def _matching(given: Mapping[str, Sequence[Any]], table: SystemTable, rows: Any = None) -> Ints:
    """Find the system that has each row's parameters."""
    columns, places = table.columns(), dict[tuple[object, ...], int]()
    for index, row in enumerate(zip(*(map(_plain, columns[name].tolist()) for name in given), strict=True)):
        places[row] = -1 if row in places else index
    said = (_as_in_the_job(values, table.data[name].tolist(), SHOWN_DIGITS) for name, values in given.items())
    found = np.array([places.get(row, -2) for row in zip(*said, strict=True)], dtype=np.int64)
    if (found < 0).any():
        place = int((found < 0).argmax())
        where = "" if rows is None else f"row {rows[place]}: "
        keep = "the columns `index` and `future`" if table.future_count else "the column `index`"
        what = "is not among the job's systems" if found[place] == -2 else f"fits several systems; keep {keep}"
        raise refusal(f"{where}{describe({name: values[place] for name, values in given.items()}):.120} {what}")
    return found


def _as_screen_does(sheet: Sheet, options: TellOptions, job: Job, table: SystemTable) -> Returned:
    needed = _needed(job, list(sheet.columns), table)
    outputs, systems = {}, None
    for name in needed or [UNNAMED]:
        headers = [*sheet.columns, *(each for pair in sheet.tiers.values() for each in pair)]
        named = len(needed) > 1 or (options.value is None and match(name, dict.fromkeys(headers)) is not None)
        samples = read_sheet(sheet, options.model_copy(update={"value": name}) if named else options, False)
        if samples.values is None:
            raise InputError("results", "these are summaries; a round needs each replication's own value")
        read = samples.reading["value"]
        if (
            needed
            and not named
            and options.value is None
            and samples.layout == "long"
            and fold(read[0]) not in PLAIN_NAMES
        ):
            way = Candidate({"value": read[0]}, "that is the same", sizes(samples.n))
            raise UnclearTable("value", f"the job needs {name!r:.60}, and the values are {read[0]!r:.60}", [way])
        if picked := [each for each in samples.faults if Message.of(each).code != "runs_not_independent"]:
            raise refusal(picked[0])
        own = _by_names(samples.names, samples.parameters, table).repeat(samples.n)
        if systems is not None and not np.array_equal(own, systems):
            raise InputError("results", f"{name!r:.60} has values for other runs than {needed[0]!r:.60} has")
        outputs[name], systems = samples.values, own
    assert systems is not None
    nothing = np.zeros(len(systems), dtype=bool)
    return Returned(systems, outputs, list(outputs), nothing, samples.reading, in_step=samples.layout == "wide")


def _by_names(names: list[str], parameters: Mapping[str, Sequence[Any]], table: SystemTable) -> Ints:
    """A system is named by its parameters, its name, or as `ask` and results write it: "nurses=4, beds=10"."""
    if given := {
        ours: values
        for theirs, values in parameters.items()
        if (ours := match(theirs, table.parameters)) and ours != table.name_column
    }:
        return _matching(given, table)
    if table.name_column or (len(table.parameters) == 1 and "=" not in names[0]):
        return _matching({table.name_column or table.parameters[0]: names}, table)
    return _matching({"system": names}, SystemTable({"system": list(map(describe, table.rows(range(len(table)))))}))
