"""Joint draws of parameters and paths, and what follows from them at each step."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from epishift.sampler import schedule
from epishift.sampler.arrays import Floats, Ints, Regimes
from epishift.sampler.equations import INFECTIONS_FLOOR, Exchanges, growth_rate, one_step
from epishift.sampler.model import MAX_RATE_PER_SUBSTEP, Model
from epishift.sampler.parameters import parameter_names, places_of
from epishift.sampler.posterior import Posterior
from epishift.sampler.signals import MAIN

Stored = NDArray[np.floating]  # a fit keeps single precision

# What a group of parameters is in a model that does not have it.
_ABSENT = {"transitions": (1.0,), "weekday": (1.0,) * 7, "drift": (0.0,), "share_drift": (0.0,)}
_FORMULA_STEPS = 512  # a formula that passes the series is made so many steps longer at a time
_STEPS_AT_ONCE = 16  # that are integrated together, which takes some thirty arrays of their size


@dataclass(frozen=True, kw_only=True)
class Paths:
    """The first axis is the path. Steps and regimes are indexed from 0.

    A method that takes `steps` (n,) gives (path, n). Paths that were projected pass the series.
    """

    model: Model
    points: Floats  # (path, parameter)
    states: Stored  # (path, step, 4)
    regimes: Regimes  # (path, step)
    drifts: Stored  # (path, step): z, which is 0 in a model without drift
    share_drifts: Stored | None = None  # (path, step, signal): u, if any signal's share drifts
    changed_rates: Floats | None = None  # (path, step): transmission; NaN where it is the model's

    @classmethod
    def of(cls, posterior: Posterior) -> Self:
        """The kept paths of all chains, each with the draw that it belongs to."""
        model, shares = posterior.model, posterior.share_drifts
        shape = (posterior.regimes.shape[0] * posterior.regimes.shape[1], model.steps)
        drifts = np.zeros(shape, np.float32) if posterior.drifts is None else posterior.drifts
        draws = [posterior.draws[name][:, posterior.path_draws] for name in parameter_names(model)]
        return cls(
            model=model,
            points=np.reshape(draws, (len(draws), -1)).astype(np.float64).T,
            states=posterior.states.reshape(*shape, 4),
            regimes=posterior.regimes.reshape(shape) - np.int8(1),
            drifts=drifts.reshape(shape),
            share_drifts=None if shares is None else shares.reshape(*shape, -1),
        )

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, field: str) -> Floats:
        """`parameters` of the epidemic or of the main signal."""
        if field not in self._groups:
            self._groups[field] = self.parameters(field)
        return self._groups[field]

    def parameters(self, field: str, signal: str = MAIN) -> Floats:
        """One group of parameters: (path, its size), so that one number broadcasts over steps."""
        own = self.points[:, places_of(self.model, field, signal)]
        if field == "modifiers":
            return np.hstack([np.ones((len(self), 1)), own])
        return own if own.size else np.tile(_ABSENT.get(field, ()), (len(self), 1))

    def take(self, index: Ints, steps: slice = slice(None)) -> Self:
        """The paths at `index`, cut to `steps`."""
        shares, rates = self.share_drifts, self.changed_rates
        return replace(
            self,
            points=self.points[index],
            states=self.states[index, steps],
            regimes=self.regimes[index, steps],
            drifts=self.drifts[index, steps],
            share_drifts=None if shares is None else shares[index, steps],
            changed_rates=None if rates is None else rates[index, steps],
        )

    def thinned(self, most: int) -> Self:
        """At most `most` paths, evenly spaced."""
        return self.take(evenly(len(self), min(most, len(self))))

    def scheduled(self, row: int, steps: Ints, final: bool = False) -> Floats:
        """One row of the schedule; (1, n) where no parameter enters it."""
        beyond = max(int(steps.max(initial=0)) + 1 - self.model.steps, 0)
        length = self.model.steps - (-beyond // _FORMULA_STEPS) * _FORMULA_STEPS
        formula = schedule.formula_of(self.model, length, final)
        return schedule.evaluate(formula, self.points, row, steps)

    def modifier(self, regimes: NDArray[np.integer]) -> Floats:
        """f for `regimes` (path, any)."""
        return np.take_along_axis(self["modifiers"], regimes, axis=1)

    def transmission(self, regimes: NDArray[np.integer], drifts: Stored, steps: Ints) -> Floats:
        """f exp(z) b a step, capped as in the model, for these `regimes` and `drifts` (path, n)."""
        rate = self.modifier(regimes) * self.scheduled(schedule.TRANSMISSION, steps)
        if self.model.priors.drift:
            rate *= np.exp(np.minimum(drifts, schedule.LARGEST_EXPONENT), dtype=np.float64)
        return self.capped(rate)

    def capped(self, rates: Floats) -> Floats:
        return np.minimum(rates, MAX_RATE_PER_SUBSTEP * self.model.substeps)

    def own_transmission(self, steps: Ints) -> Floats:
        """The rate that carried each path into `steps`."""
        rates = self.transmission(self.regimes[:, steps], self.drifts[:, steps], steps)
        if self.changed_rates is None:
            return rates
        return np.where(np.isnan(changed := self.changed_rates[:, steps]), rates, changed)

    def reproduction(self, steps: Ints) -> Floats:
        """R_t."""
        ratio: Floats = self.own_transmission(steps) * self.states[:, steps, 0] / self["gamma"]
        return ratio

    def growth(self, steps: Ints) -> Floats:
        """The rate of growth a step that R_t stands for."""
        return growth_rate(self["alpha"], self.reproduction(steps) * self["gamma"], self["gamma"])

    def shapes(self, before: Stored, transmission: Floats, steps: Ints) -> Floats:
        """kappa eta at `steps`, from the states `before` (path, n, 4) at this `transmission`."""
        return self["kappa"][..., None] * self._one_step(before, transmission, steps)[0]

    def infections(self, steps: Ints) -> Floats:
        """The share of the population that is infected in each step. Steps may be below 0."""
        blocks = np.array_split(np.maximum(steps, 1), len(steps) // _STEPS_AT_ONCE + 1)
        infections = np.hstack(
            [self._one_step(self.states[:, t - 1], self.own_transmission(t), t)[1] for t in blocks]
        )
        if (early := steps < 1).any():
            first, s, i = np.array([0]), self.states[:, :1, 0], self.states[:, :1, 2]
            force = self.own_transmission(first) * i + self.scheduled(schedule.IMPORTS, first)
            fading = np.exp(np.maximum(self.growth(first), 0) * steps[early])
            infections[:, early] = np.maximum(force * s, INFECTIONS_FLOOR) * fading
        return infections

    def mean_share(self, steps: Ints, signal: str = MAIN, *, final: bool = False) -> Floats:
        """m_t: the mean of a signal's values, as a share of the population, but for the imported.

        With `final` it is that of all of one step's reports, whatever the series' value holds.
        """
        model, j = self.model, self.model.signal_index(signal)
        share = self.scheduled(schedule.SCALE + 2 * j, steps, final) * self._counted(steps, j)
        if self.share_drifts is not None:
            share *= np.exp(np.minimum(self.share_drifts[:, steps, j], schedule.LARGEST_EXPONENT))
        return np.minimum(share, model.observer.largest_share)

    def precision(self, steps: Ints, signal: str = MAIN, *, final: bool = False) -> Floats:
        """That of the values whose mean is `mean_share`."""
        row = schedule.NOISE + 2 * self.model.signal_index(signal)
        return 1 / self.scheduled(row, steps, final)

    def imported(self, steps: Ints, signal: str = MAIN) -> Floats:
        """(n,): the persons in a signal's values who were infected elsewhere."""
        imported = self.model.imported if signal == MAIN else ()
        return schedule.by_step(imported, int(steps.max(initial=0)) + 1)[steps]

    def generation_steps(self) -> float:
        """The mean time from one infection to those it causes: latent plus infectious period."""
        return float(np.median(1 / self["alpha"] + 1 / self["gamma"]))

    @cached_property
    def _groups(self) -> dict[str, Floats]:
        return {}

    def _one_step(self, before: Stored, transmission: Floats, steps: Ints) -> tuple[Floats, Floats]:
        rows = (schedule.WANING, schedule.IMPORTS, schedule.VACCINATED, schedule.ARRIVALS)
        exchanges = Exchanges(*(self.scheduled(row, steps) for row in rows))
        alpha, gamma, substeps = self["alpha"], self["gamma"], self.model.substeps
        return one_step(np.asarray(before, float), alpha, transmission, gamma, substeps, exchanges)

    def _counted(self, steps: Ints, j: int) -> Stored:
        delay = self.model.all_signals[j].delay
        if not delay:
            return self.states[:, steps, 1 if self.model.measure == "incidence" else 2]
        sources = np.arange(steps.min() - len(delay) + 1, steps.max() + 1)
        lags = steps - sources[:, None]
        weights = np.where((lags >= 0) & (lags < len(delay)), np.take(delay, lags, mode="clip"), 0)
        counted: Floats = self.infections(sources) @ weights
        return counted


def evenly(total: int, count: int) -> Ints:
    """`count` indices spread evenly over `total`."""
    return np.arange(count) * total // count
