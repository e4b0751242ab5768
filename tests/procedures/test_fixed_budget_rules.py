"""The fixed-budget rules against plain versions written from their formulas."""

import math

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.special import ndtr
from support.tabulated import feed, make, normal_table, run

import shortlist
from shortlist.procedures import catalogue
from shortlist.procedures.statistics.allocation import glynn_juneja
from shortlist.procedures.statistics.posterior import PosteriorMargins, log_loss

STEPWISE = ["cei", "gcei", "kg", "ucb"]
BUDGETED = [*STEPWISE, "equal", "ocba", "fbkt"]


def phi(z):
    return math.exp(-z * z / 2) / math.sqrt(2 * math.pi)


def f(z):
    return z * ndtr(z) + phi(z)


def estimates(table, n):
    mean = [table[i, : n[i]].mean() for i in range(len(n))]
    variance = [table[i, : n[i]].var(ddof=1) for i in range(len(n))]
    return mean, [each or sum(variance) / len(n) for each in variance]


def plain_choice(name, n, y, s2, delta):
    everyone, best = range(len(n)), int(np.argmax(y))
    others = [i for i in everyone if i != best]
    v = {i: math.sqrt(s2[i] / n[i] + s2[best] / n[best]) for i in others}
    z = {i: (y[best] - y[i] + delta) / v[i] for i in others}
    if name == "cei":
        if n[best] ** 2 / s2[best] < sum(n[i] ** 2 / s2[i] for i in others):
            return best
        return max(others, key=lambda i: v[i] * f(-z[i]))
    if name == "gcei":
        g = {i: phi(z[i]) / (2 * v[i]) for i in others}
        rival = max(others, key=lambda i: s2[i] / n[i] ** 2 * g[i])
        return best if s2[best] / n[best] ** 2 * sum(g.values()) >= s2[rival] / n[rival] ** 2 * g[rival] else rival
    if name == "kg":
        s = [math.sqrt(s2[i] / (n[i] * (n[i] + 1))) for i in everyone]
        gap = [abs(y[i] - max(y[j] for j in everyone if j != i)) + delta for i in everyone]
        return max(everyone, key=lambda i: math.log(s[i]) + log_loss(gap[i] / s[i]))
    return max(everyone, key=lambda i: y[i] + math.sqrt(s2[i]) * math.sqrt(2 * math.log(sum(n)) / n[i]))


def plain_pgs(n, y, s2, delta):
    best = int(np.argmax(y))
    z = [(y[best] - y[i] + delta) / math.sqrt(s2[i] / n[i] + s2[best] / n[best]) for i in range(len(n))]
    return np.delete(stats.t.cdf(z, np.minimum(n, n[best]) - 1), best).prod()


def plain_steps(name, table, budget, batch=1, delta=0.0):
    n = [10] * len(table)
    counts = [list(n)]
    while sum(n) < budget and not (delta and plain_pgs(n, *estimates(table, n), delta) >= 0.95):
        n[plain_choice(name, n, *estimates(table, n), delta)] += min(batch, budget - sum(n))
        counts.append(list(n))
    return counts


@pytest.mark.parametrize("name", STEPWISE)
@pytest.mark.parametrize(("seed", "k", "batch"), [(0, 6, 1), (1, 2, 1), (2, 9, 7)])
def test_a_stepwise_rule_matches_its_formula(name, seed, k, batch):
    table = normal_table(seed, k)
    procedure, counts = run(name, table, budget=300, batch=batch)
    assert counts == plain_steps(name, table, 300, batch)
    assert procedure.report().best == np.argmax(estimates(table, counts[-1])[0])
    assert not procedure.finished


@pytest.mark.parametrize("name", STEPWISE)
def test_a_system_that_has_not_varied_borrows_the_average_variance(name):
    table = normal_table(3, 4)
    table[1, :25] = 0.75
    counts = run(name, table, budget=250)[1]
    assert counts == plain_steps(name, table, 250)
    assert counts[-1][1] > 10


