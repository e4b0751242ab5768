"""Checks a claim's assumptions against the data. Each finding weakens or withdraws the claim and names a remedy."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import stdtrit

from shortlist.base.wording import Message
from shortlist.procedures.protocol.guarantees import Guarantee, no_claim, on_basis
from shortlist.procedures.protocol.observed import OutputRecord
from shortlist.procedures.statistics.jumps import LONE, USUAL_RANGE

HARMLESS_SKEW = 0.7  # a mean of m values has 1/sqrt(m) of their skewness
NO_DOUBT = 1e-5  # the chance on normal output of a jump that withdraws a claim
JUMPS_EXPECTED = 3  # in a sample, which then shows none with a chance of 5%


def never_varied() -> tuple[Guarantee, list[str]]:
    return no_claim(Message("nothing_varied")), [Message("never_varied")]


def not_normal(output: OutputRecord) -> bool:
    """Whether an output that is taken for normal plainly is not."""
    constant = ((output.moments.n > 1) & (output.moments.m2 == 0)).any()
    return output.bounds is None and bool(constant or output.skew.clear or output.tails.seen)


def review(
    guarantee: Guarantee, output: OutputRecord, guarded: bool, sign: float, batch_means: int
) -> tuple[Guarantee, list[str]]:
    """For a claim that assumes normal output. A `guarded` procedure allows for skew and jumps itself."""
    warnings = of_constants(output, batch_means)
    if output.skew.clear and not guarded:
        skew = sign * output.skew.value
        enough = batch_means * math.ceil((skew / HARMLESS_SKEW) ** 2)
        warnings.append(Message("skewed", skewness=skew, batch_means=enough))
    if output.tails.seen and not guarded:
        warnings.append(rare_jumps(output))
        if guarantee.kind != "none" and _jumps_are_certain(output) and _may_have_missed_jumps(output):
            return no_claim(Message("jumps_not_allowed_for")), warnings
    if guarantee.basis == "exact" and not_normal(output):
        guarantee = (
            on_basis(guarantee, "empirical") if guarded else on_basis(guarantee, "asymptotic", Message("not_normal"))
        )
    return guarantee, warnings


def _jumps_are_certain(output: OutputRecord) -> bool:
    """Tell whether a jump is too large to come of a short sample that looks calm by chance."""
    n, m2, size = output.moments.n, output.moments.m2, np.abs(output.tails.size)
    usual_sd = np.sqrt(np.quantile(m2[n > 1] / (n[n > 1] - 1), 0.5, method="lower"))
    by_chance = -stdtrit(max(np.median(n[n > 1]) - 2, 1), NO_DOUBT / (2 * n.sum()))
    return bool((size >= np.clip(by_chance * output.tails.calm, USUAL_RANGE * usual_sd, LONE * usual_sd)).any())


def _may_have_missed_jumps(output: OutputRecord) -> bool:
    """Tell whether the jumps that were seen are so rare that some system's sample could well have shown none.

    Jumps of size J with a chance p add about p J^2 to a variance, so the mean variance bounds p from above.
    """
    n, m2 = output.moments.n, output.moments.m2
    chance = (m2[n > 1] / (n[n > 1] - 1)).mean() / np.abs(output.tails.size).max() ** 2
    return bool(chance * n[n > 1].min() < JUMPS_EXPECTED)


def rare_jumps(output: OutputRecord) -> str:
    return Message("rare_jumps", size=np.abs(output.tails.size).max())


def of_constants(output: OutputRecord, batch_means: int) -> list[str]:
    if not (constant := int(np.count_nonzero((output.moments.n > 1) & (output.moments.m2 == 0)))):
        return []
    return [Message("some_never_varied", count=constant, batch_means=10 * batch_means)]
