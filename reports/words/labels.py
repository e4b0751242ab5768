"""What to call each system: its name or its parameters, and never the same as another."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from shortlist.models.systems import SystemTable, describe

COMPARED_WHOLE = 2000  # in a table of up to this many systems, a label differs even from those that are not shown


def labels(table: SystemTable, indices: Iterable[int]) -> dict[int, str]:
    wanted, whole = list(dict.fromkeys(map(int, indices))), len(table) <= COMPARED_WHOLE
    pool = np.arange(len(table)) if whole else np.array(wanted, dtype=np.int64)
    systems = dict(zip(pool.tolist(), table.rows(pool), strict=True))
    found = labels_of(_without_shared(systems) if whole else systems)
    return {index: found[index] for index in wanted}


def labels_of(systems: Mapping[int, Mapping[str, Any]]) -> dict[int, str]:
    """Systems of one name are told apart by their parameters, and twins by their numbers."""
    names, parameters = {}, {}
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


def shortened(found: Mapping[int, str], most: int) -> dict[int, str]:
    """Labels cut to about `most` characters: first by the parameters that all of them share, then in the middle."""
    if all(len(label) <= most for label in found.values()):
        return dict(found)
    parts = {index: label.split(", ") for index, label in found.items()}
    shared = set.intersection(*map(set, parts.values()))
    kept = {index: ", ".join([part for part in each if part not in shared] or each) for index, each in parts.items()}
    half = most // 2
    return _numbered(
        {i: text if len(text) <= most else f"{text[:half]}…{text[1 - half :]}" for i, text in kept.items()}
    )


def _numbered(found: dict[int, str]) -> dict[int, str]:
    uses = Counter(found.values())
    return {index: label if uses[label] == 1 else f"{label} (no. {index})" for index, label in found.items()}


def _without_shared(systems: dict[int, dict[str, Any]]) -> dict[int, dict[str, Any]]:
    first, *others = systems.values()
    shared = {
        key
        for key, value in first.items()
        if key.lower() != "name" and all(key in other and repr(other[key]) == repr(value) for other in others)
    }
    if len(shared) == len(first):
        return systems
    return {i: {key: value for key, value in system.items() if key not in shared} for i, system in systems.items()}
