"""A screen claims nothing of failed runs, copies or rows picked by their output, and pairs runs that share seeds."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support.readings import advice, screen

from shortlist.tables.independence import move_together


def runs(seed=0, n=30, shared=0.0):
    rng = np.random.default_rng(seed)
    cost = (np.array([[10], [11], [12]]) + rng.normal(size=(3, n)) + shared * rng.normal(size=n)).ravel()
    return pd.DataFrame({"plan": np.repeat(list("ABC"), n), "run": np.tile(np.arange(n), 3), "cost": cost})


def claims(result):
    return result.guarantee["kind"] != "none"


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [
        ("status", "OK", "FAILED"),
        ("success", True, False),
        ("Success", 1, 0),
        ("exit_code", 0, 137),
        ("error", "", "division by zero"),
        ("State", "finished", "crashed"),
        ("Notes", "", "out of memory"),
    ],
)
@pytest.mark.parametrize("as_text", [False, True])
def test_failed_rows_are_never_averaged_in(name, good, bad, as_text):
    frame = runs()
    failed = (frame.plan == "C") & (frame.run % 7 % 3 == 1)
    data = frame.assign(cost=frame.cost.mask(failed, 0), **{name: np.where(failed, bad, good)})
    data = data.to_csv(index=False) if as_text else data
    assert {"allow_empty": True} in advice(data, "marks a failed run, like 8 more", system="plan", value="cost")
    result = screen(data, system="plan", value="cost", allow_empty=True)
    assert result.systems.mean == pytest.approx(frame[~failed].groupby("plan").cost.mean().tolist())
    assert "runs that failed" in result.guarantee["statement"]


def test_failures_are_seen_when_all_failed_and_in_wide_form():
    advice(runs().assign(status="FAILED"), "marks a failed run")
    wide = runs().pivot(index="run", columns="plan", values="cost").assign(status=["ok"] * 29 + ["timeout"])
    advice(wide, "row 30, column 'status'")
    assert screen(wide, allow_empty=True).systems.n.tolist() == [29] * 3


def test_a_status_that_is_not_understood_leaves_no_claim():
    frame = runs()
    assert not claims(screen(frame.assign(status=np.where(frame.index % 11 == 3, "abgebrochen", "fertig"))))


def test_sound_statuses_descriptions_and_a_measured_success_keep_the_claim():
    frame = runs()
    sound = frame.assign(
        status=np.where(frame.index % 11 == 3, "completed without error", "ok"),
        about=frame.plan.map({"A": "pump failure", "B": "as usual", "C": "a new pump"}),
    )
    for result in (screen(sound), screen(frame.assign(success=frame.cost < 11), value="success")):
        assert claims(result) and not {"column_left_over"} & {each["code"] for each in result.warning_codes}


@pytest.mark.parametrize("order", ["as pasted", "sorted", "shuffled"])
def test_copies_leave_no_claim(order):
    frame = pd.concat([runs(n=5).drop(columns="run")] * 20, ignore_index=True)
    frame = {"sorted": frame.sort_values("cost"), "shuffled": frame.sample(frac=1, random_state=0)}.get(order, frame)
    result = screen(frame, delta=0.1)
    assert not claims(result) and "repeat exactly" in result.warnings[0] and "selection" not in result.details


@pytest.mark.parametrize("by", ["cost", ["plan", "cost"], "twin"])
@pytest.mark.parametrize("digits", [0, 6])
def test_a_file_that_is_only_sorted_keeps_its_claim(by, digits):
    frame = runs().drop(columns="run")
    frame = frame.assign(cost=frame.cost.round(digits), twin=frame.cost + np.sin(frame.index) / 5)
    result = screen(frame.sort_values(by, ascending=False), system="plan", value="cost")
    assert result.guarantee == screen(frame, system="plan", value="cost").guarantee
    assert claims(result) and "not_independent" not in str(result.warning_codes)


def test_a_wide_file_sorted_by_one_system_keeps_its_claim():
    wide = runs(shared=3).pivot(index="run", columns="plan", values="cost").sort_values("B")
    for data in (wide.to_csv(), wide.to_csv(index=False)):
        assert claims(result := screen(data)) and result.warnings == []


def test_sorted_values_are_not_paired_by_their_order():
    advice(runs().drop(columns="run").sort_values("cost"), "sorted", crn=True)


@pytest.mark.parametrize(
    ("where", "fair"),
    [
        ("cost < 12", False),
        ("wait < 24", False),
        ("late == 0", False),
        ("cost < 1000", True),
        ("run < 20", True),
        ("plan != 'C'", True),
        ("load == 0.9", True),
    ],
)
def test_where_may_choose_rows_by_plan_but_not_by_outcome(where, fair):
    frame = runs()
    frame = frame.assign(wait=2 * frame.cost, late=(frame.cost > 12) * 1, load=np.where(frame.run < 9, 0.5, 0.9))
    assert claims(screen(frame, system="plan", value="cost", where=where)) == fair


def test_shared_seeds_are_paired_if_the_runs_move_together():
    frame = runs(shared=20).assign(seed=lambda each: 1000 + 13 * each.run).drop(columns="run")
    for data in (frame.sample(frac=1, random_state=0), frame.pivot(index="seed", columns="plan", values="cost")):
        result = screen(data)
        assert result.survivor_names == ["A"] and "paired by 'seed'" in result.reading.statement
    assert screen(frame, crn=False).survivor_count == screen(frame[1:]).survivor_count == 3
    assert not screen(runs().rename(columns={"run": "seed"})).details["paired"]


@pytest.mark.parametrize(("k", "n"), [(2, 8), (4, 30)])
def test_independent_systems_are_seldom_paired(k, n):
    blocks = np.random.default_rng(0).exponential(size=(2000, k, n))
    assert sum(map(move_together, blocks)) <= stats.binom.ppf(0.999, 2000, 0.005)
