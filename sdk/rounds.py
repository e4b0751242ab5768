"""`Rounds`: a selection for a simulator that Python cannot call."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from shortlist.base import archive
from shortlist.base.errors import InputError, StorageError
from shortlist.base.inputs import validate
from shortlist.drafting.draft import Draft, draft, draft_search
from shortlist.drafting.system_forms import table_source
from shortlist.engine.replications.record import Runs, checked_indices
from shortlist.engine.results import Arrays, RoundJson, UploadJson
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
    """Ask which runs to make, make them in any tool, and tell the results, until the job is `done`.

    Args:
        path: The file that holds the job and all that it has been told. `Rounds(path)` opens it again, and given with
            more systems or another question, it goes on from its runs.
        systems: The systems, as `select` takes them, or with `search` a space.
        search: Whether to search the space, as `shortlist.search` does. None says so if a decision is continuous.
        progress: Whether `ask` and `tell` print how the job stands. None does so on a terminal or in a notebook.
        **options: The keywords of `select`, such as `goal`, `objective`, `delta`, `budget` and `seed`.

    Example:
        >>> import tempfile, numpy as np, shortlist
        >>> folder = tempfile.TemporaryDirectory()
        >>> rounds = shortlist.Rounds(f"{folder.name}/shop", {"tills": [1, 2, 3]}, goal="min", delta=1, seed=1)
        >>> while not rounds.done:
        ...     todo = rounds.ask()
        ...     todo["wait"] = [np.random.default_rng(run.seed).normal(30 / run.tills) for run in todo.itertuples()]
        ...     taken = rounds.tell(todo)
        >>> rounds.result().best["system"]["tills"]
        3
        >>> folder.cleanup()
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
        with self._locked():
            if not self.path.exists():
                return self._write(Logbook(job))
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

    @contextmanager
    def _locked(self) -> Iterator[None]:
        """Keep other processes and threads from changing the file. The lock ends with its process."""
        from filelock import FileLock

        target = Path(os.path.realpath(self.path))
        with ExitStack() as stack:
            try:
                archive.make_folder(target.parent)
                stack.enter_context(FileLock(target.with_name(f".{target.name}.lock")))
            except OSError as error:
                raise StorageError(f"could not lock {self.path}: {error.strerror}") from error
            yield

    def _change(self, step: Callable[[Logbook], Logbook]) -> Logbook:
        """Store and return the logbook after a step. Nothing is written unless the job runs on the new one."""
        with self._locked():
            if (after := step(before := self._current())) is not before:
                _ = after.playback
                self._write(after)
        return after

    def _report(self, statement: str) -> None:
        if (sys.stderr.isatty() or "ipykernel" in sys.modules) if self.progress is None else self.progress:
            print(statement, file=sys.stderr)

    @property
    def done(self) -> bool:
        return self._current().playback.finished

    def round(self) -> RoundJson:
        """Return the round's `number`, the runs `told` and `owed`, what is likely to be `left`, and that in words."""
        return self._current().status()

    def ask(self, size: int | None = None, *, counts: bool = False) -> pd.DataFrame:
        """List the runs to make next: `index`, the parameters, `replication` and `seed`. It repeats what is owed.

        Args:
            size: The number of runs in the round. None chooses it.
            counts: Give a row for each system, with the `count` of its runs.

        Returns:
            A DataFrame, whose `attrs` are the `round()`.
        """
        import pandas as pd

        frame = pd.DataFrame(self._to_run(size, counts)[0])
        frame.attrs = dict(status := self.round())
        self._report(status["statement"])
        return frame

    def file_to_run(self, format: str = "csv", size: int | None = None, counts: bool = False) -> bytes:
        """Return what `ask` lists, as the bytes of a "csv" or "xlsx" file."""
        return b"".join(to_run.as_file(*self._to_run(size, counts), format))

    def _to_run(self, size: int | None, counts: bool) -> tuple[Arrays, SystemTable]:
        book = self._change(lambda book: book.with_a_round(size))
        return to_run.columns(book.owed, book.job, book.playback.table, counts), book.playback.table

    def tell(self, results: Any, **options: Any) -> UploadJson:
        """Take the results of some runs. Each run counts once, in whatever order and however often it is sent.

        Args:
            results: The rows of `ask` with a column for each output, or any table or file that `screen` reads. A run
                with an empty output is still owed. One whose output or status is "failed" has failed.
            **options: `replace=True` lets a value replace the one told before. For rows without our replication
                numbers, `new` says whether those that equal earlier ones are further runs. The rest are the options by
                which `screen` settles what a file leaves open.

        Returns:
            How many runs were `new`, `known`, `changed`, `failed` or `blank`, how many are `owed`, and a `statement`.

        Raises:
            InputError: A row was not asked for, contradicts an earlier one, or may be a repeat. None is taken.
            JobError: A run has failed, and `on_error` is not "drop". The other rows are taken.
        """
        source, settled = table_source(results, "results"), validate(TellOptions, options)
        self._current()  # so that no lock is made for a file that is not there
        with self._locked():
            before = self._current()
            after, taken = before.with_told(read_returned(source, settled, before.job, before.playback.table))
            if after is not before:
                _ = after.playback
                self._write(after)
        after.check_failures(before, taken)
        self._report((upload := after.receipt(taken))["statement"])
        return upload

    def preview(self, results: Any, **options: Any) -> UploadJson:
        """Say what `tell` would make of these results and options, and take nothing."""
        source, settled, book = table_source(results, "results"), validate(TellOptions, options), self._current()
        after, taken = book.with_told(read_returned(source, settled, book.job, book.playback.table))
        return after.receipt(taken)

    def undo(self) -> None:
        """Take back the last upload that brought or changed a run. It can be repeated."""
        self._change(Logbook.undone)

    def told(self) -> pd.DataFrame:
        """List every run that has been told: `index`, the parameters, `replication` and the outputs."""
        import pandas as pd

        book = self._current()
        return pd.DataFrame(to_run.told_columns(book.told, book.playback.table))

    def file_of_told(self, format: str = "csv") -> bytes:
        """Return what `told` lists, as the bytes of a "csv" or "xlsx" file."""
        book, table = self._current(), self._current().playback.table
        return b"".join(to_run.as_file(to_run.told_columns(book.told, table), table, format, "Told"))

    def result(self) -> Result:
        """Return the answer so far, with the guarantee that holds now."""
        book = self._current()
        found = book.playback.answer()
        job, found.systems = book.job.as_run(found.systems)
        table, rows = job.table, job.in_rows().table
        history = [book.playback.progress()]
        return Result(
            found.result, lambda: (table, found.systems), book.job.spec.to_dict(), history, ToldRuns(rows, found)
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
        wanted = checked_indices(systems, self.table.system_count, "systems")
        return runs.of_systems(self.table.rows_of(wanted)).with_table(self.table)

    def extended_result(self, systems: Any, changes: object) -> Result:
        raise InputError("", "a job in rounds is extended by calling Rounds on its file with the new arguments")

    def followed_up(self, asked: object) -> Result:
        raise InputError("", 'a job in rounds has no model to run: start other Rounds, with procedure="compare"')

    def for_pickle(self) -> ToldRuns:
        return self
