"""The coordinator actor. It imports the engine only when it runs, so the driver stays light."""

from __future__ import annotations

import gc
import pickle
import threading
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING, Any

import psutil
import ray

from shortlist.base import version
from shortlist.base.errors import JobError
from shortlist.service.cluster.actors import adopt, as_job_error, other_version
from shortlist.service.cluster.messages import (
    Briefing,
    Orders,
)

if TYPE_CHECKING:
    from shortlist.engine.workers.executor import Executor
    from shortlist.service.cluster.printing import Capture

PART_BYTES = 1 << 20
UNSENT_CHARACTERS = 1 << 20  # of what was printed: a job's log holds no more
REUSABLE_BYTES = 200 << 20  # a process that has grown past this would add its leftovers to the next job's peak


@ray.remote(num_cpus=0, max_restarts=0, max_concurrency=3, enable_task_events=False)
class Coordinator:
    """A job's engine and procedure, on a thread of their own. It never waits for whoever reads its messages.

    Calls may overtake one another, and it may serve several jobs in turn, so each call has its job's `tag`.
    """

    def __init__(self) -> None:
        self.orders: dict[str, Orders] = defaultdict(dict)
        self.latest: dict[str, int] = {}  # the number of each kind of order
        self.outbox: list[tuple[str, Any]] = []
        self.news, self.importing = threading.Condition(), threading.Lock()
        self.stream = self._stream()
        self.tag: str | None = None
        self.capture: Capture | None = None

    def prepare(self) -> None:
        """Import what the usual job needs. Any other question or procedure is imported by the job that has it."""
        with self.importing:
            if self.tag is not None:  # a job came first, and Python can deadlock when two threads import the same
                return
            gc.disable()  # importing makes no garbage
            try:
                for name in ("simulators.pool", "coordination", "warm.first_moments"):
                    import_module(f"shortlist.service.cluster.{name}")
                import_module("shortlist.procedures.catalogue").find("race")
            finally:
                gc.freeze()  # which makes the collection after each job cheap
                gc.enable()

    def start(self, job: Briefing) -> None:
        with self.news:
            self.tag, orders = job["tag"], self.orders[job["tag"]]
            orders.update(job["orders"] | orders)
            self.orders = defaultdict(dict, {job["tag"]: orders})
        job["coordinator"] = ray.get_runtime_context().current_actor
        threading.Thread(target=self._run, args=(job, orders), daemon=True).start()

    def command(self, tag: str, name: str, value: Any, number: int) -> None:
        """An order that a later one has overtaken is dropped, or a limit that has been lifted could stand for ever."""
        with self.news:
            if number > self.latest.get(name, -1):
                self.latest[name], self.orders[tag][name] = number, value

    def printed(self, tag: str, text: str) -> None:
        with self.news:
            if tag == self.tag:
                unsent = "".join(payload for kind, payload in self.outbox if kind == "printed")
                self._post("printed", (unsent + text)[-UNSENT_CHARACTERS:])

    def poll(self) -> list[tuple[str, Any]]:
        """Wait for a message, and return it with the small ones behind it.

        A large archive comes as "part"s and then its kind, since Ray would copy it whole, twice.
        """
        messages = [next(self.stream)]
        while self.outbox and messages[-1][0] != "part":
            messages.append(next(self.stream))
        return messages

    def _stream(self) -> Iterator[tuple[str, Any]]:
        while True:
            with self.news:
                kind, payload = self.outbox.pop(0) if self.news.wait_for(lambda: self.outbox, 10) else ("idle", None)
            if isinstance(payload, bytes) and len(payload) > PART_BYTES // 4:
                for start in range(0, len(payload), PART_BYTES):
                    yield "part", payload[start : start + PART_BYTES]
                payload = None
            yield kind, payload

    def _post(self, kind: str, payload: Any) -> None:
        ending = kind in ("result", "suspended", "failed")
        if ending and self.capture:
            self.capture.drain()
        with self.news:
            if kind in ("checkpoint", "view", "pool", "printed"):  # only the latest matters
                self.outbox = [message for message in self.outbox if message[0] != kind]
            if ending:
                self.tag = None
            if kind == "result" and psutil.Process().memory_info().rss < REUSABLE_BYTES:
                self.outbox.append(("reusable", None))
            self.outbox.append((kind, payload))
            self.news.notify()

    def _run(self, job: Briefing, orders: Orders) -> None:
        try:
            if version.__version__ != job["version"]:
                problem = other_version(version.__version__, job["version"])
                raise JobError(f"The coordinator's node, {ray.util.get_node_ip_address()}, {problem}.")
            with self.importing:
                executor = self._executor(job, orders)  # simulators start while the rest is imported

                from shortlist.service.cluster.coordination import coordinate

            adopt(job["surroundings"])
            if job["serving"] and job["own_procedure"]:
                from shortlist.service.cluster.printing import Capture

                self.capture = Capture(partial(self.printed, job["tag"]), job["tag"], job["scratch"])
            coordinate(job, executor, orders, self._post)
        except BaseException as error:
            self._post("failed", as_job_error(error).to_dict())
        else:
            del executor
            gc.collect()

    def _executor(self, job: Briefing, orders: Orders) -> Executor:
        from shortlist.service.cluster.simulators.pool import RayPool
        from shortlist.service.cluster.warm.first_moments import InTheCoordinator, OnBorrowedSimulator

        make_pool = partial(RayPool, job, orders, self._post)
        if job["opens_on"] != "coordinator":
            return OnBorrowedSimulator(job, orders, self._post) if job["simulator"] else make_pool()
        from shortlist.engine.workers.simulator import Simulator

        return InTheCoordinator(Simulator(pickle.loads(job["recipe"])), make_pool)
