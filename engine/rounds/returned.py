"""Reads the results of a round: the rows that were asked for with their outputs, or any layout that `screen` reads."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from shortlist.base.errors import InputError, unknown
from shortlist.engine.job.job import Job
from shortlist.engine.rounds.to_run import OWN_COLUMNS, column_of
from shortlist.models.adapters.outputs import UNNAMED
from shortlist.models.expressions import Expression
from shortlist.models.names import fold, match, names_status
from shortlist.models.streams import REPLICATION_BITS, Floats, Ints, Seeds, pack
from shortlist.models.systems import SystemTable, describe
from shortlist.tables import cells
from shortlist.tables.options import SampleOptions
from shortlist.tables.samples import open_table, read_sheet, recognised
from shortlist.tables.sheet import Sheet

NOT_A_NUMBER = "leave the cell of a failed run empty"
PLAIN_NAMES = ("value", "result", "y", UNNAMED)  # of a column that is taken for the one output that a job needs
SYSTEM_NAMES = ("name", "system", "scenario", "design")


class TellOptions(SampleOptions):
    fewest_runs: ClassVar[int] = 1


@dataclass
class Returned:
    """A row for each replication. Without `numbers`, a system's rows are in the order that they were asked for."""

    systems: Ints
    numbers: Ints | None
    outputs: dict[str, Floats]
    booleans: list[str] = field(default_factory=list)
    rows: Ints | None = None  # as the user sees them

    @property
    def varies(self) -> bool:
        """Whether some system has two values, so that another round would hardly give the very same file."""
        return any(
            len(np.unique(np.c_[self.systems, each], axis=0)) > len(set(self.systems)) or (each % 1).any()
            for each in self.outputs.values()
        )


def refusal(reason: str) -> InputError:
    return InputError("results", f"{reason}. Nothing of this file was taken")


def read_returned(source: Any, options: TellOptions, job: Job, table: SystemTable) -> Returned:
    """`source` is a file's bytes, or a table in memory. `table` has the systems that may have been asked for."""
    sheet = open_table(source, options, [])
    naming = _naming(sheet, table)
    settled = options.model_dump(exclude_defaults=True).keys() & {"layout", "system", "run", "where", "level"}
    if naming and not settled and (found := _by_row(sheet, options, job, table, naming)):
        return found
    return _as_screen_does(sheet, options, job, table)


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
    found = {name: match(column_of(name), sheet.columns) for name in table.parameters} | {
        "": match("index", sheet.columns)
    }
    if (name := table.name_column) and not found[name]:
        found[name] = next(filter(None, (match(each, sheet.columns) for each in SYSTEM_NAMES)), None)
    return {name: column for name, column in found.items() if column}


def _by_row(
    sheet: Sheet, options: TellOptions, job: Job, table: SystemTable, naming: dict[str, str]
) -> Returned | None:
    """None if the sheet does not have a row for each replication and a column for each output."""
    own = {name: column for name in OWN_COLUMNS if (column := match(name, sheet.columns))}
    ignored = {sheet.find(name, "ignore") for name in options.ignore}
    others = [name for name in sheet.columns if name and name not in {*naming.values(), *own.values(), *ignored}]
    sheet.text_columns |= {column for column in naming.values() if not sheet.columns[column].numeric}
    if (chosen := _outputs_among(sheet, others, options, job, table, "replication" in own)) is None:
        return None
    if "replication" not in own and recognised(sheet, options).origin.tool:
        return None
    systems = _systems_of(sheet, table, naming)
    if "count" in own and len(set(systems.tolist())) == len(systems) and (sheet.floats(own["count"], None) > 1).any():
        raise InputError("results", "it has one row for several replications; give each replication's own value")
    outputs = {name: sheet.floats(column, NOT_A_NUMBER).astype(float) for name, column in chosen.items()}
    _check_status(sheet, [name for name in others if names_status(name)], outputs)
    booleans = [name for name, column in chosen.items() if _is_boolean(sheet.columns[column].sample())]
    return Returned(systems, _numbers(sheet, own, systems, job), outputs, booleans, sheet.rows)


def _outputs_among(
    sheet: Sheet, others: list[str], options: TellOptions, job: Job, table: SystemTable, numbered: bool
) -> dict[str, str] | None:
    """The column of each output."""
    needed = _needed(job, others, table)
    numeric = [name for name in others if sheet.columns[name].numeric or _is_boolean(sheet.columns[name].sample())]
    numeric = [name for name in numeric if not names_status(name) and fold(name) not in ("run", "rep", "trial")]
    if options.value is not None and len(needed) <= 1:
        return {(needed or [UNNAMED])[0]: sheet.find(options.value, "value")}
    if needed and set(needed) <= set(others):
        rest = [name for name in numeric if all(map(_is_cell, sheet.columns[name].levels()))]
        return {name: name for name in dict.fromkeys([*needed, *rest])}
    lone = numeric or others
    if len(lone) == 1 and (not needed or (len(needed) == 1 and fold(lone[0]) in PLAIN_NAMES)):
        return {(needed or [UNNAMED])[0]: lone[0]}
    if not numbered:
        return None
    if not others:
        wanted = ", ".join(map(repr, needed)) or "one"
        raise InputError("results", f"it has no column of outputs; add {wanted} beside the rows that were asked for")
    if missing := [name for name in needed if name not in others]:
        raise InputError("results", f"it lacks an output that the job needs: {unknown('column', missing[0], others)}")
    raise InputError(
        "value", f"there are several outputs ({', '.join(lone):.200}); choose one, or give the job an objective"
    )


