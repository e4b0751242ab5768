"""What a reading gives: each system's replications, and the account of how they were got from the table."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field
from typing import TypedDict

from shortlist.base.wording.phrases import counted
from shortlist.models.streams import Floats, Ints
from shortlist.tables.cells import listed
from shortlist.tables.sheet import Sheet

MOST_NAMED = 100  # columns in one list of the account


class Reading(TypedDict):
    layout: str
    tool: str | None
    system: list[str]
    value: list[str]
    run: str | None
    systems: int
    replications: int
    fewest: int
    most: int
    rows_left_out: list[dict[str, int | str | list[int]]]
    columns_left_out: list[str]
    statement: str


@dataclass
class Samples:
    """Each system's name and count, with its values (system after system) or else its mean and variance.

    `runs` identifies each value's replication, if they are `paired`. `parameters` are the columns that made up the
    names. `notes` is what the user should check, and `doubtful` says that one of them questions the reading. `faults`
    are reasons to claim nothing, `assumptions` what a claim has to assume, and `reading` is the account.
    """

    layout: str
    names: list[str]
    n: Ints
    values: Floats | None = None
    runs: Ints | None = None
    mean: Floats | None = None
    variance: Floats | None = None
    parameters: dict[str, list[str]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    doubtful: bool = False
    paired: bool = False
    faults: list[str] = field(default_factory=list)
    assumptions: list[str] = field(default_factory=list)
    reading: Reading = field(init=False)


@dataclass
class Used:
    """The columns that a layout used. `values` says in words where the values came from."""

    values: str
    system: list[str]
    value: list[str]
    run: str | None = None


def sizes(n: Ints) -> str:
    fewest, most = int(n.min()), int(n.max())
    each = f"{fewest:,}" if fewest == most else f"{fewest:,} to {most:,}"
    return f"{counted(len(n), 'system')} with {each} replications{' each' if len(n) > 1 else ''}"


def account(samples: Samples, used: Used, sheet: Sheet) -> Reading:
    taken, paired = {*used.system, *used.value, used.run}, samples.paired
    unused = [name for name in sheet.columns if name not in taken]
    parts = [f"systems from {_shown(used.system)}" if used.system else None, used.values]
    parts[1] = f"{used.values} in {sheet.units[used.value[-1]]}" if used.value[-1] in sheet.units else used.values
    if used.run is not None:
        parts.append(f"runs {'paired by' if paired else 'from'} {_shown([used.run])}")
    elif paired:
        parts.append(f"runs paired by {'column' if samples.layout == 'rows' else 'row'} order")
    origin = sheet.origin
    sentence = f"Read {f'{origin.tool} ' if origin.tool else ''}in {samples.layout} form"
    sentence += f"{f' ({origin.remark})' if origin.remark else ''}: {', '.join(filter(None, parts))}"
    sentence += f"; {sizes(samples.n)}"
    left = [f"{counted(each.count, 'row')} {each.reason}" for each in sheet.left_out]
    left += [f"column{'s' if len(unused) > 1 else ''} {_shown(unused)}"] if unused else []
    return {
        "layout": samples.layout,
        "tool": origin.tool,
        "system": used.system,
        "value": used.value[:MOST_NAMED],
        "run": used.run,
        "systems": len(samples.n),
        "replications": int(samples.n.sum()),
        "fewest": int(samples.n.min()),
        "most": int(samples.n.max()),
        "rows_left_out": [asdict(each) for each in sheet.left_out],
        "columns_left_out": unused[:MOST_NAMED],
        "statement": f"{sentence}; left out {', and '.join(left) or 'nothing'}.",
    }


def _shown(names: list[str]) -> str:
    return listed(name or "(unnamed)" for name in names)
