"""Every use of Ray's private parts. If a release of Ray changes one, only the feature that it serves is lost."""

from __future__ import annotations

import functools
import logging
import math
import time
from collections.abc import Callable, Mapping
from typing import Any, ParamSpec, TypedDict, TypeVar

import ray

log = logging.getLogger(__name__)

QUICK_START_VERSIONS = {f"2.{minor}" for minor in range(52, 62)}
REGISTER_SECONDS = 30.0

Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")


class ActorRecord(TypedDict):
    """What Ray knows of an actor, living or dead. `node` is empty if it was never placed."""

    kind: str
    state: str
    node: str
    pid: int


def _or_else(
    lost: str, fallback: Callable[..., Any]
) -> Callable[[Callable[Arguments, Value]], Callable[Arguments, Value]]:
    """Make a function give `fallback`'s value when Ray has changed, and log once that `lost` is lost."""

    def guard(function: Callable[Arguments, Value]) -> Callable[Arguments, Value]:
        @functools.wraps(function)
        def guarded(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Value:
            try:
                return function(*arguments, **keywords)
            except (ImportError, AttributeError, TypeError, KeyError):
                _say_once(lost)
                return fallback()

        return guarded

    return guard


@functools.cache
def _say_once(lost: str) -> None:
    log.warning("With Ray %s, Shortlist does without %s.", ray.__version__, lost)


def _record(raw: Mapping[str, Any]) -> ActorRecord:
    return {"kind": raw["ActorClassName"], "state": raw["State"], "node": raw["Address"]["NodeID"], "pid": raw["Pid"]}


@_or_else("its list of actors", str)
def actor_id(actor: Any) -> str:
    """Return the id of the actor behind a handle."""
    return str(actor._actor_id.hex())


@_or_else("keeping jobs off faulty nodes", lambda: None)
def actor_record(actor: Any) -> ActorRecord | None:
    """Look an actor up by its handle."""
    from ray._private.state import actors

    raw = actors(actor._actor_id.hex())
    return _record(raw) if raw else None


@_or_else("its list of actors", dict)
def living_actors() -> dict[str, ActorRecord]:
    """List the cluster's living actors by id."""
    from ray._private.state import actors

    return {name: _record(raw) for name, raw in actors(actor_state_name="ALIVE").items()}


@_or_else("knowing which node has room", lambda: {"": ray.available_resources()})
def free_by_node() -> dict[str, Mapping[str, float]]:
    """List each node's free resources."""
    from ray._private.state import available_resources_per_node

    return dict(available_resources_per_node())


@_or_else("notice of nodes that are draining", dict)
def draining_nodes() -> dict[str, float]:
    """List the nodes that are about to go, as on an eviction or a spot notice, with the Unix time when each will."""
    from ray._private.state import state

    return {node: deadline_ms / 1000 or math.inf for node, deadline_ms in state.get_draining_nodes().items()}


class AutoscalerReport(TypedDict):
    """The resources of each request that waits and that cannot be met, and whether any node is on its way."""

    pending: list[dict[str, float]]
    infeasible: list[dict[str, float]]
    launching: bool


@_or_else("the autoscaler's report", lambda: AutoscalerReport(pending=[], infeasible=[], launching=False))
def autoscaler_report() -> AutoscalerReport:
    """Fetch the report of version 2 of Ray's autoscaler. It is empty on other clusters."""
    from ray.core.generated.autoscaler_pb2 import GetClusterStatusReply
    from ray.experimental.internal_kv import internal_kv_get_gcs_client

    status = GetClusterStatusReply.FromString(internal_kv_get_gcs_client().get_cluster_status(timeout_s=5))
    plan, waiting = status.autoscaling_state, status.cluster_resource_state.pending_resource_requests
    return {
        "pending": [dict(each.request.resources_bundle) for each in waiting for _ in range(each.count)],
        "infeasible": [dict(each.resources_bundle) for each in plan.infeasible_resource_requests],
        "launching": bool(plan.pending_instances or plan.pending_instance_requests),
    }


@_or_else("its quick start", bool)
def trim_start_up() -> bool:
    """Make `ray.init` skip the dashboard head, the autoscaler and the log monitor, and say whether it will.

    That saves about half of its time. It changes Ray's own code, so it is done only on versions known to allow it.
    """
    if ".".join(ray.__version__.split(".")[:2]) not in QUICK_START_VERSIONS:
        return False
    from ray._private.node import Node

    start_processes = Node.start_ray_processes

    def start_and_wait(node: Any) -> None:
        """Start the node, and wait for it here: Ray itself looks for it only once a second."""
        start_processes(node)
        deadline = time.monotonic() + REGISTER_SECONDS
        while not node.get_gcs_client().get_all_node_info() and time.monotonic() < deadline:
            time.sleep(0.02)

    Node.start_api_server = Node.start_monitor = Node.start_log_monitor = lambda *_, **__: None
    Node.start_ray_processes = start_and_wait
    return True


@_or_else("showing what models print", lambda: None)
def forward_output() -> None:
    """Do the log monitor's work in this thread, for ever: pass what workers print on to the driver."""
    from ray._private.log_monitor import LogMonitor, is_proc_alive

    node = ray._private.worker._global_node
    LogMonitor(node.node_ip_address, node.get_logs_dir_path(), node.get_gcs_client(), is_proc_alive).run()
