"""An objective or a limit that is a quantile or a ratio of means, and the confirmation on awkward output."""

import numpy as np
import pytest
from scipy import optimize, stats
from support.plain import holds_its_level

import shortlist
from shortlist.models.expressions import statistic_of
from shortlist.procedures.statistics import bounded, intervals

P95, PER_CUSTOMER = "quantile(wait, 0.95)", "mean(cost) / mean(served)"
TAILS = 8 + 4 * stats.norm.ppf(0.95), 10 + 0.5 * stats.norm.ppf(0.95)


@shortlist.vectorized
def clinic(x, rng):
    """Design 1 has the worse mean wait and the better tail. Design 0 costs half as much a customer, in the long run."""
    served = np.where(x == 0, 1 + 18 * (rng.random() < 0.5), 10)
    return {"wait": rng.normal(8 + 2 * x, 4 - 3.5 * x), "cost": rng.normal(100 + 100 * x, 5), "served": served}


def select(model=clinic, seed=1, **job):
    return shortlist.select(model, {"x": [0, 1]}, **{"goal": "min"} | job, seed=seed, workers=0, progress=False)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (" quantile( max(a, b) ,.5)", (("max(a, b)",), 0.5)),
        ("quantile(`wait (min, max)`, 1e-2)", (("wait (min, max)",), 0.01)),
        ("mean(a + (b > 1))/mean(c in [1, 2])", (("a + (b > 1)", "c in [1, 2]"), None)),
        ("mean(a) + mean(b) / mean(c)", None),
        ("`mean(a)` / `mean(b)`", None),
        ("a / b", None),
    ],
)
def test_a_formula_is_a_statistic_only_as_a_whole(text, expected):
    assert statistic_of(text, "objective") == expected


@pytest.mark.parametrize("draw", [stats.cauchy(), stats.poisson(3)], ids=lambda each: each.dist.name)
@pytest.mark.parametrize("side", [-1, 1])
def test_a_quantiles_bound_holds_at_all_times_for_any_distribution(draw, side):
    y = draw.rvs((1000, 400), random_state=np.random.default_rng(0)).astype(float)
    ends = np.array([bounded.quantile_bound(y[:, :n], 0.9, side, 0.05) for n in range(10, 401, 30)])
    assert holds_its_level(np.count_nonzero((side * (ends - draw.ppf(0.9)) >= 0).all(axis=0)), len(y))
    assert abs(draw.cdf(np.median(ends[-1])) - 0.9) < 0.09


@pytest.mark.parametrize("side", [-1, 1])
def test_a_ratios_margin_is_where_the_t_statistic_of_its_residuals_reaches_the_quantile(side):
    rng = np.random.default_rng(0)
    below = rng.exponential(size=40)
    above = 3 + below + rng.normal(size=40)
    (ratio,), residuals, error, correlation = intervals.linearised(above[None], below[None])
    margin = 2.5 * stats.sem(residuals[0]) * intervals.fieller(2.5 * error, side * correlation)[0]
    end = optimize.brentq(lambda r: stats.ttest_1samp(above - r * below, 0).statistic + side * 2.5, 0, 100)
    assert ratio + side * margin == pytest.approx(end)


@pytest.mark.parametrize(
    "asked",
    [{"objective": P95}, {"objective": "wait", "procedure": "bootstrap", "statistic": "quantile", "quantile": 0.95}],
    ids=["race", "bootstrap"],
)
def test_a_result_is_told_in_the_quantile(asked):
    result = select(**asked, delta=0.5, baseline=0)
    confirmed, gain = result.confirmation, result.confirmation["baseline"]
    assert (result.best["index"], result.to_dict()["statistic"]) == (1, "0.95 quantile")
    assert result.best["estimate"] == pytest.approx(TAILS[1], abs=0.3) and result.best["mean"] < 10.3
    assert confirmed["low"] < TAILS[1] < confirmed["high"] and gain["low"] < TAILS[1] - TAILS[0] < gain["high"] < 0
    assert result.systems.gap_low[0] <= TAILS[0] - TAILS[1] and "better than the baseline" in str(result)


def test_a_high_quantile_that_is_to_be_large_mirrors_a_low_one():
    mirrored, plain = select(objective="quantile(-wait, 0.05)", goal="max", delta=0.5), select(objective=P95, delta=0.5)
    assert (mirrored.replications, -mirrored.best["estimate"]) == (
        plain.replications,
        pytest.approx(plain.best["estimate"]),
    )


