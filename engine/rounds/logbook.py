"""All that a job in rounds remembers: what has been asked for, and what has been told."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from shortlist.base.errors import InputError, JobError, StorageError
from shortlist.base.wording import Message
from shortlist.engine.job.job import Job, prepare
from shortlist.engine.replications.record import NO_KEYS
from shortlist.engine.results import RoundJson, UploadJson
from shortlist.engine.rounds.intake import Intake, Taken, failure_of
from shortlist.engine.rounds.ledger import Ledger
from shortlist.engine.rounds.playback import Playback, recovered_trail
from shortlist.engine.rounds.returned import Returned
from shortlist.engine.rounds.told import Told
from shortlist.models.streams import Ints, pack, unpack
from shortlist.models.systems import SystemTable

FORMAT = 2


@dataclass(frozen=True)
class Logbook:
    """Each step gives a new one, so a step that fails changes nothing.

    `asked` has every key that was ever handed out, and `round` those of round `number`, which was cut to `size`.
    `blank` has those that came back with no value. `trail` has a search's designs and
    what its rule has proposed. It has no values, so it stays good whatever is told.
    """

    job: Job
    told: Told = field(default_factory=Told.nothing)
    asked: Ints = field(default_factory=lambda: NO_KEYS)
    round: Ints = field(default_factory=lambda: NO_KEYS)
    number: int = 0
    size: int | None = None
    ledger: Ledger = field(default_factory=Ledger)
    blank: Ints = field(default_factory=lambda: NO_KEYS)
    trail: Any = None

    @cached_property
    def playback(self) -> Playback:
        return Playback(self.job, self.told, self.trail, int(np.count_nonzero(self.told.has(self.asked))))

    @property
    def _latest_trail(self) -> Any:
        return self.playback.trail if "playback" in vars(self) else self.trail

    def _with(self, **changes: Any) -> Logbook:
        """Return a changed logbook, which carries on from all that a search has proposed so far."""
        return replace(self, **{"trail": self._latest_trail} | changes)

    @property
    def owed(self) -> Ints:
        """List the rest of the round, with the runs that failed and are to be made again."""
        if self.playback.finished:
            return NO_KEYS
        return np.union1d(self.round[~self.told.has(self.round)], self._to_repeat)

    @property
    def _to_repeat(self) -> Ints:
        """List the round's failed runs, unless failures are dropped, and any other that the job cannot do without."""
        failed = np.all(
            [self.told.has(self.round), *(np.isnan(self.told.values(n, self.round)) for n in self.told.outputs)], axis=0
        )
        return np.union1d(self.round[failed & (self.job.common.on_error != "drop")], self._failed)

    @property
    def _failed(self) -> Ints:
        return np.array([pack(each.system, each.replication) for each in self.playback.failed], dtype=np.int64)

    def with_a_round(self, size: int | None = None) -> Logbook:
        """Return the logbook with a new round, unless something is still owed and the `size` is no other."""
        if size is not None and (type(size) is bool or not isinstance(size, int | np.integer) or size < 1):
            raise InputError("size", f"must be a whole number of runs, from 1 (got {size!r:.60})")
        owed = len(self.owed)
        if self.playback.finished or (owed and size in (None, self.size)):
            return self
        keys = self.playback.next_round(size)
        asked = np.union1d(self.asked, keys)
        return self._with(asked=asked, round=keys, number=self.number + (not owed), size=size and int(size))

    def with_told(self, rows: Returned) -> tuple[Logbook, Taken]:
        """Take an upload in, and say what its rows were. It raises `InputError` as `Intake.take` does."""
        owed, table = self.owed if len(self.asked) else NO_KEYS, self.playback.table
        taken = Intake(rows, self.job, table, self.told, self.ledger, self.asked, owed, self._failed, self.blank).take()
        blank = np.setdiff1d(np.union1d(self.blank, taken.blank), taken.told.keys)
        if taken.told is self.told and np.array_equal(blank, self.blank):
            return self, taken
        return self._with(told=taken.told, ledger=taken.ledger, blank=blank), taken

    def undone(self) -> Logbook:
        """Return the logbook without the last upload, whose runs are owed again."""
        if not self.ledger.count:
            raise InputError("", "there is no upload to take back")
        ledger, told, keys = self.ledger.taken_back(self.told)
        owed = np.union1d(self.round, np.intersect1d(keys, self.asked))
        return self._with(told=told, ledger=ledger, round=owed, blank=NO_KEYS)

    def receipt(self, taken: Taken) -> UploadJson:
        """Count the rows of the upload that gave this logbook."""
        counts = {"new": taken.new, "known": taken.known, "changed": len(taken.changed), "failed": len(taken.failed)}
        counts |= {"blank": len(taken.blank), "owed": len(self.owed)}
        return cast(UploadJson, {**counts, "statement": str(Message("upload_taken", **counts))})

    def check_failures(self, since: Logbook, taken: Taken) -> None:
        """Raise `JobError`, once, for runs that failed and are to be made again. What was told stays."""
        said = set(since._to_repeat.tolist())
        met = {pack(each.system, each.replication): each.reason for each in self.playback.failed}
        brought = (
            np.intersect1d(taken.failed, self.owed).tolist()
            if self.told.has(taken.failed).all() or not taken.known
            else []
        )
        if new := sorted({*brought, *(key for key in met if key not in said)}):
            raise JobError(*failure_of(self.playback.table, new[0], met.get(new[0], "gave no value"), len(new) - 1))

    def status(self) -> RoundJson:
        owed, told, done = self.owed, len(self.told.keys), self.playback.finished
        left = self.playback.left(len(owed))
        statement = Message("round_due", told=told, used=self.playback.engine.received)
        if done:
            statement = Message("rounds_done", told=told, rounds=self.number, used=self.playback.engine.told)
        if len(owed):
            systems = len(np.unique(unpack(owed)[0] // self.playback.table.rows_each))
            statement = Message(
                "round_owed",
                number=self.number,
                runs=len(owed),
                systems=systems,
                rounds_left=left["rounds"],
                runs_left=left["runs"],
            )
        return {
            "done": done,
            "number": self.number,
            "told": told,
            "owed": len(owed),
            "uploads": self.ledger.count,
            "left": left,
            "statement": str(statement),
        }

    def for_job(self, job: Job) -> Logbook:
        """Put another question to the same runs. Raises `InputError` if they are not the new job's."""
        k, searches = len(self.job.table), job.table.grows and self.job.table.grows
        theirs: Mapping[str, object] = self.job.identity(k)
        if job.asks.futures_digest() != self.job.asks.futures_digest():
            raise InputError("", "its runs are those of a job with other futures. Name another file to start afresh")
        for name, value in job.identity(k).items():
            if (value != theirs[name] and not (searches and name == "systems")) or (
                len(job.table) < k and not searches
            ):
                what = "systems that are not the first of these" if name in ("k", "systems") else f"another {name}"
                raise InputError("", f"its runs are those of a job with {what}. Name another file to start afresh")
        same = (job.question, job.terms) == (self.job.question, self.job.terms)
        changed = self._with(job=job, round=self.round if same else NO_KEYS)
        if searches and not same:
            changed = changed if len(self.told.keys) else Logbook(job)
            _ = changed.playback  # which refuses a search that cannot go on from this one
        return changed

    def save(self) -> dict[str, object]:
        """Return the logbook as arrays and JSON."""
        own = {name: getattr(self, name) for name in ("asked", "round", "number", "size", "blank")}
        told = [self.told.keys, list(self.told.outputs.items()), self.told.booleans]
        return {
            "rounds_format": FORMAT,
            "job": self.job.spec.to_dict(),
            "table": None if self.job.table.grows else self.job.table.save(),
            "told": told,
            "ledger": vars(self.ledger) | {"before": list(self.ledger.before.items())},
            "trail": self._latest_trail,
        } | own

    @classmethod
    def load(cls, saved: Any) -> Logbook:
        if not isinstance(saved, dict) or "rounds_format" not in saved:
            raise StorageError("it is not the file of a job in rounds")
        if saved["rounds_format"] > FORMAT:
            raise StorageError(f"its rounds have format {saved['rounds_format']}: upgrade Shortlist")
        keys, outputs, booleans = saved["told"]
        job, told = (
            prepare(saved["job"], saved["table"] and SystemTable.load(saved["table"])),
            Told(keys, dict(outputs), booleans),
        )
        trail = saved["trail"] if saved["rounds_format"] > 1 else recovered_trail(job, told, saved["asked"])
        book = cls(job, told, saved["asked"], saved["round"], saved["number"], saved["size"], trail=trail)
        if saved["rounds_format"] == 1:
            return book
        ledger = Ledger(**saved["ledger"] | {"before": dict(saved["ledger"]["before"])})
        return replace(book, ledger=ledger, blank=saved["blank"])
