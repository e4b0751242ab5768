"""Jobs that find their warm-up and length: their answers, their refusals, and their life beside the other features."""

import json
import subprocess
from itertools import islice

import numpy as np
import pytest
from scipy import signal, stats
from support.plain import holds_its_level
from support.serving import SHORTLIST

import shortlist
from shortlist.base import archive
from shortlist.drafting.draft import draft
from shortlist.engine.long_run.pilot import LengthPilot
from shortlist.engine.run import in_process
from shortlist.procedures.statistics import settling

HERE = {"warmup": "auto", "seed": 1, "workers": 0, "progress": False}
# The second looks best for as long as it is filling.
TANKS = [{"level": 10, "time": 2}, {"level": 11, "time": 60}, {"level": 13, "time": 2}]


def tank(level, time, rng, demand=1.0):
    """Start empty, and fill toward `level` under noise that fades as slowly. With no `time`, never stop filling."""
    keep = np.exp(-1 / time) if time else 1.0
    state, pull = [0.0], (1 - keep) * level * demand if time else level / 100
    while True:
        steps = pull + (np.sqrt(1 - keep**2) or 0.1) * rng.normal(size=112)
        block, state = signal.lfilter([1], [1, -keep], steps, zi=state)
        yield from block.tolist()


def select(model=tank, systems=TANKS, **settings):
    return shortlist.select(model, systems, **HERE | {"goal": "min", "delta": 0.3} | settings)


def figures(result):
    data = result if isinstance(result, dict) else result.to_dict()
    return {key: data.get(key) for key in ("best", "guarantee", "replications", "warmup", "series", "comparison")}


@pytest.fixture(scope="module")
def found():
    return select()


def test_the_long_run_best_is_found_where_short_runs_choose_another(found):
    assert select(warmup=0, length=100).best["index"] == 1
    assert found.best["index"] == 0 and found.best["low"] < 10 < found.best["high"]
    assert found.guarantee["basis"] == "empirical" and "long-run means" in found.guarantee["statement"]
    assert found.warmup["periods"][0] * 4 == found.warmup["length"][0] and "\nWarm-up " in str(found)
    assert len(found.runs()) == found.systems["n"].sum() < found.replications  # which counts the pilot too


def test_a_run_is_replayed_at_its_length(found):
    job = {"warmup": "auto", "system": 0, "replication": 3, "seed": 1}
    assert shortlist.replay(tank, TANKS, **job, length=found.warmup["length"][0]) == found.runs([0])["value"][3]
    with pytest.raises(shortlist.InputError, match="length: is required"):
        shortlist.replay(tank, TANKS, **job)


def test_the_periods_are_counted(unchecked):
    made = []

    def counted(level, time, rng):
        for value in tank(level, time, rng):
            made.append(None)
            yield value

    result = select(counted, reproducible=False)  # so that nothing is repeated
    assert result.warmup["simulated"] == len(made) and not result.discarded


def test_memory_is_the_rank_correlation_of_neighbouring_parts():
    rng = np.random.default_rng(1)
    parts = signal.lfilter([1], [1, -0.4], rng.normal(size=(400, 9))) + 9 * np.sin(np.arange(9))
    plain = np.mean([stats.spearmanr(parts[:, j], parts[:, j + 1]).statistic for j in range(2, 7)])
    assert settling.memory(parts) == pytest.approx(plain) == pytest.approx(0.4, abs=0.07)
    own_level = rng.normal(size=(400, 9)) + 9 * rng.normal(size=(400, 1))
    assert abs(settling.memory(own_level)) < 0.15


