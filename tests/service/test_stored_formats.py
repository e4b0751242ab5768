"""Data folders as each released format wrote them. Add a zip for a new format, and never change an old one.

Each has an uploaded table, a job labelled "finished" and one labelled "stopped", which its budget ended.
"""

import zipfile
from pathlib import Path

import pytest

import shortlist

SYSTEMS = [{"name": name, "mean": mean, "sd": 1} for name, mean in (("low", 0.0), ("near", 0.9), ("Café", 1.0))]


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(Path(__file__).with_name("stored").glob("*.zip")), ids=lambda path: path.stem)
def test_an_old_data_folder_opens_whole_and_its_jobs_continue(path, start_service, tmp_path):
    zipfile.ZipFile(path).extractall(tmp_path / "data")
    service = start_service(data_dir=tmp_path / "data")
    jobs = {job["label"]: service.client.job(job["id"]) for job in service.http.get("/v1/jobs").json()["jobs"]}
    assert jobs["finished"].info()["owner"] == "service"
    finished = jobs["finished"].result()
    assert finished.table.rows(range(3)) == SYSTEMS and finished.systems.n.sum() == finished.replications > 0
    assert [event["type"] for event in jobs["finished"].stream()][-1] == "finished"

    continued = jobs["stopped"].resume(budget=10**6).result()
    afresh = shortlist.select("normal", SYSTEMS, delta=0.05, seed=1, workers=0)
    assert continued.survivor_names == afresh.survivor_names == ["Café"]
    assert continued.stopped_by == "procedure" and continued.replications > jobs["stopped"].result().replications