@pytest.mark.parametrize("name", ["cei", "gcei", "kg"])
def test_the_posterior_stop_comes_at_the_first_step_that_reaches_the_level(name):
    table = normal_table(4, step=0.15)
    procedure, counts = run(name, table, delta=0.3)
    assert len(counts) > 20
    assert counts == plain_steps(name, table, math.inf, delta=0.3)
    report = procedure.report()
    assert (report.guarantee.kind, report.guarantee.delta) == ("posterior_pgs", 0.3)
    assert report.details["posterior_pgs"] == pytest.approx(plain_pgs(counts[-1], *estimates(table, counts[-1]), 0.3))
    cut = run(name, table, delta=0.3, budget=sum(counts[-1]) - 1)[0].report()
    assert cut.guarantee.kind == "none"
    assert cut.details["posterior_pgs"] < 0.95


@pytest.mark.parametrize("name", ["cei", "gcei", "kg"])
def test_decisions_go_on_after_every_density_has_underflowed(name):
    table = np.random.default_rng(5).normal([[0], [900], [1000]], 1, (3, 500))
    n = run(name, table, budget=300)[1][-1]
    assert n[0] < 20
    assert min(n[1:]) > 100


@pytest.mark.parametrize("z", [0, 0.5, 3, 12, 29.99, 30, 45, 1e4])
def test_the_log_of_the_loss_function(z):
    rate = max(z, 1)
    integral = integrate.quad(lambda u: u * math.exp(-z * u / rate - (u / rate) ** 2 / 2), 0, 60)[0] / rate**2
    assert log_loss(z) + z * z / 2 == pytest.approx(math.log(integral / math.sqrt(2 * math.pi)), abs=1e-7)


def plain_ocba(table, rounds, batch, top):
    n = np.full(len(table), 10)
    counts = [n.tolist()]
    for _ in range(rounds):
        y, s2 = map(np.array, estimates(table, n))
        order = np.argsort(-y)
        if top == 1:
            best, others, weight = order[0], order[1:], np.zeros(len(n))
            weight[others] = s2[others] / (y[best] - y[others]) ** 2
            weight[best] = math.sqrt(s2[best] * (weight[others] ** 2 / s2[others]).sum())
        else:
            (a, b), error = order[top - 1 : top + 1], np.sqrt(s2 / n)
            weight = s2 / (y - (error[b] * y[a] + error[a] * y[b]) / (error[a] + error[b])) ** 2
        free = np.ones(len(n), dtype=bool)
        while True:  # a system that already has more than its share keeps it, and the others divide the rest
            target = np.where(free, weight / weight[free].sum() * (n[free].sum() + batch), n)
            if (target >= n).all():
                break
            free &= target >= n
        more = np.floor(target - n).astype(int)
        while more.sum() < batch:
            more[(target - n - more).argmax()] += 1
        n = n + more
        counts.append(n.tolist())
    return counts


@pytest.mark.parametrize(("seed", "top"), [(0, 1), (1, 1), (2, 2), (3, 4)])
def test_ocba_matches_the_textbook_loop(seed, top):
    table = normal_table(seed)
    procedure, counts = run("ocba", table, budget=60 + 30 * 23, batch=23, top=top)
    assert counts == plain_ocba(table, 30, 23, top)
    assert set(procedure.report().survivors) == set(np.argsort(estimates(table, counts[-1])[0])[-top:])


def test_equal_shares_the_budget_and_selects_the_largest_mean():
    table = normal_table(6, step=0.02)
    procedure, counts = run("equal", table, budget=1003)
    assert sum(counts[-1]) == 1003
    assert all(max(n) - min(n) <= 1 for n in counts)
    assert procedure.report().best == np.argmax(estimates(table, counts[-1])[0])


