"""The prior of each parameter that users set one for, to hold its posterior against."""

from dataclasses import dataclass
from typing import Any

from epishift.sampler.model import Gamma, Model, Normal, Uniform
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
        "alpha": Prior("alpha", _distribution(priors.alpha)),
        **{name: Prior("beta", _distribution(prior)) for name, prior in betas},
        "gamma": Prior("gamma", _distribution(priors.gamma)),
        precision: Prior(precision, _distribution(priors.precision)),
        "kappa": Prior("kappa", _distribution(priors.kappa)),
        **{name: Prior("identification", _distribution(prior)) for name, prior in rates},
        **{
            f"f_{k}": Prior("modifiers", _distribution(prior))
            for k, prior in enumerate(priors.modifiers, 2)
        },
    }


def _distribution(prior: Normal | Gamma | Uniform) -> Any:
    from scipy import stats  # half a second that the server need not spend on starting

    if isinstance(prior, Gamma):
        return stats.gamma(prior.shape, scale=1 / prior.rate)
    if isinstance(prior, Uniform):
        return stats.uniform(prior.lower, prior.upper - prior.lower)
    ends = ((bound - prior.mean) / prior.sd for bound in (prior.lower, prior.upper))
    return stats.truncnorm(*ends, loc=prior.mean, scale=prior.sd)
