"""The runs that systems have had in the worlds, and what a question asks of them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from shortlist.engine.standing import Answer
from shortlist.engine.uncertain.figures import UncertaintyJson
from shortlist.procedures.protocol.statistic import Statistic
from shortlist.procedures.statistics.across_worlds import Smoothed, WorldFit
from shortlist.procedures.statistics.arrays import Floats, Ints

NOISY = 0.1  # the noise in a world's mean that is worth more runs, as a share of the variance between worlds
LEAST_DIVISOR = 0.1  # of a ratio in one world, as a share of its average


@dataclass
class Evidence:
    """`runs` has an array for each system, by world, run and column. `outputs` name the columns after the first."""

    runs: Mapping[int, Floats]
    fit: WorldFit
    outputs: tuple[str, ...]
    statistics: Mapping[str, Statistic]
    _smoothed: dict[tuple[int, str, int | None], Smoothed] = field(default_factory=dict)

    def parts(self, rows: Floats, name: str) -> tuple[Floats, Floats | None]:
        """Return an output's values, and what they are divided by if it is a ratio or some runs have none."""
        statistic = self.statistics.get(name)
        places = [
            1 + self.outputs.index(it) if it in self.outputs else 0
            for it in (statistic or Statistic((name,), None)).parts
        ]
        above, *below = (rows[..., place] for place in places)
        present = np.isfinite(above)
        return (above, below[0]) if below else (np.where(present, above, 0), None if present.all() else 1.0 * present)

    def overall(self, rows: Floats, name: str) -> Floats:
        """Estimate an output along the last axis of runs, with no fit."""
        above, below = self.parts(rows, name)
        with np.errstate(all="ignore"):
            return np.asarray(above.mean(axis=-1) / (1 if below is None else below.mean(axis=-1)))

    def values(self, system: int, name: str, less: int | None = None) -> Floats:
        """Return a row of runs for each world, whose mean estimates the output there, `less` that of another system."""
        if less is not None:
            ours, theirs = self.values(system, name), self.values(less, name)
            shared = min(ours.shape[1], theirs.shape[1])
            return ours[:, :shared] - theirs[:, :shared]
        above, below = self.parts(self.runs[system], name)
        if below is None:
            return above
        if not (usual := below.mean()):
            return np.full_like(above, np.nan)
        ratio, divisor = above.mean() / usual, usual * np.maximum(self.fit.smooth(below).values / usual, LEAST_DIVISOR)
        return np.asarray(ratio + (above - ratio * below) / divisor[:, None])

    def smoothed(self, system: int, name: str, less: int | None = None) -> Smoothed:
        if (key := (system, name, less)) not in self._smoothed:
            self._smoothed[key] = self.fit.smooth(self.values(*key))
        return self._smoothed[key]

    def variances(self, system: int, name: str, less: int | None = None) -> Floats:
        """Return the variance that each input brings to an output."""
        return self.fit.variances(self.values(system, name, less))


class Inquiry:
    """What one question wants of the worlds.

    `systems` are those that may be run, the most wanted first, and `needed` is how many of those must be. All the
    others are compared with the `anchor`, which therefore has as many runs as any.
    """

    systems: list[int]
    needed: int
    anchor: int | None

    def pick_rivals(self, scouted: Ints, rows: Floats, evidence: Evidence) -> list[int]:
        """Rank the systems that did well in a few far worlds. `rows` are by system, world, run and column."""
        raise NotImplementedError

    def noisy(self, evidence: Evidence) -> list[int]:
        """List the systems of which more runs would sharpen the answer, the most urgent first."""
        raise NotImplementedError

    def to_price(self, evidence: Evidence) -> list[int]:
        """List the systems to run last on the inputs as given."""
        return []

    def fill(self, found: UncertaintyJson, evidence: Evidence, priced: Mapping[int, Floats], answer: Answer) -> Floats:
        """Add the question's figures to `found`. Returns variances: a row for each figure in doubt, with a column for
        each input and a last for the simulation.
        """
        raise NotImplementedError
