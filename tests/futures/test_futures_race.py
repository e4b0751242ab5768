"""The races over futures: their bounds against plain versions, their level, their cost and their saved state."""

import numpy as np
import pytest
from support import plain

from shortlist.base import archive
from shortlist.procedures import Problem, Request
from shortlist.procedures.futures.blends import steadied_means
from shortlist.procedures.protocol.kept import Kept
from shortlist.procedures.race.race import Race
from validation.futures import FuturesProblem, held, problems, raced

MEASURES = ["regret", "worst", "mean"]
MEANS = np.array([[4.0, 0, 1], [0, 4, 1], [2.5, 2.5, 2], [1, 1, 3]])


def make(across, **settings):
    problem = Problem(MEANS.size, crn=True, budget=settings.pop("budget", None), futures=(0.5, 0.3, 0.2), across=across)
    return Race.Parameters(**settings), problem


def step(procedure, table):
    if (request := procedure.ask()) is not None:
        numbers = request.first.repeat(request.count) + request.steps()
        procedure.tell(request, table[request.system.repeat(request.count), numbers])
    return request


def plain_lead(differences, level):
    """Bound a mean by the better of two t bounds, tight early and tight late, which share the level."""
    return differences.mean() + min(
        plain.margin(differences, 0.1 * level, 1), plain.margin(differences, 0.9 * level, 3)
    )


def plain_tolerance(across, y, s):
    """Bound how far any rival is ahead of s, from `y[system, future]`, as the docstrings have it."""
    rivals, futures, level = [i for i in range(4) if i != s], range(3), 0.05 / 3
    if across == "mean":
        return max(plain_lead(np.array([0.5, 0.3, 0.2]) @ (y[i] - y[s]), level) for i in rivals)
    if across == "worst":
        return max(min(plain_lead(y[i, g] - y[s, f], level / 3) for g in futures) for i in rivals for f in futures)
    champions, found = y.mean(axis=2).argmax(axis=0), []

    def bound(differences, level):
        return differences.mean() + plain.margin(differences, level, 1) if differences.any() else 0.0

    for i in rivals:
        g = (y.mean(axis=2).max(axis=0) - y[i].mean(axis=1)).argmax()
        lower = max(0, *(-bound(y[i, h] - y[champions[h], h], 0.15 * level / 3) for h in futures))
        for f in futures:
            by_bounds = [bound(y[j, f] - y[s, f], 0.15 * level) - lower for j in range(4)]
            joint = [plain_lead(y[j, f] - y[s, f] - y[champions[g], g] + y[i, g], 0.4 * level / 9) for j in range(4)]
            found.append(min(plain_lead(y[i, f] - y[s, f], 0.3 * level), np.minimum(by_bounds, joint).max()))
    return max(found)


@pytest.mark.parametrize("across", MEASURES)
def test_the_tolerance_is_that_of_a_plain_version(across):
    y = MEANS[:, :, None] + np.random.default_rng(1).uniform(-14, 14, (4, 3, 100))
    procedure = Race.create(*make(across, n0=100, budget=1200))
    while step(procedure, y.reshape(12, -1)):
        pass
    report = procedure.report()
    assert report.guarantee.delta > 0
    assert report.guarantee.delta == pytest.approx(plain_tolerance(across, y, report.best // 3), rel=1e-4)


def test_shared_luck_is_taken_out_by_regression_on_the_longest_row():
    rng, kept = np.random.default_rng(0), Kept(2)
    long = rng.normal(size=50)
    short = 3 + 0.8 * long[:10] + 0.1 * rng.normal(size=10)
    kept.append(Request(np.arange(2), np.zeros(2, int), np.array([10, 50])), np.append(short, long))
    assert steadied_means(kept, 1) == pytest.approx(
        [np.polyval(np.polyfit(long[:10], short, 1), long.mean()), long.mean()]
    )


@pytest.mark.parametrize("across", MEASURES)
def test_a_race_that_is_saved_at_every_step_ends_the_same(across):
    table = MEANS.reshape(-1, 1) + np.random.default_rng(2).normal(0, 1.5, (12, 3000))
    given = make(across, delta=1, growth=0.5)
    whole, broken = Race.create(*given), Race.create(*given)
    while step(whole, table):
        step(broken, table)
        broken = Race.from_state(*given, archive.decode(archive.encode(broken.save())))
    assert whole.finished and broken.finished and (whole.moments.n == broken.moments.n).all()
    assert whole.report().best == broken.report().best


def test_a_future_that_cannot_be_the_worst_gets_no_more_runs():
    means = np.array([[0.0, 50], [-0.2, 50], [-0.4, 50]])
    n = raced(FuturesProblem(means, 4.0), "worst", 1, crn=False).moments.n.reshape(3, 2)
    assert (n[:, 1] == 10).all() and (n[:, 0] > 10).all()


@pytest.mark.slow
@pytest.mark.parametrize("across", MEASURES)
def test_the_claim_holds_where_the_safe_system_wins_in_no_future(across):
    problem, runs = problems(across)["safe in none"], 60
    assert problem.measures(across).argmax() not in problem.means.argmax(axis=0)
    found = [held(problem, across, raced(problem, across, seed, True, growth=0.4), seed % 3) for seed in range(runs)]
    assert all(plain.holds_its_level(count, runs) for count in np.sum(found, axis=0))


def test_a_wrong_selection_would_be_counted():
    problem = problems("regret")["safe in none"]
    swapped = FuturesProblem(problem.means[[0, 1, 2, 4, 3, 5]], 0.1)
    assert held(problem, "regret", raced(swapped, "regret", 0, True), 0) == (False, True)