def test_the_ratio_of_means_and_the_mean_of_ratios_each_keep_their_meaning():
    long_run, daily = select(objective=PER_CUSTOMER, delta=1), select(objective="cost / served", delta=1)
    assert (long_run.best["index"], long_run.warnings) == (0, []) and abs(long_run.best["estimate"] - 10) < 4
    assert daily.best["index"] == 1 and [PER_CUSTOMER in warning for warning in daily.warnings] == [True]
    assert select(objective="served / cost", goal="max", delta=0.01).warnings == []


@pytest.mark.parametrize(
    ("formula", "mark", "best"), [(P95, 12, 1), (P95, 18, 0), (PER_CUSTOMER, 15, 0), (PER_CUSTOMER, 5, None)]
)
def test_a_limit_may_be_either(formula, mark, best):
    result = select(objective="x", subject_to=[{"output": formula, "at_most": mark, "margin": 1}])
    assert (result.best and result.best["index"]) == best
    assert best is None or result.best["outputs"][formula] < mark


@pytest.mark.parametrize(
    ("job", "message"),
    [
        ({"objective": "quantile(wait, 95)"}, "between 0 and 1"),
        ({"objective": f"{P95} + cost"}, "whole objective"),
        ({"objective": P95, "procedure": "kn"}, "race and pareto do"),
        ({"objective": P95, "batch_means": 5}, "batch_means"),
        ({"objective": "mean(cost) / mean(x)"}, "mean of x is not above 0"),
    ],
)
def test_what_cannot_be_answered_is_refused(job, message):
    with pytest.raises((shortlist.InputError, shortlist.JobError), match=message):
        select(**job, delta=1)


def test_fresh_zeros_are_no_share_after_the_race_has_seen_losses():
    @shortlist.vectorized
    def model(x, rng):
        return (rng.random() < 0.05) * rng.exponential(100) * (1 + x)

    results = [select(model, seed, delta=80, n0=200, confirm=10) for seed in range(12)]
    zeros = [result for result in results if result.confirmation["mean"] == 0]
    assert zeros and all(r.confirmation["high"] > 10 and r.confirmation["basis"] == "empirical" for r in zeros)


@pytest.mark.slow
def test_a_skewed_side_output_is_confirmed_at_its_level():
    @shortlist.vectorized
    def model(x, rng):
        return {"y": rng.normal(100 * x), "z": np.exp(1.5 * rng.normal() - 1.125)}

    runs = 200
    found = [
        select(model, seed, objective="y", delta=1, confirm=30).confirmation["outputs"]["z"] for seed in range(runs)
    ]
    assert holds_its_level(sum(each["low"] <= 1 <= each["high"] for each in found), runs)


@pytest.mark.slow
@pytest.mark.parametrize(
    "job",
    [
        {"objective": "x", "subject_to": [{"output": "wait > 12", "at_most": 0.01, "margin": 0.005}]},
        {"objective": P95, "delta": 0.5},
        {"objective": PER_CUSTOMER, "delta": 1},
    ],
    ids=["a rare limit", "quantile", "ratio"],
)
def test_an_estimate_holds_their_cost(job, monkeypatch):
    monkeypatch.setattr("shortlist.engine.forecast.estimation.MULTIPLES", ())
    runs, held = 6, 0
    for seed in range(runs):
        low, high = shortlist.estimate(clinic, {"x": [0, 1]}, goal="min", **job, seed=seed, workers=0).replications
        held += low <= select(seed=seed, **job).replications <= high
    assert held >= stats.binom.ppf(0.01, runs, 0.8)


@pytest.mark.parametrize("seed", range(4))
def test_a_system_that_met_its_limit_gets_the_runs_that_its_quantile_needs(seed):
    def day(risk, rng):
        return {"cost": rng.normal(10 - 10 * risk), "late": bool(rng.random() < risk)}

    job = {"objective": "quantile(cost, 0.9)", "subject_to": {"output": "late", "at_most": 0.3, "margin": 0.1}}
    result = shortlist.select(day, {"risk": [0, 0.22, 0.23]}, goal="min", budget=250, seed=seed, workers=0, **job)
    assert result.guarantee["kind"] == "constrained_pgs"
