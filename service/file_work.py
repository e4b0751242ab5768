"""What the service does with an uploaded file. Each task turns its bytes and a query into the bytes of the answer.

Run as a script, it does one task within a limit on memory: the file is stdin, and the answer goes to stdout. A few
kilobytes of Parquet, or a few megabytes of JSON, can ask for any amount, so no estimate would be as sure as this.
"""

from __future__ import annotations

import json
import sys
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import Field

from shortlist.base import archive
from shortlist.base.errors import InputError, JobError, StorageError
from shortlist.engine import screening
from shortlist.engine.rounds.logbook import Logbook
from shortlist.engine.rounds.returned import TellOptions, read_returned
from shortlist.models.systems import SystemTable, check_json
from shortlist.reports import exports, listing
from shortlist.reports.questions.telling import telling_of
from shortlist.service import table_preview
from shortlist.service.store.uploads import Tables
from shortlist.tables import samples
from shortlist.tables.options import SampleOptions, TableOptions
from shortlist.tables.sheet import Sheet
from shortlist.tables.system_files import read_table

PREVIEW_ROWS = 5
MANY_TEXTS = 2_000_000
BAD_INPUT, NOT_STORED, OUT_OF_MEMORY = 64, 65, 66  # exit codes; the first two leave their error's arguments on stdout


class ScreenQuery(screening.ScreenOptions):
    format: Literal["json", "csv", "xlsx"] = Field("json", description="csv and xlsx give the per-system table.")
    limit: int = Field(0, ge=0, le=10_000, description="Add this many systems, best first, under `systems`.")


class PreviewQuery(SampleOptions):
    crn: bool | None = Field(None, description="Check too that the runs can be paired. Unset: as in a screen.")


def store_table(body: bytes, options: dict[str, Any], folder: str, from_sdk: bool) -> Iterable[bytes]:
    notes: list[str] = []
    table = check_json(_from_arrays(body) if from_sdk else read_table(body, TableOptions(**options), notes))
    first = table.rows(range(min(len(table), PREVIEW_ROWS)))
    about = {"k": len(table), "columns": table.parameters, "preview": first, "warnings": notes}
    if sum(len(values) for values in table.data.values() if values.dtype == object) > MANY_TEXTS:
        saved = table.save()
        del table
        table = SystemTable.load(saved)  # as a job will hold it, with a string for each cell: that must fit too
    return _json({"id": Tables(Path(folder)).add(table), **about})


def _from_arrays(body: bytes) -> SystemTable:
    """The SDK's form of a table: the archive of `SystemTable.save()`."""
    try:
        table = SystemTable.load(archive.decode(body))
    except InputError:
        raise
    except (StorageError, KeyError, TypeError, ValueError, RecursionError) as error:
        raise InputError("body", f"is not a table: {error}") from None
    for name, values in table.data.items():
        if not isinstance(name, str) or values.ndim != 1 or values.dtype.kind not in "biufOU":
            raise InputError("body", f"column {name!r:.60} is not a list of numbers, text or booleans")
    return table


def screen_file(body: bytes, options: dict[str, Any]) -> Iterable[bytes]:
    query = ScreenQuery(**options)
    table, answer = screening.screen(body, query)
    if query.format == "csv":
        return exports.csv_chunks(table, answer.systems)
    if query.format == "xlsx":
        return [exports.xlsx_bytes(table, answer.systems, answer.result)]
    if not query.limit:
        return _json(answer.result)
    order = listing.order(
        table, answer.systems, "index" if query.procedure == "compare" else "-mean" if query.goal == "max" else "mean"
    )
    telling = telling_of(answer.result, table, answer.systems)
    shown = {
        "systems": listing.page(table, answer.systems, order[: query.limit]),
        "view": telling.overview(),
        "story": telling.for_the_page(lambda shown: answer.run_table(table, np.array(shown)).columns()),
    }
    return _json({**answer.result, **shown})


def preview_file(body: bytes, options: dict[str, Any]) -> Iterable[bytes]:
    query = PreviewQuery(**options)

    def read(sheet: Sheet) -> dict[str, Any]:
        found = samples.read_sheet(sheet, query, query.crn)
        return {"reading": found.reading, "systems": table_preview.first_systems(found), "warnings": found.notes}

    return _json(table_preview.preview(body, query, read))


def preview_round(body: bytes, options: Mapping[str, Any], logbook: str) -> Iterable[bytes]:
    book, query = Logbook.load(archive.read(Path(logbook))), TellOptions(**options)

    def read(sheet: Sheet) -> dict[str, Any]:
        rows = read_returned(sheet, query, book.job, book.playback.table)
        try:
            after, taken = book.with_told(rows)
            upload = after.receipt(taken)
        except JobError as error:
            raise InputError("results", error.message) from None
        systems = table_preview.first_told(rows, book.playback.table)
        return {"reading": rows.reading, "systems": systems, "upload": upload}

    return _json(table_preview.preview(body, query, read))


def read_round(body: bytes, options: Mapping[str, Any], logbook: str) -> Iterable[bytes]:
    book = Logbook.load(archive.read(Path(logbook)))
    return [archive.encode(vars(read_returned(body, TellOptions(**options), book.job, book.playback.table)))]


def _json(value: Any) -> list[bytes]:
    return [json.dumps(value, allow_nan=False, separators=(",", ":")).encode()]


Task = Callable[..., Iterable[bytes]]


def main() -> int:
    name, megabytes, arguments = sys.argv[1], float(sys.argv[2]), json.loads(sys.argv[3])
    with suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_DATA, (int(megabytes * 2**20),) * 2)
    task: Task = globals()[name]
    try:
        sys.stdout.buffer.writelines(task(sys.stdin.buffer.read(), **arguments))
    except (InputError, StorageError) as error:
        if isinstance(error.__cause__ or error.__context__, MemoryError):
            return OUT_OF_MEMORY
        sys.stdout.buffer.seek(0)
        sys.stdout.buffer.truncate()
        bad_input = isinstance(error, InputError)
        sys.stdout.buffer.writelines(
            _json([error.field, error.message] if isinstance(error, InputError) else [str(error)])
        )
        return BAD_INPUT if bad_input else NOT_STORED
    except MemoryError:
        return OUT_OF_MEMORY
    return 0


if __name__ == "__main__":
    sys.exit(main())
