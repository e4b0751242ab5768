"""How a simulator ends, so that a model's `close()` is called wherever it ran.

A simulator that is in the middle of a replication gets SIGINT, which its model sees as Ctrl-C. It then has a short time
to come out of the replication and a longer one to close, and is killed after either.
"""

from __future__ import annotations

import os
import signal
import sys
import traceback
from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple

import psutil

if TYPE_CHECKING:
    from shortlist.engine.workers.simulator import Simulator

INTERRUPT_SECONDS = 3.0
CLOSE_SECONDS = 60.0


class ProcessId(NamedTuple):
    """A process on a node. The time of its start tells it from a later one with the same pid."""

    node: str
    pid: int
    started: float

    @classmethod
    def own(cls, node: str) -> ProcessId:
        return cls(node, os.getpid(), psutil.Process().create_time())


def interrupt(process: ProcessId) -> None:
    """Send SIGINT to a process on this machine, if it is still there."""
    with suppress(psutil.Error):
        if abs((found := psutil.Process(process.pid)).create_time() - process.started) < 1:
            found.send_signal(signal.SIGINT)


def close_model(simulator: Simulator) -> None:
    """Close a simulator's model. An error is printed with the model's output, since the job's values are unaffected."""
    try:
        simulator.model.close()
    except (Exception, SystemExit):
        print(f"The model's close() failed:\n{traceback.format_exc()}", file=sys.stderr, flush=True)
