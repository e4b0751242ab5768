"""Stored replications are reused only for the same code and data, whatever its comments and layout."""

import os
import subprocess
import sys
import textwrap

import pytest

import shortlist
from shortlist.models.edits.fingerprint import edits, fingerprint_of
from shortlist.models.spec import ModelSpec

JOB = {"goal": "min", "delta": 0.5, "seed": 1, "workers": 0}
SYSTEMS = {"x": range(3)}
SCRIPT = """
import dataclasses, enum, functools, logging, threading
import numpy as np, pandas as pd
from scipy import stats

RATES, TABLE = {"day": 1.0, "night": [2.0, 3.0]}, pd.DataFrame({"load": [1, 2], "name": ["a", "b"]})
WEIGHTS, NOISE, OPEN = np.arange(4.0), stats.norm(0, 1.5), {"mon", "tue", "wed"}
LOCK, LOG, calls, UNUSED = threading.Lock(), logging.getLogger("m"), [], 7

class Rule(enum.Enum):
    FIFO = 11

@dataclasses.dataclass
class Shop:
    tills: int = 12
    OPENS = 9

    @property
    def hours(self):
        return 17 - self.OPENS

SHOP = Shop(tills=13)

@functools.lru_cache
def rent(x):
    return 14 * x

def scaled(factor):
    return lambda value, floor=-15: max(factor * value, floor)

scale = scaled(16)

def model(x, rng):
    calls.append(x)
    with LOCK:
        LOG.debug("run")
    if x > 18 or "sun" in {"sat", "fri"}:  # never, so no repeat could show an edit here
        return (RATES, TABLE, WEIGHTS, NOISE, OPEN, Rule.FIFO, SHOP.hours, rent(x), scale(x))
    return rng.normal(x)
"""


def made(source=SCRIPT):
    space = {"__name__": "__main__"}
    exec(compile(source, "script.py", "exec"), space)
    return space["model"]


def edited(old, new):
    assert old in SCRIPT
    prints = [fingerprint_of(ModelSpec(pickle=""), made(source)) for source in (SCRIPT, SCRIPT.replace(old, new))]
    return edits(*prints)


@pytest.mark.parametrize(
    ("old", "new", "part"),
    [
        ("x > 18", "x > 19", "the model itself"),
        ("[2.0, 3.0]", "[2.0, 3.5]", "RATES['night']"),
        ('["a", "b"]', '["a", "c"]', "TABLE"),
        ("arange(4.0)", "arange(1.0, 5.0)", "WEIGHTS"),
        ("norm(0, 1.5)", "norm(0, 2.5)", "NOISE.args"),
        ('"wed"', '"thu"', "OPEN"),
        ("tills=13", "tills=14", "SHOP.tills"),
        ("OPENS = 9", "OPENS = 8", "Shop.OPENS"),
        ("17 - ", "18 - ", "Shop.hours"),
        ("FIFO = 11", "FIFO = 12", "Rule.FIFO"),
        ("14 * x", "15 * x", "rent"),
        ("scaled(16)", "scaled(17)", "factor"),
        ("floor=-15", "floor=-16", "scale"),
    ],
)
def test_an_edit_is_found_and_named(old, new, part):
    assert edited(old, new) == [part]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("def model(x, rng):\n", '\n\ndef model(\n    x,\n    rng,\n):\n    """A day."""\n    # a comment\n'),
        ("return rng.normal(x)", "return (\n rng.normal(\n x\n )\n )"),
        ("class Shop:\n", 'class Shop:\n    """A shop."""\n'),
        ('{"mon", "tue", "wed"}', '{"wed", "tue", "mon"}'),
        ("[], 7", "[], 8"),
    ],
)
def test_comments_layout_and_what_the_model_never_uses_are_no_edit(old, new):
    assert edited(old, new) == []


def test_an_edit_is_refused_the_file_is_kept_and_the_user_may_vouch_for_it(tmp_path):
    path, later = tmp_path / "c", SCRIPT.replace("x > 18", "x > 19")
    first = shortlist.select(made(), SYSTEMS, checkpoint=path, **JOB)
    stored = path.read_bytes()
    with pytest.raises(shortlist.InputError, match=r"an edit in the model itself.*same_model=True"):
        shortlist.select(made(later), SYSTEMS, checkpoint=path, **JOB)
    with pytest.raises(shortlist.InputError, match="and now gives"):  # the user's word is checked too
        shortlist.select(
            made(later.replace("normal(x)", "normal(-x)")), SYSTEMS, checkpoint=path, same_model=True, **JOB
        )
    assert path.read_bytes() == stored
    assert shortlist.select(made(later), SYSTEMS, checkpoint=path, same_model=True, **JOB).reused == first.replications
    assert shortlist.select(made(later), SYSTEMS, checkpoint=path, **JOB).reused == first.replications


