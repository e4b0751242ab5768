"""Reads from a function's signature what to call it with."""

from __future__ import annotations

import dis
import inspect
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from inspect import Parameter
from itertools import islice
from types import CodeType
from typing import Any, NamedTuple

from shortlist.base.errors import InputError, unknown
from shortlist.base.wording import Message
from shortlist.models.names import fold, match
from shortlist.models.systems import SystemTable

ROLES = {
    "rng": "rng",
    "seed": "seed",
    "random_seed": "seed",
    "random_state": "seed",
    "streams": "streams",
    "replication": "replication",
}


class Argument(NamedTuple):
    """`role` is one of the values of `ROLES`, "system" for all the parameters, or "column" for one."""

    role: str
    column: str = ""


@dataclass
class CallPlan:
    positional: list[Argument]
    keywords: dict[str, Argument] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    @property
    def roles(self) -> set[str]:
        return {argument.role for argument in (*self.positional, *self.keywords.values())}

    @property
    def plain(self) -> bool:
        return self.positional == _PLAIN and not self.keywords

    def make(self, function: Callable[..., Any], system: Any, given: dict[str, Any]) -> Any:
        """`given` has a value for each role in use, but for "column"."""
        return function(
            *[system[column] if role == "column" else given[role] for role, column in self.positional],
            **{
                name: system[column] if role == "column" else given[role]
                for name, (role, column) in self.keywords.items()
                if role != "column" or column in system  # a system that lacks a parameter gets the default
            },
        )


_PLAIN = [Argument("system"), Argument("rng")]


def plan_call(function: Callable[..., Any], table: SystemTable) -> CallPlan:
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        return CallPlan(_PLAIN)
    named = [each for each in parameters if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)]
    if len(named) < 2 and any(each.kind == each.VAR_POSITIONAL for each in parameters):
        return CallPlan(_PLAIN)
    inner = inspect.unwrap(function, stop=lambda each: isinstance(each, partial))
    bound = inner.keywords if isinstance(inner, partial) else {}
    named = [each for each in named if each.name not in bound or each.name in table.data]
    found = {each.name: Argument(ROLES[each.name]) for each in named if each.name in ROLES}
    for name in found.keys() & table.data.keys():
        raise InputError(f"systems.{name}", f"Shortlist gives the model its {name}; rename or remove this parameter")
    rest = [each for each in named if each.name not in found]
    spare = table.data.keys() - {each.name for each in rest}
    columns = {each.name: each.name if each.name in table.data else match(each.name, spare) for each in rest}
    takes_any = any(each.kind == each.VAR_KEYWORD for each in parameters)
    whole = bool(rest) and _takes_the_system(function, rest, columns, bool(found))
    if whole:
        found[rest.pop(0).name] = Argument("system")
        if len(found) == 1 and rest and rest[0].kind != Parameter.KEYWORD_ONLY and _is_required(rest[0]):
            found[rest.pop(0).name] = Argument("rng")
    for each in rest:
        if (column := columns[each.name]) is not None and (not whole or _is_required(each)):
            found[each.name] = Argument("column", column)
        elif _is_required(each):
            problem = unknown("argument", each.name, [*table.parameters, "rng", "seed", "streams"]).removeprefix(
                "unknown "
            )
            raise InputError("model", f"neither the systems nor the model's params supply its {problem}")
    call = CallPlan([])
    for each in parameters:
        if each.name not in found or each.kind == each.KEYWORD_ONLY or found[each.name].column in table.absent:
            break
        call.positional.append(found.pop(each.name))
    call.keywords = found
    unused = [] if whole else [name for name in table.parameters if name not in columns.values()]
    if takes_any:
        call.keywords |= {name: Argument("column", name) for name in unused}
    elif unused := [name for name in unused if name != table.name_column]:
        call.warnings.append(Message("unused_parameter", names=unused))
    return call


def _is_required(parameter: Parameter) -> bool:
    return parameter.default is Parameter.empty


def _takes_the_system(function: Any, rest: list[Parameter], columns: dict[str, Any], has_role: bool) -> bool:
    """Whether the first of the other arguments is the dict of parameters, and not one parameter by name."""
    first, required = rest[0], [each for each in rest if _is_required(each)]
    if fold(first.name) in ("system", "systems") and columns[first.name] is None:
        return True
    if len(required) > (1 if has_role else 2):
        return columns[first.name] is None and not any(columns.values())
    if columns[first.name] is None:
        return _is_required(first) or not any(columns.values())
    return _is_used_as_dict(function, first.name)  # as in `lambda s, rng: s["s"]`, which is named like a parameter


def _is_used_as_dict(function: Any, name: str) -> bool:
    """Whether the code has `name["text"]` or `name.get`."""
    for code in codes_of(function):
        for load, use, then in zip(*(islice(dis.get_instructions(code), j, None) for j in range(3)), strict=False):
            loaded = load.argval[-1] if type(load.argval) is tuple and load.argval else load.argval
            if load.opname.startswith(("LOAD_FAST", "LOAD_DEREF")) and loaded == name:
                subscript = then.opname == "BINARY_SUBSCR" or then.argrepr == "[]"
                method = use.opname in ("LOAD_METHOD", "LOAD_ATTR") and use.argval in ("get", "items")
                if method or (subscript and use.opname == "LOAD_CONST" and type(use.argval) is str):
                    return True
    return False


def innermost(function: Any) -> Any:
    """Without its decorators and bound arguments."""
    while isinstance(function := inspect.unwrap(function), partial):
        function = function.func
    return function


def codes_of(function: Any) -> Iterator[CodeType]:
    """The compiled code of a function and of those defined within it."""
    function = innermost(function)
    code = getattr(function, "__code__", None) or getattr(type(function).__call__, "__code__", None)
    waiting = [code] if code else []
    while waiting:
        yield (code := waiting.pop())
        waiting += [constant for constant in code.co_consts if isinstance(constant, CodeType)]
