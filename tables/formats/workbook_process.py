"""A script that turns the workbook on stdin into marshalled rows on stdout, within a limit on memory.

A few hundred bytes of workbook can ask for a sheet of billions of cells, and a failed allocation aborts the
process that parses it. So that process is this one. Its arguments: the bytes of memory, the most cells, and the
rows that may lie above them.
"""

from __future__ import annotations

import datetime
import io
import marshal
import re
import sys
import zipfile
from contextlib import suppress
from typing import Any

_FORMULA = re.compile(rb'<c (r="\w+")[^<>]*><f\b[^<>]*?(?:/>|>[^<]*</f>)(?:<v ?/>|<v>([^<]*)</v>)?</c>')


def _plain(cell: Any) -> Any:
    if isinstance(cell, str):
        return cell.strip().replace("\u00a0", " ")
    if isinstance(cell, float | int):
        return cell
    return cell.isoformat() if isinstance(cell, datetime.date | datetime.time) else str(cell)


def _faults_as_text(data: bytes) -> bytes:
    """Rewrite errors and formulas that were never calculated as text. The parser would give them as empty, or as 0."""
    if not zipfile.is_zipfile(io.BytesIO(data)):
        return data
    book, copy = zipfile.ZipFile(io.BytesIO(data)), io.BytesIO()
    awaiting = "xl/workbook.xml" in book.namelist() and b'fullCalcOnLoad="1"' in book.read("xl/workbook.xml")
    with zipfile.ZipFile(copy, "w") as changed:
        for name in book.namelist():
            part = book.read(name)
            if name == "content.xml":
                part = part.replace(b'office:string-value="" calcext:value-type="error"', b"")
            elif name.startswith("xl/worksheets/"):
                part = part.replace(b' t="e"', b' t="str"')
                if awaiting and b"<f" in part and all(each[2] in (None, b"", b"0") for each in _FORMULA.finditer(part)):
                    part = _FORMULA.sub(rb'<c \1 t="str"><v>#UNCALCULATED!</v></c>', part)
            changed.writestr(name, part)
    return copy.getvalue()


def _sheets(data: bytes, most_cells: int, rows_above: int) -> list[tuple[str, bool, list[list[Any]]]]:
    """Each worksheet's name, whether it is visible, and its rows."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    book, found = CalamineWorkbook.from_filelike(io.BytesIO(_faults_as_text(data))), []
    for about in book.sheets_metadata:
        if about.typ == SheetTypeEnum.WorkSheet:
            sheet = book.get_sheet_by_name(about.name)
            last_row, last_column = sheet.end or (0, 0)
            most_cells -= max(last_row + 1 - rows_above, 1) * (last_column + 1)
            if most_cells < 0:
                raise MemoryError
            rows = [list(map(_plain, row)) for row in sheet.to_python(skip_empty_area=False)]
            for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
                for row in rows[top + 1 : bottom + 1] if left <= last_column else ():
                    row[left] = rows[top][left]  # a name that is merged down its rows names them all
            found.append((about.name, about.visible == SheetVisibleEnum.Visible, rows))
    return found


def main() -> None:
    memory, most_cells, rows_above = map(int, sys.argv[1:])
    with suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (memory, memory))
    answer: Any
    try:
        answer = _sheets(sys.stdin.buffer.read(), most_cells, rows_above)
    except MemoryError:
        raise
    except Exception as error:
        answer = str(error)
    sys.stdout.buffer.write(marshal.dumps(answer))


if __name__ == "__main__":
    main()
