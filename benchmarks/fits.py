"""Whole fits through HTTP, from POST to result, with default settings."""

import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from benchmarks.filters import plain_pass_seconds
from tests.server import running_server
from tests.shared import SHARED, reference

SEEDS = range(1, 6)


def timed_fit(server, request, route="/v1/fits", result="parameters"):
    started = time.perf_counter()
    job = server.fit(request, route)
    reply = server.http.get(f"{job['links']['self']}/{result}").raise_for_status().json()
    return time.perf_counter() - started, job, reply


def _request(name, seed):
    return reference(f"{name}.request") | {"sampler": {"seed": seed}}


def _side_by_side(servers, request):
    """The mean time of one fit on each. They share nothing, so any slowing is the machine's."""
    with ThreadPoolExecutor(len(servers)) as threads:
        return np.mean([run[0] for run in threads.map(timed_fit, servers, [request] * 2)])


def _two_regime(one, another, two):
    print("| seed | converged | seconds | in plain passes | one worker / two ", end="")
    print("| the machine's limit on that | ESS a CPU second |")
    print("|---" * 7 + "|")
    table = []
    for seed in SEEDS:
        request, unit = _request("two_regime", seed), plain_pass_seconds()
        seconds, job, _ = timed_fit(two, request)
        alone, single, parameters = timed_fit(one, request)
        limit = 2 * alone / _side_by_side([one, another], request)
        # With one worker, a stage's running time is its CPU time.
        stages = one.http.get(f"{single['links']['self']}/diagnostics").json()["seconds"]
        rate = min(row["ess_bulk"] for row in parameters["rows"]) / stages["sampling"]
        table.append((seconds, seconds / unit, alone / seconds, limit, rate))
        print(f"| {seed} | {job['converged']} | " + _cells(table[-1]), flush=True)
    print("| median | | " + _cells(np.median(table, axis=0)))


def _cells(row):
    return "{:.1f} | {:,.0f} | {:.2f} | {:.2f} | {:.0f} |".format(*row)


def _others(server):
    print("\n| fit | converged | seconds, seeds 1 to 3 |\n|---|---|---|")
    for name in ("three_regime", "bc_weekly", "germany_incidence"):
        _report(name, [timed_fit(server, _request(name, seed)) for seed in SEEDS[:3]])
    runs = []
    for seed in SEEDS[:3]:
        request = _request("bc_weekly", seed)
        request["model"]["regimes"] = [1, 2, 3, 4]
        runs.append(timed_fit(server, request, "/v1/comparisons", "results"))
    _report("bc_weekly, K = 1 to 4", runs)


def _report(name, runs):
    seconds = ", ".join(f"{run[0]:.0f}" for run in runs)
    print(f"| {name} | {all(run[1]['converged'] for run in runs)} | {seconds} |", flush=True)


def main():
    if not (SHARED / "reference").exists():
        print("Skipped: ../shared/reference is absent.")
        return
    with (
        tempfile.TemporaryDirectory() as folder,
        running_server(Path(folder, "one"), EPISHIFT_WORKERS=1) as one,
        running_server(Path(folder, "another"), EPISHIFT_WORKERS=1) as another,
        running_server(Path(folder, "two"), EPISHIFT_WORKERS=2) as two,
    ):
        _two_regime(one, another, two)
        _others(two)
