"""The options that settle what a data file leaves open. The SDK, the command line and HTTP all take these."""

from __future__ import annotations

from typing import Annotated, Any, ClassVar, Literal

from pydantic import BeforeValidator, Field, field_validator

from shortlist.models.spec import Strict


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


Columns = Annotated[list[str], BeforeValidator(_listed)]


class ReadOptions(Strict):
    encoding: str | None = Field(None, max_length=40, description="Such as cp1252. Unset: detected.")
    delimiter: str | None = Field(None, description="One character, 'tab' or 'space'. Unset: detected.")
    decimal: Literal[".", ","] | None = Field(None, description="The decimal mark. Unset: detected.")
    sheet: str | None = Field(None, description="A workbook's sheet, by name or by number from 1.")
    header_row: int | None = Field(None, ge=0, le=10**9, description="The header's row, from 1; 0 if there is none.")
    allow_empty: bool = Field(False, description="Accept empty cells among numbers, and leave out failed runs.")

    @field_validator("sheet", mode="before")
    @classmethod
    def _by_number(cls, value: Any) -> Any:
        return str(value) if isinstance(value, int) else value

    @field_validator("delimiter")
    @classmethod
    def _one_character(cls, value: str | None) -> str | None:
        if value is None:
            return None
        value = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}.get(value, value)
        if len(value) != 1 or value in '"\r\n\0':
            raise ValueError("must be one character, 'tab' or 'space'")
        return value


class TableOptions(ReadOptions):
    text: Columns = Field([], description="Columns to keep as text, though they look like numbers.")


class SampleOptions(ReadOptions):
    fewest_runs: ClassVar[int] = 2  # of each system
    gaps_are_owed: ClassVar[bool] = False  # an empty cell is a run that is still to be made

    layout: Literal["long", "wide", "rows", "summary"] | None = Field(
        None,
        description="long: a row per replication. wide: a column per system. rows: a row of replications per system. "
        "summary: n, mean and sd per system. Unset: detected.",
    )
    system: Columns = Field([], description="The column or columns that name the system.")
    value: str | None = Field(
        None, description="The column of outputs; or the output that is summed up; or in rows, columns such as rep*."
    )
    run: str | None = Field(None, description="The column of run numbers, or 'none'.")
    where: str | None = Field(None, description="The rows to use, such as Response == 'Wait'.")
    ignore: Columns = Field([], description="Columns to read the table without.")
    level: float | None = Field(
        None, ge=0.5, lt=1, description="The confidence level of a summary's half widths or intervals, such as 0.95."
    )

    @field_validator("where", mode="before")
    @classmethod
    def _from_mapping(cls, value: Any) -> Any:
        if not isinstance(value, dict):
            return value
        return " and ".join(f"`{name}` {'in' if isinstance(x, list) else '=='} {x!r}" for name, x in value.items())
