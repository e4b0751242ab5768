"""The driver's stock of actors that have done their imports. None of them reserves a CPU."""

from __future__ import annotations

import math
import threading
import time
from contextlib import suppress
from typing import Any, NamedTuple, cast

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from shortlist.service.cluster import capacity, ray_internals
from shortlist.service.cluster.actors import SimulatorActor
from shortlist.service.cluster.coordinator import Coordinator

COORDINATOR_RESOURCE = "shortlist_coordinator"
HEAD_RESOURCE = "node:__internal_head__"
USED_COORDINATORS = 4  # as many as run at once by default
SIMULATORS = 2  # one is starting while a job has the other
LINGER_SECONDS = 30.0  # on a cluster a ready simulator pins its node, so they are kept only this long after a job


class Spare(NamedTuple):
    """`home` is the resource or the node that it was placed by."""

    actor: Any
    home: str
    used: bool = False


def _coordinators_home() -> str:
    """Coordinators stay off worker nodes, which may be preemptible and must be free to go."""
    return COORDINATOR_RESOURCE if COORDINATOR_RESOURCE in ray.cluster_resources() else HEAD_RESOURCE


def _new_coordinator(home: str) -> Spare:
    return Spare(cast(Any, Coordinator).options(resources={home: 0.001}).remote(), home)


def _new_simulator(node: str) -> Spare:
    there = NodeAffinitySchedulingStrategy(node, soft=False)
    return Spare(cast(Any, SimulatorActor).options(num_cpus=0, scheduling_strategy=there).remote(), node)


def _without(spares: list[Spare], gone: list[Spare]) -> list[Spare]:
    return [spare for spare in spares if not any(spare is other for other in gone)]


class Stock:
    """Unless `keeping`, it is empty, and a coordinator is made when it is asked for."""

    def __init__(self, keeping: bool, embedded: bool) -> None:
        self.keeping, self.embedded = keeping, embedded
        self._coordinators: list[Spare] = []
        self._simulators: list[Spare] = []
        self._simulator_wanted_at = -math.inf
        self._simulators_node: str | None = None
        self._lock, self._drawn_on = threading.Lock(), threading.Event()
        if keeping:
            threading.Thread(target=self._keep, daemon=True).start()

    def take_coordinator(self, unused: bool) -> Spare:
        """A used one if that will do, since the others cost a new process."""
        home = _coordinators_home()
        with self._lock:
            fitting = [spare for spare in self._coordinators if spare.home == home and not (unused and spare.used)]
            if not fitting:
                return _new_coordinator(home)
            taken = max(reversed(fitting), key=lambda spare: spare.used)
            self._coordinators = _without(self._coordinators, [taken])
            return taken

    def put_back(self, coordinator: Spare) -> None:
        with self._lock:
            if self.keeping and sum(spare.used for spare in self._coordinators) < USED_COORDINATORS:
                self._coordinators.append(coordinator._replace(used=True))
            else:
                ray.kill(coordinator.actor)

    def take_simulator(self) -> Any:
        """Give away the oldest, which may still be starting; a new one if they have run out; None if none are kept."""
        with self._lock:
            self._simulator_wanted_at = time.monotonic()
            self._drawn_on.set()
            if not self._simulators and self._simulators_node:
                return _new_simulator(self._simulators_node).actor
            return self._simulators.pop(0).actor if self._simulators else None

    def ids(self) -> set[str]:
        return {ray_internals.actor_id(spare.actor) for spare in [*self._coordinators, *self._simulators]}

    def _keep(self) -> None:
        """An actor that is dropped from a list ends with its last handle."""
        while True:
            self._drawn_on.clear()
            with suppress(Exception):  # a lost cluster is noticed elsewhere
                self._keep_coordinators()
                self._keep_simulators()
            self._drawn_on.wait(1)

    def _keep_coordinators(self) -> None:
        home = _coordinators_home()
        gone = [spare for spare in list(self._coordinators) if spare.home != home or capacity.has_died(spare.actor)]
        with self._lock:
            self._coordinators = _without(self._coordinators, gone)
            if all(spare.used for spare in self._coordinators):
                self._coordinators.append(_new_coordinator(home))
                self._coordinators[-1].actor.prepare.remote()

    def _keep_simulators(self) -> None:
        wanted = self.embedded or time.monotonic() - self._simulator_wanted_at < LINGER_SECONDS
        nodes = [node["NodeID"] for node in capacity.staying() if wanted and node["Resources"].get("CPU", 0) >= 1]
        gone = [spare for spare in list(self._simulators) if spare.home not in nodes or capacity.has_died(spare.actor)]
        with self._lock:
            self._simulators, self._simulators_node = _without(self._simulators, gone), min(nodes, default=None)
            while nodes and len(self._simulators) < SIMULATORS:
                self._simulators.append(_new_simulator(min(nodes)))
                self._simulators[-1].actor.prepare.remote()
