"""Output that is far from normal: rare jumps, rounding, and known bounds."""

import math

import numpy as np
import pytest
from scipy import stats
from support.driving import Outputs, drive
from support.plain import holds_its_level

import shortlist
from shortlist.procedures import Request
from shortlist.procedures.protocol.moments import Moments, Skew
from shortlist.procedures.protocol.observed import OutputRecord, Tails
from shortlist.procedures.statistics import bounded, jumps

HERE = {"workers": 0, "progress": False}
SPARE = [{"cost": 0.0, "risk": 0.02}, {"cost": 2.1, "risk": 0.0}]  # the spare is better by 7.9


@shortlist.vectorized
def with_outages(system, rng):
    return rng.normal(1000, 100) + system["cost"] + 500 * (rng.random() < system["risk"])


def test_a_lone_value_far_from_the_others_is_a_jump_and_normal_samples_show_none():
    y = np.random.default_rng(0).normal(size=(2000, 20))

    def found():
        n, m2 = np.full(len(y), 20), 20 * y.var(axis=1)
        return jumps.find(n, y.mean(axis=1), m2, y.min(axis=1), y.max(axis=1), n > 0, len(y))

    assert not len(found().size)
    y[7, 0] = y[7, 1:].mean() - 30
    assert found().size[0] == pytest.approx(-30) and found().calm[0] == pytest.approx(y[7, 1:].std(ddof=1))


@pytest.mark.parametrize(("others", "far", "seen"), [(0, 9, True), (10**7, 9, False), (10**7, 20, True)])
def test_the_far_tail_of_millions_of_values_is_no_jump(others, far, seen):
    output = OutputRecord(Moments(2), Skew(), Tails())
    output.moments.n[1], output.moments.m2[1] = others, others
    values = np.append(np.random.default_rng(0).normal(size=999), far)
    output.add(Request(np.array([0]), np.array([0]), np.array([1000])), values)
    assert output.tails.seen == seen


def test_the_guard_is_the_plain_bound_on_a_chance_that_has_not_shown():
    assert jumps.margin(50, 0.0, 8.0, 0.01) == pytest.approx(8 * math.log(100) / 50)
    assert (1 - jumps.margin(50, 0.0, 1.0, 0.01)) ** 50 <= 0.01


@pytest.mark.slow
@pytest.mark.parametrize("form", ["pairwise", "separate"])
def test_a_constant_difference_under_crn_is_not_believed(form):
    runs, job = 40, {"goal": "min", "delta": 1, "crn": True, "budget": 2000, "form": form} | HERE
    results = [shortlist.select(with_outages, SPARE, seed=seed, **job) for seed in range(runs)]
    assert holds_its_level(sum(r.best["index"] == 1 or r.guarantee["delta"] >= 7.9 for r in results), runs)


@pytest.mark.parametrize("procedure", [{"name": "sttb"}, {"name": "kn", "delta": 1}], ids=lambda each: each["name"])
def test_other_procedures_do_not_believe_it_either(procedure):
    outputs = Outputs([0.0, 0.0], 100.0, correlation=1.0, shape=lambda y: y + np.array([[1000.0], [997.9]]))
    budget = 40 if procedure["name"] == "kn" else None
    parameters = {key: value for key, value in procedure.items() if key != "name"}
    assert drive(procedure["name"], outputs, crn=True, budget=budget, **parameters).survivors == [0, 1]


def test_screen_does_not_take_paired_values_that_agree_for_a_settled_matter():
    same = [1.0] * 14 + [0.0] * 6
    result = shortlist.screen({"a": same, "b": same}, goal="max", delta=0.01, crn=True)
    assert result.to_dict()["details"].get("selection", {"replications": 1})["replications"] != 0


@pytest.mark.parametrize("name", ["race", "kn", "rinott", "sttb"])
def test_output_that_is_constant_up_to_rounding_is_constant(name):
    def model(system, rng):
        noise = rng.random()
        return (system["x"] + noise) - noise

    result = shortlist.select(model, {"x": [0.1, 0.3, 0.7]}, goal="max", procedure=name, delta=0.01, seed=1, **HERE)
    assert (result.best["index"], result.guarantee["kind"]) == (2, "none")


@pytest.mark.slow
@pytest.mark.parametrize("k", [20, 400])
def test_a_jump_that_any_system_has_shown_is_allowed_for_in_all(k):
    chance, runs, right = np.linspace(0.01, 0.1, k), 25, 0
    means = np.append(-1.0001 - np.random.default_rng(1).uniform(0, 4, k - 1), 0.0)
    for seed in range(runs):
        bonus = np.random.default_rng([seed, 1])

        def shape(y, bonus=bonus):
            return y + 40 * (bonus.random(y.shape) < chance[:, None])

        report = drive("race", Outputs(means - 40 * chance, seed=seed, shape=shape), delta=1.0).report
        right += report.best == k - 1
        assert report.guarantee.basis == "empirical"
    assert holds_its_level(right, runs)


