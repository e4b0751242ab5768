"""A Ray whose private parts have changed costs the features that use them, and no job."""

import os
import subprocess
import sys

import pytest
from support.installing import FOLDERS, ROOT

CHANGED_RAY = """
import builtins
usual = builtins.__import__

def changed(name, globals=None, *rest, **more):
    if name.startswith("ray.") and (globals or {}).get("__name__", "").endswith(".ray_internals"):
        raise ImportError(name)
    return usual(name, globals, *rest, **more)

builtins.__import__ = changed
"""


def test_one_module_names_ray_s_private_parts():
    sources = [path for folder in FOLDERS for path in (ROOT / folder).rglob("*.py")]
    private = ("ray._private", "ray.core.", "ray.experimental", "._actor_id")
    assert [path.name for path in sources if any(map(path.read_text().__contains__, private))] == ["ray_internals.py"]


@pytest.mark.slow
def test_a_job_runs_without_them(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(CHANGED_RAY)
    code = "import shortlist; print(shortlist.select('san', delta=0.2, seed=1, workers=2).best['index'])"
    env = os.environ | {"PYTHONPATH": str(tmp_path)}
    done = subprocess.run([sys.executable, "-Pc", code], env=env, capture_output=True, text=True)
    assert done.stdout == "3\n" and "does without its quick start" in done.stderr, done.stderr
