"""A factor copula as a copula with states: the nodes of a quadrature over its factors."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from gfgm_sim.errors import LimitError
from gfgm_sim.margins.factor_risks import FactorRisks
from gfgm_sim.margins.factor_states import FactorSplit, FactorStates, FrailtyStates, NormalStates
from gfgm_sim.margins.named import Margins
from gfgm_sim.margins.risks import group
from gfgm_sim.margins.states import SplitStates
from gfgm_sim.mixing.factors import FactorRule, OneFactor, SectorFactors
from gfgm_sim.model.state_copula import StateCopula
from gfgm_sim.numerics import trapezoid
from gfgm_sim.numerics.tolerances import SAME, TINY
from gfgm_sim.numerics.trapezoid import ONE_NODE, Nodes
from gfgm_sim.numerics.types import FloatArray
from gfgm_sim.sampling.factors import Factors, Frailty, NormalFactors, Sectors

_ENDS = 6
"""Probability is left out at both ends of up to three factors."""
_INDEPENDENT_GUMBEL = 1 + 1e-12
_MOST_TRANSITIONS = 2**25


class Resolution(NamedTuple):
    """How closely a quadrature follows its copula."""

    error: float = 1e-9
    """Relative, in the joint density."""
    depth: float = 1e-18
    """The probability that may lie beyond its last nodes."""
    together: float = math.inf
    """The error holds for this many risks at a time. Two serve for covariances, and need far fewer nodes."""
    scaled_together: float = math.inf
    """The same for Student's scale alone. Where it is fewer, nothing is proven, and results must be compared."""


class FactorQuadrature(StateCopula):
    def __init__(self, factors: Factors, resolution: Resolution) -> None:
        self._resolution = resolution
        if isinstance(factors, Frailty):
            self._loading = np.zeros(factors.d)
            self._states, self._rule = _of_a_frailty(factors, resolution)
        else:
            self._loading = factors.loading
            self._states, self._rule = _of_normal_factors(factors, resolution)
        self.d = self._rule.d

    @property
    def rule(self) -> FactorRule:
        return self._rule

    def split(self, j: int) -> FactorSplit:
        return FactorSplit(self._states, float(self._loading[j]))

    def risks(self, margins: Margins) -> FactorRisks:
        keys = zip(map(id, margins), self._loading.tolist(), self._rule.sector_of.tolist(), strict=True)
        kind_of, first_of_each = group(keys)
        kinds = [SplitStates(margins[j], self.split(j)) for j in first_of_each]
        return FactorRisks(kinds, kind_of, margins, self._resolution.error, self._resolution.depth)


def _of_a_frailty(frailty: Frailty, resolution: Resolution) -> tuple[FactorStates, FactorRule]:
    """Given ``n`` risks, the frailty's density is its own times ``v^n exp(-v sum t)``."""
    theta, is_gumbel = frailty.theta, frailty.family == "Gumbel"
    together, depth = min(frailty.d, resolution.together), resolution.depth / _ENDS
    if not is_gumbel:
        step = trapezoid.log_gamma_step(1 / theta + together, resolution.error)
        points, weights = trapezoid.log_gamma_nodes(1 / theta, step, depth)
        points = points - math.log(theta)
    elif theta > _INDEPENDENT_GUMBEL:
        step = trapezoid.log_gamma_step(1 + together, resolution.error)
        points, weights = trapezoid.log_stable_nodes(theta, step, depth)
    else:
        points, weights = ONE_NODE
    weights = weights.clip(min=TINY)
    return FrailtyStates(weights, points, theta, is_gumbel, frailty.survival), OneFactor(frailty.d, weights)


def _of_normal_factors(factors: NormalFactors, resolution: Resolution) -> tuple[FactorStates, FactorRule]:
    """Given the scores, a factor is normal, and each risk adds ``a^2 / (1 - a^2)`` to its inverse variance."""
    squares = factors.loading**2
    if squares.max() >= 1:
        raise LimitError("exact results need every loading strictly between -1 and 1; use gs.simulate")
    information, scales = squares / (1 - squares), _scales(factors, resolution)
    if factors.sectors and factors.sectors.common_loading.min() < 1 - SAME:
        return _of_sectors(factors.sectors, information, scales, factors.df, resolution)

    step = trapezoid.normal_step(1 + _of_the_most(information, resolution.together), resolution.error / 2)
    factor = trapezoid.normal_nodes(step, resolution.depth / _ENDS) if information.any() else ONE_NODE
    states = _on_a_grid(scales, factor, factors.df)

    lightest_first = np.argsort(states.weights)
    is_negligible = np.cumsum(states.weights[lightest_first]) < resolution.depth / _ENDS
    states = states.among(np.sort(lightest_first[~is_negligible]))
    return states, OneFactor(len(squares), states.weights)


def _of_sectors(
    sectors: Sectors, information: FloatArray, scales: Nodes, df: float, resolution: Resolution
) -> tuple[FactorStates, FactorRule]:
    common, count = sectors.common_loading, len(sectors.common_loading)
    own_variances, is_the_common = (1 - common**2).clip(min=0), common >= 1 - SAME
    by_sector = np.array([_of_the_most(information[sectors.of_risk == g], resolution.together) for g in range(count)])
    error, depth = resolution.error / (2 * count + 2), resolution.depth / (_ENDS * count)

    common_precision = 1 + _of_the_most(common**2 * by_sector / (1 + own_variances * by_sector), resolution.together)
    own_precision = (by_sector + 1 / own_variances.clip(min=TINY))[~is_the_common].max()
    if is_the_common.any():  # Such a sector's state is the node itself.
        common_precision = own_precision = max(common_precision, own_precision)
    factor, own = (
        trapezoid.normal_nodes(trapezoid.normal_step(precision, error), depth)
        for precision in (common_precision, own_precision)
    )
    if count * len(factor.points) * len(own.points) > _MOST_TRANSITIONS:
        raise LimitError("a sector's correlation is too close to that between sectors, or to 1; use gs.simulate")

    distances = own.points - np.multiply.outer(common, factor.points)[..., None]
    transitions = softmax(-(distances**2) / (2 * own_variances.clip(min=SAME)[:, None, None]), axis=2)
    rule = SectorFactors(sectors.of_risk, np.outer(scales.weights, factor.weights), transitions)
    return _on_a_grid(scales, own, df), rule


def _scales(factors: NormalFactors, resolution: Resolution) -> Nodes:
    """``log W^2``. Given ``n`` scores, ``W^2`` is gamma of shape ``(df + n) / 2``."""
    if math.isinf(factors.df):
        return ONE_NODE
    together = min(len(factors.loading), resolution.together, resolution.scaled_together)
    step = trapezoid.log_gamma_step((factors.df + together) / 2, resolution.error / 2)
    return trapezoid.log_gamma_nodes(factors.df / 2, step, resolution.depth / _ENDS)


def _on_a_grid(scales: Nodes, factor: Nodes, df: float) -> NormalStates:
    rows, columns = len(scales.points), len(factor.points)
    if rows * columns > trapezoid.MOST_NODES:
        raise trapezoid.too_many_nodes()
    weights = np.outer(scales.weights, factor.weights).ravel().clip(min=TINY)
    return NormalStates(weights, np.tile(factor.points, rows), np.exp(scales.points / 2).repeat(columns), df)


def _of_the_most(information: FloatArray, together: float) -> float:
    """The sum over so many risks as tell most about the factor."""
    return float(np.sort(information)[::-1][: int(min(together, len(information)))].sum())