@pytest.mark.parametrize("name", ["pss", "bipass"])
def test_a_best_system_that_lives_on_rare_gains_is_kept(name):
    runs, kept, chance = 60, 0, np.full(30, 0.05)
    for seed in range(runs):
        bonus = np.random.default_rng([seed, 1])

        def shape(y, bonus=bonus):
            return y + 40 * (bonus.random(y.shape) < chance[:, None])

        outputs = Outputs(np.linspace(-3, -2, 30), seed=seed, shape=shape)
        kept += 29 in drive(name, outputs, budget=3000, **({"standard": 0.0} if name == "pss" else {})).survivors
    assert holds_its_level(kept, runs)


def test_a_procedure_with_no_guard_says_that_its_claim_may_not_hold():
    outputs = Outputs([0, 0, 1.0], shape=lambda y: y + 60 * (np.arange(y.shape[1]) % 30 == 5))
    report = drive("rinott", outputs, delta=10.0).report
    assert report.guarantee.basis != "exact" and any("Use race" in warning for warning in report.warnings)


def test_bipass_keeps_the_best_beside_a_very_noisy_rival():
    means, sd, runs = np.linspace(0, -1, 10), [1] * 9 + [31.6], 100
    kept = sum(0 in drive("bipass", Outputs(means, sd, seed), budget=1000).survivors for seed in range(runs))
    assert holds_its_level(kept, runs)


def test_normal_output_under_crn_is_not_called_skewed():
    for seed in range(10):
        report = drive("sttb", Outputs(np.zeros(500), seed=seed, correlation=0.9), crn=True, n=5).report
        assert not any("skewed" in warning for warning in report.warnings)


def test_the_bounded_test_is_the_plain_average_of_bets_on_zeros_and_ones():
    for n, ones in [(30, 0), (100, 2), (100, 5), (400, 22), (400, 28)]:
        y = np.arange(n) < ones
        wealth = sum(
            weight * math.prod(1 + stake * (0.1 - value) / 0.9 for value in y)
            for stake, weight in zip(bounded.STAKES, bounded.WEIGHTS, strict=True)
        )
        for level in (1.01 / wealth, 0.99 / wealth):
            found = bounded.rejects(np.array([n]), np.array([y.mean()]), np.array([n * y.var()]), 1.0, 0.1, level)
            assert found[0] == (wealth >= 1 / level)


def test_a_bounded_margin_holds_at_all_times_on_a_rare_value():
    y, n = np.random.default_rng(0).random((500, 600)) < 0.01, np.arange(20, 601, 20)
    means = y.cumsum(axis=1)[:, n - 1] / n
    margins = bounded.margin(np.tile(n, 500), means.ravel(), (n * means * (1 - means)).ravel(), 1.0, 0.05)
    assert holds_its_level(np.count_nonzero((means + margins.reshape(means.shape) >= 0.01).all(axis=1)), 500)


@pytest.mark.parametrize("form", ["pairwise", "separate"])
def test_bounds_keep_the_level_where_nothing_may_show(form):
    runs, cut = 30, stats.norm.ppf([[0.02], [0.02], [0.0099]])
    outputs = [Outputs([0, 0, 0], seed=seed, shape=lambda y: -1.0 * (y < cut)) for seed in range(runs)]
    ends = [drive("race", each, delta=0.01, bounds=[-1, 0], form=form).report for each in outputs]
    assert holds_its_level(sum(end.best == 2 for end in ends), runs)
    assert {end.guarantee.basis for end in ends} == {"exact"}


@pytest.mark.parametrize("procedure", [{"name": "race", "delta": 0.2}, {"name": "pss", "standard": 0.3}], ids=str)
def test_booleans_are_bounded_by_themselves(procedure):
    def fails(system, rng):
        return bool(rng.random() < system["p"])

    result = shortlist.select(fails, {"p": [0.1, 0.5]}, goal="min", procedure=procedure, budget=900, seed=1, **HERE)
    assert "any output from 0 to 1" in result.guarantee["statement"] and result.survivors == [0]


def test_a_value_outside_the_bounds_fails_the_job():
    with pytest.raises(shortlist.JobError, match="bounds"):
        shortlist.select("normal", delta=0.5, bounds=(0, 1), seed=1, **HERE)
    with pytest.raises(shortlist.InputError, match=r"procedure\.bounds"):
        shortlist.select("normal", delta=0.5, bounds=(1, 0), **HERE)


def test_bootstrap_takes_enough_values_to_see_past_a_tail_quantile():
    ended = drive("bootstrap", Outputs([0, 9.0]), delta=1.0, statistic="quantile", quantile=0.99)
    assert min(ended.counts) >= 5 / 0.01


def test_normal_output_keeps_its_claim_though_a_short_sample_looks_calm_by_chance():
    rng = np.random.default_rng(0)
    screened = [shortlist.screen(dict(enumerate(rng.normal(0, 1, (5, 8)))), goal="max") for _ in range(600)]
    alarmed = [each for each in screened if "rare_jumps" in [coded["code"] for coded in each.warning_codes]]
    assert alarmed and all(each.guarantee["kind"] != "none" for each in alarmed)
