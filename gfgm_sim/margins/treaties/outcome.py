"""What a programme of treaties makes of a margin."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.discrete import Discrete
from gfgm_sim.margins.listed_years import ListedYears
from gfgm_sim.margins.mixture import Mixture
from gfgm_sim.margins.treaties.payout import Payout, Piecewise, payout
from gfgm_sim.margins.treaties.terms import LayerFigures, Tower, TreatyTerms, left_by
from gfgm_sim.margins.treaties.years import settle
from gfgm_sim.numerics.estimates import Estimate
from gfgm_sim.numerics.tolerances import SAME
from gfgm_sim.numerics.types import FloatArray


class Programme(ABC):
    """Each part is computed when it is first asked for."""

    def __init__(self, gross: Margin, towers: Sequence[Tower]) -> None:
        self.gross, self._towers = gross, towers
        self._treaties = [layer for tower in towers for layer in tower]
        self._fixed_premium = math.fsum(layer.premium for layer in self._treaties)

    @cached_property
    def net(self) -> Margin:
        """What is kept, plus all premiums."""
        return self._net()

    @cached_property
    def ceded(self) -> Margin:
        """All recoveries."""
        return self._ceded()

    @cached_property
    def layers(self) -> list[LayerFigures]:
        """For each treaty, in order."""
        return self._layers()

    @abstractmethod
    def _net(self) -> Margin: ...

    @abstractmethod
    def _ceded(self) -> Margin: ...

    @abstractmethod
    def _layers(self) -> list[LayerFigures]: ...


class OnTheTotal(Programme):
    """Annual terms, which are a function of the year's loss."""

    def _net(self) -> Margin:
        return payout(self.gross, left_by(self._towers)._replace(at_zero=self._fixed_premium))

    def _ceded(self) -> Margin:
        return payout(self.gross, Piecewise.line().plus(left_by(self._towers), -1))

    def _layers(self) -> list[LayerFigures]:
        return [
            figures_of(layer, self.gross, layer.in_layer.after(left_by(self._towers[:position])))
            for position, tower in enumerate(self._towers)
            for layer in tower
        ]


class OnListedYears(Programme):
    """Any terms on a year loss table, which are exact."""

    def __init__(
        self, gross: Margin, per_claim: Sequence[Tower], annual: Sequence[Tower], years: ListedYears, shift: float
    ) -> None:
        super().__init__(gross, [*per_claim, *annual])
        self._settled = settle(years, per_claim, annual, np.full(len(years.weights), shift))
        self._chances = years.weights / years.weights.sum()

    def _net(self) -> Margin:
        return Discrete(self._settled.net, self._chances) + self._fixed_premium

    def _ceded(self) -> Margin:
        return Discrete(self._settled.ceded, self._chances)

    def _layers(self) -> list[LayerFigures]:
        return [
            figures_of(layer, Discrete(amounts, self._chances), Piecewise.line())
            for layer, amounts in zip(self._treaties, self._settled.in_layers, strict=True)
        ]


class OnMixture(Programme):
    """One of several kinds of year, each under the same treaties."""

    def __init__(self, gross: Margin, towers: Sequence[Tower], parts: Sequence[Programme], weights: FloatArray) -> None:
        super().__init__(gross, towers)
        self._parts, self._weights = parts, weights

    def _net(self) -> Margin:
        return Mixture([part.net for part in self._parts], self._weights)

    def _ceded(self) -> Margin:
        return Mixture([part.ceded for part in self._parts], self._weights)

    def _layers(self) -> list[LayerFigures]:
        means = np.tensordot(self._weights, np.array([part.layers for part in self._parts]), 1)
        return [LayerFigures(*(Estimate(*pair) for pair in layer)) for layer in means.tolist()]


def figures_of(layer: TreatyTerms, loss: Margin, in_layer: Piecewise) -> LayerFigures:
    """``in_layer`` takes the loss to the year's losses in the layer."""
    reinstating, amounts = _mean(loss, layer.reinstatement_premium.after(in_layer)), payout(loss, in_layer)
    return LayerFigures(
        mean_recovery=_mean(loss, layer.recovery.after(in_layer)),
        mean_premium=Estimate(layer.premium + reinstating.value, reinstating.error),
        chance_hit=_chance_above(amounts, layer.aggregate_attachment),
        chance_exhausted=_chance_above(amounts, used_up_above(layer)),
    )


def used_up_above(layer: TreatyTerms) -> float:
    """Just short of the year's losses in the layer that use it up."""
    return (layer.aggregate_attachment + layer.annual_limit) * (1 - SAME)


def _mean(loss: Margin, function: Piecewise) -> Estimate:
    if function.is_straight and function.slopes[-1] and loss.support.low >= 0 and loss.has_moment(1):
        mean = loss.profile.mean()
        return Estimate(float(function.at(np.array(mean.value))), float(function.slopes[-1] * mean.error))
    paid = payout(loss, function)
    return paid.profile.mean() if paid.has_moment(1) else Estimate(paid.mean(), 0.0)


def _chance_above(margin: Margin, x: float) -> Estimate:
    """Its error is the probability that lies within the quantiles' error of ``x``."""
    chance = float(margin.sf(x))
    if not margin.is_computed or chance == 0:
        return Estimate(chance, 0.0)
    if isinstance(margin, Payout):  # A limit puts an atom just above ``x``, whose place is in no doubt.
        return Estimate(chance, _chance_above(margin.loss, float(margin.function.greatest_at_most(np.array(x)))).error)
    beside = (chance * np.array([1 - _BESIDE, 1 + _BESIDE])).clip(max=1 - SAME)
    past_the_atom = x * (1 + 2 * SAME)
    reach = margin.quantile_error(1 - beside, beside).max()
    return Estimate(chance, float(margin.sf(past_the_atom) - margin.sf(past_the_atom + reach)) * _BOTH_SIDES)


_BESIDE = 1e-6
"""Levels this close to a chance, in relative terms, lie on either side of a jump there."""
_BOTH_SIDES = 2
"""Only the values above ``x`` are counted, since those below hold the atom of an untouched layer."""
