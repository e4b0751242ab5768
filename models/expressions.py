"""Arithmetic and comparisons over columns, in Python's syntax, for filters and objectives.

Nothing is executed: the syntax tree is walked here, and it can reach only the columns and the tables below.
Numbers are floats and text can only be compared, so the cost is bounded by the tree's size times the rows.
"""

from __future__ import annotations

import ast
import copy
import operator
import re
from collections.abc import Callable, Iterable, Mapping
from functools import reduce
from typing import Any

import numpy as np

from shortlist.base.errors import InputError, unknown
from shortlist.models.names import match

MAX_CHARACTERS = 2000
MAX_NODES = 200
ROUNDING = 1e-14  # so that 0.1 + 0.2 == 0.3

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_OF_ONE = {"abs": np.abs, "ceil": np.ceil, "exp": np.exp, "floor": np.floor, "log": np.log, "sqrt": np.sqrt}
_OF_MANY = {"min": np.minimum, "max": np.maximum}
_ORDERS = {ast.Lt: operator.lt, ast.LtE: operator.lt, ast.Gt: operator.gt, ast.GtE: operator.gt}

_TEXT = r"""(?P<text>"[^"]*"|'[^']*')"""
_QUOTED = r"`(?P<quoted>[^`]+)`"
_NUMBER = r"(?P<number>(?:0[xob][\da-fA-F_]+|(?:\d[\d_]*\.?[\d_]*|\.\d[\d_]*)(?:[eE][-+]?\d+)?)(?![\w.]))"
_WORD = r"(?P<word>\w+(?:\.\w+)*)"
_SYNTAX = {"and", "or", "not", "in", "is", "if", "else", "True", "False", "None"}


class TooLong(InputError):
    pass


def check_length(text: str, field: str) -> None:
    """Refuse a formula that would be too long whatever its names turn out to be."""
    try:
        Expression(text, None, field, "name")
    except InputError as error:
        if isinstance(error, TooLong):
            raise


def statistic_of(text: str, field: str) -> tuple[tuple[str, ...], float | None] | None:
    """For quantile(a, p), the formula a and p. For mean(a) / mean(b), both formulas and None. Otherwise None."""
    outline, depth = [], 0  # the text with all blanked that is quoted, or inside a second pair of brackets
    for letter in re.sub(f"{_QUOTED}|{_TEXT}", lambda found: "_" * len(found[0]), text[:MAX_CHARACTERS]):
        depth += letter in "(["
        outline.append(letter if depth < 2 else "_")
        depth -= letter in ")]"
    if found := re.fullmatch(r"\s*mean\s*\(([^(),]+)\)\s*/\s*mean\s*\(([^(),]+)\)\s*", "".join(outline)):
        return (_bare(text[slice(*found.span(1))]), _bare(text[slice(*found.span(2))])), None
    if not (found := re.fullmatch(r"\s*quantile\s*\(([^(),]+)(?:,([^()]*))?\)\s*", "".join(outline))):
        return None
    share = float(found[2]) if re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)(e-?\d+)?\s*", found[2] or "") else 0.0
    if not 0 < share < 1:
        raise InputError(field, f"{text!r:.80} needs a share between 0 and 1, as in quantile(wait, 0.95)")
    return (_bare(text[slice(*found.span(1))]),), share


def _bare(formula: str) -> str:
    """A lone name needs no backticks, and then is the output's own column."""
    return found["quoted"] if (found := re.fullmatch(_QUOTED, formula.strip())) else formula.strip()


