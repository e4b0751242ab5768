"""What is meant to work on Windows does, in a Python whose processes all lack the names that Windows lacks."""

import os
import subprocess
import sys
import threading
import time

import pytest

import shortlist

WITHOUT_POSIX = """
import os, select, signal, socket, sys
# These choose by the platform's name, and would choose otherwise on Windows.
import asyncio, numpy, psutil, shutil, subprocess

pair = socket.socketpair
socket.socketpair = lambda family=socket.AF_UNIX: pair(family)  # Windows makes one of TCP sockets
for name in "fcntl resource pwd grp termios tty pty syslog ray uvloop".split():
    sys.modules[name] = None
for module, names in {
    os: "fork forkpty killpg setsid setpgid getpgid getuid geteuid getgid sched_getaffinity sysconf pread pwrite uname "
    "mkfifo wait4 nice getloadavg chown O_NONBLOCK O_NOFOLLOW",
    signal: "SIGALRM SIGKILL SIGHUP SIGQUIT SIGUSR1 SIGPIPE setitimer getitimer alarm ITIMER_REAL pthread_kill "
    "pthread_sigmask",
    select: "epoll poll",
    socket: "AF_UNIX",
}.items():
    for name in names.split():
        vars(module).pop(name, None)

start = subprocess.Popen.__init__
def only_as_on_windows(self, *arguments, **options):
    assert not options.get("pass_fds") and not options.get("preexec_fn")
    start(self, *arguments, **options)
subprocess.Popen.__init__ = only_as_on_windows
subprocess.Popen.kill = lambda self: self.send_signal(9)
psutil.Process.kill = lambda self: self.send_signal(9)
"""

SCRIPT = """
import contextlib, os, sys, time
import psutil, pytest, xlsxwriter
import shortlist

assert not hasattr(os, "killpg")
two = {"systems": {"x": [1, 9]}, "goal": "max", "procedure": "equal", "budget": 20}

def simulate(x, rng):
    return rng.normal(x)

result = shortlist.select(simulate, **two, workers=0, timeout=60, checkpoint="saved")
assert result.best["index"] == 1
result.to_csv("out.csv")

def endless(x, rng):
    while True:
        pass

for model in (endless, lambda x, rng: time.sleep(4) or 1.0):
    with pytest.raises(shortlist.JobError, match="time-out of 1 s"):
        shortlist.select(model, **two, workers=0, timeout=1)

program = {"command": [sys.executable, "-IS", "-c", "print({x} + {seed} % 7 / 7)"]}
assert shortlist.select(program, **two, workers=0).best["index"] == 1
launcher = {"command": ["sh", "-c", "sleep 600 & echo $! > child; wait # {x} {seed}"]}
with pytest.raises(shortlist.JobError, match="time-out"):
    shortlist.select(launcher, **two, workers=0, timeout=1)
with contextlib.suppress(psutil.NoSuchProcess):
    child, deadline = psutil.Process(int(open("child").read())), time.monotonic() + 20
    while child.status() != psutil.STATUS_ZOMBIE:
        assert time.monotonic() < deadline
        time.sleep(0.1)

rows = [("a", "b"), *((1 + j * 5 % 11 / 10, 9 + j * 4 % 7 / 10) for j in (3, 1, 4, 0, 5, 9, 2, 6))]
with xlsxwriter.Workbook("runs.xlsx") as book:
    sheet = book.add_worksheet()
    for number, row in enumerate(rows):
        sheet.write_row(number, 0, row)
open("runs.csv", "w").write("".join(f"{a},{b}\\n" for a, b in rows))
for name in ("runs.csv", "runs.xlsx"):
    assert shortlist.screen(name, goal="max").survivor_names == ["b"]

assert shortlist.Client().submit(simulate, **two).result().best["index"] == 1

with pytest.raises(shortlist.InputError, match="workers=0"):
    shortlist.select(simulate, **two)
sys.argv[1:] = ["serve"]
from shortlist.cli import main
main()
"""


def test_select_screen_and_the_client_work_and_the_rest_says_what_it_needs(service, tmp_path):
    (tmp_path / "site").mkdir()
    (tmp_path / "site" / "sitecustomize.py").write_text(WITHOUT_POSIX)
    env = {"PYTHONPATH": str(tmp_path / "site"), "SHORTLIST_URL": service.url, "SHORTLIST_TOKEN": service.token}
    (tmp_path / "script.py").write_text(SCRIPT)
    done = subprocess.run(
        [sys.executable, "script.py"], env=os.environ | env, cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 2 and "the service needs Linux" in done.stderr, done.stderr
    assert "cannot be cut short" in done.stderr


@pytest.mark.parametrize("swallows", [False, True])
def test_a_time_out_holds_outside_the_main_thread(swallows):
    def simulate(x, rng):
        try:
            while x == 2:
                time.sleep(0.01)
        except BaseException:
            if not swallows:
                raise
        return rng.normal(x)

    results = []
    options = {"goal": "max", "procedure": "equal", "budget": 30, "workers": 0, "timeout": 1, "on_error": "drop"}
    thread = threading.Thread(
        target=lambda: results.append(shortlist.select(simulate, {"x": [1, 2, 9]}, **options)), daemon=True
    )
    thread.start()
    thread.join(100)
    (excluded,) = results[0].excluded
    assert excluded["index"] == 1 and "time-out of 1 s" in excluded["reason"] and results[0].best["index"] == 2
