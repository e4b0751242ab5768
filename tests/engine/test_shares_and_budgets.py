"""A delta or a margin as a share, the size of the confirmation, and a budget that caps waste too."""

import pytest

import shortlist

HERE = {"goal": "min", "seed": 1, "workers": 0, "progress": False}
SYSTEMS = {"x": range(8)}


def day(x, rng):
    return {"cost": rng.normal(200 + 30 * x, 10), "wait": rng.normal(20 - 2 * x, 1)}


def select(model=day, systems=SYSTEMS, **settings):
    return shortlist.select(model, systems, **HERE | {"objective": "cost"} | settings)


@pytest.mark.parametrize("procedure", ["race", "kn"])
def test_a_share_is_of_the_best_and_the_job_is_then_that_of_the_amount(procedure):
    result = select(delta="2%", procedure=procedure)
    amount = result.guarantee["delta"]
    assert amount == pytest.approx(4, abs=0.2) and f"A delta of 2% came to {amount:g}" in str(result)
    assert (result.systems.n == select(delta=amount, procedure=procedure).systems.n).all()
    assert len(result.runs()) == result.replications and set(result.runs()["stage"]) == {"pilot", "procedure"}


def test_with_a_baseline_it_is_of_the_baseline():
    assert select(delta="10%", baseline={"x": 7}).guarantee["delta"] == pytest.approx(41, abs=1)


def test_the_pilot_keeps_to_a_budget_and_goes_on_from_a_checkpoint(tmp_path):
    job = {"model": lambda x, rng: {"cost": rng.normal(200, 10)}, "delta": "1%", "crn": False}
    assert select(**job, budget=300, checkpoint=tmp_path / "job").replications <= 300
    whole, resumed = select(**job), select(**job, checkpoint=tmp_path / "job")
    assert (resumed.best, resumed.replications) == (whole.best, whole.replications) and resumed.reused


def test_shares_in_a_trade_off_an_estimate_a_search_and_a_limit():
    objectives = [{"output": name, "goal": "min", "delta": "5%"} for name in ("cost", "wait")]
    front = shortlist.select(day, SYSTEMS, procedure="pareto", objectives=objectives, seed=1, workers=0)
    assert 12 < front.details["deltas"]["cost"] < 18 and 0.5 < front.details["deltas"]["wait"] < 0.8
    assert shortlist.estimate(day, SYSTEMS, objective="cost", delta="2%", **HERE).delta == pytest.approx(4, abs=0.2)
    found = shortlist.search(day, {"x": range(90)}, objective="cost", delta="2%", budget=600, **HERE)
    assert found.details["deltas"]["objective"] == pytest.approx(4, abs=0.7) and found.replications <= 600
    limited = select(delta=5, subject_to={"output": "wait", "at_most": 15, "margin": "4%"})
    assert limited.limits[0]["margin"] == 0.6 and "(margin 0.6)" in str(limited)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"delta": "0%"}, "delta.*above 0%"),
        ({"delta": "two %"}, "delta.*as a share"),
        ({"delta": "2%", "model": lambda x, rng: {"cost": rng.normal(0, 5)}}, "too near 0"),
        ({"delta": 1, "subject_to": {"output": "wait", "at_most": 0, "margin": "5%"}}, "other than 0"),
        ({}, 'delta="2%"'),
    ],
)
def test_a_share_that_means_nothing_is_refused(settings, words):
    with pytest.raises(shortlist.InputError, match=words):
        select(**settings)


def test_the_confirmation_is_large_enough_to_show_the_gain():
    systems = [{"name": "Today", "mean": 9}, {"name": "New", "mean": 6}]
    for seed in range(5):
        job = {"baseline": "Today", "budget": 4000, "crn": False, "seed": seed}
        result = select(lambda mean, rng: {"cost": rng.normal(mean, 9)}, systems, **job)
        assert result.replications <= 4000 and result.confirmation.n >= 200
        assert "not shown to differ" not in str(result)


def test_a_budget_caps_what_is_used_and_discarded_together():
    job = {"model": lambda x, rng: {"cost": rng.normal(0.3 * x)}, "delta": 0.01, "budget": 200}
    capped, ahead = (select(**job, workers=shortlist.VirtualClock(64, 1.0), **more) for more in ({}, {"ahead": True}))
    assert capped.replications + capped.discarded <= 200 < ahead.replications + ahead.discarded
    assert capped.best == ahead.best
