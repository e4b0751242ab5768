"""From the arguments of `extend` to the changes that make a new job of an earlier one."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from shortlist.base.errors import InputError
from shortlist.drafting import system_forms
from shortlist.drafting.draft import job_keys, plain
from shortlist.drafting.keywords import HOW_IT_RUNS, sort_keywords
from shortlist.engine.job.changes import Changes


def read_changes(systems: Any, keywords: Mapping[str, Any], budget: Mapping[str, Any], own: type | None) -> Changes:
    """`budget` is the earlier job's, and `own` its procedure if that is the user's class."""
    if "model" in keywords:
        raise InputError("model", "cannot change in an extension: start a new job")
    given, procedure, new_own = sort_keywords(keywords, changing=True, earlier=own)
    if "start" in procedure and own is None and new_own is None:  # a search's, since no built-in procedure has one
        given["start"] = procedure.pop("start")
    for name in given.keys() & HOW_IT_RUNS:
        raise InputError(name, "cannot change in an extension: start a new job")
    table, where = None if systems is None else system_forms.as_table(systems), given.pop("where", None)
    if where is not None:
        if table is None:
            raise InputError("where", "filters the systems that are added, and there are none")
        table = system_forms.filtered(table, where)
    return Changes(plain(job_keys(given, budget) | {"procedure": procedure}), table, new_own)