def test_equal_stops_at_the_first_round_that_reaches_the_level():
    table = normal_table(7, step=0.1)
    first = next(n for n in range(10, 4000, 5) if plain_pgs([n] * 6, *estimates(table, [n] * 6), 0.3) >= 0.95)
    assert first > 10
    assert run("equal", table, delta=0.3, batch=5)[1][-1] == [first] * 6


def plain_fbkt(table, budget, phi):
    n, field, r = [2] * len(table), list(range(len(table))), 0
    pool = budget - sum(n)
    while len(field) > 1:
        r += 1
        seeded = sorted(field, key=lambda i: -table[i, : n[i]].mean())
        field = [seeded.pop(0)] if len(seeded) % 2 else []
        each = max(int(r / (phi * (phi - 1)) * ((phi - 1) / phi) ** r * pool / len(seeded)), 1)
        if len(seeded) == 2 and not field:
            each = (budget - sum(n)) // 2
        while seeded:
            pair = seeded.pop(0), seeded.pop()
            field.append(max(pair, key=lambda i: table[i, n[i] : n[i] + each].mean()))
            for i in pair:
                n[i] += each
    return field[0], n


@pytest.mark.parametrize(("k", "phi"), [(2, 3), (7, 3), (16, 2), (37, 4.5)])
def test_fbkt_matches_a_plain_tournament(k, phi):
    table = normal_table(k, k, step=0.02)
    procedure, counts = run("fbkt", table, budget=3001, phi=phi)
    assert (procedure.report().best, counts[-1]) == plain_fbkt(table, 3001, phi)


@pytest.mark.parametrize("k", [2, 3, 11, 64])
def test_fbkt_plays_every_match_on_the_smallest_budget(k):
    procedure = run("fbkt", normal_table(k, k), budget=4 * k - 2)[0]
    assert procedure.round == math.ceil(math.log2(k))
    assert len(procedure.report().survivors) == 1
    assert procedure.scores.n[procedure.players].all()


@pytest.mark.parametrize("name", BUDGETED)
def test_a_spent_budget_carries_on_under_a_larger_one(name):
    table = normal_table(8)
    first = run(name, table, budget=300)[0]
    assert not first.finished
    second = make(name, 6, budget=700)
    second.load(first.save())
    counts = feed(second, table)[-1]
    assert 699 <= sum(counts) <= 700
    if name not in ("fbkt", "equal"):  # these share a budget out by its size
        assert counts == run(name, table, budget=700)[1][-1]


@pytest.mark.parametrize("name", BUDGETED)
def test_a_deterministic_model_does_not_spend_the_budget(name):
    procedure, counts = run(name, np.array([[1.0], [3.0], [2.0]]).repeat(100, 1), budget=10**9)
    report = procedure.report()
    assert (procedure.finished, report.best, counts[-1]) == (True, 1, [30] * 3)
    assert report.guarantee.kind == "none"
    assert report.details["posterior_pcs"] is None


@pytest.mark.parametrize("name", ["equal", "cei", "gcei", "kg", "ocba"])
def test_a_tie_for_the_best_does_not_starve_the_posterior_stop(name):
    table = np.random.default_rng(9).normal(np.array([0] * 20 + [1.5, 1.5])[:, None], 2, (22, 3000))
    table[-1] = table[-2]
    procedure = run(name, table, delta=0.5)[0]
    assert procedure.finished
    assert procedure.report().best >= 20


