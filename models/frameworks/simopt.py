"""A model of the SimOpt library. A system gives factors, and the responses are its outputs."""

from __future__ import annotations

from typing import Any

import numpy as np

from shortlist.base.errors import InputError, unknown
from shortlist.models.names import match
from shortlist.models.systems import SystemTable

_SMALLER_MODULUS = 4294944443  # of MRG32k3a's two


def is_simopt(model: Any) -> bool:
    return all(hasattr(model, name) for name in ("n_rngs", "before_replicate", "replicate"))


def find_simopt(name: str) -> Any:
    try:
        from simopt.directory import model_directory
    except ImportError as error:
        raise InputError("model.simopt", f"needs pip install 'shortlist[simopt]' on the workers ({error})") from None
    known = {key.lower(): model for short, model in model_directory.items() for key in (model.__name__, short)}
    if name.lower() not in known:
        raise InputError("model.simopt", unknown("SimOpt model", name, known))
    return known[name.lower()]


class SimOptModel:
    """`model` is the class, or an instance whose factors are the defaults."""

    def __init__(self, model: Any, params: dict[str, object], table: SystemTable) -> None:
        from mrg32k3a.mrg32k3a import MRG32k3a

        self.generator = MRG32k3a
        kind: Any = model if isinstance(model, type) else type(model)
        self.kind = kind
        factors = [each.alias or name for name, each in kind.config_class.model_fields.items()]

        def factor(name: str, field: str) -> str:
            if (found := match(name, factors)) is None:
                raise InputError(f"{field}.{name}", unknown("factor", name, factors))
            return found

        self.fixed = {} if isinstance(model, type) else dict(model.factors)
        self.fixed |= {factor(name, "model.params"): value for name, value in params.items()}
        self.factors = {name: factor(name, "systems") for name in table.parameters if name != table.name_column}

    def __call__(self, system: dict[str, object], rng: np.random.Generator) -> Any:
        """Each of the model's generators starts at a point of MRG32k3a's cycle that is this replication's own."""
        model = self.kind(
            self.fixed | {factor: system[name] for name, factor in self.factors.items() if name in system}
        )
        model.model_created()
        starts = rng.integers(1, _SMALLER_MODULUS, (model.n_rngs, 6)).tolist()
        model.before_replicate([self.generator(tuple(start)) for start in starts])
        return model.replicate()[0]
