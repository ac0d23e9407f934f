"""Whole fits through HTTP, from POST to result, with default settings and two workers."""

import json
import tempfile
import time

import numpy as np

from benchmarks.filters import plain_pass_seconds
from benchmarks.memory import peak_megabytes
from benchmarks.recovery import workers
from tests.server import running_server
from tests.shared import reference
from validation import need_shared, shared_module

SEEDS = range(1, 4)
ONE_SEED = {"sampler": {"seed": 1}}


def timed_fit(server, request, route="/v1/fits", result="parameters"):
    started = time.perf_counter()
    job = server.fit(request, route)
    reply = server.http.get(f"{job['links']['self']}/{result}").raise_for_status().json()
    return time.perf_counter() - started, job, reply


def _row(server, name, requests, *routes):
    """Print the median over the requests, and return it in plain passes, and if all converged."""
    runs, converged = [], True
    for request in requests:
        before = plain_pass_seconds()
        seconds, job, _ = timed_fit(server, request, *routes)
        runs.append((seconds, 2 * seconds / (before + plain_pass_seconds())))
        converged &= job["converged"]
    seconds, passes = np.median(runs, axis=0)
    print(f"| {name} | {converged} | {seconds:.1f} | {passes:,.0f} |", flush=True)
    return passes, converged


def _references(server):
    def seeded(name):
        return [reference(f"{name}.request") | {"sampler": {"seed": seed}} for seed in SEEDS]

    for name in ("two_regime", "three_regime", "bc_weekly", "germany_incidence"):
        _row(server, f"{name}, median of {len(SEEDS)} seeds", seeded(name))
    request = seeded("bc_weekly")[0]
    request["model"]["regimes"] = [1, 2, 3, 4]
    _row(server, "bc_weekly, K = 1 to 4", [request], "/v1/comparisons", "results")


def _panel(server):
    panel = json.loads(need_shared("benchmarks/panel.json").read_text())
    rows = [_row(server, each["name"], [each | ONE_SEED]) for each in panel]
    passes, converged = np.array(rows).T
    print(f"| the panel's median | {converged.sum():.0f} of {len(rows)} | | ", end="")
    print(f"{np.median(passes):,.0f} |")
    long = next(each for each in panel if each["name"] == "ca_ON_long")
    seeded = [long | {"sampler": {"seed": seed}} for seed in SEEDS]
    _row(server, f"ca_ON_long, median of {len(SEEDS)} seeds", seeded)
    trusting = [each | {"model": each.get("model", {}) | {"late_reports": False}} for each in panel]
    _row(server, "the panel's median without late_reports", [e | ONE_SEED for e in trusting])


def _signals(server):
    source = shared_module("benchmarks/signals/epidemics.py")
    truths = [source.epidemic(name, 1) for name in source.SCENARIOS]
    # The kernels for delays are loaded first, as the others are when the service starts.
    server.fit(source.request(truths[0], ["deaths"]) | {"sampler": {"draws": 4, "warmup": 0}})
    requests = [source.request(truth, list(source.SIGNALS)) | ONE_SEED for truth in truths]
    _row(server, "three signals of 140 days, median of the scenarios", requests)
    peak = max(peak_megabytes(worker.pid) for worker in workers(server))
    print(f"\nA worker's peak memory with three signals: {peak:.0f} MB")


def main():
    need_shared("reference")
    print("| fit | converged | seconds | in plain passes |\n" + "|---" * 4 + "|")
    with tempfile.TemporaryDirectory() as folder, running_server(folder) as server:
        _references(server)
        _panel(server)
    # A new service, so that its workers' peak memory is of these fits.
    with tempfile.TemporaryDirectory() as folder, running_server(folder) as server:
        _signals(server)
