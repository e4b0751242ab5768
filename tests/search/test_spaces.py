"""Spaces of designs, and the ways to find allowed designs in them."""

import itertools

import numpy as np
import pytest

from shortlist.base.errors import InputError
from shortlist.drafting.space_forms import as_space
from shortlist.models.spaces.decisions import RangeSpec
from shortlist.models.spaces.space import Space
from shortlist.procedures.search.domain import spread

EVERYWHERE = np.linspace(0, 1, 5001)[:, None]


def whole(low, high, **more):
    return RangeSpec(low=low, high=high, step=1, **more)


@pytest.mark.parametrize(
    ("given", "values"),
    [
        (whole(-2, 3), [-2, -1, 0, 1, 2, 3]),
        (RangeSpec(low=0.1, high=0.75, step=0.2), [0.1, 0.3, 0.5, 0.7]),
        (RangeSpec(low=0, high=0.3, step=0.1), [0.0, 0.1, 0.2, 0.3]),
        (whole(1, 40, log=True), list(range(1, 41))),
        ([10, 2.5, 1, 10], [1, 2.5, 10]),
        (["b", None, "a", "b"], ["b", None, "a"]),
        ([True, False], [True, False]),
    ],
)
def test_a_discrete_decision_takes_each_of_its_values_and_no_other(given, values):
    space = Space({"x": given})
    found = list(dict.fromkeys(design["x"] for design in space.designs(EVERYWHERE)))
    assert [(value, type(value)) for value in found] == [(value, type(value)) for value in values]
    assert space.size == len(values)
    for value in values:
        assert space.designs(space.nearest({"x": value})[None]) == [{"x": value}]


@pytest.mark.parametrize(("low", "high", "log"), [(0, 0.6, False), (-1e9, 3e9, False), (1e-6, 10, True), (5, 6, True)])
def test_a_continuous_decision_reaches_both_ends_in_short_numbers(low, high, log):
    space = Space({"x": RangeSpec(low=low, high=high, log=log)})
    points = space.snap(EVERYWHERE)
    values = space.columns(points)["x"]
    assert (values[0], values[-1]) == (low, high) and (np.diff(values) > 0).all()
    assert all(float(f"{value:.6g}") == value for value in values)
    assert values[2500] == pytest.approx((low * high) ** 0.5 if log else (low + high) / 2, rel=1e-3)
    assert (space.snap(points) == points).all()


def test_neighbours_differ_by_one_step_of_one_decision_and_are_allowed():
    space = Space({"n": whole(1, 9), "size": [1, 10, 100], "rule": ["a", "b", "c"], "site": ["x"]}, "n + size < 100")
    point = space.nearest(space.complete({"n": 9, "size": 10, "rule": "a"}, "start"))
    found = [tuple(design.values()) for design in space.designs(space.neighbours(point))]
    assert found == [(8, 10, "a", "x"), (9, 1, "a", "x"), (9, 10, "b", "x"), (9, 10, "c", "x")]
    assert space.edges(point) == {"n": "high"}


@pytest.mark.parametrize(
    ("where", "holds"),
    [
        (" + ".join(f"x{j}" for j in range(10)) + " <= 18", lambda x: sum(x) <= 18),  # 1 in 10^10
        ("x0 + 2 * x1 + x2 == 700 - 20 * x3 and x4 > x5", lambda x: x[0] + 2 * x[1] + x[2] == 700 - 20 * x[3]),
        ("x0 * x1 * x2 * x3 * x4 > 2e7 or x0 > 99", lambda x: np.prod(x[:5]) > 2e7),
    ],
)
def test_designs_are_found_however_small_a_share_is_allowed(where, holds):
    space = Space({f"x{j}": whole(1, 30) for j in range(10)}, where)
    designs = {tuple(design.values()) for design in space.designs(spread(space, 64, seed=1))}
    assert len(designs) == 64 and all(map(holds, designs))


@pytest.mark.parametrize("total", [1, 6, 90, 0.05])  # ranges that are cut into 10,000 steps, and into more
def test_shares_that_must_add_up_are_found(total):
    space = Space(dict.fromkeys("abc", RangeSpec(low=0, high=total)), f"a + b + c == {total}")
    totals = [sum(design.values()) for design in space.designs(spread(space, 64, seed=1))]
    assert totals == pytest.approx([total] * 64, abs=1e-12)


