"""The analyst's questions keep the five rules, by every way in, and refuse bad input by name."""

import json
import subprocess

import numpy as np
import pytest
from support.marks import quick_and_slow
from support.results import answer
from support.serving import SHORTLIST

import shortlist
from shortlist.base import archive
from shortlist.procedures import Procedure

SOURCE = """
def day(system, rng):
    staff = system["staff"]
    noise = rng.normal(size=(7, 2))
    shared, own = noise[0], noise[staff]
    wait = 30 * 0.6**staff * (1 + 0.3 * shared[0]) + 0.3 * own[0]
    return {"wait": wait, "bill": staff + shared[1] + own[1]}
"""
exec(SOURCE, model := {})
day = model["day"]
STAFF = {"staff": [1, 2, 3, 4, 5, 6]}
WAIT = {"output": "wait", "at_most": 5, "margin": 0.8}  # the true waits are 18, 10.8, 6.5, 3.9, 2.3 and 1.4
TRADE = [{"output": "staff", "goal": "min"}, {"output": "wait", "goal": "min", "delta": 1.0}]
QUESTIONS = {
    "known objective": {"objective": "staff", "subject_to": [WAIT]},
    "noisy objective": {"objective": "bill", "delta": 0.5, "subject_to": [WAIT]},
    "condition": {"objective": "staff", "subject_to": [{"output": "wait > 9", "at_most": 0.1, "margin": 0.07}]},
    "by bounds": {"objective": "bill", "delta": 0.5, "subject_to": [WAIT], "form": "separate"},
    "statistics": {
        "objective": "quantile(bill, 0.7)",
        "delta": 1.0,
        "subject_to": [{"output": "mean(wait) / mean(bill + 9)", "at_most": 0.4, "margin": 0.08}],
    },
    "baseline": {"objective": "bill", "delta": 0.5, "baseline": {"staff": 3}},
    "top": {"objective": "bill", "delta": 0.3, "top": 2},
    "stop_at": {"objective": "bill / 4 + wait / 10", "delta": 0.05, "stop_at": 3},
    "delta 0": {"objective": "bill", "delta": 0},
    "pareto": {"procedure": "pareto", "objectives": [{"output": "bill", "goal": "min", "delta": 1.0}, TRADE[1]]},
    "pareto with a limit": {"procedure": "pareto", "objectives": TRADE, "subject_to": [WAIT]},
    "plausible": {"objective": "wait", "procedure": "plausible", "shape": "convex", "simulated": 4},
}
KINDS = dict.fromkeys(QUESTIONS, "constrained_pgs") | {
    "baseline": "pgs",
    "top": "top_pgs",
    "stop_at": "pgi",
    "delta 0": "pgs",
    "pareto": "pareto",
    "pareto with a limit": "pareto",
    "plausible": "systemwise_pgs",
}
every_question = pytest.mark.parametrize("question", QUESTIONS)
sequential = pytest.mark.parametrize("question", [name for name in QUESTIONS if name not in ("plausible", "baseline")])


def settings(question):
    return {"goal": "min", "seed": 5} | QUESTIONS[question]


def select(question, **changes):
    return shortlist.select(day, STAFF, **settings(question) | {"workers": 0} | changes)


def as_json(question):
    given = settings(question)
    job = {key: given.pop(key) for key in ("goal", "seed", "subject_to", "baseline") if key in given}
    job["model"] = {"source": SOURCE} | ({"objective": given.pop("objective")} if "objective" in given else {})
    return job | {"systems": {"grid": STAFF}, "procedure": {"name": given.pop("procedure", "race"), **given}}


@every_question
@pytest.mark.parametrize("crn", [False, True])
def test_the_answer_is_the_same_on_any_workers(question, crn):
    alone = select(question, crn=crn)
    assert answer(select(question, crn=crn, workers=shortlist.VirtualClock(7, cv=3.0, seed=1))) == answer(alone)
    assert (alone.guarantee["kind"], alone.stopped_by) == (KINDS[question], "procedure")
    json.dumps(alone.to_dict(), allow_nan=False)


@every_question
def test_saving_and_loading_at_every_step_changes_nothing(question, monkeypatch):
    plain, tell = select(question), Procedure.tell

    def tell_and_reload(self, request, values):
        tell(self, request, values)
        fresh = type(self)(self.params, self.problem)
        fresh.load(archive.decode(archive.encode(self.save())))
        self.__dict__ = vars(fresh)

    monkeypatch.setattr(Procedure, "tell", tell_and_reload)
    assert answer(select(question)) == answer(plain)


