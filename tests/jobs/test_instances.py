"""Two instances on one PostgreSQL, each with one worker. The last test kills one of them."""

from functools import partial

import psutil
import pytest

from tests.databases import postgres, query
from tests.jobs.rig import assert_ends_as_if_undisturbed, events, post, seeded
from tests.server import eventually
from tests.store.moves import at_once


@pytest.fixture(scope="module")
def url():
    return postgres().new_database()


@pytest.fixture(scope="module")
def pair(new_server, url):
    """Started together on an empty database, which is away at first."""
    settings = {"EPISHIFT_WORKERS": 1, "EPISHIFT_LEASE_SECONDS": 2, "EPISHIFT_LOG_LEVEL": "debug"}
    pair = [new_server(EPISHIFT_DATABASE_URL=url, **settings) for _ in range(2)]
    postgres().stop()
    try:
        assert at_once(*(partial(server.start, ready=False) for server in pair)) == pair
        assert [server.http.get("/v1/fits").status_code for server in pair] == [503, 503]
    finally:
        postgres().start()
    eventually(lambda: all(server.http.get("/readyz").is_success for server in pair), 300)
    return pair


def held(pair, faults, request):
    """Post a fit and hold it midway. Also returns the instance that runs it, then the other."""
    hold = faults.order("hold", request, "sampling")
    job = post(pair[0], request)
    parent = hold.reached().ppid()
    return job, hold, *sorted(pair, key=lambda server: server.process.pid != parent)


def assert_no_round_was_committed_twice(pair, url, job):
    lines = [line["message"] for server in pair for line in events(server, job)]
    logged = [line for line in lines if line.startswith("round ")]
    ((rounds,),) = query(url, "SELECT rounds FROM jobs WHERE id = :id", id=job["id"])
    assert sorted(logged) == sorted(f"round {number + 1} committed" for number in range(rounds))


def test_they_share_the_queue(pair, faults, url):
    # One instance has two places, and one more for a fit that is giving way.
    requests = [seeded(model={"regimes": 1}) for _ in range(4)]
    holds = [faults.order("hold", request, "warmup", regimes=1) for request in requests]
    jobs = [post(pair[0], request) for request in requests]
    eventually(lambda: all(events(server, message="job started") for server in pair))
    for hold in holds:
        hold.lift()
    for job in jobs:
        assert pair[1].finish(job)["status"] == "succeeded"
        assert_no_round_was_committed_twice(pair, url, job)


def test_a_cancel_reaches_the_instance_that_runs_the_fit(pair, faults):
    job, hold, holder, other = held(pair, faults, seeded())
    other.http.post(f"{job['links']['self']}/cancel").raise_for_status()
    eventually(lambda: events(holder, job, "job no longer held"))
    hold.lift()
    assert holder.finish(job)["status"] == "cancelled"


def test_a_database_that_goes_away_gives_503_and_its_jobs_go_on(pair, faults):
    job, hold, holder, _ = held(pair, faults, seeded(1))
    postgres().stop()
    try:
        worker = hold.reached()
        hold.lift()
        replies = [holder.http.get(path) for path in (job["links"]["self"], "/readyz")]
        replies.append(holder.http.post("/v1/fits", json=seeded()))
        assert {(each.status_code, each.headers["Retry-After"]) for each in replies} == {(503, "5")}
        assert holder.http.get("/healthz").status_code == 200
        eventually(lambda: worker.cpu_percent(0.3) == 0)  # the next round waits for a commit
    finally:
        postgres().start()
    assert_ends_as_if_undisturbed(pair[0], job, seeded(1))


def test_one_takes_over_from_another_that_freezes(pair, faults, url):
    job, hold, holder, other = held(pair, faults, seeded(1))
    frozen = psutil.Process(holder.process.pid)
    frozen.suspend()
    try:
        hold.reached(times=2)
    finally:
        frozen.resume()
    hold.lift()  # now both have the same round to commit
    assert_ends_as_if_undisturbed(pair[0], job, seeded(1))
    assert events(other, job, "job succeeded")
    assert eventually(lambda: events(holder, job, "job no longer held"))
    assert_no_round_was_committed_twice(pair, url, job)


def test_one_takes_over_from_another_that_dies(pair, faults):
    job, hold, holder, other = held(pair, faults, seeded(1))
    holder.kill()
    hold.lift()
    assert_ends_as_if_undisturbed(other, job, seeded(1))
    assert events(other, job, "job resumed")
