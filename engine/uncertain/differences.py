"""What the worlds say of a comparison: an interval for each mean, and for all the differences together."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from shortlist.engine.results import number
from shortlist.engine.standing import Answer
from shortlist.engine.uncertain.evidence import NOISY, Evidence, Inquiry
from shortlist.engine.uncertain.figures import UncertainRow, UncertaintyJson
from shortlist.procedures.statistics.across_worlds import interval, joint_intervals
from shortlist.procedures.statistics.arrays import Floats


class DifferencesInquiry(Inquiry):
    def __init__(self, systems: list[int], baseline: int | None, outputs: list[str], alpha: float) -> None:
        self.systems, self.needed, self.anchor, self.outputs, self.alpha = (
            systems,
            len(systems),
            baseline,
            outputs,
            alpha,
        )

    def noisy(self, evidence: Evidence) -> list[int]:
        def count(i: int) -> int:
            others = {None, self.anchor} - {i}
            return sum(evidence.smoothed(i, name, less).is_noisy(NOISY) for name in self.outputs for less in others)

        return sorted(filter(count, self.systems), key=count, reverse=True)

    def fill(self, found: UncertaintyJson, evidence: Evidence, priced: Mapping[int, Floats], answer: Answer) -> Floats:
        cells = [(i, name) for i in self.systems for name in self.outputs]
        apart = [cell for cell in cells if self.anchor not in (None, cell[0])]
        series = np.array([evidence.smoothed(*cell, self.anchor).values for cell in apart])
        together = dict(zip(apart, joint_intervals(series, self.alpha) if apart else (), strict=True))
        rows: list[UncertainRow] = []
        for cell in cells:
            low, high = map(number, interval(evidence.smoothed(*cell).values, self.alpha))
            least, most = together.get(cell, (np.nan, np.nan))
            rows.append(
                {
                    "index": cell[0],
                    "output": cell[1],
                    "low": low,
                    "high": high,
                    "difference_low": number(least),
                    "difference_high": number(most),
                    "verdict": None,
                }
            )
            if cell in together:
                rows[-1]["verdict"] = "higher" if least > 0 else "lower" if most < 0 else "undecided"
        found["comparison"] = rows
        return np.array([self._doubt(evidence, name, answer) for name in self.outputs])

    def _doubt(self, evidence: Evidence, name: str, answer: Answer) -> Floats:
        inputs = np.sum([evidence.variances(i, name) for i in self.systems], axis=0)
        return np.append(inputs, np.nansum(answer.systems[f"std_error:{name}"][self.systems] ** 2))
