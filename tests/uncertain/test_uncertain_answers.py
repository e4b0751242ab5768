"""What the worlds say of an answer, and how the stage goes with the rest of the engine."""

import json

import numpy as np
import pytest
from scipy import stats

import shortlist
from shortlist import Observed, VirtualClock
from shortlist.base import archive
from shortlist.drafting.draft import draft
from shortlist.engine.run import in_process
from validation.uncertain import PROBLEMS, UncertainCell, exact_costs

SOLD = np.random.default_rng(0).gamma(4, 2.5, 60).round(6)
JOB = {"goal": "min", "delta": 0.1, "seed": 1, "workers": 0}


def miss(x, aim, rng):
    return (x - aim) ** 2 + 0.2 * rng.standard_normal()


SMALL = {"model": miss, "systems": {"x": [0, 1, 2]}, "uncertain": {"aim": (0, 2)}, "budget": 900, **JOB}


def test_the_selection_is_that_of_the_inputs_as_given_and_the_bounds_are_the_known_ones():
    given = shortlist.select(miss, {"x": [0, 1, 2]}, model_params={"aim": 1.0}, **JOB)
    result = shortlist.select(**SMALL | {"budget": None})
    found = result.uncertainty
    assert result.best == given.best and result.guarantee == given.guarantee
    assert (
        result.replications == given.replications + found["replications"] and len(result.runs()) == given.replications
    )
    # With d = |aim - 1| uniform on (0, 1), the mean is d^2 and the shortfall 2 d - 1.
    assert [found["low"], found["high"], found["shortfall"]] == pytest.approx([0, 0.95, 0.9], abs=0.12)
    assert found["safest"] == 1 and found["shares"]["aim"] > 0.8
    assert "if the inputs are as given; but the uncertain inputs allow" in str(result).splitlines()[0]


def test_the_bound_is_that_of_a_plain_reference_without_noise():
    problem = PROBLEMS["stock, gamma demand"]
    best, found = problem.stage_alone({"demand": SOLD}, 1)
    worlds = draft(**problem.job({"demand": SOLD}, 1)).checked().worlds
    costs = np.array([exact_costs(problem, worlds.values(world)) for world in range(200)])
    assert found["shortfall"] == pytest.approx(np.quantile(costs[:, best] - costs.min(axis=1), 0.95), rel=0.3)
    assert [found["low"], found["high"]] == pytest.approx(np.quantile(costs[:, best], [0.025, 0.975]), rel=0.08)
    assert found["replications"] <= 6000


@pytest.mark.slow
def test_the_claims_hold_over_repeated_skewed_data():
    job = {"problem": "stock, lognormal demand", "observations": 60, "whole": False}
    for held, made in UncertainCell("test", job, 80).measure().values():
        assert stats.binom.cdf(held, made, 0.92) > 0.01


@pytest.mark.slow
@pytest.mark.parametrize(("problem", "count"), [("stock, correlated demand", 60), ("stock, sticky demand", 200)])
def test_correlated_data_are_refused_or_keep_the_claims(problem, count):
    runs, job = 120, {"problem": problem, "observations": count, "whole": False}
    for held, made in UncertainCell("test", job, runs).measure().values():
        assert made > runs / 2 and stats.binom.cdf(held, made, 0.92) > 0.01


def test_limits_a_baseline_and_a_safer_system():
    def shop(tills, load, rng):
        return {"wait": load - tills + 0.1 * rng.standard_normal()}

    limit = {"output": "wait", "at_most": 1, "margin": 0.2}
    job = {"objective": "10 * tills", "subject_to": limit, "baseline": {"tills": 5}, "goal": "min", "seed": 1}
    result = shortlist.select(shop, {"tills": range(1, 6)}, uncertain={"load": stats.norm(2.6, 0.7)}, workers=0, **job)
    found = result.uncertainty
    assert result.best["system"] == {"tills": 2} and found["shortfall"] == 10
    assert found["limits"][0]["chance"] == pytest.approx(stats.norm.cdf(3, 2.6, 0.7), abs=0.04)
    assert (found["safest"], found["safer"]["costs"], found["baseline"]["high"]) == (2, 10, -30)
    assert "tills=3, which is worse by about 10 on the inputs as given, but raises the chance" in str(result)
    assert "the chance that wait is really at most 1 is 7" in str(result).splitlines()[0]


def test_the_shares_say_whether_data_or_runs_are_lacking():
    def model(x, a, b, idle, rng, sd):
        return x + 2 * a + b.mean() + sd * rng.standard_normal()

    uncertain = {"a": stats.norm(0, SOLD.std() / 60**0.5), "b": Observed(SOLD), "idle": (0, 1)}
    quiet, noisy = (
        shortlist.select(model, {"x": [0, 5]}, uncertain=uncertain, model_params={"sd": sd}, **JOB) for sd in (0.3, 100)
    )
    assert dict(quiet.uncertainty["shares"]) == pytest.approx(
        {"a": 0.75, "b": 0.25, "idle": 0, "simulation": 0}, abs=0.1
    )
    assert "a closer estimate of a" in str(quiet) and "More runs would hardly help" in str(quiet)
    assert noisy.uncertainty["shares"]["simulation"] > 0.9 and "More data would hardly help" in str(noisy)


def test_an_input_that_only_a_rival_depends_on_has_its_share():
    model = lambda new, speed, rng: (speed if new else 1.0) + 0.05 * rng.standard_normal()  # noqa: E731
    found = shortlist.select(model, {"new": [0, 1]}, uncertain={"speed": (0.2, 2.2)}, **JOB).uncertainty
    assert found["shortfall"] == pytest.approx(0.7, abs=0.05) and found["shares"]["speed"] > 0.9


