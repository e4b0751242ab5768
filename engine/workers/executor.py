"""What the engine needs of a pool of workers."""

from __future__ import annotations

import math
import time
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:  # a coordinator starts its simulators before it imports the models
    from shortlist.engine.workers.simulator import Done, Task

FIRST_WORKERS = 8  # started before anything is known of the cost
NODE_SECONDS = 10.0  # a node is asked for only if each worker would have this much work


class Joined(NamedTuple):
    worker: int


class TaskReturned(NamedTuple):
    """The result of the oldest task that this worker holds."""

    worker: int
    done: Done


class WorkerLeft(NamedTuple):
    """The worker is gone with all it held. `blame` is false when its task cannot be the cause, as with a lost node."""

    worker: int
    blame: bool = True


Event = Joined | TaskReturned | WorkerLeft


class Demand(NamedTuple):
    """`useful` workers could be kept busy now, and about `seconds` of simulation are still to come.

    Up to `ahead` workers could be kept busy with work that may never be asked for. That is worth CPUs that are free,
    but not a new node, nor a worker that another job wants. A job with a deadline has `planned` its own number.
    """

    useful: int
    seconds: float
    ahead: int = 0
    planned: int | None = None


class Supply(NamedTuple):
    """The nodes at hand hold `free` more workers. Others take `arrival` seconds, if known, up to `most` in all."""

    free: int
    arrival: float | None
    most: float


class Executor:
    depth = 2
    """Tasks held by a worker at once. The second hides the round trip."""
    looks_ahead = True
    inline = False
    """Whether tasks run in the engine's own thread, so that a second one hides no round trip."""
    places = 0
    """How many workers the nodes at hand would hold, if that is known."""
    alarm = math.inf
    """When the job's time is up. A clock that jumps from one event to the next must stop there."""

    def now(self) -> float:
        return time.perf_counter()

    def submit(self, worker: int, task: Task) -> None:
        raise NotImplementedError

    def wait(self, timeout: float) -> list[Event]:
        """What has happened, waiting at most `timeout` for something to."""
        raise NotImplementedError

    def scale(self, demand: Demand) -> int:
        """Start workers as the demand warrants. Returns how many of the present ones should go."""
        return 0

    def supply(self) -> Supply:
        return Supply(0, 0.0, self.places)

    def release(self, worker: int) -> None:
        """End a worker. No event follows."""

    def close(self) -> None:
        """End all workers."""
