"""What a result says beside its guarantee: the confirmation, the gaps, the excluded systems and the notes."""

import re

import numpy as np
import pytest
from scipy import stats
from support.plain import holds_its_level

import shortlist
from shortlist.procedures.statistics import intervals

HERE = {"workers": 0, "progress": False}


def normal(means, **job):
    return shortlist.select("normal", model_params={"means": means, "sd": 1.0, "correlation": 0.5}, **job, **HERE)


@pytest.mark.parametrize("crn", [False, True])
@pytest.mark.parametrize("goal", ["min", "max"])
def test_the_confirmation_is_made_of_fresh_replications(crn, goal):
    seen = {}

    def model(system, rng, replication):
        seen[system["x"], replication] = value = system["x"] + rng.normal() + rng.normal(size=7)[system["x"]]
        return {"y": value, "twice": 2 * value}

    job = {"objective": "y", "goal": goal, "procedure": "kn", "delta": 1, "crn": crn, "seed": 1} | HERE
    unconfirmed = shortlist.select(model, {"x": [0, 3, 6]}, **job)
    result = shortlist.select(model, {"x": [0, 3, 6]}, baseline={"x": 3}, **job)
    best, first, found = result.best["system"]["x"], max(unconfirmed.systems.n), result.confirmation
    ours, theirs = (np.array([seen[x, first + r] for r in range(30)]) for x in (best, 3))
    assert (result.best, result.replications) == (unconfirmed.best, unconfirmed.replications + 60)
    assert (found["mean"], found["baseline"]["difference"]) == pytest.approx((ours.mean(), (ours - theirs).mean()))
    assert found["outputs"]["twice"]["low"] == pytest.approx(2 * found["low"])
    plain = (stats.ttest_rel if crn else stats.ttest_ind)(ours, theirs).confidence_interval()
    assert found["baseline"]["low"] <= plain.low + 1e-9 and plain.high <= found["baseline"]["high"] + 1e-9
    assert found["baseline"]["high"] - found["baseline"]["low"] < 1.3 * (plain.high - plain.low)


def test_the_confirmation_counts_against_the_budget():
    assert normal([0, 0, 0], budget=200, baseline=0, seed=1).replications <= 200
    with pytest.raises(shortlist.InputError, match="confirm takes 60 more"):
        normal([0, 0, 0], procedure="kn", delta=1, budget=70, baseline=0)


def test_the_confirmation_has_none_of_the_bias_of_the_winner():
    results = [normal([0] * 30, procedure="equal", budget=330, confirm=30, seed=seed) for seed in range(60)]
    assert holds_its_level(sum(r.confirmation["low"] <= 0 <= r.confirmation["high"] for r in results), 60)
    assert abs(np.mean([r.confirmation["mean"] for r in results])) < 0.1 < np.mean([r.best["mean"] for r in results])


def test_gaps_are_the_range_that_the_bounds_allow():
    rng = np.random.default_rng(0)
    lower = rng.normal(size=5)
    upper = lower + rng.random(5)
    corners = np.where(np.indices([2] * 5).reshape(5, -1).T, upper, lower)
    behind = corners.max(axis=1, keepdims=True) - corners
    assert np.allclose(intervals.gaps(lower, upper), [behind.min(axis=0), behind.max(axis=0)])


@pytest.mark.parametrize("job", [{}, {"crn": True}, {"form": "separate"}, {"procedure": "kn"}], ids=str)
def test_all_gaps_hold_at_once_and_show_a_far_system_to_be_worse(job):
    means, runs = np.array([-9, -0.6, -0.3, 0]), 40
    systems = [normal(means, delta=0.5, seed=seed, **job).systems for seed in range(runs)]
    assert holds_its_level(sum(((s.gap_low <= -means) & (-means <= s.gap_high)).all() for s in systems), runs)
    assert all(s.gap_low[0] > 0 for s in systems)


def test_screen_gives_gaps_in_the_units_of_the_data():
    rng = np.random.default_rng(0)
    systems = shortlist.screen({"a": rng.normal(10, 1, 30), "b": rng.normal(15, 1, 30)}, goal="min").systems
    assert systems.gap_high[0] == 0 and 3 < systems.gap_low[1] < 5 < systems.gap_high[1] < 7