def _is_cell(cell: Any) -> bool:
    return cells.is_number(cell) or cells.is_missing(cell) or _is_boolean([cell])


def _is_boolean(sample: list[Any]) -> bool:
    return bool(sample) and all(str(cell).strip().casefold() in ("true", "false") for cell in sample)


def _check_status(sheet: Sheet, columns: list[str], outputs: Mapping[str, Floats]) -> None:
    """A run that is marked as failed and has a value all the same would be compared with the rest."""
    valued = ~np.isnan(next(iter(outputs.values())))
    for name in columns:
        if name not in outputs and valued.any() and len(marks := sheet.columns[name].keep(valued).levels()) > 1:
            raise InputError(
                "ignore",
                f"column {name!r:.60} says how runs ended, and it varies ({', '.join(map(repr, marks[:4])):.120}). "
                "Empty the outputs of the runs that failed; or if it does not matter, set `ignore` to it",
            )


def _whole(sheet: Sheet, column: str, end: int) -> Ints:
    values = sheet.floats(column, "it must be as it was asked for")
    if (odd := ~((values >= 0) & (values < end) & (values % 1 == 0))).any():
        cell = sheet.columns[column][odd.argmax()]
        raise refusal(f"{sheet.at(column, odd.argmax())}: {cell!r:.60} was not asked for")
    return values.astype(np.int64)


def _numbers(sheet: Sheet, own: Mapping[str, str], systems: Ints, job: Job) -> Ints | None:
    """None without a column of them, or where it is a tool's own count from 1."""
    if "replication" not in own:
        return None
    numbers = _whole(sheet, own["replication"], 1 << REPLICATION_BITS)
    if "seed" in own:
        given, ours = sheet.floats(own["seed"], None), Seeds(job.seed, job.spec.crn).integers(pack(systems, numbers))
        if "index" in own and (odd := (given != ours) & ~np.isnan(given)).any():
            where = sheet.at(own["seed"], odd.argmax())
            raise refusal(
                f"{where}: this run was asked for with the seed {ours[odd.argmax()]}, so the rows are out of line or "
                "another job's",
            )
        if (given == ours).all():
            return numbers
    from_one = all(
        np.array_equal(each := numbers[systems == system], 1 + np.arange(len(each))) for system in set(systems)
    )
    return None if from_one and "index" not in own else numbers


def _plain(cell: Any) -> object:
    """The same for two cells that say the same, whether or not they have been through a spreadsheet."""
    if cell is None or isinstance(cell, bool | list | dict):
        return "" if cell is None else "".join(str(cell).casefold().replace("'", '"').split())
    number = cell if isinstance(cell, int | float) else cells.number(cell, ".")
    return (
        "".join(str(cell).casefold().lstrip("'").split())
        if number is None
        else ""
        if number != number
        else float(f"{number:.9g}")
    )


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
    if "" not in naming:
        return _matching(given, table, sheet.rows)
    systems = _whole(sheet, naming[""], len(table))
    for parameter, values in given.items():
        ours = list(map(_plain, table.columns(systems)[parameter].tolist()))
        known = set(map(_plain, table.data[parameter].tolist()))
        for place, (said, meant) in enumerate(zip(map(_plain, values), ours, strict=True)):
            if said != meant and (said in known or type(said) is type(meant) is float):
                system = f"system {systems[place]} ({describe(table.row(systems[place])):.80})"
                what = f"{values[place]!r:.60} is not that of {system}"
                raise refusal(f"{sheet.at(naming[parameter], place)}: {what}")
    return systems


def _matching(given: Mapping[str, Sequence[Any]], table: SystemTable, rows: Any = None) -> Ints:
    """The system that has each row's parameters."""
    columns, places = table.columns(), dict[tuple[object, ...], int]()
    for index, row in enumerate(zip(*(map(_plain, columns[name].tolist()) for name in given), strict=True)):
        places[row] = -1 if row in places else index
    found = []
    for place, row in enumerate(zip(*given.values(), strict=True)):
        if (index := places.get(tuple(map(_plain, row)), -2)) < 0:
            where = "" if rows is None else f"row {rows[place]}: "
            what = "is not among the job's systems" if index == -2 else "fits several systems; keep the column `index`"
            raise refusal(f"{where}{describe(dict(zip(given, row, strict=True))):.120} {what}")
        found.append(index)
    return np.array(found, dtype=np.int64)


def _as_screen_does(sheet: Sheet, options: TellOptions, job: Job, table: SystemTable) -> Returned:
    needed = _needed(job, list(sheet.columns), table)
    outputs, systems = {}, None
    for name in needed or [UNNAMED]:
        named = len(needed) > 1 or (options.value is None and name in sheet.columns)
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
            raise InputError(
                "value", f"the job needs {name!r:.60}, and the values are {read[0]!r:.60}; if that is it, set `value`"
            )
        own = _by_names(samples.names, samples.parameters, table).repeat(samples.n)
        if systems is not None and not np.array_equal(own, systems):
            raise InputError("results", f"{name!r:.60} has values for other runs than {needed[0]!r:.60} has")
        outputs[name], systems = samples.values, own
    assert systems is not None
    return Returned(systems, None, outputs)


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
