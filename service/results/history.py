"""What happened at each step: the regime, the compartments, and the reproduction number."""

import math

import numpy as np

from epishift.sampler.arrays import Floats, Ints
from epishift.service.results.bands import band, in_blocks
from epishift.service.results.fit import Fit
from epishift.service.results.paths import Paths
from epishift.service.results.table import Column, Table

COMPARTMENTS = ("S", "E", "I", "R")


def regime_probabilities(paths: Paths) -> Floats:
    """(step, regime)."""
    return np.stack([(paths.regimes == k).mean(axis=0) for k in range(paths.model.regimes)], -1)


def regimes(fit: Fit) -> Table:
    probabilities = regime_probabilities(fit.paths)
    steps, K = probabilities.shape
    return Table(
        {
            **fit.events.columns(range(steps), each=K),
            "regime": np.tile(np.arange(1, K + 1), steps),
            "probability": probabilities.ravel(),
        }
    )


def periods(fit: Fit) -> Table:
    probabilities = regime_probabilities(fit.paths)
    likeliest = probabilities.argmax(axis=1)
    firsts = np.flatnonzero(np.diff(likeliest, prepend=-1))
    lasts = np.append(firsts[1:], len(likeliest)) - 1
    totals = np.add.reduceat(probabilities.max(axis=1), firsts)
    return Table(
        {
            "regime": likeliest[firsts] + 1,
            "start_t": firsts + 1,
            "end_t": lasts + 1,
            "start": fit.events.dates(firsts),
            "end": fit.events.dates(lasts),
            "probability": totals / (lasts - firsts + 1),
        }
    )


def states(fit: Fit, level: float) -> Table:
    steps = fit.series.steps
    bands = in_blocks(steps, lambda block: band(fit.paths.states[:, block], level))
    columns: dict[str, Column] = {
        **fit.events.columns(range(steps), each=len(COMPARTMENTS)),
        "compartment": list(COMPARTMENTS * steps),
        **{name: values.ravel() for name, values in bands.items()},
    }
    return Table(columns, {"level": level})


def reproduction(fit: Fit, level: float) -> Table:
    paths, steps = fit.paths, fit.series.steps
    alpha, gamma = paths.alpha[:, None], paths.gamma[:, None]

    def columns_at(block: Ints) -> dict[str, Floats]:
        modifier = paths.modifier(paths.regimes[:, block])
        force = modifier * paths.baseline(block) * paths.states[:, block, 0]
        # The larger eigenvalue of d(E, I)/dt = [[-alpha, force], [alpha, -gamma]] (E, I).
        growth = (np.sqrt((alpha - gamma) ** 2 + 4 * alpha * force) - alpha - gamma) / 2
        return {
            **band(force / gamma, level),
            "p_above_1": (force > gamma).mean(axis=0),
            "modifier": modifier.mean(axis=0),
            "growth_rate": growth.mean(axis=0) / fit.series.step_days,
        }

    columns: dict[str, Column] = {
        **fit.events.columns(range(steps)),
        **in_blocks(steps, columns_at),
        "provisional": np.arange(steps) >= first_provisional(fit),
    }
    return Table(columns, {"level": level})


def first_provisional(fit: Fit) -> int:
    """The index of the first step whose transmission the reports have had too little time to show.

    A change in transmission changes who is infected. They show among new cases a latent period
    later, and bend the course of the epidemic, as against a day's noise, once they have infected
    others in turn. So the last generation before the last observation rests mostly on the
    assumption that the regime goes on.
    """
    observed = [index for index, value in enumerate(fit.series.values) if value is not None]
    return max(0, observed[-1] + 1 - math.ceil(fit.paths.generation_steps()))
