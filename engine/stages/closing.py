"""The last stage: show that the values behind the claim do not depend on what the model ran before them.

The latest replication of the selection and of its nearest rivals is repeated, each alone, from the state in which the
model was loaded. The worker compares the values, and a difference is a finding that withdraws the claim.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from shortlist.engine.claims.model_checks import ModelFacts
from shortlist.engine.replications.record import NO_KEYS
from shortlist.engine.stages.opening import MOST_REPEATED, Witnesses
from shortlist.engine.stages.selecting import Selecting
from shortlist.engine.stages.stage import Context, Stage
from shortlist.engine.work import request_of
from shortlist.models.spec import ModelSpec
from shortlist.models.streams import unpack
from shortlist.procedures import Request
from shortlist.procedures.statistics.arrays import Floats, Ints

FEWEST, FEWEST_IF_CHANGED = 3, 8  # systems
UNFELT_SECONDS = 0.03  # in all, which even the shortest job can spare
NONE = Witnesses(NO_KEYS, np.zeros((0, 1)))
SHARE = 0.01  # of the job's replications


def is_due(model: ModelSpec) -> bool:
    """Tell whether a model gets the closing check: it is the user's own, and can be repeated."""
    return model.reproducible and not (model.name or model.external)


def repeats_due(facts: ModelFacts, told: int) -> int:
    """Count the systems to repeat: more if the model changes its state, since a leak can put the best far behind."""
    if not facts.state_changed:
        return FEWEST
    return int(min(max(SHARE * told, UNFELT_SECONDS / (facts.seconds + 1e-4), FEWEST_IF_CHANGED), MOST_REPEATED))


class Closing(Stage):
    """Every job makes this check. One that ends early does so beside the engine, in `Run`."""

    name = "closing"
    repeats = True

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.batch, self.done = 1, False

    @cached_property
    def witnesses(self) -> Witnesses:
        facts, store = self.context.facts, self.context.store
        stage = next(
            (each for each in reversed(self.context.stages) if isinstance(each, Selecting) and each.told), None
        )
        if stage is None:
            return NONE
        procedure, count = stage.procedure, repeats_due(facts, stage.told)
        if facts.void(procedure):
            return NONE
        means, best = np.where(procedure.moments.n > 0, procedure.moments.mean, -np.inf), procedure.report().best
        means[[] if best is None else best] = np.inf
        ranked = np.argsort(-means, kind="stable")[: np.count_nonzero(means > -np.inf)]
        near = max(FEWEST, count // 2)
        far = ranked[near:][np.linspace(0, len(ranked) - near - 1, max(min(count, len(ranked)) - near, 0), dtype=int)]
        systems = [stage.index(place) for place in (*ranked[:near], *far)]
        if not store.complete:
            keys, values = (stage.batch == 1 and stage.witnesses()) or NONE
            return Witnesses(keys[wanted := np.isin(unpack(keys)[0], systems)], values[wanted])
        used = stage.used()
        latest = np.isin(used.systems, systems) & (np.diff(used.systems, append=-1) != 0)
        return Witnesses(*store.look_up((used.starts + used.lengths - 1)[latest]))

    def ask(self) -> Request | None:
        return None if self.pending or self.done or not len(keys := self.witnesses.keys) else request_of(keys, None)

    def expected(self, keys: Ints) -> Floats | None:
        held = self.witnesses
        if not np.isin(keys, held.keys).all():  # asked for before a restart, and no longer at hand
            return np.full((len(keys), 1), np.nan)
        return held.values[held.keys.searchsorted(keys)]

    def tell(self, request: Request, values: Floats) -> None:
        self.done = True

    def own_state(self) -> bool:
        return self.done

    def load_own(self, state: bool) -> None:
        self.done = state
