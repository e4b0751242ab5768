"""A quantile or a ratio of means, where an objective or a limit asks for one in place of a mean."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Statistic:
    """The `quantile` of the one formula in `parts`, or with no `quantile`, the first one's mean over the second's.

    With a `threshold`, it is the probability that the one formula exceeds that.
    """

    parts: tuple[str, ...]
    quantile: float | None = None
    threshold: float | None = None

    @property
    def name(self) -> str:
        if self.threshold is not None:
            return f"probability of exceeding {self.threshold:.15g}"
        return "ratio of means" if self.quantile is None else f"{self.quantile:.15g} quantile"