def test_a_fixed_run_that_is_too_short_gets_no_claim_and_its_advice_leads_to_one():
    short = select(warmup=10, length=100)
    assert short.guarantee["kind"] == "none" and "low" not in short.best and short.warmup["settled"][1] is False
    needed = short.warmup["needed"]
    assert f"length={needed}, warmup={needed // 4}" in short.warnings[0]
    longer = short.extend(length=needed, warmup=needed // 4)
    assert not longer.reused and figures(longer) == figures(select(length=needed, warmup=needed // 4))
    assert longer.best["index"] == 0 and longer.guarantee["kind"] == "pgs"


def test_a_slow_approach_is_seen_though_the_race_ends_at_once():
    def fading(level, start, rng):
        return level + (start - level) * np.exp(-np.arange(100) / 300) + rng.normal(0, 5, (100, 2))[:, start % 2]

    systems = [{"level": 20, "start": 27}, {"level": 21, "start": 16}]
    results = [select(fading, systems, delta=0.5, seed=seed) for seed in range(5)]
    assert all(each.guarantee["kind"] == "none" and each.systems["n"].max() < 30 for each in results)
    assert select(fading, systems, delta=0.5, budget=60).replications <= 60


def test_too_small_a_cut_is_told_apart_from_too_short_a_run():
    result = select(systems=[{"level": 100, "time": 2}, {"level": 130, "time": 2}], warmup=1, length=200)
    assert "the start still shows after the cut" in result.warnings[0] and result.warmup["needed"] == 200


def test_a_system_that_never_settles_is_set_aside_or_ends_the_job():
    systems = [TANKS[0], {"level": 5, "time": 0}]
    behind = select(systems=systems)
    assert behind.warmup["settled"] == [True, False] and "had not settled" in str(behind)
    compared = shortlist.compare(tank, [*systems, TANKS[2]], n0=10, **HERE)
    assert [row["index"] for row in compared.comparison] == [0, 2] and "never settled" in compared.warnings[0]
    assert "fail" not in str(compared)
    with pytest.raises(shortlist.JobError, match=r"time=0\) has no long-run mean in sight"):
        select(systems=systems, goal="max")


def test_a_baseline_that_never_settles_holds_nothing_up():
    result = select(systems=[TANKS[0], {"level": 5, "time": 0}], baseline=1)
    assert result.warmup["length"][0] < 1000 and "The baseline had not settled" in result.warnings[0]


@pytest.mark.parametrize("length", [500, 3000])
def test_a_generator_that_ends_by_itself_has_a_fixed_length(length):
    result = select(lambda level, time, rng: islice(tank(level, 30 * time, rng), length))
    assert result.warmup["length"] == [length] * 3 and result.warmup["needed"] > length


def test_a_sample_stands_for_more_systems_than_the_budget_can_try():
    result = select(systems=[{"level": 10 + j, "time": 40} for j in range(40)], budget=700)
    assert result.best["index"] == 0 and result.guarantee["kind"] == "pgs" and result.warmup["length"][0] > 400


@pytest.fixture
def blind(monkeypatch):
    """The pilot passes the lowest rung, as it may by chance."""
    monkeypatch.setattr(LengthPilot, "_climb", lambda self, live: live[:0])


def test_the_race_starts_over_on_longer_runs_if_its_own_are_too_short(blind):
    result = select()
    assert result.best["index"] == 0 and result.guarantee["kind"] == "pgs" and result.discarded
    assert len(result.runs()) == result.systems["n"].sum()
    assert figures(select(workers=shortlist.VirtualClock(16, seconds=1.0))) == figures(result)
    assert select(budget=50).guarantee["kind"] == "none"


@pytest.mark.parametrize("starts_over", [False, True])
def test_any_stop_and_any_workers_give_the_same_answer(starts_over, request):
    if starts_over:
        request.getfixturevalue("blind")
    job, saved = draft(tank, TANKS, warmup="auto", goal="min", delta="3%", baseline=2, seed=1).checked(), []
    run = in_process(job, shortlist.VirtualClock(3, seconds=1.0))
    run.watchers.append(lambda each: (each.progress(), saved.append(archive.encode(each.save()))))
    whole = figures(run.drive().result)
    for each in [*saved[:: len(saved) // 6], saved[-1]]:
        assert figures(in_process(job, saved=archive.decode(each)).drive().result) == whole


def test_an_extension_reuses_only_runs_of_the_same_length(found):
    for changes in ({"alpha": 0.01}, {"delta": 0.02}):
        extended = found.extend(**changes)
        assert figures(extended) == figures(select(**changes)) and extended.reused
    assert not found.extend(length=2000).reused


def test_a_checkpoint_is_not_used_for_another_cut(tmp_path):
    job = {"length": 800, "checkpoint": tmp_path / "job"}
    first, other = select(warmup=200, **job), select(warmup=300, **job)
    assert not other.reused and figures(other) == figures(select(warmup=300, length=800)) != figures(first)


def test_replications_that_were_not_kept_are_simulated_again_at_their_lengths(found, monkeypatch):
    monkeypatch.setattr("shortlist.engine.replications.store.MOST_REPLICATIONS", 20)
    result = select()
    assert figures(result) == figures(found) and result.runs().equals(found.runs())


@pytest.mark.parametrize("budget", [{"replications": 90}, {"periods": 30_000}])
def test_the_pilot_counts_against_a_budget(budget):
    result = select(budget=budget, delta=0.001)
    used = {"replications": result.replications, "periods": result.warmup["simulated"]}
    assert all(limit / 2 < used[name] <= limit for name, limit in budget.items())


def test_a_limit_must_settle_too_and_a_ratio_is_over_customers():
    def ward(level, time, rng):
        for queue in tank(level, time, rng):
            served = rng.integers(3)
            yield {"queue": queue, "served": served, "paid": served * (20 - level + rng.normal())}

    limit = {"output": "queue", "at_most": 10.7, "margin": 0.3}
    result = select(ward, TANKS[:2], objective="mean(paid) / mean(served)", subject_to=limit)
    assert result.best["index"] == 0 and result.best["estimate"] == pytest.approx(10, abs=0.1)
    assert result.series[0]["output"] == "mean(paid) / mean(served)"


def test_a_failed_system_is_dropped_from_the_pilot():
    result = select(systems=[{"level": "x", "time": 2}, *TANKS], on_error="drop")
    assert result.best["index"] == 1 and len(result.excluded) == 1


def test_futures_each_get_a_length(tmp_path):
    result = select(futures={"demand": [1.0, 1.2]}, across="worst")
    assert result.best["index"] == 0 and result.warmup["future"] == [0, 1] * 3 and all(result.warmup["settled"])
    assert [row["mean"] for row in result.futures[:2]] == pytest.approx([10, 12], abs=0.3)
    assert "Warm-up" in str(result)
    result.plot("periods", path=tmp_path / "periods.png")
    assert (tmp_path / "periods.png").read_bytes().startswith(b"\x89PNG")


def bowl(x, rng, demand=1.0):
    """The lowest level, at 0.7, is the slowest to fill."""
    return tank(10 + 30 * (x - 0.7) ** 2, 1 + 30 * x, rng, demand)


@pytest.mark.parametrize("futures", [None, pytest.param({"demand": [1.0, 1.2]}, marks=pytest.mark.slow)])
def test_a_search_is_of_long_run_means(futures):
    budget = 1000 if futures else 400
    result = shortlist.search(bowl, {"x": (0.0, 1.0)}, goal="min", budget=budget, futures=futures, **HERE)
    assert abs(result.best["system"]["x"] - 0.7) < 0.1 and result.guarantee["basis"] == "empirical"
    assert len(result.runs()) < result.replications <= budget
    assert result.extend(budget=budget + 200).reused > budget / 3


def test_the_other_calls_take_a_warm_up(found):
    row = found.what_if(level=12).comparison[1]
    assert row["low"] < 12 < row["high"]
    job = {"warmup": "auto", "goal": "min", "seed": 1}
    assert shortlist.estimate(tank, TANKS, delta=0.3, workers=0, **job).outputs == ["output"]
    assert shortlist.check(tank, TANKS, **job).outputs == ["output"]
    doubted = select(systems=TANKS[::2], uncertain={"demand": (0.9, 1.1)}).uncertainty
    assert 8.5 < doubted["low"] < 9.5 and 10.5 < doubted["high"] < 11.5


@pytest.mark.slow
def test_the_claim_and_the_interval_hold_and_long_runs_draw_no_alarm():
    results = [select(seed=seed) for seed in range(30)]
    assert holds_its_level(
        sum(each.best["index"] == 0 and each.best["low"] < 10 < each.best["high"] for each in results), 30
    )
    calm = [select(seed=seed, warmup=400, length=1600).guarantee["kind"] == "pgs" for seed in range(30)]
    assert holds_its_level(sum(calm), 30)


SOURCE = """
def shop(x, rng):
    queue = 0.0
    while True:
        queue = 0.9 * queue + 0.1 * x + rng.normal()
        yield queue
"""


@pytest.mark.slow
def test_every_front_end_gives_the_same_answer(service, tmp_path):
    job = {"model": {"source": SOURCE}, "systems": {"grid": {"x": [9, 5]}}, "goal": "min", "seed": 1}
    (tmp_path / "job.json").write_text(json.dumps(job | {"procedure": {"delta": 0.5}}))
    command = [*SHORTLIST, "run", tmp_path / "job.json", "--json", "--workers", "0", "--warmup", "auto"]
    here = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    remote = service.client.submit(job["model"], {"x": [9, 5]}, warmup="auto", goal="min", delta=0.5, seed=1, workers=2)
    assert figures(remote.result()) == figures(here) and here["best"]["index"] == 1
    assert set(remote.result().extend(length=400).warmup["length"]) == {400}
