"""The table of a job's replications, in the form that `layouts/tools/own_export.py` reads back."""

from __future__ import annotations

import io
import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from shortlist.base.errors import InputError
from shortlist.models.streams import Floats, Ints, unpack
from shortlist.models.systems import SystemTable, identified
from shortlist.tables import export

if TYPE_CHECKING:
    import pandas as pd

FORMATS = ("csv", "xlsx", "parquet")
OWN_COLUMNS = ("index", "replication", "value")
ROW_GROUP = 500_000


@dataclass(frozen=True)
class RunTable:
    """`values` has a row for each of `keys`: the objective, then the `outputs`.

    `stages` names the stage of each, for a job that had several. `objective` is the model's own name for the first
    column, if it is simply one of its outputs: the table then has it under that name as well as under `value`.
    """

    table: SystemTable
    keys: Ints
    values: Floats
    outputs: tuple[str, ...]
    stages: Any = None
    objective: str | None = None
    futures: int = 0  # if there are any, the table has a row for each system in each

    def __len__(self) -> int:
        return len(self.keys)

    def save(self) -> dict[str, object]:
        saved = {"table": self.table.save(), "keys": self.keys, "values": self.values, "outputs": list(self.outputs)}
        if self.stages is not None:
            names, places = np.unique(self.stages, return_inverse=True)
            saved["stages"] = [names.tolist(), places.astype(np.uint8)]
        return saved | {"objective": self.objective, "futures": self.futures}

    @classmethod
    def load(cls, state: Mapping[str, Any]) -> RunTable:
        stages = np.array(state["stages"][0], dtype=object)[state["stages"][1]] if "stages" in state else None
        table, outputs = SystemTable.load(state["table"]), tuple(state["outputs"])
        return cls(
            table, state["keys"], state["values"], outputs, stages, state.get("objective"), state.get("futures", 0)
        )

    def columns(self, rows: slice = slice(None)) -> dict[str, Any]:
        """A parameter or an output named like another column becomes `system.NAME` or `output.NAME`."""
        (index, replication), values = unpack(self.keys[rows]), self.values[rows]
        stages = {} if self.stages is None else {"stage": self.stages[rows]}
        which = identified(index, self.futures)
        own = (*OWN_COLUMNS, *which, *stages)
        named = enumerate([None if self.objective == "value" else self.objective, *self.outputs])
        outputs = {f"output.{name}" if name in own else name: values[:, j] for j, name in named if name is not None}
        parameters = {
            f"system.{name}" if name in own or name in outputs else name: cells
            for name, cells in self.table.columns(index).items()
        }
        return {**which, **parameters, "replication": replication, "value": values[:, 0], **outputs, **stages}

    def to_pandas(self) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame(self.columns())

    def page(self, offset: int, limit: int) -> list[dict[str, Any]]:
        """JSON rows, with null for an output that has no value."""
        columns = self.columns(slice(offset, offset + limit))
        cells = (each.tolist() if each.dtype.kind in "OU" else export.numbers(each) for each in columns.values())
        return [dict(zip(columns, row, strict=True)) for row in zip(*cells, strict=True)]

    def chunks(self, format: str) -> Iterator[bytes]:
        """A file in one of `FORMATS`."""
        if format == "csv":
            return export.csv_of(self.columns, len(self), self.table)
        if format == "parquet":
            return iter([self._parquet()])
        if len(self) > export.SHEET_ROWS:
            raise InputError("format", f"{len(self):,} replications do not fit on a sheet; export CSV or Parquet")
        return iter([export.xlsx_of(self.columns, len(self), "Replications")])

    def _parquet(self) -> bytes:
        import pyarrow as pa
        from pyarrow import parquet

        typed = {name: _of_one_type(values) for name, values in self.table.data.items() if values.dtype == object}
        plain = replace(self, table=self.table.with_columns(typed))
        file = io.BytesIO()
        parquet.write_table(pa.table(plain.columns()), file, row_group_size=ROW_GROUP)
        return file.getvalue()


def _of_one_type(values: Any) -> Any:
    """Numbers as floats, if that loses nothing, and anything else as text."""
    cells = values.tolist()
    if all(cell is None or type(cell) is float or (type(cell) is int and abs(cell) < 2**53) for cell in cells):
        return np.array(cells, dtype=float)
    texts = (cell if cell is None or isinstance(cell, str) else json.dumps(cell) for cell in cells)
    return np.array([text and text.encode(errors="backslashreplace").decode() for text in texts], dtype=object)
