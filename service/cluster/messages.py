"""The shapes of what passes between the caller, the driver and the actors. This module does not import Ray."""

from __future__ import annotations

from typing import Literal, TypedDict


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
