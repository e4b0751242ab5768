"""A job that is deleted in the middle of a request gives 404, whichever route reads it."""

import asyncio
import shutil
from contextlib import closing

import httpx
import pytest

from shortlist.service.api.app import create_app
from shortlist.service.scheduler import Scheduler
from shortlist.service.settings import Settings
from shortlist.service.store.backup import back_up
from shortlist.service.store.data_folder import DataFolder
from shortlist.service.web.credentials import Credentials


@pytest.mark.slow
def test_every_route_answers_404_for_a_job_that_goes_after_it_was_found(service, tmp_path):
    job = service.client.submit("normal", delta=0.5, seed=1)
    job.result()
    back_up(service.data, tmp_path / "whole")
    paths = service.http.get("/openapi.json").json()["paths"]
    requests = [("GET", path) for path in paths if path.startswith("/v1/jobs/{job_id}") and "get" in paths[path]]
    requests.append(("POST", "/v1/jobs/{job_id}/continue"))
    assert len(requests) > 10

    def status_of(method, path):
        http = httpx.AsyncClient(transport=httpx.ASGITransport(app), base_url=service.url, headers=service.headers)
        body = {"procedure": {"delta": 0.4}} if method == "POST" else None
        return asyncio.run(http.request(method, path.format(job_id=job.id), json=body)).status_code

    def found_and_then_deleted(job_id):
        found = DataFolder.job(scheduler.store, job_id)
        scheduler.store.delete(job_id)
        return found

    scheduler, answers = None, {}
    for number, request in enumerate(requests):
        with closing(DataFolder(shutil.copytree(tmp_path / "whole", tmp_path / str(number)))) as store:
            if scheduler is None:
                scheduler = Scheduler(Settings(data_dir=store.folder), store, None)
                app = create_app(scheduler, Credentials(service.token))
            scheduler.store, store.job = store, found_and_then_deleted
            answers[request] = status_of(*request)
    assert answers == dict.fromkeys(requests, 404)

    with closing(DataFolder(tmp_path / "whole")) as scheduler.store:
        assert status_of("GET", "/v1/jobs/{job_id}/result") == 200
        midway = []  # its files have gone, and its rows have not
        scheduler.store._delete_rows = lambda job_id: midway.extend(status_of(*request) for request in requests)
        scheduler.store.delete(job.id)
    assert midway == [404] * len(requests)
