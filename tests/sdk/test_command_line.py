import json
import os
import pty
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from support.serving import SHORTLIST
from support.slow_jobs import SOURCE

import shortlist
from shortlist.cli import build

EXAMPLES = Path(__file__).parents[2] / "examples"


def cli(*arguments, service=None):
    env = os.environ | ({"SHORTLIST_URL": service.url, "SHORTLIST_TOKEN": service.token} if service else {})
    return subprocess.run([*SHORTLIST, *map(str, arguments)], capture_output=True, text=True, env=env)


@pytest.fixture
def job_file(tmp_path):
    def write(**job):
        (tmp_path / "job.json").write_text(json.dumps(job))
        return tmp_path / "job.json"

    return write


def test_run_prints_the_result_and_exits_by_outcome(job_file):
    good = cli("run", job_file(model="san", procedure={"delta": 0.2}, seed=1), "--json", "--workers", 0)
    assert (good.returncode, json.loads(good.stdout)["best"]["index"]) == (0, 3) and "survivors" in good.stderr
    bad = cli("run", job_file(model="san", procedure={"delta": 0.2, "alpha": 0}))
    assert (bad.returncode, bad.stdout) == (2, "") and "procedure.alpha" in bad.stderr
    own = {"systems": {"grid": {"x": [0]}}, "goal": "max", "procedure": {"delta": 1}}
    failed = cli("run", job_file(model={"source": "def simulate(s, rng):\n  return 1 / s['x']"}, **own), "--workers", 0)
    assert failed.returncode == 1 and "return 1 / s['x']" in failed.stderr


@pytest.mark.parametrize(
    "words",
    [
        "run job.yaml -o systems.csv",
        "run job.yaml --runs link.csv",
        "run job.yaml -o demand.csv",
        "run job.yaml -o prices.csv",
        "run job.yaml -o trace.csv",
        "run job.yaml -o new.csv --runs ./new.csv",
        "run job.yaml -o new.csv --checkpoint new.csv",
        "report job.yaml -o model.py",
        "report job.yaml -o helper.py",
        "ask rounds.yaml -o systems.csv",
        "screen demand.csv --goal min -o demand.csv",
    ],
)
def test_no_output_replaces_an_input_or_another_output(tmp_path, monkeypatch, words):
    question = "systems: systems.csv\ngoal: min\nprocedure: {delta: 1}\n"
    files = dict.fromkeys(["demand.csv", "prices.csv", "trace.csv", "old.csv"], "a,b\n1,2\n") | {
        "job.yaml": question + "model: {file: model.py, params: {prices: prices.csv}}",
        "rounds.yaml": question,
        "systems.csv": "x,trace\n1,trace.csv\n9,trace.csv\n",
        "model.py": "import helper\ndef simulate(system, prices, rng):\n    return rng.normal(system['x'])",
        "helper.py": "DEMAND = 'demand.csv'",
    }
    monkeypatch.chdir(tmp_path)
    for name, text in files.items():
        Path(name).write_text(text)
    Path("link.csv").symlink_to("systems.csv")
    with pytest.raises(shortlist.InputError, match=r"would replace the input|names the same file"):
        build()(words.split(), standalone_mode=False)
    assert {name: Path(name).read_text() for name in files} == files
    build()(["run", "job.yaml", "-qo", "old.csv", "--workers", "0"], standalone_mode=False)
    assert "std_error" in Path("old.csv").read_text()


def test_ctrl_c_on_a_terminal_gives_the_answer_so_far(job_file):
    model = {"source": SOURCE, "params": {"pause": 0.001}}
    job = job_file(model=model, systems={"grid": {"x": [1, 1, 1]}}, goal="max", procedure={"delta": 1e-9})
    screen, terminal = pty.openpty()
    env = os.environ | {"TERM": "xterm", "COLUMNS": "120"}
    with subprocess.Popen(
        [*SHORTLIST, "run", job, "--json"], stdout=subprocess.PIPE, stderr=terminal, env=env, start_new_session=True
    ) as process:
        os.close(terminal)
        shown = b""
        while b"leader" not in shown:
            shown += os.read(screen, 4096)
        os.killpg(process.pid, signal.SIGINT)
        result = json.loads(process.stdout.read())
    os.close(screen)
    assert b"3 survivors" in shown and b"replications" in shown
    assert (process.returncode, result["stopped_by"]) == (0, "user") and result["best"]["n"] > 0


@pytest.mark.slow
@pytest.mark.every_version
def test_jobs_on_a_server(service, job_file):
    job = job_file(model="normal", procedure="bipass", budget=200, seed=1, label="[bold]mine\x1b[2J")
    job_id = cli("jobs", "submit", job, service=service).stdout.strip()
    assert "stopped by the budget" in cli("jobs", "result", job_id, service=service).stdout
    assert "[bold]mine\\x1b[2J" in cli("jobs", service=service).stdout
    more = cli("jobs", "continue", job_id, "--budget", 400, service=service).stdout.strip()
    assert service.client.job(more).result().replications == 400
    assert json.loads(cli("run", job, "--json", service=service).stdout)["replications"] == 200
    assert cli("jobs", "delete", job_id, service=service).returncode == 0
    assert "there is no job" in cli("jobs", "show", job_id, service=service).stderr


def test_catalogues():
    assert "bipass" in cli("procedures").stdout and "max_gap" in cli("models", "inventory").stdout
    assert "did you mean 'flowline'" in cli("models", "flowlin").stderr


def test_importing_the_package_is_light():
    code = "import sys, shortlist, shortlist.cli; shortlist.cli.build(); assert 'numpy' not in sys.modules\n"
    code += "shortlist.select, shortlist.Client; print({'ray', 'fastapi', 'numba'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-P", "-c", code], capture_output=True, text=True).stdout == "set()\n"


def test_a_result_prints_users_text_as_text():
    systems = [{"name": "<b>\x1b[2J"}, {"name": "plain"}]
    result = shortlist.select(
        lambda s, rng: rng.normal(len(s["name"])), systems, goal="min", delta=9, workers=0, seed=1
    )
    assert "at most 9 above the lowest" in str(result)
    result = shortlist.select(
        lambda s, rng: rng.normal(len(s["name"])), systems, goal="max", delta=0.5, workers=0, seed=1
    )
    assert "\x1b" not in str(result) and "&lt;b&gt;" in result._repr_html_() and "<b>" not in result._repr_html_()


def test_an_own_procedure_runs_locally_and_on_a_cluster(service):
    from runpy import run_path

    from support.results import answer

    job = {"procedure": run_path(str(EXAMPLES / "own_procedure.py"))["Halving"], "n0": 20, "seed": 1}
    local = shortlist.select("inventory", **job, workers=0)
    assert (local.procedure, local.stopped_by, local.survivor_count) == ("halving", "procedure", 1)
    assert answer(service.client.submit("inventory", **job).result()) == answer(local)


@pytest.mark.slow
@pytest.mark.every_version
def test_what_a_model_prints_on_ray_reaches_stderr(job_file):
    source = "import time\ndef simulate(x, rng):\n    print('warming up')\n    time.sleep(0.2)\n    return rng.normal()"
    job = {"model": {"source": source}, "systems": {"grid": {"x": [0, 1]}}, "goal": "max", "budget": 20}
    done = cli("run", job_file(**job, procedure="equal"), "--json")
    assert json.loads(done.stdout)["replications"] == 20 and "warming up" in done.stderr
