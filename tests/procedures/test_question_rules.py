"""The rules for limits, the top few, trade-offs and shapes, each against a plain version."""

import itertools

import numpy as np
import pytest
from scipy import optimize, stats
from support.plain import margin, own_margin

import shortlist
from shortlist.procedures import Problem, catalogue
from shortlist.procedures.protocol.limits import Limit
from shortlist.procedures.race import pareto
from shortlist.procedures.statistics import dominance, shapes

ALPHA = 0.05
HERE = {"workers": 0, "progress": False}


def rounds(name, objective, outputs, limits=(), known=None, **parameters):
    """Yields the procedure and its counts after each round. `objective` and `outputs` have a row for each system."""
    kind = catalogue.find(name)
    problem = Problem(len(objective), limits=tuple(limits), watched=tuple(outputs), known=known or {})
    procedure = kind.create(kind.Parameters(**parameters), problem)
    while (request := procedure.ask()) is not None:
        at = request.system.repeat(request.count), request.first.repeat(request.count) + request.steps()
        if outputs:
            procedure.tell_outputs(request, np.column_stack([table[at] for table in outputs.values()]))
        procedure.tell(request, objective[at])
        yield procedure, procedure.moments.n.tolist()
    assert procedure.finished


def table(rng, means, sd=1.0):
    """With no skew in any run of two, so that no bound is widened for it."""
    noise = np.abs(rng.normal(0, sd, (len(means), 4000))).repeat(2, axis=1) * np.tile([1, -1], 4000)
    return np.asarray(means, dtype=float)[:, None] + noise


def bound(values, counts, i, side, level, rho):
    return values[i, : counts[i]].mean() + side * own_margin(values, counts, i, side, level, rho)


@pytest.mark.parametrize("top", [1, 2])
@pytest.mark.parametrize("seed", range(3))
def test_limits_follow_the_plain_rule(seed, top):
    rng, k, delta = np.random.default_rng(seed), 8, 0.5
    y, wait, served = (
        table(rng, np.linspace(0, 2, k)),
        table(rng, np.linspace(2, 6, k)),
        table(rng, rng.normal(3, 1, k)),
    )
    limits = [Limit(output="wait", at_most=5, margin=0.7), Limit(output="served", at_least=1.5, margin=0.7)]
    hope, fear = (0.7 * ALPHA / top / 3, 1.0), (0.3 * ALPHA / k, 3.0)
    within, missed, lower, upper, before = set(), set(), np.zeros(k), np.zeros(k), [0] * k
    for race, n in rounds("race", y, {"wait": wait, "served": served}, limits, delta=delta, top=top, form="separate"):
        for i in np.flatnonzero(np.subtract(n, before)):
            lower[i], upper[i] = bound(y, n, i, -1, *fear), bound(y, n, i, 1, *hope)
            for name, badness, mark in (("wait", wait, 5), ("served", -served, -1.5)):
                if n[i] >= 60 and bound(badness, n, i, 1, *fear) < mark:
                    within.add((i, name))
                if bound(badness, n, i, -1, *hope) > mark - 0.7:
                    missed.add(i)
        before = n
        met = [i for i in range(k) if {(i, "wait"), (i, "served")} <= within]
        leaders = sorted((i for i in met if lower[i] > -np.inf), key=lambda i: -lower[i])[:top]
        bar = lower[leaders[-1]] if len(leaders) == top else -np.inf
        rivals = [i for i in range(k) if i not in leaders and (i in met or i not in missed) and upper[i] > bar + delta]
        assert np.flatnonzero(race.alive).tolist() == sorted(leaders + rivals)
        assert race.finished == (not rivals)
    assert race.report().guarantee.kind == "constrained_pgs"


