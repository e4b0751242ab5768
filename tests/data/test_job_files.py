"""Job files in JSON, TOML and YAML, as editors save them."""

import json
import subprocess

import pytest
from support.serving import SHORTLIST

from shortlist import InputError
from shortlist.drafting.draft import read_job

JOB = {"model": {"name": "normal"}, "label": "Café", "procedure": {"delta": 0.001}, "seed": 1}
TEXTS = {
    "json": json.dumps(JOB, indent=2, ensure_ascii=False),
    "toml": 'label = "Café"\nseed = 1\n\n[model]\nname = "normal"\n\n[procedure]\ndelta = 1e-3\n',
    "yaml": "model: normal\nlabel: Café\nprocedure:\n  delta: 1e-3\nseed: 1\n",
}


@pytest.mark.filterwarnings("ignore::UnicodeWarning")
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("kind", TEXTS)
def test_every_saved_form_gives_the_same_job(tmp_path, kind, encoding):
    for name in (f"job.{kind}", f"JOB.{kind.upper()}", f"job.{kind}.txt"):
        (tmp_path / name).write_bytes(f"\n{TEXTS[kind]}\n\n".replace("\n", " \r\n").encode(encoding))
        assert read_job(tmp_path / name).job == JOB


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("j.json", '{"seed": 1,\n "seed": 2}', "'seed' is given twice"),
        ("j.json", '{"seed": 1,\n}', "line 2.*comma|comma.*line 1"),  # Python 3.13 points at the comma itself
        ("j.json", "{“seed”: 1}", "line 1.*quotes"),
        ("j.toml", "[procedure]\ndelta = 0,5\n", "line 2.*decimal mark"),
        ("j.yaml", "seed: 1\nseed: 2\n", "line 2.*twice"),
        ("j.yaml", "systems:\n  grid:\n    country: [SE, NO]\n", "line 3.*two ways"),
        ("j.yaml", "model:\n\tname: normal\n", "line 2.*tabs"),
        ("j.yaml", "model: !!python/name:os.getcwd\n", "not valid YAML"),
    ],
)
def test_a_doubtful_file_is_refused_with_its_line(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=message):
        read_job(tmp_path / name)


def test_files_are_found_beside_the_job_and_replay_runs_one_replication(tmp_path):
    (tmp_path / "helper.py").write_text("SCALE = 10\n")
    (tmp_path / "model.py").write_text(
        "from helper import SCALE\ndef day(x, replication): return SCALE * x + replication"
    )
    (tmp_path / "systems.csv").write_text("x\n1\n2\n3\n")
    (tmp_path / "job.yaml").write_text("model: model.py:day\nsystems: {file: systems.csv, where: x > 1}\nseed: 1\n")
    command = [*SHORTLIST, "replay", tmp_path / "job.yaml", "--system", "1", "--replication", "4", "--json"]
    assert json.loads(subprocess.run(command, capture_output=True, check=True).stdout)["value"] == 34


@pytest.mark.parametrize(("key", "home"), [("warmup", "model"), ("objective", "model"), ("delta", "procedure")])
def test_a_key_in_the_wrong_place_is_shown_its_own(tmp_path, key, home):
    (tmp_path / "job.json").write_text(json.dumps(JOB | {key: 1}))
    with pytest.raises(InputError, match=f"{key}.*put it under '{home}'"):
        read_job(tmp_path / "job.json").checked()
