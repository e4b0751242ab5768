"""`search` for several objectives, and for quantiles and ratios."""

import numpy as np
import pytest
from scipy.stats import binom

import shortlist
from shortlist.procedures import Problem, catalogue
from shortlist.procedures.protocol.procedure import Hints

SPACE = {"x": (0.0, 1.0), "y": (0.0, 1.0)}
HERE = {"seed": 1, "workers": 0, "progress": False}
BOTH = [{"output": "cost", "goal": "min"}, {"output": "service", "goal": "max"}]


@shortlist.vectorized
def shop(x, y, rng):
    """The front is y = 0.3."""
    own, waste = rng.independent(), 3 * (y - 0.3) ** 2
    return {"cost": x + waste + 0.05 * own.normal(), "service": np.sqrt(x) - waste + 0.05 * own.normal()}


@pytest.fixture(scope="module")
def curve():
    return shortlist.search(shop, SPACE, objectives=BOTH, budget=500, **HERE)


def test_the_survivors_are_spread_along_the_front_and_carry_the_claim(curve):
    found = curve.to_pandas().loc[curve.survivors].sort_values("x")
    assert (abs(found.y - 0.3) < 0.15).all() and np.diff([0, *found.x, 1]).max() < 0.25 and len(found) >= 7
    assert (curve.guarantee["kind"], curve.guarantee["scope"]) == ("pareto", "finalists") and not curve.warnings
    assert curve.search["course"] is None
    raced = curve.runs().query("stage == 'procedure'").groupby("index").service.mean()
    assert (
        curve.systems["output:service"][found.index].tolist() == pytest.approx(raced[found.index].tolist())
        and np.ptp(found.n) <= 1
    )


def test_a_larger_budget_goes_on_with_the_same_curve(curve):
    longer = curve.extend(budget=560)
    assert longer.reused == 500 and longer.search["finalists"] == curve.search["finalists"]
    assert (longer.systems.n > curve.systems.n)[longer.survivors].all() and longer.guarantee["kind"] == "pareto"


def test_a_curve_keeps_within_a_limit_and_takes_a_known_objective():
    objectives = [{"output": "10 * x", "goal": "min"}, BOTH[1] | {"delta": 0.1}]
    limit = {"output": "cost", "at_most": 0.6, "margin": 0.02}
    result = shortlist.search(shop, SPACE, objectives=objectives, subject_to=limit, budget=900, **HERE)
    found = result.to_pandas().loc[result.survivors]
    assert (found.x + 3 * (found.y - 0.3) ** 2 <= 0.6).all() and found.x.max() > 0.45 and (found.n >= 60).all()
    assert result.guarantee["kind"] == "pareto" and len(found) >= 3


@shortlist.vectorized
def ward(nurses, doctors, rng):
    wait = 60 / (0.7 * nurses + 1.5 * doctors) * (1 + 0.2 * rng.independent().normal())
    return {"cost": 0.3 * nurses + 0.7 * doctors, "wait": wait, "deaths": 0 * wait}


@pytest.mark.slow
@pytest.mark.parametrize("outputs", [("cost", "wait"), ("cost", "wait", "deaths")], ids=" ".join)
def test_outputs_without_noise_leave_a_whole_curve_and_a_useful_claim(outputs):
    objectives, space = [{"output": each, "goal": "min"} for each in outputs], {"nurses": (2, 12), "doctors": (1, 8)}
    runs, held = 6, 0
    for seed in range(runs):
        result = shortlist.search(ward, space, objectives=objectives, budget=500, **HERE | {"seed": seed})
        deltas, table = result.guarantee["promise"]["figures"]["deltas"], result.to_pandas()
        true = np.column_stack(
            [0.3 * table.nurses + 0.7 * table.doctors, 60 / (0.7 * table.nurses + 1.5 * table.doctors)]
        )
        assert len(result.survivors) >= 6 and ([deltas["cost"], deltas["wait"]] < np.ptp(true, axis=0)).all()
        leads = true[result.survivors, None] - true[result.search["finalists"]] - [deltas["cost"], deltas["wait"]]
        held += (leads <= 1e-9).all(axis=2).any(axis=0).all() and not (leads > 1e-9).all(axis=2).any()
    assert binom.cdf(held, runs, 0.95) > 0.01


@shortlist.vectorized
def risky(x, y, rng):
    own = rng.independent()
    served = 1 + 4 * y + own.random()
    return {
        "loss": 4 * (x - 0.8) ** 2 + 2 * x * own.normal(),
        "cost": served * (1 + (y - 0.7) ** 2 * 5),
        "served": served,
    }


def test_a_quantile_or_a_ratio_is_searched_for_and_not_the_mean():
    """The mean loss is least at x = 0.8 and its 0.9 quantile at 0.48; the mean cost at y = 0.57, the ratio at 0.7."""
    job = HERE | {"goal": "min", "budget": 600}
    by_quantile = shortlist.search(risky, SPACE, objective="quantile(loss, 0.9)", **job)
    assert by_quantile.best["system"]["x"] < 0.64 and "0.9 quantile" in by_quantile.guarantee["statement"]
    by_ratio = shortlist.search(risky, SPACE, objective="mean(cost) / mean(served)", **job | {"budget": 200})
    assert by_ratio.best["system"]["y"] == pytest.approx(0.7, abs=0.06)
    assert by_ratio.best["estimate"] == pytest.approx(1, abs=0.02)


def test_a_quantile_and_a_ratio_work_as_limits():
    limits = [
        {"output": "quantile(loss + 4 * x - 4 * (x - 0.8) ** 2, 0.75)", "at_most": 3, "margin": 0.3},  # 5.35 x
        {"output": "mean(cost) / mean(served)", "at_most": 1.2, "margin": 0.02},  # y from 0.5 to 0.9
    ]
    result = shortlist.search(risky, SPACE, objective="x + y", goal="max", subject_to=limits, budget=900, **HERE)
    x, y = result.best["system"].values()
    assert 0.4 < x <= 3 / 5.35 and 0.82 < y <= 0.9


def test_the_tolerances_that_a_short_race_reports_are_true():
    """Half of the finalists are just behind the others, so a tolerance that is too small shows."""
    along = np.linspace(0, 1, 3).repeat(2)
    truth = np.column_stack([along, 1 - along]) - 0.8 * (np.arange(6) % 2)[:, None]
    kind, runs, held = catalogue.find("pareto"), 60, 0
    params = kind.Parameters(objectives=[{"output": name, "goal": "max"} for name in "ab"], alpha=0.2)
    for seed in range(runs):
        rng, race = (
            np.random.default_rng(seed),
            kind.create(params, Problem(6, budget=120, watched=("a", "b"), hints=Hints())),
        )
        while request := race.ask():
            values = truth[request.system].repeat(request.count, axis=0) + rng.standard_normal((request.size, 2))
            race.tell_outputs(request, values)
            race.tell(request, values[:, 0])
        report = race.report()
        deltas = list(report.guarantee.promise.figures["deltas"].values())
        leads = truth - truth[report.survivors, None]
        held += (leads <= deltas).all(axis=2).any(axis=0).all() and not (leads > deltas).all(axis=2).any()
        assert max(deltas) < 3
    assert binom.cdf(held, runs, 0.8) > 0.01
