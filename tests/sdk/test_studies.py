import doctest
import json
import os
import subprocess
import sys

import numpy as np
import psutil
import pytest
from scipy import stats

import shortlist
from shortlist.cli import main
from shortlist.procedures import Procedure
from shortlist.procedures.protocol.guarantees import claim
from shortlist.studies import running
from shortlist.studies.process_pool import map_in_processes
from shortlist.studies.scoring import Judge, summarise

SLIPPAGE = {"k": 4, "shape": "slippage", "gap": 1.0, "sd": 2}


def study(procedure, runs=20, **settings):
    settings = {"model_params": SLIPPAGE, "seed": 1, "workers": 0} | settings
    return shortlist.study("normal", procedure=procedure, macroreplications=runs, **settings)


class Boaster(Procedure):
    """Claims 95% from one replication of each system."""

    name = "boaster"

    def ask(self):
        return self.top_up(1)

    def update(self, request, values):
        self.finish(self.selection())

    def guarantee(self):
        return claim("pgs", 0.95, 0.5, "exact", self.problem.sign)


def test_a_false_claim_is_caught_and_pcs_is_what_theory_says():
    found = study(Boaster, 400, model_params={"means": [0, 1], "sd": 2}, confidence=0.999)
    entry = found["boaster"]
    assert entry.pcs.low < stats.norm.cdf(1 / 8**0.5) < entry.pcs.high
    assert entry.claim.held is False
    assert entry.claim.coverage == entry.pcs
    assert entry.false_eliminations.estimate == pytest.approx(1 - entry.pcs.estimate)
    assert "DID NOT HOLD" in repr(found)
    exact = stats.binomtest(round(400 * entry.pcs.estimate), 400).proportion_ci(0.999)
    assert (entry.pcs.low, entry.pcs.high) == pytest.approx(tuple(exact))


@pytest.mark.parametrize("goal", ["min", "max"])
def test_every_figure_comes_from_runs_that_select_repeats(goal):
    job = {"model_params": {"k": 5, "gap": 0.2}, "goal": goal, "n": 8}
    found = study("sttb", 30, tolerance=0.2, **job)
    seeds = found.to_pandas(runs=True).seed.tolist()
    results = [shortlist.select("normal", procedure="sttb", seed=seed, workers=0, **job) for seed in seeds]
    best = 4 if goal == "max" else 0
    behind = np.array([abs(result.best.index - best) for result in results])
    sizes = [result.survivor_count for result in results]
    entry = found[0]
    assert len(set(seeds)) == 30
    assert (entry.pcs.estimate, entry.pgs.estimate) == ((behind == 0).mean(), (behind <= 1).mean())
    assert entry.opportunity_cost.estimate == pytest.approx(0.2 * behind.mean())
    assert entry.false_eliminations.estimate == np.mean([best not in result.survivors for result in results])
    interval = stats.ttest_1samp(sizes, 0).confidence_interval()
    assert (entry.subset_size.low, entry.subset_size.high) == pytest.approx(tuple(interval))
    assert entry.replications.estimate == 40


def judged(kind, delta, survivors, best=None, truth=(0.0, 0.5, 0.8, 1.0), name="custom", sign=1.0, **params):
    guarantee = {"kind": kind, "level": 0.95, "delta": delta, "needs_lead": kind == "pcs", "statement": ""}
    result = {
        "survivors": survivors,
        "survivor_count": len(survivors),
        "best": {"index": survivors[0] if best is None else best} if survivors else None,
        "guarantee": guarantee,
        "details": {"standard_survives": not survivors},
        "replications": 1,
        "seed": 0,
        "stopped_by": "procedure",
        "timing": {"wall_s": 0.0},
    }
    return Judge(sign * np.array(truth), sign, 0.0, name, params, given=False).score(result)


