"""All that reaches into the private parts of cloudpickle, NumPy and Numba. Mesa's are beside its adapter.

Each function checks what it finds, so a change in one of those packages costs only the feature that it names.
"""

from __future__ import annotations

import random
import sys
from collections.abc import Callable
from types import FunctionType
from typing import Any

import numpy as np


def function_by_value(pickler: Any, function: FunctionType) -> Any:
    """Return cloudpickle's recipe for a function, in the shape that `packing` edits, or else None.

    Without it a function still travels, but with copies of the globals that it uses, and not with its module's own.
    """
    try:
        make, (code, own_globals, *rest), (attributes, slots), *setter = pickler._dynamic_function_reduce(function)
        is_known = code is function.__code__ and type(own_globals) is type(slots["__globals__"]) is dict
    except (AttributeError, TypeError, ValueError, KeyError):
        return None
    return (make, (code, own_globals, *rest), (attributes, slots), *setter) if is_known else None


def global_generators() -> dict[tuple[str, ...], object]:
    """Return the objects behind `random` and `numpy.random`, by their module and the attributes that lead to them.

    Without one, a method of it that a model holds travels with a copy, and the checks find that it cannot be seeded.
    """
    legacy = getattr(np.random.mtrand, "_rand", None)
    found = {
        ("random", "_inst"): getattr(random, "_inst", None),
        ("numpy.random.mtrand", "_rand"): legacy,
        ("numpy.random.mtrand", "_rand", "_bit_generator"): getattr(legacy, "_bit_generator", None),
    }
    return {path: value for path, value in found.items() if value is not None}


def bits_of(generator: Any) -> Any:
    """Return a NumPy generator's bit generator, or None. Without it the checks cannot name that generator."""
    return getattr(generator, "bit_generator", None) or getattr(generator, "_bit_generator", None)


def numba_states() -> tuple[Any, dict[str, Callable[[], int]]]:
    """Return Numba's helpers, if it is loaded, and the address of each of its generators' states by name.

    Without them Numba's draws are not seeded, and the checks withdraw the claim of a model that makes any.
    """
    helpers: Any = sys.modules.get("numba._helperlib")
    needed = ("rnd_seed", "rnd_get_state", "rnd_set_state", "rnd_get_py_state_ptr", "rnd_get_np_state_ptr")
    if helpers is None or not all(hasattr(helpers, name) for name in needed):
        return None, {}
    return helpers, {
        "Numba's random": helpers.rnd_get_py_state_ptr,
        "Numba's numpy.random": helpers.rnd_get_np_state_ptr,
    }
