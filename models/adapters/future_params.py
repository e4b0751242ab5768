"""How a future's parameters reach a model: with the system's own where it reads them there, and else as its params."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np

from shortlist.base.errors import InputError, unknown
from shortlist.base.wording import Message
from shortlist.models.adapters.signature import ROLES, plan_call
from shortlist.models.adapters.varied import Loader, Varied
from shortlist.models.futures import CrossedTable
from shortlist.models.interface import Model, Setting
from shortlist.models.streams import Ints


def _arguments(function: Callable[..., Any]) -> list[str]:
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [each.name for each in found if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY)]


def taken_as_params(model: Any, table: CrossedTable) -> list[str]:
    """List the futures' parameters that a class takes when it is made, or a function beside the whole system."""
    names, arguments = table.futures.parameters, _arguments(getattr(model, "simulate", model))
    if isinstance(model, type):
        return [name for name in names if name in _arguments(model)]
    if not arguments or arguments[0] in (*table.parameters, *ROLES):
        return []
    return [name for name in names if name in arguments]


def check_taken(function: Callable[..., Any], table: CrossedTable) -> None:
    """Refuse a future's parameter that would never reach a function, since the futures would not differ in it."""
    warnings = map(Message.of, plan_call(function, table).warnings)
    unused: list[Any] = [each.figures["names"] for each in warnings if each.code == "unused_parameter"]
    for name in [name for names in unused for name in names if name in table.futures.parameters]:
        spare = [each for each in _arguments(function) if each not in (*ROLES, *table.parameters)]
        hint = f": {unknown('argument', name, spare)}" if spare else ""
        raise InputError(f"futures.{name}", f"the model does not take it{hint}")


class OnePerFuture(Varied):
    """One copy of the model for each future, which has that future's values of `names` among its params."""

    def __init__(self, load: Loader, names: Sequence[str], setting: Setting, table: CrossedTable) -> None:
        own = replace(setting, table=table.without(names), labelled=table)
        with ExitStack() as held:
            self.copies = []
            for values in table.futures.values:
                self.copies.append(load({name: values[name] for name in names}, own))
                held.callback(self.copies[-1].close)
            self.release = held.pop_all().close
        self.vectorized, self.concurrency = self.copies[0].vectorized, self.copies[0].concurrency

    def _parts(self, systems: Ints) -> list[tuple[Model, Ints]]:
        futures = systems % len(self.copies)
        return [(self.copies[each], np.flatnonzero(futures == each)) for each in np.unique(futures).tolist()]

    def forget(self) -> None:
        for each in self.copies:
            each.forget()
