"""The pairwise race against a plain version of the whole rule, and its level where it has least to spare."""

import math

import numpy as np
import pytest
from scipy import stats
from support.driving import Drive, Outputs, drive
from support.plain import holds_its_level, margin, skew_allowance

from shortlist.procedures.race import pairing
from shortlist.procedures.statistics import betting


def plain_stake(x, t, d, n0):
    before = [each / d for each in x[:t]]
    variance = np.var(before, ddof=1) if t >= n0 else np.mean([(each / d) ** 2 for each in x[:n0]])
    if not t:
        return 1.5 / variance / d
    mean = np.mean(before)
    shrunk = (1.5 / 0.5**2 + t * mean / variance) / (1 / 0.5**2 + t / variance)
    return max(shrunk, 1, mean - math.sqrt(variance / t)) / variance / d


def bet_is_won(x, d, n0, deposits):
    wealth = 0.0
    for t, value in enumerate(x):
        wealth += sum(amount for when, amount in deposits if when == t)
        wealth *= 1 + math.tanh(plain_stake(x, t, d, n0) * value)
        if wealth >= 1:
            return True
    return False


def pair_allowance(y, count, rival, leader, level):
    """For the pair's own skew, or what all systems' skew implies."""
    rows = [y[i, : count[i]] for i in range(len(y))]
    sd, differences = [row.std(ddof=1) for row in rows], rows[rival] - y[leader, : count[rival]]
    shared = np.average([stats.skew(row, bias=False) for row in rows], weights=np.power(sd, 3))
    implied = shared * (sd[rival] ** 3 - sd[leader] ** 3) / (sd[rival] ** 2 + sd[leader] ** 2) ** 1.5
    return skew_allowance(differences, max(stats.skew(differences, bias=False), implied), sum(count) / 2, level)


def plain_race(y, d, n0, alpha=0.05):
    """The selection and the counts."""
    k, leader, payments = len(y), None, []
    count, level, held = [n0] * k, 0.98 * alpha / (k - 1), 0.5 * max(1 - 3 / k, 0)
    while True:
        most = max(count)
        ranked = sorted((i for i in range(k) if count[i] == most), key=lambda i: -y[i, :most].mean())
        if len(payments) < 5 and most >= n0 * 3 ** len(payments):
            payments.append((most, {i: 1 / rank / (rank + 1) for rank, i in enumerate(ranked, 1)}))
        if leader is None or (y[ranked[0], :most] - y[leader, :most]).mean() > 0.1 * d:
            leader = ranked[0]
        deposits = [(0, (1 - held) * 0.9 * level)]
        deposits += [(when, held * 0.9 * level * (k - 1) / 5 * shares.get(leader, 0)) for when, shares in payments]
        staked, unbeaten = max(sum(amount for _, amount in deposits) / 0.9, level), []
        for i in set(range(k)) - {leader}:
            lead = y[i, : count[i]] - y[leader, : count[i]]
            rejected = lead.mean() + margin(lead, 0.1 * level, 0.05) <= d or bet_is_won(d - lead, d, n0, deposits)
            if not rejected or lead.mean() + pair_allowance(y, count, i, leader, staked) > d:
                unbeaten.append(i)
        if not unbeaten:
            return leader, count
        for i in unbeaten:
            step = max(round(0.1 * count[i] * (2 if count[i] < most else 1)), 1)
            count[i] = min(count[i] + step, most) if count[i] < most else count[i] + step
        count[leader] = max(count)


@pytest.mark.parametrize(("k", "n0"), [(2, 20), (5, 12), (8, 10)])
@pytest.mark.parametrize("crn", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_it_matches_the_plain_rule(k, n0, crn, seed):
    outputs = Outputs(np.linspace(0, 0.6, k), np.linspace(1.5, 0.7, k), seed, 0.5 * crn)
    ended = drive("race", outputs, delta=0.5, crn=crn)
    assert (ended.report.best, ended.counts) == plain_race(outputs.upto(2000), 0.5, n0)


@pytest.mark.parametrize("seed", range(3))
def test_each_of_the_top_few_has_beaten_every_other_system_by_the_plain_tests(seed):
    k, top, d, n0 = 6, 2, 0.5, 10
    outputs = Outputs(np.linspace(0, 1, k), seed=seed, correlation=0.5)
    ended, level = drive("race", outputs, delta=d, top=top, crn=True), 0.98 * 0.05 / (top * (k - top))
    y, count = outputs.upto(2000), ended.counts
    assert len(ended.survivors) == top
    for j in ended.survivors:
        for i in set(range(k)) - set(ended.survivors):
            lead = (y[i] - y[j])[: min(count[i], count[j])]
            assert lead.mean() + margin(lead, 0.1 * level, 0.05) <= d or bet_is_won(d - lead, d, n0, [(0, 0.9 * level)])


@pytest.mark.parametrize("draw", [stats.norm(0, 5), stats.cauchy(), stats.uniform(-1, 2)], ids=lambda d: d.dist.name)
def test_a_bet_on_symmetric_noise_is_won_no_more_often_than_its_deposits(draw):
    x = draw.rvs((4000, 300), random_state=np.random.default_rng(0))
    won = betting.peak(betting.stakes(x, 1.0, 10), x, False, [(0, 0.03), (10, 0.02)]) >= 0
    assert holds_its_level(np.count_nonzero(~won), len(x)) and won.any()


@pytest.mark.slow
@pytest.mark.parametrize("sd", [[3, 3], [0.5, 4], [4, 0.5], [2] * 6], ids=str)
def test_the_level_holds_in_slippage(sd):
    means, runs = np.append(np.zeros(len(sd) - 1), 1.0001), 200
    right = sum(drive("race", Outputs(means, sd, seed), delta=1.0).report.best == len(sd) - 1 for seed in range(runs))
    assert holds_its_level(right, runs)


def test_the_tolerance_of_a_job_cut_short_is_true_and_falls_with_the_budget():
    means, runs, reached = np.array([0, 0, 0, 1.5]), 100, []
    for budget in (70, 200):
        ends = [drive("race", Outputs(means, 4, seed), delta=0.2, budget=budget).report for seed in range(runs)]
        assert holds_its_level(sum(1.5 - means[end.best] <= end.guarantee.delta for end in ends), runs)
        reached.append(np.median([end.guarantee.delta for end in ends]))
    assert 0.2 < reached[1] < reached[0] < math.inf


def test_a_system_that_was_set_aside_comes_back_against_a_new_leader():
    returns = 0
    for seed in range(30):
        running, gone = Drive("race", Outputs(np.zeros(8), seed=seed), delta=0.3), np.zeros(8, dtype=bool)
        while running.step():
            returns += np.count_nonzero(gone & running.procedure.alive)
            gone = ~running.procedure.alive
    assert returns


@pytest.mark.slow
def test_a_race_that_outgrows_its_memory_goes_on_in_groups(monkeypatch):
    monkeypatch.setattr(pairing, "MOST_HELD", 300)
    held, runs, right = [], 40, 0

    def watch(running):
        held.append(len(running.procedure.pairing.tables[0].values))
        running.reload()

    for seed in range(runs):
        ended = Drive("race", Outputs([0, 0, 0.1001], seed=seed), delta=0.1).run(watch)
        right += ended.report.best == 2
        assert ended.procedure.pairing.restarts and ended.report.guarantee.delta == 0.1
    assert max(held) <= 300 and holds_its_level(right, runs)
