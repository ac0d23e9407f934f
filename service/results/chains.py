"""Results read from the chains of parameters, with no path: estimates, draws and diagnostics."""

import io
from dataclasses import asdict

import numpy as np

from epishift.sampler.arrays import Floats
from epishift.sampler.posterior import Convergence, Posterior
from epishift.service.results.bands import band
from epishift.service.results.fit import Fit
from epishift.service.results.table import Table
from epishift.service.schemas.notice import Notice

PARAMETER_COLUMNS = (
    *("name", "unit", "mean", "sd", "median", "lower", "upper"),
    *("r_hat", "ess_bulk", "ess_tail"),
)
_UNITS = {
    "p": "proportion",
    "f": "ratio",
    "pi": "probability",
    "weekday": "ratio",
    "r0": "infections per case",
    "latent": "days",
    "infectious": "days",
    "reduction": "proportion",
}
_RATES = ("alpha", "beta", "gamma")


def all_draws(fit: Fit) -> dict[str, Floats]:
    """The sampler's parameters and those derived from them, each (chain, draw)."""
    own, step_days = fit.posterior.draws, fit.series.step_days
    derived = {
        "latent_period": step_days / own["alpha"],
        "infectious_period": step_days / own["gamma"],
        **{f"reduction_{k}": 1 - own[f"f_{k}"] for k in range(2, fit.plan.model.regimes + 1)},
    }
    return own | derived


def parameters(fit: Fit, level: float) -> Table:
    rows = []
    for name, by_chain in all_draws(fit).items():
        values, kind = by_chain.ravel(), name.split("_")[0]
        rows.append(
            {
                "name": name,
                "unit": f"per {fit.series.step}"
                if kind in _RATES
                else _UNITS.get(kind, "dimensionless"),
                "sd": float(values.std(ddof=1)) if len(values) > 1 else None,
                **{column: float(value) for column, value in band(values, level).items()},
                **asdict(_convergence(fit.posterior, name)),
            }
        )
    return Table.from_rows(PARAMETER_COLUMNS, rows, {"level": level})


def _convergence(posterior: Posterior, name: str) -> Convergence:
    # The diagnostics work on ranks, so a monotone function of a parameter shares them.
    source = {"latent_period": "alpha", "infectious_period": "gamma"}.get(name, name)
    return posterior.convergence[source.replace("reduction_", "f_")]


def draws(fit: Fit) -> Table:
    """Chains and draws count from 0, so that they index the arrays of `draws_archive`."""
    by_name = all_draws(fit)
    chain, draw = np.indices(by_name["alpha"].shape).reshape(2, -1)
    columns = {name: values.ravel() for name, values in by_name.items()}
    return Table({"chain": chain, "draw": draw, **columns})


def draws_archive(fit: Fit, with_paths: bool) -> bytes:
    """An .npz file with one (chain, draw) array a parameter. `path_draws` indexes their draws."""
    posterior = fit.posterior
    paths = {
        "states": posterior.states,
        "regimes": posterior.regimes,
        "path_draws": posterior.path_draws,
    }
    archive = io.BytesIO()
    arrays = {**all_draws(fit), **(paths if with_paths else {})}
    np.savez(archive, **arrays)  # type: ignore[arg-type]
    return archive.getvalue()


def diagnostics(fit: Fit) -> Table:
    posterior = fit.posterior
    rows = [{"chain": n, **asdict(chain)} for n, chain in enumerate(posterior.chains)]
    beside = {
        "particles": posterior.particles,
        "log_likelihood_sd": posterior.log_likelihood_sd,
        "seconds": posterior.seconds,
        "stop_reason": posterior.stop_reason,
    }
    return Table.from_rows(list(rows[0]), rows, beside)


def evidence(fit: Fit) -> Table:
    row = asdict(fit.posterior.evidence)
    doubt = Notice(
        code="unreliable_evidence",
        detail="The evidence is not reliable and may be off by more than its standard error: do "
        "not choose a model by it. Leave sampler.draws and sampler.particles to the sampler, and "
        "raise sampler.max_seconds. The other results do not depend on it.",
    )
    return Table.from_rows(list(row), [row], warnings=[] if row["reliable"] else [doubt])
