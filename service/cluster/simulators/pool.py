"""An elastic pool of simulator actors.

It takes CPUs that are already free for any job of more than a second or so. It leaves actors pending, which is
what makes Ray's autoscaler add nodes, only while every worker would have `NODE_SECONDS` of work. It lets actors go
once the demand has been lower for `IDLE_SECONDS`, since a live actor pins its node. On a node that is draining, an
actor finishes the chunk that it is on and then goes.

On a cluster, a job with a deadline has the workers that it has planned, no more and no fewer.
"""

from __future__ import annotations

import itertools
import math
import pickle
import queue
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, cast

import ray
from ray.exceptions import ActorUnschedulableError, RayError, RayTaskError, RuntimeEnvSetupError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from shortlist.base.errors import JobError
from shortlist.engine.workers.executor import (
    FIRST_WORKERS,
    NODE_SECONDS,
    Demand,
    Event,
    Executor,
    Joined,
    Supply,
    TaskReturned,
    WorkerLeft,
)
from shortlist.service.cluster import capacity, leaving, ray_internals
from shortlist.service.cluster.actors import SimulatorActor, other_version
from shortlist.service.cluster.messages import (
    Briefing,
    Orders,
    PoolStatus,
    SimulatorBriefing,
)
from shortlist.service.cluster.simulators.node_health import NodeHealth
from shortlist.service.cluster.simulators.worker_command import WorkerCommand

if TYPE_CHECKING:
    from shortlist.engine.workers.simulator import Task

IDLE_SECONDS = 5.0
MOST_PENDING = 1000  # actors that a deadline leaves waiting for nodes
UNMET_SECONDS = 20.0  # for the nodes of a cluster that is still forming
DRAIN_MARGIN_SECONDS = 5.0  # a chunk that is unfinished this long before its node's end is given up
REMOTE_SECONDS = 1.0  # about what it takes to interrupt a simulator on another node, so it is first given so long

_interrupt = ray.remote(num_cpus=0, max_retries=0)(leaving.interrupt)


@dataclass
class Member:
    actor: Any
    calls: deque[Future[Any]] = field(default_factory=deque)
    met: bool = False  # so it has been told to load the model
    live: bool = False
    awaits_node: tuple[float, int] | None = None  # since when, and how many places the cluster had then
    node: str = ""  # looked up only once some node drains
    process: leaving.ProcessId | None = None  # if it loads a user's model, which may need closing


