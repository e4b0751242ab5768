"""The errors of every layer. This module imports nothing else of the package."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Sequence
from typing import Any


class ShortlistError(Exception):
    """The base of every error that Shortlist raises."""


class InputError(ShortlistError, ValueError):
    """Bad input. `field` is its dotted place in the job, such as `procedure.alpha`.

    `candidates` are the ways in which a table that was refused could be read, each with its `options`.
    """

    candidates: Sequence[Any] = ()

    def __init__(self, field: str, message: str) -> None:
        super().__init__(field, message)
        self.field = field
        self.message = message

    def __str__(self) -> str:
        return f"{self.field}: {self.message}" if self.field else self.message


class JobError(ShortlistError):
    """A job that started and gave no result. A model's failure has `index`, `system`, `replication` and `traceback`."""

    def __init__(self, message: str, details: dict[str, Any] | None = None) -> None:
        super().__init__(message, details)
        self.message = message
        self.details = details or {}

    def __str__(self) -> str:
        return "\n\n".join(filter(None, [self.message, self.details.get("traceback")]))

    def to_dict(self) -> dict[str, Any]:
        return {"message": self.message, **self.details}

    @classmethod
    def from_dict(cls, error: dict[str, Any]) -> JobError:
        return cls(error["message"], {key: value for key, value in error.items() if key != "message"})


class ServiceError(ShortlistError):
    """The service or the cluster refused a call or could not be reached. `status` is the HTTP status, if any."""

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message, status)
        self.status = status

    def __str__(self) -> str:
        return str(self.args[0])


class WaitTimeout(ShortlistError, TimeoutError):
    """The wait for a job ran out. The job goes on."""

    def __init__(self, job_id: str, seconds: float | None) -> None:
        super().__init__(f"job {job_id} did not finish in {seconds} s; it is still running")


class StorageError(ShortlistError):
    """Something could not be written or read back: a full disk, a damaged file, a newer format."""


def unknown(what: str, name: object, known: Iterable[str]) -> str:
    """The message for a name that is not among `known`, with the nearest one if there is any."""
    names = sorted(known)
    shown = str(name)[:80]
    near = difflib.get_close_matches(shown.lower(), names, n=1, cutoff=0.6)
    hint = f"did you mean '{near[0]}'?" if near else f"choose from {', '.join(names) or 'nothing'}"
    return f"unknown {what} {shown!r}; {hint}"
