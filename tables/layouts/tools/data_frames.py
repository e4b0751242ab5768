"""Tables as pandas writes them: `describe()`, with a row for each statistic; `agg()` and pivots, with two headers."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from shortlist.models.names import match
from shortlist.tables.cells import is_number, label
from shortlist.tables.columns import Column
from shortlist.tables.grid import Grid, table_below
from shortlist.tables.headers import is_statistic, names_runs, quantity_in, role
from shortlist.tables.options import ReadOptions, SampleOptions
from shortlist.tables.sheet import Origin, Sheet

MOST_STATISTICS = 30
_OF_PANDAS = ("unique", "top", "freq", "skew", "kurt", "kurtosis", "nunique", "mad", "first", "last")


def unpack(grid: Grid, options: ReadOptions) -> Sheet | None:
    """The first row has the outputs, the second their statistics, and a third may name the index."""
    if options.header_row is not None or len(grid.rows) < 3 or len(grid.columns) < 3 or is_number(grid.columns[-1][1]):
        return None
    outputs, statistics, third = (grid.header(place) for place in range(3))
    start = next((j for j, name in enumerate(statistics) if name), 0)
    if not start or not outputs[start] or "mean" not in map(role, statistics) or any(map(is_number, outputs)):
        return None
    named = not any(third[start:])
    for j in range(start + 1, len(outputs)):  # a worksheet merges the cells of one output
        outputs[j] = outputs[j] or (outputs[j - 1] if statistics[j] else "")
    header = [(third[j] if named else "") or outputs[j] for j in range(start)]
    header += [
        f"{output} {statistic}".strip() for output, statistic in zip(outputs[start:], statistics[start:], strict=True)
    ]
    return replace(table_below(grid, 2 if named else 1, header, options), origin=Origin("a pandas summary"))


def stack_tiers(sheet: Sheet, options: SampleOptions) -> Sheet | None:
    """Make a long table of one whose header has two rows, of systems and of the outputs that each of them has."""
    uppers, lowers = (list(dict.fromkeys(pair[tier] for pair in sheet.tiers.values())) for tier in (0, 1))
    if min(len(uppers), len(lowers)) < 2 or len(sheet.tiers) != len(uppers) * len(lowers):
        return None
    if options.layout not in (None, "long") or options.value in sheet.tiers or any(map(is_statistic, lowers)):
        return None
    turned = (
        match(options.value, uppers) if options.value else any(map(quantity_in, uppers)) > any(map(quantity_in, lowers))
    )
    systems, outputs = (lowers, uppers) if turned else (uppers, lowers)
    cells = {pair[:: -1 if turned else 1]: sheet.columns[name].array() for name, pair in sheet.tiers.items()}
    arrays = {"system": np.array(systems, dtype=object).repeat(len(sheet.rows))}
    arrays |= {n: np.tile(each.array(), len(systems)) for n, each in sheet.columns.items() if n not in sheet.tiers}
    arrays |= {output: np.concatenate([cells[system, output] for system in systems]) for output in outputs}
    made = np.any([arrays[output] != "" for output in outputs], axis=0)  # a system's columns may end early
    origin = Origin(layout="long", system=["system"], outputs=outputs, remark="from a header of two rows")
    columns, rows = {name: Column(each[made]) for name, each in arrays.items()}, np.tile(sheet.rows, len(systems))
    return replace(sheet, columns=columns, rows=rows[made], origin=origin, tiers={})


def recognise(sheet: Sheet, options: SampleOptions) -> Sheet | None:
    """A first column that holds nothing but the names of statistics makes each other column a system."""
    first, *names = sheet.columns
    if len(sheet.rows) > MOST_STATISTICS or not names or options.layout not in (None, "summary"):
        return None
    labels = [label(cell) for cell in sheet.columns[first].array().tolist()]
    if not all(is_statistic(each) or role(each) == "n" or each in _OF_PANDAS for each in labels):
        return None
    if len(set(labels)) < len(labels) or "mean" not in map(role, labels) or not {"n", "sd"} & set(map(role, labels)):
        return None
    ignored = [sheet.find(name, "ignore") for name in options.ignore]
    systems = [name for name in names if not names_runs(name) and name not in ignored and sheet.columns[name].numeric]
    if not systems or any(role(name) in ("n", "sd", "se") for name in systems):
        return None
    cells = np.array([sheet.columns[name].array().tolist() for name in systems], dtype=object)
    columns = {"system": Column(np.array(systems, dtype=object))}
    columns |= {each: Column(cells[:, j]) for j, each in enumerate(labels) if is_statistic(each) or role(each) == "n"}
    columns |= {name: Column(np.full(len(systems), "", dtype=object)) for name in names if name not in systems}
    origin = Origin(layout="summary", remark="turned, so that each column is a system", row_word="system")
    return replace(sheet, columns=columns, rows=np.arange(1, len(systems) + 1), origin=origin, _points={})
