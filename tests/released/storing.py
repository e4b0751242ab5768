"""Record jobs as a release stores them: a data folder, checkpoints and rounds, finished, cut short and in mid-run.

With the release on the path, `python -P tests/released/storing.py tests/released/stored/VERSION.zip` writes them,
beside the answers that it gave. Add a file for each release, and never change an old one.
"""

import json
import os
import pickle
import signal
import sqlite3
import subprocess
import sys
import tempfile
import time
import zipfile
from contextlib import closing
from functools import wraps
from itertools import count
from pathlib import Path

import numpy as np

import shortlist
from shortlist.base import archive

GRID = {"x": range(6)}  # the last is the best, by twice delta
COMMON = {"goal": "max", "delta": 0.1, "seed": 1}
FORMS = {
    "separate": {},
    "paired": {"crn": True},
    "screen_select": {"procedure": "screen_select"},
    "screen_select_paired": {"procedure": "screen_select", "crn": True},
}
CUT_AT = 400  # replications, which is after any first stage
LIMITED = {"objective": "gain", "subject_to": [{"output": "load", "at_most": 0.9, "margin": 0.05}]}
TRADE_OFF = [{"output": "gain", "goal": "max", "delta": 0.2}, {"output": "load", "goal": "min", "delta": 0.2}]
# Asked of `with_outputs`, from the release with database schema 2 on.
QUESTIONS = {
    "limits": LIMITED,
    "limits_paired": LIMITED | {"crn": True},
    "top": {"objective": "gain", "top": 2},
    "pareto": {"procedure": "pareto", "objectives": TRADE_OFF, "goal": None, "delta": None},
    "baseline": {"objective": "gain", "baseline": 0},
    "batches": {"objective": "gain", "batch_means": 4, "procedure": "kn"},
    "dropping": {"objective": "gain", "on_error": "drop", "model_params": {"broken": 1}},
}
# From 0.2.0 on.
SEARCHES = {
    "discrete": {"space": {"x": range(40), "y": range(40)}, "baseline": {"x": 0, "y": 0}},
    "continuous": {"space": {"x": (0.0, 39.0), "y": range(40)}, "crn": True},
}
SEARCH_COMMON = {"goal": "max", "delta": 0.5, "budget": 600, "seed": 1}
ROUNDS = {
    "selection": {"systems": GRID, "goal": "max", "delta": 0.2, "seed": 1},
    "search": {"systems": SEARCHES["discrete"]["space"], "search": True, **SEARCH_COMMON, "budget": 300},
}

# The user's files. Nothing of them is left but what the stored jobs carry.
HELPER = """
import enum, os, time

class Rule(enum.Enum):
    FIFO = 0.0
    LIFO = -1.0

class Tariff:
    def __init__(self, slope):
        self.slope = slope

calls = []

def noise(x, rng):
    if "HANG_AFTER" in os.environ:
        calls.append(None)
        time.sleep(0.005 if len(calls) < int(os.environ["HANG_AFTER"]) else 3600)
    luck = rng.normal(size=7)
    return luck[6] + luck[x]
"""
MAIN = """
import depot

def closure(slope):
    def day(system, rng):
        return slope * system["x"] + depot.noise(system["x"], rng)
    return day

def with_objects(system, rng, tariff):
    from depot import noise
    return tariff.slope * system["x"] + system["rule"].value + noise(system["x"], rng)

def hill(system, rng):
    return -((system["x"] - 25) ** 2 + (system["y"] - 10) ** 2) / 50 + depot.noise(0, rng) / 3
"""


def model(system, rng):
    luck = rng.normal(size=7)
    return 0.2 * system["x"] + luck[6] + luck[system["x"]]


def with_outputs(system, rng, replication, broken=None):
    if system["x"] == broken and replication >= 3:
        raise ValueError("broken")
    return {"gain": model(system, rng), "load": 0.2 * system["x"] + 0.5 * rng.normal()}


def hill(system, rng):
    return -((system["x"] - 25) ** 2 + (system["y"] - 10) ** 2) / 50 + 0.5 * rng.normal()


