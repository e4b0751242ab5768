import asyncio
import importlib.util
import pickle
import sys
import textwrap

import numpy as np
import pytest
from support.results import answer

import shortlist
from shortlist.client import generate
from shortlist.client.asynchronous import AsyncClient


def test_one_job_gives_one_answer_everywhere(service):
    slope = 0.1

    def simulate(system, rng):
        demand, noise = rng.spawn(2)
        return slope * system["x"] + demand.normal() + noise.integers(2, dtype=np.uint32) + rng.random()

    for options, real in (({"delta": 0.4}, (None, 2)), ({"procedure": "kn", "delta": 0.6}, (1,))):
        job = {"model": simulate, "systems": {"x": range(40)}, "goal": "min", "seed": 7, **options}
        expected = answer(shortlist.select(**job, workers=0))
        for workers in (*real, shortlist.VirtualClock(100, seed=1), shortlist.VirtualClock(100, seed=2)):
            assert answer(shortlist.select(**job, workers=workers)) == expected
        assert answer(service.client.submit(**job).result()) == expected


def test_a_function_brings_its_helper_modules(service, tmp_path, monkeypatch):
    (tmp_path / "plant").mkdir()
    (tmp_path / "plant" / "__init__.py").write_text("")
    (tmp_path / "plant" / "costs.py").write_text("from . import rates\ndef cost(x):\n    return rates.RATE * x")
    (tmp_path / "plant" / "rates.py").write_text("RATE = 3")
    (tmp_path / "models.py").write_text("OFFSET = 0\ndef offset():\n    return OFFSET")
    source = """
        import models
        def simulate(system, rng):
            from plant.costs import cost
            return cost(system["x"]) + models.offset() + rng.normal()
    """
    (tmp_path / "my_study.py").write_text(textwrap.dedent(source))
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "models", raising=False)
    module = importlib.import_module("my_study")
    module.models.OFFSET = 100
    job = service.client.submit(module.simulate, {"x": [1, 2]}, goal="max", delta=1, seed=1)
    for path in tmp_path.rglob("*.py"):
        path.unlink()
    del sys.modules["models"], sys.modules["my_study"]
    assert job.result().best["mean"] == pytest.approx(106, abs=1)


def test_a_large_table_is_uploaded_and_a_stopped_job_continues(service):
    rows = [{"mean": i / 1000, "sd": 1} for i in range(6000)]
    job = service.client.submit("normal", rows, procedure="bipass", budget=70_000, seed=3)
    first = job.result()
    with pytest.raises(shortlist.InputError, match="70,000 already used"):
        job.resume(70_000)
    second = job.resume(200_000).result()
    assert second.replications == 200_000 and second.discarded == 0
    assert second.history[0]["replications"] == 70_000
    assert set(second.survivors) < set(first.survivors) and (second.systems.n >= first.systems.n).all()
    frame = pickle.loads(pickle.dumps(second)).to_pandas()
    assert frame["system.mean"].tolist() == [row["mean"] for row in rows]


def test_the_async_client(service):
    async def run():
        async with AsyncClient(service.url, service.token) as client:
            job = await client.submit("san", delta=0.2, seed=5, progress=shown.append)
            assert (await client.estimate("san", delta=0.2, seed=5)).replications
            assert await client.procedures() == service.client.procedures()
            events = [event async for event in job.stream()]
            assert job.id in [entry["id"] for entry in await client.jobs(status="succeeded")]
            return events, await job.result()

    shown = []
    events, result = asyncio.run(run())
    assert events[-1]["type"] == "finished" and shown and shown == result.history
    assert len(result.runs()) == result.replications  # after the event loop has closed
    assert answer(result) == answer(shortlist.select("san", delta=0.2, seed=5, workers=0))


@pytest.mark.parametrize("kind", [shortlist.Client, AsyncClient])
def test_the_example_in_a_client_s_help_runs(service, monkeypatch, capsys, kind):
    monkeypatch.setenv("SHORTLIST_URL", service.url)
    monkeypatch.setenv("SHORTLIST_TOKEN", service.token)
    exec(f"async def example():{kind.__doc__.partition('For example:')[2]}", names := {"shortlist": shortlist})
    asyncio.run(names["example"]())
    assert capsys.readouterr().out == f"{shortlist.select('san', delta=0.5, seed=1, workers=0).best['system']}\n"


def test_the_blocking_client_is_written_from_the_async_one():
    assert generate.TARGET.read_text(encoding="utf-8") == generate.blocking_source(), "run `make generated`"


def test_refusals_become_errors(service):
    with pytest.raises(shortlist.InputError) as refused:
        service.client.submit("normal", delta=0.1, alpha=2)
    assert refused.value.field == "procedure.alpha"
    with pytest.raises(shortlist.ServiceError, match="refused the token"):
        shortlist.Client(service.url, token="wrong").jobs()
    with pytest.raises(shortlist.ServiceError, match="no job"):
        next(service.client.job("missing").stream())


def test_a_wait_can_time_out_and_cpu_seconds_cap_a_job(service):
    job = service.client.submit({"external": True}, {"x": [1, 2]}, goal="max", delta=1)  # which waits for ever
    with pytest.raises(TimeoutError):
        job.result(timeout=0)
    with pytest.raises(TimeoutError):
        asyncio.run(AsyncClient(service.url, service.token).job(job.id).result(timeout=0))
    job.delete()
    tied = {"model_params": {"means": [0, 0]}, "delta": 1e-9, "seed": 1}
    result = service.client.submit("normal", **tied, budget={"cpu_seconds": 0.02}).result()
    assert result.stopped_by == "time" and result.timing["cpu_s"] >= 0.02 and result.guarantee["delta"] > 1e-9


def test_a_result_prints_whole_once_its_job_has_gone(service):
    job = service.client.submit("san", delta=0.5, seed=1)
    result = job.result()
    job.delete()
    assert "Runners-up" in str(result) and len(result.to_pandas()) == 5
