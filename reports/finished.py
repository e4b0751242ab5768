"""What a report is drawn from."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Protocol

from shortlist.engine.results import Arrays
from shortlist.models.systems import SystemTable


class Finished(Protocol):
    """A `Result`, or a job in the service's store."""

    @property
    def job(self) -> dict[str, Any] | None: ...

    @property
    def model_source(self) -> str | None:
        """The text of a function that the job carries only as an object."""

    @property
    def history(self) -> Sequence[Mapping[str, Any]]: ...

    @property
    def table(self) -> SystemTable: ...

    @property
    def systems(self) -> Arrays: ...

    def to_dict(self) -> Mapping[str, Any]: ...

    def runs(self, systems: list[int]) -> Any:
        """These systems' replications, in columns by name: `index`, `value` and the other outputs."""