@pytest.mark.parametrize("top", [1, 3])
def test_the_posterior_figures_bound_those_of_posterior_draws(top):
    rng = np.random.default_rng(10)
    n, mean, variance = np.array([30, 80, 25, 60, 40]), np.array([1.0, 0.8, 0.5, 0.1, -0.2]), np.array([1, 2, 1, 3, 1])
    draws = mean + np.sqrt(variance / n) * rng.standard_t(n - 1, (100_000, 5))
    margins = PosteriorMargins.of(n, mean, variance, np.arange(top))
    for delta in (0, 0.3):
        share = (draws[:, :top].min(axis=1) + delta >= draws[:, top:].max(axis=1)).mean()
        assert share * (0.9 if top == 1 else 0.5) < margins.probability(delta) < share
    loss = (np.sort(draws)[:, -top:].sum(axis=1) - draws[:, :top].sum(axis=1)).mean()
    assert 0.97 * loss < margins.opportunity_cost() < (1.2 if top == 1 else 5) * loss


@pytest.mark.parametrize("name", [*STEPWISE, "ocba"])
def test_a_forecast_changes_nothing_and_starts_with_the_next_decision(name):
    table = normal_table(11)
    procedure = run(name, table, budget=200)[0]
    before = repr(procedure.save())
    forecast = procedure.forecast(40)
    assert forecast.size == 40
    assert (forecast.first == procedure.asked[forecast.system]).all()
    assert repr(procedure.save()) == before
    if name != "ocba":
        n = procedure.moments.n.tolist()
        assert procedure.forecast(1).system.tolist() == [plain_choice(name, n, *estimates(table, n), 0.0)]


def test_gcei_keeps_two_workers_busy_and_wastes_little():
    clock = shortlist.VirtualClock(2, seconds=0.01, latency=0.0005)
    result = shortlist.select("normal", procedure="gcei", budget=2000, ahead=True, seed=1, workers=clock)
    assert result.timing.utilization >= 0.85
    assert result.discarded <= 0.1 * result.replications


@pytest.mark.parametrize("seed", range(5))
def test_the_rate_optimal_shares_solve_their_equations(seed):
    rng = np.random.default_rng(seed)
    k = [2, 3, 10, 100, 10_000][seed]
    mean, variance = rng.normal(size=k), np.exp(rng.normal(0, 3, k))
    shares, best = glynn_juneja(mean, variance), mean.argmax()
    others = np.arange(k) != best
    rates = ((mean[best] - mean) ** 2 / (variance / shares + variance[best] / shares[best]))[others]
    assert shares.sum() == pytest.approx(1)
    assert rates == pytest.approx(np.full(k - 1, rates[0]), rel=1e-9, abs=0)
    assert shares[best] ** 2 / variance[best] == pytest.approx((shares**2 / variance)[others].sum(), rel=1e-9)
    assert glynn_juneja(-1e6 * mean, 1e12 * variance, "min") == pytest.approx(shares)


@pytest.mark.parametrize(
    ("arguments", "field"),
    [
        (([1, 1, 0],), "means"),
        (([],), "means"),
        ((["a"],), "means"),
        (([0, 1], [1, 0]), "variances"),
        (([0, 1], [1, 1, 1]), "variances"),
        (([0, 1], 1, "best"), "goal"),
    ],
)
def test_the_allocation_refuses_bad_input(arguments, field):
    with pytest.raises(shortlist.InputError) as caught:
        glynn_juneja(*arguments)
    assert caught.value.field == field


@pytest.mark.parametrize(
    ("name", "k", "settings", "field"),
    [
        *((name, 5, {}, "budget") for name in BUDGETED if name != "fbkt"),
        *((name, 5, {"budget": 4}, "budget.replications") for name in BUDGETED),
        ("fbkt", 5, {}, "budget.replications"),
        ("ocba", 5, {"budget": 100, "top": 5}, "procedure.top"),
        ("gcei", 10**6, {"budget": 10**8}, "procedure.batch"),
    ],
)
def test_what_cannot_run_is_refused(name, k, settings, field):
    with pytest.raises(shortlist.InputError) as caught:
        make(name, k, **settings)
    assert caught.value.field == field


def test_every_fixed_budget_procedure_is_covered_here():
    assert {name for name in catalogue.CLASSES if catalogue.find(name).family == "fixed budget"} == set(BUDGETED)
