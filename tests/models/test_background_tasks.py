"""An async model's background tasks outlast a job, and none that dies can hang one."""

import asyncio

import pytest

import shortlist
from shortlist.models.adapters import event_loop

JOB = {"goal": "min", "delta": 1, "budget": 60, "workers": 0, "reproducible": False}
SYSTEMS = {"x": range(3)}


class Batcher:
    """A client whose calls are answered by a task in the background, which raises `fault` at its tenth."""

    def __init__(self, fault=None):
        self.inbox, self.fault = None, fault

    async def serve(self):
        for count in range(10**9):
            answer = await self.inbox.get()
            if self.fault and count == 9:
                raise self.fault
            answer.set_result(0.0)

    async def simulate(self, x, rng):
        if self.inbox is None:
            self.inbox, self.task = asyncio.Queue(), asyncio.create_task(self.serve())
        self.inbox.put_nowait(answer := asyncio.get_running_loop().create_future())
        return rng.normal(x) + await answer


@pytest.fixture(autouse=True)
def short_wait(monkeypatch):
    monkeypatch.setattr(event_loop, "STRANDED_SECONDS", 0)
    monkeypatch.setattr(event_loop, "_dead", type(event_loop._dead)())


def test_a_background_task_serves_the_next_job():
    client = Batcher()
    assert [shortlist.select(client, SYSTEMS, **JOB).replications > 0 for _ in range(2)] == [True, True]


@pytest.mark.parametrize("fault", [ConnectionError("closed"), SystemExit("closed")])
def test_a_task_that_dies_fails_the_calls_that_wait_for_it_in_this_job_and_the_next(fault):
    client = Batcher(fault)
    for _ in range(2):
        with pytest.raises(shortlist.JobError, match=r"its background task raised \w+\('closed'\)"):
            shortlist.select(client, SYSTEMS, **JOB)


def test_a_failure_that_the_model_awaits_is_its_own_affair():
    async def fail():
        raise ValueError

    async def model(x, replication, rng):
        await asyncio.gather(fail(), asyncio.create_task(fail()), return_exceptions=True)
        with pytest.raises(ValueError):
            await asyncio.create_task(fail())
        await asyncio.sleep(0.6 * (x == replication == 0))
        return rng.normal(x)

    assert shortlist.select(model, SYSTEMS, **JOB).replications > 0
