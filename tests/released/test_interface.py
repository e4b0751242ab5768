"""A program written against a release keeps working: its names, arguments, keys, flags and routes are all there."""

import json
import pickle
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest
from released import surface

import shortlist
from shortlist.base import aliases

RELEASES = sorted(Path(__file__).with_name("surfaces").glob("*.json"))
BY_PLACE = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


@pytest.fixture(params=RELEASES, ids=lambda path: path.stem)
def release(request):
    return json.loads(request.param.read_text())


def breaks(old, new):
    """The ways in which a call that suited the old arguments could fail, or mean something else."""
    now, before = {each["name"]: each for each in new}, {each["name"] for each in old}
    found = [f"{name} is newly required" for name, each in now.items() if name not in before and _needed(each)]
    for place, each in enumerate(old):
        name = each["name"]
        if each["kind"].startswith("VAR_"):
            found += [] if each["kind"] in [other["kind"] for other in new] else [f"{name} is gone"]
        elif name not in now:
            found.append(f"{name} is gone")
        elif each["kind"] in BY_PLACE and (new[place : place + 1] != [now[name]] or now[name]["kind"] not in BY_PLACE):
            found.append(f"{name} has moved")
        elif now[name]["required"] > each["required"] or (
            not each["required"] and _default(each) != _default(now[name])
        ):
            found.append(f"{name} has another default")
    return found


def _default(argument):
    return argument.get("default")


def _needed(argument):
    return argument["required"] and not argument["kind"].startswith("VAR_")


def lost(old, new):
    """Of named inputs, those that are gone or newly required."""
    return sorted({*(old.keys() - new.keys()), *(name for name in new if new[name] and not old.get(name))})


def test_the_comparison_notices_each_kind_of_break():
    old = surface.arguments(lambda a, b=1, **more: None)
    for changed in (lambda b, a, **more: 0, lambda a, b=2, **more: 0, lambda a, b=1: 0, lambda a, b=1, *, c, **more: 0):
        assert breaks(old, surface.arguments(changed))
    assert not breaks(old, surface.arguments(lambda a, b=1, c=2, **more: None))
    assert lost({"a": False, "b": False}, {"b": True, "c": False}) == ["a", "b"]


def test_exported_names_take_the_same_arguments(release):
    for path, members in release["exported"].items():
        now = surface.members(surface.find(path))
        for name, old in members.items():
            assert name in now, f"{path} has lost {name}"
            assert old is None or breaks(old, now[name]) == [], f"{path} {name}"


def test_public_functions_and_classes_import_from_their_old_paths(release):
    public = {path.partition(":")[2] for path in release["exported"]}
    missing = {
        f"{module}:{name}"
        for module, names in release["definitions"].items()
        for name in public.intersection(names)
        if not hasattr(import_module(module), name)
    }
    assert missing == set()


def test_every_old_path_leads_to_a_module():
    for home in aliases.MOVED.values():
        import_module(f"shortlist.{home.partition(':')[0]}")


def test_an_old_path_gives_the_very_same_class_to_a_pickle():
    assert pickle.loads(b"cshortlist.errors\nInputError\n.") is shortlist.InputError
    assert pickle.loads(b"cshortlist.results\nResult\n.") is shortlist.Result
    assert pickle.loads(b"cshortlist.study_result\nStudy\n.") is shortlist.Study


@pytest.mark.parametrize(
    "program",
    [
        "import shortlist; shortlist.errors.InputError",
        "import shortlist.procedures.kn; shortlist.procedures.kn.Kn",
        "from shortlist.procedures import tbound, protocol; tbound.margin, protocol.Procedure",
        "from shortlist.procedures.request import *; Request, Floats",
        "from shortlist.models.files.options import TableOptions",
        "from shortlist.tables import read_systems, as_table",
    ],
)
def test_every_form_of_import_works_in_a_fresh_process(program):
    done = subprocess.run([sys.executable, "-P", "-c", program], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_parameters_job_keys_settings_and_flags_are_all_there(release):
    now = surface.keys()
    for group, old in release["keys"].items():
        known = {name.rpartition(".")[0] for name in old} | {""}  # a new, optional part may require keys of its own
        present = {name: needed for name, needed in now[group].items() if name.rpartition(".")[0] in known}
        assert lost(old, present) == [], group


def test_routes_are_all_there(release, service):
    now = surface.routes(service.http.get("/openapi.json").json())
    for route, old in release["routes"].items():
        assert lost(old, now[route]) == [], route
