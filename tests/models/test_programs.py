"""External programs as models."""

import random
import sys

import psutil
import pytest
from support.results import answer
from support.serving import running, until

import shortlist
from shortlist import JobError

SYSTEMS = {"x": [0, 5]}
JOB = {"goal": "max", "procedure": "equal", "budget": 20, "seed": 3}
ONCE = "import random, sys; print('starting'); print(random.Random(int(sys.argv[2])).gauss(float(sys.argv[1]), 1))"
LINES = """
import json, random, sys
for line in sys.stdin:
    request = json.loads(line)
    print(random.Random(request["seed"]).gauss(request["system"]["x"], 1), flush=True)
"""


def python(code, *arguments, **settings):
    return {"command": [sys.executable, "-ISc", code, *arguments], **settings}


def run(model, systems=SYSTEMS, **options):
    return shortlist.select(model, systems, **JOB | {"workers": 0} | options)


def test_both_modes_give_the_values_of_the_same_function_anywhere(service):
    expected = answer(run(lambda x, seed: random.Random(seed).gauss(x, 1)))
    for model in (python(ONCE, "{x}", "{seed}"), python(LINES, mode="lines")):
        assert answer(run(model)) == expected
        assert answer(service.client.submit(model, SYSTEMS, workers=2, **JOB).result()) == expected


def test_a_parameter_is_one_argument_and_never_meets_a_shell(tmp_path):
    text = f"a b; touch {tmp_path}/made $(touch {tmp_path}/made) {{seed}} '"
    model = python("import sys; print(len(sys.argv) * 1000 + len(sys.argv[1]))", "{note}")
    assert shortlist.replay(model, {"note": [text]}, system=0, seed=1) == 2000 + len(text)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("mode", ["once", "lines"])
@pytest.mark.parametrize(
    ("code", "text"),
    [
        ("import sys; sys.exit('licence expired')", r"(?s)exited with status 1.*licence expired"),
        ("print('done', flush=True); input(); input()", "done|status 1"),
        ("import sys; sys.argv[1] == 'lines' and input(); print('nan', flush=True)", "returned nan"),
    ],
)
def test_a_failure_says_what_the_program_did(mode, code, text):
    with pytest.raises(JobError, match=text):
        run(python(code, mode, mode=mode))


@pytest.mark.parametrize("mode", ["once", "lines"])
def test_a_time_out_ends_the_program_and_its_children(mode, tmp_path):
    record = tmp_path / "pid"
    code = f"import subprocess as s; c = s.Popen(['sleep', '60']); print(c.pid, file=open({str(record)!r}, 'w'), flush=True); c.wait()"  # noqa: E501
    with pytest.raises(JobError, match="time-out of 2 s"):
        run(python(code, mode=mode), timeout=2)
    pid = int(record.read_text())
    until(lambda: not psutil.pid_exists(pid) or not running([psutil.Process(pid)]), seconds=10)


def test_a_missing_program_or_placeholder_is_named():
    with pytest.raises(JobError, match="could not start 'no-such-program'"):
        run(["no-such-program", "{x}"])
    with pytest.raises(shortlist.InputError, match=r"model\.command.*'sede'.*'seed'"):
        run(python(ONCE, "{x}", "{sede}"))