@sequential
def test_a_job_cut_short_claims_less_and_carries_on(question, tmp_path):
    whole = select(question)
    budgets = {"known objective": whole.replications // 2, "pareto with a limit": 80}  # that one can end at 100
    budget = budgets.get(question, (whole.replications + 60) // 2)
    cut = select(question, budget=budget, checkpoint=tmp_path / "job")
    assert cut.stopped_by == "budget" and cut.replications <= budget
    assert (
        cut.guarantee["kind"] != whole.guarantee["kind"]
        or cut.guarantee["delta"] > whole.guarantee["delta"]
        or (cut.survivor_count > whole.survivor_count)
    )
    carried_on = select(question, checkpoint=tmp_path / "job")
    assert (carried_on.stopped_by, carried_on.guarantee) == ("procedure", whole.guarantee)


@pytest.mark.parametrize("question", quick_and_slow(QUESTIONS, ["statistics", "pareto with a limit"]))
def test_the_service_gives_the_same_answer(question, service):
    posted = service.http.post("/v1/jobs", json=as_json(question))
    assert posted.status_code == 202, posted.text
    assert answer(service.client.job(posted.json()["id"]).result()) == answer(select(question))


def test_a_job_file_and_submit_take_limits_and_a_baseline(service, tmp_path):
    expected = answer(select("known objective", baseline=5))
    (tmp_path / "job.json").write_text(json.dumps(as_json("known objective") | {"baseline": 5}))
    command = [*SHORTLIST, "run", tmp_path / "job.json", "--workers", "0", "--json"]
    printed = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    assert printed.items() >= {key: value for key, value in expected.items() if key != "systems"}.items()
    assert answer(service.client.submit(day, STAFF, **settings("known objective"), baseline=5).result()) == expected


def test_a_study_judges_a_claim_under_limits():
    truth = {"wait": lambda system: 30 * 0.6 ** system["staff"]}
    found = shortlist.study(
        day, STAFF, **settings("known objective"), true_outputs=truth, macroreplications=20, workers=0
    )
    assert (found[0].claim.kind, found[0].claim.held) == ("constrained_pgs", True)


def test_the_cheapest_that_meets_the_limit_is_found_without_the_dearer_ones():
    result = select("known objective")
    assert result.best["system"] == {"staff": 4} and result.systems.n[4:].tolist() == [0, 0]


def test_when_nothing_qualifies_the_nearest_misses_are_named():
    result = select("known objective", subject_to=[{"output": "wait", "at_most": 0.5, "margin": 0.1}])
    assert (result.best, result.survivors, result.stopped_by) == (None, [], "procedure")
    assert "no system meets" in result.guarantee["statement"]
    assert [each["system"]["staff"] for each in result.to_dict()["nearest_misses"]] == [6, 5, 4]


def test_at_least_mirrors_at_most():
    mirrored = select("known objective", subject_to=[{"output": "-wait", "at_least": -5, "margin": 0.8}])
    assert np.array_equal(mirrored.systems.n, select("known objective").systems.n)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"subject_to": [{"output": "wait", "at_most": 5}]}, r"subject_to\.0\.margin"),
        ({"subject_to": [{"output": "wait", "margin": 1}]}, "one of at_most and at_least"),
        ({"subject_to": [WAIT | {"output": "wiat"}]}, "wiat"),
        ({"subject_to": [{"output": "wait > 9", "at_most": 5, "margin": 1}]}, "probability"),
        ({"procedure": "kn", "delta": 1}, "kn takes no limits"),
        ({"baseline": {"staff": 9}}, "baseline.*not among the systems"),
        ({"baseline": 6}, "baseline.*from 0 to 5"),
        ({"baseline": "today"}, "baseline.*no names"),
        ({"baseline": 0, "confirm": 0}, "confirm"),
        ({"top": 7}, r"procedure\.top"),
        ({"objective": "bill"}, r"procedure\.delta"),
        ({"procedure": "pareto", "objectives": [TRADE[0], {"output": "wait", "goal": "min"}]}, r"objectives\.1\.delta"),
        ({"procedure": "plausible", "subject_to": []}, "lipschitz and shape"),
    ],
)
def test_bad_input_is_refused_by_name(changes, message):
    with pytest.raises((shortlist.InputError, shortlist.JobError), match=message):
        select("known objective", **changes)
