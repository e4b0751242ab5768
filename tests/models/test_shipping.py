"""What a user's script sends is what another process runs. That process has none of the user's files."""

import base64
import json
import shutil
import subprocess
import sys
import textwrap

import cloudpickle
import pytest

import shortlist
from shortlist.models.shipping.loading import WithObjects
from shortlist.models.shipping.unpacking import PYTHON
from shortlist.models.spec import CodeSpec

SHOP = '''
"""A shop."""
from __future__ import annotations
import dataclasses, functools, pathlib, threading
from random import gauss
from scipy.stats import expon
from rates import RATES

TILLS = 1
PRICE = float(pathlib.Path(__file__).with_name("price.txt").read_text())
LOCK = threading.Lock()
GUARDED = {"lock": LOCK, "other": threading.Lock(), "bonus": 0}
UNSET = object()
stay = expon(scale=2)

class g:
    nurses = 1
    def rest(self):
        return 1

@dataclasses.dataclass
class Job:
    shelves: int = 2
    extras: list = dataclasses.field(default_factory=list)

PLAN = Job()

def wait():
    with LOCK, GUARDED["other"]:
        return 100 / TILLS + g.nurses + g().rest() + RATES["sale"] + GUARDED["bonus"]

def default(rates=RATES, missing=UNSET):
    return rates["sale"] + (missing is UNSET)

def shelves():
    return PLAN.shelves + Job().shelves + PRICE

def draws():
    return gauss(0, 1) + stay.rvs() + expon.rvs()

@functools.cache
def cached(x):
    return x * TILLS

def service():
    return 1

def served():
    return service()

def setter():
    def set_tills(n):
        global TILLS
        TILLS = n
    return set_tills
'''

POOLS = """
import multiprocessing

def square(x):
    return x * x

def pooled(x, method):
    with multiprocessing.get_context(method).Pool(1) as pool:
        return pool.apply_async(square, [x]).get(60)
"""

SCRIPT = """
import functools, importlib.util, json, multiprocessing, pathlib
from numpy.random import normal
from random import random
import pools, shortlist, shop
from shop import GUARDED, RATES, PLAN, cached, g
from shortlist.drafting.draft import draft

specification = importlib.util.spec_from_file_location("unlisted", "rates.py")
unlisted = importlib.util.module_from_spec(specification)
specification.loader.exec_module(unlisted)
set_tills = shop.setter()

def reset():
    shop.TILLS, g.nurses, RATES["sale"], GUARDED["bonus"], PLAN.shelves = 7, 3, 0.25, 11, 5

def cube(x):
    return x ** 3

def pooled_here(x):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        return pool.apply_async(cube, [x]).get(60)

MODELS = {
    "set before the job": lambda x: shop.wait() + shop.default() + shop.shelves() + cached(x),
    "a module's constant": lambda x: setattr(shop, "TILLS", x) or shop.wait(),
    "a class's attribute": lambda x: setattr(g, "nurses", x) or shop.wait(),
    "a shared dict": lambda x: RATES.update(sale=x) or shop.wait() + shop.default(),
    "a dict that cannot be pickled": lambda x: GUARDED.update(bonus=x) or shop.wait(),
    "an object": lambda x: setattr(PLAN, "shelves", x) or shop.shelves(),
    "a closure of the module": lambda x: set_tills(x) or shop.wait(),
    "a module loaded by path": lambda x: setattr(unlisted, "SCALE", x) or unlisted.scaled(),
    "a patched function": lambda x: x + shop.served(),
    "names of global generators": lambda x: x + shop.draws() + normal() + random(),
    "pools": lambda x: pools.pooled(x, "fork") + pools.pooled(x, "spawn") + pooled_here(x),
    "a file and its helper": "model.py",
    "an entry point": "model:day",
}

if __name__ == "__main__":
    original = shop.service
    shop.service = functools.wraps(original)(lambda: original() + 40)
    g.rest = lambda self: 9
    found = {}
    for name, model in MODELS.items():
        reset()
        job = draft(model, {"x": [2, 3]}, goal="min", seed=1).portable() | {"systems": {"grid": {"x": [2, 3]}}}
        found[name] = job, [shortlist.replay(model, {"x": [2, 3]}, system=i, seed=1) for i in (0, 1)]
    pathlib.Path("../sent.json").write_text(json.dumps(found))
"""

