"""Submit, wait and fetch. Requests and rows are those of the HTTP API, as plain dictionaries."""

import os
import time
import uuid
import warnings
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, Self
from urllib.parse import quote

import httpx

from epishift.client._connection import send, to_json
from epishift.client.errors import ApiError, JobFailed, NotConvergedWarning
from epishift.client.job import Job, Kind, Status

Request = Mapping[str, Any]
File = str | os.PathLike[str] | bytes
Row = dict[str, Any]

_PAGE_SIZE = 200
_LONG_POLL_SECONDS = 30
_PROGRESS_SECONDS = 0.5


class Client:
    """A connection to one service. Where a job is asked for, a fit's id will do.

    A request that meets a lost connection, a full queue or a service that is away is sent again
    for up to `retry_seconds`. `timeout` is the wait for any one reply.
    """

    def __init__(
        self,
        url: str = "http://localhost:8000",
        key: str | None = None,
        *,
        retry_seconds: float = 120,
        timeout: float = 360,
        transport: httpx.BaseTransport | None = None,
    ) -> None:
        self._retry_seconds = retry_seconds
        self._http = httpx.Client(
            base_url=url,
            headers={b"Authorization": f"Bearer {key.strip()}".encode()} if key else None,
            timeout=httpx.Timeout(timeout, connect=10),
            transport=transport,
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._http.close()

    def ping(self) -> None:
        """Raise at once unless the service answers."""
        send(self._http, self._http.build_request("GET", "/healthz"), retry_seconds=0)

    def fit(self, request: Request, file: File | None = None) -> Job:
        """Submit a fit and wait for it. `file` is a path or a file's bytes."""
        return self.wait(self.submit(request, file))

    def compare(self, request: Request, file: File | None = None) -> Job:
        """Submit a comparison and wait for it."""
        return self.wait(self.submit(request, file, kind="comparison"))

    def submit(
        self,
        request: Request,
        file: File | None = None,
        *,
        kind: Kind = "fit",
        idempotency_key: str | None = None,
    ) -> Job:
        """Start a job. Give a key of your own to make a whole script safe to run again."""
        headers = {"Idempotency-Key": idempotency_key or uuid.uuid4().hex}
        return Job.from_json(self._post(f"/v1/{kind}s", request, file, headers))

    def wait(
        self,
        job: Job | str,
        *,
        timeout: float | None = None,
        on_progress: Callable[[Job], object] | None = None,
    ) -> Job:
        """The job once it has succeeded. Raises JobFailed, or TimeoutError (the job goes on)."""
        deadline = None if timeout is None else time.monotonic() + timeout
        while True:
            seconds = _PROGRESS_SECONDS if on_progress else _LONG_POLL_SECONDS
            if deadline is not None:
                seconds = max(0, min(seconds, deadline - time.monotonic()))
            job = Job.from_json(self._send("GET", _path(job), {"wait": f"{seconds:.3f}"}).json())
            if on_progress:
                on_progress(job)
            if job.status == "succeeded":
                return job
            if job.ended:
                raise JobFailed(job)
            if deadline is not None and time.monotonic() >= deadline:
                raise TimeoutError(f"The {job.kind} {job.id} is still {job.status}.")

    def get(self, job_id: str, *, kind: Kind = "fit") -> Job:
        return Job.from_json(self._send("GET", _path(job_id, kind)).json())

    def latest(self, name: str, *, kind: Kind = "fit") -> Job:
        """The newest converged job of that name."""
        return Job.from_json(self._send("GET", _path("latest", kind), {"name": name}).json())

    def jobs(
        self, *, kind: Kind = "fit", status: Status | None = None, name: str | None = None
    ) -> Iterator[Job]:
        """Newest first, fetched a page at a time."""
        query = {"status": status, "name": name, "limit": _PAGE_SIZE}
        while True:
            page = self._send("GET", f"/v1/{kind}s", query).json()
            yield from map(Job.from_json, page["rows"])
            if page["next_cursor"] is None:
                return
            query["cursor"] = page["next_cursor"]

    def cancel(self, job: Job | str) -> Job:
        return Job.from_json(self._send("POST", f"{_path(job)}/cancel").json())

    def delete(self, job: Job | str) -> None:
        """Remove a job and its draws. That it is already gone is no error."""
        try:
            self._send("DELETE", _path(job))
        except ApiError as error:
            if error.status != httpx.codes.NOT_FOUND:
                raise

    def rows(self, job: Job | str, result: str, **query: Any) -> list[Row]:
        """A result's rows, for `pandas.DataFrame`. Write the option `from` as `from_`."""
        reply = self.result(job, result, **query)
        if reply.get("converged") is False:
            message = f"These {result} come from a fit that did not converge, and may be wrong."
            warnings.warn(message, NotConvergedWarning, stacklevel=2)
        return list(reply["rows"])

    def result(self, job: Job | str, result: str, **query: Any) -> dict[str, Any]:
        """A whole result: `rows`, `converged`, `warnings` and whatever else stands beside them."""
        return dict(self._send("GET", f"{_path(job)}/{result}", query).json())

    def download(self, job: Job | str, result: str, **query: Any) -> bytes:
        """The bytes of "report", "plots/fit.png", or a table with `format="csv"`."""
        return self._send("GET", f"{_path(job)}/{result}", query).content

    def preview(self, request: Request, file: File | None = None) -> dict[str, Any]:
        """The series as it would be fitted: `rows`, `warnings` and `model`."""
        return self._post("/v1/series/preview", request, file)

    def simulate(self, request: Request) -> list[Row]:
        return list(self._post("/v1/simulations", request)["rows"])

    def _post(
        self,
        path: str,
        request: Request,
        file: File | None = None,
        headers: Mapping[str, str] | None = None,
    ) -> dict[str, Any]:
        spec = to_json(request)
        if file is None:
            headers = {"Content-Type": "application/json", **(headers or {})}
            post = self._http.build_request("POST", path, content=spec, headers=headers)
        else:
            # Read once, so that a retry sends the same bytes.
            content = file if isinstance(file, bytes) else Path(file).read_bytes()
            parts = {"spec": (None, spec), "file": ("upload", content)}
            post = self._http.build_request("POST", path, files=parts, headers=headers)
        return dict(send(self._http, post, self._retry_seconds).json())

    def _send(
        self, method: str, path: str, query: Mapping[str, Any] | None = None
    ) -> httpx.Response:
        given = {
            name.removesuffix("_"): str(value)
            for name, value in (query or {}).items()
            if value is not None
        }
        request = self._http.build_request(method, path, params=given)
        return send(self._http, request, self._retry_seconds)


def _path(job: Job | str, kind: Kind = "fit") -> str:
    job_id, kind = (job.id, job.kind) if isinstance(job, Job) else (job, kind)
    return f"/v1/{kind}s/{quote(job_id, safe='')}"
