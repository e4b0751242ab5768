"""The first stage: before any replication of an earlier run is used, show that the model is still the same.

If the digest of its code and parameters is unchanged, three replications are repeated, since a digest cannot see a data
file or a library. Otherwise one of every system is, or of a spread of them and the survivors.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from shortlist.base.errors import InputError
from shortlist.base.wording import Message
from shortlist.engine.replications.record import NO_KEYS, Record, Runs
from shortlist.engine.stages.stage import Context, Stage
from shortlist.engine.work import request_of
from shortlist.engine.workers.simulator import Columns, run_starts
from shortlist.models.checks.examination import changed
from shortlist.models.streams import unpack
from shortlist.procedures import Request
from shortlist.procedures.statistics.arrays import Floats, Ints

MOST_REPEATED = 300  # systems
HASHING = " (its code is the same: has a data file changed, or does it use hash() or the order of a set of text?)"
CHANGED = "the model has changed"


class ModelChanged(InputError):
    def __init__(self, evidence: str) -> None:
        super().__init__("model", f"{CHANGED}: {evidence}. Its earlier replications cannot be reused")


class Witnesses(NamedTuple):
    """Values to recognise a model by, at most one of a system, in the order of their keys."""

    keys: Ints
    values: Floats

    @classmethod
    def among(cls, keys: Ints, values: Floats, always: Ints = NO_KEYS) -> Witnesses:
        """Each system's value furthest from its mean, where a rare event shows. `keys` are grouped by system."""
        starts, values = run_starts(keys), values.reshape(len(keys), -1)
        ends, picked = np.append(starts[1:], len(keys)), []
        wanted = np.flatnonzero(np.isin(unpack(keys[starts])[0], always))
        for place in np.union1d(_spread(np.arange(len(starts))), _spread(wanted)):
            own = values[starts[place] : ends[place], 0]
            picked.append(starts[place] + abs(own - own.mean()).argmax())
        return cls.joined([cls(keys[picked], values[picked])])

    @classmethod
    def joined(cls, parts: Sequence[Witnesses]) -> Witnesses:
        keys, values = map(np.concatenate, zip(*parts, strict=True))
        first = np.unique(unpack(keys)[0], return_index=True)[1]
        return cls(keys[first], values[first])

    def fewest(self) -> Witnesses:
        """The extremes and the last."""
        places = np.unique([self.values[:, 0].argmin(), self.values[:, 0].argmax(), len(self.keys) - 1])
        return Witnesses(self.keys[places], self.values[places])


def _spread(items: Ints) -> Ints:
    return items[np.linspace(0, len(items) - 1, min(len(items), MOST_REPEATED), dtype=int)]


class Opening(Stage):
    """`told` are the witnesses of a job whose store is not complete: values of the objective that it was told."""

    name = "opening"
    repeats = True

    def __init__(self, context: Context, digest: str | None, record: Record | None, told: list[Any] | None) -> None:
        super().__init__(context)
        self.digest, self.earlier_digest = digest, record and record["digest"]
        self.witnesses: Witnesses | None = None
        self.columns: Columns | None = None
        if record is None or record["verified"]:
            return
        if not context.job.spec.model.reproducible:  # so its values can show nothing, and are never simulated again
            if digest != self.earlier_digest:
                context.facts.warnings[Message("model_may_have_changed")] = None
            return
        if told and not record["complete"]:
            self.witnesses = Witnesses(*told)
        elif runs := context.store.runs():
            self.witnesses, self.columns, self.batch = _of_runs(runs), runs.columns, 1
            context.facts.aim(runs.systems)
        if self.witnesses and digest is not None and digest == self.earlier_digest:
            self.witnesses = self.witnesses.fewest()

    @property
    def finished(self) -> bool:
        return self.witnesses is None

    def ask(self) -> Request | None:
        return None if self.pending or self.witnesses is None else request_of(self.witnesses.keys, None)

    def tell(self, request: Request, values: Floats) -> None:
        assert self.witnesses is not None
        keys, before = self.witnesses
        facts, had = self.context.facts, self.columns or Columns()
        has = facts.columns or Columns()
        if self.columns and (has.others != had.others or had.objective not in (None, has.objective)):
            raise ModelChanged(f"its outputs were {had.listed()} and now are {has.listed()}")
        now = values.reshape(len(keys), -1)[:, : had.width]
        differs = changed(before, now, np.zeros(1))
        differs[:, [name in facts.unsteady for name in (had.objective, *had.others)]] = False
        if differs.any():
            row, column = np.argwhere(differs)[0]
            system, number = unpack(int(keys[row]))
            name = f" for {had.others[column - 1]}" if column else ""
            same_code = self.digest is not None and self.digest == self.earlier_digest
            raise ModelChanged(
                f"{'replication' if self.batch == 1 else 'batch'} {number:,} of system {system:,} gave "
                f"{before[row, column]:.15g}{name} and now gives {now[row, column]:.15g}{HASHING * same_code}"
            )
        self.witnesses = None


def _of_runs(runs: Runs) -> Witnesses:
    """The survivors are the systems that were simulated most."""
    starts = run_starts(runs.keys)
    most = np.argsort(-np.diff(starts, append=len(runs)), kind="stable")[:MOST_REPEATED]
    return Witnesses.among(runs.keys, runs.values, unpack(runs.keys[starts[most]])[0])
