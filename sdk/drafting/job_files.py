"""Job files. Paths in them are relative to the file, and are read here, never by a service."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import Any

from shortlist.base.decoding import decode, read_bytes
from shortlist.base.documents import check_depth, parse_document
from shortlist.base.errors import InputError

SUFFIXES = (".json", ".toml", ".yaml", ".yml")


def read_document(path: Path) -> dict[str, Any]:
    data, notes = read_bytes(path, ""), list[str]()
    try:
        job = parse_document(decode(data, None, notes), path.suffix)
        check_depth(job)
    except InputError as error:
        raise InputError("", f"{path}: {error.message.replace('Set `encoding`, or save', 'Save')}") from None
    for note in notes:
        warnings.warn(
            f"{path.name}: {note.replace('set `encoding`', 'save it as UTF-8')}", UnicodeWarning, stacklevel=3
        )
    if not isinstance(job, dict):
        raise InputError("", f"{path}: a job must be an object with keys such as model and procedure")
    return job
