"""The `simulation_function(argsSim, seedSim)` of a PyPRS project."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from shortlist.models.shipping.unpacking import PYPRS_FUNCTION


def is_pyprs(function: Any) -> bool:
    try:
        names = list(inspect.signature(function).parameters)
    except (TypeError, ValueError):
        return False
    named_so = getattr(function, "__name__", None) == PYPRS_FUNCTION and len(names) == 2
    return names == ["argsSim", "seedSim"] or (named_so and names[0] != "system" and names[1] not in ("rng", "streams"))


def from_pyprs(function: Callable[..., Any]) -> Callable[..., Any]:
    """`argsSim` is the system's line of the alternatives file, index first. `seedSim` is three positive integers that
    pick an MRG32k3a stream, substream and subsubstream; here the first alone tells replications apart, and their
    sum is below 2^32, so they also suit a function that seeds NumPy with them.
    """

    def simulate(system: dict[str, object], seed: int, rng: np.random.Generator) -> Any:
        arguments = [value for value in system.values() if value is not None]
        return function(arguments, [seed, *rng.integers(1, 2**30, 2).tolist()])

    return simulate
