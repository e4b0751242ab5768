"""What the cluster has, and what it cannot have."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Container, Iterable, Mapping
from typing import Any, Literal, TypedDict

import ray
from ray._private.state import actors, available_resources_per_node, state
from ray.core.generated.autoscaler_pb2 import GetClusterStatusReply
from ray.experimental.internal_kv import internal_kv_get_gcs_client

from shortlist.service.cluster.messages import ClusterStatus, NodeStatus

Resources = Mapping[str, float]


class Node(TypedDict):
    """The part of an entry of `ray.nodes()` that is read here."""

    NodeID: str
    NodeManagerAddress: str
    Resources: Resources


class ActorRecord(TypedDict, total=False):
    State: str
    Pid: int
    Address: Mapping[str, str]


def fits(need: Resources, nodes: Iterable[Resources]) -> int:
    """How many workers these nodes hold."""
    return sum(min(int(node.get(name, 0) / amount + 1e-6) for name, amount in need.items()) for node in nodes)


def nodes() -> list[Node]:
    return [node for node in ray.nodes() if node["Alive"]]


def draining() -> dict[str, float]:
    """The nodes that are about to go, as on an eviction or a spot notice, each with the Unix time when it will."""
    return {node: deadline_ms / 1000 or math.inf for node, deadline_ms in state.get_draining_nodes().items()}


def staying() -> list[Node]:
    leaving = draining()
    return [node for node in nodes() if node["NodeID"] not in leaving]


def present(without: Container[str] = ()) -> list[Resources]:
    return [node["Resources"] for node in staying() if node["NodeID"] not in without]


def free(without: Container[str] = ()) -> list[Resources]:
    return [resources for node, resources in available_resources_per_node().items() if node not in without]


def name_of(node_id: str) -> str:
    """For the start of a sentence."""
    for node in ray.nodes():
        if node["NodeID"] == node_id:
            return f"Node {node['NodeManagerHostname']} ({node['NodeManagerAddress']}, id {node_id[:8]})"
    return "A node"


def id_of(actor: Any) -> str:
    return str(actor._actor_id.hex())


def record_of(actor: Any) -> ActorRecord:
    """What Ray knows of an actor, living or dead."""
    record: ActorRecord = actors(id_of(actor))
    return record


def has_died(actor: Any) -> bool:
    return record_of(actor).get("State") == "DEAD"


def node_of(actor: Any) -> str:
    """Empty if it was never placed."""
    return str(record_of(actor).get("Address", {}).get("NodeID", ""))


def autoscaler_status() -> GetClusterStatusReply:
    return GetClusterStatusReply.FromString(internal_kv_get_gcs_client().get_cluster_status(timeout_s=5))


def prospect(need: Resources, status: GetClusterStatusReply) -> Literal["launching", "refused", "unknown"]:
    """Whether a node that holds this request may be on its way, by the report of the autoscaler (version 2).

    Its list of infeasible requests has every job's, and also those for which it merely has no room left on the nodes
    that it is launching. It does not say what those nodes hold. But it places the largest requests first, so they
    are too small for this one only if all that it has placed on them are smaller.
    """
    plan, ours = status.autoscaling_state, _shape(need)
    infeasible = Counter(_shape(request.resources_bundle) for request in plan.infeasible_resource_requests)
    pending: Counter[frozenset[tuple[str, float]]] = Counter()
    for each in status.cluster_resource_state.pending_resource_requests:
        pending[_shape(each.request.resources_bundle)] += each.count

    def smaller(shape: frozenset[tuple[str, float]]) -> bool:
        return shape != ours and all(amount <= dict(ours).get(name, 0) for name, amount in shape)

    placed = pending - infeasible
    if (plan.pending_instances or plan.pending_instance_requests) and not all(map(smaller, placed)):
        return "launching"
    return "refused" if ours in infeasible and ours not in placed else "unknown"


def _shape(request: Resources) -> frozenset[tuple[str, float]]:
    """Ray keeps amounts to four decimal places."""
    return frozenset((name, int(amount * 10_000 + 1e-6) / 10_000) for name, amount in request.items() if amount)


def describe(spares: Container[str] = ()) -> ClusterStatus:
    """The nodes, and the actors that are serving a job."""
    alive = [actor for name, actor in actors(actor_state_name="ALIVE").items() if name not in spares]
    ours = [actor for actor in alive if actor["ActorClassName"] in ("Coordinator", "SimulatorActor")]
    simulators = Counter(actor["Address"]["NodeID"] for actor in ours if actor["ActorClassName"] != "Coordinator")
    available = available_resources_per_node()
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
                "role": "coordinator" if actor["ActorClassName"] == "Coordinator" else "simulator",
                "node": actor["Address"]["NodeID"],
                "pid": actor["Pid"],
            }
            for actor in ours
        ],
    }
