"""Record what a model is made of, so that a later job reuses its replications only for the same code and data."""

from __future__ import annotations

import os
import sys
from contextlib import suppress
from pathlib import Path
from typing import TypedDict

from shortlist.models.edits.code_digests import digest_of, read_source
from shortlist.models.edits.parts import Walk
from shortlist.models.shipping.importer import is_carried
from shortlist.models.shipping.loading import WithObjects
from shortlist.models.shipping.unpacking import PYTHON
from shortlist.models.spec import CodeSpec, ModelSpec

MODEL, SETTINGS = "the model itself", "its settings"
_HOW_IT_RUNS = {"objective", "timeout", "concurrency", "retries", "cwd", "warmup", "length"}

_working_state: dict[str, set[str]] = {}
"""By a model's digest, the parts that jobs in this process saw it change: a cache that one filled stays full."""


class Fingerprint(TypedDict):
    """The `digests` of a model's parts by name, as JSON. It `is_whole` if none was out of sight or too large.

    `files` has the path and the time of last change of the parts that are files. `state` names the parts that the
    model changes as it runs, such as a counter, a cache or a log: a difference there is no edit. `form` says
    how the model was given, and for a pickle, which is not opened, is its digest.
    """

    python: str
    form: str
    digests: dict[str, str]
    files: dict[str, tuple[str, int]]
    state: list[str]
    is_whole: bool


def fingerprint_of(spec: ModelSpec, own_model: object = None) -> Fingerprint:
    """Take a model's fingerprint without running it. `own_model` is the user's object, if this process has it."""
    walk = Walk()
    settings = spec.model_dump(mode="json", exclude_defaults=True, exclude={*CodeSpec.model_fields, *_HOW_IT_RUNS})
    walk.digests[SETTINGS] = digest_of(sorted(settings.items()))
    code: CodeSpec = spec
    if isinstance(own_model, WithObjects):
        for name, value in own_model.params.items():
            walk.add(name, value)
        for name, column in own_model.columns.items():
            if isinstance(column, dict):  # a search's choices, by their labels
                for text, choice in column.items():
                    walk.add(f"the choice {text} of {name}", choice)
                continue
            first = {id(cell): (index, cell) for index, cell in reversed(list(enumerate(column)))}  # type: ignore[arg-type, var-annotated]
            for index, cell in sorted(first.values(), key=lambda each: each[0]):
                walk.add(f"the {name} of system {index}", cell)
        own_model = own_model.model
    if isinstance(own_model, CodeSpec):
        code, own_model = own_model, None
    if own_model is not None:
        walk.add(MODEL, own_model)
    elif spec.command:
        _add_program(walk, spec)
    elif code.source is not None or code.entry is not None:
        _add_sources(walk, code)
    for value in spec.params.values():
        if isinstance(value, str):
            walk.add_file(value, Path(spec.cwd or "", value))
    state = sorted(_working_state.get(walk.digests.get(MODEL, ""), ()))
    form = "object" if own_model is not None else "named" if code.pickle is None else digest_of(code.pickle)
    return {
        "python": PYTHON,
        "form": form,
        "digests": walk.digests,
        "files": walk.files,
        "state": state,
        "is_whole": walk.is_whole,
    }


def _add_program(walk: Walk, spec: ModelSpec) -> None:
    folder = Path(spec.cwd or "")
    for name in [*(spec.command or ()), *spec.files]:
        walk.add_file(name, folder / name)
    for inner in (inner for name in spec.files for inner in sorted((folder / name).rglob("*"))):
        walk.add_file(os.path.relpath(inner, folder), inner)
    walk.is_whole &= bool(walk.files)


def _add_sources(walk: Walk, code: CodeSpec) -> None:
    sources = {f"the module {name}'s code": (each.source, each.path) for name, each in code.modules.items()}
    if code.source is not None:
        sources[MODEL] = code.source, code.filename or ""
    walk.digests["its name"] = digest_of(code.entry, code.function)
    walk.is_whole &= bool(sources)
    for name, (source, path) in sources.items():
        walk.add_reading(name, read_source(source), Path(path).parent)
    names = {name for source, _ in sources.values() for name in read_source(source).names}
    for name, carried in code.modules.items():  # the caller may have set their globals
        module = sys.modules.get(name)
        if module and not is_carried(module) and getattr(module, "__file__", None) == carried.path:
            walk.add_module(module, names)


def with_state(start: Fingerprint, later: Fingerprint | None = None) -> Fingerprint:
    """Return a job's first fingerprint, with the files written since, and what differs in a `later` one, as state."""
    state = {*start["state"], *(_differences(start, later) if later else ())}
    for name, (path, stamp) in start["files"].items():
        with suppress(OSError):  # another machine may lack it
            state |= {name} if os.stat(path).st_mtime_ns != stamp else set()
    if later and MODEL in start["digests"]:
        _working_state[start["digests"][MODEL]] = state - start["files"].keys()
    return start | {"state": sorted(state)}


def _differences(one: Fingerprint, other: Fingerprint) -> list[str]:
    return [name for name, digest in one["digests"].items() if other["digests"].get(name, digest) != digest]


def edits(earlier: Fingerprint, now: Fingerprint) -> list[str]:
    """Name the parts that were edited. Under another version of Python only the files and settings can be compared."""
    found = [name for name in _differences(now, earlier) if name not in earlier["state"] + now["state"]]
    return [name for name in found if earlier["python"] == now["python"] or _is_plain(name, now)]


def _is_plain(name: str, now: Fingerprint) -> bool:
    return name == SETTINGS or (name in now["files"] and not name.endswith(".py"))


def only_reordered(earlier: Fingerprint, now: Fingerprint) -> bool:
    """Tell whether each edited part holds the same items as before, in another order."""
    pairs = [(earlier["digests"][name], now["digests"][name]) for name in edits(earlier, now)]
    return all("/" in one and one.partition("/")[0] == other.partition("/")[0] for one, other in pairs)


def is_known_same(earlier: Fingerprint | None, now: Fingerprint) -> bool:
    """Tell whether two fingerprints show the same model, with nothing out of sight."""
    if earlier is None or (earlier["python"], earlier["form"]) != (now["python"], now["form"]):
        return False
    return earlier["is_whole"] and now["is_whole"] and not edits(earlier, now)
