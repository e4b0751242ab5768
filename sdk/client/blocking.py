"""The client of a running service. Written by generate.py: edit asynchronous.py, not this file."""

from __future__ import annotations

import threading
from collections.abc import Iterator, Mapping
from contextlib import nullcontext
from typing import TYPE_CHECKING, Any, Self

import httpx
from tenacity import Retrying

from shortlist.base.errors import JobError
from shortlist.client import calls, streaming, transport
from shortlist.client.calls import Call
from shortlist.drafting.draft import Draft, draft_search
from shortlist.drafting.keywords import arguments, method_like, search_arguments
from shortlist.engine.results import RoundJson, UploadJson
from shortlist.results.estimates import Estimate
from shortlist.results.progress import Progress, on_interrupt, showing
from shortlist.results.records import Record, record
from shortlist.results.result import Result
from shortlist.results.what_if import read_what_if
from shortlist.tables.run_table import RunTable

if TYPE_CHECKING:
    import pandas as pd


class Client:
    """Run jobs on a service that `shortlist serve` has started.

    url: the service's address. Unset: SHORTLIST_URL, or else http://127.0.0.1:8000.
    token: unset, SHORTLIST_TOKEN; or else the one in your data folder, which is sent to that folder's service alone.
    patience: the seconds for which a call that fails for a passing reason is repeated. No repeat makes a second job.

    For example:

        with shortlist.Client() as client:
            job = client.submit("san", delta=0.5, seed=1)
            result = job.result()
            print(result.best["system"])
    """

    def __init__(self, url: str | None = None, token: str | None = None, *, patience: float = 120.0) -> None:
        self.endpoint = transport.Endpoint(url, token, patience)
        self._http: httpx.Client | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the connections. A later call opens new ones."""
        if self._http is not None:
            self._http.close()

    def send(self, call: Call) -> httpx.Response:
        """Send a request, again and again if it fails for a passing reason. Raise a refusal as an error."""
        if self._http is None or self._http.is_closed:
            self._http = httpx.Client(**self.endpoint.http_options())
        for attempt in Retrying(**transport.Patience(self.endpoint).policy()):
            with attempt, self.endpoint.translating_errors():
                response = self._http.request(call.method, call.path, **call.options)
                self.endpoint.check(response, repeated=attempt.retry_state.attempt_number > 1)
        return response

    def _get(self, path: str) -> Any:
        return (self.send(Call("GET", path))).json()

    @method_like(arguments)
    def submit(self, model: Any, systems: Any = None, **options: Any) -> Job:
        """Queue a job. The arguments are those of `select`; `progress` applies to the job's `result()`."""
        job = self.submit_draft(calls.drafted(model, systems, options))
        job.show_progress = options.get("progress")
        return job

    @method_like(search_arguments)
    def search(self, model: Any, space: Any, **options: Any) -> Job:
        """Queue a search. The arguments are those of `shortlist.search`."""
        job = self.submit_draft(calls.drafted(model, space, options, draft_search))
        job.show_progress = options.get("progress")
        return job

    def compare(self, model: Any, systems: Any = None, **options: Any) -> Job:
        """Queue a comparison. The arguments are those of `shortlist.compare`."""
        options["procedure"] = "compare"
        return self.submit(model, systems, **options)

    def submit_draft(self, made: Draft) -> Job:
        return Job(self, self._post(made, "/v1/jobs"), made)

    @method_like(arguments)
    def estimate(self, model: Any, systems: Any = None, **options: Any) -> Estimate:
        """Forecast a job's cost on the service's workers. The arguments are those of `shortlist.estimate`."""
        made = calls.drafted(model, systems, options)
        return self.estimate_draft(made, options.get("progress"))

    def estimate_draft(self, made: Draft, progress: Progress = None) -> Estimate:
        job = Job(self, self._post(made, "/v1/estimates"))
        try:
            found = (job.result(progress=progress, stop_on_interrupt=False)).to_dict()
        finally:
            job.delete()
        if "estimate" not in found:
            raise JobError("The estimate was stopped before the first stage had ended.")
        return Estimate(found["estimate"])

    def _post(self, made: Draft, path: str) -> str:
        """Send a draft, after its table if that is large, and return the new job's id."""
        upload = calls.upload(made)
        table_id = None if upload is None else (self.send(upload)).json()["id"]
        submission = calls.submission(made, table_id, path)
        return str((self.send(submission)).json()["id"])

    def job(self, job_id: str) -> Job:
        """Return a handle on an earlier job, by its id."""
        return Job(self, job_id)

    def jobs(self, status: str | None = None, limit: int = 50, offset: int = 0) -> list[Record]:
        """List the service's jobs, newest first.

        status: only those that are "queued", "running", "waiting", "succeeded", "failed" or "cancelled".
        limit, offset: how many to list, and how many of the newest to skip.
        """
        return list(map(record, (self.send(calls.listing(status, limit, offset))).json()["jobs"]))

    def procedures(self) -> list[Record]:
        """List the procedures, each with the schema of its parameters."""
        return list(map(Record, (self._get("/v1/procedures"))["procedures"]))

    def models(self) -> list[Record]:
        """List the built-in models, each with the schema of its parameters."""
        return list(map(Record, (self._get("/v1/models"))["models"]))

    def cluster(self) -> Record:
        """Describe the cluster's nodes and actors, or say why it cannot be reached."""
        return Record(self._get("/v1/cluster"))


