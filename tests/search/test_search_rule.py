"""The search rule, driven by hand."""

import copy

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from shortlist.models.spaces.decisions import RangeSpec
from shortlist.models.spaces.space import Space
from shortlist.procedures.search import surrogate
from shortlist.procedures.search.guide import SearchProblem
from shortlist.procedures.search.landscape import over_a_cliff
from shortlist.procedures.search.rule import Search
from shortlist.procedures.search.scales import learned_bends, straightened, stretched
from shortlist.procedures.search.scores import Scorer, Target

SPACE = Space({"x": RangeSpec(low=0, high=1), "n": RangeSpec(low=0, high=20, step=1), "rule": ["a", "b", "c"]})


def hill(design):
    return -20 * (design["x"] - 0.3) ** 2 - 0.05 * (design["n"] - 14) ** 2 - 2 * (design["rule"] != "b")


def drive(budget, truth=hill, space=SPACE, reload=False):
    """Return the finished search, and the rounds that it asked for."""
    problem = SearchProblem(space, budget, 1, nowhere(space))
    search, rounds, told = Search(problem), [], 0
    while not search.finished:
        rounds += iter(search.ask, None)
        if reload:
            state, search = copy.deepcopy(search.save()), Search(problem)
            search.load(state)
        points, first, (count, *_) = rounds[told]
        rng, told = np.random.default_rng(first[0]), told + 1
        means = np.array([truth(design) for design in space.designs(points)])
        values = means[:, None] + 5 * rng.standard_normal(count) + 0.5 * rng.standard_normal((len(points), count))
        search.tell(len(points), values.reshape(-1, 1))
    return search, [(points.tolist(), first.tolist(), count[0]) for points, first, count in rounds]


def nowhere(space):
    return np.zeros((0, len(space.cell)))


def first_finalist(search, space=SPACE):
    return space.designs(search.finalists(4, 40, nowhere(space)).points)[0]


def test_it_finds_the_top_though_each_round_shares_noise_larger_than_the_hill():
    search, rounds = drive(200)
    assert hill(first_finalist(search)) > -0.25
    assert 190 < sum(len(points) * count for points, _, count in rounds) <= 200


def test_neither_saving_nor_threads_nor_a_larger_budget_change_the_rounds():
    with threadpool_limits(1):
        _, short = drive(200)
    with threadpool_limits(4):
        _, long = drive(260, reload=True)
    assert long[: len(short) - 1] == short[:-1]


def test_it_keeps_away_from_where_the_model_fails():
    search, _ = drive(250, lambda design: np.nan if design["n"] > 11 else hill(design))
    failed = search.points[np.isnan(search.values[:, 0])]
    assert len(np.unique(failed, axis=0)) == len(failed)
    assert np.isnan(search.values[-100:, 0]).mean() < 0.3  # against 43% of the space, and the side that looks best
    assert hill(SPACE.designs(search.points[search.guide.leaders[-1:]])[0]) > -1.1  # the best that runs has -0.45


def test_a_space_smaller_than_a_round_is_replicated():
    space = Space({"x": [0.1, 0.3, 0.9], "n": [14], "rule": ["b"]})
    search, rounds = drive(150, space=space)
    assert all(len(points) <= 3 for points, _, _ in rounds) and search.spent > 100
    assert first_finalist(search, space)["x"] == 0.3


def test_a_cliff_is_told_from_rare_disasters():
    rng = np.random.default_rng(0)
    points, values = rng.random((200, 3)), rng.standard_normal(200)
    assert (over_a_cliff(points, values - 100 * (points[:, 0] < 0.2)) == (points[:, 0] < 0.2)).all()
    assert not over_a_cliff(points, values - 100 * (rng.random(200) < 0.2)).any()
    assert not over_a_cliff(points, 0.09 - (rng.random(200) < points[:, 0]) + 1e-17 * values).any()


def test_a_wall_is_given_a_logarithmic_scale_and_a_bowl_is_left_straight():
    rng, space = np.random.default_rng(0), Space(dict.fromkeys("abc", RangeSpec(low=0, high=1)))
    points = rng.random((200, 3))
    a, b, c = points.T
    values = 1 / (a + 0.05) + 30 * a + 20 * (b - 0.3) ** 2 + 1 / (1.05 - c) - 30 * c + rng.standard_normal(200)
    bends = learned_bends(surrogate.Means(points, values[:, None], np.arange(200), np.ones(200, dtype=int)), space)
    assert bends[0] > 0 and bends[1] == 0 and bends[2] < 0
    assert straightened(stretched(points, bends), bends) == pytest.approx(points)


def test_scores_average_to_the_quantile_and_the_ratio_of_each_design():
    """Spread and denominator both change along the decision, and a denominator is often 0."""
    rng, x = np.random.default_rng(0), np.tile([0.0, 1.0], 1000)
    each = x.repeat(4)
    served = rng.poisson(1 + 3 * each)
    runs = np.column_stack(
        [5 + (1 + 2 * each) * rng.standard_normal(8000), served * (2 + each) + rng.normal(size=8000), served]
    )
    scorer = Scorer([Target((0,), 1.0, quantile=0.9), Target((1, 2), -1.0, mark=10)], 1)
    parts = zip(np.split(x[:, None], 40), np.split(runs, 40), strict=True)
    scores = np.vstack([scorer.scores(points, np.full(50, 4), some) for points, some in parts])
    assert scores[x == 0].mean(axis=0) == pytest.approx([5 + 1.28, 8], abs=0.2)
    assert scores[x == 1].mean(axis=0) == pytest.approx([5 + 3 * 1.28, 7], rel=0.05)


def test_the_slope_of_the_settings_is_that_of_the_likelihood():
    rng = np.random.default_rng(0)
    points = SPACE.snap(rng.random((30, 3)))
    means = surrogate.Means(points, rng.standard_normal(30), np.arange(30) // 10, 1 + np.arange(30) // 10)
    means = means._replace(values=(means.values - means.values.mean()) / means.values.std())
    usual = surrogate.first_settings(3)

    def fitted(settings):
        return surrogate.Surrogate(means, SPACE.choices, SPACE.cell, settings, 0, rng)

    def loss(settings):
        found = fitted(settings)
        return means.values @ found._weights / 2 + np.log(found._factor.diagonal()).sum()

    plain = [(loss(usual + step) - loss(usual - step)) / 2e-5 for step in 1e-5 * np.eye(len(usual))]
    assert fitted(usual)._slope(means)(usual) == pytest.approx(plain, abs=1e-5)
