"""Answers a request whose body is a file, in such a way that no upload can use up the service's memory.

The body waits on disk. Small plain text is read in the service. Anything else is read by a process of its own, within
`upload_memory_mb`. One of each kind is read at a time.
"""

from __future__ import annotations

import json
import os
import subprocess
import sys
from collections.abc import Iterator
from tempfile import SpooledTemporaryFile, TemporaryFile
from typing import IO, Any

from anyio import CapacityLimiter, to_thread
from fastapi import Request, Response
from fastapi.responses import StreamingResponse

from shortlist.base.errors import InputError, ServiceError, StorageError
from shortlist.service import file_work
from shortlist.service.api.bodies import save_body
from shortlist.service.settings import Settings
from shortlist.tables.formats.columnar import is_columnar
from shortlist.tables.formats.delimited import SMALL_BYTES
from shortlist.tables.formats.workbook import SIGNATURES

MOST_SECONDS = 1800
PIECE_BYTES = 2**18
# Thread pools and Arrow's own allocator reserve memory that they never use, which would count against the limit.
_LEAN = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "ARROW_DEFAULT_MEMORY_POOL": "system"}
_HERE, _APART = CapacityLimiter(1), CapacityLimiter(1)


async def answer_file(
    request: Request, task: file_work.Task, arguments: dict[str, Any], packed: bool = True, **response: Any
) -> Response:
    """`response` has the status, the media type and the headers. `packed` says that the body may be compressed."""
    settings: Settings = request.app.state.settings
    if request.headers.get("content-type", "").startswith("multipart/"):
        raise InputError("body", "must be the file itself and not a form, as with curl --data-binary @FILE")
    response = {"media_type": "application/json"} | response
    with SpooledTemporaryFile(SMALL_BYTES, dir=str(settings.data_dir)) as body:
        await save_body(request, settings.max_upload_mb, body)
        body.seek(0)
        start = body.read(SMALL_BYTES + 1)
        if len(start) <= SMALL_BYTES and not (packed and (start.startswith(SIGNATURES) or is_columnar(start))):
            content = await to_thread.run_sync(lambda: b"".join(task(start, **arguments)), limiter=_HERE)
            return Response(content, **response)
        answer = await to_thread.run_sync(_apart, task, arguments, body, settings, limiter=_APART)
    return StreamingResponse(_pieces(answer), **response)


async def read_file(request: Request, task: file_work.Task, arguments: Any) -> bytes:
    """What the task makes of the body, for the service's own use."""
    answer = await answer_file(request, task, arguments)
    if isinstance(answer, StreamingResponse):
        return b"".join([piece async for piece in answer.body_iterator])  # type: ignore[misc]
    return bytes(answer.body)


def _apart(task: file_work.Task, arguments: dict[str, Any], body: IO[bytes], settings: Settings) -> IO[bytes]:
    limit = settings.upload_memory_mb
    command = [sys.executable, "-P", "-m", file_work.__name__, task.__name__, str(limit), json.dumps(arguments)]
    answer = TemporaryFile(dir=str(settings.data_dir))  # noqa: SIM115 (it is closed once it has been sent)
    try:
        os.lseek(body.fileno(), 0, os.SEEK_SET)
        done = subprocess.run(
            command, stdin=body, stdout=answer, stderr=subprocess.PIPE, env=os.environ | _LEAN, timeout=MOST_SECONDS
        )
        answer.seek(0)
        if done.returncode:
            raise _failure(done.returncode, answer, done.stderr.decode(errors="replace"), limit)
    except BaseException as error:
        answer.close()
        if isinstance(error, subprocess.TimeoutExpired):
            raise ServiceError(f"the file was not read within {MOST_SECONDS} s; send less of it", 413) from None
        raise
    return answer


def _failure(code: int, answer: IO[bytes], log: str, limit: float) -> Exception:
    if code in (file_work.BAD_INPUT, file_work.NOT_STORED):
        return (InputError if code == file_work.BAD_INPUT else StorageError)(*json.load(answer))
    # Compiled code that is refused memory may abort, or fail to load, in place of raising MemoryError.
    if code == file_work.OUT_OF_MEMORY or code < 0 or any(sign in log.lower() for sign in ("memory", "failed to map")):
        advice = "Send fewer rows or columns, or CSV in place of JSON or a workbook, or raise that setting"
        return ServiceError(f"reading the file takes more than UPLOAD_MEMORY_MB, {limit:g} MB. {advice}", 413)
    if "No space left" in log:
        return StorageError("could not hold the answer in the data folder: it is full")
    return RuntimeError(f"the process that read an upload failed:\n{log[-4000:]}")


def _pieces(file: IO[bytes]) -> Iterator[bytes]:
    with file:
        while piece := file.read(PIECE_BYTES):
            yield piece
