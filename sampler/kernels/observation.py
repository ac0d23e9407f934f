"""The observation's density h, and the guide that steers particles towards it.

A Dirichlet draw is four gamma draws, normalised, and their total is close to kappa. So h is nearly
a function of the observed compartment's draw g alone. The filter draws that one from a
Gamma(shape', rate) fitted to Gamma(g; shape, 1) h(g), and corrects the weight by the ratio

    log Gamma(shape') - log Gamma(shape) + (shape - shape') log g + (rate - 1) g - shape' log rate.

Any guide gives the same posterior. A close one gives less noise.
"""

import math
from typing import NamedTuple

from epishift.sampler.arrays import Floats
from epishift.sampler.kernels.compilation import inner
from epishift.sampler.kernels.elementary import (
    add_log_gamma,
    at_least,
    log,
    log_gamma,
    log_gamma_parts,
)
from epishift.sampler.kernels.variates import log_unpacked, unpacked

# The log of a density of zero. It is finite so that differences of it are not NaN.
IMPOSSIBLE = -1e300
# The negative binomial's tail is heavier than a gamma's, so the guide keeps a margin of width.
_CURVATURE_KEPT = 0.85


class Guide(NamedTuple):
    """For each particle, the gamma that its observed compartment is drawn from."""

    shapes: Floats
    rates: Floats
    log_rates: Floats


@inner
def fit_guide(
    counts: bool,
    y: float,
    precision: float,
    scale: float,
    total: float,
    shapes: Floats,
    guide: Guide,
) -> None:
    """For an observation y with mean scale * theta, where the shapes of theta sum to `total`."""
    # g says less about theta when the other three draws are noisy, or when it outweighs them. A
    # guide as sharp as h would then be too narrow, and give weights with a heavy tail.
    rest = max(1 - y / scale, 0.05)
    sharpness = y * precision / (y + precision) if counts else y * precision
    power = rest * rest / (1 + sharpness * rest / total)
    if counts:
        _guide_counts(power * y, power * precision, power * scale / total, shapes, guide)
    else:
        _guide_proportion(y, power * precision, scale / total, shapes, guide)


@inner
def _guide_counts(count: float, size: float, slope: float, shapes: Floats, guide: Guide) -> None:
    """Match the mode and curvature in log g, where the count's mean is slope * g."""
    for n in range(len(shapes)):
        # The mode is the positive root of slope g^2 - b g - c, taken without cancellation.
        b, c = slope * (shapes[n] - size) - size, size * (shapes[n] + count)
        root = abs(b) + math.sqrt(b * b + 4 * slope * c)
        mode = (root if b > 0 else 2 * c) / (2 * slope if b > 0 else root)
        spread = size + slope * mode
        rate = 1 + _CURVATURE_KEPT * (count + size) * size * slope / (spread * spread)
        guide.shapes[n], guide.rates[n] = rate * mode, rate
    for n in range(len(shapes)):
        guide.log_rates[n] = log(guide.rates[n])


@inner
def _guide_proportion(
    y: float, precision: float, slope: float, shapes: Floats, guide: Guide
) -> None:
    """Match the peak of the Beta's density in its first shape, precision * slope * g."""
    seen = precision * y
    # The peak is where digamma equals log(seen); this inverse is Minka's.
    peak = seen + 0.5 if seen > 0.11 else -1 / (log(seen) + 0.5772)
    curvature = 1 + peak * peak / (peak + 0.5)
    rate = 1 + curvature * precision * slope / peak
    log_rate = log(rate)
    for n in range(len(shapes)):
        guide.shapes[n], guide.rates[n], guide.log_rates[n] = shapes[n] + curvature, rate, log_rate


@inner
def apply_rates(guide: Guide, draws: Floats) -> None:
    """Turn packed draws of rate 1 into the guide's."""
    for n in range(len(draws)):
        quotient, difference = draws[n] / guide.rates[n], draws[n] - guide.log_rates[n]
        draws[n] = quotient if draws[n] > 0 else difference


@inner
def correct_for_guide(shapes: Floats, guide: Guide, draws: Floats, log_weights: Floats) -> None:
    add_log_gamma(guide.shapes, 1.0, log_weights)
    add_log_gamma(shapes, -1.0, log_weights)
    for n in range(len(shapes)):
        power = (shapes[n] - guide.shapes[n]) * log_unpacked(draws[n])
        tilt = (guide.rates[n] - 1) * unpacked(draws[n]) - guide.shapes[n] * guide.log_rates[n]
        log_weights[n] += power + tilt


@inner
def log_constant(counts: bool, y: float, precision: float) -> float:
    """The terms of log h that do not depend on the state."""
    if counts:
        choose = log_gamma(y + precision) - log_gamma(precision) - log_gamma(y + 1)
        return choose + precision * log(precision)
    return log_gamma(precision) - log(y) + (precision - 1) * log(1 - y)


@inner
def log_counts(count: float, size: float, scale: float, log_scale: float, packed: float) -> float:
    """The rest of the negative binomial's log h, at mean scale * theta."""
    log_mean = log_scale + log_unpacked(packed)
    return count * log_mean - (count + size) * log(size + scale * unpacked(packed))


@inner
def log_proportion(log_odds: float, precision: float, scale: float, packed: float) -> float:
    """The rest of the Beta's log h, at mean scale * theta."""
    a = precision * scale * unpacked(packed)
    b = precision - a
    stirling_a, rising_a = log_gamma_parts(a)
    stirling_b, rising_b = log_gamma_parts(b)
    density = a * log_odds - stirling_a - stirling_b + log(rising_a * rising_b)
    return density if (a > 0) & (b > 0) else IMPOSSIBLE


@inner
def weigh(
    counts: bool,
    y: float,
    precision: float,
    scale: float,
    seen: Floats,
    spare: Floats,
    log_weights: Floats,
) -> None:
    """Add log h for one observation y and many values `seen` of the observed compartment."""
    constant = log_constant(counts, y, precision)
    if counts:
        log_scale = log(scale)
        for n in range(len(seen)):
            density = constant + log_counts(y, precision, scale, log_scale, seen[n])
            log_weights[n] = at_least(log_weights[n] + density, IMPOSSIBLE)
    else:
        # `log_proportion` in bulk, where the log-gamma of large shapes costs half as much.
        a, b, log_odds = spare[0], spare[1], log(y / (1 - y))
        for n in range(len(seen)):
            a[n] = precision * scale * unpacked(seen[n])
            b[n] = precision - a[n]
        add_log_gamma(a, -1.0, log_weights)
        add_log_gamma(b, -1.0, log_weights)
        for n in range(len(seen)):
            weight = at_least(log_weights[n] + constant + a[n] * log_odds, IMPOSSIBLE)
            log_weights[n] = weight if (a[n] > 0) & (b[n] > 0) else IMPOSSIBLE


@inner
def log_series(
    counts: bool, values: Floats, precision: float, scales: Floats, seen: Floats, out: Floats
) -> None:
    """log h at every step of one path; 0 where the value is missing."""
    if counts:
        for t in range(len(out)):
            out[t] = log_constant(True, values[t], precision)
        for t in range(len(out)):
            out[t] += log_counts(values[t], precision, scales[t], log(scales[t]), seen[t])
    else:
        for t in range(len(out)):
            log_odds = log(values[t] / (1 - values[t]))
            density = log_proportion(log_odds, precision, scales[t], seen[t])
            out[t] = density + log_constant(False, values[t], precision)
    for t in range(len(out)):
        out[t] = out[t] if values[t] >= 0 else 0.0
