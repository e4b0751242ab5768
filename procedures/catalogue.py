"""Every built-in procedure by name. A module is imported only when its procedure is wanted."""

from __future__ import annotations

import inspect
from importlib import import_module
from typing import Any

from shortlist.base.errors import InputError, unknown
from shortlist.procedures.protocol.procedure import Procedure

# Each folder's procedures, with their classes. A procedure's name is also its module's.
FOLDERS = {
    "race": {
        "race": "Race",
        "pareto": "Pareto",
    },
    "comparison": {
        "compare": "Compare",
    },
    "standards": {
        "bipass": "BiPass",
        "pss": "Pss",
        "best_vs_standard": "BestVsStandard",
    },
    "screening": {
        "sttb": "Sttb",
        "dsttb": "Dsttb",
        "plausible": "Plausible",
    },
    "fixed_precision": {
        "bechhofer": "Bechhofer",
        "rinott": "Rinott",
        "nsgs": "Nsgs",
        "screen_select": "ScreenSelect",
        "paulson": "Paulson",
        "kn": "Kn",
        "biz": "Biz",
        "gsp": "Gsp",
        "kt": "Kt",
        "bootstrap": "Bootstrap",
        "multinomial": "Multinomial",
    },
    "fixed_budget": {
        "equal": "Equal",
        "cei": "Cei",
        "gcei": "Gcei",
        "ocba": "Ocba",
        "kg": "Kg",
        "ucb": "Ucb",
        "fbkt": "Fbkt",
    },
}
CLASSES = {name: kind for kinds in FOLDERS.values() for name, kind in kinds.items()}


def find(name: str) -> type[Procedure]:
    if name not in CLASSES:
        raise InputError("procedure.name", unknown("procedure", name, CLASSES))
    folder = next(folder for folder, kinds in FOLDERS.items() if name in kinds)
    procedure: type[Procedure] = getattr(import_module(f"shortlist.procedures.{folder}.{name}"), CLASSES[name])
    return procedure


def describe() -> list[dict[str, Any]]:
    entries = []
    for name in CLASSES:
        procedure = find(name)
        text = inspect.getdoc(procedure) or ""
        entries.append(
            {
                "name": name,
                "family": procedure.family,
                "summary": " ".join(text.split("\n\n")[0].split()),
                "description": text,
                "accepts_crn": procedure.accepts_crn,
                "accepts_limits": procedure.accepts_limits,
                "parameters": procedure.Parameters.model_json_schema(),
            }
        )
    return entries
