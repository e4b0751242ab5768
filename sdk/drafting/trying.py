"""The arguments of the calls that try a model in the foreground."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from shortlist.base.errors import InputError
from shortlist.drafting.draft import Draft, draft, job_keys, plain, read_job
from shortlist.drafting.job_files import SUFFIXES

OF_THE_RUN = ("workers", "deadline", "ahead", "progress")


def draft_or_read(model: Any, systems: Any, options: Mapping[str, Any]) -> Draft:
    """What `select` would be given, or a job file's path."""
    if isinstance(model, str | os.PathLike) and Path(model).suffix.lower() in SUFFIXES:
        if extra := ["systems"] * (systems is not None) + [name for name in options if name not in OF_THE_RUN]:
            raise InputError("model", f"a job file holds the whole job, so leave out {extra[0]}")
        drafted = read_job(Path(model))
        drafted.job |= plain(job_keys({name: value for name, value in options.items() if value is not None}, {}))
        return drafted
    return draft(model, systems, **options)
