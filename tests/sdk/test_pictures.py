"""The figures behind the pictures of an answer."""

import numpy as np
import pytest

from shortlist.models.systems import SystemTable
from shortlist.reports.charts.effects import decision_effects

GRID = SystemTable({"idle": [0, 1], "staff": [1, 2, 3, 4], "rule": ["fifo", "spt"], "fixed": [7]}, grid=True)


def additive(table):
    columns = table.columns()
    return 10.0 * (columns["staff"] - 3) ** 2 + 5 * (columns["rule"] == "fifo")


def spans(strip):
    return {row["label"]: (round(row["high"] - row["low"], 6), row["text"]) for row in strip["rows"]}


def test_on_a_grid_a_decisions_effect_is_its_plain_average():
    means = additive(GRID) + np.random.default_rng(1).normal(size=len(GRID))
    strip, staff = decision_effects(GRID, means, "cost", chosen=3), GRID.columns()["staff"]
    assert [row["label"] for row in strip["rows"]] == ["staff", "rule", "idle"]
    top = strip["rows"][0]
    assert [top["low"], top["mean"], top["high"]] == pytest.approx([means[staff == n].mean() for n in (3, 2, 1)])


def test_uneven_systems_do_not_lend_one_decision_the_effect_of_another():
    columns, means = GRID.columns(), additive(GRID)
    means[(columns["idle"] == 1) & (columns["staff"] < 3)] = np.nan
    expected = {"staff": (40, "3 → 1"), "rule": (5, "spt → fifo"), "idle": (0, "no effect")}
    assert spans(decision_effects(GRID, means, "cost")) == expected


def test_nothing_is_drawn_for_one_decision_or_for_two_that_move_together():
    for columns in ({"x": range(40)}, {"x": range(40), "y": range(0, 80, 2)}, {"name": range(40), "x": [1, 2] * 20}):
        assert decision_effects(SystemTable(columns), np.arange(40.0), "cost") is None


def test_many_values_are_grouped_and_an_interaction_is_owned_up_to():
    table = SystemTable({"x": np.linspace(-1, 1, 120), "y": np.linspace(-1, 1, 120)}, grid=True)
    x, y = table.columns().values()
    assert spans(decision_effects(table, x, "cost"))["x"][1] == "-1 to -0.848739 → 0.848739 to 1"
    assert "rough guide" in decision_effects(table, x * y, "cost")["note"]
    assert "rough guide" not in decision_effects(table, x + y, "cost")["note"]


def test_a_decision_that_is_no_plain_number_is_taken_as_text():
    table = SystemTable({"size": [10**400, 2, None], "on": [True, False], "at": [[1], [2]]}, grid=True)
    found = spans(decision_effects(table, table.columns()["on"] * 2.0, "cost"))
    assert found == {"on": (2, "False → True"), "size": (0, "no effect"), "at": (0, "no effect")}


def test_noise_gives_an_idle_decision_no_best_value_and_no_effect_leaves_the_range_of_the_means():
    columns, noise = GRID.columns(), np.random.default_rng(1).normal(size=len(GRID))
    assert spans(decision_effects(GRID, additive(GRID) + noise, "cost"))["idle"][1] == "no clear effect"
    waits = 100.0 * (columns["staff"] == 1) * (columns["rule"] == "fifo")
    waits[(columns["staff"] == 4) & (columns["rule"] == "spt")] = np.nan
    assert min(row["low"] for row in decision_effects(GRID, waits, "wait")["rows"]) == 0
