"""The Ray driver process. It gives each job a coordinator and relays messages, which it does not unpack.

It exits, taking an embedded Ray with it, as soon as its parent's end of the connection closes.
"""

from __future__ import annotations

import itertools
import json
import logging
import os
import socket
import sys
import threading
import time
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any, NamedTuple

import ray

from shortlist.service.cluster import capacity, embedded, leaving
from shortlist.service.cluster.messages import (
    Briefing,
)
from shortlist.service.cluster.warm.stock import Spare, Stock

log = logging.getLogger(__name__)


def start_ray(address: str | None, cpus: int | None, home: str, serving: bool = False, runtime_env: Any = None) -> None:
    common: dict[str, Any] = {"logging_level": logging.ERROR, "namespace": "shortlist", "log_to_driver": not serving}
    if address is None:
        embedded.start(cpus, home, serving, **common)
        return
    host, _, port = address.rpartition(":")
    if "://" in address:
        raise ValueError("give the head's GCS address (host:6379) or 'auto'; Ray Client is not supported")
    if port.isdigit():  # Ray itself would retry for many minutes
        socket.create_connection((host.strip("[]"), int(port)), timeout=5).close()
    variables = {"PYTHONHASHSEED": os.environ.get("PYTHONHASHSEED", "0"), **(runtime_env or {}).get("env_vars", {})}
    ray.init(address, runtime_env={**(runtime_env or {}), "env_vars": variables}, **common)


class Assignment(NamedTuple):
    coordinator: Spare
    tag: str
    own_procedure: bool
    simulator: Any
    over: threading.Event  # set once the coordinator has nothing more to say

    def end_simulator(self) -> None:
        if self.simulator is not None:
            ray.kill(self.simulator)


class Relay:
    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self.sending = threading.Lock()
        self.assignments: dict[int, Assignment] = {}
        self.numbers = itertools.count()  # of orders

    def send(self, channel: int, kind: str, payload: Any) -> None:
        with self.sending, suppress(OSError):
            self.connection.send((channel, kind, payload))

    def heartbeat(self) -> None:
        while True:
            try:
                self.send(-1, "cluster", capacity.describe(self.stock.ids()))
            except Exception as error:  # if it lasts, the parent takes the cluster for gone
                log.error("%s: %s", type(error).__name__, error)
            time.sleep(1)

    def serve(self, keeping_warm: bool = False, embedded: bool = False) -> None:
        self.stock = Stock(keeping_warm, embedded)
        threading.Thread(target=self.heartbeat, daemon=True).start()
        while True:
            channel, kind, payload = self.connection.recv()
            if kind == "exit":
                return
            if kind == "start":
                self.start(channel, payload)
            elif kind == "end":
                if ended := self.assignments.pop(channel, None):
                    threading.Thread(target=self.end, args=(ended,), daemon=True).start()
            elif assigned := self.assignments.get(channel):
                assigned.coordinator.actor.command.remote(assigned.tag, kind, payload, next(self.numbers))

    def start(self, channel: int, job: Briefing) -> None:
        coordinator = self.stock.take_coordinator(unused=job["own_procedure"])
        simulator = job["simulator"] = self.stock.take_simulator() if job["opens_on"] == "simulator" else None
        over = threading.Event()
        self.assignments[channel] = Assignment(coordinator, job["tag"], job["own_procedure"], simulator, over)
        started = coordinator.actor.start.remote(job)
        threading.Thread(target=self.follow, args=(channel, coordinator.actor, started, over), daemon=True).start()

    def end(self, assigned: Assignment) -> None:
        """End a job's processes. One that is still running is first cancelled, so that its models are closed."""
        if not assigned.over.is_set():
            assigned.coordinator.actor.command.remote(assigned.tag, "cancel", True, next(self.numbers))
            assigned.over.wait(leaving.CLOSE_SECONDS)
        ray.kill(assigned.coordinator.actor)
        assigned.end_simulator()

    def follow(self, channel: int, coordinator: Any, started: Any, over: threading.Event) -> None:
        parts: list[bytes] = []
        kind, reusable = "", False
        try:
            ray.get(started)
            while kind not in ("result", "suspended", "failed"):
                for kind, payload in ray.get(coordinator.poll.remote()):
                    if kind == "result" and reusable:
                        self.retain(channel)
                    if kind == "part":
                        parts.append(payload)
                    elif kind == "reusable":
                        reusable = True
                    elif kind != "idle":
                        self.send(channel, kind, b"".join(parts) if parts else payload)
                        parts.clear()
        except Exception as error:
            self.send(channel, "died", str(error))
        finally:
            over.set()

    def retain(self, channel: int) -> None:
        """Keep a job's coordinator for the next job, unless it has run the user's code."""
        if (ended := self.assignments.get(channel)) and not ended.own_procedure and self.assignments.pop(channel, None):
            self.stock.put_back(ended.coordinator)
            ended.end_simulator()


def main() -> None:
    settings = json.loads(sys.argv[1])
    os.set_inheritable(settings["fd"], False)
    relay, address = Relay(Connection(settings["fd"])), settings["address"]
    try:
        start_ray(address, settings["cpus"], settings["home"], settings["serving"], settings["runtime_env"])
    except Exception as error:
        what = "start the embedded Ray" if address is None else f"reach the Ray cluster at {address}"
        relay.send(-1, "refused", f"could not {what}: {error}")
    else:
        with suppress(EOFError, OSError):
            relay.serve(settings["serving"], address is None)
    if address is None:
        embedded.end(settings["home"])
    else:
        ray.shutdown()
    os._exit(0)


if __name__ == "__main__":
    main()
