"""A class's `close()` is called by every worker that set it up, however the job ends and whatever the worker is on."""

import os
import signal

import pytest
from support.serving import until

import shortlist

SOURCE = """
import os, time

class Model:
    def __init__(self, folder, pause=0, fault=False):
        self.folder, self.pause, self.fault = folder, pause, fault

    def setup(self):
        self.trace = open(f"{self.folder}/{os.getpid()}", "w")

    def simulate(self, x, rng):
        if self.pause:
            open(f"{self.folder}.busy", "w").close()
            time.sleep(self.pause)
        return rng.normal(x) / (not self.fault)

    def close(self):
        self.trace.write("closed")
        self.trace.close()
"""


def job(tmp_path, **params):
    (folder := tmp_path / "traces").mkdir()
    model = {"source": SOURCE, "function": "Model", "params": {"folder": str(folder), **params}}
    return {"model": model, "systems": {"x": [0, 5]}, "goal": "min", "delta": 1, "seed": 1}


def traces(tmp_path):
    return {path.read_text() for path in (tmp_path / "traces").iterdir()}


@pytest.mark.parametrize("workers", [None, 1])
@pytest.mark.parametrize("ending", ["finished", "failed", "stopped"])
def test_a_local_job_has_closed_its_models_when_it_returns(tmp_path, workers, ending):
    if ending == "failed":
        with pytest.raises(shortlist.JobError, match="ZeroDivisionError"):
            shortlist.select(**job(tmp_path, fault=True), workers=workers)
    else:

        def press_ctrl_c(_):
            if (tmp_path / "traces.busy").exists() and not pressed:
                pressed.append(True)
                os.kill(os.getpid(), signal.SIGINT)

        pressed, asked = [], job(tmp_path, pause=1000 * (ending == "stopped"))
        shortlist.select(**asked, workers=workers, progress=press_ctrl_c)
    assert traces(tmp_path) == {"closed"}


def test_a_cancelled_job_of_a_service_closes_a_model_in_the_middle_of_a_replication(service, tmp_path):
    running = service.client.submit(**job(tmp_path, pause=1000), workers=1)
    until((tmp_path / "traces.busy").exists)
    running.cancel()
    until(lambda: "closed" in traces(tmp_path))


LATECOMER = """
class Latecomer(Model):
    def setup(self):
        super().setup()
        try:
            os.mkdir(f"{self.folder}.first")
        except FileExistsError:  # the job fails meanwhile
            open(f"{self.folder}.busy", "w").close()
            time.sleep(1)

    def simulate(self, x, rng):
        while not os.path.exists(f"{self.folder}.busy"):
            time.sleep(0.01)
        return 1 / 0
"""


def test_a_worker_that_is_still_setting_up_when_the_job_ends_is_closed_too(tmp_path):
    asked = job(tmp_path)
    asked["model"] |= {"source": SOURCE + LATECOMER, "function": "Latecomer"}
    with pytest.raises(shortlist.JobError, match="ZeroDivisionError"):
        shortlist.select(**asked, workers={"min": 2, "max": 2})
    assert traces(tmp_path) == {"closed"}
