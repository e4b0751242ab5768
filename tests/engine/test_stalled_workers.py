"""A worker that freezes cannot hold a job, and a budget still caps what is simulated."""

import pytest
from support.results import answer

import shortlist
from shortlist.drafting.draft import draft
from shortlist.engine.run import Run
from shortlist.engine.workers.simulator import Simulator
from shortlist.engine.workers.virtual import VirtualExecutor

JOB = {
    "model": lambda x, rng: rng.normal(0.01 * x),
    "systems": {"x": range(10)},
    "goal": "max",
    "seed": 1,
    "crn": False,
}


class Pausing(VirtualExecutor):
    """The twentieth chunk takes `seconds` more: on its first worker, or on `any_worker`.

    Time passes while nothing happens, as on Ray.
    """

    def __init__(self, job, seconds, any_worker):
        super().__init__(Simulator(job.recipe, job.own_model), shortlist.VirtualClock(3, seconds=0.01))
        self.seconds, self.any_worker, self.tasks = seconds, any_worker, []

    def submit(self, worker, task):
        self.tasks.append(task)
        if len(self.tasks) == 20 or (self.any_worker and len(self.tasks) > 20 and task is self.tasks[19]):
            self._free_at[worker] = self.time + self.seconds
        super().submit(worker, task)

    def wait(self, timeout):
        self.alarm = self.time + timeout
        assert self.time < 1000, "the job is held"
        return super().wait(timeout)


def run(seconds, any_worker=False, **settings):
    job = draft(**JOB, **settings).checked()
    return Run(job, Pausing(job, seconds, any_worker)).drive().result


@pytest.mark.parametrize("settings", [{"delta": 0.3}, {"delta": 0.01, "budget": 3000}], ids=["no budget", "budget"])
def test_a_frozen_worker_does_not_hold_the_job(settings):
    result, undisturbed = run(1e9, **settings), shortlist.select(**JOB, **settings, workers=0, progress=False)
    assert (result["best"], result["replications"]) == (answer(undisturbed)["best"], undisturbed.replications)
    assert result["timing"]["wall_s"] < run(0, **settings)["timing"]["wall_s"] + 30


@pytest.mark.parametrize("any_worker", [False, True], ids=["a slow worker", "a slow replication"])
@pytest.mark.parametrize("seconds", [5, 15, 20, 100])
def test_however_late_a_chunk_is_nothing_is_simulated_beyond_a_budget(seconds, any_worker):
    result = run(seconds, any_worker, delta=0.01, budget=9000)
    assert result["replications"] + result["discarded"] <= 9000
    assert result["timing"]["wall_s"] < run(0, delta=0.01, budget=9000)["timing"]["wall_s"] + seconds + 2
