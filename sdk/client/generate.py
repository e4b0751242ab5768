"""Writes blocking.py from asynchronous.py: `python -m shortlist.client.generate`, which needs ruff.

Both clients are then ordinary classes that editors and type checkers can read. `async` and `await` are removed and
the names below replaced. A line that ends in `# async only` is left out, and `# blocking: CODE` becomes CODE.
The `unasync` package does neither, and leaves docstrings alone, so `help(Client)` would show `await`.
"""

from __future__ import annotations

import re
import subprocess
import sys
from pathlib import Path

SOURCE, TARGET = Path(__file__).with_name("asynchronous.py"), Path(__file__).with_name("blocking.py")
HEADING = '"""The client of a running service. Written by generate.py: edit asynchronous.py, not this file."""'
RULES = {
    r'\A""".*?"""': HEADING,
    r"[^\n]*# async only\n": "",
    r"# blocking: ": "",
    r"asyncio\.to_thread\(\s*([\w.]+),\s*": r"\1(",
    r"\b(async|await) ": "",
    r"\bAsync(?=Client|Job|Iterator|Retrying)|\basync_": "",
    r"(?<=\.)a(?=close\b)|(?<=__)a(?=enter__|exit__)": "",
    r"stop_on_interrupt: bool = False": "stop_on_interrupt: bool = True",
}


def blocking_source() -> str:
    text = SOURCE.read_text(encoding="utf-8")
    for pattern, replacement in RULES.items():
        text = re.sub(pattern, replacement, text, flags=re.DOTALL)
    for step in (["check", "--fix-only", "--select", "I,F401"], ["format"]):
        command = [sys.executable, "-m", "ruff", *step, "--quiet", "--stdin-filename", str(TARGET), "-"]
        text = subprocess.run(command, input=text, stdout=subprocess.PIPE, encoding="utf-8", check=True).stdout
    return text


if __name__ == "__main__":
    TARGET.write_text(blocking_source(), encoding="utf-8")
