"""The real service as a child process."""

import os
import subprocess
import sys
import time
from contextlib import suppress

import httpx
import psutil

import shortlist

SHORTLIST = [sys.executable, "-P", "-m", "shortlist"]


def until(condition, seconds=90, every=0.05):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(every)
    return value


def running(processes):
    def alive(process):
        try:
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return list(filter(alive, processes))


class Service:
    """`output` has what it printed, and `log` is the path of its stderr. A restart keeps the port."""

    def __init__(self, folder, token="test-token", env=None, **settings):
        folder.mkdir(parents=True, exist_ok=True)
        self.folder, self.token, self.port, self.process = folder, token, 0, None
        self.data, self.log = settings.pop("data_dir", folder / "data"), folder / "stderr.log"
        settings = {"data_dir": self.data, "token": token or "", "cpus": 2, **settings}
        self.env = os.environ | (env or {}) | {f"SHORTLIST_{name.upper()}": str(v) for name, v in settings.items()}

    def start(self):
        stdout = self.folder / "stdout.log"
        with stdout.open("w") as out, self.log.open("a") as err:
            command = [*SHORTLIST, "serve", "--port", str(self.port)]
            self.process = subprocess.Popen(command, env=self.env, stdout=out, stderr=err, cwd=self.folder)
        until(lambda: "\n" in stdout.read_text() or self.process.poll() is not None)
        assert self.process.poll() is None, self.log.read_text()
        self.url = stdout.read_text().splitlines()[0].split()[-1]
        self.port = int(self.url.rpartition(":")[2])
        self.token = self.token or (self.data / "token").read_text().strip()
        self.headers = {"Authorization": f"Bearer {self.token}"}
        self.http = httpx.Client(base_url=self.url, headers=self.headers, timeout=60, trust_env=False)
        self.client = shortlist.Client(self.url, token=self.token)
        self.http.get("/healthz").raise_for_status()
        self.output = stdout.read_text()
        return self

    def command(self, *arguments, check=True):
        """Runs `shortlist` with the service's settings."""
        done = subprocess.run([*SHORTLIST, *map(str, arguments)], env=self.env, capture_output=True, text=True)
        assert not check or done.returncode == 0, done.stderr
        return done

    def descendants(self):
        return psutil.Process(self.process.pid).children(recursive=True)

    def actors(self, role):
        """The live processes of the simulators, or the coordinators that have a job, as of a second ago."""
        busy = [actor["pid"] for actor in self.client.cluster()["actors"] if actor["role"] == role]
        return running(process for process in self.descendants() if process.pid in busy)

    def kill(self, role):
        """Kill one of those. One that is listed may have just ended by itself."""

        def killed():
            with suppress(psutil.NoSuchProcess, IndexError):
                self.actors(role)[0].kill()
                return True

        until(killed)

    def close(self):
        if self.process is not None and self.process.poll() is None:
            self.process.terminate()
            try:
                self.process.wait(60)
            finally:
                self.process.kill()

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.close()


def titled(processes, text):
    """Those whose command line holds `text`."""
    found = []
    for process in processes:
        try:
            if text in " ".join(process.cmdline()[:5]):
                found.append(process)
        except psutil.Error:
            pass
    return found