class Job:
    """A job on a service."""

    def __init__(self, client: Client, job_id: str, drafted: Draft | None = None) -> None:
        self.client, self.id, self._drafted = client, job_id, drafted
        self.show_progress: Progress = None
        self._path = calls.job_path(job_id)

    def __repr__(self) -> str:
        return f"<Job {self.id} at {self.client.endpoint.url}>"

    def _blocking(self) -> Job:
        """Return this job for callers that cannot wait in an event loop: its result, and Ctrl-C's handler."""
        return self

    def info(self) -> Record:
        """Fetch the job's `status`, `progress`, `error` and the rest, as they are now."""
        return Record(record(self.client._get(self._path)))

    def status(self) -> str:
        """Fetch the job's status, such as "running" or "succeeded"."""
        return str((self.info())["status"])

    def log(self) -> str:
        """Fetch what the job's code has printed."""
        return (self.client.send(Call("GET", f"{self._path}/log"))).text

    def stream(self, after: int = 0, timeout: float | None = None) -> Iterator[Record]:
        """Yield the job's events once and in order, through lost connections, until `finished`.

        after: skip the events up to this `seq`.
        timeout: seconds after which to raise `TimeoutError`. The job goes on.
        """
        return streaming.events(self.client.endpoint, self.id, after, timeout)

    def result(self, timeout: float | None = None, progress: Progress = None, stop_on_interrupt: bool = True) -> Result:
        """Wait for the result. Raise `JobError` if there will be none.

        timeout: seconds after which to raise `TimeoutError`. The job goes on.
        progress: True or False for the live bar (None shows it on a terminal), or a function given each report.
        stop_on_interrupt: whether Ctrl-C stops the job, for its answer so far.
        """
        history, blocking = [], self._blocking()
        stopping = on_interrupt(lambda: threading.Thread(target=blocking.stop).start())
        status = self.info()
        budget, timeout = status["budget"]["replications"], None if status["finished_at"] else timeout
        bar = showing(self.show_progress if progress is None else progress, budget)
        with stopping if stop_on_interrupt else nullcontext(), bar as show:
            for event in self.stream(timeout=timeout):
                if event["type"] == "progress":
                    history.append(event["progress"])
                    show(event["progress"])
                status |= event if event["type"] == "finished" else {}
        calls.check_succeeded(status)
        data, spec = self.client._get(f"{self._path}/result"), self.client._get(f"{self._path}/spec")
        send, call = self.client.send, calls.arrays(self.id)
        arrays = send(call) if data["k"] <= calls.MOST_FETCHED_AT_ONCE else None
        return Result(data, lambda: calls.unpack_arrays(arrays or send(call)), spec, history, self)

    def stop(self) -> Self:
        """End with the answer so far, which `result()` then gives."""
        self.client.send(Call("POST", f"{self._path}/stop"))
        return self

    def cancel(self) -> Self:
        """Abandon the job, with no result."""
        self.client.send(Call("POST", f"{self._path}/cancel"))
        return self

    def resume(self, budget: Any = None, time_limit: float | None = None) -> Job:
        """Start a new job that goes on from where this one was cut short.

        budget, time_limit: the new totals of replications and of seconds. None lifts the limit.
        """
        made = self.client.send(calls.continuation(self.id, budget, time_limit))
        job = Job(self.client, made.json()["id"], self._drafted)
        job.show_progress = self.show_progress
        return job

    def extend(self, systems: Any = None, *, progress: Progress = None, **changes: Any) -> Job:
        """Start a new job with `systems` appended and other arguments changed, as in `Result.extend`."""
        body, whole = calls.extension(systems, changes, self.info(), self._drafted)
        job = Job(self.client, self.client._post(body, f"{self._path}/continue"), whole)
        job.show_progress = self.show_progress if progress is None else progress
        return job

    def what_if(self, changes: Any = None, /, **change: Any) -> Job:
        """Start a job that compares this one's selection with a change to it, as in `Result.what_if`."""
        return self._follow_up(read_what_if(changes, change))

    def sensitivity(self, **options: Any) -> Job:
        """Start a job that compares this one's selection with a step in each decision, as in `Result.sensitivity`."""
        return self._follow_up(options)

    def _follow_up(self, asked: Mapping[str, Any]) -> Job:
        job = Job(self.client, (self.client.send(calls.follow_up(self.id, asked))).json()["id"])
        job.show_progress = self.show_progress
        return job

    def followed_up(self, asked: Mapping[str, Any]) -> Result:
        job = self._follow_up(asked)
        return job.result()

    def runs(self, systems: Any = None) -> pd.DataFrame:
        """Fetch the replications of a job that has its result, as in `Result.runs`."""
        return (self.run_table(systems)).to_pandas()

    def round(self) -> RoundJson:
        """Say where a job with the model `{"external": True}` stands, as in `Rounds.round`."""
        found: RoundJson = self.client._get(f"{self._path}/round")
        return found

    def ask(self, size: int | None = None, *, counts: bool = False) -> pd.DataFrame:
        """Fetch the runs to make next, as in `Rounds.ask`."""
        return calls.unpack_round(self.client.send(calls.asking(self.id, "json", size, counts)))

    def file_to_run(self, format: str = "csv", size: int | None = None, counts: bool = False) -> bytes:
        """Fetch the runs to make next, as the bytes of a "csv" or "xlsx" file."""
        return (self.client.send(calls.asking(self.id, format, size, counts))).content

    def tell(self, results: Any, **options: Any) -> UploadJson:
        """Take results, as in `Rounds.tell`."""
        call = calls.results_upload(self.id, "tell", results, options)
        found: UploadJson = (self.client.send(call)).json()["upload"]
        return found

    def preview(self, results: Any, **options: Any) -> UploadJson:
        """Say what `tell` would make of these results and options, and take nothing."""
        call = calls.results_upload(self.id, "tell/preview", results, options)
        return calls.unpack_preview(self.client.send(call))

    def undo(self) -> Job:
        """Take back the last upload, and return the job to go on with: this one, or a new one if this has ended."""
        return self.client.job((self.client.send(Call("POST", f"{self._path}/undo"))).json()["job"])

    def told(self) -> pd.DataFrame:
        """List every run that has been told, as in `Rounds.told`."""
        return calls.unpack_round(self.client.send(Call("GET", f"{self._path}/told")))

    def file_of_told(self, format: str = "csv") -> bytes:
        """Return what `told` lists, as the bytes of a "csv" or "xlsx" file."""
        return (self.client.send(Call("GET", f"{self._path}/told", {"params": {"format": format}}))).content

    def run_table(self, systems: Any) -> RunTable:
        while (response := self.client.send(calls.runs(self.id, systems))).status_code == 202:
            pass  # the service has already waited
        return calls.unpack_runs(response)

    def extended_result(self, systems: Any, changes: Mapping[str, Any]) -> Result:
        job = self.extend(systems, **changes)
        return job.result()

    def for_pickle(self) -> None:
        """Give a pickled result nothing of this job, since a pickle must not hold the token."""

    def delete(self) -> None:
        """Remove the job and all its data, cancelling it first if need be."""
        self.client.send(Call("DELETE", self._path))
