"""A replication is the mean of its periods after the cut, whatever form the model gives them in."""

import itertools
import sys
import time
import tracemalloc

import numpy as np
import pandas as pd
import pytest

import shortlist
from shortlist.models.periods.sketch import CUT, LENGTH, MEAN, STRETCHES, RunningSums

HERE = {"goal": "min", "delta": 1, "seed": 1, "workers": 0, "progress": False}
TWO = {"x": [0, 3]}


def select(model, systems=TWO, **settings):
    return shortlist.select(model, systems, **HERE | settings)


def replayed(model, **settings):
    return shortlist.replay(model, TWO, system=1, replication=2, seed=1, **settings)


def forty(x, rng):
    return x + 5 / np.arange(1, 41) + rng.normal(size=40)


def endless(x, rng):
    for period in itertools.count(1):
        yield x + 5 / period + rng.normal()


def one_dict(x, rng):
    same = {"day": "Monday"}
    for value in endless(x, rng):
        same["cost"] = value
        yield same


FORMS = {
    "array": (forty, {}),
    "list": (lambda x, rng: forty(x, rng).tolist(), {}),
    "pandas Series": (lambda x, rng: pd.Series(forty(x, rng)), {}),
    "DataFrame": (lambda x, rng: pd.DataFrame({"cost": forty(x, rng)}), {}),
    "list of dicts": (lambda x, rng: [{"cost": each} for each in forty(x, rng)], {}),
    "generator that ends": (lambda x, rng: (each for each in forty(x, rng)), {}),
    "generator with a length": (endless, {"length": 40}),
    "one dict filled again": (one_dict, {"length": 40}),
    "longer series": (lambda x, rng: np.append(forty(x, rng), [99, 99]), {"length": 40}),
    "calls in flight": (endless, {"length": 40, "concurrency": 2, "timeout": 60}),
}


@pytest.mark.parametrize(("model", "settings"), FORMS.values(), ids=FORMS)
def test_every_form_gives_the_plain_mean_after_the_cut(model, settings):
    for warmup, cut in ((0, 0), (7, 7), ("auto", 10)):
        plain = replayed(lambda x, rng, cut=cut: forty(x, rng)[cut:].mean())
        assert replayed(model, warmup=warmup, **settings) == pytest.approx(plain)


