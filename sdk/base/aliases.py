"""Import paths of earlier releases. Programs and stored pickles name them, so they keep working.

`MOVED` says where a module went, or with a colon, where one name went and, if it was renamed, what it is called now.
"""

from __future__ import annotations

import sys
from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType
from typing import Any

MOVED = {
    "async_client": "client.asynchronous",
    "client": "client.blocking",
    "errors": "base.errors",
    "job_files": "drafting.job_files",
    "jobs": "drafting.draft",
    "models.adapters.pyprs": "models.frameworks.pyprs",
    "models.adapters.simopt": "models.frameworks.simopt",
    "models.builtin.base": "models.builtin.definition",
    "models.code": "models.shipping.unpacking",
    "models.files": "tables",
    "models.files.cells": "tables.cells",
    "models.files.decoding": "base.decoding",
    "models.files.delimited": "tables.formats.delimited",
    "models.files.documents": "base.documents",
    "models.files.options": "tables.options",
    "models.files.samples": "tables.samples",
    "models.files.sheet": "tables.sheet",
    "models.files.sheet:frame": "tables.grid",
    "models.files.sheet:names_runs": "tables.headers",
    "models.files.sources": "tables.sources",
    "models.files.strict_yaml": "base.strict_yaml",
    "models.files.tables": "tables.system_files",
    "models.files.workbook": "tables.formats.workbook",
    "models.files.workbook_process": "tables.formats.workbook_process",
    "models.loading": "models.shipping.loading",
    "models.protocol": "models.interface",
    "packing": "models.shipping.packing",
    "plots": "results.plots",
    "plots:plot_study": "studies.plots",
    "procedures.allocation": "procedures.statistics.allocation",
    "procedures.bechhofer": "procedures.fixed_precision.bechhofer",
    "procedures.best_vs_standard": "procedures.standards.best_vs_standard",
    "procedures.bipass": "procedures.standards.bipass",
    "procedures.biz": "procedures.fixed_precision.biz",
    "procedures.bootstrap": "procedures.fixed_precision.bootstrap",
    "procedures.budgeted": "procedures.fixed_budget.budgeted",
    "procedures.cei": "procedures.fixed_budget.cei",
    "procedures.constants": "procedures.statistics.constants",
    "procedures.differences": "procedures.statistics.differences",
    "procedures.differences:store": "procedures.protocol.request",
    "procedures.dsttb": "procedures.screening.dsttb",
    "procedures.equal": "procedures.fixed_budget.equal",
    "procedures.fbkt": "procedures.fixed_budget.fbkt",
    "procedures.gcei": "procedures.fixed_budget.gcei",
    "procedures.gsp": "procedures.fixed_precision.gsp",
    "procedures.guarantees": "procedures.protocol.guarantees",
    "procedures.kg": "procedures.fixed_budget.kg",
    "procedures.kn": "procedures.fixed_precision.kn",
    "procedures.kt": "procedures.fixed_precision.kt",
    "procedures.moments": "procedures.protocol.moments",
    "procedures.moments:pool_zeros": "procedures.statistics.constancy",
    "procedures.multinomial": "procedures.fixed_precision.multinomial",
    "procedures.nsgs": "procedures.fixed_precision.nsgs",
    "procedures.ocba": "procedures.fixed_budget.ocba",
    "procedures.opening": "procedures.protocol.opening",
    "procedures.paulson": "procedures.fixed_precision.paulson",
    "procedures.posterior": "procedures.statistics.posterior",
    "procedures.protocol": "procedures.protocol.procedure",
    "procedures.pss": "procedures.standards.pss",
    "procedures.race": "procedures.race.race",
    "procedures.race:RaceParameters": "procedures.race.parameters",
    "procedures.race:allow_for_skew": "procedures.statistics.tbound",
    "procedures.race:first_count": "procedures.race.separate",
    "procedures.race_paired": "procedures.race.reference",
    "procedures.request": "procedures.protocol.request",
    "procedures.request:Floats": "procedures.statistics.arrays",
    "procedures.request:Ints": "procedures.statistics.arrays",
    "procedures.request:Mask": "procedures.statistics.arrays",
    "procedures.request:ints": "procedures.statistics.arrays",
    "procedures.rinott": "procedures.fixed_precision.rinott",
    "procedures.screen_select": "procedures.fixed_precision.screen_select",
    "procedures.screening": "procedures.screening.one_pass",
    "procedures.staged": "procedures.fixed_precision.staged",
    "procedures.standard": "procedures.standards.sampling",
    "procedures.state": "procedures.protocol.state",
    "procedures.stepwise": "procedures.fixed_budget.stepwise",
    "procedures.sttb": "procedures.screening.sttb",
    "procedures.tbound": "procedures.statistics.tbound",
    "procedures.ucb": "procedures.fixed_budget.ucb",
    "process_pool": "studies.process_pool",
    "progress": "results.progress",
    "report": "reports.report",
    "reproduction": "reports.reproduction",
    "result_panels": "reports.charts.panels",
    "results": "results.result",
    "results:Record": "results.records",
    "results:estimate": "results.text",
    "results:printable": "results.text",
    "results:record": "results.records",
    "scoring": "studies.scoring",
    "service.api.data": "service.api.routes.data",
    "service.api.events": "service.api.routes.events",
    "service.api.jobs": "service.api.routes.jobs",
    "service.api.operations": "service.api.routes.operations",
    "service.api.problems": "service.api.problem_details",
    "service.api.results": "service.api.routes.results",
    "service.api.state": "service.api.dependencies",
    "service.cluster.actors:Coordinator": "service.cluster.coordinator",
    "service.engine": "engine",
    "service.engine.answer": "engine.standing",
    "service.engine.virtual": "engine.workers.virtual",
    "service.export": "reports.exports",
    "service.listing": "reports.listing",
    "service.plan": "engine.job.job",
    "service.plan:Plan": "engine.job.job:Job",
    "service.schemas": "engine.job.schemas",
    "service.screening": "engine.screening",
    "service.store.archive": "base.archive",
    "service.store.jobs": "service.store.data_folder",
    "service.store.tables": "service.store.uploads",
    "sources": "models.shipping.named_code",
    "studies": "studies.running",
    "study_panels": "studies.panels",
    "study_result": "studies.study_result",
    "tables": "drafting.system_forms",
    "tables:from_file": "tables.system_files",
    "tables:read_systems": "tables.system_files",
    "validation": "base.inputs",
    "wire": "client.calls",
}
_OLD_MODULES = {f"shortlist.{path.partition(':')[0]}" for path in MOVED}


