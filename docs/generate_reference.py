"""Writes procedures.md, beside this file, from the procedures' docstrings and parameter declarations."""

from __future__ import annotations

import inspect
import json
from collections import Counter
from pathlib import Path
from typing import Any

from shortlist.procedures import Parameters, catalogue

PAGE = Path(__file__).with_name("procedures.md")

OPENING = """\
# Procedures and parameters

<!-- Made by `make docs`. To change it, edit a procedure's docstring or parameters. -->

[Guarantees](guarantees.md#other-procedures) says which procedure suits what. "The rule" links to a procedure's method
and its source in the literature, which `shortlist procedures NAME` prints too. Rules are written for `goal="max"` and
k systems; n, Y and S^2 are a system's count, sample mean and sample variance.

Parameters are keywords of `shortlist.select`, or keys of a job's `procedure` object. Defaults are in brackets. Give
`delta`, `standard`, `target` and `variance` in the output's own units and sign, whatever the goal.
`GET /v1/procedures` has each parameter's range.
"""
USUAL = ("delta", "n0")  # parameters whose commonest meaning is given once


def choices(schema: dict[str, Any]) -> list[str]:
    """List the values that a parameter takes by name."""
    return [value for option in schema.get("anyOf", [schema]) for value in option.get("enum", [])]


def heading(name: str, schema: dict[str, Any]) -> str:
    """Name a parameter, with its default."""
    if "default" not in schema:
        return f"`{name}` (required)"
    return f"`{name}`" if schema["default"] is None else f"`{name}` (`{json.dumps(schema['default'])}`)"


def bullet(title: str, schema: dict[str, Any]) -> str:
    """Write a parameter's line."""
    named = ", ".join(f"`{value}`" for value in choices(schema))
    return f"- {title}: {schema['description']}{f' One of {named}.' if named else ''}\n"


def section(entry: dict[str, Any], own: dict[str, Any], shared: set[tuple[str, str]]) -> str:
    """Write one procedure's summary, and its parameters other than those of every procedure."""
    name = entry["name"]
    source = Path(inspect.getfile(catalogue.find(name)))
    link = f"[The rule](../procedures/{source.parent.name}/{source.name})."
    usual = {key: each for key, each in own.items() if (key, each["description"]) in shared}
    lines = [f"- {', '.join(heading(*each) for each in usual.items())}\n"] if usual else []
    lines += [bullet(heading(key, each), each) for key, each in own.items() if key not in usual]
    return f"### {name}\n\n{entry['summary']} {'' if entry['accepts_crn'] else 'No CRN. '}{link}\n\n{''.join(lines)}"


def render() -> str:
    """Return the whole page."""
    entries, common = catalogue.describe(), Parameters.model_json_schema()["properties"]
    own = {
        entry["name"]: {key: each for key, each in entry["parameters"]["properties"].items() if each != common.get(key)}
        for entry in entries
    }
    uses = Counter((key, each["description"]) for properties in own.values() for key, each in properties.items())
    shared = [next(meaning for meaning, _ in uses.most_common() if meaning[0] == key) for key in USUAL]
    parts = [OPENING, "## Common parameters\n", "Every procedure takes these:\n"]
    parts.append("".join(bullet(heading(key, each), each) for key, each in common.items()))
    parts.append("Where one of these is listed with no meaning, it has this one:\n")
    parts.append("".join(bullet(f"`{key}`", {"description": text}) for key, text in shared))
    for family in dict.fromkeys(entry["family"] for entry in entries):
        parts.append(f"## {family.capitalize()}\n")
        parts += [section(each, own[each["name"]], set(shared)) for each in entries if each["family"] == family]
    return "\n".join(parts)


if __name__ == "__main__":
    PAGE.write_text(render())
