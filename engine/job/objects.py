"""The Python objects that JSON cannot hold. A job shows them by labels, and carries them with its model."""

from __future__ import annotations

import datetime
import enum
import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from shortlist.models.shipping.packing import pack_object, pack_state
from shortlist.models.systems import SystemTable, column, is_json, is_json_column

LABEL_ITEMS = 100
LABEL_CHARACTERS = 200


def packed(document: Mapping[str, Any], model: object, procedure: type | None) -> dict[str, Any]:
    """A job's JSON with the user's own model and procedure in it, for other processes."""
    job = dict(document)
    if model is not None:
        job["model"] = job["model"] | pack_object(model, "model")
    elif isinstance(job.get("model"), dict):
        job["model"] = job["model"] | pack_state(job["model"], "model")
    if procedure is not None:
        job["procedure"] = job["procedure"] | {"code": pack_object(procedure, "procedure")}
    return job


def scalar(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) and value.dtype.kind in "biufU" else value


def split_objects(table: SystemTable) -> tuple[SystemTable, dict[str, Any]]:
    """A table that JSON can hold, and the original columns of those that had to be labelled."""
    objects = {name: values for name, values in table.data.items() if not is_json_column(values)}
    if not objects:
        return table, {}
    return table.with_columns({name: labelled(values) for name, values in objects.items()}), objects


def labelled(values: Any) -> Any:
    if is_json_column(values):
        return values
    items = values.tolist()
    labels = {id(item): item for item in items}
    labels = {key: label(item) for key, item in labels.items()}
    return column([labels[id(item)] for item in items])


def label(value: Any) -> Any:
    """What stands for an object in the job and the result. It is the same in every process."""
    value = scalar(value)
    if is_json(value):
        return value
    if isinstance(value, enum.Enum):
        return value.name
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None if math.isnan(value) else str(value)
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, np.ndarray) and value.size <= LABEL_ITEMS:
        return label(value.tolist())
    if isinstance(value, list | tuple | range):
        return [label(item) for item in value]
    if isinstance(value, Mapping):
        return {str(label(key)): label(item) for key, item in value.items()}
    if isinstance(value, set | frozenset):
        return sorted(map(label, value), key=str)
    name = getattr(value, "__name__", None)
    return name if isinstance(name, str) else re.sub(r" at 0x[0-9a-fA-F]+", "", str(value))[:LABEL_CHARACTERS]
