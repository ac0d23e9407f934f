"""The stopping rule: rank-normalised split R-hat and ESS (Vehtari and others, 2021).

All parameters are judged at once, since ArviZ, one at a time, took a quarter of a quick fit. The
tests hold the figures to ArviZ's.
"""

import math

import numpy as np
from scipy import fft, special

from epishift.sampler.arrays import Floats
from epishift.sampler.posterior import Convergence

MAX_R_HAT = 1.01
_FEWEST_DRAWS = 8


def diagnose_all(draws: dict[str, Floats], *, tail: bool = True) -> dict[str, Convergence]:
    """For each parameter's (chain, draw) array. The stopping rule has no need of the tail ESS."""
    found = dict.fromkeys(draws, Convergence(None, None, None))
    names = [name for name, x in draws.items() if x.shape[1] >= _FEWEST_DRAWS and np.ptp(x) > 0]
    if not names:
        return found
    x = np.array([draws[name] for name in names])
    if x.shape[1] == 1:  # R-hat needs two chains, so a lone one's halves are compared
        x = _split(x)
    halves = _split(x)
    scores = _normal_scores(halves)
    folded = _normal_scores(np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True)))
    with np.errstate(divide="ignore", invalid="ignore"):
        figures = [np.fmax(_r_hat(scores), _r_hat(folded)), _ess(scores), np.full(len(x), np.nan)]
        if tail:
            cuts = np.quantile(x, (0.05, 0.95), axis=(1, 2), keepdims=True)
            figures[2] = np.fmin(*(_ess((halves <= cut).astype(float)) for cut in cuts))
    for name, own in zip(names, np.transpose(figures).tolist(), strict=True):
        found[name] = Convergence(*(each if math.isfinite(each) else None for each in own))
    return found


def shortfall(diagnostics: dict[str, Convergence], target_ess: float) -> float:
    """About how many times longer the chains must be. They have converged if it is 1 or less."""
    worst = 0.0
    for each in diagnostics.values():
        if each.r_hat is None or each.ess_bulk is None:
            return math.inf
        worst = max(worst, target_ess / each.ess_bulk, (each.r_hat - 1) / (MAX_R_HAT - 1))
    return worst


def _split(x: Floats) -> Floats:
    """Each chain of x (parameter, chain, draw) as two."""
    half = x.shape[2] // 2
    return np.concatenate([x[..., :half], x[..., -half:]], axis=1)


def _normal_scores(x: Floats) -> Floats:
    """Ties share their mean rank. SciPy's ranks need a stable sort, which is much slower."""
    count = x[0].size
    # A rank is whole or a half, so the quantiles of those serve all parameters.
    quantiles = special.ndtri((np.arange(2, 2 * count + 1) / 2 - 3 / 8) / (count + 1 / 4))
    scores = np.empty((len(x), count))
    for values, out in zip(x.reshape(scores.shape), scores, strict=True):
        order = values.argsort()
        edges = np.flatnonzero(np.diff(values[order], prepend=-np.inf, append=np.inf))
        out[order] = np.repeat(quantiles[edges[:-1] + edges[1:] - 1], np.diff(edges))
    return scores.reshape(x.shape)


def _r_hat(x: Floats) -> Floats:
    between, within = x.mean(axis=2).var(axis=1, ddof=1), x.var(axis=2, ddof=1).mean(axis=1)
    r_hat: Floats = np.sqrt(between / within + 1 - 1 / x.shape[2])
    return r_hat


def _ess(x: Floats) -> Floats:
    """The correlations are summed in pairs, while those are positive and fall (Geyer, 1992)."""
    _, chains, n = x.shape
    size, means = fft.next_fast_len(2 * n), x.mean(axis=2, keepdims=True)
    spectrum = (np.abs(fft.rfft(x - means, size)) ** 2).mean(axis=1)
    covariances = fft.irfft(spectrum, size)[:, :n] / n
    within = covariances[:, :1] * n / (n - 1)
    rho = 1 - (within - covariances) / (covariances[:, :1] + means.var(axis=1, ddof=1))
    rho[:, 0] = 1
    pairs = rho[:, : max(n - 3, 2) // 2 * 2].reshape(len(x), -1, 2).sum(axis=2)
    falling = np.minimum.accumulate(np.maximum(pairs, 0), axis=1)
    next_lag = rho[np.arange(len(x)), 2 * np.count_nonzero(falling, axis=1)]
    time = 2 * falling.sum(axis=1) - 1 + np.maximum(next_lag, 0)
    ess: Floats = chains * n / np.maximum(time, 1 / math.log10(chains * n))
    return ess
