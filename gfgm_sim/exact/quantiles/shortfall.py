"""ES on one scheme, as ``VaR + E[(S - VaR)+] / (1 - level)``."""

import numpy as np

from gfgm_sim.exact.core.lattice import Lattice
from gfgm_sim.exact.core.rounding import Rounding
from gfgm_sim.exact.core.scheme import Tail
from gfgm_sim.exact.quantiles.view import RELATIVE_ROUND_OFF, Rival, Row, View
from gfgm_sim.numerics.tolerances import TINY

_PRECISION_OF_EXCESS = 1e-9
"""Relative. What lies above the caps comes from a margin's quadrature."""


def shortfall_row(view: View, level: float, atom: float | None, allocate: bool) -> Row:
    """``atom`` is the quantile, where that is known exactly."""
    scheme, masses, rounding = view.scheme, view.masses, view.rounding
    probability = 1 - level
    tail = scheme.tail(masses, level)
    value = tail.start + scheme.stop_loss(masses, tail.start) / probability
    round_off = scheme.noise * scheme.above(tail.start).max() + _PRECISION_OF_EXCESS * scheme.excess.sum()
    row = Row(
        value,
        error=round_off / probability + RELATIVE_ROUND_OFF * abs(value),
        weights=[tail.weights / probability],
        added_shares=scheme.excess / probability,
        lasting_error=scheme.excess_error / probability,
    )
    if rounding is None:
        return row

    if allocate and (near := view.atoms_near(tail.start)):
        # An atom can change places with no more than the mass around it.
        outcomes = rounding.nearby(tail.start)
        mass = view.mass_of(outcomes)
        row.rival = Rival(outcomes / mass, near.shares, parts=near.masses.clip(max=mass) / probability)

    error = rounding.shortfall_error(level, tail.start)
    if atom is not None and view.parted:
        at = np.array([atom])
        error_from_the_atom = view.parted.rounding.premium_errors(at).item() / probability
        if error_from_the_atom <= error:  # Not so before a vast scenario, where one cell holds all everyday losses.
            row.value = atom + view.parted.stop_losses(at).item() / probability
            row.error += error_from_the_atom
            return row

    row.error += error
    if view.risks.smooth:
        row.value -= _dip_between_points(view, level, tail.start)
        if allocate and isinstance(scheme, Lattice):
            nearby = rounding.nearby(tail.start)
            row.blurred = nearby * _share_out_of_order(view, rounding, tail) / probability
    return row


def _dip_between_points(view: View, level: float, start: float) -> float:
    """ES is the least value of its formula over all starts, and between two points that is a parabola."""
    density = float(view.masses @ view.scheme.at(start))
    one_cell_outweighs_the_tail = density * view.scheme.step >= 1 - level
    if one_cell_outweighs_the_tail:
        return 0.0
    return density * (view.quantile(level) - start) ** 2 / (2 * (1 - level))


def _share_out_of_order(view: View, rounding: Rounding, tail: Tail) -> float:
    """Of the outcomes near the tail's start, the part that rounding may have swapped into the tail or out of it."""
    nearby = rounding.nearby(tail.start)
    inside = float(view.masses @ (nearby * tail.weights))
    outside = float(view.masses @ (nearby * (1 - tail.weights)))
    swappable = max(min(inside, outside), 0) / max(inside + outside, TINY)
    return rounding.roughness(tail.start) * swappable
