"""The check that a command's output files replace none of its inputs, nor each other."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from shortlist.base.errors import InputError

if TYPE_CHECKING:
    from shortlist.drafting.draft import Draft

_FILE_NAME = re.compile(r"[^\n\0]{1,1000}\.[A-Za-z]\w{0,9}")
_QUOTED = re.compile(r"""(?=["']([^"'\n]{3,1000})["'])""")


def check_outputs(outputs: Mapping[str, Path | None], inputs: Iterable[Path] = ()) -> None:
    """Refuse, before any work, a file that cannot be written or that would replace an input or another output.

    `outputs` has each file under its flag. An input may be a folder, or "-" for standard input.
    """
    wanted = {flag: path for flag, path in outputs.items() if path is not None}
    flags: dict[str, str] = {}
    for flag, path in wanted.items():
        if path.is_dir() or not path.parent.is_dir():
            raise InputError(flag, f"{path} is a folder" if path.is_dir() else f"there is no folder {path.parent}")
        if (other := flags.setdefault(os.path.normcase(path.resolve()), flag)) != flag:
            raise InputError(flag, f"names the same file as {other}")
    existing = {flag: path for flag, path in wanted.items() if path.exists()}
    for source in inputs if existing else ():
        for flag, path in existing.items():
            if _is_or_holds(source, path):
                raise InputError(flag, f"would replace the input {path}; give another name")


def _is_or_holds(source: Path, path: Path) -> bool:
    with suppress(OSError, ValueError):
        found = os.fstat(0) if str(source) == "-" else source.stat()
        return any(os.path.samestat(found, each.stat()) for each in (path, *path.resolve().parents))
    return False


def inputs_of(job_file: Path, drafted: Draft) -> Iterator[Path]:
    """Yield the files that a job may read: its own, and any that its settings, its systems or its code name."""
    from shortlist.drafting.job_files import read_document
    from shortlist.models.shipping.named_code import locate

    yield job_file
    model = drafted.job["model"] if isinstance(drafted.job.get("model"), dict) else {}
    folders = {job_file.absolute().parent, Path.cwd(), Path(model.get("cwd") or ".")}
    if model.get("filename"):
        folders.add(Path(model["filename"]).parent)
    data = {} if drafted.table is None else drafted.table.data
    columns = [values.tolist() for values in data.values() if values.dtype.kind in "OU"]
    texts = set(_texts([read_document(job_file), drafted.job, getattr(drafted.model, "model", None), columns]))
    names = {name for text in texts for name in (text, text.partition("=")[2], *_QUOTED.findall(text))}
    names = set(filter(_FILE_NAME.fullmatch, names)) - {model.get("output")}  # which is in a scratch folder
    for name in (*names, *_texts(model.get("files"))):
        for folder in folders:
            with suppress(OSError, RuntimeError):  # it is no path
                yield locate(name, folder)


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, Mapping | list):
        for each in value.values() if isinstance(value, Mapping) else value:
            yield from _texts(each)
    elif hasattr(value, "model_dump"):
        yield from _texts(value.model_dump())
