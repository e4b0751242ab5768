"""An external program as a model: started for each replication, or kept running and spoken to in JSON lines."""

from __future__ import annotations

import json
import os
import queue
import re
import shutil
import subprocess
import tempfile
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any, TypedDict

from shortlist.base.decoding import decode
from shortlist.base.errors import InputError
from shortlist.models.adapters.placeholders import check_placeholders, fill, unfilled
from shortlist.models.adapters.processes import Process, Reaper
from shortlist.models.adapters.result_files import read_result
from shortlist.models.interface import ModelFault, Setting
from shortlist.models.run_status import says_failed
from shortlist.models.spec import ModelSpec

OUTPUT_BYTES, SERIES_BYTES = 1 << 20, 1 << 25
GRACE_SECONDS = 1.0


class ProgramRun(TypedDict):
    system: dict[str, object]
    seed: int
    replication: int


class Program:
    """Starts the command for each replication, and takes the last line that it prints or the file that it writes."""

    def __init__(self, spec: ModelSpec, setting: Setting) -> None:
        self.command, self.setting = spec.command or [], setting
        self.cwd = spec.cwd if spec.cwd and os.path.isdir(spec.cwd) else None
        self.env = {"PYTHONHASHSEED": "0", **os.environ, **spec.env}
        self.spec, self.most_bytes = spec, OUTPUT_BYTES if spec.warmup is None else SERIES_BYTES
        for name, text in spec.inputs.items():
            check_placeholders([text], spec.mode, [*setting.table.parameters, *spec.params], f"model.inputs.{name}")
        for name in spec.files:
            if not Path(self.cwd or "", name).exists():
                raise InputError("model.files", f"there is no {name!r} in {self.cwd or os.getcwd()} on this worker")
        self.guard = Reaper()

    def __call__(self, params: Mapping[str, object], system: dict[str, object], seed: int, replication: int) -> Any:
        return self._run({"system": {**params, **system}, "seed": seed, "replication": replication})

    def _start(self, arguments: list[str], variables: dict[str, str], folder: str | None, **pipes: Any) -> Process:
        env = self.env | variables
        return Process(arguments, self.guard, show_stderr=self.setting.foreground, cwd=folder, env=env, **pipes)

    def _run(self, request: ProgramRun) -> Any:
        values = request["system"] | {"seed": request["seed"], "replication": request["replication"]}
        for text in (*self.command, *self.spec.inputs.values()) if self.setting.table.absent else ():
            if (name := unfilled(text, values, self.setting.table.absent)) is not None:
                raise ModelFault(f"needs {{{name}}}, which this system lacks; give its default in the model's params")
        with tempfile.TemporaryFile() as stdin, tempfile.TemporaryFile() as stdout, self._folder(values) as folder:
            stdin.write(_line(request))
            stdin.seek(0)
            arguments = [self._located(fill(argument, values), folder) for argument in self.command]
            variables = {"SHORTLIST_SEED": str(request["seed"])}
            process = self._start(arguments, variables, folder, stdin=stdin, stdout=stdout)
            try:
                with process.within(self.setting.timeout):
                    process.popen.wait()
                if process.popen.returncode:
                    raise process.fault(process.ending())
                if self.spec.output is not None:
                    return _written(Path(folder or ""), self.spec.output, process, self.most_bytes)
                stdout.seek(max(stdout.seek(0, os.SEEK_END) - self.most_bytes, 0))
                text = stdout.read(self.most_bytes).decode(errors="replace").strip()
                opening = {"\n}": "\n{", "\n]": "\n["}.get(text[-2:], "\n")  # JSON may be indented
                start = text.rfind(opening)
                return _output(text[start + 1 :], process)
            finally:
                process.end()

    @contextmanager
    def _folder(self, values: Mapping[str, object]) -> Iterator[str | None]:
        """Where a replication runs: the job's folder, or a scratch one that holds its input files."""
        if not self.spec.has_folder:
            yield self.cwd
            return
        with tempfile.TemporaryDirectory(prefix="shortlist-", ignore_cleanup_errors=True) as folder:
            for name in [*self.spec.files, *self.spec.inputs, *filter(None, [self.spec.output])]:
                Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
            for name in self.spec.files:
                source, copy = Path(self.cwd or "", name), Path(folder, name)
                shutil.copytree(source, copy, dirs_exist_ok=True) if source.is_dir() else shutil.copy(source, copy)
            for name, text in self.spec.inputs.items():
                Path(folder, name).write_bytes(fill(text, values).encode())
            if self.spec.output is not None and self.spec.output not in self.spec.inputs:
                Path(folder, self.spec.output).unlink(missing_ok=True)  # an old one may have been copied
            yield folder

    def _located(self, argument: str, folder: str | None) -> str:
        """In a scratch folder, an argument such as model.R still means the file beside the job."""
        if not self.spec.has_folder or os.path.normpath(argument) == os.path.normpath(self.spec.output or ""):
            return argument
        beside = os.path.abspath(os.path.join(self.cwd or "", argument))
        is_ours = argument in self.command and os.path.isfile(beside)  # a parameter's value is never taken for a path
        return beside if is_ours and not os.path.exists(os.path.join(folder or "", argument)) else argument

    def close(self) -> None:
        self.guard.close()


