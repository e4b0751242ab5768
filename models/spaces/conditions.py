"""How far designs are from meeting a condition, so that a search can move them until they do."""

from __future__ import annotations

import ast
from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shortlist.base.errors import InputError
from shortlist.models.expressions import Expression

SMALLEST, LARGEST = 1e-12, 1e100


class Condition(Expression):
    def violation(self, columns: Mapping[str, NDArray[Any]]) -> Any:
        """0 where it holds. Elsewhere the distance between the two sides of what fails, or 1 if they have none."""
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
