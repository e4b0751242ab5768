"""Turns an answer about rows, each a system in a future, into one about systems, with a table of the futures."""

from __future__ import annotations

from typing import Any

import numpy as np

from shortlist.engine.results import Arrays, FutureBest, FutureRow, ProgressJson, SystemRow, number
from shortlist.engine.standing import Answer, Standing
from shortlist.models.futures import CrossedTable
from shortlist.models.systems import SystemTable
from shortlist.procedures.statistics.arrays import Floats

OF_A_ROW = ("low", "high", "shortfall", "best_within", "estimate", "estimate_error")  # arrays that no system has


class FuturesStanding(Standing):
    """The standing of the rows. Its progress is about systems."""

    table: CrossedTable

    def live_systems(self) -> Arrays:
        return _by_system(self.systems(), self.table)

    def live_view(self) -> tuple[SystemTable, Arrays, int | None]:
        best = self.best()
        index = best["index"] // self.table.future_count if best else None
        return self.table.systems.snapshot(), self.live_systems(), index

    def add_to_progress(self, progress: ProgressJson) -> None:
        if best := progress["best"]:
            progress["best"] = _system_row(best["index"], self.table, self.live_systems())
        progress["survivor_count"] = len(np.unique(self.report.survivors // self.table.future_count))


def _by_future(values: Any, table: CrossedTable) -> Any:
    return values.reshape(-1, table.future_count)


def _averages(values: Floats, table: CrossedTable) -> Floats:
    weights = np.array(table.futures.weights)
    return np.asarray(_by_future(values, table)[:, weights > 0] @ weights[weights > 0])


def _by_system(rows: Arrays, table: CrossedTable) -> Arrays:
    """Average each system's figures over the futures. Those share their noise, so standard errors are averaged too."""
    found = {name: _averages(values, table) for name, values in rows.items() if name not in OF_A_ROW}
    found["n"] = _by_future(rows["n"], table).sum(axis=1)
    found["survivor"] = _by_future(rows["survivor"], table).any(axis=1)
    found["eliminated_at"] = np.where(found["survivor"], -1, _by_future(rows["eliminated_at"], table).max(axis=1))
    if "meets_limits" in rows:
        meets = _by_future(rows["meets_limits"], table)
        found["meets_limits"] = np.where((meets == 0).any(axis=1), 0.0, meets.min(axis=1))
    return found


def _system_row(row: int, table: CrossedTable, systems: Arrays) -> SystemRow:
    index = row // table.future_count
    found: SystemRow = {
        "index": index,
        "system": table.systems.row(index),
        "n": int(systems["n"][index]),
        "mean": number(systems["mean"][index]),
        "std_error": number(systems["std_error"][index]),
        "estimate": number(systems.get("measure", systems["mean"])[index]),
    }
    if names := _outputs(systems):
        found["outputs"] = {name: number(systems[f"output:{name}"][index]) for name in names}
        found["output_errors"] = {name: number(systems[f"std_error:{name}"][index]) for name in names}
    return found


def _outputs(arrays: Arrays) -> list[str]:
    return [name.removeprefix("output:") for name in arrays if name.startswith("output:")]


def fold(answer: Answer, table: CrossedTable, measures: Floats | None = None) -> None:
    """Make every key of an answer about systems. `measures` are those by which the systems are chosen."""
    result, count, futures = answer.result, table.future_count, table.futures
    systems = answer.systems = _by_system(answer.systems, table) | ({} if measures is None else {"measure": measures})
    survivors = np.flatnonzero(systems["survivor"])
    result["k"], result["survivors"], result["survivor_count"] = len(table.systems), survivors.tolist(), len(survivors)
    if name := table.name_column:
        result["survivor_names"] = list(map(str, table.systems.columns(survivors)[name].tolist()))
    if result["best"]:
        result["best"] = _system_row(result["best"]["index"], table, systems)
    if "nearest_misses" in result:
        result["nearest_misses"] = [_system_row(each["index"], table, systems) for each in result["nearest_misses"]]
    for name, shown in result.get("outputs", {}).items():
        shown[:] = map(number, systems[f"output:{name}"][survivors[: len(shown)]])
    for each in result.get("excluded", ()):
        each["index"], each["future"] = divmod(each["index"], count)
        each["system"] = table.systems.row(each["index"])
    result["details"]["futures"] = [
        {"name": name, "parameters": values} | ({"weight": weight} if futures.weighted else {})
        for name, values, weight in zip(futures.names, futures.values, futures.weights, strict=True)
    ]


def fold_selection(answer: Answer, now: Standing, table: CrossedTable) -> None:
    """Fold the answer of a race over futures, and give it the rows of `futures` and each future's best."""
    result, across, sign = answer.result, now.problem.across, now.problem.sign
    blank = np.full(len(table), np.nan)
    rows = dict.fromkeys(OF_A_ROW, blank) | {"estimate": answer.systems["mean"]} | answer.systems
    if now.void:
        rows |= {"low": blank, "high": blank, "best_within": rows["best_within"] + np.inf}
    result["futures"] = [_future_row(row, table, rows) for row in np.flatnonzero(rows["n"]).tolist()]
    result["details"]["across"] = across

    def measure(values: Floats) -> Floats:
        return _averages(values, table) if across == "mean" else sign * _by_future(sign * values, table).min(axis=1)

    if across == "regret":
        result["best_by_future"] = [_future_best(f, table, rows) for f in range(table.future_count)]
        fold(answer, table, _by_future(rows["shortfall"], table).max(axis=1))
        return
    fold(answer, table, measure(rows["estimate"]))
    if best := result["best"]:
        best["low"], best["high"] = (number(measure(rows[end])[best["index"]]) for end in ("low", "high"))
        best["level"] = 1 - now.params.alpha


def _future_row(row: int, table: CrossedTable, rows: Arrays) -> FutureRow:
    index, future = divmod(row, table.future_count)
    found: FutureRow = {
        "index": index,
        "future": future,
        "n": int(rows["n"][row]),
        "mean": number(rows["estimate"][row]),
        "low": number(rows["low"][row]),
        "high": number(rows["high"][row]),
        "shortfall": number(rows["shortfall"][row]),
    }
    if "meets_limits" in rows:
        found["meets_limits"] = None if np.isnan(meets := rows["meets_limits"][row]) else bool(meets)
    if names := _outputs(rows):
        found["outputs"] = {name: number(rows[f"output:{name}"][row]) for name in names}
    return found


def _future_best(future: int, table: CrossedTable, rows: Arrays) -> FutureBest:
    within = _by_future(rows["best_within"], table)[:, future]
    if np.isnan(within).all():
        return {"future": future, "index": None, "system": None, "mean": None, "delta": None}
    index = int(np.isnan(within).argmin())
    mean, delta = number(_by_future(rows["estimate"], table)[index, future]), number(within[index])
    return {"future": future, "index": index, "system": table.systems.row(index), "mean": mean, "delta": delta}