@pytest.mark.parametrize("seed", range(3))
def test_a_known_objective_is_tried_from_the_best_down(seed):
    rng, k = np.random.default_rng(seed), 12
    cost, wait = rng.permutation(k).astype(float), table(rng, np.zeros(k))
    wait += 10 * 0.85 ** cost[:, None]
    expected = [0] * k
    for i in np.argsort(cost):
        while True:
            expected[i] += max(int(0.15 * expected[i]), 5) if expected[i] else 10
            passed = expected[i] >= 60 and bound(wait, expected, i, 1, 0.3 * ALPHA / k, 3.0) < 5
            if passed or bound(wait, expected, i, -1, 0.7 * ALPHA, 1.0) > 4.5:
                break
        if passed:
            break
    objective, limit = -cost[:, None] + 0 * wait, Limit(output="wait", at_most=5, margin=0.5)
    *_, (race, counts) = rounds("race", objective, {"wait": wait}, [limit], {"": -cost})
    assert (race.selection(), counts) == (i, expected) and 0 in counts


@pytest.mark.parametrize("seed", range(3))
def test_the_top_few_follow_the_plain_rule(seed):
    k, top, delta = 9, 3, 0.4
    y = table(np.random.default_rng(seed), np.linspace(0, 2, k))
    lower, upper, before = np.zeros(k), np.zeros(k), [0] * k
    for race, n in rounds("race", y, {}, delta=delta, top=top, form="separate"):
        for i in np.flatnonzero(np.subtract(n, before)):
            lower[i], upper[i] = bound(y, n, i, -1, 0.3 * ALPHA / k, 3.0), bound(y, n, i, 1, 0.7 * ALPHA / top, 1.0)
        before = n
        leaders = np.argsort(lower)[-top:]
        reached = max(upper[i] for i in range(k) if i not in leaders) - lower[leaders[0]]
        report = race.report()
        assert (report.survivors.tolist(), race.finished) == (sorted(leaders), reached <= delta)
        assert (report.guarantee.kind, report.guarantee.delta) == ("top_pgs", pytest.approx(max(reached, delta), 1e-4))


@pytest.mark.parametrize("form", ["pairwise", "separate"])
def test_stop_at_is_the_same_race_ended_at_that_many_survivors(form):
    y = table(np.random.default_rng(0), np.linspace(0, 1, 12))
    whole = [(np.flatnonzero(race.alive).tolist(), n) for race, n in rounds("race", y, {}, delta=0.1, form=form)]
    *_, (race, n) = rounds("race", y, {}, delta=0.1, form=form, stop_at=4)
    assert (np.flatnonzero(race.alive).tolist(), n) == next(each for each in whole if len(each[0]) <= 4)
    assert race.report().guarantee.kind == "pgi" and sum(n) < sum(whole[-1][1])


def test_a_delta_of_zero_ends_when_the_bound_puts_the_rival_behind():
    y = table(np.random.default_rng(0), [0, 0.3])
    for race, n in rounds("race", y, {}, delta=0.0):
        behind = y[0, : n[0]] - y[1, : n[0]]
        assert race.finished == (behind.mean() + margin(behind, 0.98 * ALPHA, 1.0) <= 0)
    assert race.report().best == 1 and any("tie" in warning for warning in race.report().warnings)


@pytest.mark.parametrize("seed", range(3))
def test_pareto_in_a_large_field_follows_the_plain_rule(seed, monkeypatch):
    monkeypatch.setattr(pareto, "MOST_PAIRWISE", 0)
    rng, k, delta = np.random.default_rng(seed), 7, 1.0
    outputs = {name: table(rng, rng.uniform(0, 5, k)) for name in "ab"}
    objectives = [{"output": name, "goal": "max", "delta": delta} for name in outputs]
    (lower, upper), before = np.zeros((2, k, 2)), [0] * k
    for race, n in rounds("pareto", outputs["a"], outputs, objectives=objectives):
        for i in np.flatnonzero(np.subtract(n, before)):
            lower[i] = [bound(y, n, i, -1, ALPHA / (4 * k), 3.0) for y in outputs.values()]
            upper[i] = [bound(y, n, i, 1, ALPHA / (4 * k), 1.0) for y in outputs.values()]
        before = n
        live = [i for i in range(k) if not any((upper[i] <= lower[j]).all() for j in range(k))]
        safe = [i for i in live if not any((lower[i] + delta < upper[j]).all() for j in live if j != i)]
        covered = [i in safe or any((upper[i] <= lower[j] + delta).all() for j in safe) for i in live]
        assert race.finished == all(covered)
        survivors = np.flatnonzero(race.alive).tolist()
        assert race.finished or survivors == live
    assert set(survivors) <= set(safe)
    assert all(i in survivors or any((upper[i] <= lower[j] + delta).all() for j in survivors) for i in live)


