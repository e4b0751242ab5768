"""Common random numbers are the default, and a large field pairs its systems only where a trial shows a gain."""

import numpy as np
import pytest
from scipy import stats
from support.results import answer

import shortlist
from shortlist.procedures.race.trial import COUNT, SYSTEMS


def select(k, correlation, sd=None, means=None, **job):
    means = np.linspace(0, 6, k) if means is None else means
    model = {"means": means, "sd": np.linspace(1, 1.2, k) if sd is None else sd, "correlation": correlation}
    return shortlist.select("normal", model_params=model, **{"delta": 0.5, "seed": 1, "workers": 0} | job)


@pytest.mark.parametrize(
    ("k", "correlation", "sd", "form"),
    [
        (71, 0.95, None, "pairwise"),
        (71, 0.0, None, "separate"),
        (71, 1.0, 1.0, "separate"),
        (71, 1.0, 50.0, "pairwise"),
    ],
)
def test_the_form_follows_the_trial(k, correlation, sd, form):
    result = select(k, correlation, sd)
    assert result.job["crn"] and result.details["form"] == form and result.guarantee["kind"] == "pgs"
    runs = result.runs()
    assert len(runs) == result.replications == result.systems.n.sum()
    assert runs.groupby("index")["value"].mean().to_numpy() == pytest.approx(result.systems.mean)
    assert np.count_nonzero(runs["replication"] < COUNT) == SYSTEMS * COUNT


@pytest.mark.parametrize(("k", "correlation"), [(80, 0.0), (80, 0.95), (2100, 0.95)])
def test_the_answer_is_the_same_on_any_workers_and_after_an_interruption(k, correlation, tmp_path):
    whole = select(k, correlation)
    assert answer(select(k, correlation, workers=shortlist.VirtualClock(9))) == answer(whole)
    select(k, correlation, budget=whole.replications - 20, checkpoint=tmp_path / "job")
    assert answer(select(k, correlation, checkpoint=tmp_path / "job")) == answer(whole)


@pytest.mark.parametrize("correlation", [0.0, 0.95])
def test_the_top_few_have_the_trial_too(correlation):
    result = select(80, correlation, top=3, delta=0.3)
    assert result.details["form"] == ("pairwise" if correlation else "separate")
    assert result.guarantee["kind"] == "top_pgs" and min(result.survivors) >= 73


def test_it_costs_little_more_where_it_cannot_help():
    default, without = (sum(select(300, 0.0, crn=crn, seed=s).replications for s in range(8)) for crn in (None, False))
    assert default < 1.15 * without


@pytest.mark.slow
@pytest.mark.parametrize("correlation", [0.0, 0.6])
def test_the_level_holds_in_slippage_where_either_form_may_be_chosen(correlation):
    runs, means = 150, 1.001 * (np.arange(72) == 40)
    good = sum(select(72, correlation, 1.5, means, delta=1, seed=seed).best["index"] == 40 for seed in range(runs))
    assert good >= stats.binom.ppf(0.005, runs, 0.95)


@pytest.mark.parametrize("seed", range(3))
def test_a_large_field_of_equals_is_not_taken_for_lost_parameters_unless_all_are_equal(seed):
    job = {"systems": {"i": range(300)}, "goal": "max", "delta": 0.5, "seed": seed, "workers": 0, "budget": 6000}
    assert shortlist.select(lambda i, rng: rng.normal(i == 100), **job).warnings == []
    assert "very same values" in shortlist.select(lambda i, rng: rng.normal(), **job).warnings[0]


def test_a_jump_that_only_the_trial_has_shown_is_allowed_for():
    def day(i, replication, rng):
        return rng.normal(size=80)[i] + i / 8 + jump * (replication == 4)

    results = []
    for jump in (0, 40):  # noqa: B007
        results.append(shortlist.select(day, {"i": range(80)}, goal="max", delta=1, seed=1, workers=0, budget=20_000))
    calm, jumped = results
    assert (calm.guarantee["basis"], jumped.guarantee["basis"]) == ("exact", "empirical")
    assert jumped.replications > 2 * calm.replications