def interrupted_at(call, function=model):
    calls = count(1)

    @wraps(function)
    def stopping(*args, **keywords):
        if next(calls) == call:
            signal.raise_signal(signal.SIGINT)
        return function(*args, **keywords)

    return stopping


def ask(question, function=with_outputs, **more):
    options = {name: value for name, value in (COMMON | QUESTIONS[question] | more).items() if value is not None}
    return shortlist.select(function, GRID, workers=0, **options)


def write_questions(folder):
    answers = {}
    for question in QUESTIONS:
        answers[f"{question}-finished"] = ask(question, checkpoint=folder / f"{question}-finished")
        answers[f"{question}-cut_short"] = ask(question, budget=600, checkpoint=folder / f"{question}-cut_short")
        stopping = interrupted_at(CUT_AT, with_outputs)
        answers[f"{question}-mid_run"] = ask(question, stopping, checkpoint=folder / f"{question}-mid_run")
    stopping = interrupted_at(answers["baseline-finished"].replications - 10, with_outputs)
    answers["baseline-confirming"] = ask("baseline", stopping, checkpoint=folder / "baseline-confirming")
    ask("top", top=1, delta=0.5, checkpoint=folder / "top-extending")
    stopping = interrupted_at(CUT_AT, with_outputs)
    answers["top-extending"] = ask("top", stopping, checkpoint=folder / "top-extending", same_model=True)
    return {name: result.to_dict() for name, result in answers.items()}


def search(name, function=hill, **more):
    return shortlist.search(function, workers=0, **SEARCH_COMMON | SEARCHES[name] | more)


def write_searches(folder):
    answers = {}
    for name in SEARCHES:
        spent = search(name).replications
        for stage, call in {"finished": 0, "searching": 150, "ending": spent - 30}.items():
            path = folder / f"search_{name}-{stage}"
            answers[path.name] = search(name, interrupted_at(call, hill), checkpoint=path).to_dict()
    return answers


def simulated(todo):
    """Return the runs that a round asks for, with their values."""
    function = hill if "y" in todo else model
    return todo.assign(value=[function(run, np.random.default_rng(run["seed"])) for run in todo.to_dict("records")])


