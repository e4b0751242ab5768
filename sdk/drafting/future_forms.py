"""From the forms that `futures` may take, which are those of `systems`, to a job's JSON."""

from __future__ import annotations

import json
import os
from collections.abc import Iterable, Mapping
from typing import Any

from shortlist.base.errors import InputError
from shortlist.drafting import system_forms
from shortlist.models.futures import MOST_FUTURES
from shortlist.models.spaces.decisions import Real, is_interval
from shortlist.tables.sources import is_data_frame

FORMS = "must be a dict of lists, a list of dicts, a DataFrame or a file's path"


def as_futures(given: Any) -> dict[str, Any]:
    """Return futures as a grid or as rows. Their values are checked with the job."""
    try:
        if isinstance(given, Mapping):
            if len(given) == 1 and given.keys() <= {"grid", "rows"}:
                return dict(given)
            return {"grid": {str(name): _listed(name, values) for name, values in given.items()}}
        if isinstance(given, str | os.PathLike) or is_data_frame(given):
            table = system_forms.as_table(given)
            if len(table) > MOST_FUTURES:
                raise InputError("futures", f"{len(table):,} futures is over the limit of {MOST_FUTURES}")
            return {"rows": table.rows(range(len(table)))}
    except InputError as error:
        field = error.field.replace("systems", "futures", 1) if error.field.startswith(("systems", "futures")) else ""
        raise InputError(field or "futures", error.message.replace("no systems", "no futures")) from None
    rows = list(given) if isinstance(given, Iterable) else [given]
    if not all(isinstance(row, Mapping) for row in rows):
        raise InputError("futures", f'{FORMS}, as in {{"demand": [1.0, 1.2]}}')
    return {"rows": [{str(name): value for name, value in row.items()} for row in rows]}


def from_flag(text: str) -> dict[str, Any]:
    """Read futures from the command line: JSON, or a file's path."""
    if not text.lstrip().startswith(("{", "[")):
        return as_futures(text)
    try:
        given = json.loads(text)
    except ValueError:
        raise InputError("--futures", 'must be a file, or JSON such as {"demand": [1.0, 1.2]}') from None
    return as_futures(given)


def _listed(name: str, values: Any) -> Any:
    if isinstance(values, Real) or (is_interval(values) and float in map(type, values)):
        raise InputError(f"futures.{name}", "reads as a range; list each future's value, as in [1.0, 1.1, 1.3]")
    return system_forms.axis(name, values)
