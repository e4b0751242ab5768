"""Usage: requirements.py pinned|lowest [EXTRA...]

Prints the package's requirements with those of the extras: as declared, for constraints.txt to pin, or each held to
its lower bound.
"""

import sys
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
style, *extras = sys.argv[1:]
for line in project["dependencies"] + [line for extra in extras for line in project["optional-dependencies"][extra]]:
    print(line.partition(",")[0].replace(">=", "==") if style == "lowest" else line)
