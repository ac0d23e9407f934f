"""The prior of each parameter that users set one for, to hold its posterior against."""

from dataclasses import dataclass
from typing import Any

from scipy import stats

from epishift.sampler.model import Gamma, Model, Normal
from epishift.service.results.paths import beta_names, identification_names, precision_name


@dataclass(frozen=True)
class Prior:
    setting: str  # its field under model.priors
    distribution: Any  # a frozen SciPy distribution


def priors_by_name(model: Model) -> dict[str, Prior]:
    priors, precision = model.priors, precision_name(model)
    betas = zip(beta_names(model), priors.beta, strict=True)
    rates = zip(identification_names(model), priors.identification, strict=True)
    return {
        "alpha": Prior("alpha", _normal(priors.alpha)),
        **{name: Prior("beta", _normal(prior)) for name, prior in betas},
        "gamma": Prior("gamma", _normal(priors.gamma)),
        precision: Prior(precision, _gamma(priors.precision)),
        "kappa": Prior("kappa", _gamma(priors.kappa)),
        **{name: Prior("identification", _normal(prior)) for name, prior in rates},
        **{
            f"f_{k}": Prior("modifiers", stats.uniform(prior.lower, prior.upper - prior.lower))
            for k, prior in enumerate(priors.modifiers, 2)
        },
    }


def _normal(prior: Normal) -> Any:
    ends = ((bound - prior.mean) / prior.sd for bound in (prior.lower, prior.upper))
    return stats.truncnorm(*ends, loc=prior.mean, scale=prior.sd)


def _gamma(prior: Gamma) -> Any:
    return stats.gamma(prior.shape, scale=1 / prior.rate)