def play(rounds, stage="finished"):
    """Make the runs of every round, or stop halfway through the second round if the stage is "mid_run"."""
    for number in count(1):
        if (todo := rounds.ask()).empty:
            return
        if stage == "mid_run" and number == 2:
            return rounds.tell(simulated(todo[: len(todo) // 2]))
        rounds.tell(simulated(todo))


def write_rounds(folder):
    folder.mkdir()
    answers = {}
    for name, options in ROUNDS.items():
        for stage in ("finished", "mid_run"):
            play(rounds := shortlist.Rounds(folder / f"{name}-{stage}", **options), stage)
            assert rounds.done == (stage == "finished")
            owed = rounds.ask().to_dict("list")
            answers[f"rounds-{name}-{stage}"] = {"result": rounds.result().to_dict(), "owed": owed}
    return answers


def submit_rounds(client):
    answers = {}
    for name, options in ROUNDS.items():
        options = dict(options)
        submit, systems = client.search if options.pop("search", False) else client.submit, options.pop("systems")
        for stage in ("finished", "mid_run"):
            label = f"served_rounds-{name}-{stage}"
            play(job := submit({"external": True}, systems, **options, label=label), stage)
            answers[label] = job.result().to_dict() if stage == "finished" else job.ask().to_dict("list")
    return answers


def write_pickles(folder):
    """Of what the calls return."""
    found = {
        "result": shortlist.select("normal", delta=1, baseline=0, seed=1, workers=0),
        "own_model": ask("limits"),
        "screened": shortlist.screen({"a": [1.4, 0.2, 3.1], "b": [8.3, 7.1, 9.5]}, goal="max"),
        "estimate": shortlist.estimate("normal", delta=1, seed=1, workers=0),
    }
    folder.mkdir()
    for name, each in found.items():
        (folder / name).write_bytes(pickle.dumps(each))
    return {f"pickle-{name}": each.to_dict() for name, each in found.items()}


def write_checkpoints(folder):
    answers = {}
    for form, options in FORMS.items():
        stages = {
            "finished": (model, None),
            "cut_short": (model, CUT_AT),
            "opening": (interrupted_at(20), None),
            "mid_run": (interrupted_at(CUT_AT), None),
        }
        for stage, (function, budget) in stages.items():
            path = folder / f"{form}-{stage}"
            result = shortlist.select(function, GRID, budget=budget, checkpoint=path, workers=0, **COMMON, **options)
            assert (result.stopped_by == "procedure") == (stage == "finished")
            answers[path.name] = result.to_dict()
    return answers


def submit_all(client, home, stage):
    (home / "depot.py").write_text(HELPER)
    sys.path.insert(0, str(home))
    user = {"__name__": "__main__"}
    exec(compile(MAIN, "main.py", "exec"), user)
    depot = user["depot"]
    jobs = {
        "closure": {"model": user["closure"](0.2), "systems": GRID},
        "objects": {
            "model": user["with_objects"],
            "systems": {"rule": [depot.Rule.FIFO], **GRID},
            "model_params": {"tariff": depot.Tariff(0.2)},
            "crn": True,
        },
    }
    common = COMMON | {"workers": 1, "budget": CUT_AT if stage == "cut_short" else None}
    made = {f"{name}-{stage}": client.submit(**job, **common, label=f"{name}-{stage}") for name, job in jobs.items()}
    if stage != "cut_short":
        options = SEARCH_COMMON | SEARCHES["discrete"] | {"workers": 1, "label": f"search-{stage}"}
        made[options["label"]] = client.search(user["hill"], **options)
    return made


def serve(data, **settings):
    env = os.environ | settings | {"SHORTLIST_TOKEN": "writer", "SHORTLIST_CHECKPOINT_SECONDS": "0.2"}
    env |= {"SHORTLIST_CPUS": "3"}  # one for each job that hangs
    command = [sys.executable, "-P", "-m", "shortlist", "serve", "--port", "0", "--data-dir", str(data)]
    service = subprocess.Popen(command, env=env, stdout=subprocess.PIPE, text=True)
    return service, shortlist.Client(service.stdout.readline().split()[-1], token="writer")


def write_data_folder(data, home):
    service, client = serve(data)
    ended = submit_all(client, home, "finished") | submit_all(client, home, "cut_short")
    answers = {label: job.result().to_dict() for label, job in ended.items()}
    extended = ended["closure-finished"].extend(delta=0.08, baseline=0, label="closure-extended")
    answers["closure-extended"] = extended.result().to_dict()
    answers |= submit_rounds(client)
    service.terminate()
    service.wait()
    service, client = serve(data, HANG_AFTER=str(CUT_AT))
    running = submit_all(client, home, "mid_run")
    for job in running.values():
        saved = data / "jobs" / job.id / "checkpoint"
        while not saved.exists() or archive.read(saved)["replications"] <= CUT_AT / 2:
            time.sleep(0.5)
    time.sleep(3)  # until they hang
    assert {job.status() for job in running.values()} == {"running"}
    service.kill()  # as a power cut would
    service.wait()
    with closing(sqlite3.connect(data / "shortlist.db")) as database:
        database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    return answers


def main(target):
    with tempfile.TemporaryDirectory() as scratch, tempfile.TemporaryDirectory() as home:
        root = Path(scratch)
        answers = write_checkpoints(root / "checkpoints") | write_data_folder(root / "data", Path(home))
        answers |= write_questions(root / "checkpoints") | write_pickles(root / "pickles")
        answers |= write_searches(root / "checkpoints") | write_rounds(root / "rounds")
        python = "{}.{}".format(*sys.version_info)
        (root / "written.json").write_text(json.dumps({"python": python, "answers": answers}))
        with zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED) as stored:
            for path in sorted(filter(Path.is_file, root.rglob("*"))):
                if path.name not in ("lock", "reserve") and path.suffix not in (".previous", ".partial"):
                    stored.write(path, path.relative_to(root))


if __name__ == "__main__":
    main(sys.argv[1])
