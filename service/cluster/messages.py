"""The shapes of what passes between the caller, the driver and the actors. This module does not import Ray."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Literal, NotRequired, TypedDict


class NodeStatus(TypedDict):
    id: str
    address: str
    cpus: float
    cpus_free: float
    memory: float
    simulators: int


class ActorStatus(TypedDict):
    role: Literal["coordinator", "simulator"]
    node: str
    pid: int


class ClusterStatus(TypedDict):
    cpus: float
    nodes: list[NodeStatus]
    actors: list[ActorStatus]


class Workers(TypedDict):
    """A job's `workers` settings."""

    min: int
    max: int | None
    cpus: float
    memory: int | None
    resources: dict[str, float]
    runtime_env: Mapping[str, Any] | None
    start_timeout: float


class Surroundings(TypedDict):
    """The caller's import path, folder and environment, for a worker on the same machine."""

    path: list[str]
    cwd: str
    env: dict[str, str]


class SimulatorBriefing(TypedDict):
    """What a simulator is told of its job. `coordinator` is an actor's handle, which the coordinator fills in."""

    version: str
    tag: str
    coordinator: Any
    own_model: bool
    serving: bool
    scratch: str | None
    surroundings: Surroundings | None
    workers: Workers


Orders = dict[str, int | None]
"""The latest of each of the orders "stop", "suspend" and "cancel", which are true, and "limit", a number of workers."""


class Briefing(SimulatorBriefing):
    """All that a coordinator is told. It removes the large parts as it reads them, to free their memory."""

    plan: NotRequired[bytes]
    recipe: NotRequired[bytes]
    checkpoint: NotRequired[bytes | None]
    resumed: bool
    orders: Orders
    own_procedure: bool
    opens_on: str | None
    simulator: Any  # the handle of a ready one that the driver lends, if any
    checkpoint_seconds: float
    final_checkpoint: bool
    views: bool


class PoolStatus(TypedDict):
    """How many simulators a job has and could use, and the CPUs of each."""

    live: int
    wanted: int
    cpus: float
