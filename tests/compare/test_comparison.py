"""`compare`: its table against plain statistics, its end, its words, and its life beside the other features."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import stats

import shortlist

SHOPS = [{"name": "Today", "tills": 2}, {"name": "Three", "tills": 3}, {"name": "Twin", "tills": 2}]
HERE = {"seed": 1, "workers": 0, "progress": False}


def day(tills, rng):
    wait = rng.normal(12 / tills, 1) + rng.normal(0, 0.2 * tills)
    return {"wait": wait, "cost": 100 * tills, "served": rng.poisson(50), "late": bool(wait > 4.5)}


def compare(model=day, systems=SHOPS, **settings):
    return shortlist.compare(model, systems, **HERE | settings)


def table(result):
    return pd.DataFrame(result.comparison).set_index(["index", "output"])


@pytest.fixture(scope="module")
def shops():
    return compare(baseline="Today", precision={"late": 0.1})


def plain_margins(values, alpha):
    """The t interval, with 2.5 times the Cornish-Fisher term on the side of the long tail."""
    t, skew = stats.t.isf(alpha / 2, len(values) - 1), stats.skew(values, bias=False)
    lean = 2.5 * (2 * t * t + 1) / 6 / np.sqrt(len(values))
    return np.array([(t + lean * max(side * skew, 0)) * stats.sem(values) for side in (-1, 1)])


@pytest.mark.parametrize("crn", [True, False])
def test_the_intervals_are_those_of_a_plain_version(crn):
    def model(x, rng):
        return rng.gamma(4) + x * rng.random()

    result = compare(model, {"x": [1, 2, 3]}, baseline=0, precision=10, crn=crn, alpha=0.1)
    runs = result.runs().pivot(index="replication", columns="index", values="value")
    for row in result.comparison:
        own, base = runs[row["index"]], runs[0]
        assert [row.mean - row.low, row.high - row.mean] == pytest.approx(plain_margins(own, 0.1))
        if row["index"]:
            apart = np.hypot(plain_margins(own, 0.05), plain_margins(base, 0.05)[::-1])
            ends = own.mean() - base.mean() + np.array([-1, 1]) * (plain_margins(own - base, 0.05) if crn else apart)
            assert [row.difference_low, row.difference_high] == pytest.approx(ends)


def test_every_output_is_compared_and_as_precise_as_asked(shops):
    rows = table(shops)
    assert shops.best is None and shops.stopped_by == "procedure" and not shops.warnings
    assert set(rows.loc[0].index) == {"wait", "cost", "served", "late"} and rows.loc[0].verdict.isna().all()
    for (_, output), row in rows.iterrows():
        own, apart = (0.1 if output == "late" else 0.05 * abs(each) for each in (row["mean"], rows["mean"][0, output]))
        assert (row.high - row.low) / 2 <= own and not (row.difference_high - row.difference_low) / 2 > apart
    assert rows.loc[1].verdict.to_dict() == {"cost": "higher", "late": "lower", "served": "same", "wait": "lower"}
    assert (rows.loc[2].verdict == "same").all() and rows.low[1, "cost"] == rows.high[1, "cost"] == 300


def test_a_system_stops_when_its_own_rows_are_precise():
    result = compare(lambda sd, rng: rng.normal(10, sd), {"sd": [0.1, 5]})
    assert result.systems.n[0] == 60 and 0.7 < result.systems.n[1] / (1.96 * 5 / 0.5) ** 2 < 1.5


@pytest.mark.slow
@pytest.mark.parametrize("crn", [True, False])
def test_the_levels_hold_on_skewed_output(crn):
    @shortlist.vectorized
    def skewed(systems, rng):
        return systems["mean"] * (0.7 * rng.exponential() + 0.3 * rng.independent().exponential())

    own = together = 0
    for seed in range(40):
        rows = compare(skewed, {"mean": [1, 1, 1.2]}, baseline=0, precision="15%", crn=crn, seed=seed).comparison
        own += rows[2].low <= 1.2 <= rows[2].high
        together += all(
            row.difference_low <= d <= row.difference_high for row, d in zip(rows[1:], (0, 0.2), strict=True)
        )
    assert stats.binom.cdf(min(own, together), 40, 0.95) > 0.001


def test_a_share_of_a_mean_near_zero_is_named_and_does_not_hold_the_job():
    result = compare(lambda x, rng: {"drift": rng.normal(), "cost": rng.normal(10 + x)}, {"x": [0, 1]}, baseline=0)
    assert result.stopped_by == "procedure" and result.replications < 1500
    assert "The precision of drift was not waited for" in str(result) and "of cost" not in " ".join(result.notes)


def test_quantiles_ratios_and_goals():
    outputs = {"quantile(wait, 0.9)": "min", "mean(cost) / mean(served)": "min", "served": "max"}
    result = compare(baseline="Today", outputs=outputs)
    rows = table(result)
    assert rows.low[0, "quantile(wait, 0.9)"] < stats.norm.ppf(0.9, 6, np.hypot(1, 0.4)) < rows.high.iloc[0]
    assert rows["mean"][1, "mean(cost) / mean(served)"] == pytest.approx(6, 0.05)
    assert "quantile(wait, 0.9) is better by" in str(result) and "mean(served) is worse by" in str(result)


def test_a_run_with_no_value_is_left_out_and_said_to_be():
    result = compare(lambda x, rng: {"a": None if rng.random() < 0.3 else 5.0 + rng.normal(), "b": 1}, {"x": [1]})
    assert result.comparison[0].low < 5 < result.comparison[0].high and "no value of a" in str(result)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"baseline": "Todday"}, "baseline.*Today"),
        ({"outputs": ["wiat"]}, "wiat"),
        ({"precision": {"wiat": 1}}, "precision.*wiat.*wait"),
        ({"outputs": {"wait": "down"}}, "goal of 'wait'"),
        ({"outputs": []}, "outputs"),
        ({"subject_to": {"output": "wait", "at_most": 1, "margin": 1}}, "takes no limits"),
        ({"systems": {"tills": range(1, 2000)}}, "limit of 1,000"),
        ({"model": lambda tills, rng: {"wait": rng.normal(), "mood": "fine"}, "outputs": "mood"}, "mood"),
        *(({"precision": each}, "precision") for each in (0, -1, "five", "0%", "500%", True, float("nan"), [1])),
    ],
)
def test_bad_input_names_its_cause(settings, words):
    with pytest.raises(shortlist.ShortlistError, match=words):
        compare(**settings)


def test_a_model_that_ignores_its_seed_in_any_output_gets_no_claim():
    def unseeded(x, rng):
        return {"a": rng.normal(9), "z": np.random.default_rng().normal(9)}

    result = compare(unseeded, {"x": [1, 2]})
    assert result.guarantee["kind"] == "none" and result.comparison[0].low is None


def test_a_budget_leaves_a_table_and_a_checkpoint_goes_on_to_the_whole_one(tmp_path, shops):
    job = {"baseline": "Today", "precision": {"late": 0.1}, "checkpoint": tmp_path / "job"}
    short = compare(**job, budget=60)
    assert (short.replications, short.discarded, short.stopped_by) == (60, 0, "budget")
    assert "not yet reached" in str(short) and max(row.more_replications or 0 for row in short.comparison) > 0
    whole = compare(**job)
    assert whole.comparison == shops.comparison and whole.reused == 60


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_constant_whose_mean_has_a_rounding_error_is_a_constant():
    result = shortlist.compare(lambda x, rng: {"a": 0.1 * x, "b": rng.normal(9)}, {"x": range(1, 9)}, seed=1, workers=0)
    rows = [row for row in result.comparison if row["output"] == "a"]
    assert [row["high"] - row["low"] for row in rows] == pytest.approx([0] * 8)


@pytest.mark.slow
def test_any_number_of_workers_gives_the_same_table(shops):
    for workers in (shortlist.VirtualClock(16, seconds=1.0), 2):
        assert compare(baseline="Today", precision={"late": 0.1}, workers=workers).comparison == shops.comparison


def test_a_comparison_and_a_selection_extend_each_other(shops):
    with pytest.raises(shortlist.InputError, match="goal"):
        shops.extend(procedure="race", objective="wait", delta=0.5)
    best = shops.extend(procedure="race", objective="wait", goal="min", delta=0.5)
    assert best.best.system["name"] == "Three" and best.reused
    assert best.extend(procedure="compare", precision={"late": 0.1}).comparison == shops.comparison


def test_a_failed_system_is_dropped_and_the_baseline_keeps_its_place():
    result = compare(lambda x, rng: rng.normal(10 / x), {"x": [0, 1, 2]}, baseline={"x": 1}, on_error="drop")
    assert [(row["index"], row["verdict"]) for row in result.comparison] == [(1, None), (2, "lower")]


def test_an_estimate_gives_what_each_output_needs():
    def two(x, rng):
        return {"calm": rng.normal(10, 0.1), "wild": rng.normal(10, 5)}

    found = shortlist.estimate(two, {"x": [1, 2]}, procedure="compare", **HERE)
    calm, wild = found.by_output
    assert (calm.output, calm.replications[0]) == ("calm", 120) and wild.replications == found.replications
    assert wild.replications[0] < 2 * (1.96 * 5 / 0.5) ** 2 < wild.replications[1] and "wild" in str(found)


def test_the_words_the_workbook_and_the_report_agree(shops, tmp_path):
    first, second, sure, condition = str(shops).split("\n")[:4]
    assert first.startswith("Three, against Today: ") and "cost is higher by 100 (50%)" in first
    assert second == "Twin, against Today: cost, late, served and wait are about the same."
    assert "95% sure of all these differences" in sure and "model as written" in condition
    shops.export(tmp_path / "shops.xlsx")
    header, *rows = openpyxl.load_workbook(tmp_path / "shops.xlsx")["Comparison"].values
    assert [row[header.index("mean")] for row in rows] == pytest.approx([row.mean for row in shops.comparison])
    page = shops.report(tmp_path / "shops.html").read_text(encoding="utf-8")
    assert first in page and page.count('alt="Plot: differences"') == 4 and 'alt="Plot: spread"' in page


@pytest.mark.parametrize("crn", [True, False])
def test_a_file_of_the_runs_gives_the_same_table(crn, tmp_path):
    live = compare(baseline="Today", crn=crn, budget=90)
    live.export_runs(tmp_path / "runs.csv")
    read = shortlist.screen(tmp_path / "runs.csv", procedure="compare", baseline="Today", crn=crn)
    figures = ["mean", "low", "high", "difference_low", "difference_high"]
    pd.testing.assert_frame_equal(table(read)[figures].sort_index(), table(live)[figures].sort_index())
    assert table(read).more_replications[0, "wait"] > 0 and "To run" in str(read) and not read.warnings


def test_other_shapes_of_file():
    values = {"Today": [7.9, 8.4, 7.1, 8.0, 7.7], "New": [4.1, 4.6, 3.7, 4.4, 4.0]}
    rows = [{"system": name, "n": 5, "mean": np.mean(it), "sd": np.std(it, ddof=1)} for name, it in values.items()]
    for data in (values, rows):
        new = shortlist.screen(data, procedure="compare", baseline="Today").comparison[1]
        assert (new.verdict, new.difference) == ("lower", pytest.approx(-3.66))
    with pytest.raises(shortlist.InputError, match=r"baseline.*needs the procedure compare"):
        shortlist.screen(values, goal="min", baseline="Today")


def test_rounds_end_with_the_live_table(tmp_path):
    def seeded(tills, seed):
        return day(tills, np.random.default_rng(seed))

    job = {"procedure": "compare", "baseline": "Today", "precision": "20%", "n0": 10, "seed": 1, "crn": False}
    rounds = shortlist.Rounds(tmp_path / "job", SHOPS[:2], **job)
    while not rounds.done:
        todo = rounds.ask()
        rounds.tell(todo.join(pd.DataFrame([seeded(row.tills, row.seed) for row in todo.itertuples()])))
    assert rounds.result().comparison == shortlist.select(seeded, SHOPS[:2], workers=0, **job).comparison
