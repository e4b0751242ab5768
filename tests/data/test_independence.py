"""The test that values look like independent replications: its level, and what it finds."""

import numpy as np
import pytest
from scipy import signal, stats

from shortlist.tables.independence import dependence

SHAPES = [
    lambda z: z,
    lambda z: np.exp(2 * z),
    lambda z: (z > 1) * 1.0,
    lambda z: (4 * z).round(),
    lambda z: np.maximum(z, 0).round(2),
    lambda z: np.digitize(z, [-0.43, 0.43]) * 1.7,
]


def judge(*series):
    return dependence(np.concatenate(series), np.array(list(map(len, series))))


@pytest.mark.parametrize("shared", [0, 0.97], ids=["independent systems", "common random numbers"])
def test_under_one_in_a_hundred_clean_samples_fail(shared):
    rng, trials, failed = np.random.default_rng(0), 1500, 0
    for trial in range(trials):
        k, most = rng.choice([2, 3, 5, 12]), rng.choice([6, 10, 20, 50, 200])
        noise = shared**0.5 * rng.normal(size=most) + (1 - shared) ** 0.5 * rng.normal(size=(k, most))
        counts = rng.integers(2, most + 1, k) if rng.random() < 0.3 else [most] * k
        shape = SHAPES[trial % len(SHAPES)]
        failed += judge(*(shape(row[:n]) for row, n in zip(noise, counts, strict=True))) is not None
    assert failed < 0.01 * trials


@pytest.mark.parametrize(
    ("kind", "spoil"),
    [
        ("trend", lambda x: x + np.linspace(0, 6, len(x))),
        ("trend", lambda x: np.minimum.accumulate(x - np.linspace(0, 6, len(x)))),
        ("repeats", lambda x: np.tile(x, 2)),
        ("repeats", lambda x: np.tile(x, 7)[:-3]),
        ("repeats", lambda x: x.repeat(2)),
        ("serial", lambda x: np.sin(np.arange(len(x)) / 1.7) + x / 5),
    ],
)
@pytest.mark.parametrize("n", [40, 30_000])
def test_one_spoilt_system_among_sound_ones_is_found(kind, spoil, n):
    sound = np.random.default_rng(1).normal(size=(4, n))
    found = judge(*sound[:2], spoil(sound[2]), sound[3])
    assert (found.kind, found.system) == (kind, 2)


def test_three_runs_written_twice_are_found():
    assert judge([9.1, 10.6, 8.9] * 2, [7.2, 7.9, 8.3] * 2).kind == "repeats"


def test_a_few_runs_that_are_each_written_twice_are_found():
    assert judge(np.repeat([9.1, 10.6, 8.9, 9.9, 9.4], 2), [7.2, 7.9, 8.3, 6.6, 7.7]).kind == "repeats"


def test_correlated_batch_means_are_nearly_always_found():
    noise = signal.lfilter([1], [1, -0.8], np.random.default_rng(2).normal(size=(100, 2, 70)))[..., 30:]
    assert sum(judge(*each) is not None for each in noise) >= stats.binom.ppf(0.001, 100, 0.97)


def test_the_leader_of_many_systems_is_among_those_judged():
    rows = np.random.default_rng(3).normal(size=(5000, 20))
    rows[1234] = np.linspace(0, 9, 20)
    assert judge(*rows).system == 1234


def test_short_and_constant_series_show_nothing():
    assert judge([1.0, 2, 3, 4], [5.0] * 50, []) is None