class RayPool(Executor):
    """`orders["limit"]` is the job's fair share of workers, when another job is short of its own."""

    def __init__(self, job: Briefing, orders: Orders, post: Callable[[str, Any], None]) -> None:
        self.spec, self.orders, self.post = job["workers"], orders, post
        self.briefing = cast(SimulatorBriefing, {name: dict(job)[name] for name in SimulatorBriefing.__annotations__})
        self.embedded = job["surroundings"] is not None
        self.recipe = ray.put(job.pop("recipe"))
        self.need = {"CPU": self.spec["cpus"], **self.spec["resources"]}
        if self.spec["memory"]:
            self.need["memory"] = self.spec["memory"]
        self.members: dict[int, Member] = {}
        self._names = itertools.count()
        self._stirred: queue.SimpleQueue[int] = queue.SimpleQueue()
        self._useful: deque[tuple[float, int]] = deque()
        self.command = WorkerCommand(self.spec)
        self.health = NodeHealth(self.need, lambda words: post("notice", words))
        self._surveyed, self.places, self._room = -math.inf, 0, 0
        self._served = self.now()  # when it last had a worker, or was not due one
        self._expected = -math.inf  # when a node that might hold one was last on its way
        self._has_run = job["resumed"]  # then its nodes exist, and may come back
        self._posted: PoolStatus | None = None
        self._arrival: float | None = None  # the seconds that the latest new node took
        self._drain_checked = -math.inf
        self._endings: list[threading.Thread] = []
        self._leaving: dict[int, float] = {}  # members on draining nodes, with the Unix time by which each must go
        if not orders.get("stop"):
            self.begin(job)

    def begin(self, job: Briefing) -> None:
        self.scale(Demand(FIRST_WORKERS, 0.0))

    def submit(self, worker: int, task: Task) -> None:
        self._track(worker, self.members[worker].actor.run.remote(pickle.dumps(task, pickle.HIGHEST_PROTOCOL)))

    def _track(self, name: int, reference: Any) -> None:
        call = reference.future()
        call.reference = reference  # Ray may drop a result that nothing refers to
        self.members[name].calls.append(call)
        call.add_done_callback(lambda _: self._stirred.put(name))

    def wait(self, timeout: float) -> list[Event]:
        if self.orders.get("cancel"):
            raise JobError("The job was cancelled.")
        events: list[Event] = []
        with suppress(queue.Empty):
            name = self._stirred.get(timeout=timeout)
            while True:
                while (member := self.members.get(name)) and member.calls and member.calls[0].done():
                    events += self._collect(name, member)
                name = self._stirred.get_nowait()
        return events + self._leave_draining_nodes(events)

    def _leave_draining_nodes(self, events: list[Event]) -> list[Event]:
        """A worker that has just returned a chunk has hardly begun its next."""
        if self.embedded:
            return []
        if self.now() - self._drain_checked > 1:
            self._drain_checked, deadlines = self.now(), ray_internals.draining_nodes()
            for name, member in self.members.items() if deadlines else ():
                member.node = member.node or capacity.node_of(member.actor)
                if member.node in deadlines:
                    self._leaving[name] = deadlines[member.node] - DRAIN_MARGIN_SECONDS
        left: list[Event] = []
        for name, deadline in list(self._leaving.items()):
            member, reported = self.members[name], any(event.worker == name for event in events)
            if reported or not (member.live and member.calls) or time.time() >= deadline:
                left += [WorkerLeft(name, blame=False)] * member.live
                self.release(name)
        return left

    def _collect(self, name: int, member: Member) -> list[Event]:
        try:
            reply = member.calls.popleft().result()
        except ActorUnschedulableError:  # the cluster is at its limit; `_watch_start` judges whether that is final
            self.release(name)
            return []
        except RuntimeEnvSetupError as error:
            reply = JobError(f"A simulator could not be set up: {error}", {"field": "workers"}).to_dict()
        except RayTaskError as error:
            failure = JobError("A simulator failed outside the model.", {"traceback": str(error)})
            if member.live:
                raise failure from None
            reply = failure.to_dict()
        except RayError as error:
            member.process = None
            blame = self.health.died(member.actor, error, member.live)
            self.release(name)
            return [WorkerLeft(name, blame)] if member.live else []
        if member.live and reply is None:  # something else has interrupted it
            self.release(name)
            return [WorkerLeft(name, blame=False)]
        if member.live:
            self.health.returned()
            return [TaskReturned(name, pickle.loads(reply))]
        if not isinstance(reply, dict) and not member.met:
            member.met, member.process = True, reply if self.briefing["own_model"] else None
            self._track(name, member.actor.load.remote(self.recipe, self.briefing))
            return []
        if not isinstance(reply, dict):
            member.live = self._has_run = True
            self.health.loaded()
            if member.awaits_node and self.places > member.awaits_node[1]:
                self._arrival = self.now() - member.awaits_node[0]
            return [Joined(name)]
        member.process = None
        if "version" in reply:
            self.health.has_other_version(member.actor, other_version(reply["version"], self.briefing["version"]))
        else:
            self.health.could_not_load(member.actor, JobError.from_dict(reply))
        self.release(name)
        return []

    def scale(self, demand: Demand) -> int:
        now, spec = self.now(), self.spec
        while self._useful and self._useful[-1][1] <= demand.useful:
            self._useful.pop()
        self._useful.append((now, demand.useful))
        while self._useful[0][0] < now - IDLE_SECONDS:
            self._useful.popleft()
        pending = [name for name, member in self.members.items() if not member.live]
        live = len(self.members) - len(pending)
        if now - self._surveyed > 1:
            avoided = self.health.avoided() | ray_internals.draining_nodes().keys()
            self._surveyed, self.places = now, capacity.fits(self.need, capacity.present(avoided))
            self._room = capacity.fits(self.need, capacity.free(avoided)) - len(pending)
        least = max(spec["min"], 1)
        most = spec["max"] or max(self.places, least)
        worthwhile = max(FIRST_WORKERS, math.ceil(demand.seconds), len(self.members))
        wanted = min(max(min(self._useful[0][1], worthwhile), least), most)
        limit = self.orders.get("limit")
        usable = max(wanted, min(demand.ahead, most, max(len(self.members) + self._room, live)))
        worth_nodes = 0 if self.embedded else min(int(demand.seconds / NODE_SECONDS), wanted)
        if demand.planned and not self.embedded:
            wanted = usable = worth_nodes = min(max(demand.planned, least), spec["max"] or self.places + MOST_PENDING)
        allowed = usable if limit is None else min(usable, limit)
        target = min(allowed, max(least, len(self.members) + self._room, worth_nodes))
        for _ in range(target - len(self.members) if self.command.works() else 0):
            self._start()
        for name in pending[max(allowed - live, 0) :]:
            self.release(name)
        self._watch_start(now, served=live > 0 or allowed == 0)
        state: PoolStatus = {"live": live, "wanted": min(wanted, self.places), "cpus": spec["cpus"]}
        if state != self._posted:
            self._posted = state
            self.post("pool", state)
        return max(live - allowed, 0)

    def _start(self) -> None:
        resources, name = dict(self.spec["resources"]), next(self._names)
        options = {"num_cpus": self.spec["cpus"], "num_gpus": resources.pop("GPU", 0), "memory": self.spec["memory"]}
        try:
            actor = (
                cast(Any, SimulatorActor)
                .options(
                    resources=resources, runtime_env=self.spec["runtime_env"], **options, **self.health.placement()
                )
                .remote()
            )
        except (ValueError, TypeError) as error:
            raise JobError(f"Ray refused the job's worker settings: {error}", {"field": "workers"}) from None
        self._room -= 1
        self.admit(name, actor)
        if len(self.members) > self.places:
            self.members[name].awaits_node = self.now(), self.places

    def supply(self) -> Supply:
        most = self.spec["max"] or math.inf
        waiting = [each.awaits_node[0] for each in self.members.values() if each.awaits_node and not each.live]
        if self.embedded:
            return Supply(0, 0.0, min(most, self.places or most))
        if waiting and self.now() - min(waiting) > UNMET_SECONDS / 2 and self._prospect() == "refused":
            most = min(most, self.places)  # the cluster has stopped growing
        return Supply(max(self.places - sum(each.live for each in self.members.values()), 0), self._arrival, most)

    def _prospect(self) -> str:
        return capacity.prospect(self.need, ray_internals.autoscaler_report())

    def admit(self, name: int, actor: Any) -> None:
        self.members[name] = Member(actor)
        self._track(name, actor.meet.remote(self.briefing["version"]))

    def _watch_start(self, now: float, served: bool) -> None:
        if served or (self.places and self._room < 0 and self.embedded):  # or waiting its turn behind other jobs
            self._served = now
            return
        waited, need = now - self._served, ", ".join(f"{amount:g} {name}" for name, amount in self.need.items())
        left_out = f" {self.health.last_reason}" if self.health.avoided() else ""
        if not self.places and (self.embedded or (not self._has_run and self._is_refused(now))):
            message = f"No node of this cluster, present or launchable, can hold a simulator that needs {need}."
            raise JobError(message + left_out, {"field": "workers"})
        if waited > self.spec["start_timeout"]:
            message = f"No simulator ({need}) could start in {waited:.0f} s. Check the cluster's limits and quota."
            raise JobError(message + left_out, {"field": "workers.start_timeout"})

    def _is_refused(self, now: float) -> bool:
        """Only once no node has been on its way for a while: the autoscaler's report lags behind the requests."""
        if now - self._served < UNMET_SECONDS / 2:
            return False
        prospect = self._prospect()
        if prospect == "launching":
            self._expected = now
        return prospect == "refused" and now - max(self._served, self._expected) > UNMET_SECONDS

    def release(self, worker: int) -> None:
        self._leaving.pop(worker, None)
        if (member := self.members.pop(worker, None)) and member.process is None:
            ray.kill(member.actor)
        elif member:
            ending = threading.Thread(target=_end_gently, args=(member,), daemon=True)
            ending.start()
            self._endings = [*filter(threading.Thread.is_alive, self._endings), ending]

    def close(self) -> None:
        for name in list(self.members):
            self.release(name)
        for ending in self._endings:
            ending.join()


def _end_gently(member: Member) -> None:
    """End a simulator once its model is closed, interrupting the replication that it is on, but not its set-up."""
    assert member.process
    try:
        with suppress(RayError):
            at_rest, closed = member.actor.rest.remote(), member.actor.close.remote()
            if member.process.node == ray.get_runtime_context().get_node_id():
                if member.live and not all(call.done() for call in member.calls):
                    leaving.interrupt(member.process)
            elif member.live and not ray.wait([at_rest], timeout=REMOTE_SECONDS)[0]:
                there = NodeAffinitySchedulingStrategy(member.process.node, soft=False)
                sent = _interrupt.options(scheduling_strategy=there).remote(member.process)
                ray.wait([sent, at_rest], timeout=leaving.CLOSE_SECONDS)
            ray.get(at_rest, timeout=leaving.INTERRUPT_SECONDS)
            ray.get(closed, timeout=leaving.CLOSE_SECONDS)
    finally:
        ray.kill(member.actor)
