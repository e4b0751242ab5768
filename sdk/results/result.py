"""The result of a job."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

from shortlist.base.errors import InputError, ShortlistError
from shortlist.reports.questions.telling import telling_of
from shortlist.reports.words.markup import as_html, as_text
from shortlist.reports.words.story import USUAL_ROWS, Story
from shortlist.results.contents import ResultData
from shortlist.results.what_if import read_what_if

TERMINAL_ROWS = 6


class Result(ResultData):
    """The keys of `to_dict()` are attributes: `best`, `survivors`, `guarantee`, `replications` and the rest.

    `job` reproduces it. `history` holds the progress reports in order. `fetch` gives the table of systems and
    the per-system arrays when they are first wanted.
    """

    def export(self, path: str | os.PathLike[str]) -> None:
        """Write every system, in the format of the file's suffix: .csv, .xlsx or .json."""
        {".csv": self.to_csv, ".xlsx": self.to_excel, ".json": self.to_json}[export_format(Path(path))](path)

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """The rows of `to_pandas`. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
        from shortlist.reports.exports import csv_chunks

        _write(path, b"".join(csv_chunks(*self._detail)))

    def to_excel(self, path: str | os.PathLike[str]) -> None:
        """A sheet with the rows of `to_pandas`, and others that tell the result."""
        from shortlist.reports.exports import xlsx_bytes

        _write(path, xlsx_bytes(*self._detail, self._data, self.job))

    def to_json(self, path: str | os.PathLike[str]) -> None:
        """`to_dict()`, with one object per system under `systems`."""
        from shortlist.reports.exports import json_chunks

        _write(path, b"".join(json_chunks(*self._detail, self._data)))

    def export_runs(self, path: str | os.PathLike[str], systems: Any = None) -> None:
        """Write `runs(systems)` as .csv, .xlsx or .parquet, which `screen` reads back."""
        format = runs_format(Path(path))
        _write(path, b"".join(self._job_behind().run_table(systems).chunks(format)))

    def extend(self, systems: Any = None, **changes: Any) -> Result:
        """The result of this job with `systems` appended and other arguments of `select` changed, such as `delta`.

        It is that of a fresh job with the same seed. The replications at hand are not simulated again, and `reused`
        counts them.

        Args:
            systems: More systems, in any form that `select` takes.
            **changes: The arguments that differ. None removes a setting.

        Example:
            >>> import shortlist
            >>> first = shortlist.select(lambda x, rng: rng.normal(x), {"x": [3, 6]}, goal="min", delta=1, workers=0)
            >>> first.extend({"x": [-3]}).best["system"]
            {'x': -3}
        """
        extended: Result = self._job_behind().extended_result(systems, changes)
        return extended

    def what_if(self, changes: Any = None, /, **change: Any) -> Result:
        """Compare the selection with a change to it, on fresh replications.

        Args:
            changes: A dict of new values, or a list of such dicts to try several at once. A key is a decision or one
                of `model_params`.
            **change: The same, as keywords. Beside `changes` they are instead the `precision`, `outputs`, `budget`,
                `workers` or `label` of the comparison.

        Returns:
            The `Result` of a comparison, whose first system and baseline is the selection.

        Example:
            >>> import shortlist
            >>> def cost(staff, rng, wage=1.0):
            ...     return wage * staff + 16 / staff + rng.normal(0, 0.2)
            >>> best = shortlist.select(cost, {"staff": range(1, 9)}, goal="min", delta=0.1, seed=1, workers=0)
            >>> best.what_if(staff=7).comparison[1]["verdict"]
            'higher'
        """
        found: Result = self._job_behind().followed_up(read_what_if(changes, change, self.table))
        return found

    def sensitivity(self, **options: Any) -> Result:
        """Compare the selection with a step down and a step up in each decision, on fresh replications.

        Args:
            **options: The `precision`, `outputs`, `budget`, `workers` or `label` of the comparison.

        Returns:
            The `Result` of a comparison, whose first system and baseline is the selection.

        Example:
            >>> import shortlist
            >>> def cost(staff, rng):
            ...     return staff + 16 / staff + rng.normal(0, 0.2)
            >>> best = shortlist.select(cost, {"staff": [2, 4, 8]}, goal="min", delta=0.1, seed=1, workers=0)
            >>> best.sensitivity().to_pandas()["staff"].tolist()
            [4, 2, 8]
        """
        found: Result = self._job_behind().followed_up(options)
        return found

    def plot(self, *args: Any, **options: Any) -> Any:
        """Draw the result with Matplotlib. The arguments are those of `shortlist.results.plots.plot_result`."""
        from shortlist.results.plots import plot_result

        return plot_result(self, *args, **options)

    def report(self, path: str | os.PathLike[str]) -> Any:
        """Write a report that opens in a browser."""
        from shortlist.reports.report import write_report

        return write_report(self, path)

    def explain(self) -> str:
        """The result as it prints, with the details too: what is optimistic, unseen or not promised."""
        return as_text(self._story(USUAL_ROWS), details=True)

    def _story(self, rows: int) -> Story:
        try:
            return telling_of(self._data, *self._detail, self.job).story(rows)
        except ShortlistError:  # the service that holds the arrays is gone, or the job is
            return telling_of(self._data, job=self.job).story()

    def __repr__(self) -> str:
        return as_text(self._story(TERMINAL_ROWS))

    def _repr_html_(self) -> str:
        return as_html(self._story(USUAL_ROWS))


def export_format(path: Path) -> str:
    if (suffix := path.suffix.lower()) not in (".csv", ".xlsx", ".json"):
        raise InputError("output", f"{path.name!r} must end in .csv, .xlsx or .json")
    return suffix


def runs_format(path: Path) -> str:
    from shortlist.tables.run_table import FORMATS

    if (format := path.suffix.lower()[1:]) not in FORMATS:
        raise InputError("output", f"{path.name!r} must end in .csv, .xlsx or .parquet")
    return format


def _write(path: str | os.PathLike[str], data: bytes) -> None:
    from shortlist.base import archive

    archive.write(Path(path).expanduser(), data)
