"""Limits, the top few and trade-offs share the race's pairing and its guards: what they cost, and where they bent."""

import numpy as np
import pytest
from support.driving import Drive, Outputs, drive
from support.plain import holds_its_level
from support.results import assumed

import shortlist
from shortlist.procedures import Problem, catalogue
from shortlist.procedures.protocol.state import OutdatedState

TRADE = [{"output": name, "goal": "max", "delta": 0.1} for name in ("gain", "reach")]


def select(model, systems, seed, **job):
    return shortlist.select(model, {"x": systems}, seed=seed, workers=0, progress=False, **job)


@shortlist.vectorized
def correlated(x, rng):
    gain, reach = (0.95**0.5 * rng.normal() + 0.05**0.5 * rng.independent().normal() for _ in range(2))
    return {"gain": gain - 0.1 * x, "reach": reach + 0.1 * x}


@pytest.mark.parametrize(
    ("question", "most"),
    [
        ({"objective": "gain", "delta": 0.1, "subject_to": [{"output": "reach", "at_most": 99, "margin": 1}]}, 400),
        ({"objective": "gain", "delta": 0.1, "top": 3}, 500),
        ({"procedure": "pareto", "objectives": TRADE}, 2600),
    ],
    ids=["limit", "top", "pareto"],
)
def test_every_question_profits_from_crn(question, most):
    results = [select(correlated, range(10), seed, goal="max", crn=True, **question) for seed in range(4)]
    assert np.mean([result.replications for result in results]) <= most


def test_the_top_few_hold_their_level_in_slippage():
    means, runs = [0, 0, 0, 1.0001, 1.0001], 120
    ends = (drive("race", Outputs(means, 3, seed, 0.5), delta=1.0, top=2, crn=True) for seed in range(runs))
    assert holds_its_level(sum(end.survivors == [3, 4] for end in ends), runs)


def test_a_job_cut_short_selects_a_system_that_has_met_the_limit_though_another_looks_better():
    @shortlist.vectorized
    def model(x, rng):
        return {"gain": rng.normal(-3.0 * x), "wait": rng.normal(np.where(x == 0, 4.9, 0), np.where(x == 0, 3, 1))}

    limit = {"output": "wait", "at_most": 5, "margin": 0.05}
    for seed in range(5):
        result = select(model, range(3), seed, objective="gain", goal="max", delta=0.5, subject_to=[limit], budget=200)
        assert (result.best["index"], result.guarantee["kind"]) == (1, "constrained_pgs")
        assert result.guarantee["delta"] > 3 or result.systems.meets_limits[0] == 0


def test_the_bad_days_of_hopeless_systems_are_charged_to_the_leader_alone():
    @shortlist.vectorized
    def model(x, rng):
        return rng.exponential(0.3) + (x >= 30) * (5 + 50 * (rng.random() < 0.1))

    result = select(model, range(34), 0, goal="min", delta=0.25, crn=True, n0=60)
    n = np.sort(result.systems.n[:30])
    assert n[-1] > 50 * np.log(20) / 0.25 > 4 * n[-2] and result.stopped_by == "procedure"


def test_a_noisy_best_does_not_make_its_rivals_pay_for_its_noise():
    def job(seed):
        return Drive("race", Outputs([0.5001] + [0] * 39, [10] + [1] * 39, seed), delta=0.5)

    ends = [job(seed).run() for seed in range(10)]
    assert np.mean([sum(end.counts) for end in ends]) <= 12_000
    assert holds_its_level(sum(end.report.best == 0 for end in ends), len(ends))
    assert job(0).run(Drive.reload).decisions == ends[0].decisions and ends[0].procedure.pairing.restarts


def test_a_budget_alone_buys_nearly_the_delta_that_could_be_asked_for():
    reached = [
        drive("race", Outputs(np.zeros(10), seed=seed), budget=4000).report.guarantee.delta for seed in range(20)
    ]
    assert np.mean(reached) - 2 * np.std(reached) / 20**0.5 <= 0.22


