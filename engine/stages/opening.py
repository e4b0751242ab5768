"""The first stage: before any replication of an earlier run is used, show that the model is still the same.

A model whose code or data were edited is refused, unless the user vouches for the edit. If its fingerprint is
unchanged, three replications are repeated, since a fingerprint cannot see a library or a server. If it cannot be
compared, or the user has vouched, one of every system is (or of a spread of them and the survivors), and a sample.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from shortlist.base.errors import InputError
from shortlist.base.wording import Message
from shortlist.engine.replications.record import NO_KEYS, ReplicationRecord, Runs
from shortlist.engine.stages.stage import Context, Stage
from shortlist.engine.workers.simulator import Columns, run_starts
from shortlist.models.checks.examination import changed
from shortlist.models.edits.fingerprint import Fingerprint, edits, is_known_same, only_reordered
from shortlist.models.streams import unpack
from shortlist.procedures import Request
from shortlist.procedures.statistics.arrays import Floats, Ints

MOST_REPEATED = 300  # systems
SAMPLED_SHARE = 0.03  # of the stored replications
HASHING = " (its code is the same: does it use hash() or the order of a set of text, or has a library changed?)"
CHANGED = "the model has changed"


class ModelChanged(InputError):
    def __init__(self, evidence: str, advice: str = "") -> None:
        super().__init__("model", f"{CHANGED}: {evidence}. Its earlier replications cannot be reused{advice}")


def _refuse_edits(earlier: Fingerprint, now: Fingerprint) -> None:
    if not (names := edits(earlier, now)):
        return
    listed = ", ".join(name if " " in name else f"`{name}`" for name in names[:4]) + ", ..." * (len(names) > 4)
    evidence = f"there is an edit in {listed}"
    if only_reordered(earlier, now):
        evidence = f"only the order of the items in {listed} differs. If they come from a set, use sorted(...) on it"
    raise ModelChanged(
        evidence,
        ", and have been kept. Undo the change, or start afresh with another checkpoint. If you are sure that it "
        "changes no value, set same_model=True (--same-model on the command line)",
    )


class Witnesses(NamedTuple):
    """Values to recognise a model by, in the order of their keys."""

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

    def __init__(
        self, context: Context, now: Fingerprint | None, record: ReplicationRecord | None, told: list[Any] | None
    ) -> None:
        super().__init__(context)
        spec, earlier = context.job.spec, record.get("fingerprint") if record else None
        self.witnesses: Witnesses | None = None
        self.columns: Columns | None = None
        self.fingerprint, self.earlier_fingerprint = now, earlier
        self.same_code = now is not None and is_known_same(earlier, now)
        if record is None or (record["complete"] and not record["blocks"]):
            return
        if now and earlier:
            if not spec.same_model:
                _refuse_edits(earlier, now)
            self.fingerprint = now | {"state": sorted({*now["state"], *earlier["state"]})}
        if record["verified"]:
            return
        if not spec.model.reproducible:  # so its values can show nothing, and are never simulated again
            if not (self.same_code or spec.same_model):
                context.facts.warnings[Message("model_may_have_changed")] = None
            return
        if told and not record["complete"]:
            self.witnesses = Witnesses(*told)
        elif runs := context.store.runs():
            self.witnesses, self.columns, self.batch = _of_runs(runs, not self.same_code), runs.columns, 1
            context.facts.aim(runs.systems)
        if self.witnesses and self.same_code:
            self.witnesses = self.witnesses.fewest()

    @property
    def finished(self) -> bool:
        return self.witnesses is None

    def ask(self) -> Request | None:
        if self.pending or self.witnesses is None:
            return None
        return Request(*unpack(self.witnesses.keys), np.ones(len(self.witnesses.keys), dtype=np.int64))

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
            raise ModelChanged(
                f"{'replication' if self.batch == 1 else 'batch'} {number:,} of system {system:,} gave "
                f"{before[row, column]:.15g}{name} and now gives {now[row, column]:.15g}{HASHING * self.same_code}"
            )
        self.witnesses = None


def _of_runs(runs: Runs, sample: bool) -> Witnesses:
    """Pick one value of a system, always of those simulated most, and with `sample` a spread of the others too."""
    starts = run_starts(runs.keys)
    most = np.argsort(-np.diff(starts, append=len(runs)), kind="stable")[:MOST_REPEATED]
    found = Witnesses.among(runs.keys, runs.values, unpack(runs.keys[starts[most]])[0])
    count = min(int(SAMPLED_SHARE * len(runs)), MOST_REPEATED) * sample
    places = np.union1d(runs.keys.searchsorted(found.keys), np.linspace(0, len(runs) - 1, count, dtype=int))
    return Witnesses(runs.keys[places], runs.values.reshape(len(runs), -1)[places])
