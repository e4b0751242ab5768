"""From the arguments of `what_if` to the JSON of a follow-up."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from shortlist.base.errors import InputError
from shortlist.models.labels import label
from shortlist.models.systems import SystemTable, is_json


def read_what_if(changes: Any, keywords: Mapping[str, Any], table: SystemTable | None = None) -> dict[str, Any]:
    """Return a `FollowUp` as JSON. A Python object is allowed if the job's `table` of systems has it already."""
    changes, options = (keywords, {}) if changes is None else (changes, keywords)
    listed = [changes] if isinstance(changes, Mapping) else changes
    if not (isinstance(listed, list | tuple) and all(isinstance(each, Mapping) for each in listed)):
        raise InputError("changes", "must be keywords such as doctors=5, a dict of them, or a list of such dicts")
    for name, value in (pair for each in listed for pair in each.items()):
        known = table.data[name].tolist() if table and name in table.data else []
        if not (is_json(value) or isinstance(value, np.generic) or label(value) in known):
            raise InputError(str(name), f"must be a number, text, a list or a value that it had (got {value!r:.60})")
    return {"changes": label(list(listed)), **options}
