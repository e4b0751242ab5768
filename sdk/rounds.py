"""`Rounds`: a selection for a simulator that Python cannot call."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from shortlist.base import archive
from shortlist.base.errors import InputError, StorageError
from shortlist.base.inputs import validate
from shortlist.drafting.draft import Draft, draft, draft_search
from shortlist.drafting.system_forms import table_source
from shortlist.engine.replications.record import Runs, checked_indices
from shortlist.engine.results import Arrays, RoundJson
from shortlist.engine.rounds import to_run
from shortlist.engine.rounds.logbook import Logbook
from shortlist.engine.rounds.returned import TellOptions, read_returned
from shortlist.engine.standing import Answer
from shortlist.models.spaces.decisions import Real, is_interval
from shortlist.models.systems import SystemTable
from shortlist.results.result import Result
from shortlist.tables.run_table import RunTable

if TYPE_CHECKING:
    import pandas as pd


def _drafted(systems: Any, search: bool | None, options: Mapping[str, Any]) -> Draft:
    if search is None and isinstance(systems, Mapping):
        search = any(isinstance(each, Real) or is_interval(each) for each in systems.values())
    return (draft_search if search else draft)({"external": True}, systems, **options)


class Rounds:
    """Ask which runs to make, make them in any tool, and tell the results, until it is `done`.

    The arguments are those of `select`, with a file in place of the model. The file holds the job and all that it has
    been told, so `Rounds(path)` opens it again. Given with more systems or another question, it goes on from its runs.
    With `search` the systems are a space, as `shortlist.search` takes it; None says so if some decision is continuous.
    `progress` is whether `ask` prints what is likely to be left; None does so on a terminal or in a notebook.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        systems: Any = None,
        *,
        search: bool | None = None,
        progress: bool | None = None,
        **options: Any,
    ) -> None:
        self.path, self.progress = Path(path).expanduser(), progress
        self._data = b""
        if systems is None and not options:
            self._current()
        else:
            self._take_job(_drafted(systems, search, options))

    @classmethod
    def of_draft(cls, path: Path, drafted: Draft) -> Rounds:
        rounds = cls.__new__(cls)
        rounds.path, rounds.progress, rounds._data = path, False, b""
        rounds._take_job(drafted)
        return rounds

    def _take_job(self, drafted: Draft) -> None:
        job = drafted.checked().portable()
        if not self.path.exists():
            self._write(Logbook(job))
            return
        if drafted.job.get("seed") is None:
            job = job.but(seed=self._current().job.seed)
        try:
            self._change(lambda book: book.for_job(job))
        except InputError as error:
            raise InputError("path", f"{self.path}: {error.message}") from None

    def _current(self) -> Logbook:
        """As the file has it now, since another process may have told something."""
        try:
            data = self.path.read_bytes()
        except FileNotFoundError:
            raise InputError(
                "path", f"there is no {self.path}; to start a job, give its systems and its goal"
            ) from None
        except OSError as error:
            raise StorageError(f"could not read {self.path}: {error.strerror}") from error
        if data != self._data:
            try:
                self._book, self._data = Logbook.load(archive.decode(data)), data
            except StorageError as error:
                raise StorageError(f"could not read {self.path}: {error}") from error
        return self._book

    def _write(self, book: Logbook) -> None:
        archive.write(self.path, data := archive.encode(book.save()))
        self._book, self._data = book, data

    def _change(self, step: Callable[[Logbook], Logbook]) -> tuple[Logbook, Logbook]:
        """The logbook before and after. Nothing is written unless the job runs on the new one."""
        while True:
            after = step(before := self._current())
            if after is before:
                return before, after
            _ = after.playback
            if self._current() is before:
                self._write(after)
                return before, after

    @property
    def done(self) -> bool:
        return self._current().playback.finished

    def round(self) -> RoundJson:
        """The round's `number`, the runs `told` and `owed`, what is likely to be `left`, and that in words."""
        return self._current().status()

    def ask(self, size: int | None = None, *, counts: bool = False) -> pd.DataFrame:
        """The runs to make next: `index`, the parameters, `replication` and `seed`. It repeats what is still owed.

        `size` is the number of runs in the round. With `counts` there is a row for each system, with the `count` of
        its runs. The frame's `attrs` are the `round()`.
        """
        import pandas as pd

        frame = pd.DataFrame(self._to_run(size, counts)[0])
        frame.attrs = dict(status := self.round())
        if (sys.stderr.isatty() or "ipykernel" in sys.modules) if self.progress is None else self.progress:
            print(status["statement"], file=sys.stderr)
        return frame

    def file_to_run(self, format: str = "csv", size: int | None = None, counts: bool = False) -> bytes:
        """`ask`, as the bytes of a "csv" or "xlsx" file."""
        return b"".join(to_run.as_file(*self._to_run(size, counts), format))

    def _to_run(self, size: int | None, counts: bool) -> tuple[Arrays, SystemTable]:
        book = self._change(lambda book: book.with_a_round(size))[1]
        return to_run.columns(book.owed, book.job, book.playback.table, counts), book.playback.table

    def tell(self, results: Any, **options: Any) -> None:
        """Take results: the rows of `ask` with a column for each output, or any table or file that `screen` reads.

        Rows may come in any order, in parts, or twice. An empty output is a failed replication. A row that was not
        asked for, or that contradicts an earlier one, raises `InputError`, and then none is taken. `options` are those
        by which `screen` settles what a file leaves open.
        """
        source, settled = table_source(results, "results"), validate(TellOptions, options)
        before, after = self._change(
            lambda book: book.with_told(read_returned(source, settled, book.job, book.playback.table))
        )
        after.check_failures(before)

    def result(self) -> Result:
        """The answer so far, with the guarantee that holds now."""
        book = self._current()
        found = book.playback.answer()
        job, found.systems = book.job.as_run(found.systems)
        table = job.table
        history = [book.playback.progress()]
        return Result(
            found.result, lambda: (table, found.systems), book.job.spec.to_dict(), history, ToldRuns(table, found)
        )

    def __repr__(self) -> str:
        return f"<Rounds in {self.path}: {self.round()['statement']}>"


@dataclass
class ToldRuns:
    """What stands behind the result, in place of a job that could be run."""

    table: SystemTable
    found: Answer

    def run_table(self, systems: Any) -> RunTable:
        if (runs := Runs.used(self.found.record, self.found.systems["n"])) is None:
            raise InputError("", "the job has too many replications to list")
        return runs.of_systems(checked_indices(systems, len(self.table), "systems")).with_table(self.table)

    def extended_result(self, systems: Any, changes: object) -> Result:
        raise InputError("", "a job in rounds is extended by calling Rounds on its file with the new arguments")

    def for_pickle(self) -> ToldRuns:
        return self