class LinesProgram(Program):
    """Writes one line to a running program for each replication, and reads one back. A failure restarts it.

    Each call in flight has a program of its own.
    """

    def __init__(self, spec: ModelSpec, setting: Setting) -> None:
        super().__init__(spec, setting)
        self.idle: list[tuple[Process, queue.Queue[bytes]]] = []

    def _run(self, request: ProgramRun) -> Any:
        try:
            process, lines = self.idle.pop()
            process.forget_stderr()
        except IndexError:
            arguments, lines = [fill(argument, {}) for argument in self.command], queue.Queue(64)
            process = self._start(arguments, {}, self.cwd, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
            threading.Thread(target=_relay, args=(process.popen.stdout, lines, self.most_bytes), daemon=True).start()
        try:
            value = self._exchange(process, lines, request)
        except BaseException:
            _stop(process, 0)
            raise
        self.idle.append((process, lines))
        return value

    def _exchange(self, process: Process, lines: queue.Queue[bytes], request: ProgramRun) -> Any:
        with suppress(queue.Empty):
            if extra := lines.get_nowait():
                raise process.fault(f"printed {extra.strip()!r:.200} unasked; it must print one line for each request")
        stdin: Any = process.popen.stdin
        with process.within(self.setting.timeout):
            with suppress(OSError):
                stdin.write(_line(request))
                stdin.flush()
            line, running = None, True
            while line is None and running:
                running = process.popen.poll() is None
                with suppress(queue.Empty):
                    line = lines.get(timeout=0.2)
        if not line:
            raise process.fault(f"{process.ending()} without an answer")
        return _output(line.decode(errors="replace"), process)

    def close(self) -> None:
        while self.idle:
            _stop(self.idle.pop()[0], GRACE_SECONDS)
        super().close()


def _stop(process: Process, grace: float) -> None:
    with suppress(OSError):
        process.popen.stdin.close()  # type: ignore[union-attr]
    with suppress(subprocess.TimeoutExpired):
        process.popen.wait(grace)
    process.end()


def _relay(stdout: IO[bytes], lines: queue.Queue[bytes], most_bytes: int) -> None:
    with stdout, suppress(queue.Full):
        while line := stdout.readline(most_bytes):
            if line.strip():
                lines.put_nowait(line)


def _line(request: ProgramRun) -> bytes:
    return json.dumps(request).encode() + b"\n"


def _written(folder: Path, name: str, process: Process, most_bytes: int) -> Any:
    path = folder / name
    if not path.is_file():
        others = ", ".join(sorted(each.name for each in folder.iterdir())[:20]) or "nothing"
        raise process.fault(f"wrote no file {name!r}; its folder holds {others}")
    try:
        if path.stat().st_size > most_bytes:
            raise ValueError(f"more than {most_bytes:,} bytes")
        return read_result(decode(path.read_bytes(), None, []))
    except ValueError as error:
        forms = "a number, a JSON object, a header and one row, name = value lines or XML"
        raise process.fault(f"wrote {error} to {name!r}, where {forms} was expected") from None


def _output(text: str, process: Process) -> Any:
    text = re.sub(r"^\[1\] ", "", text.strip().removeprefix("\ufeff"))  # as R prints a number
    with suppress(ValueError):
        return float(text)
    with suppress(ValueError, RecursionError):
        if isinstance(outputs := json.loads(text), dict):
            if isinstance(outputs.get("error"), str) and says_failed("error", outputs["error"]):
                raise process.fault(f"reported the error {outputs['error']!r:.500}")
            return outputs
        if isinstance(outputs, list):
            return outputs
    shown = f"{text!r:.200}" if text else "nothing"
    raise process.fault(f"printed {shown} where a number, or a JSON object or list, was expected")
