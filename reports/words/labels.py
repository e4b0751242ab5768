"""What to call each system: its name or its parameters, and never the same as another."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from shortlist.models.systems import SystemTable, describe
from shortlist.reports.words.digits import UNKNOWN, decision_text

BRIEF = 30  # characters that a chart has room for
MOST_COLUMNS = 10  # beyond this many decisions, a table has only those in which its rows differ
COMPARED_WHOLE = 2000  # in a table of up to this many systems, a label differs even from those that are not shown


_of_whole: WeakKeyDictionary[SystemTable, dict[int, str]] = WeakKeyDictionary()  # a running job asks again and again


def labels(table: SystemTable, indices: Iterable[int]) -> dict[int, str]:
    wanted = list(dict.fromkeys(map(int, indices)))
    if len(table) > COMPARED_WHOLE:
        return labels_of(dict(zip(wanted, table.rows(wanted), strict=True)))
    if table not in _of_whole:
        _of_whole[table] = labels_of(_without_shared(dict(enumerate(table.rows(np.arange(len(table)))))))
    return {index: _of_whole[table][index] for index in wanted}


def labels_of(systems: Mapping[int, Mapping[str, Any]]) -> dict[int, str]:
    """Systems of one name are told apart by their parameters, and twins by their numbers."""
    names, parameters, systems = {}, {}, _to_few_digits(systems)
    for index, system in systems.items():
        column = next((key for key in system if key.lower() == "name"), None)
        parameters[index] = describe({key: value for key, value in system.items() if key != column})
        name = None if column is None else system[column]
        names[index] = "" if name is None else str(name) if isinstance(name, str) else f"{column}={name}"
    uses = Counter(names.values())
    found = {
        index: f"{name} ({parameters[index]})" if name and uses[name] > 1 and parameters[index] else name
        for index, name in names.items()
    }
    return _numbered({index: label or parameters[index] or "unnamed" for index, label in found.items()})


def _to_few_digits(systems: Mapping[int, Mapping[str, Any]]) -> Mapping[int, Mapping[str, Any]]:
    """Decisions to six digits, as in a table, unless two values of one would then look the same."""
    values = {(key, value) for system in systems.values() for key, value in system.items() if isinstance(value, float)}
    texts = {each: decision_text(each[1]) for each in values}
    uses = Counter((key, text) for (key, _), text in texts.items())
    close = {key for (key, _), count in uses.items() if count > 1}
    return {
        index: {
            key: decision_text(value) if isinstance(value, float) and key not in close else value
            for key, value in system.items()
        }
        for index, system in systems.items()
    }


def varying(table: SystemTable) -> list[str]:
    """The decisions that differ among the systems. A name is none."""
    return [name for name, values in table.data.items() if name != table.name_column and _varies(values)]


def _varies(values: NDArray[Any]) -> bool:
    if values.dtype != object:
        return bool((values[1:] != values[:-1]).any())
    first = repr(values[0])
    return any(repr(value) != first for value in values)


def comparable(values: NDArray[Any]) -> NDArray[Any]:
    """A decision's values as numbers if they all are, and else as text."""
    if values.dtype.kind in "iuf":
        return values
    if all(type(value) in (int, float) and abs(value) < 1e300 for value in values):
        return values.astype(float)
    return np.array([str(value) for value in values])


def decision_columns(table: SystemTable, indices: list[int]) -> dict[str, list[str]]:
    """Each decision that varies, for these systems: to six digits, or to more if two values would look the same."""
    rows, found = table.rows(indices), {}
    for name in varying(table):
        values = [row.get(name, UNKNOWN) for row in rows]
        forms = ([decision_text(value, digits) for value in values] for digits in (6, 10, 17))
        found[name] = max(forms, key=lambda texts: len(set(texts)))
    return found


def shared_by(columns: Mapping[str, list[str]]) -> dict[str, str]:
    return {name: cells[0] for name, cells in columns.items() if len(set(cells)) == 1}


def identifying_columns(table: SystemTable, indices: list[int]) -> tuple[dict[str, list[str]], str]:
    """The columns that say which system each row of a table is, and a sentence on the decisions that have none."""
    columns, note = decision_columns(table, indices), ""
    if len(columns) > MOST_COLUMNS and (shared := shared_by(columns)):
        columns, note = {name: columns[name] for name in columns if name not in shared}, _all_have(shared)
    if (name := table.name_column) or not columns:
        names = (
            [str(row.get(name, UNKNOWN)) for row in table.rows(indices)] if name else labels(table, indices).values()
        )
        columns = {name or "System": list(names)} | columns
    if len(set(zip(*columns.values(), strict=True))) < len(indices):
        columns["No."] = list(map(str, indices))
    return columns, note


def _all_have(shared: Mapping[str, str]) -> str:
    return f"All of these have {describe(shared)}." if shared else ""


def brief_labels(table: SystemTable, indices: list[int]) -> tuple[dict[int, str], str]:
    """Labels for a chart, and the note that explains them. No value is cut: the names of decisions go first."""
    found = labels(table, indices)
    if table.name_column or all(len(label) <= BRIEF for label in found.values()):
        return found, ""
    indices = list(found)
    columns = decision_columns(table, indices)
    shared = shared_by(columns)
    if not (own := {name: cells for name, cells in columns.items() if name not in shared}):
        return found, ""
    rows = {index: {name: cells[j] for name, cells in own.items()} for j, index in enumerate(indices)}
    if all(len(describe(row)) <= BRIEF for row in rows.values()):
        return _numbered({index: describe(row) for index, row in rows.items()}), _all_have(shared)
    values = _numbered({index: " / ".join(row.values()) for index, row in rows.items()})
    return values, f"A label gives {' / '.join(own)}. {_all_have(shared)}".rstrip()


def shortened(found: Mapping[int, str], most: int) -> dict[int, str]:
    """Texts cut in the middle to about `most` characters. Different ones stay different."""
    half = most // 2
    cut = {i: text if len(text) <= most else f"{text[:half]}…{text[1 - half :]}" for i, text in found.items()}
    return cut if len(set(cut.values())) == len(set(found.values())) else _numbered(cut)


def _numbered(found: dict[int, str]) -> dict[int, str]:
    uses = Counter(found.values())
    return {index: label if uses[label] == 1 else f"{label} (no. {index})" for index, label in found.items()}


def _without_shared(systems: dict[int, dict[str, object]]) -> dict[int, dict[str, object]]:
    first, *others = systems.values()
    shared = {
        key
        for key, value in first.items()
        if key.lower() != "name" and all(key in other and repr(other[key]) == repr(value) for other in others)
    }
    if len(shared) == len(first):
        return systems
    return {i: {key: value for key, value in system.items() if key not in shared} for i, system in systems.items()}
