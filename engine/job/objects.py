"""The Python objects that JSON cannot hold. A job shows them by labels, and carries them with its model."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from shortlist.models.labels import label
from shortlist.models.shipping.packing import pack_object, pack_state
from shortlist.models.systems import SystemTable, column, is_json_column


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