@pytest.mark.parametrize("k", [18, 90], ids=["pairs", "bounds"])
def test_at_an_equal_known_cost_a_worse_system_does_not_survive(k):
    @shortlist.vectorized
    def model(x, rng):
        return {"wait": rng.normal(100 / (1 + x % 3) + x // 3, 1)}

    objectives = [
        {"output": "0.1 * (x % 3 + x) - 0.1 * x + 1", "goal": "min"},
        {"output": "wait", "goal": "min", "delta": 0.5},
    ]
    assert select(model, range(k), 1, procedure="pareto", objectives=objectives).survivors == [0, 1, 2]


@pytest.mark.slow
@pytest.mark.parametrize("question", ["best", "limit"])
def test_a_lone_lognormal_system_keeps_the_level_over_a_long_race(question):
    def shape(z):
        return np.array([np.exp(1.5 * z[0]) - np.exp(1.125), 0.1 * z[1] - 0.3003])

    @shortlist.vectorized
    def model(x, rng):
        return {"wait": np.where(x == 0, 10.01, 2) * np.exp(1.5 * rng.normal() - 1.125)}

    runs, limited = 150, {"objective": "x", "subject_to": [{"output": "wait", "at_most": 10, "margin": 1}]}
    if question == "best":
        ends = [drive("race", Outputs([0, 0], seed=seed, shape=shape), delta=0.3, budget=160) for seed in range(runs)]
        wrong = sum(end.report.best == 1 and end.procedure.finished for end in ends)
    else:
        wrong = sum(
            select(model, range(2), s, goal="min", budget=80, **limited).systems.meets_limits[0] == 1
            for s in range(runs)
        )
    assert holds_its_level(runs - wrong, runs)


@pytest.mark.parametrize(
    ("lost", "bounds", "passed_by", "certain"),
    [
        (lambda hit: hit, None, 30, True),
        (lambda hit: 50.0 * hit, None, 200, False),
        (lambda hit: 50.0 * hit, [0, 50], 900, True),
    ],
    ids=["boolean", "number", "bounded"],
)
def test_only_a_boolean_is_taken_for_a_share(lost, bounds, passed_by, certain):
    """Each output is 0 throughout. Only what is known of its range can pass it with no assumption."""

    def model(x, rng):
        return {"lost": lost(rng.random() < 0)}

    limit = {"output": "lost", "at_most": 0.5, "margin": 0.1, "bounds": bounds}
    result = select(model, [0], 0, objective="x", goal="min", subject_to=[limit])
    assert passed_by / 4 < result.replications <= 1.15 * passed_by
    assert (not assumed(result), not result.warnings) == (certain, certain)


def test_a_value_outside_a_limits_bounds_fails_the_job():
    limit = {"output": "reach", "at_most": 0.5, "margin": 0.1, "bounds": [0, 1]}
    with pytest.raises(shortlist.JobError, match=r"reach was .* outside its bounds"):
        select(correlated, range(3), 0, objective="x", goal="min", subject_to=[limit])


@pytest.mark.parametrize("form", ["pairwise", "separate"])
def test_the_gaps_hold_and_the_selections_is_within_its_guarantee(form):
    means, runs, held = np.linspace(0, 3, 30), 40, 0
    for seed in range(runs):
        end = drive("race", Outputs(means, seed=seed), delta=0.5, form=form)
        low, high = end.procedure.gaps(end.report)
        held += bool(((low <= 3 - means) & (3 - means <= high)).all())
        lower, upper, _ = end.procedure.gap_bounds()
        assert high[end.report.best] <= 0.5 and np.median(high) < np.median(upper.max() - lower)
    assert holds_its_level(held, runs)


@pytest.mark.parametrize(("name", "parameters"), [("race", {"top": 2}), ("pareto", {"objectives": TRADE})])
def test_a_state_of_the_rule_before_pairing_is_refused(name, parameters):
    kind = catalogue.find(name)
    with pytest.raises(OutdatedState):
        kind.from_state(kind.Parameters(**parameters), Problem(3), {"judged_under": []})


@pytest.mark.parametrize("form", ["pairwise", "separate"])
def test_systems_right_on_a_limit_do_not_use_a_whole_budget(form):
    @shortlist.vectorized
    def model(x, rng):
        return {"cost": 3 * x + rng.normal(), "wait": np.where(x < 2, -0.08, -0.6) + rng.normal()}

    limit = [{"output": "wait", "at_most": 0, "margin": 0.1}]
    job = {"objective": "cost", "goal": "min", "delta": 1, "subject_to": limit, "budget": 600, "form": form}
    assert all(select(model, range(4), seed, **job).best for seed in range(10))


def test_zeros_do_not_pass_a_limit_on_the_strength_of_another_system_s_small_losses():
    @shortlist.vectorized
    def model(x, rng):
        return {"lost": np.where(x == 0, 0.0, rng.exponential(0.01))}

    limit = [{"output": "lost", "at_most": 0.5, "margin": 0.1}]
    result = select(model, [0, 1], 1, objective="x", goal="min", subject_to=limit, budget=400)
    assert result.best["index"] == 0 and result.best["n"] >= 200 and result.systems.n[1] > 0


@shortlist.vectorized
def calm_but_for_bad_days(x, rng):
    return {"lost": 0.1 * rng.normal() + 20 * (rng.random() < 0.05) * (x == 0)}


LOSS = {"objective": "x", "goal": "min", "subject_to": [{"output": "lost", "at_most": 0.7, "margin": 0.1}]}


@pytest.mark.slow
def test_a_few_calm_days_do_not_pass_a_system_that_has_bad_ones():
    runs = 100
    results = [select(calm_but_for_bad_days, [0, 1], seed, **LOSS, budget=800) for seed in range(runs)]
    assert holds_its_level(sum(not each.best or each.best["index"] == 1 for each in results), runs)
    assert sum(bool(each.best) for each in results) > runs / 2


def test_no_budget_is_small_enough_to_waive_the_floor():
    assert 60 <= select(calm_but_for_bad_days, [1, 2], 1, **LOSS).best["n"] < 70
    short = select(calm_but_for_bad_days, [1, 2], 1, **LOSS, budget=59)
    assert short.best is None and short.guarantee["kind"] == "constrained_pgi"
    assert select(calm_but_for_bad_days, [1, 2], 1, **LOSS, budget=80).best["n"] >= 60


def test_a_budget_goes_to_the_best_system_that_it_can_pass():
    """The first is too near its limit for this budget, and the second takes over a third of it."""

    @shortlist.vectorized
    def model(x, rng):
        return {"cost": x + 0.1 * rng.normal(), "wait": np.choose(x, [-0.06, -0.3, -0.5, -1, -2]) + rng.normal()}

    limit = [{"output": "wait", "at_most": 0, "margin": 0.05}]
    job = {"objective": "cost", "goal": "min", "subject_to": limit, "budget": 700, "crn": True}
    picks = [select(model, range(5), seed, **job).best["index"] for seed in range(10)]
    assert sum(pick <= 1 for pick in picks) >= 7
