"""The numbers behind the charts."""

import json

import numpy as np
import pytest
from scipy import stats

import shortlist
from shortlist.models.systems import SystemTable
from shortlist.reports.charts.views import overview


def made_up(mean, survivor=None):
    mean, k = np.asarray(mean, dtype=float), len(mean)
    survivor = np.ones(k, dtype=bool) if survivor is None else np.asarray(survivor)
    n, at = np.where(np.isnan(mean), 0, 12), np.where(survivor, -1, 12 * k)
    return {"n": n, "mean": mean, "std_error": np.full(k, 0.5), "eliminated_at": at, "survivor": survivor}


def cells(found):
    rows = len(found["y"]["labels"])
    places = [(found["x"]["labels"][cell // rows], found["y"]["labels"][cell % rows]) for cell in found["cells"]]
    return dict(zip(places, found["means"], strict=True))


def test_the_view_of_inventory_agrees_with_its_arrays():
    result = shortlist.select("inventory", procedure="bipass", budget=60_000, seed=1, workers=0, progress=False)
    systems, view = result.systems, overview(result.table, result.systems, -1.0)
    kept = np.flatnonzero(systems.survivor)
    assert [row["index"] for row in view["leaders"]] == kept[systems.mean[kept].argsort()][:12].tolist()
    for at, count in zip(*view["survival"].values(), strict=True):
        assert count == (systems.survivor | (systems.eliminated_at > at)).sum()
    assert view["survival"]["survivors"][-1] == result.survivor_count
    assert view["effort"]["most"] == systems.n.reshape(160, 10).max(axis=1).tolist()
    frame = result.to_pandas()
    assert cells(view["heat_map"]) == {(str(row.s), str(row.S)): row.mean for row in frame.itertuples()}
    assert not view["heat_map"]["pooled"] and sum(view["heat_map"]["survivors"]) == result.survivor_count


@pytest.mark.parametrize(("batch_means", "degrees"), [(1, 11), (4, 2)])
def test_intervals_are_t_intervals_on_the_values_that_the_procedure_saw(batch_means, degrees):
    row = overview(SystemTable({"x": [1]}), made_up([3.0]), 1.0, batch_means)["leaders"][0]
    assert (row["low"], row["high"]) == pytest.approx(stats.t.interval(0.95, degrees, 3.0, 0.5))


def test_survivors_lead_and_the_selection_is_always_shown():
    table, systems = SystemTable({"x": range(40)}), made_up(range(40), np.arange(40) < 3)
    assert [row["index"] for row in overview(table, systems, 1.0)["leaders"]][:5] == [2, 1, 0, 39, 38]
    assert overview(table, made_up(range(40)), 1.0, best=5)["leaders"][-1]["index"] == 5


def test_a_grid_maps_its_two_varying_axes_of_any_type():
    table = SystemTable({"rule": ["lifo", "fifo"], "fixed": [1], "size": [10, 2.5, 1]}, grid=True)
    found = overview(table, made_up([0, 1, 2, 3, 4, np.nan]), 1.0)["heat_map"]
    assert found["y"]["labels"] == ["1", "2.5", "10"]
    assert (cells(found)["lifo", "10"], cells(found)["fifo", "2.5"], cells(found)["fifo", "1"]) == (0, 4, None)


@pytest.mark.parametrize(
    "table",
    [
        SystemTable({"x": range(8)}),
        SystemTable({"x": range(8), "y": range(8)}),
        SystemTable({"name": list("abcdefgh"), "x": [1, 2] * 4}),
        SystemTable(dict.fromkeys("xyz", (0, 1)), grid=True),
    ],
)
def test_other_tables_have_no_heat_map(table):
    assert overview(table, made_up(range(8)), 1.0)["heat_map"] is None


def test_a_million_systems_are_binned():
    table = SystemTable({"x": np.arange(1000), "y": np.arange(1000) / 10}, grid=True)
    view = overview(table, made_up(table.columns()["x"]), 1.0)
    assert len(json.dumps(view, allow_nan=False)) < 200_000
    assert view["heat_map"]["pooled"] and sum(view["heat_map"]["survivors"]) == 1_000_000
    assert all(abs(mean - float(x)) < 1 for (x, _), mean in cells(view["heat_map"]).items())
