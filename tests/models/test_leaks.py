"""What one replication leaves behind must not make a wrong claim."""

import functools
import sys
import types

import numpy as np
import pandas as pd
import pytest
from support.results import answer

import shortlist
from shortlist import VirtualClock

JOB = {"goal": "min", "delta": 0.5, "budget": 800, "seed": 1, "workers": 0}
PLANS = {"x": [2, 9, 0, 3, 4]}  # 9 leaks, and only 0 feels it


def run(model, systems=PLANS, **options):
    return shortlist.select(model, systems, **JOB | options)


LEAK = """
import collections, configparser, functools, os, threading, types, numpy as np
{}
def simulate(x, rng, kept=[]):
    global fee
    if x == 9:
        {}
    return x + (x == 0) * 7 * {} + rng.normal()
"""
LEAKS = {
    "fee": ("fee = 0", "fee = 1", "fee"),
    "site": ("site = {'fees': [0]}", "site['fees'][0] = 1", "site['fees'][0]"),
    "Site.fee": ("class Site: fee = 0", "Site.fee = 1", "Site().fee"),
    "rates": ("rates = np.zeros(3)", "rates[1] = 1", "rates.sum()"),
    "ini": ("ini = configparser.ConfigParser()", "ini['night'] = {}", "('night' in ini)"),
    "layers": ("layers = collections.ChainMap({}, {'fee': 0})", "layers['fee'] = 1", "layers['fee']"),
    "local.fee": ("local = threading.local()", "local.fee = 1", "getattr(local, 'fee', 0)"),
    "simulate.fee": ("", "simulate.fee = 1", "getattr(simulate, 'fee', 0)"),
    "config.fee": ("config = types.SimpleNamespace()", "config.fee = 1", "getattr(config, 'fee', 0)"),
    "a default argument": ("", "kept.append(1)", "bool(kept)"),
    "os.environ": ("", "os.environ['NIGHT_FEE'] = '1'", "('NIGHT_FEE' in os.environ)"),
}


@pytest.mark.parametrize("name", LEAKS)
def test_a_setting_that_sticks_withdraws_the_claim_and_is_named(name, monkeypatch):
    monkeypatch.setenv("NIGHT_FEE", "")
    monkeypatch.delenv("NIGHT_FEE")
    result = run({"source": LEAK.format(*LEAKS[name])})
    assert result.guarantee.kind == "none"
    (warning,) = result.warnings
    assert f"What changed: {name}" in warning


@pytest.mark.parametrize("name", ["fee", "rates"])
def test_the_attribute_of_a_model_that_sticks_is_named(name):
    class Week:
        def __init__(self):
            self.fee, self.rates, self.hours = 0, [], [8, 8]

        def simulate(self, x, rng):
            self.fee += x == 9 and name == "fee"
            self.rates += [1] * (x == 9 and name == "rates")
            return x + 7 * (x == 0 and bool(self.fee or self.rates)) + rng.normal()

    assert f"What changed: self.{name}. " in run(Week).warnings[0]


def test_the_users_own_state_is_left_as_the_model_left_it(tmp_path, monkeypatch):
    module = types.ModuleType("site_settings")
    module.__file__, module.fee = str(tmp_path / "site_settings.py"), 0
    monkeypatch.setitem(sys.modules, module.__name__, module)

    class Week:
        def simulate(self, x, rng):
            module.fee += x == 9
            return x + 7 * (x == 0 < module.fee) + rng.normal()

    result = run(Week, batch_means=2, baseline=0, confirm=4)
    assert "site_settings.fee" in result.warnings[0] and result.confirmation is None
    assert module.fee >= result.systems.n[1]


@pytest.mark.parametrize("how", ["lru_cache", "dict"])
@pytest.mark.parametrize("workers", [0, VirtualClock(50, seconds=60)], ids=["here", "slow, on many"])
def test_a_cached_random_draw_is_found(how, workers):
    memo = {}

    @functools.cache
    def demand(x):
        return np.random.normal(0, 4)

    def season(x, rng):
        return x + rng.normal() + (demand(x) if how == "lru_cache" else memo.setdefault(x, np.random.normal(0, 4)))

    result = run(season, workers=workers)
    assert result.guarantee.kind == "none"
    assert ("the cache of demand" if how == "lru_cache" else "memo") in result.warnings[0]


def test_a_cache_of_what_is_not_random_is_no_fault():
    table, loaded = functools.cache(lambda x: x / 2), []

    def model(x, rng):
        loaded[:] = loaded or [1.5]
        return table(x) + loaded[0] + rng.normal()

    assert run(model).warnings == []


class Calls:
    """Counts out of Shortlist's sight, as a library would."""

    __module__ = "threading"
    count = 0


