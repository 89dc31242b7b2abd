"""VaR and ES on one scheme, each with the weights of the outcomes over which it is allocated.

The shares are Euler's (Tasche 2008): ``E[X_j | S = VaR]``, and the mean of ``X_j`` over the worst outcomes.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gfgm_sim.exact.core.lattice import OnLattice
from gfgm_sim.exact.core.rounding_error import Rounding, rounding_of
from gfgm_sim.exact.core.scheme import Scheme, TailEvent
from gfgm_sim.margins.risks import Risks
from gfgm_sim.mixing.rule import MixingRule
from gfgm_sim.model.measures import TailMeasure, VaR
from gfgm_sim.model.results import MeasureEstimate
from gfgm_sim.numerics.arrays import Interval
from gfgm_sim.numerics.tolerances import QUADRATURE_ERROR, ROUND_OFF, TINY
from gfgm_sim.numerics.types import FloatArray


class ComputedTotal(NamedTuple):
    """The total's masses on one scheme, with what its rounding can hide."""

    risks: Risks
    rule: MixingRule
    scheme: Scheme
    masses: FloatArray
    rounding: Rounding | None

    @classmethod
    def of(cls, risks: Risks, rule: MixingRule, scheme: Scheme) -> "ComputedTotal":
        masses = scheme.masses(rule)
        return cls(risks, rule, scheme, masses, rounding_of(risks, scheme, masses))

    def quantile(self, level: float) -> float:
        return self.scheme.quantile(self.masses, level)

    def quantile_range(self, level: float, slack: float) -> Interval:
        return self.scheme.quantile_range(self.masses, level, slack)

    def mass_of(self, weights: FloatArray) -> float:
        """Never 0, so that it can divide."""
        return max(float(self.masses @ weights), TINY)

    def normalised(self, weights: FloatArray) -> FloatArray:
        """The weights of the mean over these outcomes."""
        return weights / self.mass_of(weights)


class ShareCheck(NamedTuple):
    """Errors of the shares that follow from ``E[X_j weights(S)]``."""

    weights: FloatArray
    errors: Callable[[FloatArray], FloatArray]


@dataclass
class Row:
    """One measure on one scheme. The share of risk ``j`` is ``E[X_j weights(S)] + added_shares[j]``."""

    value: float
    error: float
    """What a finer lattice could still remove."""
    weights: FloatArray | None = None
    added_shares: FloatArray | float = 0.0
    lasting_error: float = 0.0
    """What no lattice would remove."""
    lasting_share_errors: FloatArray | float = 0.0
    other_weights: list[FloatArray] = field(default_factory=list)
    """Those that may be the right ones instead. How far their shares differ counts as error."""
    checks: list[ShareCheck] = field(default_factory=list)

    @classmethod
    def settled(cls, figure: MeasureEstimate) -> "Row":
        """For a figure that owes nothing to the scheme."""
        row = cls(figure.value, error=0.0, lasting_error=figure.error)
        if figure.shares is not None and figure.share_errors is not None:
            row.added_shares, row.lasting_share_errors = figure.shares, figure.share_errors
        return row


def read_off(total: ComputedTotal, measure: TailMeasure, allocate: bool) -> Row:
    if isinstance(measure, VaR):
        return value_at_risk(total, measure.level, allocate, is_clear_of_atoms=total.risks.smooth)
    return shortfall(total, measure.level, allocate)


def value_at_risk(total: ComputedTotal, level: float, allocate: bool, is_clear_of_atoms: bool) -> Row:
    scheme, rounding, value = total.scheme, total.rounding, total.quantile(level)
    row = Row(value, error=0.0, weights=total.normalised(scheme.at(value)) if allocate else None)
    if not scheme.discrete:
        row.error += total.quantile_range(level, scheme.tie).width + 4 * ROUND_OFF * abs(value)
    if rounding:
        row.error += rounding.quantile_error(level, value, is_clear_of_atoms)
        if allocate and total.risks.smooth:
            row.checks = _out_of_order(total, total.normalised(rounding.nearby(value)) * rounding.roughness(value) ** 2)
    return row


def shortfall(total: ComputedTotal, level: float, allocate: bool) -> Row:
    """``ES = VaR + E[(S - VaR)+] / (1 - level)``. What the caps cut off lies in the tail, and enters by its mean."""
    scheme, rounding, chance = total.scheme, total.rounding, 1 - level
    tail = scheme.tail(total.masses, level)
    value = tail.start + scheme.stop_loss(total.masses, tail.start) / chance
    row = Row(
        value,
        error=shortfall_round_off(total, tail.start) / chance + 4 * ROUND_OFF * abs(value),
        weights=tail.weights / chance,
        added_shares=scheme.excess / chance,
        lasting_error=scheme.excess_error / chance,
    )
    if rounding:
        row.error += rounding.shortfall_error(level, tail.start)
    if rounding and total.risks.smooth:
        row.value -= _dip_between_points(total, level, tail.start)
        if allocate:
            row.checks = _out_of_order(total, _swappable(total, rounding, tail) / chance)
    return row


def shortfall_round_off(total: ComputedTotal, start: float) -> float:
    """Of the premium: that of the masses, and that of the quadrature above the caps."""
    scheme = total.scheme
    return float(scheme.premium_noise(start) + QUADRATURE_ERROR * scheme.excess.sum())


def _dip_between_points(total: ComputedTotal, level: float, start: float) -> float:
    """ES is the least value of its formula over all starts, and between two points that is a parabola."""
    density = float(total.masses @ total.scheme.at(start))
    one_cell_outweighs_the_tail = density * total.scheme.step >= 1 - level
    if one_cell_outweighs_the_tail:
        return 0.0
    return density * (total.quantile(level) - start) ** 2 / (2 * (1 - level))


def _swappable(total: ComputedTotal, rounding: Rounding, tail: TailEvent) -> FloatArray:
    """The weights of the outcomes that rounding may have swapped into the tail or out of it."""
    nearby = rounding.nearby(tail.start)
    inside = float(total.masses @ (nearby * tail.weights))
    outside = float(total.masses @ (nearby * (1 - tail.weights)))
    return nearby * rounding.roughness(tail.start) * max(min(inside, outside), 0) / max(inside + outside, TINY)


def _out_of_order(total: ComputedTotal, weights: FloatArray) -> list[ShareCheck]:
    """Where the total has a peak narrower than a cell, the lattice cannot put the outcomes within it in order.

    Their shares may then be off by the largest mean deviation that a risk can have between its floor and its cap.
    """
    lattice, chance = total.scheme, total.mass_of(weights)
    if not isinstance(lattice, OnLattice):
        return []
    widths = lattice.caps - lattice.floors

    def errors(allocated: FloatArray) -> FloatArray:
        heights = (allocated / chance - lattice.floors).clip(0, widths)
        return np.asarray(2 * chance * heights * (widths - heights) / widths)

    return [ShareCheck(weights, errors)]
