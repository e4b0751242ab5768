"""Choosing between time and money: the cost by workers, and deadlines. The clock is virtual."""

import logging

import numpy as np
import pytest
from support.results import answer

import shortlist
from shortlist import VirtualClock

MINUTE, NODE = 60, 180


def job(seed, **options):
    means = np.random.default_rng(seed).normal(0, 3, 30)
    given = {"model": "normal", "model_params": {"means": means, "sd": 4}, "seed": seed, "progress": False}
    return given | {"crn": False} | (options or {"delta": 1})


def cluster(workers=2000, seed=0):
    return VirtualClock(workers, MINUTE, 0.25, seed=seed, node_seconds=NODE)


def took(result):
    return result.timing["waited_s"] + result.timing["wall_s"]


@pytest.mark.slow
def test_deadlines_are_met_for_little_more_than_the_work_and_leave_the_answer_alone():
    """`python -m benchmarks waiting` compares with the best fixed pool, which costs at least the work."""
    results = [shortlist.select(**job(seed), workers=cluster(seed=seed), deadline=60 * MINUTE) for seed in range(6)]
    assert sum(took(each) <= 60 * MINUTE for each in results) >= 5
    assert sum(each.timing["cpu_s"] for each in results) <= 1.5 * MINUTE * sum(each.replications for each in results)
    assert results[0].timing["waited_s"] == NODE and answer(results[0]) == answer(shortlist.select(**job(0), workers=0))


@pytest.mark.parametrize("ahead", [True, False])
def test_an_earlier_deadline_takes_more_workers(ahead):
    given = job(1, procedure="ocba", budget=900) | {"ahead": ahead}
    soon, late = (shortlist.select(**given, workers=cluster(), deadline=each * MINUTE) for each in (70, 600))
    workers = [
        each.timing["simulation_s"] / each.timing["utilization"] / each.timing["wall_s"] for each in (soon, late)
    ]
    assert took(soon) <= 70 * MINUTE < took(late) <= 600 * MINUTE and workers[0] > 4 * workers[1]
    assert ahead or soon.discarded == 0


@pytest.mark.parametrize(("minutes", "workers", "said_by"), [(2, 2000, 0), (60, 4, 2)])
def test_a_deadline_out_of_reach_is_said_at_once_and_cuts_nothing(caplog, minutes, workers, said_by):
    """No node comes in two minutes, and four workers need over an hour for the first stage."""
    with caplog.at_level(logging.WARNING):
        result = shortlist.select(**job(0), workers=cluster(workers), deadline=minutes * MINUTE)
    first = next(now for now in result.history if now["warnings"])
    assert first["warning_codes"][0]["code"] == "deadline_out_of_reach" and first["elapsed_s"] <= said_by * MINUTE
    assert caplog.text.count("cannot be met") == 1
    assert [each["code"] for each in result.warning_codes] == ["deadline_missed"]
    assert (result.stopped_by, result.replications) == ("procedure", shortlist.select(**job(0), workers=0).replications)


@pytest.mark.parametrize("ahead", [True, False])
def test_the_table_by_workers_holds_the_wait_and_the_cpu_time(ahead):
    """With a fixed budget the replications are known, so the ranges are those of the waiting alone."""
    given = job(2, procedure="ocba", budget=1200) | {"ahead": ahead}
    rows = {row.workers: row for row in shortlist.estimate(**given, workers=cluster(200)).by_workers}
    for workers in (1, 16, 200):
        timing, row = shortlist.select(**given, workers=cluster(workers)).timing, rows[workers]
        assert row.seconds[0] <= timing["wall_s"] <= row.seconds[1] < 2.5 * row.seconds[0]
        assert row.cpu_seconds[0] <= timing["cpu_s"] <= row.cpu_seconds[1] < 2 * row.cpu_seconds[0]


@pytest.mark.slow
def test_an_estimate_says_what_a_deadline_needs():
    easy, hopeless = (shortlist.estimate(**job(0), workers=cluster(), deadline=each * MINUTE) for each in (120, 2))
    assert f"needs about {easy.workers_for_deadline} workers" in repr(easy) and "CPU time" in easy._repr_html_()
    assert shortlist.select(**job(0), workers=cluster(easy.workers_for_deadline)).timing["wall_s"] <= 120 * MINUTE
    assert hopeless.workers_for_deadline is None and "deadline of 2 min" in hopeless.warnings[0]
    assert shortlist.estimate(**job(0, alpha=0.05), workers=0).by_workers == []  # no delta is chosen yet


@pytest.mark.parametrize("deadline", [0, -1, float("nan"), "soon"])
def test_a_bad_deadline_is_refused(deadline):
    with pytest.raises(shortlist.InputError) as refused:
        shortlist.select(**job(0), workers=0, deadline=deadline)
    assert refused.value.field == "deadline"