@pytest.mark.parametrize(
    ("decisions", "where", "message"),
    [
        ({"x": RangeSpec(low=3, high=1)}, None, r"space.x: is empty: low \(3\) must be below high \(1\)"),
        ({"x": RangeSpec(low=3, high=3)}, None, r"to fix it, give \[3\]"),
        ({"x": []}, None, "space.x: has no values"),
        ({"x": RangeSpec(low=1, high=1 + 1e-15)}, None, "too narrow to divide"),
        ({"x": RangeSpec(low=0, high=1e-320)}, None, "too narrow to divide"),
        ({"x": RangeSpec(low=0, high=1, log=True)}, None, "must start above 0"),
        ({"x": [1]}, None, "nothing to search"),
        ({f"x{j}": [1, 2] for j in range(51)}, None, "51 decisions is over the limit of 50"),
        ({"nurses": [1, 2]}, "nurse < 2", "systems.where: unknown decision 'nurse'; did you mean 'nurses'"),
    ],
)
def test_a_bad_space_is_refused_by_name(decisions, where, message):
    with pytest.raises(InputError, match=message):
        Space(decisions, where)


@pytest.mark.parametrize(
    ("where", "residuals"),
    [
        ("a * b == 0.0971", lambda a, b, c: [a * b - 0.0971]),
        ("0.2371 * a + 0.8113 * b == 0.5 and c < b", lambda a, b, c: [0.2371 * a + 0.8113 * b - 0.5, max(c - b, 0)]),
        ("a + b + c == 1 == 0.31 * a + 2.7 * b + c", lambda a, b, c: [a + b + c - 1, 0.31 * a + 2.7 * b + c - 1]),
        ("(a - 0.5) ** 2 + (b - 0.5) ** 2 == 0.2", lambda a, b, c: [(a - 0.5) ** 2 + (b - 0.5) ** 2 - 0.2]),
    ],
)
def test_designs_cover_the_whole_of_an_equality(where, residuals):
    space = Space(dict.fromkeys("abc", RangeSpec(low=0, high=1)), where)
    points = spread(space, 64, seed=1)
    designs = space.designs(points)
    assert np.abs([residuals(**design) for design in designs]).max() < 1e-9
    a = np.sort([design["a"] for design in designs])
    assert len(set(a)) > 50 and np.ptp(a) > 0.5 and np.diff(a).max() < 0.15
    assert (space.snap(points) == points).all() and (space.points(designs) == points).all()


def test_a_wide_range_is_covered_in_every_power_of_ten_and_evenly_too():
    space = Space({"x": RangeSpec(low=1e-8, high=1)})
    points = space.snap(EVERYWHERE)
    values = space.columns(points)["x"]
    assert np.histogram(np.log10(values), np.arange(-8, 1))[0].min() > 300 and (values > 0.5).mean() > 0.25
    assert (values[0], values[-1]) == (1e-8, 1) and (space.snap(points) == points).all()


@pytest.mark.parametrize(
    ("given", "read"),
    [
        ((2, 12), {"low": 2, "high": 12, "step": 1}),
        ((2, 12.0), {"low": 2, "high": 12}),
        ((0, 1), {"low": 0, "high": 1}),
        ((0, 200, 10), {"low": 0, "high": 200, "step": 10}),
        ((1e-4, 0.1, "log"), {"low": 1e-4, "high": 0.1, "log": True}),
        ((1, 2, 5), [1, 2, 5]),
        ((0.9, 0.5, 0.1), [0.9, 0.5, 0.1]),
        (iter([3, 4]), [3, 4]),
    ],
)
def test_a_tuple_is_read_as_people_mean_it(given, read):
    assert as_space({"x": given})[0] == {"x": read}


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ((1, 10, 7), "could be a range or three choices"),
        ((0, 1, "normal"), "could be a range or three choices"),
        (itertools.count(), "may never end"),
    ],
)
def test_what_has_no_one_reading_is_refused(given, message):
    with pytest.raises(InputError, match=message):
        as_space({"x": given})