WORKER = """
import json, os, pathlib, traceback
from shortlist.drafting.draft import Draft
from shortlist.replaying import replay_draft

for name, (job, _) in json.loads(pathlib.Path("sent.json").read_text()).items():
    if not os.fork():
        try:
            found = [replay_draft(Draft(job), i, 0, 1)["value"] for i in (0, 1)]
        except BaseException:
            found = traceback.format_exc()
        print(json.dumps({name: found}), flush=True)
        os._exit(0)
    os.wait()
"""


def python(folder, *arguments):
    return subprocess.run([sys.executable, *arguments], cwd=folder, capture_output=True, text=True, timeout=200)


def write(folder, **files):
    folder.mkdir(exist_ok=True)
    for name, text in files.items():
        (folder / f"{name}.py").write_text(textwrap.dedent(text))


@pytest.mark.slow
def test_another_process_gives_the_values_of_this_one(tmp_path):
    own = tmp_path / "own"
    rates = 'RATES = {"sale": 0.5}\nSCALE = 1\ndef scaled():\n    return 10 * SCALE\n'
    write(
        own,
        shop=SHOP,
        pools=POOLS,
        rates=rates,
        script=SCRIPT,
        model="import shop\ndef day(x):\n    return x + shop.wait()",
    )
    (own / "price.txt").write_text("0.125")
    done = python(own, "script.py")
    assert done.returncode == 0, done.stderr
    shutil.rmtree(own)
    here = {name: values for name, (_, values) in json.loads((tmp_path / "sent.json").read_text()).items()}
    assert here["a module's constant"][0] == 50 + 3 + 9 + 0.25 + 11
    assert [name for name, (one, other) in here.items() if one == other] == []
    lines = python(tmp_path, "-c", "import scipy.stats\n" + WORKER).stdout.splitlines()
    assert {name: found for line in lines for name, found in json.loads(line).items()} == here


UNGUARDED = """
    import shortlist
    def simulate(x, rng):
        return rng.normal(x)
    print("top level")
    shortlist.select({model!r}, {{"x": [0, 1]}}, goal="min", delta=0.5, workers=0)
"""


@pytest.mark.parametrize("model", ["mine.py", "mine:simulate"])
def test_a_script_that_names_itself_is_told_of_the_guard(tmp_path, model):
    write(tmp_path, mine=UNGUARDED.format(model=model))
    done = python(tmp_path, "mine.py")
    assert done.stdout.count("top level") == 2 and '__name__ == "__main__"' in done.stderr.splitlines()[-1]


def test_a_job_in_the_packing_of_the_first_release_still_runs():
    """That was one cloudpickle of the model, which for named code with objects held a spec with no `state`."""
    code = CodeSpec(source="def simulate(x, scale):\n    return x * scale[0]")
    del vars(code)["state"]
    for model in (lambda x: 3 * x, WithObjects(code, {"scale": (3,)})):
        packed = {"pickle": base64.b64encode(cloudpickle.dumps(model)).decode(), "python": PYTHON, "modules": {}}
        assert shortlist.replay(packed, {"x": [2]}, system=0, seed=1) == 6


@pytest.mark.parametrize(
    ("runtime_env", "text"),
    [
        ({"py_executable": "sh -c 'echo no such package >&2; exit 3'"}, "exited with status 3:\nno such package"),
        pytest.param({"env_vars": {"PYTHONHOME": "/nowhere"}}, "encodings", marks=pytest.mark.slow),
        pytest.param({"py_executable": f"{sys.executable} -B"}, None, marks=pytest.mark.slow),
    ],
)
def test_a_worker_command_that_fails_gives_its_own_message(service, runtime_env, text):
    job = service.client.submit("san", delta=1, workers={"max": 1, "runtime_env": runtime_env})
    if text is None:
        assert job.result().guarantee.kind == "pgs"
    else:
        with pytest.raises(shortlist.JobError, match=text):
            job.result()
