"""The forms of an uncertain input, how each reaches a model, and what is refused."""

import json
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import shortlist
from shortlist import InputError, Observed
from shortlist.drafting.draft import draft, read_job
from shortlist.models.uncertain.resampling import Resampler
from shortlist.models.uncertain.worlds import AS_GIVEN, first_number

TIMES = np.random.default_rng(0).exponential(10, 60)
JOB = {"goal": "min", "delta": 1, "seed": 1, "workers": 0}


def plain(x, times, rng):
    return x + np.mean(times) + rng.normal()


def worlds_of(given):
    return draft(plain, {"x": [0, 1]}, uncertain={"times": given}, **JOB).checked().worlds.inputs["times"]


def following(memory, count, seed=0):
    return signal.lfilter([1], [1, -memory], np.random.default_rng(seed).normal(size=count + 100))[100:]


def test_a_resample_is_as_long_as_the_observations_and_made_of_them():
    found = worlds_of(Observed(TIMES))
    assert found.value(AS_GIVEN).tolist() == TIMES.tolist()
    assert len(found.value(3)) == 60 and set(found.value(3)) < set(TIMES)
    assert found.value(3).tolist() == worlds_of(Observed(list(TIMES))).value(3).tolist() != found.value(4).tolist()


def test_rows_stay_whole_and_keep_their_types():
    frame = pd.DataFrame({"minutes": TIMES, "number": range(60), "kind": list("ab") * 30}).sample(
        frac=1, random_state=1
    )
    drawn = worlds_of(Observed(frame)).value(5)
    assert drawn.dtypes.tolist() == frame.dtypes.tolist() and drawn.index.tolist() == list(range(60))
    assert (TIMES[drawn["number"]] == drawn["minutes"]).all() and drawn["number"].nunique() < 60
    rows = worlds_of(Observed(np.column_stack([TIMES, 2 * TIMES]))).value(5)
    assert rows.shape == (60, 2) and (rows[:, 1] == 2 * rows[:, 0]).all()
    assert worlds_of(Observed(frame, "minutes")).value(0).shape == (60,)


@pytest.mark.parametrize(
    ("given", "truth"),
    [
        (stats.norm(1.1, 0.05), stats.norm(1.1, 0.05)),
        (stats.gamma(2, scale=3), stats.gamma(2, scale=3)),
        (stats.skewnorm(4), stats.skewnorm(4)),
        (stats.poisson(30), stats.poisson(30)),
        ((2, 5), stats.uniform(2, 3)),
        (range(2, 9), stats.randint(2, 9)),
        ({"distribution": "triang", "params": [0.5, 1, 2]}, stats.triang(0.5, 1, 2)),
    ],
)
def test_a_distribution_has_its_median_as_given_and_its_quantiles_over_the_worlds(given, truth):
    found, shares = worlds_of(given), [0.05, 0.5, 0.95]
    drawn = [found.value(world) for world in range(200)]
    assert found.value(AS_GIVEN) == pytest.approx(truth.median())
    assert np.quantile(drawn, shares) == pytest.approx(truth.ppf(shares), abs=0.15 * truth.std())
    assert {type(each) for each in drawn} == {int if hasattr(truth.dist, "pmf") else float}


def test_a_job_file_reads_a_column_beside_a_longer_one(tmp_path):
    rows = (
        f"{gap};{f'{TIMES[j]:.2f}' if j < 20 else ''}".replace(".", ",") for j, gap in enumerate(TIMES[::-1].round(2))
    )
    (tmp_path / "seen.csv").write_text("\n".join(["Gap;Minutes", *rows]))
    uncertain = {"times": {"file": "seen.csv", "column": "minutes"}, "level": [1, 2]}
    (tmp_path / "job.json").write_text(json.dumps({"model": "mm1", "uncertain": uncertain}))
    assert read_job(tmp_path / "job.json").job["uncertain"]["times"] == {"observed": TIMES[:20].round(2).tolist()}


class Fitted:
    def __init__(self, times):
        self.mean = times.mean()

    def __call__(self, x, rng):
        return x + self.mean


def shuffles(x, times, rng):
    times.sort()
    times += x
    return times.mean()


PROGRAM = """
import json, sys
for line in sys.stdin:
    system = json.loads(line)["system"]
    print(system["x"] + sum(system["times"]) / 60, flush=True)
"""


