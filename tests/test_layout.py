"""The rules of the layout that a linter does not check."""

import ast
from graphlib import TopologicalSorter

from support.installing import FOLDERS, ROOT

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
