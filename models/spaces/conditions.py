"""How far designs are from meeting a condition, so that a search can move them until they do."""

from __future__ import annotations

import ast
from collections.abc import Collection, Iterator, Mapping
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shortlist.base.errors import InputError
from shortlist.models.expressions import Expression

SMALLEST, LARGEST = 1e-12, 1e100


class Condition(Expression):
    """An expression that allows some designs."""

    def take_equalities(self, continuous: Collection[str]) -> list[Expression]:
        """Remove the equalities that must hold and name a `continuous` decision. Return their sides' differences."""
        kept, found = list[ast.expr](), list[Expression]()
        for node in _parts(self.tree):
            difference = None
            if isinstance(node, ast.Compare) and isinstance(node.ops[0], ast.Eq):
                difference = self._part(ast.BinOp(node.left, ast.Sub(), node.comparators[0]))
            if difference and set(difference.used) & set(continuous):
                found.append(difference)
            else:
                kept.append(node)
        if found:
            self.tree = ast.BoolOp(ast.And(), [*kept, ast.Constant(True)])
        return found

    def violation(self, columns: Mapping[str, NDArray[Any]]) -> Any:
        """Return 0 where it holds. Elsewhere the distance between the sides of what fails, or 1 if they have none."""
        with np.errstate(all="ignore"):
            return self._violation(self.tree, columns)

    def _violation(self, node: ast.expr, columns: Mapping[str, NDArray[Any]]) -> Any:
        if isinstance(node, ast.BoolOp):
            parts = [self._violation(part, columns) for part in node.values]
            if isinstance(node.op, ast.And):
                return sum(parts)
            # Not the least of them, which would lead toward a part that is near but out of reach.
            return reduce(np.multiply, (part ** (1 / len(parts)) for part in parts))
        if not isinstance(node, ast.Compare):
            return np.where(self._truth(node, columns), 0.0, 1.0)
        steps = zip([node.left, *node.comparators], node.ops, node.comparators, strict=False)
        return sum(np.where(self._compare(*step, columns), 0.0, self._distance(*step, columns)) for step in steps)

    def _distance(self, left: ast.expr, test: ast.cmpop, right: ast.expr, columns: Mapping[str, NDArray[Any]]) -> Any:
        if not isinstance(test, ast.Lt | ast.LtE | ast.Gt | ast.GtE | ast.Eq):
            return 1.0
        try:
            distance = np.abs(self._number(left, columns) - self._number(right, columns))
        except InputError:  # text
            return 1.0
        return np.clip(np.nan_to_num(distance, nan=LARGEST), SMALLEST, LARGEST)


def _parts(node: ast.expr) -> Iterator[ast.expr]:
    """Yield the conditions that must all hold, with a chain of comparisons taken apart."""
    if isinstance(node, ast.BoolOp) and isinstance(node.op, ast.And):
        for part in node.values:
            yield from _parts(part)
    elif isinstance(node, ast.Compare):
        for left, test, right in zip([node.left, *node.comparators], node.ops, node.comparators, strict=False):
            yield ast.Compare(left, [test], [right])
    else:
        yield node
