"""What a model returns, as numbers: one, or several by name."""

from __future__ import annotations

import dataclasses
import inspect
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from shortlist.base.errors import InputError, JobError
from shortlist.models.expressions import Expression
from shortlist.models.interface import BadOutcome, ModelFault, Outcome, WrongOutput
from shortlist.models.names import fold, match, names_status
from shortlist.models.periods.sketch import Sketch, is_series, only_drawn, sketched, visible, with_columns
from shortlist.models.run_status import says_failed
from shortlist.models.streams import Floats, Ints, unpack
from shortlist.models.systems import SystemTable

NUMBER = (float, int, Real, np.bool_)
UNNAMED = "output"  # what a formula calls a model's one bare number
EVERY = "*"  # opens the objective of a job that compares outputs and ranks by none
SET_WARMUP = 'For the mean of its periods, set warmup="auto" (the long run) or warmup=0 (runs really start afresh)'


def every_output(formulas: Iterable[str] = ()) -> str:
    """Return an objective that rests on every output that the formulas use, or with none on every output there is.

    Its value is a mixture that means nothing. It is there so that the model's checks, which watch the objective, see
    all that a comparison rests on, and so that no one output has to have a value in every run.
    """
    return " ".join([EVERY, *formulas])


def is_every_output(objective: str | None) -> bool:
    return objective is not None and objective.partition(" ")[0] == EVERY


def by_name(returned: Any) -> Mapping[Any, Any] | None:
    """The outputs of a dict, a Series, a DataFrame, a named tuple or a dataclass."""
    if hasattr(returned, "items"):
        return dict(returned.items())
    if hasattr(returned, "get_columns"):  # Polars
        return {column.name: column.to_numpy() for column in returned.get_columns()}
    if dataclasses.is_dataclass(returned):
        return {each.name: getattr(returned, each.name) for each in dataclasses.fields(returned)}
    return returned._asdict() if hasattr(returned, "_asdict") else None


def as_number(value: Any) -> float | None:
    """A float, or a bool as it is. An array or a column of one value counts as that value, and a masked one as NaN."""
    if type(value) is float:
        return value
    if type(value) is Sketch or getattr(value, "size", 1) != 1:
        return None
    if np.ma.is_masked(value) or type(value).__name__ == "NAType":
        return np.nan
    try:
        if getattr(value, "ndim", 0) or isinstance(value, np.ndarray):
            value = np.asarray(value).item()
            value = np.nan if value is None else value
        if isinstance(value, str | bytes):
            return None
        return bool(value) if isinstance(value, bool | np.bool_) else float(value)
    except (TypeError, ValueError, OverflowError):
        return None


def _all_booleans(rows: Iterable[Any], place: int) -> bool:
    found = False
    for row in rows:
        value = row[place] if type(row) is list else row
        if isinstance(value, bool | np.bool_):
            found = True
        elif value == value:  # not the NaN of a failure
            return False
    return found


def is_asked_about(name: str, formulas: Iterable[str | None]) -> bool:
    """Tell whether an objective or a limit uses an output, which is then a measurement whatever its name."""
    word = re.escape(fold(name)).replace("_", r"[\s_-]+")
    return any(re.search(rf"(?i)(?<!\w){word}(?!\w)", formula or "") for formula in formulas)


