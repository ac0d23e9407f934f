"""A particle-step in our filter, the plain scalar one and the peer's, timed in turns."""

import json
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from scipy import special

from benchmarks.plain_filter import plain_log_likelihood
from epishift.sampler import log_likelihood
from tests.reference_models import model_of, parameters_of
from tests.shared import SHARED, reference

PARTICLES, TURNS = 256, 15
PEER_PYTHON = Path(__file__).parents[1] / ".venv-peer" / "bin" / "python"


def _timed(function, repeats):
    model = model_of(reference("two_regime.request"))
    parameters = parameters_of(reference("two_regime.posterior")["likelihood_at"])

    def run(seed):
        started = time.process_time()
        estimates = function(model, parameters, seed=seed, particles=PARTICLES, repeats=repeats)
        return time.process_time() - started, list(estimates)

    return run


@contextmanager
def _peer():
    request = reference("two_regime.request")
    job = {
        "values": request["series"]["values"],
        "initial_state": request["model"]["priors"]["initial_state"],
        "parameters": reference("two_regime.posterior")["likelihood_at"],
        "particles": PARTICLES,
        "repeats": 10,
    }
    command = [PEER_PYTHON, Path(__file__).with_name("peer_filter.py")]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as peer:

        def run(_):
            print(json.dumps(job), file=peer.stdin, flush=True)
            return json.loads(peer.stdout.readline())

        yield run


def plain_pass_seconds():
    """One pass of the plain filter: the unit in which whole fits are measured."""
    run = _timed(plain_log_likelihood, 20)
    return np.median([run(seed)[0] for seed in range(7)]) / 20


def main():
    if not (SHARED / "reference").exists():
        print("Skipped: ../shared/reference is absent.")
        return
    with _peer() as peer:
        filters = {
            "epishift": _timed(log_likelihood, 100),
            "plain scalar numba": _timed(plain_log_likelihood, 20),
            "particles, with numba": peer,
        }
        # The first turn compiles.
        turns = [{name: run(seed) for name, run in filters.items()} for seed in range(TURNS + 1)][
            1:
        ]
    steps = len(reference("two_regime.request")["series"]["values"]) * PARTICLES
    each = {
        name: np.array([t[name][0] / len(t[name][1]) / steps for t in turns]) for name in filters
    }
    print(
        "| filter | ns a particle-step | times ours | log of the mean likelihood | sd of its log |"
    )
    print("|---" * 5 + "|")
    for name, seconds in each.items():
        estimates = np.concatenate([turn[name][1] for turn in turns])
        mean = special.logsumexp(estimates) - np.log(len(estimates))
        ratio = np.median(seconds / each["epishift"])
        print(
            f"| {name} | {np.median(seconds) * 1e9:.1f} | {ratio:.1f} "
            f"| {mean:.2f} | {estimates.std():.2f} |"
        )
