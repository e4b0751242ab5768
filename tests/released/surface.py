"""What a program can be written against, as JSON.

`python tests/released/surface.py surfaces/VERSION.json OPENAPI.json` records a release, given what its service has at
/openapi.json. Add a file for each release, and never change an old one.
"""

import inspect
import json
import sys
from collections import defaultdict
from importlib import import_module
from pathlib import Path

import typer.main

import shortlist
from shortlist import cli, procedures
from shortlist.engine.job.schemas import JobSpec
from shortlist.models import builtin
from shortlist.procedures import catalogue
from shortlist.service.settings import Settings

# Users get these from the exported names, or subclass them.
HANDED_OUT = [
    "shortlist.client:Job",
    "shortlist.client:AsyncJob",
    "shortlist.models.systems:SystemTable",
    "shortlist.results.estimates:Estimate",
]
LITERAL = (type(None), bool, int, float, str)


def find(path):
    module, name = path.split(":")
    return getattr(import_module(module.replace("async_client", "client")), name)


def arguments(function):
    return [
        {"name": each.name, "kind": each.kind.name, "required": each.default is each.empty}
        | ({"default": each.default} if isinstance(each.default, LITERAL) else {})
        for each in inspect.signature(function).parameters.values()
    ]


def members(value):
    """The arguments of a function, or of a class and of each of its own public methods. None for an attribute."""
    if not isinstance(value, type):
        return {"": arguments(value)}
    ours = [base for base in value.__mro__ if base.__module__.startswith("shortlist")]
    names = {name for base in ours for name in vars(base) if name == "__init__" or name[0] != "_"}
    found = {name: getattr(value, name) for name in sorted(names)}
    return {
        name: arguments(each) if inspect.isfunction(each) or inspect.ismethod(each) else None
        for name, each in found.items()
    }


def exported():
    paths = [f"{module.__name__}:{name}" for module in (shortlist, procedures) for name in module.__all__]
    return {path: members(find(path)) for path in paths + HANDED_OUT}


def definitions():
    """Where each public function and class is defined, since a pickle may name it by that path."""
    found = defaultdict(list)
    for value in map(find, exported()):
        found[value.__module__].append(value.__name__)
    return {module: sorted(set(names)) for module, names in found.items()}


def fields(schema):
    """Each key of a JSON schema, nested ones too, with whether it is required."""
    parts = {"": schema} | schema.get("$defs", {})
    return {
        f"{owner}.{name}".lstrip("."): name in part.get("required", ())
        for owner, part in parts.items()
        for name in part.get("properties", {})
    }


def commands(command=None, name="shortlist"):
    command = command or typer.main.get_command(cli.build())
    found = {name: {flag: each.required for each in command.params for flag in each.opts}}
    for word, inner in getattr(command, "commands", {}).items():
        found |= commands(inner, f"{name} {word}")
    return found


def routes(openapi):
    return {
        f"{method.upper()} {path}": {each["name"]: each.get("required", False) for each in about.get("parameters", [])}
        for path, methods in openapi["paths"].items()
        for method, about in methods.items()
    }


def keys():
    """Groups of named inputs, each with whether it is required."""
    found = {f"procedure {each['name']}": fields(each["parameters"]) for each in catalogue.describe()}
    found |= {f"model {each['name']}": fields(each["parameters"]) for each in builtin.describe()}
    found |= {"job": fields(JobSpec.model_json_schema()), "settings": fields(Settings.model_json_schema())}
    return found | commands()


if __name__ == "__main__":
    served = routes(json.loads(Path(sys.argv[2]).read_text()))
    surface = {"exported": exported(), "definitions": definitions(), "keys": keys(), "routes": served}
    lines = [
        f'"{part}": {{\n' + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in entries.items()) + "\n}"
        for part, entries in surface.items()
    ]
    Path(sys.argv[1]).write_text("{\n" + ",\n".join(lines) + "\n}\n")