class Outputs:
    """Puts named outputs in one order, and finds the objective among them. The first replication shows the names.

    A formula may also use the parameters in `table`. A name that is both stands for the output. `watched` are the
    formulas of the job's limits and further objectives.
    """

    def __init__(self, objective: str | None, table: SystemTable | None = None, watched: Sequence[str] = ()) -> None:
        self.objective, self.table, self.watched = objective, table, watched
        self._statuses: dict[tuple[Any, ...], list[Any]] = {}  # by the names that the model returned
        self.parameters = table.parameters if table else []
        self.names: list[str] = []
        self._choice: str | Expression | None = None

    def row(self, returned: Any) -> float | list[float]:
        """One replication's number, or its outputs in the order of `names`. Text is left out, and a series sketched."""
        if (outputs := by_name(returned)) is None:
            if (number := as_number(returned)) is None:
                if isinstance(returned, Iterator):
                    raise WrongOutput(f"yields its values one at a time, and the job has no `warmup`. {SET_WARMUP}")
                hint = f"; return several outputs as a dict. Is it a series? {SET_WARMUP}" * is_series(returned)
                if inspect.iscoroutine(returned):
                    returned.close()
                    hint = "; declare the model itself with `async def`, and await that"
                raise WrongOutput(f"returned {returned!r:.80}, which is not a number{hint}")
            return self.unnamed(number)
        if getattr(returned, "ndim", 1) == 2 and len(returned) != 1:
            raise WrongOutput(
                f"returned a table of {len(returned):,} rows; return one row, such as its `.mean()`. {SET_WARMUP}"
            )
        numbers: dict[str, Any] = {str(name): np.nan if it is None else as_number(it) for name, it in outputs.items()}
        for name in self.statuses(outputs):
            self.check_status(str(name), outputs[name] if numbers[str(name)] is None else numbers[str(name)])
        if None in numbers.values():
            for name, value in [(str(name), it) for name, it in outputs.items() if numbers[str(name)] is None]:
                if isinstance(value, Sketch):
                    numbers[name] = value
                elif names_status(name):
                    numbers[name] = np.nan if name in self.names else None
                elif is_series(value):
                    numbers[name] = only_drawn(value)
        return self.ordered({name: value for name, value in numbers.items() if value is not None})

    def statuses(self, outputs: Mapping[Any, Any]) -> list[Any]:
        """List the outputs that may say how a run ended."""
        if (names := tuple(outputs)) not in self._statuses:
            self._statuses[names] = [name for name in names if names_status(str(name))]
        return self._statuses[names]

    def check_status(self, name: str, value: Any) -> None:
        """Fail a replication whose output says that it failed, unless the job measures that very output."""
        if not says_failed(name, value):
            return
        if isinstance(value, str | BaseException):
            text = value.strip() if isinstance(value, str) else repr(value)
            if "err" in name.casefold() or "exception" in name.casefold():  # which may well pass by itself
                raise ModelFault(f"reported the error {text!r:.500}")
            raise BadOutcome(f"reported the {name} {text!r:.500}")
        if self.objective is not None and not is_asked_about(name, [self.objective, *self.watched]):
            raise BadOutcome(
                f"reported {name}={value if isinstance(value, bool) else format(value, 'g')}, so the run failed. If "
                "that is an outcome to measure, use it in the objective or a limit, or give it another name"
            )

    def unnamed(self, value: Any) -> Any:
        """The row of a model that returned no names."""
        if (self.objective is None or is_every_output(self.objective)) and not self.names:
            return value
        if self.objective and (
            self.names == [UNNAMED] or (not self.names and Expression.over(self.objective, [UNNAMED, *self.parameters]))
        ):
            return self.ordered({UNNAMED: value})
        raise WrongOutput(
            f"returned one number, and not outputs by name with {self.objective or self.names[0]!r} "
            f"(a formula may call the number `{UNNAMED}`)"
        )

    def ordered(self, outputs: dict[str, Any]) -> list[Any]:
        if Sketch in map(type, outputs.values()):
            outputs = with_columns(outputs)
        if (names := sorted(outputs)) != self.names or not names:
            choice = self._choose(list(visible(names)), [name for name in sketched(names) if name not in outputs])
            if self.names:
                before, now = (sorted({*visible(each), *sketched(each)}) for each in (self.names, names))
                raise JobError(f"The model's outputs changed from {before} to {now}; return None for a gap.")
            self.names, self._choice = names, choice
        return [outputs[name] for name in names]

    def _choose(self, names: list[str], series: list[str]) -> str | Expression:
        """`series` are the outputs that are only drawn, since the job has no warm-up to take their means by."""
        shown = ", ".join(names) or "none that is a number"
        for name in series:
            if not names or is_asked_about(name, [self.objective, *self.watched]):
                raise WrongOutput(f"returned a series for {name}, and the job has no `warmup`. {SET_WARMUP}")
        if not names:
            raise WrongOutput(f"returned outputs by name, but {shown}")
        if self.objective is None:
            if len(names) > 1:
                raise WrongOutput(f"returned several outputs ({shown}); choose one with `objective`")
            return names[0]
        if is_every_output(self.objective):
            return EVERY
        if (chosen := match(self.objective, names)) is not None:
            return chosen
        try:
            known = dict.fromkeys([*names, *self.parameters])
            formula = Expression(self.objective, known, "objective", "output or parameter")
            formula.numbers(self._with_parameters(formula, dict.fromkeys(names, np.ones(1)), np.zeros(1, np.int64)))
        except InputError as error:
            raise WrongOutput(f"returned outputs ({shown}) that do not give the {error}") from None
        return formula.name if formula.name in names else formula

    def _with_parameters(self, formula: Expression, columns: dict[str, Any], keys: Ints) -> dict[str, Any]:
        if self.table is None or columns.keys() >= set(formula.used):
            return columns
        return self.table.columns(unpack(keys)[0]) | columns

    def is_boolean(self, rows: Iterable[Any]) -> bool:
        """Whether the objective is a condition, or is True or False in all these rows but the failed ones."""
        if isinstance(self._choice, Expression):
            return self._choice.is_condition
        if self._choice == EVERY:
            return False
        return _all_booleans(rows, 0 if self._choice is None else self.names.index(self._choice))

    def booleans(self, rows: Sequence[Any]) -> tuple[str, ...]:
        """The outputs that are True or False in all these rows but the failed ones."""
        return visible(name for place, name in enumerate(self.names or [UNNAMED]) if _all_booleans(rows, place))

    def outcome(self, values: Floats, keys: Ints) -> Outcome:
        """`values` has one number a replication, or a column for each of `names`."""
        if values.ndim == 1 or (choice := self._choice) is None:
            return Outcome(values)
        others = dict(zip(self.names, values.T, strict=True))
        if choice == EVERY:
            shown = values[:, [name in visible([name]) for name in self.names]]
            used = np.array([is_asked_about(name, [self.objective]) for name in visible(self.names)])
            weights = (used | ~used.any()) / np.sqrt(np.arange(len(used)) + 2.0)  # unequal, so that none cancel
            name, objective = None, (np.where(np.isfinite(shown), shown, 0.0) * weights).sum(axis=1)
        elif isinstance(choice, str):
            name, objective = choice, others.pop(choice)
        else:
            try:
                name, objective = None, choice.numbers(self._with_parameters(choice, others, keys))
            except InputError as error:
                raise JobError(str(error), {"field": error.field}) from None
        objective = np.where(np.isnan(values).all(axis=1), np.nan, objective)
        if not others:
            return Outcome(objective, objective=name)
        return Outcome(np.stack([objective, *others.values()], axis=1), outputs=tuple(others), objective=name)