class Expression:
    """`field` is where errors point, and `noun` what a name stands for.

    Any name may be put in backticks. A `known` one needs none, whatever its spelling, unless that also reads as
    a number or as arithmetic on other known names. With `known` None, every name is taken as written.
    """

    def __init__(self, text: str, known: Iterable[str] | None, field: str, noun: str) -> None:
        self.field = field
        if len(text) > MAX_CHARACTERS:
            raise TooLong(field, f"is over the limit of {MAX_CHARACTERS:,} characters")
        known = None if known is None else list(known)
        self._read(text, known, noun, _odd_names(text, known or []))

    @classmethod
    def over(cls, text: str, known: Iterable[str]) -> Expression | None:
        """The expression, if it uses no names but these."""
        try:
            return cls(text, known, "", "name")
        except InputError:
            return None

    @property
    def used(self) -> list[str]:
        """The names in it, each once, spelt as they are known."""
        return list(dict.fromkeys(self.names.values()))

    @property
    def is_condition(self) -> bool:
        """Whether it is a comparison, or made with and, or, not. A bare name is not, whatever it holds."""
        negation = isinstance(self.tree, ast.UnaryOp) and isinstance(self.tree.op, ast.Not)
        return negation or isinstance(self.tree, ast.Compare | ast.BoolOp)

    @property
    def name(self) -> str | None:
        """The name, if that is all there is."""
        return self.names.get(self.tree.id) if isinstance(self.tree, ast.Name) else None

    @property
    def text(self) -> str:
        """As it could be written again."""
        tree = copy.deepcopy(self.tree)
        for node in ast.walk(tree):
            if isinstance(node, ast.Name) and not all(map(str.isidentifier, node.id.split("."))):
                node.id = f"`{node.id}`"
        return ast.unparse(tree)

    def quotient(self) -> tuple[Expression, Expression] | None:
        """Its numerator and denominator, if the last thing that it does is to divide."""
        if not (isinstance(self.tree, ast.BinOp) and isinstance(self.tree.op, ast.Div)):
            return None
        return self._part(self.tree.left), self._part(self.tree.right)

    def _part(self, tree: ast.expr) -> Expression:
        part, used = copy.copy(self), {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}
        part.tree, part.names = tree, {written: name for written, name in self.names.items() if written in used}
        return part

    def _read(self, text: str, known: list[str] | None, noun: str, odd: list[str]) -> None:
        source, written = _with_stand_ins(text.strip(), odd)
        try:
            self.tree = ast.parse(source.strip(), mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            hint = "such as s < S and s + S <= 60; put a name with spaces or signs in `backticks`"
            raise InputError(self.field, f"{text!r:.80} is not an expression, {hint}") from None
        match self.tree:
            case ast.Call(func=ast.Name(id=function), args=[inner], keywords=[]) if written.get(function) == "mean":
                self.tree = inner  # every formula stands for its mean
        nodes = [node for node in ast.walk(self.tree) if isinstance(node, ast.expr)]
        self.size = len(nodes)
        if self.size > MAX_NODES:
            raise TooLong(self.field, f"has more than {MAX_NODES} terms")
        called = {node.func for node in nodes if isinstance(node, ast.Call)}
        self.names: dict[str, str] = {}  # as written, and as known
        for node in sorted((node for node in nodes if isinstance(node, ast.Name)), key=lambda node: node.col_offset):
            node.id = written.get(node.id, node.id)
            if node in called:
                if node.id not in _OF_ONE and node.id not in _OF_MANY:
                    raise self._not_allowed(node)
            elif (name := match(node.id, known or ())) is not None:
                self.names[node.id] = name
            elif node.id not in ("true", "false"):
                if known is not None:
                    raise InputError(self.field, unknown(noun, node.id, known))
                self.names[node.id] = node.id

    def numbers(self, columns: Mapping[str, Any]) -> Any:
        with np.errstate(all="ignore"):
            return self._number(self.tree, columns)

    def truths(self, columns: Mapping[str, Any]) -> Any:
        with np.errstate(all="ignore"):
            return self._truth(self.tree, columns)

    def _refuse(self, node: ast.expr, why: str) -> InputError:
        return InputError(self.field, f"{ast.unparse(node)!r:.80} {why}")

    def _not_allowed(self, node: ast.expr) -> InputError:
        if isinstance(node, ast.Name) and node.id in ("mean", "quantile"):
            forms = "mean(a), mean(a) / mean(b) or quantile(a, 0.95), where a and b may be formulas"
            return self._refuse(node, f"can only be the whole objective or limit of a simulation, as {forms}")
        functions = ", ".join([*_OF_ONE, *_OF_MANY])
        return self._refuse(node, f"is not allowed; use arithmetic, comparisons, in, and, or, not, {functions}")

    def _number(self, node: ast.expr, columns: Mapping[str, Any]) -> Any:
        value = self._value(node, columns)
        if value.dtype == object and isinstance(node, ast.Name) and _are_numbers(value, gaps=True):
            return value.astype(float)  # NaN where a system has no value
        if value.dtype == object:
            raise self._refuse(node, "is not always a number; text can only be compared, with ==, != and in")
        return value.astype(float, copy=False)

    def _truth(self, node: ast.expr, columns: Mapping[str, Any]) -> Any:
        value = self._value(node, columns)
        if value.dtype != bool:
            raise self._refuse(node, "is not a condition, such as s < S")
        return value

    def _value(self, node: ast.expr, columns: Mapping[str, Any]) -> Any:
        match node:
            case ast.Name(id=name):
                return _array(columns[self.names[name]] if name in self.names else name == "true")
            case ast.Constant(value=bool() | int() | float() | str() | None):
                return _array(node.value)
            case ast.UnaryOp(op=ast.Not()):
                return ~self._truth(node.operand, columns)
            case ast.UnaryOp() if type(node.op) in _OPERATORS:
                return _OPERATORS[type(node.op)](self._number(node.operand, columns))
            case ast.BinOp() if type(node.op) in _OPERATORS:
                return _OPERATORS[type(node.op)](self._number(node.left, columns), self._number(node.right, columns))
            case ast.BoolOp():
                join = operator.and_ if isinstance(node.op, ast.And) else operator.or_
                return reduce(join, (self._truth(part, columns) for part in node.values))
            case ast.Compare():
                steps = zip([node.left, *node.comparators], node.ops, node.comparators, strict=False)
                return reduce(operator.and_, (self._compare(*step, columns) for step in steps))
            case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]) if name in _OF_ONE:
                return _OF_ONE[name](self._number(argument, columns))
            case ast.Call(func=ast.Name(id=name), args=[_, _, *_], keywords=[]) if name in _OF_MANY:
                return reduce(_OF_MANY[name], (self._number(part, columns) for part in node.args))
        raise self._not_allowed(node)

    def _compare(self, left: ast.expr, test: ast.cmpop, right: ast.expr, columns: Mapping[str, Any]) -> Any:
        if type(test) in _ORDERS:
            a, b = self._number(left, columns), self._number(right, columns)
            strictly, same = _ORDERS[type(test)](a, b), _equal(a, b)
            return strictly | same if isinstance(test, ast.LtE | ast.GtE) else strictly & ~same
        choices = [right]
        if isinstance(test, ast.In | ast.NotIn):
            if not isinstance(right, ast.List | ast.Tuple | ast.Set):
                raise self._refuse(right, "is not a list, such as [1, 2]")
            choices = right.elts
        value = self._value(left, columns)
        found = reduce(operator.or_, (_equal(value, self._value(choice, columns)) for choice in choices), np.False_)
        return found if isinstance(test, ast.In | ast.Eq | ast.Is) else ~found


