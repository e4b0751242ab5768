"""Starts and ends the Ray that runs inside the driver's process group.

It is the environment that `link` sets which keeps Ray on this machine.
"""

from __future__ import annotations

import os
import re
import shutil
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil
import ray

from shortlist.service.cluster import ray_internals
from shortlist.service.cluster.runtime import allowed_cores

INLINE_BYTES = 2 << 20  # the largest chunk travels with its call; the object store would hold on to its pages
DEAD_RECORDS = 200  # of actors, and of workers. By default Ray's memory grows until it has 100,000
SWEEP_SECONDS = 5.0
WORKER_LOG = re.compile(
    r"(?:python-core-)?worker-.*[-_](\d+)\.(?:out|err|log)|event_(?:CORE_WORKER|EXPORT_TASK)_(\d+)\.log"
)


def start(cpus: int | None, home: str, serving: bool = False, **options: Any) -> None:
    """Start Ray with its files inside `home`, which stays private: Ray opens its own folder to every user."""
    folder = os.path.join(home, "r")  # a short name, since the paths of Ray's sockets have a limit
    config: dict[str, Any] = {"max_direct_call_object_size": INLINE_BYTES}
    if serving:
        config["maximum_gcs_destroyed_actor_cached_count"] = DEAD_RECORDS
        os.environ["RAY_maximum_gcs_dead_worker_cached_count"] = str(DEAD_RECORDS)  # noqa: SIM112  not in every version
        threading.Thread(target=_sweep_logs, args=(Path(folder, "session_latest", "logs"),), daemon=True).start()
    quick = ray_internals.trim_start_up()
    ray.init(
        "local", num_cpus=cpus or _cpus(), include_dashboard=False, _temp_dir=folder, _system_config=config, **options
    )
    if quick and not serving:
        threading.Thread(target=ray_internals.forward_output, daemon=True).start()
    threading.Thread(target=_watch, args=(home,), daemon=True).start()


def _cpus() -> int | None:
    """Ray heeds a container's quota of CPU time, but counts cores that this process may not use."""
    if allowed_cores() == os.cpu_count():
        return None
    with suppress(OSError, ValueError):
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        return min(allowed_cores(), max(int(quota) // int(period), 1))
    return allowed_cores()


def _sweep_logs(folder: Path) -> None:
    """Ray keeps several files for every worker that it has ever had."""
    while True:
        time.sleep(SWEEP_SECONDS)
        with suppress(OSError):
            for path in list(folder.rglob("*")):
                if (found := WORKER_LOG.fullmatch(path.name)) and not psutil.pid_exists(int(found[1] or found[2])):
                    path.unlink()


def _watch(home: str) -> None:
    """Exit as soon as a process that Ray cannot do without has died. Ray itself would wait a minute."""
    with suppress(psutil.NoSuchProcess):
        vital = [child for child in psutil.Process().children() if child.name() in ("gcs_server", "raylet")]
        while all(child.status() != psutil.STATUS_ZOMBIE for child in vital):
            time.sleep(0.5)
    end(home)
    os._exit(1)


def end(home: str) -> None:
    """Kill this process's descendants, which hold nothing worth a slow shutdown, and remove their private home."""
    for child in reversed(psutil.Process().children(recursive=True)):
        with suppress(psutil.Error):
            child.kill()
    shutil.rmtree(home, ignore_errors=True)
