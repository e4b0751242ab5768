import compileall
import os
import sys

import pytest
from support.installing import FOLDERS, ROOT
from support.serving import Service

SLOW_FOLDERS = {"cluster", "deploy", "released", "web"}  # most of their tests start a cluster or a browser


def pytest_itemcollected(item):
    if item.path.parent.name in SLOW_FOLDERS and not any(map(item.get_closest_marker, ("slow", "soak", "containers"))):
        item.add_marker("slow")
        item.add_marker("every_version")


def pytest_configure(config):
    sys.path.append(str(ROOT))  # for `validation`, which is not installed; last, so that it hides no test's `models`
    if not hasattr(config, "workerinput"):  # the tests start hundreds of processes, which need not each compile it all
        for folder in FOLDERS:
            compileall.compile_dir(ROOT / folder, quiet=2)
    for name in list(os.environ):
        if name.startswith("SHORTLIST_"):
            del os.environ[name]
    os.environ.pop("RAY_ADDRESS", None)  # so that a job with the default workers begins without Ray, as a user's does
    os.environ["RAY_worker_niceness"] = "0"  # noqa: SIM112  or the tests that run beside Ray's workers starve them
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):  # every process would start a pool of threads
        os.environ.setdefault(name, "1")


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    """One `shortlist serve` on embedded Ray, shared by the tests that do it no harm."""
    with Service(tmp_path_factory.mktemp("service")) as running:
        yield running


@pytest.fixture
def start_service(tmp_path):
    """Starts a service of the test's own, with SHORTLIST_* settings as keywords."""
    started = []

    def start(folder=None, **settings):
        started.append(Service(folder or tmp_path / f"service{len(started)}", **settings))
        return started[-1].start()

    yield start
    for each in started:
        each.close()


@pytest.fixture
def unchecked(monkeypatch):
    """For tests that count a model's calls."""
    monkeypatch.setattr("shortlist.models.checks.watch.Checked.check", lambda *_: [])
