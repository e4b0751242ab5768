"""Turns what a model gives period by period into one replication: each output's mean after the cut, with its sketch."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterator, Mapping
from contextvars import ContextVar
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from shortlist.base.wording import Message
from shortlist.models.adapters.outputs import UNNAMED, as_number, by_name, is_asked_about, is_every_output
from shortlist.models.interface import BadOutcome, Setting, WrongOutput
from shortlist.models.periods.lengths import MOST_PERIODS, cut_of, length_on
from shortlist.models.periods.sketch import CUT, MEAN, RunningSums, Sketch, edges_of, is_series
from shortlist.models.streams import Floats

BLOCK = 1024  # values read at once
RUNG: ContextVar[int] = ContextVar("rung", default=0)  # of the replication under way
_PLAIN = {float, int, bool, np.float64, np.int64, np.bool_, type(None)}
RATIO = "yield a total and a count, and use the objective mean(total) / mean(count)"


@dataclass
class Bounded:
    """Periods that come one at a time, up to a `length` of the model's own."""

    periods: Iterator[Any]
    length: int


class Periods:
    """Reads the periods of a job's replications. What the user should know of them is added to `warnings`."""

    def __init__(self, setting: Setting, warnings: list[str], vectorized: bool = False) -> None:
        assert setting.periods is not None
        self.plan, self.warmup, self.length = setting.periods, setting.periods.warmup, setting.periods.length
        self.warnings, self.vectorized = warnings, vectorized
        self.formulas = [setting.objective, *setting.watched]

    def around(self, function: Callable[..., Any]) -> Callable[..., Any]:
        """Return a function that also reads the periods, so that a time-out or a failure covers them."""
        return lambda *values, **named: self.read(function(*values, **named))

    def read(self, returned: Any) -> Mapping[str, Any]:
        if inspect.isasyncgen(returned):
            raise WrongOutput("is an async generator; yield its periods from a plain one, or return them as a list")
        if isinstance(returned, Bounded):
            return self._from_periods(returned.periods, self.length or returned.length)
        if isinstance(returned, Iterator):
            return self._from_periods(returned, self.length)
        if isinstance(returned, list | tuple) and is_series(returned) and returned and _named(returned[0]) is not None:
            return self._from_periods(iter(returned), self.length or len(returned))
        outputs = dict(named) if (named := _named(returned)) is not None else {UNNAMED: returned}
        if not (series := {name: value for name, value in outputs.items() if self._is_series(value)}):
            raise WrongOutput(
                f"returned {returned!r:.60}, with no series to take the warm-up from. Yield one period at a time, "
                "return a list with a value for each period, or leave out `warmup`"
            )
        return outputs | {name: self._from_series(str(name), value, len(series) == 1) for name, value in series.items()}

    def _is_series(self, value: Any) -> bool:
        if self.vectorized:
            return np.ndim(value) == 2
        return is_series(value) or len(getattr(value, "shape", ())) == 1

    def _is_measured(self, name: str) -> bool:
        objective = self.formulas[0]
        if objective is None or (is_every_output(objective) and not any(self.formulas[1:])):
            return True
        return is_asked_about(name, self.formulas)

    def _from_series(self, name: str, series: Any, alone: bool) -> Sketch:
        """A side output that is too short for the cut, such as a histogram, has no mean and fails nothing."""
        measured = alone or self._is_measured(name)
        try:
            values = np.ma.filled(np.ma.asarray(series, dtype=float), np.nan)
            values = values.T if self.vectorized else values.reshape(len(values))
        except (TypeError, ValueError, OverflowError):
            if measured:
                raise WrongOutput(f"returned {_the(name)} whose periods are not all numbers: {series!r:.60}") from None
            values = np.zeros(0)
        if measured:
            self._check_length(len(values), f"returned {_the(name)} of")
        values = values[: self.length] if len(values) else np.full((1, *values.shape[1:]), np.nan)
        cut = cut_of(len(values), self.warmup)
        sums = RunningSums([cut, *edges_of(len(values))])
        sums.add(values)
        return self._checked(name, sums.figures(cut, False), sums.has_gaps and measured, measured)

    def _check_length(self, count: int, gave: str) -> None:
        periods = f"{gave} {count:,} period{'s' * (count != 1)}"
        if not count:
            raise WrongOutput(f"{periods}: an empty series has no mean")
        if count < (self.length or 0):
            raise WrongOutput(f"{periods}, which is fewer than length={self.length}")
        if count <= cut_of(count, self.warmup):
            raise WrongOutput(f"{periods}, so warmup={self.warmup} leaves none. Cut fewer, or run for longer")
        if count > MOST_PERIODS and not self.length:
            raise WrongOutput(f"{gave} over {MOST_PERIODS:,} periods, which is the limit. Set `length`")

    def _from_periods(self, periods: Iterator[Any], fixed: int | None) -> dict[str, Sketch]:
        """With no `fixed` length, a run that starts empty goes on to its own end, and any other to that of its rung."""
        most = min(fixed or (length_on(RUNG.get(), self.warmup) if self.warmup else MOST_PERIODS + 1), MOST_PERIODS + 1)
        sums, table = RunningSums([cut_of(most, self.warmup), *edges_of(most)]), _PeriodTable(self.vectorized)
        try:
            while len(block := table.take(periods, most - sums.length)):
                sums.add(block)
        finally:
            getattr(periods, "close", lambda: None)()
        self._check_length(sums.length, "yielded")
        figures = sums.figures(cut_of(sums.length, self.warmup), fixed is None and sums.length == most)
        return {
            name: self._checked(name, figures[:, j], name in table.with_gaps, self._is_measured(name))
            for j, name in enumerate(table.names)
        }

    def _checked(self, name: str, figures: Floats, has_gaps: bool, measured: bool) -> Sketch:
        if has_gaps and measured:
            if np.isnan(figures[MEAN]).any() and not is_every_output(self.formulas[0]):
                raise BadOutcome(
                    f"gave no value of {name} in any period after the first {figures[CUT].max():,.0f}. If some periods "
                    f"serve nobody, {RATIO}"
                )
            warning = Message("periods_without_value", output=name)
            if warning not in self.warnings and not np.isnan(figures[MEAN]).all():
                self.warnings.append(warning)
        return Sketch(figures, True)


