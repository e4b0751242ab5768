"""What the cluster has, and what it cannot have."""

from __future__ import annotations

from collections import Counter
from collections.abc import Container, Iterable, Mapping
from typing import Any, Literal, TypedDict

import ray

from shortlist.service.cluster import ray_internals
from shortlist.service.cluster.messages import ClusterStatus, NodeStatus

Resources = Mapping[str, float]


class Node(TypedDict):
    """The part of an entry of `ray.nodes()` that is read here."""

    NodeID: str
    NodeManagerAddress: str
    Resources: Resources


def fits(need: Resources, nodes: Iterable[Resources]) -> int:
    """How many workers these nodes hold."""
    return sum(min(int(node.get(name, 0) / amount + 1e-6) for name, amount in need.items()) for node in nodes)


def nodes() -> list[Node]:
    return [node for node in ray.nodes() if node["Alive"]]


def staying() -> list[Node]:
    leaving = ray_internals.draining_nodes()
    return [node for node in nodes() if node["NodeID"] not in leaving]


def present(without: Container[str] = ()) -> list[Resources]:
    return [node["Resources"] for node in staying() if node["NodeID"] not in without]


def free(without: Container[str] = ()) -> list[Resources]:
    return [resources for node, resources in ray_internals.free_by_node().items() if node not in without]


def name_of(node_id: str) -> str:
    """Describe a node for an error message."""
    for node in ray.nodes():
        if node["NodeID"] == node_id:
            return f"Node {node['NodeManagerHostname']} ({node['NodeManagerAddress']}, id {node_id[:8]})"
    return "A node"


def has_died(actor: Any) -> bool:
    record = ray_internals.actor_record(actor)
    return record is not None and record["state"] == "DEAD"


def node_of(actor: Any) -> str:
    """Return the id of an actor's node, which is empty if it was never placed."""
    record = ray_internals.actor_record(actor)
    return record["node"] if record else ""


def prospect(need: Resources, report: ray_internals.AutoscalerReport) -> Literal["launching", "refused", "unknown"]:
    """Whether a node that holds this request may be on its way, by the report of the autoscaler (version 2).

    Its list of infeasible requests has every job's, and also those for which it merely has no room left on the nodes
    that it is launching. It does not say what those nodes hold. But it places the largest requests first, so they
    are too small for this one only if all that it has placed on them are smaller.
    """
    ours = _shape(need)
    pending, infeasible = Counter(map(_shape, report["pending"])), Counter(map(_shape, report["infeasible"]))

    def smaller(shape: frozenset[tuple[str, float]]) -> bool:
        return shape != ours and all(amount <= dict(ours).get(name, 0) for name, amount in shape)

    placed = pending - infeasible
    if report["launching"] and not all(map(smaller, placed)):
        return "launching"
    return "refused" if ours in infeasible and ours not in placed else "unknown"


def _shape(request: Resources) -> frozenset[tuple[str, float]]:
    """Ray keeps amounts to four decimal places."""
    return frozenset((name, int(amount * 10_000 + 1e-6) / 10_000) for name, amount in request.items() if amount)


def describe(spares: Container[str] = ()) -> ClusterStatus:
    """The nodes, and the actors that are serving a job."""
    alive = [actor for name, actor in ray_internals.living_actors().items() if name not in spares]
    ours = [actor for actor in alive if actor["kind"] in ("Coordinator", "SimulatorActor")]
    simulators = Counter(actor["node"] for actor in ours if actor["kind"] != "Coordinator")
    available = ray_internals.free_by_node()
    described: list[NodeStatus] = [
        {
            "id": node["NodeID"],
            "address": node["NodeManagerAddress"],
            "cpus": node["Resources"].get("CPU", 0),
            "cpus_free": available.get(node["NodeID"], {}).get("CPU", 0),
            "memory": node["Resources"].get("memory", 0),
            "simulators": simulators[node["NodeID"]],
        }
        for node in nodes()
    ]
    return {
        "cpus": sum(node["cpus"] for node in described),
        "nodes": described,
        "actors": [
            {
                "role": "coordinator" if actor["kind"] == "Coordinator" else "simulator",
                "node": actor["node"],
                "pid": actor["pid"],
            }
            for actor in ours
        ],
    }
