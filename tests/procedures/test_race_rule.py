"""The separate race against a plain version of its stopping rule, and its level where it is most likely to bend."""

import math
from collections import deque

import numpy as np
import pytest
from scipy import stats
from support.plain import q

import shortlist
from shortlist.procedures import Problem
from shortlist.procedures.race.parameters import RaceParameters
from shortlist.procedures.race.race import Race


def exchange(race, draw):
    """Yields each request, after the race has been told its values."""
    waiting = deque()
    while True:
        waiting.extend(iter(race.ask, None))
        if not waiting:
            return
        request = waiting.popleft()
        race.tell(
            request, draw(request.system.repeat(request.count), request.first.repeat(request.count) + request.steps())
        )
        yield request


@pytest.mark.parametrize("crn", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_decisions_match_the_plain_rule(seed, crn):
    rng, k, delta = np.random.default_rng(seed), 40, 0.4
    data = rng.normal(np.linspace(0, 1.5, k)[:, None], rng.uniform(0.5, 1.5, (k, 1)), (k, 20_000))
    data += crn * rng.normal(size=20_000)
    race = Race.create(RaceParameters(delta=delta, form="separate"), Problem(k, crn=crn, seed=seed))
    count, upper, lower, checks = [0] * k, [math.inf] * k, [-math.inf] * k, 0
    for request in exchange(race, lambda system, replication: data[system, replication]):
        for system, end in zip(request.system, request.first + request.count, strict=True):
            count[system] = end
        if min(count) < race.start + 20 or (crn and race.reference < 0):
            continue
        for i in request.system if checks else range(k):
            y = (data[i] - (data[race.reference] if crn else 0))[race.start : count[i]]
            error = y.std(ddof=1) / math.sqrt(len(y))
            upper[i] = min(upper[i], y.mean() + (error and error * q(len(y), 0.04, 3)))
            lower[i] = max(lower[i], y.mean() - (error and error * q(len(y), 0.01 / k, 100)))
        checks += 1
        if max(lower) == -math.inf:
            assert race.report().guarantee.kind == "none"
            continue
        leader = int(np.argmax(lower))
        rivals = [i for i in range(k) if i != leader and upper[i] > lower[leader] + delta]
        report = race.report()
        assert (report.best, report.survivors.tolist()) == (leader, sorted([leader, *rivals]))
        assert race.finished == (not rivals)
        if not rivals:
            break
        assert report.guarantee.delta == pytest.approx(max(upper[i] for i in rivals) - lower[leader], rel=1e-4)
    assert race.finished and checks > 3


@pytest.mark.slow
@pytest.mark.parametrize(("k", "delta", "sign", "runs"), [(10, 0.2, 1, 400), (10, 0.5, -1, 200), (2000, 0.5, 1, 100)])
def test_the_level_holds_on_exponential_slippage(k, delta, sign, runs):
    rng, right = np.random.default_rng(0), 0
    for _ in range(runs):
        race = Race.create(RaceParameters(delta=delta), Problem(k))
        deque(exchange(race, lambda i, _: delta * (i == k - 1) + sign * rng.exponential(size=len(i))), 0)
        right += race.selection() == k - 1
    assert stats.binom.cdf(right, runs, 0.95) > 0.01


def test_a_budget_alone_buys_a_smaller_tolerance():
    results = [shortlist.select("normal", budget=budget, seed=1, workers=0) for budget in (500, 2000, 8000)]
    deltas = [result.guarantee["delta"] for result in results]
    assert deltas == sorted(deltas, reverse=True)
    assert all(1.0 - result.best["system"]["mean"] <= result.guarantee["delta"] for result in results)


def test_pairing_profits_from_crn():
    def cost(paired):
        job = {"model_params": {"k": 200, "gap": 0.02, "correlation": 0.9}, "delta": 0.1, "crn": True, "workers": 0}
        return sum(shortlist.select("normal", paired=paired, seed=seed, **job).replications for seed in range(5))

    assert cost(True) < cost(False) / 2


@pytest.mark.parametrize("form", ["pairwise", "separate"])
def test_the_leader_does_not_run_far_ahead_of_its_last_rival(form):
    model = {"means": [-3200, -3400, -3600, -3650, -3800, -4060], "sd": 380}
    for seed in range(20):
        n = shortlist.select("normal", model_params=model, delta=50, form=form, seed=seed, workers=0).systems.n
        assert n.max() <= 6 * np.sort(n)[-2]


@pytest.mark.parametrize(
    ("k", "settings", "form"),
    [
        (70, {}, "pairwise"),
        (71, {}, "separate"),
        (70, {"crn": True}, "pairwise"),
        (5, {"form": "separate"}, "separate"),
        (200, {"form": "pairwise"}, "pairwise"),
        (5, {"crn": True, "paired": False}, "separate"),
    ],
)
def test_the_form_follows_k_and_crn_unless_it_is_given(k, settings, form):
    result = shortlist.select("normal", model_params={"k": k}, delta=3, seed=1, workers=0, **{"crn": False} | settings)
    assert result.details["form"] == form


@pytest.mark.parametrize("settings", [{}, {"form": "separate"}, {"form": "separate", "crn": True}])
def test_a_small_budget_shrinks_the_default_first_stage_with_a_warning(settings):
    job = {"model_params": {"k": 12}, "delta": 0.1, "budget": 50, "seed": 1, "workers": 0} | settings
    result = shortlist.select("normal", **job)
    assert result.replications <= 50 and result.systems.n.min() == 4
    assert any("first stage" in warning and "Give a budget" in warning for warning in result.warnings)
    with pytest.raises(shortlist.InputError, match="first stage"):
        shortlist.select("normal", **job, n0=10)