@pytest.mark.parametrize("columns", [2, 3, 6])
def test_dominance_by_rows_of_bits_is_that_of_every_pair(columns, monkeypatch):
    monkeypatch.setattr(dominance, "BLOCK", 100)
    rng = np.random.default_rng(columns)
    a = rng.integers(0, 400 // columns**2, (400, columns)).astype(float)
    b, these, those = a - (rng.random(a.shape) < 0.2), rng.permutation(400)[:300], rng.permutation(400)[:250]
    plain = [any(j != i and (a[i] <= b[j]).all() for j in those) for i in these]
    assert dominance.reached(a, these, b, those).tolist() == plain and not all(plain)


def some_function_exists(shape, x, low, high, point, need):
    """One linear programme in the heights, and for a shape the slopes, at the simulated points and this one."""
    x, (m, d) = np.vstack([x, point]), (len(x) + 1, len(point))
    rows, limits = [], []
    for i, j in itertools.permutations(range(m), 2):
        row = np.zeros(m + m * d)
        row[j], row[i] = 1, -1
        if shape != "lipschitz":
            row[m + i * d : m + (i + 1) * d] = x[i] - x[j]
        rows.append(-row if shape == "convex" else row)
        limits.append(3 * np.linalg.norm(x[i] - x[j]) if shape == "lipschitz" else 0)
    bounds = [*zip(low, high, strict=True), (need, None), *[(None, None)] * (m * d)]
    return optimize.linprog(np.zeros(m + m * d), rows, limits, bounds=bounds).status == 0


@pytest.mark.parametrize("shape", ["lipschitz", "concave", "convex"])
@pytest.mark.parametrize("seed", range(2))
def test_a_point_is_plausible_if_some_function_of_the_shape_lets_it_be_the_best(shape, seed):
    rng = np.random.default_rng(seed)
    x, points = rng.random((9, 2)), rng.random((30, 2))
    mean = (2 if shape == "convex" else -2) * ((x - 0.4) ** 2).sum(axis=1)
    low, high = mean - 0.03, mean + 0.03
    keep = getattr(shapes, shape)(x, low, high, points, low.max(), *([3.0] if shape == "lipschitz" else []))
    assert keep.tolist() == [some_function_exists(shape, x, low, high, point, low.max()) for point in points]
    assert keep.any() and not keep.all()


def cone(system, rng):
    return abs(system["x"] - 40) + rng.normal()


def test_plausible_screens_with_t_intervals_that_all_hold_at_once():
    result = shortlist.select(
        cone, {"x": range(100)}, goal="min", procedure="plausible", lipschitz=1, simulated=8, n=20, seed=1, **HERE
    )
    systems = result.systems
    simulated, half = np.flatnonzero(systems.n), stats.t.isf(ALPHA / 16, 19) * systems.std_error
    best = (systems.mean + half)[simulated].min()
    floors = [max(systems.mean[i] - half[i] - abs(x - i) for i in simulated) for x in range(100)]
    assert result.survivors == [x for x in range(100) if floors[x] <= best]
    assert result.replications == 160 and 40 in result.survivors and result.survivor_count < 20


@pytest.mark.parametrize("shape", [{"lipschitz": 0.3}, {"shape": "concave"}], ids=str)
def test_a_shape_that_the_data_contradict_is_withdrawn(shape):
    result = shortlist.select(cone, {"x": range(100)}, goal="min", procedure="plausible", simulated=8, **shape, **HERE)
    assert (result.guarantee["kind"], result.survivor_count) == ("none", 100)
    assert "contradict" in result.warnings[0]