@pytest.mark.parametrize(
    ("kind", "delta", "survivors", "settings", "coverage"),
    [
        ("pgs", 0.2, [2], {}, 1),
        ("pgs", 0.19, [2], {}, 0),
        ("pgs", 0.5, [1], {"sign": -1.0}, 1),
        ("pgs", 0.5, [3], {"sign": -1.0}, 0),
        ("pcs", 0.2, [2], {}, 0),
        ("pcs", 0.2, [3], {}, 1),
        ("pcs", 0.3, [2], {}, None),
        ("pgi", 0.2, [0, 2], {}, 1),
        ("pgi", 0.2, [0, 1], {}, 0),
        ("setwise_pgs", 0.2, [2, 3], {}, 1),
        ("setwise_pgs", 0.5, [2, 3], {}, 0),
        ("systemwise_pgs", 0.2, [0, 3], {}, 0),
        ("efer", 0.2, [0, 3], {}, 0.5),
        ("efer", None, [3], {"name": "bipass", "top": 1}, 1),
        ("efer", None, [3], {"name": "bipass", "top": 2}, 0),
        ("efer", None, [2, 3], {"name": "bipass", "top": 1, "target": 0.5}, 0),
        ("efer", None, [2, 3], {"name": "pss", "standard": 0.6}, 1),
        ("efer", None, [0], {"name": "pss", "standard": 0.6, "sign": -1.0}, 0),
        ("efer", None, [], {"name": "pss", "standard": 2.0}, 1),
        ("posterior_pgs", 0.3, [1, 3], {"top": 2}, 1),
        ("posterior_pgs", 0.3, [0, 3], {"top": 2}, 0),
        ("pcs", 0.2, [], {"name": "best_vs_standard", "standard": 1.0}, 1),
        ("pcs", 0.2, [3], {"name": "best_vs_standard", "standard": 1.0}, 0),
        ("pcs", 0.2, [], {"name": "best_vs_standard", "standard": 0.8}, 0),
        ("pcs", 0.2, [3], {"name": "best_vs_standard", "standard": 0.9}, None),
        ("pgs", 0.2, [3], {"name": "bootstrap", "statistic": "quantile"}, None),
        ("none", None, [0], {}, None),
    ],
)
def test_each_kind_of_claim_is_judged_by_what_it_says(kind, delta, survivors, settings, coverage):
    found = summarise([judged(kind, delta, survivors, **settings)], 0.95)["claim"]
    assert (found["coverage"] and found["coverage"]["estimate"]) == coverage
    assert bool(found["note"]) == (coverage is None or kind == "posterior_pgs")


def test_a_claim_about_each_system_is_judged_on_the_one_lost_most():
    runs = [[2, 3]] * 88 + [[2]] * 4 + [[3]] * 8
    found = summarise([judged("systemwise_pgs", 0.2, kept) for kept in runs], 0.95)["claim"]
    assert found["coverage"]["estimate"] == 0.92
    assert found["p_value"] == pytest.approx(2 * stats.binom.sf(7, 100, 0.05))


def test_shared_parameters_reach_those_that_take_them_and_labels_tell_namesakes_apart():
    entries = ["kn", {"name": "kn", "crn": True}, {"name": "ucb", "budget": 60}, {"name": "ucb", "label": "bandit"}]
    found = study(entries, 3, delta=1, n0=5, budget=80)
    assert [entry.label for entry in found.procedures] == ["kn crn=False", "kn crn=True", "ucb budget=60", "bandit"]
    assert found["bandit"].procedure == {"name": "ucb", "n0": 5}
    assert found.to_pandas().replications.tolist()[2:] == [60, 80]
    assert found.tolerance == 1
    assert json.loads(json.dumps(found.to_dict(), allow_nan=False)) == found.to_dict()
    assert ">bandit</td>" in found._repr_html_()


def test_a_procedure_is_scored_against_its_own_truth():
    job = {"model_params": {"means": [0, 1], "sd": 1}, "goal": "min"}
    plain, own = study(["multinomial", {"name": "multinomial", "truth": [0.76, 0.24]}], **job).procedures
    assert (plain.claim.held, own.claim.held) == (None, True)
    assert own.pcs == plain.pcs


def test_the_time_on_a_virtual_clock_is_that_clocks():
    found = study("sttb", 2, clock=shortlist.VirtualClock(1, seconds=60, cv=0))
    assert found[0].seconds.estimate == pytest.approx(80 * 60)


