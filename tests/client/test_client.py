"""The client against a running service, over a connection that can be made to fail."""

import subprocess
import sys
import uuid

import httpx
import pandas as pd
import pytest

from epishift.client import ApiError, Client, JobFailed, NotConvergedWarning, Unreachable
from tests.samples import CASES, CSV, DATES, endless_fit, quick_fit, quick_spec


class Faulty(httpx.HTTPTransport):
    """Passes every request on, but puts each of `faults` in the place of one reply."""

    def __init__(self, *faults):
        super().__init__()
        self.faults = list(faults)
        self.sent = 0

    def handle_request(self, request):
        self.sent += 1
        reply = super().handle_request(request)
        if not self.faults:
            return reply
        reply.read()
        if isinstance(fault := self.faults.pop(0), Exception):
            raise fault
        return fault


@pytest.fixture
def client(server):
    with Client(server.url) as client:
        yield client


@pytest.fixture
def name():
    return uuid.uuid4().hex


def test_a_file_becomes_a_data_frame(client, tmp_path):
    (tmp_path / "cases.csv").write_text(CSV)
    job = client.fit(quick_spec(), tmp_path / "cases.csv")
    assert (job.status, job.converged) == ("succeeded", False)
    assert "not_converged" in [warning.code for warning in job.warnings]

    with pytest.warns(NotConvergedWarning):
        frame = pd.DataFrame(client.rows(job.id, "fitted", from_=DATES[30], level=0.5))
    assert frame["observed"].tolist() == CASES[30:]
    assert client.download(job, "fitted", format="csv").startswith(b"t,date,observed")


def test_pandas_columns_are_taken_as_they_are(client):
    frame = pd.DataFrame({"date": pd.to_datetime(DATES), "cases": [None, *CASES[1:]]})
    request = quick_spec()
    request["series"] |= {"values": frame["cases"], "dates": frame["date"]}
    rows = client.preview(request)["rows"]
    assert [(row["date"], row["value"]) for row in rows[:2]] == [(DATES[0], None), (DATES[1], 19)]


def test_a_comparison_is_fetched_from_its_own_routes(client, finished_comparison):
    job = client.wait(client.get(finished_comparison["id"], kind="comparison"))
    assert [row["regimes"] for row in client.result(job, "results")["rows"]] == [1, 2]


@pytest.mark.parametrize("with_file", [False, True])
def test_a_submission_whose_replies_are_lost_makes_one_job(server, name, with_file):
    transport = Faulty(httpx.ReadError("reset"), httpx.Response(502))
    with Client(server.url, transport=transport) as client:
        if with_file:
            job = client.submit(quick_spec(name=name), CSV.encode())
        else:
            job = client.submit(quick_fit(name=name))
        assert transport.sent == 3
        assert [each.id for each in client.jobs(name=name)] == [job.id]
        client.delete(job)


def test_retry_after_is_obeyed_within_the_time_allowed(server, monkeypatch):
    pauses = []
    monkeypatch.setattr("epishift.client._connection.time.sleep", pauses.append)
    full = [httpx.Response(429, headers={"Retry-After": seconds}) for seconds in ("7", "3600")]
    client = Client(server.url, transport=Faulty(*full))
    with client, pytest.raises(ApiError) as raised:
        client.get("x")
    assert (pauses, raised.value.status) == ([7], 429)


def test_a_service_that_stays_away_is_unreachable(server):
    transport = Faulty(*[httpx.ConnectError("refused")] * 100)
    client = Client(server.url, retry_seconds=0.3, transport=transport)
    with client, pytest.raises(Unreachable, match="refused"):
        client.get("x")


def test_bad_input_is_raised_at_once_with_its_fields(server):
    transport = Faulty()
    with Client(server.url, transport=transport) as client, pytest.raises(ApiError) as raised:
        client.fit(quick_fit(model={"regimes": 9}))
    assert [field for field, _ in raised.value.errors] == ["model.regimes"]
    assert str(raised.value).startswith("model.regimes: ")
    assert transport.sent == 1


def test_waiting_times_out_and_a_cancelled_job_raises(client):
    job, seen = client.submit(endless_fit()), []
    with pytest.raises(TimeoutError):
        client.wait(job, timeout=0.1, on_progress=seen.append)
    assert not seen[-1].ended
    client.cancel(job)
    with pytest.raises(JobFailed, match="cancelled"):
        client.wait(job)
    client.delete(job)
    client.delete(job)


def test_listing_goes_through_every_page(client, name, monkeypatch):
    monkeypatch.setattr("epishift.client.client._PAGE_SIZE", 2)
    jobs = [client.cancel(client.submit(endless_fit(name=name))) for _ in range(3)]
    assert list(client.jobs(name=name)) == jobs[::-1]
    with pytest.raises(ApiError, match="converged"):
        client.latest(name)


def test_the_client_imports_nothing_of_the_service_or_the_sampler():
    code = "import sys, epishift.client; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"epishift.service", "epishift.sampler", "numpy", "pydantic"} & set(modules)
