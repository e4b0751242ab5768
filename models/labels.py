"""What stands for a Python object in a job and its result, where JSON cannot hold the object."""

from __future__ import annotations

import datetime
import enum
import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from shortlist.models.systems import is_json

LABEL_ITEMS = 100
LABEL_CHARACTERS = 200


def scalar(value: Any) -> Any:
    """Return a NumPy number or text as Python's own."""
    return value.item() if isinstance(value, np.generic) and value.dtype.kind in "biufU" else value


def label(value: Any) -> Any:
    """Return the JSON that stands for an object. It is the same in every process."""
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