def _look_up(module: ModuleType, name: str) -> Any:
    """The `__getattr__` of a module that has lost some or all of its names."""
    old = module.__name__.removeprefix("shortlist.")
    home, _, new_name = MOVED.get(f"{old}:{name}", MOVED.get(old, "")).partition(":")
    if name == "__all__" and home:
        scattered = [path.partition(":")[2] for path in MOVED if path.startswith(f"{old}:")]
        return [each for each in [*vars(import_module(f"shortlist.{home}")), *scattered] if each[0] != "_"]
    if not home or name.startswith("__") or (hasattr(module, "__path__") and find_spec(f"{module.__name__}.{name}")):
        raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"shortlist.{home}"), new_name or name)


class _Importer:
    """Gives each old path a module that forwards what it lacks: the present one of that name, or an empty one."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name not in _OLD_MODULES:
            return None
        others = (finder.find_spec(name, path) for finder in sys.meta_path if not isinstance(finder, _Importer))
        if present := next((spec for spec in others if spec and spec.origin), None):
            present.loader, present.loader_state = self, present.loader  # type: ignore[assignment]
            return present
        is_package = any(old.startswith(f"{name}.") for old in _OLD_MODULES)
        return ModuleSpec(name, self, is_package=is_package)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: Any) -> None:
        if loader := module.__spec__.loader_state:
            module.__loader__ = module.__spec__.loader = loader
            loader.exec_module(module)
        module.__getattr__ = partial(_look_up, module)


def install() -> None:
    sys.meta_path.insert(0, _Importer())
