"""Tries the command that starts a job's simulators, when the job has changed it.

If that command fails, Ray starts it again for ever and reports nothing. So it is first run once by an ordinary
worker, on a node that could hold a simulator, where its own message can be read.
"""

from __future__ import annotations

import os
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any, cast

import ray
from ray.exceptions import RayError, RuntimeEnvSetupError

from shortlist.base.errors import JobError
from shortlist.service.cluster.messages import (
    Workers,
)

MESSAGE_CHARACTERS = 3000
_START_UP_VARIABLES = ("PYTHON", "LD_", "DYLD_")  # prefixes of those that can stop an interpreter from starting
_SCRIPT = "import ray, shortlist\nprint('ready for simulation')\n"


@ray.remote(max_retries=0, enable_task_events=False)
def _rehearse(command: str | None, variables: dict[str, str]) -> str | None:
    """What went wrong, if anything did. Ray too hands the command to a shell, with a script's path after it."""
    command = command or shlex.quote(sys.executable)
    with tempfile.TemporaryDirectory(prefix="shortlist-") as folder:
        (script := Path(folder, "rehearsal.py")).write_text(_SCRIPT)
        done = subprocess.run(
            ["bash", "-c", f"exec {command} {shlex.quote(str(script))}"],
            env=os.environ | {name: os.path.expandvars(value) for name, value in variables.items()},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
        )
    if "ready for simulation" in done.stdout:
        return None
    said = (done.stderr.strip() or done.stdout.strip())[-MESSAGE_CHARACTERS:]
    ending = f"exited with status {done.returncode}" if done.returncode else "did not run the script it was given"
    return f"The workers' command {command!r} {ending}" + (f":\n{said}" if said else ", and printed nothing.")


class WorkerCommand:
    """`workers` are the job's settings for them."""

    def __init__(self, workers: Workers) -> None:
        rest = dict(workers["runtime_env"] or {})
        command, variables = rest.pop("py_executable", None), rest.pop("env_vars", None) or {}
        self._trial: Any = None
        well_formed = isinstance(command, str | None) and isinstance(variables, dict)  # or Ray refuses them itself
        if not well_formed or not (command or any(name.startswith(_START_UP_VARIABLES) for name in variables)):
            return
        resources = dict(workers["resources"])
        options = {"num_cpus": workers["cpus"], "num_gpus": resources.pop("GPU", 0), "memory": workers["memory"]}
        try:
            task = cast(Any, _rehearse).options(resources=resources, runtime_env=rest or None, **options)
            self._trial = task.remote(command, variables)
        except (ValueError, TypeError) as error:
            raise JobError(f"Ray refused the job's worker settings: {error}", {"field": "workers"}) from None

    def works(self) -> bool:
        """False until that is known. Raises the command's own message if it failed."""
        if self._trial is None:
            return True
        if not ray.wait([self._trial], timeout=0)[0]:
            return False
        trial, self._trial = self._trial, None
        try:
            problem = ray.get(trial)
        except RuntimeEnvSetupError as error:
            problem = f"A simulator could not be set up: {error}"
        except RayError:  # its node was lost, which says nothing of the command
            problem = None
        if problem is not None:
            raise JobError(problem, {"field": "workers.runtime_env"})
        return True
