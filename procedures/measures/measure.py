"""What every measure offers, and the one that needs no simulation."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from shortlist.base.errors import JobError
from shortlist.procedures.protocol.request import Request
from shortlist.procedures.protocol.state import Stateful
from shortlist.procedures.statistics.arrays import Floats, Ints, Mask

OBJECTIVE = ""  # stands for the job's objective among the formulas
Columns = Mapping[str, Floats]  # the values of one request, by formula, in the user's direction


class Measure(Stateful):
    """One number of each system, multiplied by `sign`, which `formula` names."""

    def __init__(self, formula: str, sign: float) -> None:
        self._formula, self._sign = formula, sign

    @property
    def formula(self) -> str:
        return self._formula

    @property
    def sign(self) -> float:
        return self._sign

    def add(self, request: Request, columns: Columns) -> None:
        raise NotImplementedError

    @property
    def estimates(self) -> Floats:
        """Meaningless for a system that has no values."""
        raise NotImplementedError

    @property
    def errors(self) -> Floats:
        """The estimates' standard errors, or NaN."""
        return np.zeros(len(self.estimates))

    def bound(self, systems: Ints, direction: float, level: float, rho: float) -> Floats:
        """Bounds on that side of the true values, each of which holds at all times with probability 1 - level."""
        raise NotImplementedError

    def shown_short_of(self, mark: float, systems: Ints, direction: float, level: float, rho: float) -> Mask:
        """Whether the bound on that side does not pass `mark`."""
        return np.asarray(direction * self.bound(systems, direction, level, rho) <= direction * mark)

    def fewest_to_pass(self, systems: Ints) -> Ints:
        """Return the values that each must have before it may pass a limit, whatever its bound says."""
        return np.zeros(len(systems), dtype=np.int64)

    @property
    def revision(self) -> int:
        """Changes whenever something has shown that earlier bounds did not allow for."""
        return 0

    @property
    def noiseless_at(self) -> int:
        """If no system's values have varied, the count at which they are taken to have no noise. Otherwise 0."""
        return 0

    @property
    def distribution_free(self) -> bool:
        return True

    @property
    def not_normal(self) -> bool:
        """Whether the bounds take the values for normal, which they plainly are not."""
        return False

    @property
    def held(self) -> int:
        """How many values it keeps in memory."""
        return 0


class Known(Measure):
    """A formula of the systems' parameters. Values that differ only by rounding count as equal."""

    def __init__(self, formula: str, sign: float, values: Floats) -> None:
        super().__init__(formula, sign)
        self._given = values
        ordered = np.sort(values)
        distinct = ordered[np.append(True, ~np.isclose(ordered[1:], ordered[:-1], 1e-14, 0))]
        self._values: Floats = sign * distinct[distinct.searchsorted(values, side="right") - 1]

    def add(self, request: Request, columns: Columns) -> None:
        if not np.allclose(columns[self.formula], self._given[request.system].repeat(request.count), 1e-9, 0):
            raise JobError(
                f"{self.formula or 'The objective'} is made of the systems' parameters, but the model returns other "
                "values under one of those names. Rename that output."
            )

    @property
    def estimates(self) -> Floats:
        return self._values

    def bound(self, systems: Ints, direction: float, level: float, rho: float) -> Floats:
        return self._values[systems]
