"""A study's worker processes. They never import the caller's main module, so scripts need no main guard."""

from __future__ import annotations

import os
import pickle
import signal
import sys
import threading
import traceback
from collections.abc import Callable, Generator, Sequence
from typing import Any

import psutil

from shortlist.base.errors import JobError, ShortlistError
from shortlist.service.cluster.link import SECRETS

_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_function: Callable[[Any], Any]  # in a worker


def map_in_processes(function: Callable[[Any], Any], tasks: Sequence[Any], workers: int) -> Generator[Any, None, None]:
    """Yield `function` of each task, in order. It is sent once to each process. Closing the iterator ends them."""
    import loky

    env = {name: os.environ.get(name, "1") for name in _THREAD_LIMITS} | dict.fromkeys(SECRETS, "")
    start = pickle.dumps(function), os.getpid()
    pool = loky.ProcessPoolExecutor(min(workers, len(tasks)), initializer=_begin, initargs=start, env=env)
    try:
        futures = [pool.submit(_call, task) for task in tasks]
        yield from (future.result() for future in futures)
    except loky.BrokenProcessPool as error:
        message = "A worker process died (a crash, an exit or too much memory). workers=0 runs the model in this one."
        raise JobError(message, {"traceback": str(error)}) from None
    finally:
        pool.shutdown(kill_workers=True)


def _begin(function: bytes, caller: int) -> None:
    """Set a worker up: Ctrl-C and stdout are the caller's, and the worker ends when the caller does."""
    global _function
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.dup2(2, 1)
    threading.Thread(target=_end_with, args=(psutil.Process(caller),), daemon=True).start()
    _function = pickle.loads(function)


def _end_with(caller: psutil.Process) -> None:
    caller.wait()
    os._exit(1)


def _call(task: Any) -> Any:
    try:
        return _function(task)
    except ShortlistError:
        raise
    except Exception as error:
        message = f"A worker process raised {type(error).__name__}: {error}"
        raise JobError(message, {"traceback": traceback.format_exc()}) from None
    finally:
        sys.stdout.flush()
