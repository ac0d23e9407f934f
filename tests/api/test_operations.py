"""Health, metrics, logs, compression and the docs."""

import json
import re
from contextlib import closing
from http.client import HTTPConnection

from prometheus_client.parser import text_string_to_metric_families

from tests.samples import endless_fit, quick_fit
from tests.server import Server, eventually


def metric(server, name, **labels):
    families = text_string_to_metric_families(server.http.get("/metrics").text)
    return sum(
        sample.value
        for family in families
        for sample in family.samples
        if sample.name == name and labels.items() <= sample.labels.items()
    )


def test_health_and_readiness(server):
    assert server.http.get("/healthz").json() == {"status": "ok"}
    assert server.http.get("/readyz").json()["workers"] >= 1
    head = server.http.head("/healthz")
    assert (head.status_code, head.content) == (200, b"")


def test_metrics_count_a_fit_and_its_requests(server):
    def counts():
        return [
            metric(server, "epishift_jobs", kind="fit", status="succeeded"),
            metric(server, "epishift_jobs_ended_total", kind="fit", outcome="not_converged"),
            metric(server, "epishift_fit_seconds_count"),
            metric(server, "epishift_request_seconds_count", route="/v1/fits", status="202"),
        ]

    expected = [count + 1 for count in counts()]
    server.fit(quick_fit())
    eventually(lambda: counts() == expected, seconds=10)
    assert metric(server, "epishift_database_up") == 1


def test_no_path_or_method_of_a_client_s_choosing_becomes_a_label(server):
    server.http.get("/made-up")
    server.http.get("/v1/fits/made-up")
    server.http.request("MADE-UP", "/v1/fits")
    text = server.http.get("/metrics").text
    assert 'route="/v1/fits/{fit_id}"' in text
    assert "made-up" not in text.lower()


def test_a_request_is_logged_with_its_job(server, finished_fit):
    path = finished_fit["links"]["cancel"]
    server.http.post(path)
    line = eventually(lambda: re.search(f".*POST {path}.*\n", server.log()))[0]
    assert json.loads(line).items() >= {"job_id": finished_fit["id"], "status": 200}.items()


def test_replies_are_compressed_when_asked(server, finished_fit):
    packed, plain = (
        server.http.get(finished_fit["links"]["states"], headers={"Accept-Encoding": encoding})
        for encoding in ("gzip", "identity")
    )
    assert packed.content == plain.content
    assert packed.num_bytes_downloaded < plain.num_bytes_downloaded / 2


def test_the_docs_load_nothing_from_elsewhere(server):
    links = re.findall(r'(?:src|href)="([^"]+)"', server.http.get("/docs").text)
    assert any(link.endswith(".js") for link in links)
    for link in links:
        assert link.startswith("/docs/assets/")
        assert server.http.head(link).status_code == 200


def test_a_shutdown_answers_those_who_wait_and_those_still_sending(tmp_path):
    server = Server(tmp_path, EPISHIFT_WORKERS=1).start(ready=False)
    address = server.http.base_url.host, server.http.base_url.port
    waiting, sending = HTTPConnection(*address, timeout=30), HTTPConnection(*address, timeout=30)
    try:
        job = server.http.post("/v1/fits", json=endless_fit()).json()
        waiting.request("GET", f"{job['links']['self']}?wait=60")
        sending.request("POST", "/v1/fits", b"{", {"Content-Length": "100"})
        server.http.get(job["links"]["self"])  # by its reply, the two above have been taken up
    finally:
        server.stop()
    with closing(waiting), closing(sending):
        assert json.load(waiting.getresponse())["id"] == job["id"]
        cut_short = sending.getresponse()
        assert (cut_short.status, "Retry-After" in cut_short.headers) == (503, True)
    assert server.process.returncode == 0
    assert "Traceback" not in server.log()