@pytest.mark.parametrize(
    "model",
    [
        Fitted,
        shuffles,
        shortlist.vectorized(lambda x, times, rng: x + times.mean()),
        {"command": [sys.executable, "-c", PROGRAM], "mode": "lines"},
    ],
    ids=["class", "edits", "vectorized", "program"],
)
def test_every_kind_of_model_gets_the_same_worlds(model):
    job = {"uncertain": {"times": Observed(TIMES)}, "budget": 500, **JOB}
    found = shortlist.select(model, {"x": [0, 5]}, **job).uncertainty
    means = [worlds_of(Observed(TIMES)).value(world).mean() for world in range(found["worlds"])]
    assert [found["low"], found["high"]] == pytest.approx(np.quantile(means, [0.025, 0.975], method="weibull"))


def test_a_failure_names_its_world_and_can_be_replayed():
    job = lambda x, rate, rng: x + 1 / int(rate), {"x": [0, 5]}
    with pytest.raises(shortlist.JobError, match=r"ZeroDivisionError.*in world \d+ .* rate=0\.\d") as caught:
        shortlist.select(*job, uncertain={"rate": (0.8, 3)}, **JOB)
    number = caught.value.details["replication"]
    assert number >= first_number(0)
    with pytest.raises(ZeroDivisionError):
        shortlist.replay(*job, uncertain={"rate": (0.8, 3)}, system=0, replication=number, seed=1)


def test_correlated_observations_are_resampled_in_blocks():
    """The variance of the mean of an AR(1) series is 1 / (n (1 - memory)^2)."""

    def spread(seed, in_order):
        resampler, rng = (
            Resampler((series := following(0.6, 400, seed))[:, None], in_order, ""),
            np.random.default_rng(0),
        )
        return np.var([series[resampler.draw(rng)].mean() for _ in range(100)]) * 400 * 0.4**2

    assert 0.95 < np.mean([spread(seed, True) for seed in range(12)]) < 1.8 and spread(0, False) < 0.5
    blocked = [Resampler(following(0, 60, seed)[:, None], True, "").block > 1 for seed in range(200)]
    assert np.mean(blocked) < 0.05


@pytest.mark.parametrize(
    ("uncertain", "more", "field", "says"),
    [
        ({"tmes": Observed(TIMES)}, {}, "uncertain.tmes", "unexpected keyword"),
        ({"x": (0, 1)}, {}, "uncertain.x", "also a decision"),
        ({"times": (0, 1)}, {"model_params": {"times": 1}}, "uncertain.times", "params"),
        ({"seed": (0, 1)}, {}, "uncertain.seed", "uses itself"),
        ({"times": Observed(TIMES[:9])}, {}, "uncertain.times", "has 9 observations"),
        ({"times": Observed([*TIMES, np.nan])}, {}, "uncertain.times", "observation 61 is empty"),
        ({"times": Observed(pd.DataFrame({"a": [1, None] * 9}))}, {}, "uncertain.times", "2 of column 'a' is empty"),
        ({"times": Observed([*TIMES, np.inf])}, {}, "uncertain.times", "infinite"),
        ({"times": Observed([*TIMES, "n/a"])}, {}, "uncertain.times", "both numbers or both text"),
        ({"times": Observed([3] * 20)}, {}, "uncertain.times", "all the same"),
        ({"times": Observed(np.zeros(200_001))}, {}, "uncertain.times", "limit of 200,000"),
        ({"times": Observed(np.sort(TIMES))}, {}, "uncertain.times", "in_order"),
        ({"times": Observed(following(0.97, 100))}, {}, "uncertain.times", "even in blocks"),
        ({"times": Observed({"a": TIMES}, "b")}, {}, "uncertain.times.column", "unknown column"),
        ({"times": TIMES}, {}, "uncertain.times", "Observed"),
        ({"times": (2, 1)}, {}, "uncertain.times", "low below high"),
        ({"times": stats.norm}, {}, "uncertain.times", "with its parameters"),
        ({"times": stats.norm(1, -1)}, {}, "uncertain.times", "do not make"),
        ({"times": {"distribution": "normal"}}, {}, "uncertain.times", "norm"),
        ({"times": {"distribution": "gamma"}}, {}, "uncertain.times", "a, loc, scale"),
        ({"times": (0, 1)}, {"budget": 100}, "budget.replications", "at least 267"),
        ({"times": (0, 1)}, {"objective": "quantile(value, 0.9)"}, "uncertain", "quantile"),
    ],
)
def test_bad_input_is_refused_with_its_cause(uncertain, more, field, says):
    with pytest.raises(InputError, match=says) as caught:
        shortlist.select(plain, {"x": [0, 1]}, uncertain=uncertain, **JOB, **more)
    assert caught.value.field == field