@pytest.mark.slow
def test_the_rivals_of_a_large_field_include_those_that_win_only_in_far_worlds():
    result = shortlist.select(miss, {"x": np.linspace(-4, 6, 201)}, uncertain={"aim": (-2, 4)}, **JOB)
    assert result.uncertainty["shortfall"] == pytest.approx(2.85**2, rel=0.15) and "23 close rivals" in str(result)


def test_a_ratio_of_means_is_not_taken_for_a_mean_of_ratios():
    def model(x, rate, rng):
        size = rng.choice([1, 9])
        return {"total": x + rate * size + 5, "size": size}

    job = JOB | {"objective": "mean(total) / mean(size)", "delta": 1}
    found = shortlist.select(model, {"x": [0, 20]}, uncertain={"rate": (1, 3)}, **job).uncertainty
    assert [found["low"], found["high"]] == pytest.approx([2.05, 3.95], abs=0.25)


def test_a_comparison_says_which_differences_survive():
    def model(x, aim, rng):
        return {"miss": 5 + miss(x, aim, rng), "cost": 5 + x * aim + rng.normal(0, 0.1)}

    result = shortlist.compare(model, {"x": [0, 1]}, baseline=0, uncertain={"aim": (0.3, 1.3)}, seed=1, workers=0)
    assert [row["verdict"] for row in result.comparison[2:]] == ["higher", "lower"]
    cost, missed = result.uncertainty["comparison"][2:]
    assert (cost["verdict"], missed["verdict"]) == ("higher", "undecided")
    assert [missed["difference_low"], missed["difference_high"]] == pytest.approx([-1.55, 0.35], abs=0.05)
    assert "miss to be anywhere from" in str(result).splitlines()[0]


def test_a_search_tries_its_finalists_within_its_budget():
    result = shortlist.search(miss, {"x": (-3.0, 5.0)}, uncertain={"aim": (0, 2)}, budget=900, **JOB)
    assert set(result.uncertainty["systems"]) <= set(result.search["finalists"]) and result.replications <= 900
    assert result.uncertainty["high"] > 0.6


def test_the_answer_is_the_same_on_any_workers_and_through_restarts():
    first = shortlist.select(**SMALL)
    assert first.replications <= 900 and first.uncertainty["worlds"] > 40
    assert shortlist.select(**SMALL | {"workers": VirtualClock(7)}).uncertainty == first.uncertainty
    job, run, saved, stops = draft(**SMALL).checked(), None, None, 0
    while not (run and run.engine.finished):
        run = in_process(job, VirtualClock(1, chunk_seconds=1e-9), saved)
        aim = run.engine.received + 150
        run.watchers.append(lambda it, aim=aim: setattr(it, "stop", it.engine.received >= aim))
        result, saved, stops = run.drive().result, archive.decode(archive.encode(run.save())), stops + 1
        assert result["uncertainty"] or "inputs_not_tried" in str(result["warning_codes"])
    assert stops > 2 and result["uncertainty"] == first.to_dict()["uncertainty"]


def test_an_extension_reuses_the_worlds_and_a_checkpoint_refuses_other_inputs(tmp_path):
    first = shortlist.select(**SMALL, checkpoint=tmp_path / "job")
    more = first.extend(budget=1200)
    assert more.uncertainty == shortlist.select(**SMALL | {"budget": 1200}).uncertainty
    assert more.reused > first.replications / 2
    with pytest.raises(shortlist.InputError, match="other uncertain inputs"):  # the median is the same
        shortlist.select(**SMALL | {"uncertain": {"aim": (0.5, 1.5)}}, checkpoint=tmp_path / "job")
    with pytest.raises(shortlist.InputError, match="cannot change"):
        first.extend(uncertain={"aim": (0, 3)})


def test_an_estimate_counts_the_worlds():
    low, high = (found := shortlist.estimate(**SMALL | {"budget": None})).replications
    assert 800 < low < high and 6000 < high < 7000 and not found.warnings


def stock(level, demand, rng):
    short = rng.choice(demand, 30) - level
    return np.maximum(4 * short, -short).mean()


@pytest.mark.slow
def test_observations_stay_out_of_the_result_its_progress_and_its_report(tmp_path):
    seen = []
    job = JOB | {"budget": 900, "progress": seen.append}
    result = shortlist.select(stock, {"level": [10, 14, 18]}, uncertain={"demand": Observed(SOLD)}, **job)
    result.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    shown = page + json.dumps([result.to_dict(), seen]) + result._repr_html_()
    assert not any(str(each) in shown for each in SOLD)
    assert "observations of demand are left out" in page and 'doubt"' in page


@pytest.mark.slow
def test_a_service_takes_an_upload_and_gives_the_answer_of_one_process(service):
    job = JOB | {"budget": 900, "uncertain": {"demand": Observed(SOLD)}}
    here, client = shortlist.select(stock, {"level": [10, 14, 18]}, **job), service.client
    assert (
        client.submit(stock, {"level": [10, 14, 18]}, **job | {"workers": 2}).result().uncertainty == here.uncertainty
    )
    table = service.http.post("/v1/tables", content="\n".join(["sold", *map(str, SOLD)])).json()["id"]
    document = draft(stock, {"level": [10, 14, 18]}, **job).portable() | {"systems": {"grid": {"level": [10, 14, 18]}}}
    wrong = service.http.post("/v1/jobs", json=document | {"uncertain": {"demand": {"table": table, "column": "x"}}})
    assert (wrong.status_code, wrong.json()["field"]) == (422, "uncertain.demand.column")
    sent = service.http.post("/v1/jobs", json=document | {"uncertain": {"demand": {"table": table}}}).json()
    assert client.job(sent["id"]).result().uncertainty == here.uncertainty
