"""The small models that `invariance` tests each kernel on, from plain ones to extremes."""

from dataclasses import replace

import numpy as np

from epishift.sampler import Drift, Effect, Gamma, LogNormal, Model, Normal, Priors, Signal, Uniform

STEPS, GAPS = 6, (2,)


def _model(K, *, kappa, precision, initial_state, **options):
    # Sticky and lopsided, so that a missing or transposed transition probability shows.
    rows = tuple(tuple(4.0 + j if j == k else 0.7 + 0.3 * k for k in range(K)) for j in range(K))
    priors = Priors(
        alpha=Normal(0.6, 0.2),
        beta=(Normal(1.0, 0.35), Normal(1.2, 0.35, start=4)),
        gamma=Normal(0.4, 0.15),
        precision=Gamma(2, 2 / precision),
        kappa=Gamma(6, 6 / kappa),
        identification=(Normal(0.4, 0.1, 0.2, 0.7), Normal(0.5, 0.2, 0.2, 0.8, start=5)),
        transitions=rows,
        modifiers={1: (), 2: (Uniform(0, 1),), 3: (Uniform(0.6, 1), Uniform(0, 0.6))}[K],
        initial_state=initial_state,
    )
    return Model(values=(None,) * STEPS, priors=priors, substeps=2, **options)


def _with_everything(model, persistence):
    """With drift, exposure over spans, waning, and a log-normal p that sets the first state."""
    priors = replace(
        model.priors,
        drift=Drift(0.35, persistence),
        identification=(LogNormal(0.3, 0.5, 0.05, 0.7), model.priors.identification[1]),
        initial_identification=0.3,
    )
    return replace(
        model,
        priors=priors,
        # Stand-ins for the values that are drawn: only a step with a value has an exposure.
        values=tuple(None if t in GAPS else 0.5 for t in range(STEPS)),
        exposure=(1, 2, 1, 1, 1.5, 0.4),
        spans=(1, 2, 1, 1, 3, 1),
        immunity_steps=2.5,
    )


def _with_schedule(model):
    """With effects of each kind of prior, fitted waning and immunity, vaccination and arrivals."""
    priors = replace(model.priors, waning=LogNormal(0.2, 0.6), immune=Normal(0.3, 0.15, 0, 0.8))
    effects = (
        Effect("season", Normal(0, 0.4, -np.inf), (1, -1, 0.5, 1, -1)),
        Effect("measure", Normal(0.2, 0.3), (0, 0, 0, -1)),
        Effect("holiday", Normal(-0.3, 0.4, -1.5, 0.5), (0, 1, 0, 1, 0), "reports"),
        Effect(
            "shortfall", LogNormal(0.2, 1.2, upper=3), (0, 0, 0, -0.2, -0.5, -1), "completeness"
        ),
    )
    return replace(
        model,
        priors=priors,
        values=tuple(y and 20 for y in model.values),
        effects=effects,
        vaccinated=(0, 40, 0, 300),
        imported=(1, 6, 0, 2, 9),
        extra_variance=(0, 0.3, 0, 0, 0.1),
    )


def _with_delays(model):
    """With a delay, a share that drifts, and a second signal that has a longer delay."""
    deaths = Signal(
        name="deaths",
        values=tuple(None if t in GAPS else 10 for t in range(STEPS)),
        identification=(LogNormal(0.2, 0.4, 0.02, 0.7),),
        precision=Gamma(3, 0.05),
        delay=(0, 0.2, 0.7, 0.1, 0),
    )
    priors = replace(model.priors, share_drift=Drift(0.2, 0.8))
    values = tuple(y and 20 for y in model.values)
    return replace(model, values=values, priors=priors, delay=(0.6, 0.3, 0.1), signals=(deaths,))


_PROPORTIONS = {"kappa": 150, "precision": 150, "initial_state": (30, 6, 6, 2)}
_COUNTS = {"observation": "negative_binomial", "population": 600, "precision": 15}
_NEW_CASES = {"initial_state": (30, 4, 4, 1), "measure": "incidence", "first_weekday": 3}
# Compartments die out here, so that shapes fall to 1e-11 and states far below any float.
_TINY = {"kappa": 12, "initial_state": (8, 0.3, 0.3, 0.05)}
PLAIN, DRIFTING = "K=2, Beta, prevalence", "K=2, Beta, prevalence, drift"
DELAYED = "K=2, two signals, delays, drift"
CASES = {
    "K=1, Beta, prevalence": _model(1, **_PROPORTIONS),
    PLAIN: _model(2, **_PROPORTIONS),
    "K=3, Beta, incidence": _model(3, **_PROPORTIONS, measure="incidence"),
    "K=2, counts, weekdays, imports": _model(2, **_COUNTS, **_NEW_CASES, kappa=150, imports=2),
    "K=3, counts, tiny shapes": _model(3, **_COUNTS, **_TINY),
    # Precise reports, so that the lookahead has much to say.
    DRIFTING: _with_everything(_model(2, **_PROPORTIONS | {"kappa": 1000, "precision": 2000}), 0.8),
    "K=2, counts, weekdays, imports, drift": _with_everything(
        _model(2, **_COUNTS, **_NEW_CASES, kappa=2000, imports=2), 0.9
    ),
    "K=1, counts, tiny shapes, drift": _with_everything(_model(1, **_COUNTS, **_TINY), 1.0),
    "K=2, counts, the whole schedule": _with_schedule(
        _with_everything(_model(2, **_COUNTS, **_NEW_CASES, kappa=2000, imports=2), 0.9)
    ),
    DELAYED: _with_delays(
        _with_everything(_model(2, **_COUNTS, **_NEW_CASES, kappa=2000, imports=2), 0.9)
    ),
    "K=3, a delay, tiny shapes": replace(_model(3, **_COUNTS, **_TINY), delay=(0.3, 0.4, 0.3)),
}
