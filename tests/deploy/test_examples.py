"""Each example runs as a user would run it: from a copy, against an install outside the checkout."""

import json
import os
import shutil
import subprocess
import sys

import pytest
from support.installing import ROOT, install
from support.serving import SHORTLIST

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("examples")
    env = os.environ | {"PYTHONPATH": str(install(folder, "wheel"))}
    shutil.copytree(ROOT / "examples", folder / "examples")

    def run(*command):
        done = subprocess.run(command, cwd=folder / "examples", env=env, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run


@pytest.mark.parametrize(
    ("script", "best"),
    [
        ("clinic_simpy.py", "nurses=2, doctors=3"),
        ("factory_simpy.py", "cutters=2, welders="),
        ("call_centre_ciw.py", "agents=6, lines=10"),
        ("evacuation_mesa.py", "exits=2, stewards=1"),
        ("inventory_simopt.py", "s=450, S=600"),
        ("demo.py", "the best of all costs 106.1684"),
    ],
)
def test_a_script(run, script, best):
    printed = run(sys.executable, script)
    assert best in printed and "With 95% confidence" in printed and "\nWarning" not in printed


@pytest.mark.parametrize(("job", "best"), [("program/once.toml", 1), ("program/lines.yaml", 1), ("pyprs/job.json", 4)])
def test_a_job_file_gives_one_answer_here_and_on_ray(run, job, best):
    here, there = (json.loads(run(*SHORTLIST, "run", job, "--json", "--workers", n)) for n in "02")
    assert here["best"] == there["best"] and here["best"]["index"] == best


def test_screening_a_file(run):
    found = json.loads(run(*SHORTLIST, "screen", "runs.csv", "--goal", "min", "--json"))
    assert found["survivor_names"] == ["Two tills", "Self-service"]
