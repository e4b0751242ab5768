"""The rate-optimal allocation of Glynn and Juneja."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.optimize import brentq

from shortlist.base.errors import InputError
from shortlist.procedures.statistics.arrays import Floats


def glynn_juneja(means: Any, variances: Any = 1.0, goal: str = "max") -> Floats:
    """Return the shares of a budget under which the chance of a wrong selection falls fastest, if output is normal.

    With * the best, the shares b solve (b_*/sd_*)^2 = sum (b_i/sd_i)^2, and make
    (mean_* - mean_i)^2/(var_i/b_i + var_*/b_*) the same for every other i (Glynn and Juneja 2004).

    Args:
        means: The systems' true means.
        variances: One number for all systems, or one each.
        goal: "min" or "max".

    Example:
        >>> glynn_juneja([0, 1], [1, 9]).round(2).tolist()
        [0.25, 0.75]
    """
    if goal not in ("min", "max"):
        raise InputError("goal", f"must be 'min' or 'max' (got {goal!r:.60})")
    mean, variance = _numbers(means, "means") * (1 if goal == "max" else -1), _numbers(variances, "variances")
    if len(variance) not in (1, len(mean)):
        raise InputError("variances", f"has {len(variance):,} values for {len(mean):,} means")
    if not (variance > 0).all():
        raise InputError("variances", "must be above 0")
    if len(mean) == 1:
        return np.ones(1)
    best, variance = int(mean.argmax()), np.broadcast_to(variance, mean.shape)
    gap, ratio = np.delete(mean[best] - mean, best), np.delete(variance / variance[best], best)
    if not gap.all():
        raise InputError("means", "the best is tied, so no allocation can tell it from the others")
    distance = np.minimum(gap / gap.min(), 1e100) ** 2

    def relative(log_t: float) -> Floats:
        """b_i/b_* when every rate is 1/(1 + t) of the largest that the nearest rival allows."""
        return np.asarray(ratio / (distance * np.exp(log_t) + (distance - 1)))

    # The nearest rival's term alone exceeds 1 at the lower end; at the upper end all of them fall short of it.
    low, high = np.log(ratio[gap.argmin()]) / 2 - 1, np.log(ratio.sum()) / 2 + 1
    root = brentq(lambda log_t: np.log((relative(log_t) ** 2 / ratio).sum()), low, high, xtol=1e-14)
    shares = np.insert(relative(root), best, 1.0)
    return np.asarray(shares / shares.sum())


def _numbers(values: Any, field: str) -> Floats:
    try:
        array = np.atleast_1d(np.asarray(values, dtype=float))
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.ndim > 1 or not len(array) or not np.isfinite(array).all():
        raise InputError(field, "must be a list of finite numbers")
    return array
