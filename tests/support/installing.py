"""Installs the package outside the checkout, offline, from a copy that is then removed."""

import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]
FOLDERS = {"sdk": ""} | {
    name: f"{name}/" for name in ("engine", "models", "procedures", "reports", "service", "tables")
}


def install(folder, source):
    """`source` is "wheel" or "git". Returns the folder to put on PYTHONPATH."""

    def run(*command, cwd=folder):
        done = subprocess.run(list(map(str, command)), capture_output=True, text=True, cwd=cwd)
        assert done.returncode == 0, done.stderr

    copy, site, pip = folder / "copy", folder / "site", [sys.executable, "-m", "pip"]
    for name in FOLDERS:
        shutil.copytree(ROOT / name, copy / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, copy)
    offline = ["--no-deps", "--no-build-isolation", "--no-index"]
    if source == "wheel":
        run(*pip, "wheel", *offline, "-w", folder, copy)
        (target,) = folder.glob("*.whl")
    else:
        for step in ("init -q", "add .", "-c user.name=test -c user.email=test@example.org commit -qm copy"):
            run("git", *step.split(), cwd=copy)
        target = f"git+{copy.as_uri()}"
    run(*pip, "install", *offline, "--no-compile", "--target", site, target)
    shutil.rmtree(copy)
    return site
