"""The rules of the layout that a linter does not check."""

import ast
import subprocess
import sys
from graphlib import TopologicalSorter

from support.installing import FOLDERS, ROOT

from shortlist.procedures import catalogue

MODULES = {
    ".".join(("shortlist", *(prefix + str(path.relative_to(ROOT / folder))).split("/"))).removesuffix(".py"): path
    for folder, prefix in FOLDERS.items()
    for path in (ROOT / folder).rglob("*.py")
}


def imports(path):
    """The modules of ours that a file names anywhere: at the top, in a function or only for its types."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names if alias.name.startswith("shortlist"))
        elif isinstance(node, ast.ImportFrom) and node.module.startswith("shortlist"):
            for alias in node.names:
                inner = f"{node.module}.{alias.name}"
                yield inner if inner in MODULES or f"{inner}.__init__" in MODULES else node.module


GRAPH = {name.removesuffix(".__init__"): set(imports(path)) for name, path in MODULES.items()}


def test_there_is_no_import_circle():
    assert len(list(TopologicalSorter(GRAPH).static_order())) > 100  # a circle raises, and is named


def test_the_package_uses_no_old_import_path_itself():
    assert {name: found - GRAPH.keys() for name, found in GRAPH.items() if found - GRAPH.keys()} == {}


def test_a_job_loads_only_its_own_question_and_procedure():
    code = "import sys, shortlist; shortlist.select('normal', procedure='kn', delta=1, workers=0); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-Pc", code], capture_output=True, text=True, check=True).stdout.split()
    procedures = {
        f"shortlist.procedures.{folder}.{name}" for folder, names in catalogue.FOLDERS.items() for name in names
    }
    assert procedures.intersection(loaded) == {"shortlist.procedures.fixed_precision.kn"}
    questions = {name.rpartition(".")[2] for name in loaded if name.startswith("shortlist.engine.questions.")}
    assert questions == {"question", "selection"}
    assert [
        name for name in loaded if name.startswith("shortlist.") and {"service", "search"} & set(name.split("."))
    ] == []


def test_a_simulator_starts_without_scipy():
    code = "import sys, shortlist.engine.workers.simulator; sys.exit('scipy' in sys.modules)"
    subprocess.run([sys.executable, "-Pc", code], check=True)
