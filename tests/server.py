"""A real `epishift serve` on loopback, with its own database and log."""

import os
import re
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import httpx

EPISHIFT = [sys.executable, "-m", "epishift.service.cli"]
# The first start compiles the sampler.
START_SECONDS = 300
ENDED = ("succeeded", "failed", "cancelled")


def environment(**settings):
    """This process's environment, with no setting that could point a test at real data."""
    inherited = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith("EPISHIFT_") or name == "EPISHIFT_CACHE_DIR"
    }
    inherited.pop("PYTHONDONTWRITEBYTECODE", None)  # or each of many starts would compile it all
    return inherited | {name: str(value) for name, value in settings.items()}


def eventually(condition, seconds=60):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still false after {seconds} s: {condition}"
        time.sleep(0.05)
    return value


class Server:
    """Starting it again reopens the same database, on a new port."""

    def __init__(self, folder, **settings):
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        self.settings = {
            "EPISHIFT_DATABASE_URL": f"sqlite:///{self.folder / 'epishift.db'}",
            "EPISHIFT_WORKERS": "2",
        } | settings
        self.process = None
        self.url = None
        self.http = None
        self._log = self.folder / "server.log"

    def start(self, ready=True):
        """With `ready=False`, return once it listens, before its workers are up."""
        earlier = len(self.log())
        with self._log.open("ab") as log:
            self.process = subprocess.Popen(
                [*EPISHIFT, "serve", "--port", "0"],
                env=environment(**self.settings),
                cwd=self.folder,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )
        try:
            self.url = self._await(
                lambda: re.search(r"Serving on (\S+:\d+)", self.log()[earlier:])
            )[1]
            self.http = httpx.Client(base_url=self.url, timeout=120, trust_env=False)
            self._await(lambda: self._answers("/readyz" if ready else "/healthz"))
        except BaseException:
            self.kill()
            raise
        return self

    def stop(self, signal_number=signal.SIGTERM):
        if self.http:
            self.http.close()
        self.process.send_signal(signal_number)
        try:
            self.process.wait(30)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()
            raise

    def kill(self):
        self.stop(signal.SIGKILL)

    def log(self):
        return self._log.read_text(errors="replace") if self._log.exists() else ""

    def finish(self, job):
        """Wait for a fit or a comparison to end, and return it."""
        deadline = time.monotonic() + 600
        while job["status"] not in ENDED:
            assert time.monotonic() < deadline, job
            job = self.http.get(job["links"]["self"], params={"wait": 30}).raise_for_status().json()
        return job

    def fit(self, request, route="/v1/fits"):
        """Post a request and return its job once it has succeeded."""
        reply = self.http.post(route, json=request)
        assert reply.status_code == 202, reply.text
        job = self.finish(reply.json())
        assert job["status"] == "succeeded", job
        return job

    def _answers(self, path):
        try:
            return self.http.get(path).status_code == 200
        except httpx.TransportError:
            return False

    def _await(self, condition):
        def alive_and_true():
            assert self.process.poll() is None, f"the server exited:\n{self.log()}"
            return condition()

        return eventually(alive_and_true, START_SECONDS)


@contextmanager
def running_server(folder, **settings):
    server = Server(folder, **settings).start()
    try:
        yield server
    finally:
        server.stop()
