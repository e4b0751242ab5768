"""Digests by which a job tells whether an earlier one had its systems."""

from __future__ import annotations

import hashlib
import json
from typing import Any

import numpy as np

from shortlist.models.systems import SystemTable, column


def gaps(table: SystemTable, name: str) -> Any:
    """Which systems lack a parameter."""
    return table.absent.get(name, np.full(len(table), name not in table.data))


def leading_digest(table: SystemTable, k: int) -> str:
    """Of the first k systems, whatever form the table has and whatever follows them."""
    digest, part = hashlib.sha256(), table.take(np.arange(min(k, len(table))))
    for name in sorted(part.data):
        values, absent = part.data[name], gaps(part, name)
        if not absent.all():
            values = values if values.dtype in (np.int64, np.float64) else column(values.tolist())
            text = json.dumps(values.tolist()).encode() if values.dtype == object else values.tobytes()
            digest.update(json.dumps([name, values.dtype.kind]).encode() + absent.tobytes() + text)
    return digest.hexdigest()
