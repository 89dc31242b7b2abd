"""VaR on one scheme, and the outcomes over which it is allocated."""

import numpy as np

from gfgm_sim.exact.core.lattice import Lattice
from gfgm_sim.exact.core.rounding import Filtering, Rounding
from gfgm_sim.exact.quantiles.view import RELATIVE_ROUND_OFF, Rival, Row, View
from gfgm_sim.exact.special.atoms import Side
from gfgm_sim.numerics.arrays import Interval
from gfgm_sim.numerics.types import FloatArray

BAND = 0.1
"""The part of the tail probability, on each side of the level, over which a lumpy VaR is allocated."""

_SMOOTH = 1e-3
"""Below this roughness so many small atoms lie around a point that the total has a density there, to all purposes."""
_SPIKY = 0.1
"""Below this roughness an atom is too light to hide the density, and what it does shows as the step is halved."""


def quantile_row(view: View, level: float, within_round_off: Interval, allocate: bool) -> Row:
    """The quantile where the cdf is not flat, with ``E[X_j | S = VaR]`` if asked for."""
    risks, scheme, rounding = view.risks, view.scheme, view.rounding
    value = view.quantile(level)
    row = Row(value, error=0.0)
    if not scheme.discrete:
        row.error += within_round_off.width + RELATIVE_ROUND_OFF * abs(value)
    if rounding:
        row.error += rounding.quantile_error(level, value, view.is_clear_of_atoms(value))
    if not allocate:
        return row

    outcomes = [scheme.at(value)]
    if rounding and risks.discrete and not _is_smooth_at(rounding, value):
        outcomes = _bands_around(view, level)
    elif rounding and risks.mixed and isinstance(scheme, Lattice) and rounding.roughness(value) > _SPIKY:
        outcomes = _sides_of_an_atom(view, level, value, clear_of_it=rounding.reach + scheme.step)
    elif rounding and risks.smooth and isinstance(scheme, Lattice):
        nearby = rounding.nearby(value)
        row.blurred = nearby * rounding.roughness(value) ** 2 / view.mass_of(nearby)
    row.weights = [each / view.mass_of(each) for each in outcomes]
    if near := view.atoms_near(value):  # However light an atom is, the level may lie within it.
        row.rival = Rival(row.weights[0], near.shares, parts=np.ones(len(near.masses)))
    return row


def _is_smooth_at(rounding: Rounding, t: float) -> bool:
    return isinstance(rounding, Filtering) and rounding.roughness(t) < _SMOOTH


def _bands_around(view: View, level: float) -> list[FloatArray]:
    """Observed losses make a total of countless tiny atoms, and the one at VaR splits by accident.

    So the outcomes at nearby levels are allocated instead, and a band half as wide shows how much that matters.
    """

    def band(half_width: float) -> FloatArray:
        from_its_start = view.scheme.tail(view.masses, level - half_width).weights
        from_its_end = view.scheme.tail(view.masses, level + half_width).weights
        return from_its_start - from_its_end

    half_width = BAND * min(level, 1 - level)
    return [band(half_width), band(half_width / 2)]


def _sides_of_an_atom(view: View, level: float, value: float, clear_of_it: float) -> list[FloatArray]:
    """The shares jump at an atom: they are one thing within it, and others just below it and just above.

    The lattice smears the three together. So each that the level may belong to is read on its own, the likeliest first.
    """
    standing = view.standing(level)
    sides = standing.sides if standing else [Side.WITHIN, Side.BELOW, Side.ABOVE]
    outcomes = [view.scheme.at(value + side * clear_of_it) for side in sides]
    least_density = view.scheme.tie / view.scheme.step
    return [each for each in outcomes if view.mass_of(each) > least_density] or [view.scheme.at(value)]