def test_what_a_model_changes_itself_is_no_edit_but_what_its_user_changes_is():
    model = made()
    result = shortlist.select(model, SYSTEMS, **JOB)
    model.__globals__["calls"].clear()
    assert result.extend(delta=0.4).reused > 0
    model.__globals__["RATES"]["day"] = 2.0
    with pytest.raises(shortlist.InputError, match=r"RATES\['day'\]"):
        result.extend(delta=0.4)
    vouched = result.extend(delta=0.4, same_model=True)
    model.__globals__["RATES"]["day"] = 3.0
    with pytest.raises(shortlist.InputError, match="RATES"):
        vouched.extend(delta=0.3)


def test_a_file_that_the_model_reads_is_part_of_it_and_its_log_is_not(tmp_path):
    data, log = tmp_path / "penalty.txt", tmp_path / "runs.log"
    data.write_text("1"), log.write_text("")

    def model(x, rng):
        with log.open("a") as file:
            file.write("run\n")
        return rng.normal(x) + (float(data.read_text()) if x > 5 else 0)

    result = shortlist.select(model, SYSTEMS, **JOB)
    assert result.extend(delta=0.4).reused > 0
    data.write_text("2")
    with pytest.raises(shortlist.InputError, match=r"the file .*penalty\.txt"):
        result.extend(delta=0.4)


def test_a_model_in_a_file_may_gain_comments_but_its_helper_may_not_change(tmp_path):
    source = "import edits_helper\ndef simulate(x, rng):\n    return rng.normal(x) if x < 9 else edits_helper.FINE\n"
    (file := tmp_path / "m.py").write_text(source), (helper := tmp_path / "edits_helper.py").write_text("FINE = 1")
    first = shortlist.select(str(file), SYSTEMS, checkpoint=tmp_path / "c", **JOB)
    file.write_text(f'"""A model."""\n# with a comment\n{source}\nif __name__ == "__main__":\n    print(1)\n')
    assert shortlist.select(str(file), SYSTEMS, checkpoint=tmp_path / "c", **JOB).reused == first.replications
    helper.write_text("FINE = 22")
    with pytest.raises(shortlist.InputError, match="edits_helper"):
        shortlist.select(str(file), SYSTEMS, checkpoint=tmp_path / "c", **JOB)


def test_a_programs_script_and_the_data_that_it_names_are_part_of_it(tmp_path):
    def now():
        return fingerprint_of(ModelSpec(command=["Rscript", "m.R", "{seed}"], cwd=str(tmp_path)))

    (tmp_path / "m.R").write_text("d <- read.csv('d.csv')\n"), (tmp_path / "d.csv").write_text("1")
    first = now()
    (tmp_path / "m.R").write_text("# demand\n\n  d <- read.csv('d.csv')\n")
    assert edits(first, now()) == []
    (tmp_path / "d.csv").write_text("22")
    assert edits(first, now()) == ["the file d.csv"]


def test_another_process_resumes_on_the_default_workers_and_is_told_if_only_an_order_differs(tmp_path):
    call = "shortlist.select(model, {'x': range(3)}, goal='min', delta=0.5, seed=1, checkpoint=name, workers=workers)"
    (tmp_path / "job.py").write_text(
        SCRIPT.replace("    with LOCK:\n    ", "")
        + textwrap.dedent(f"""
            import shortlist, sys
            workers = eval(sys.argv[1])
            for name, OPEN in (("set", OPEN), ("list", list(set("abcdefgh")))):
                try:
                    print({call}.reused > 0)
                except shortlist.InputError as error:
                    print(error)
        """)
    )

    def run(hash_seed, workers):
        command, env = [sys.executable, "job.py", workers], os.environ | {"PYTHONHASHSEED": hash_seed}
        return subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True).stdout.splitlines()

    assert run("1", "0") == ["False", "False"]
    resumed, refused = run("2", "None")
    assert resumed == "True" and "only the order of the items in `OPEN` differs" in refused


def test_an_edit_in_much_plain_data_is_found():
    rows = [{"day": day, "load": [1.0, "a"]} for day in range(100_000)]
    first = fingerprint_of(ModelSpec(pickle=""), model := lambda x: rows)
    rows[77_777]["load"][0] = 2.0
    assert edits(first, fingerprint_of(ModelSpec(pickle=""), model)) == ["rows"]
