"""The same model's bootstrap filter in Chopin's `particles` package, with RK4 in numba.

`particles` needs NumPy 1, so this runs in an environment of its own. It reads a line of JSON for
each batch of runs, and answers with their CPU seconds and log likelihoods.
"""

import json
import sys
import time

import numba
import numpy as np
import particles
from scipy import special


@numba.njit
def dirichlet_shapes(states, rates, alpha, gamma, kappa):
    shapes = np.empty((len(rates), 4))
    for n, b in enumerate(rates):
        s, e, i = states[n, 0], states[n, 1], states[n, 2]
        infected = onset = recovered = total_infected = total_onset = total_recovered = 0.0
        for reach, weight in ((0.0, 1 / 6), (0.5, 1 / 3), (0.5, 1 / 3), (1.0, 1 / 6)):
            i_there = i + reach * (onset - recovered)
            onset, recovered = alpha * (e + reach * (infected - onset)), gamma * i_there
            infected = b * (s - reach * infected) * i_there
            total_infected += weight * infected
            total_onset += weight * onset
            total_recovered += weight * recovered
        shapes[n, 0] = kappa * max(s - total_infected, 1e-12)
        shapes[n, 1] = kappa * max(e + total_infected - total_onset, 1e-12)
        shapes[n, 2] = kappa * max(i + total_onset - total_recovered, 1e-12)
        shapes[n, 3] = kappa * max(states[n, 3] + total_recovered, 1e-12)
    return shapes


class SwitchingSEIR(particles.FeynmanKac):
    """A particle is (S, E, I, R, regime). Prevalence under the Beta, with one RK4 step."""

    def __init__(self, values, initial_state, parameters):
        super().__init__(len(values))
        self.values, self.initial_state, self.p = values, initial_state, parameters
        self.rates = parameters["beta"] * np.array(parameters["modifiers"])
        self.thresholds = np.cumsum(parameters["transitions"], axis=1)[:, :-1]
        self.rng = np.random.default_rng()

    def M0(self, N):
        regimes = self.rng.integers(len(self.rates), size=N)
        return np.column_stack([self.rng.dirichlet(self.initial_state, N), regimes])

    def M(self, t, xp):
        u = self.rng.random((len(xp), 1))
        regimes = (u > self.thresholds[xp[:, 4].astype(int)]).sum(axis=1)
        p = self.p
        shapes = dirichlet_shapes(xp, self.rates[regimes], p["alpha"], p["gamma"], p["kappa"])
        draws = self.rng.standard_gamma(shapes)
        return np.column_stack([draws / draws.sum(axis=1, keepdims=True), regimes])

    def logG(self, t, xp, x):
        y, a = self.values[t], self.p["lambda"] * self.p["identification"][0] * x[:, 2]
        b = self.p["lambda"] - a
        return (a - 1) * np.log(y) + (b - 1) * np.log1p(-y) - special.betaln(a, b)


def log_likelihood(model, count):
    smc = particles.SMC(fk=model, N=count, ESSrmin=1, collect="off")
    smc.run()
    return float(smc.logLt)


if __name__ == "__main__":
    for line in sys.stdin:
        job = json.loads(line)
        model = SwitchingSEIR(job["values"], job["initial_state"], job["parameters"])
        started = time.process_time()
        estimates = [log_likelihood(model, job["particles"]) for _ in range(job["repeats"])]
        print(json.dumps([time.process_time() - started, estimates]), flush=True)
