"""Turns pydantic's errors into one `InputError` that names the field. Like `errors`, it is below every layer."""

from __future__ import annotations

import re
from typing import Any, TypeGuard, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from shortlist.base.errors import InputError, unknown

M = TypeVar("M", bound=BaseModel)


def validate(schema: type[M], data: Any, prefix: str = "") -> M:
    try:
        return schema.model_validate(data)
    except ValidationError as error:
        problems = error.errors(include_url=False)
    # A misspelt key also shows as a missing one; the spelling is the cause.
    problem = next((p for p in problems if p["type"] == "extra_forbidden"), problems[0])
    path, owner = _follow(schema, problem["loc"])
    if problem["type"] == "extra_forbidden":
        key, homes = problem["loc"][-1], _homes_of(str(problem["loc"][-1]), owner)
        misplaced = f"unknown key {key!r} here; put it under {homes[0]!r}" if len(homes) == 1 else ""
        message = misplaced or unknown("key", key, owner.model_fields)
    elif problem["type"] == "missing":
        about = owner.model_fields[path[-1]].description if path[-1] in owner.model_fields else None
        message = f"is required. {about}" if about else "is required"
    elif problem["type"] == "value_error":
        message = problem["msg"].removeprefix("Value error, ")
    else:
        same_field = [p["msg"] for p in problems if _follow(schema, p["loc"])[0] == path]
        wanted = ", or ".join(dict.fromkeys(text.removeprefix("Input should ") for text in same_field))
        verb = "must " if problem["msg"].startswith("Input should ") else ""
        message = f"{verb}{wanted} (got {problem['input']!r:.60})"
    raise InputError(".".join(filter(None, [prefix, *path])), message)


def is_share(given: object) -> TypeGuard[str]:
    """Tell whether a setting is written as a share, such as "5%"."""
    return isinstance(given, str) and given.strip().endswith("%")


def read_share(text: str) -> float:
    """Return the fraction that a text such as "5%" stands for. Raises `ValueError` unless it is above 0, up to 100%."""
    found = re.fullmatch(r"\s*((?:\d+\.?\d*|\.\d+)(?:e-?\d+)?)\s*%\s*", text)
    if not (found and 1e-6 <= float(found[1]) <= 100):
        raise ValueError(f'as a share it must be above 0% and at most 100%, written as in "2.5%" (got {text!r:.40})')
    return float(found[1]) / 100


def _follow(schema: type[BaseModel], location: tuple[int | str, ...]) -> tuple[list[str], type[BaseModel]]:
    """The path without pydantic's labels for the members of a union, and the innermost schema on it."""
    path: list[str] = []
    owner, current = schema, schema
    for part in map(str, location):
        if path and ("[" in part or part in ("int", "float", "str", "bool") or part.startswith("constrained-")):
            continue
        path.append(part)
        owner = current
        if part in current.model_fields:
            current = _schema_in(current.model_fields[part].annotation) or current
    return path, owner


def _homes_of(key: str, schema: type[BaseModel]) -> list[str]:
    """List the parts of a schema that take a key. One that takes any key names the commonest as its `usual_keys`."""
    parts = {name: _schema_in(field.annotation) for name, field in schema.model_fields.items()}
    return [name for name, it in parts.items() if it and key in (*it.model_fields, *getattr(it, "usual_keys", ()))]


def _schema_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and not get_args(annotation) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_schema_in, get_args(annotation))), None)
