"""How soon the service stops and recovers, with default settings and two workers.

python -m benchmarks.recovery
"""

import json
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import psutil

from tests.samples import endless_fit, quick_fit
from tests.server import Server, eventually, running_server

IDLE_PERCENT = 10
LONG_FITS = 8


def example() -> dict:
    """The README's example, with fewer draws."""
    request = json.loads((Path(__file__).parents[1] / "examples" / "outbreak.json").read_text())
    return request | {"sampler": {"seed": 1, "draws": 100, "warmup": 20, "particles": 64}}


def post(server: Server, request: dict) -> str:
    return server.http.post("/v1/fits", json=request).raise_for_status().json()["links"]["self"]


def fraction(server: Server, path: str) -> float:
    return server.http.get(path).raise_for_status().json()["progress"]["fraction"]


def await_a_round(server: Server, path: str) -> None:
    before = fraction(server, path)
    eventually(lambda: fraction(server, path) > before)


def workers(server: Server) -> list[psutil.Process]:
    children = psutil.Process(server.process.pid).children()
    return [child for child in children if "--multiprocessing-fork" in child.cmdline()]


def are_idle(processes: list[psutil.Process]) -> bool:
    def seconds() -> float:
        return sum(sum(each.cpu_times()[:2]) for each in processes if each.is_running())

    before = seconds()
    time.sleep(0.2)
    return seconds() - before < 0.2 * IDLE_PERCENT / 100


@contextmanager
def timed(what: str) -> Iterator[None]:
    started = time.perf_counter()
    yield
    print(f"{what}: {time.perf_counter() - started:.2f} s")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, running_server(folder) as server:
        server.fit(quick_fit())
        with timed("a short fit, alone"):
            job = server.fit(quick_fit())
        stages = server.http.get(f"{job['links']['self']}/diagnostics").json()["seconds"]
        print(f"  of which the sampler's own time: {sum(stages.values()):.2f} s")
        long_ones = [post(server, endless_fit()) for _ in range(LONG_FITS)]
        time.sleep(5)
        with timed(f"the same fit, behind {LONG_FITS} long ones"):
            server.fit(quick_fit())
        long_one, *others = long_ones
        for path in others:
            server.http.delete(path).raise_for_status()

        with timed("a worker killed, until the pool is whole"):
            workers(server)[0].kill()
            eventually(lambda: server.http.get("/readyz").json()["workers"] == 1)
            eventually(lambda: server.http.get("/readyz").json()["workers"] == 2)
        with timed("SIGKILL and a restart, until the fit's next round is stored"):
            server.kill()
            await_a_round(server.start(), long_one)
        with timed("SIGTERM, until the fit is handed back and the process has exited"):
            server.stop()
        await_a_round(server.start(), long_one)
        busy = workers(server)
        with timed("a cancel, until the workers have been idle for 0.2 s"):
            server.http.post(f"{long_one}/cancel").raise_for_status()
            eventually(lambda: are_idle(busy))


if __name__ == "__main__":
    main()
