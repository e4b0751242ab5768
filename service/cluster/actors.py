"""The simulator actor, and what it shares with the coordinator. It imports the engine only when it runs."""

from __future__ import annotations

import gc
import os
import pickle
import signal
import sys
import traceback
from collections.abc import Mapping
from importlib import import_module
from typing import Any

import ray

from shortlist.base.errors import JobError, ShortlistError
from shortlist.service.cluster.link import SECRETS
from shortlist.service.cluster.messages import (
    SimulatorBriefing,
    Surroundings,
)


def adopt(surroundings: Surroundings | None, runtime_env: Mapping[str, Any] | None = None) -> None:
    """On an embedded Ray, give user code the caller's folder, import path and environment, its real HOME too."""
    for name in SECRETS:
        os.environ.pop(name, None)
    if surroundings is not None:
        own = (runtime_env or {}).get("env_vars", {})
        os.environ.update({name: value for name, value in surroundings["env"].items() if name not in own})
        if not (runtime_env or {}).keys() - {"env_vars"}:
            os.chdir(surroundings["cwd"])
            sys.path[:] = dict.fromkeys([*surroundings["path"], *sys.path])


def other_version(theirs: str | None, ours: str) -> str:
    """What is wrong with a node, to follow its name."""
    return f"has {f'Shortlist {theirs}' if theirs else 'no Shortlist'}, and the job came from Shortlist {ours}"


@ray.remote(max_restarts=0, enable_task_events=False)
class SimulatorActor:
    """Loads the model once and holds no job state. Tasks and results are bytes, Ray's cheapest argument.

    Ray sends this class to each node by value. It imports inside its methods, so that a node with another Shortlist,
    or none, gets as far as saying so.
    """

    def prepare(self) -> None:
        """Import what every job needs. That makes no garbage, so no time is spent looking for any."""
        gc.disable()
        try:
            for name in ("engine.workers.simulator", "service.cluster.printing", "service.cluster.leaving"):
                import_module(f"shortlist.{name}")
        finally:
            gc.freeze()
            gc.enable()

    def meet(self, version: str) -> dict[str, Any] | tuple[Any, ...]:
        """Return this process's `ProcessId`, or the node's `version` if that is not the job's.

        No model is loaded before the pool has this answer, so it always knows which processes may have one to close.
        """
        try:
            here = import_module("shortlist").__version__
        except ImportError:
            return {"version": None}
        if here != version:
            return {"version": here}
        from shortlist.service.cluster import leaving

        import_module("shortlist.engine.workers.simulator")  # which is most of the time that loading takes
        return leaving.ProcessId.own(ray.get_runtime_context().get_node_id())

    def load(self, recipe: bytes, job: SimulatorBriefing) -> dict[str, Any] | None:
        """Load the model, or return the error."""
        from shortlist.base.errors import ShortlistError
        from shortlist.engine.workers.simulator import Simulator
        from shortlist.service.cluster import printing

        actors = import_module(__name__)  # naming its functions would make Ray import it before the version is checked

        def send(text: str) -> None:
            ray.get(job["coordinator"].printed.remote(job["tag"], text))

        self.drain: Any = printing.Capture(send, job["tag"], job["scratch"]).drain if job["serving"] else lambda: None
        actors.adopt(job["surroundings"], job["workers"]["runtime_env"])
        try:
            self.simulator = Simulator(pickle.loads(recipe))
        except ShortlistError as error:
            return actors.as_job_error(error).to_dict()
        finally:
            self.drain()
        self.interrupted = self.simulating = False
        if job["own_model"]:
            signal.signal(signal.SIGINT, self._interrupt)
            signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])  # which Ray's workers block
        return None

    def _interrupt(self, *_: object) -> None:
        self.interrupted = True
        if self.simulating:
            self.simulating = False
            raise KeyboardInterrupt

    def run(self, task: bytes) -> bytes | None:
        """Simulate a task. Return None once the process has been interrupted."""
        try:
            try:
                self.simulating = True
                done = None if self.interrupted else self.simulator.run(pickle.loads(task))
            finally:
                self.simulating = False
        except KeyboardInterrupt:
            if not self.interrupted:
                raise
        finally:
            self.drain()
        return None if self.interrupted else pickle.dumps(done, pickle.HIGHEST_PROTOCOL)

    def rest(self) -> None:
        """Return once the tasks that were sent before have ended."""

    def close(self) -> None:
        import_module("shortlist.service.cluster.leaving").close_model(self.simulator)
        self.drain()


def as_job_error(error: BaseException) -> JobError:
    if isinstance(error, JobError):
        return error
    if isinstance(error, ShortlistError):
        return JobError(str(error), {"field": getattr(error, "field", None)})
    text = "".join(traceback.format_exception(error))
    return JobError(f"The coordinator raised {type(error).__name__}: {error}", {"traceback": text})
