"""All that a job in rounds remembers: what has been asked for, and what has been told."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from shortlist.base.errors import InputError, JobError, StorageError
from shortlist.base.wording import Message
from shortlist.engine.job.job import Job, prepare
from shortlist.engine.replications.record import NO_KEYS
from shortlist.engine.results import RoundJson
from shortlist.engine.rounds.playback import Playback, recovered_trail
from shortlist.engine.rounds.returned import Returned, refusal
from shortlist.engine.rounds.told import Told
from shortlist.models.streams import Ints, pack, unpack
from shortlist.models.systems import SystemTable, describe

FORMAT = 2
DIGITS = 1e-9  # relative: a value that has been through a spreadsheet may have lost its last ones


@dataclass(frozen=True)
class Logbook:
    """Each step gives a new one, so a step that fails changes nothing.

    `asked` has every key that was ever handed out, and `round` those of round `number`, which was cut to `size`.
    `files` are digests of the files that were told without replication numbers. `trail` has a search's designs and
    what its rule has proposed. It has no values, so it stays good whatever is told.
    """

    job: Job
    told: Told = field(default_factory=Told.nothing)
    asked: Ints = field(default_factory=lambda: NO_KEYS)
    round: Ints = field(default_factory=lambda: NO_KEYS)
    number: int = 0
    size: int | None = None
    files: tuple[str, ...] = ()
    trail: Any = None

    @cached_property
    def playback(self) -> Playback:
        return Playback(self.job, self.told, self.trail)

    @property
    def _latest_trail(self) -> Any:
        return self.playback.trail if "playback" in vars(self) else self.trail

    def _with(self, **changes: Any) -> Logbook:
        """Return a changed logbook, which carries on from all that a search has proposed so far."""
        return replace(self, **{"trail": self._latest_trail} | changes)

    @property
    def owed(self) -> Ints:
        """The rest of the round, with any failed replication that the job cannot do without."""
        if self.playback.finished:
            return NO_KEYS
        return np.union1d(self.round[~self.told.has(self.round)], self._failed)

    @property
    def _failed(self) -> Ints:
        return np.array([pack(each.system, each.replication) for each in self.playback.failed], dtype=np.int64)

    def with_a_round(self, size: int | None = None) -> Logbook:
        """Itself, if something is still owed and the `size` is no other."""
        if size is not None and (type(size) is bool or not isinstance(size, int | np.integer) or size < 1):
            raise InputError("size", f"must be a whole number of runs, from 1 (got {size!r:.60})")
        owed = len(self.owed)
        if self.playback.finished or (owed and size in (None, self.size)):
            return self
        keys = self.playback.next_round(size)
        asked = np.union1d(self.asked, keys)
        return self._with(asked=asked, round=keys, number=self.number + (not owed), size=size and int(size))

    def with_told(self, rows: Returned) -> Logbook:
        """Raises `InputError` for a row that was not asked for, or that contradicts another."""
        files, numbers = self.files, rows.numbers
        if numbers is None:
            digest = hashlib.sha256(
                b"".join(each.tobytes() for each in [rows.systems, *rows.outputs.values()])
            ).hexdigest()
            if digest in files and rows.varies:
                return self
            files, numbers = (*files, digest), self._numbered(rows)
        keys = pack(rows.systems, numbers)
        if len(self.asked) and (odd := ~np.isin(keys, self.asked) & ~self.told.has(keys)).any():
            raise self._refusal(rows, int(odd.argmax()), keys, "was not asked for")
        unique, first, again = np.unique(keys, return_index=True, return_inverse=True)
        told = self.told.without(self._mended(rows, keys))
        places = told.places(keys)
        for name, values in rows.outputs.items():
            self._check_agreement(rows, name, keys, values[first][again], "elsewhere in this file", True)
            if name in told.outputs and len(told.keys):
                before = np.where(places < 0, np.nan, told.outputs[name][places])
                self._check_agreement(rows, name, keys, before, "when it was first told", False)
        outputs = {name: values[first] for name, values in rows.outputs.items()}
        return self._with(told=Told(unique, outputs, rows.booleans).merged(told), files=files)

    def _mended(self, rows: Returned, keys: Ints) -> Ints:
        """Of the runs that the job is held up by, those that now have a value where they had none."""
        places, mended = self.told.places(keys), np.zeros(len(keys), dtype=bool)
        for name in rows.outputs.keys() & self.told.outputs.keys():
            mended |= np.isfinite(rows.outputs[name]) & ~np.isfinite(self.told.outputs[name][places])
        return np.intersect1d(keys[mended], self._failed)

    def _check_agreement(self, rows: Returned, name: str, keys: Ints, others: Any, when: str, strict: bool) -> None:
        """Unless `strict`, an empty or infinite cell agrees with anything: a file may be told again as it fills up."""
        values = rows.outputs[name]
        differs = ~np.isclose(values, others, rtol=DIGITS, atol=0, equal_nan=True)
        if not strict:
            differs &= np.isfinite(values) & np.isfinite(others)
        if differs.any():
            at = int(differs.argmax())
            raise self._refusal(rows, at, keys, f"has {name} = {values[at]:.15g} here and {others[at]:.15g} {when}")

    def _refusal(self, rows: Returned, at: int, keys: Ints, what: str) -> InputError:
        system, number = unpack(int(keys[at]))
        place = "" if rows.rows is None else f"row {rows.rows[at]}: "
        named = f"replication {number:,} of system {system:,} ({describe(self.playback.table.row(system)):.80})"
        return refusal(f"{place}{named} {what}")

    def _numbered(self, rows: Returned) -> Ints:
        """Each system's rows are those that it owes, in order, after any that repeat all that it was told before."""
        numbers, owed = np.zeros(len(rows.systems), dtype=np.int64), self.owed if len(self.asked) else NO_KEYS
        for system in np.unique(rows.systems).tolist():
            own = np.flatnonzero(rows.systems == system)
            had, due = (keys[unpack(keys)[0] == system] for keys in (self.told.keys, owed))
            had = np.setdiff1d(had, due)
            if len(own) != len(due) and self._begins_with(rows, own, had):
                due = np.append(had, due)
            extra = max(
                unpack(keys.max(initial=pack(system, 0) - 1) + 1)[1]
                for keys in (had, due, self.asked[unpack(self.asked)[0] == system])
            )
            numbers[own] = np.append(unpack(due)[1], extra + np.arange(len(own)))[: len(own)]
        return numbers

    def _begins_with(self, rows: Returned, own: Ints, had: Ints) -> bool:
        places = self.told.places(had)
        return 0 < len(had) <= len(own) and all(
            name in self.told.outputs
            and np.allclose(values[own[: len(had)]], self.told.outputs[name][places], DIGITS, 0, equal_nan=True)
            for name, values in rows.outputs.items()
        )

    def check_failures(self, since: Logbook) -> None:
        """Say so, once, when the job meets a replication with no value. What was told stays."""
        if new := sorted(set(self.playback.failed) - set(since.playback.failed)):
            first, system = new[0], self.playback.table.row(new[0].system)
            more = f", and so did {len(new) - 1:,} more" if len(new) > 1 else ""
            raise JobError(
                f"System {first.system} ({describe(system):.200}), replication {first.replication}: the simulator "
                f"{first.reason}{more}. The other rows were taken. Run what failed again, or set on_error to 'drop' "
                "to exclude a system that fails.",
                {"index": first.system, "system": system, "replication": first.replication, "reason": first.reason},
            )

    def status(self) -> RoundJson:
        owed, told, done = self.owed, len(self.told.keys), self.playback.finished
        left = self.playback.left(len(owed))
        statement = Message("rounds_done", told=told, rounds=self.number) if done else Message("round_due", told=told)
        if len(owed):
            systems = len(np.unique(unpack(owed)[0]))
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
            "left": left,
            "statement": str(statement),
        }

    def for_job(self, job: Job) -> Logbook:
        """With another question on the same runs. Raises `InputError` if they are not the new job's."""
        k, searches = len(self.job.table), job.table.grows and self.job.table.grows
        theirs: Mapping[str, object] = self.job.identity(k)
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
        """Arrays plus JSON."""
        own = {name: getattr(self, name) for name in ("asked", "round", "number", "size", "files")}
        told = [self.told.keys, list(self.told.outputs.items()), self.told.booleans]
        return {
            "rounds_format": FORMAT,
            "job": self.job.spec.to_dict(),
            "table": None if self.job.table.grows else self.job.table.save(),
            "told": told,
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
        own = saved["asked"], saved["round"], saved["number"], saved["size"], tuple(saved["files"])
        return cls(job, told, *own, trail)
