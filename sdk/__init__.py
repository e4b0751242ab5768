"""Shortlist finds the best of k simulated systems, or a short list that holds it, and says how sure the answer is.

Names load on first use, so importing this package costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from shortlist.base import old_pickles
from shortlist.base.errors import InputError, JobError, ServiceError, ShortlistError, StorageError, WaitTimeout
from shortlist.base.version import __version__ as __version__

if TYPE_CHECKING:
    from shortlist.checking import check
    from shortlist.client.asynchronous import AsyncClient
    from shortlist.client.blocking import Client
    from shortlist.drafting.uncertain_forms import Observed
    from shortlist.engine.workers.virtual import VirtualClock
    from shortlist.estimating import estimate
    from shortlist.models.adapters.vector import vectorized
    from shortlist.models.spaces.decisions import Real
    from shortlist.procedures.statistics.allocation import glynn_juneja
    from shortlist.replaying import replay
    from shortlist.results.result import Result
    from shortlist.rounds import Rounds
    from shortlist.screening import screen
    from shortlist.selection import compare, search, select
    from shortlist.studies.running import study
    from shortlist.studies.study_result import Study
    from shortlist.tables.system_files import read_systems

old_pickles.add_stand_ins("study_result")  # the first name in an old pickle of a study

_HOMES = {
    "AsyncClient": "client",
    "Client": "client",
    "Observed": "drafting.uncertain_forms",
    "Real": "models.spaces.decisions",
    "Result": "results",
    "Rounds": "rounds",
    "Study": "studies",
    "VirtualClock": "engine.workers.virtual",
    "check": "checking",
    "compare": "selection",
    "estimate": "estimating",
    "glynn_juneja": "procedures.statistics.allocation",
    "read_systems": "tables.system_files",
    "replay": "replaying",
    "screen": "screening",
    "search": "selection",
    "select": "selection",
    "study": "studies",
    "vectorized": "models.adapters.vector",
}

__all__ = [
    "AsyncClient",
    "Client",
    "InputError",
    "JobError",
    "Observed",
    "Real",
    "Result",
    "Rounds",
    "ServiceError",
    "ShortlistError",
    "StorageError",
    "Study",
    "VirtualClock",
    "WaitTimeout",
    "check",
    "compare",
    "estimate",
    "glynn_juneja",
    "read_systems",
    "replay",
    "screen",
    "search",
    "select",
    "study",
    "vectorized",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'shortlist' has no attribute {name!r}")
    return getattr(import_module(f"shortlist.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