@pytest.mark.parametrize("length", [5, 32, 1000, 70_001])
def test_a_sketch_has_the_means_of_its_stretches(length):
    values, edges = np.random.default_rng(1).normal(size=length), np.arange(STRETCHES + 1) * length // STRETCHES
    values[3] = np.nan
    sums = RunningSums([2, *edges])
    for block in np.array_split(values, length // 999 + 1):
        sums.add(block)
    found, stretches = sums.figures(2, False), [pd.Series(values[a:b]).mean() for a, b in itertools.pairwise(edges)]
    assert found[:STRETCHES] == pytest.approx(stretches, nan_ok=True)
    assert (found[MEAN], found[CUT], found[LENGTH]) == (pytest.approx(np.nanmean(values[2:])), 2, length)


def test_a_vectorised_model_may_yield_periods_or_return_a_row_of_them():
    @shortlist.vectorized
    def yielding(systems, rng):
        for period in itertools.count(1):
            yield {"cost": systems["x"] + 50.0 * (period < 9) + rng.normal(0, 1)}

    @shortlist.vectorized
    def returning(systems, rng):
        return np.stack([each["cost"] for each in itertools.islice(yielding(systems, rng), 40)], axis=1)

    one, other = select(yielding, warmup=10, length=40), select(returning, warmup="auto")
    assert one.best["mean"] == pytest.approx(other.best["mean"]) and abs(one.best["mean"]) < 0.3
    assert abs(select(yielding, warmup="auto").best["mean"]) < 0.3


def test_a_mesa_model_gives_a_period_a_step():
    mesa = pytest.importorskip("mesa")

    class Tank(mesa.Model):
        def __init__(self, x, seed=None):
            super().__init__(seed=seed)
            self.x, self.count = x, 0
            self.datacollector = mesa.DataCollector({"level": lambda model: model.x + model.count})

        def step(self):
            self.count += 1
            self.datacollector.collect(self)

    assert replayed(Tank, model_params={"steps": 10}, warmup=4) == 3 + np.mean([5, 6, 7, 8, 9, 10])
    assert replayed(Tank, warmup=4, length=6) == 3 + 5.5


@pytest.mark.parametrize("printed", ["json.dumps(p)", "json.dumps(p, indent=1)", "json.dumps({'cost': p})"])
def test_a_program_prints_a_list(printed):
    code = f"import json, sys; p = [9, 9, float(sys.argv[1]), 5]; print('starting'); print({printed})"
    assert replayed([sys.executable, "-Sc", code.replace("{'cost': p}", "dict(cost=p)"), "{x}"], warmup=2) == 4


def changing(x, rng):
    yield {"wait": 1.0}
    yield {"wait": 1.0, "lost": 2}


@pytest.mark.parametrize(
    ("model", "settings", "words"),
    [
        (endless, {}, "one at a time, and the job has no `warmup`"),
        (forty, {}, "Is it a series.*warmup"),
        (lambda x, rng: {"wait": forty(x, rng), "n": 1}, {"objective": "wait"}, "a series for wait.*warmup"),
        (changing, {"warmup": 0}, r"\['wait'\] in its first period and \['lost', 'wait'\] in period 2"),
        (forty, {"warmup": 40}, "40 periods, so warmup=40 leaves none"),
        (endless, {"warmup": 50, "length": 50}, "leaves nothing of length=50"),
        (forty, {"warmup": 0, "length": 41}, "fewer than length=41"),
        (lambda x, rng: [], {"warmup": "auto"}, "an empty series"),
        (lambda x, rng: iter(()), {"warmup": "auto"}, "an empty series"),
        (lambda x, rng: x, {"warmup": "auto"}, "no series to take the warm-up from"),
        (lambda x, rng: iter(["a"]), {"warmup": 0}, "'a' for a period.*not a number"),
        (lambda x, rng: itertools.repeat(1.0), {"warmup": 0}, "over 1,000,000 periods, which is the limit"),
        (lambda x, rng: [None] * 9, {"warmup": 0}, r"no value.*mean\(total\) / mean\(count\)"),
        (endless, {"length": 9}, "length goes with warmup"),
        (endless, {"warmup": True}, 'must be "auto", or a whole number'),
        (endless, {"warmup": "auto", "length": 10**6 + 1}, "length"),
        (endless, {"warmup": "auto", "objective": "quantile(output, 0.9)"}, "depends on their length"),
        (endless, {"budget": {"periods": 99}}, "goes with warmup"),
        ("normal", {"warmup": "auto"}, "a value for each period"),
    ],
)
def test_bad_input_names_its_cause(model, settings, words):
    with pytest.raises(shortlist.ShortlistError, match=words):
        select(model, **settings)


def test_a_time_out_covers_the_periods():
    def stuck(x, rng):
        yield 1.0
        time.sleep(60)

    with pytest.raises(shortlist.JobError, match="time-out"):
        select(stuck, warmup=0, timeout=0.2)


def test_a_period_with_no_value_is_left_out_and_the_ratio_is_suggested():
    result = select(lambda x, rng: [None, x + rng.normal(), np.nan, x + 2.0], warmup=0)
    assert result.best["mean"] == pytest.approx(1, abs=0.5) and "mean(total) / mean(count)" in result.warnings[0]


def test_memory_does_not_grow_with_the_length():
    def peak(length):
        tracemalloc.start()
        replayed(lambda x, rng: itertools.repeat(1.0), warmup="auto", length=length)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    peak(10)
    assert peak(200_000) < 1.5 * peak(10_000)  # of some 250 kB, where the values alone would take 1.6 MB


def test_a_side_series_is_drawn_and_changes_no_figure(tmp_path):
    def day(x, rng, by_hour=True):
        waits = np.arange(24) + rng.normal(x, 1, 24)
        return {"wait": waits.mean(), "n": 24} | ({"by_hour": waits, "log": ["a", "b"]} if by_hour else {})

    result, plain = (select(day, objective="wait", model_params={"by_hour": each}) for each in (True, False))
    assert result.best == plain.best and result.runs().equals(plain.runs()) and "by_hour" in str(result)
    leader = result.series[0]
    assert (leader["output"], leader["index"], leader["periods"]) == ("by_hour", 0, list(range(1, 25)))
    assert np.mean(leader["means"]) == pytest.approx(result.best["mean"])
    assert result.report(tmp_path / "day.html").read_text(encoding="utf-8").count('alt="Plot: periods"') == 1
    assert result.extend(objective="wait + n").reused == result.replications
    assert {row["output"] for row in shortlist.compare(day, TWO, seed=1, workers=0).comparison} == {"wait", "n"}
