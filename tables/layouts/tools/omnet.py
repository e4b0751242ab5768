"""OMNeT++ scalars as scavetool exports them: `module` and `name` say what was measured, not which system ran.

In its default export, CSV-R, a run's configuration, iteration variables and repetition are rows of their own.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace

import numpy as np

from shortlist.base.errors import InputError
from shortlist.tables.columns import Column
from shortlist.tables.options import SampleOptions
from shortlist.tables.sheet import Origin, Sheet


def recognise(sheet: Sheet, options: SampleOptions) -> Sheet | None:
    names = {name.lower(): name for name in sheet.columns}
    if not {"run", "module", "name", "value"} <= names.keys():
        return None
    origin = Origin("OMNeT++ scalars", "long", measures=[names["module"], names["name"]])
    if not {"run", "type", "attrname", "attrvalue"} <= sheet.columns.keys():
        return replace(sheet, origin=origin)
    kind, about = sheet.columns["type"], defaultdict[str, dict[str, str]](dict)
    if not (scalars := kind.equals("scalar")).any():
        raise InputError("", "this OMNeT++ export has no scalars. Record or export one for each run")
    name = sheet.columns["attrname"]
    wanted = kind.equals("itervar") | name.equals("configname") | name.equals("repetition")
    rows = zip(*(sheet.columns[key].keep(wanted).array() for key in ("run", "attrname", "attrvalue")), strict=True)
    for run, key, value in rows:
        about[key][run] = str(value).strip('"')
    sheet = sheet.without(~scalars, "that are not scalars")
    runs = sheet.columns["run"].array()
    added = {key: Column(np.array([each.get(run, "") for run in runs], dtype=object)) for key, each in about.items()}
    origin = replace(origin, runs=["repetition"] if "repetition" in added else None, value=names["value"])
    origin = replace(origin, parameters=[key for key in added if key != "repetition"] or None)
    return replace(sheet, columns=added | sheet.columns, origin=origin)
