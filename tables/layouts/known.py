"""The layouts and the tools' formats that `screen` knows. A new one is named here."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

from shortlist.tables.grid import Grid
from shortlist.tables.layouts import long, rows, summaries, wide
from shortlist.tables.layouts.tools import behaviorspace, data_frames, jaamsim, mesa, nested, omnet, own_export
from shortlist.tables.options import ReadOptions, SampleOptions
from shortlist.tables.readings.account import Samples, Used
from shortlist.tables.readings.refusal import Candidate
from shortlist.tables.readings.survey import Survey
from shortlist.tables.sheet import Sheet


class Layout(Protocol):
    def fits(self, survey: Survey) -> bool:
        """Whether the headers and the options point to this layout."""

    def read(self, survey: Survey) -> tuple[Samples, Used]:
        """Raises `UnclearTable` if the reading fails a check, or is one of several."""

    def proposals(self, survey: Survey) -> list[Candidate]:
        """Options under which the table might be in this layout. Each is tried before it is shown."""


# The first that fits is read.
LAYOUTS: dict[str, Layout] = {"summary": summaries, "wide": wide, "rows": rows, "long": long}

# Make a table of a file that is not a header over rows. None if the file is not that tool's.
UNPACKERS: list[Callable[[Grid, ReadOptions], Sheet | None]] = [
    behaviorspace.unpack,
    jaamsim.unpack,
    data_frames.unpack,
]

# Say what a table's columns are, reshaping it if need be. None if the table is not that tool's.
RECOGNISERS: list[Callable[[Sheet, SampleOptions], Sheet | None]] = [
    data_frames.stack_tiers,
    behaviorspace.recognise,
    own_export.recognise,
    mesa.recognise,
    omnet.recognise,
    data_frames.recognise,
    nested.recognise,
]
