"""Start-up with and without compiled kernels, and how a fit's time and memory grow with length."""

import csv
import tempfile
import time
from pathlib import Path

from benchmarks.filters import plain_pass_seconds
from benchmarks.fits import timed_fit
from benchmarks.memory import peak_megabytes
from benchmarks.recovery import post, workers
from tests.samples import quick_fit
from tests.server import ENDED, running_server
from validation import need_shared

POPULATION = 14_773_000
# Days, and the model. Over years, people are infected again.
FITS = ((150, {}), (450, {}), (1439, {"immunity_days": 180}))


def _starts():
    with tempfile.TemporaryDirectory() as folder:
        for start in ("First start, with nothing compiled", "A later start"):
            started = time.perf_counter()
            with running_server(folder, EPISHIFT_CACHE_DIR=Path(folder, "cache")) as server:
                print(f"{start}: ready in {time.perf_counter() - started:.1f} s", flush=True)
                _first_fit_with_a_delay(server)


def _first_fit_with_a_delay(server):
    request, stages, started = quick_fit(), {}, time.perf_counter()
    request["series"] |= {"measure": "incidence", "delay": {"mean": 5, "sd": 2}}
    path = post(server, request)
    while (job := server.http.get(path).json())["status"] not in ENDED:
        stages[job["progress"]["stage"]] = None
        time.sleep(0.2)
    seconds = time.perf_counter() - started
    print(f"  a short fit with a delay {job['status']} in {seconds:.0f} s: {', '.join(stages)}")


def _lengths():
    with need_shared("data/canada_provinces.csv").open(newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["region"] == "ON"]
    print("\n| Ontario's first days | model | converged | seconds | in plain passes ", end="")
    print("| a worker's peak, MB | warnings |\n" + "|---" * 7 + "|")
    for days, model in FITS:
        series = {
            "measure": "incidence",
            "population": POPULATION,
            "dates": [row["date"] for row in rows[:days]],
            "values": [float(row["value_daily"]) for row in rows[:days]],
        }
        request = {"series": series, "model": model, "sampler": {"seed": 1}}
        with tempfile.TemporaryDirectory() as folder, running_server(folder) as server:
            seconds, job, _ = timed_fit(server, request)
            peak = max(peak_megabytes(worker.pid) for worker in workers(server))
        print(
            f"| {len(series['dates']):,} | {model or 'default'} | {job['converged']} "
            f"| {seconds:.0f} | {seconds / plain_pass_seconds():,.0f} | {peak:.0f} "
            f"| {', '.join(sorted({each['code'] for each in job['warnings']}))} |",
            flush=True,
        )


def main():
    _starts()
    _lengths()