@pytest.mark.parametrize(
    ("settings", "field"),
    [
        ({"true_means": None}, "true_means"),
        ({"true_means": [1]}, "true_means"),
        ({"true_means": "y"}, "true_means"),
        ({"true_means": ["a", "b"]}, "true_means"),
        ({"macroreplications": 0}, "macroreplications"),
        ({"workers": -1}, "workers"),
        ({"alpah": 0.1}, "procedure.alpah"),
        ({"procedure": []}, "procedure"),
        ({"procedure": [3]}, "procedure"),
        ({"procedure": ["sttb", "kn"]}, "procedure.delta"),
    ],
)
def test_bad_input_names_its_field_before_anything_runs(settings, field):
    settings = {"procedure": "sttb", "true_means": lambda system: system["x"], "goal": "max"} | settings
    with pytest.raises(shortlist.InputError) as caught:
        shortlist.study(lambda system, rng: 1 / 0, {"x": [1, 2]}, **settings)
    assert caught.value.field == field


def test_the_example_in_the_help_runs():
    assert doctest.testmod(running) == (0, 4)


def test_an_interrupt_ends_the_study_and_is_not_scored():
    def interrupted(system, rng):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        shortlist.study(interrupted, {"x": [1, 2]}, procedure="sttb", true_means="x", goal="max", workers=0)


SCRIPT = """
import json, shortlist
from helper import noise
from shortlist.procedures.screening.sttb import Sttb

class Mine(Sttb):
    name = "mine"

def simulate(system, rng):
    print(end="chatter")
    return system["x"] + noise(rng)

for workers in (0, 2):
    found = shortlist.study(simulate, {"x": [0, 0.1, 0.5]}, goal="min", true_means="x", procedure=["rinott", Mine],
                            delta=0.6, macroreplications=12, seed=4, workers=workers).to_dict()
    for entry in found["procedures"]:
        del entry["seconds"]
    json.dump(found, open(f"{workers}.json", "x"))
"""


def test_a_script_without_a_main_guard_gets_the_same_figures_from_processes(tmp_path):
    (tmp_path / "helper.py").write_text("def noise(rng):\n    return rng.normal()\n")
    (tmp_path / "script.py").write_text(SCRIPT)
    done = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-2000:]
    here, pooled = (json.loads((tmp_path / f"{workers}.json").read_text()) for workers in (0, 2))
    assert here == pooled
    assert here["procedures"][0]["replications"]["low"] < here["procedures"][0]["replications"]["high"]


@pytest.mark.parametrize(
    ("function", "task", "message"), [(os._exit, 3, r"died[^$]*EXIT\(3\)"), (int, "x", "ValueError")]
)
def test_a_worker_that_dies_or_raises_is_an_error_and_leaves_no_process(function, task, message):
    before = set(psutil.Process().children())
    with pytest.raises(shortlist.JobError, match=message):
        list(map_in_processes(function, [task] * 5, 2))
    left = set(psutil.Process().children()) - before
    assert all("resource_tracker" in " ".join(each.cmdline()) for each in left)  # which ends with this process


def test_the_command_compares_procedures_on_a_job_file(tmp_path, monkeypatch, capsys):
    job = {
        "model": {"source": "def simulate(system, rng):\n    return rng.normal(system['x'])"},
        "systems": {"grid": {"x": [0, 2]}},
        "goal": "max",
        "procedure": {"name": "race", "delta": 1},
    }
    (tmp_path / "job.json").write_text(json.dumps(job))

    def command(*arguments):
        common = ["shortlist", "study", str(tmp_path / "job.json"), "-m", "5", "--workers", "0", "--seed", "2"]
        monkeypatch.setattr(sys, "argv", [*common, *arguments])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, *capsys.readouterr()

    code, out, err = command("--true-means", "0,2", "-p", "kn", "-p", '{"name": "sttb", "n": 5}', "--json")
    kn, sttb = json.loads(out)["procedures"]
    assert (code, kn["procedure"], sttb["replications"]["estimate"]) == (0, {"name": "kn", "delta": 1}, 10)
    assert "10 of 10 runs" in err
    assert "race: the pgs claim at 0.95 held" in command("--true-means", "x")[1]
    code, _, err = command()
    assert (code, "true_means" in err) == (2, True)
