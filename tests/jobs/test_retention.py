from tests.jobs.rig import events, now, post
from tests.samples import endless_fit
from tests.server import eventually


def test_a_job_goes_some_time_after_it_has_ended(new_server):
    server = new_server(EPISHIFT_RETENTION_DAYS=1e-6, EPISHIFT_WORKERS=1).start(ready=False)
    unfinished, ended = (post(server, endless_fit()) for _ in range(2))
    server.http.post(f"{ended['links']['self']}/cancel").raise_for_status()
    eventually(lambda: events(server, ended, "job expired"))
    assert server.http.get(ended["links"]["self"]).status_code == 404
    assert now(server, unfinished)["status"] in ("queued", "running")
