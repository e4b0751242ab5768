"""Plain versions of the bounds that several rules share, one number at a time."""

import math
from functools import cache

import numpy as np
from scipy import optimize, stats


@cache
def q(n, level, rho):
    """The quantile of the always-valid t bound."""
    r = rho / (n + rho)

    def excess(x):
        tail = stats.t.cdf(math.sqrt(x * x * n * (1 - r) / (n - 1 + r * x * x)), n)
        growth = math.log(1 + x * x / (n - 1)) - math.log(1 + r * x * x / (n - 1))
        return math.log(r) / 2 + n / 2 * growth + math.log(2 * tail) + math.log(level)

    return optimize.brentq(excess, 1e-3, 1e7) if excess(1e7) > 0 else math.inf


def margin(values, level, rho):
    return q(len(values), level, rho) * np.std(values, ddof=1) / math.sqrt(len(values))


def skew_allowance(values, skew, seen, level):
    """Skew counts as a jump of four times skewness times sd, and more on few values or at a loose level."""
    jump = 4 * max(skew + 1.5 * max(1 - seen / 60, 0), 0) * np.std(values, ddof=1)
    jump *= 1 + max(skew, 0) * max(6.5 - math.log(1 / level), 0) / 6
    each = math.log(1 / level) / len(values)
    return max(np.roots([1, -each * jump, -2 * each * np.var(values, ddof=1)])) if jump else 0.0


def own_margin(table, counts, i, side, level, rho):
    """To the bound on that side of system i's mean."""
    values = table[i, : counts[i]]
    seen = counts[i] + 0.1 * (sum(counts) - counts[i])
    return max(margin(values, level, rho), skew_allowance(values, side * stats.skew(values, bias=False), seen, level))


def holds_its_level(right, runs, level=0.95):
    """False once in a thousand times for a claim that is exactly at its level."""
    return stats.binom.cdf(right, runs, level) > 0.001