def _odd_names(text: str, known: list[str]) -> list[str]:
    """The known names in the text that Python's syntax would misread."""
    words = [name for name in known if name.isidentifier()]
    odd = [name for name in known if name in text and not name.isidentifier() and re.search(r"\w", name)]
    return [name for name in odd if Expression.over(name, words) is None]


def _with_stand_ins(text: str, odd: list[str]) -> tuple[str, dict[str, str]]:
    """The text with an identifier in place of each name, and the name that each stands for."""
    written: dict[str, str] = {}
    listed = "|".join(map(re.escape, sorted(odd, key=len, reverse=True))) or "(?!)"

    def stand_in(found: re.Match[str]) -> str:
        name = found["quoted"] or found["odd"] or found["word"]
        if name is None or found["word"] in _SYNTAX:
            return found[0]
        identifier = f"name{len(written)}"
        written[identifier] = name
        return f" {identifier} "

    return re.sub("|".join([_QUOTED, rf"(?P<odd>{listed})(?!\w)", _TEXT, _NUMBER, _WORD]), stand_in, text), written


def _array(value: Any) -> Any:
    """Booleans, floats, or failing those, objects."""
    array = np.asarray(value, dtype=object if isinstance(value, str) else None)
    if array.dtype == bool:
        return array
    if array.dtype.kind in "iuf" or _are_numbers(array):
        return array.astype(float, copy=False)
    return array.astype(object, copy=False)


def _are_numbers(array: Any, *, gaps: bool = False) -> bool:
    items = (item for item in array.flat if not (gaps and item is None))
    return all(isinstance(item, int | float) and abs(item) < 1e308 for item in items)


def _equal(a: Any, b: Any) -> Any:
    same = np.asarray(a == b, dtype=bool)
    if a.dtype == b.dtype == float:
        return same | (abs(a - b) <= ROUNDING * np.minimum(abs(a), abs(b))) & np.isfinite(a)
    return same