@pytest.mark.parametrize("changes_state", [False, True])
def test_all_the_checks_of_a_long_job_take_under_a_fiftieth(changes_state):
    def model(x, rng):
        calls.count += 1
        seen.update([x] * changes_state)
        return rng.normal(x / 100)

    calls, seen = Calls(), set()
    run(model, {"x": range(100)}, procedure="equal", delta=None, budget=10_000, workers=VirtualClock(1, seconds=0.1))
    assert 3 + 97 * changes_state <= calls.count - 10_000 <= 200


def test_a_slow_model_waits_one_replications_time_for_it():
    clock = {"workers": VirtualClock(400, seconds=60, cv=0), "procedure": "equal", "delta": None, "budget": 400}
    assert (
        run(lambda x, rng: rng.normal(x), ahead=True, **clock).timing["wall_s"] == 3 * 60
    )  # the first, the rest, the repeats


def by_list(x, jobs, rng):
    if x == 9:
        jobs.sort()
    return jobs[0] + x + rng.normal()


def by_frame(x, jobs, rng):
    if x == 9:
        jobs["size"] = sorted(jobs["size"])
    return jobs["size"].iloc[0] + x + rng.normal()


async def awaiting(x, jobs, rng):
    return by_list(x, jobs, rng)


@pytest.mark.parametrize(
    ("model", "make", "options"),
    [
        (by_list, list, {}),
        (by_list, np.array, {}),
        (awaiting, list, {"concurrency": 4}),
        (by_frame, lambda sizes: pd.DataFrame({"size": sizes}), {}),
        (
            lambda x, jobs, rng: by_list(x, jobs["line"].queue, rng),
            lambda q: {"line": types.SimpleNamespace(queue=q)},
            {},
        ),
    ],
)
@pytest.mark.parametrize("given_as", ["params", "systems"])
def test_each_replication_gets_its_parameters_as_they_were_given(model, make, options, given_as):
    jobs, job = make([12, 9, 2, 1]), {"procedure": "equal", "delta": None, "budget": 50}
    before = str(jobs)
    if given_as == "params":
        result = run(model, model_params={"jobs": jobs}, **job, **options)
    else:
        result = run(model, [{"x": x, "jobs": jobs} for x in PLANS["x"]], **job, **options)
    expected = run(lambda x, rng: (1 if x == 9 else 12) + x + rng.normal(), **job)
    assert result.systems.mean.tolist() == expected.systems.mean.tolist()
    assert result.warnings == [] and str(jobs) == before


def test_a_model_that_uses_up_its_list_gets_a_whole_one_each_time():
    def model(x, arrivals, rng):
        return x + sum(arrivals.pop() for _ in range(3)) + rng.normal()

    assert answer(run(model, model_params={"arrivals": [1, 2, 3]})) == answer(run(lambda x, rng: x + 6 + rng.normal()))


class Trader:
    def __init__(self, name):
        self.name = name

    def __hash__(self):
        return hash(self.name)


def test_a_seed_from_the_hash_of_text_is_named_and_a_hash_for_a_dict_is_not():
    def day(x, seed):
        return np.random.default_rng([seed, hash("arrivals") % 2**32]).normal(x)

    result = run(day)
    assert f"hash() of some text (test_leaks.py, line {day.__code__.co_firstlineno + 1})" in result.warnings[0]
    assert result.guarantee.kind == "pgs"
    assert run(lambda x, rng: rng.normal(x) + len({Trader("a"): hash("b")})).warnings == []


def test_the_order_of_a_set_is_named():
    class Agent:
        pass

    def market(x, rng):
        agents = [Agent() for _ in range(40)]
        return x + sum(agents.index(each) * rng.normal() for each in set(agents)) / 150

    assert "order of a set" in (warning := run(market).warnings[0]) and "`reproducible`" in warning
    assert run(market, reproducible=False, budget=100).guarantee.kind != "none"


def test_parameters_are_not_lost_if_a_limited_output_depends_on_them():
    def model(x, rng):
        return {"demand": rng.normal(90), "late": rng.normal(x / 10, 0.01)}

    job = {"objective": "demand", "delta": 2}
    assert run(model, subject_to=[{"output": "late", "at_most": 0.35, "margin": 0.02}], **job).warnings == []
    assert "very same values" in run(model, **job).warnings[0]


@pytest.mark.slow
def test_workers_hash_text_alike_and_a_leak_on_one_is_found():
    hashes = run(lambda system: hash("arrivals") % 2**20, workers=2, procedure="equal", delta=None).runs().value
    assert hashes.nunique() == 1
    assert run({"source": LEAK.format(*LEAKS["site"])}, workers=2).guarantee.kind == "none"