def _the(name: str) -> str:
    return "a series" if name == UNNAMED else f"a series {name!r:.60}"


def _named(returned: Any) -> Mapping[Any, Any] | None:
    """Return a value's outputs by name. A pandas Series whose index is not of text is a series of periods."""
    if len(getattr(returned, "shape", ())) == 1 and hasattr(returned, "index"):
        return by_name(returned) if len(returned) and isinstance(returned.index[0], str) else None
    return by_name(returned)


class _PeriodTable:
    """Reads periods a block at a time, into a column for each output. The first period shows the names."""

    def __init__(self, vectorized: bool) -> None:
        self.vectorized, self.count = vectorized, 0
        self.names: list[str] = []
        self.with_gaps: set[str] = set()
        self._given: Any = None  # the first period's keys, text and all; None for a bare number
        self._keys: list[Any] = []

    def take(self, periods: Iterator[Any], most: int) -> Floats:
        rows: list[Any] = []
        for period in islice(periods, min(most, BLOCK // 32 if self.vectorized else BLOCK)):
            if type(period) is float and self._given is None and self.names:
                rows.append(period)
            else:  # at once: a model may fill the same dict or array again
                rows.append(self._row(period, self.count + len(rows)))
        self.count += len(rows)
        if not rows:
            return np.zeros(0)
        block = np.array(rows, dtype=float)
        block = block[:, None] if self._given is None else block
        gaps = np.isnan(block).reshape(len(rows), len(self.names), -1).any(axis=(0, 2))
        self.with_gaps.update(name for name, gap in zip(self.names, gaps, strict=True) if gap)
        return block

    def _row(self, period: Any, number: int) -> Any:
        outputs = period if type(period) is dict else None if type(period) in _PLAIN else _named(period)
        if not self.names:
            self._begin(outputs)
        if (None if outputs is None else outputs.keys()) != self._given:
            before, now = (sorted(map(str, it)) if it else "one number" for it in (self._given, outputs))
            now = "nothing" if period is None or outputs == {} else now
            raise WrongOutput(
                f"yielded {before} in its first period and {now} in period {number + 1:,}. Every period needs the same "
                "outputs: give None for one that has no value"
            )
        if outputs is None:
            return self._number(period, "a period", number)
        return [
            value if type(value := outputs[key]) in _PLAIN and not self.vectorized else self._number(value, key, number)
            for key in self._keys
        ]

    def _begin(self, outputs: Mapping[Any, Any] | None) -> None:
        if outputs is None:
            self.names = [UNNAMED]
            return
        self._given = set(outputs)
        self._keys = [key for key, it in outputs.items() if self.vectorized or it is None or as_number(it) is not None]
        self.names = list(map(str, self._keys))
        if not self.names:
            raise WrongOutput(f"yielded {outputs!r:.80}, in which no output is a number")

    def _number(self, value: Any, what: object, number: int) -> Any:
        if self.vectorized:
            return np.array(value, dtype=float)
        if (found := np.nan if value is None else as_number(value)) is None:
            hint = "; run the SimPy environment, and yield its figures" * ("simpy" in type(value).__module__)
            raise WrongOutput(f"yielded {value!r:.60} for {what} (period {number + 1:,}), which is not a number{hint}")
        return found
