"""Start-up with and without compiled kernels, and a fit of ten times the length."""

import tempfile
import time
from pathlib import Path

from benchmarks.fits import timed_fit
from benchmarks.memory import peak_megabytes
from benchmarks.recovery import workers
from tests.server import running_server

SAMPLER = {"seed": 1, "particles": 64, "draws": 500, "warmup": 100}
PRIORS = {"kappa": {"shape": 20, "rate": 2e-5}, "transitions": {"stay": 20, "switch": 1}}


def _request(server, steps):
    """Waves that come and go for four years, in a population too large to run out."""
    parameters = {"alpha": 0.33, "beta": 0.32, "gamma": 0.2, "dispersion": 50, "kappa": 1e6}
    parameters |= {
        "identification": [0.25],
        "modifiers": [1, 0.3],
        "transitions": [[0.95, 0.05], [0.05, 0.95]],
    }
    recipe = {"steps": steps, "seed": 1, "population": 1e7, "parameters": parameters}
    recipe |= {
        "initial_state": [0.9996, 2e-4, 2e-4, 0],
        "regimes": [1 + t // 25 % 2 for t in range(steps)],
    }
    rows = server.http.post("/v1/simulations", json=recipe).raise_for_status().json()["rows"]
    series = {"measure": "prevalence", "population": 1e7, "values": [row["value"] for row in rows]}
    return {"series": series, "model": {"priors": PRIORS}, "sampler": SAMPLER}


def main():
    with tempfile.TemporaryDirectory() as folder:
        cache = {"EPISHIFT_CACHE_DIR": Path(folder, "cache")}
        for start in ("First start, with nothing compiled", "A later start"):
            started = time.perf_counter()
            with running_server(folder, **cache):
                print(f"{start}: ready in {time.perf_counter() - started:.1f} s", flush=True)
        with running_server(folder, **cache) as server:
            times = []
            for steps in (150, 1500):
                times.append(timed_fit(server, _request(server, steps))[0])
                peak = max(peak_megabytes(worker.pid) for worker in workers(server))
                print(f"{steps} steps: {times[-1]:.1f} s, peak {peak:.0f} MB")
            print(f"Ten times the length takes {times[1] / times[0]:.1f} times as long.")
