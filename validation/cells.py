"""A cell is one study. Finished cells are kept on disk, so that a run resumes."""

from __future__ import annotations

import hashlib
import inspect
import json
import time
import zlib
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import shortlist
from shortlist.procedures import catalogue
from shortlist.studies.study_result import Study


@dataclass(frozen=True)
class Cell:
    """`job` holds the arguments of `study`, with CRN only if it says so.

    The seed follows from the name, so nobody chooses it.
    `probe` overrides some of them for the fingerprint, where even one whole run is dear.
    """

    name: str
    job: dict[str, Any]
    runs: int
    probe: dict[str, Any] = field(default_factory=dict)

    @property
    def seed(self) -> int:
        return zlib.crc32(self.name.encode())

    def study(self, runs: int | None = None, workers: int = 0) -> Study:
        runs = runs or self.runs
        job = {"crn": False} | self.job
        return shortlist.study(**job, macroreplications=runs, seed=self.seed, workers=workers, progress=False)

    def measure(self, workers: int = 0) -> dict[str, Any]:
        return self.study(workers=workers).to_dict()["procedures"][0]

    def source(self) -> str:
        """Of the procedure's own module."""
        spec = self.job["procedure"]
        name = spec if isinstance(spec, str) else spec["name"]
        path = inspect.getfile(catalogue.find(name) if isinstance(name, str) else name)
        return hashlib.sha256(Path(path).read_bytes()).hexdigest()

    def fingerprint(self) -> str:
        """The outcome of a few runs, which shows a change in the problem or in code that procedures share."""
        found = replace(self, job=self.job | self.probe).study(max(self.runs // 100, 1))
        outcome = found.to_pandas(runs=True).drop(columns="seconds").to_csv(float_format="%.9g")
        entry = found[0]
        claim = [entry.claim[key] for key in ("kind", "level", "basis", "coverage")]
        return hashlib.sha256(json.dumps([outcome, entry.procedure, claim]).encode()).hexdigest()


class Cache:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def _path(self, cell: Cell) -> Path:
        return self.folder / f"{hashlib.sha256(cell.name.encode()).hexdigest()[:16]}-{cell.runs}.json"

    def read(self, cell: Cell) -> dict[str, Any] | None:
        path = self._path(cell)
        return json.loads(path.read_text()) if path.exists() else None

    def update(self, cell: Cell, workers: int, fresh: bool) -> bool:
        """Measure the cell unless what is kept is still what the code gives. Returns whether it did."""
        start, kept = time.perf_counter(), self.read(cell)
        identity = {"name": cell.name, "source": cell.source(), "fingerprint": cell.fingerprint()}
        if kept and not fresh and identity.items() <= kept.items():
            return False
        found = cell.measure(workers) | identity
        self.folder.mkdir(parents=True, exist_ok=True)
        draft = self._path(cell).with_suffix(".part")
        draft.write_text(json.dumps(found | {"took_s": time.perf_counter() - start}))
        draft.replace(self._path(cell))
        return True