@pytest.mark.parametrize("seed", range(3))
def test_dropping_failed_systems_keeps_within_the_budget_and_names_them(seed):
    calls = []

    @shortlist.vectorized
    def model(system, rng):
        calls.append(len(rng))
        return np.where(rng.random() < 0.002, np.nan, rng.normal(system["mu"], 1))

    systems = {"mu": np.linspace(0, -2, 50)}
    result = shortlist.select(model, systems, goal="max", budget=3000, on_error="drop", seed=seed, **HERE)
    assert sum(calls) <= 1.1 * 3000 and result.replications <= 3000
    assert f"leaves out {len(result.excluded)} system" in result.guarantee["statement"]


@pytest.mark.parametrize(("failing", "warned"), [(0.0, True), (-9.0, False)])
def test_an_excluded_contender_draws_a_warning(failing, warned):
    def model(system, rng, replication):
        return np.nan if (system["mu"], replication) == (failing, 15) else rng.normal(system["mu"])

    result = shortlist.select(model, {"mu": [0.0, -0.2, -9.0]}, goal="max", delta=0.5, on_error="drop", seed=1, **HERE)
    assert len(result.excluded) == 1
    assert any("best may be among the excluded" in warning for warning in result.warnings) == warned


def test_an_alpha_that_looks_like_a_confidence_draws_a_warning():
    assert "set alpha=0.05" in normal([0, 5], delta=1, alpha=0.95, seed=1).warnings[0]
    assert not normal([0, 5], delta=1, alpha=0.5, seed=1).warnings


def test_a_deleted_checkpoint_is_gone(tmp_path):
    for budget in (100, 200):
        normal([0, 0], budget=budget, seed=1, checkpoint=tmp_path / "job")
    (tmp_path / "job").unlink()
    assert normal([0, 0], budget=100, seed=2, checkpoint=tmp_path / "job").replications == 100


def test_a_result_says_what_it_leaves_unseen_and_unpromised():
    result = normal([-9, 0, 0, 0], delta=0.01, budget=300, seed=1)
    optimism, survivors = result.notes
    fewest, kept = result.systems.n[0], result.systems.n[result.survivors].min()
    rare, rarer = (int(float(f"{1 / (1 - 0.05 ** (1 / n)):.2g}")) for n in (fewest, kept))
    missed = f"events rarer than about one run in {rarer} (one in {rare} for the systems that were run least)"
    assert missed in result.guarantee["assumptions"][0]
    assert str(result).split("\n")[1] == f"This is about the model as written, and may have missed {missed}."
    assert "optimistic" in optimism and "not the survivors" in survivors
    assert "the very best need not be among them" in result.guarantee["statement"]
    assert all(note in " ".join(result.explain().split()) for note in result.notes)


def test_known_bounds_leave_no_event_unseen():
    result = shortlist.select(
        lambda x, rng: rng.random() < x, {"x": [0.1, 0.9]}, goal="max", delta=0.2, seed=1, workers=0
    )
    assert not result.guarantee["assumptions"] and "\nThis is about the model as written.\n" in str(result)


@pytest.mark.parametrize("settings", [{}, {"procedure": "ocba"}])
def test_the_interval_of_the_luckiest_of_many_ties_holds_its_true_mean(settings):
    found = [normal([0] * 50, budget=1000, seed=seed, **settings) for seed in range(20)]
    assert stats.binom.cdf(sum(each.best.low <= 0 <= each.best.high for each in found), 20, 0.95) > 0.001
    assert np.mean([each.best.mean for each in found]) > 0.2  # which is why the first sentence gives a range


def test_the_first_sentence_gives_a_range_unless_fresh_runs_give_a_figure():
    assert re.match(r"Choose .*is between \S+ and \S+;", str(normal([0, 3], delta=1, seed=1)))
    assert re.match(r"Choose .*is about \S+ \(\S+ to \S+\);", str(normal([0, 3], delta=1, seed=1, confirm=30)))


def test_one_system_is_the_best_whatever_ends_its_job():
    result = normal([10], budget=2000, seed=1)
    assert result.guarantee["kind"] == "pgs" and result.best.low < 10 < result.best.high < 10.2


@pytest.mark.parametrize(
    ("settings", "noted"),
    [
        ({"procedure": "kn"}, True),
        ({"procedure": "kt", "crn": True}, True),
        ({"procedure": "kn", "n0": 60, "crn": False}, False),
        ({"procedure": "race"}, False),
        ({"procedure": "bootstrap"}, False),
    ],
)
def test_a_claim_for_normal_output_says_when_skew_could_not_be_checked(settings, noted):
    result = shortlist.select("normal", model_params={"means": [0, 1]}, delta=1, seed=1, workers=0, **settings)
    assert any("whether the output is skewed" in note for note in result.notes) == noted and not result.warnings
