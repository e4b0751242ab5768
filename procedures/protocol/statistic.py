"""A quantile or a ratio of means, where an objective or a limit asks for one in place of a mean."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from shortlist.procedures.statistics.arrays import Floats


@dataclass(frozen=True)
class Statistic:
    """The `quantile` of the one formula in `parts`, or with no `quantile`, the first one's mean over the second's."""

    parts: tuple[str, ...]
    quantile: float | None = None

    @property
    def name(self) -> str:
        return "ratio of means" if self.quantile is None else f"{self.quantile:.15g} quantile"

    def of(self, *parts: Floats) -> Floats:
        """The estimate from samples of the parts, which lie along the last axis."""
        if self.quantile is not None:
            return np.asarray(np.quantile(parts[0], self.quantile, axis=-1, method="median_unbiased"))
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.asarray(parts[0].mean(axis=-1) / parts[1].mean(axis=-1))
