"""Replications of a comparison at the default 5%, against those that known variances would need."""

import numpy as np
from scipy.stats import norm

from validation.comparisons import CORRELATION, MEANS, OUTPUTS, Output, compared

RUNS, SHARE = 12, 0.05


def with_known_variances(output, crn):
    """Each system takes what its own mean and its difference need, and the baseline the most of those."""
    rng, share = np.random.default_rng(0), CORRELATION * crn
    z = share**0.5 * rng.normal(size=300_000) + (1 - share) ** 0.5 * rng.normal(size=(len(MEANS), 300_000))
    values = output.value(z, MEANS[:, None])
    own = (norm.isf(0.025) * values.std(axis=1) / (SHARE * output.truth)) ** 2
    apart = (norm.isf(0.025 / (len(MEANS) - 1)) * (values - values[0]).std(axis=1) / (SHARE * output.truth[0])) ** 2
    apart[0] = apart.max()
    return np.maximum(own, apart).sum()


def rows():
    for name in ("normal", "exponential", "lognormal", "true in 30%", "a loss in 5%"):
        output = Output(OUTPUTS[name].value, OUTPUTS[name].truth, f"{SHARE:.0%}")
        for crn in (True, False):
            used = np.mean([compared(output, seed, crn).told for seed in range(RUNS)])
            ratio = used / with_known_variances(output, crn)
            yield (
                f"{name}, {'CRN' if crn else 'independent'}",
                f"{used:,.0f}: {ratio:.2f} times",
                "1.5",
                ratio <= 1.5,
            )
