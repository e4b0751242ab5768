"""Tells a fault of a node from a fault of the job, so that a job keeps off a sick node and goes on on the others.

A fault is put down to its node only while there is another node to try. What then happens on the last is the job's.
"""

from __future__ import annotations

import math
import re
import time
from collections import Counter
from collections.abc import Callable
from typing import Any

from ray.exceptions import OutOfMemoryError

from shortlist.base.errors import JobError
from shortlist.service.cluster import capacity, ray_internals

AVOID_SECONDS = 60.0  # two deaths this close make a job avoid their node for as long, doubled each further time
FAILED_LOADS = 3  # on so many nodes, with no success on any, the fault is the model's
FUTILE_DEATHS = 12
MEMORY_SHARE = 0.25  # a simulator that held this share of its node's memory may well have caused the shortage


class NodeHealth:
    """One job's view of the nodes. `tell` gets a sentence for each node that it leaves."""

    def __init__(self, need: capacity.Resources, tell: Callable[[str], None]) -> None:
        self.need, self.tell = need, tell
        self._avoided_until: dict[str, float] = {}
        self._times_avoided: Counter[str] = Counter()
        self._last_death: dict[str, float] = {}
        self._failed_loads: set[str] = set()
        self._ever_loaded = False
        self._failed_starts = self._unexplained_kills = 0
        self.last_reason = ""

    def avoided(self) -> set[str]:
        now = time.monotonic()
        return {node for node, until in self._avoided_until.items() if until > now}

    def placement(self) -> dict[str, dict[str, str]]:
        """Actor options that keep a simulator off the avoided nodes."""
        avoided = ",".join(sorted(self.avoided()))
        return {"label_selector": {"ray.io/node-id": f"!in({avoided})"}} if avoided else {}

    def loaded(self) -> None:
        self._ever_loaded, self._failed_starts = True, 0

    def returned(self) -> None:
        self._unexplained_kills = 0

    def has_other_version(self, actor: Any, problem: str) -> None:
        node = capacity.node_of(actor)
        if not self._avoid(node, problem, math.inf):
            raise JobError(f"{capacity.name_of(node)} {problem}. Install the same version on every node.")

    def could_not_load(self, actor: Any, error: JobError) -> None:
        """Raises `error`, unless the fault may be the node's, such as a package that it lacks."""
        node = capacity.node_of(actor)
        self._failed_loads.add(node)
        hopeless = not self._ever_loaded and len(self._failed_loads) >= FAILED_LOADS
        if hopeless or not self._avoid(node, f"could not load the model ({error.message})"):
            raise error

    def died(self, actor: Any, error: Exception, was_working: bool) -> bool:
        """Whether what the simulator was running may be to blame. Raises `JobError` when going on is futile."""
        if getattr(error, "preempted", False) or "node has died" in str(error):
            return False
        node, now = capacity.node_of(actor), time.monotonic()
        starved = isinstance(error, OutOfMemoryError) or "running low on memory" in str(error)
        again, self._last_death[node] = now - self._last_death.get(node, -math.inf) < AVOID_SECONDS, now
        symptom = "is short of memory, so Ray kills simulators there" if starved else "keeps losing simulators"
        if node in self.avoided() or (again and self._avoid(node, symptom)):
            return False
        if starved and not (was_working and _held_much(actor, node, str(error))):
            self._unexplained_kills += 1
            if self._unexplained_kills >= FUTILE_DEATHS:
                message = (
                    f"{capacity.name_of(node)} {symptom}: {FUTILE_DEATHS} in a row, and nothing points to one system. "
                    "Free some memory, lower workers.max, or reserve what the model needs with workers.memory."
                )
                raise JobError(message, {"traceback": str(error)})
            return False
        self._failed_starts += not was_working
        if self._failed_starts >= FUTILE_DEATHS:
            message = f"{FUTILE_DEATHS} simulators in a row died while starting or loading the model."
            raise JobError(message, {"traceback": str(error)})
        return True

    def _avoid(self, node: str, symptom: str, seconds: float = AVOID_SECONDS) -> bool:
        """False if the node is unknown, or is the only one left that could hold a simulator."""
        avoided = self.avoided()
        if node in avoided:
            return True
        if not node or not capacity.fits(self.need, capacity.present(avoided | {node})):
            return False
        self._avoided_until[node] = time.monotonic() + seconds * 2 ** self._times_avoided[node]
        self._times_avoided[node] += 1
        self.last_reason = f"{capacity.name_of(node)} {symptom}."
        self.tell(f"{self.last_reason} The job goes on without it.")
        return True


def _held_much(actor: Any, node: str, report: str) -> bool:
    """By Ray's report of the kill."""
    record = ray_internals.actor_record(actor)
    found = record and re.search(rf"pid={record['pid']}, (?:actual )?memory used=([\d.]+) ?Gi?B", report)
    memory = next((each["Resources"].get("memory") for each in capacity.nodes() if each["NodeID"] == node), None)
    return bool(found and memory and float(found[1]) * 2**30 >= MEMORY_SHARE * memory)
