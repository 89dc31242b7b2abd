"""One risk's states on a lattice, with their means kept: each value is shared between its two neighbours."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.smooth_runs import means_in_smooth_runs
from gfgm_sim.margins.split import EVEN
from gfgm_sim.margins.states import SplitStates, States
from gfgm_sim.numerics.arrays import from_each
from gfgm_sim.numerics.quadrature import TWO_GAUSS_NODES
from gfgm_sim.numerics.types import FloatArray, IntArray

_END_ON_A_POINT = 1e-9
"""In cells. A floor or a cap this close to a point is on it but for round-off, and needs no further cell."""
MASS_ON_A_POINT = 1e-7
"""In cells. Likewise for a value, which may lie millions of cells from the origin."""


class RoundedMoments(NamedTuple):
    """One of each for every state."""

    means: FloatArray
    variances: FloatArray


class Outline(NamedTuple):
    """The masses that tell how much rounding can hide, by state."""

    first: FloatArray
    second: FloatArray
    fullest: FloatArray

    @classmethod
    def of(cls, pmfs: FloatArray) -> "Outline":
        return cls(pmfs[:, 0].copy(), pmfs[:, 1].copy(), pmfs.max(axis=1))


class RoundedRisk:
    """Rows of probabilities, one for each state, on the points ``origin + k * step`` for ``k`` up to ``cells``."""

    def __init__(self, origin: float, pmfs: FloatArray) -> None:
        self.origin, self._pmfs = origin, pmfs
        self.state_count, self.cells, self.nbytes = len(pmfs), pmfs.shape[1] - 1, pmfs.nbytes

    @property
    def pmfs(self) -> FloatArray:
        return self._pmfs

    @cached_property
    def outline(self) -> Outline:
        return Outline.of(self.pmfs)

    def points(self, step: float) -> FloatArray:
        return self.origin + step * np.arange(self.cells + 1)

    def last_point(self, step: float) -> float:
        return self.origin + step * self.cells

    def coarser(self) -> "RoundedRisk":
        """What discretising would give at twice the step."""
        finer = self.pmfs
        on_points, halves_between = finer[:, ::2], finer[:, 1::2] / 2
        pmfs = np.zeros((self.state_count, halves_between.shape[1] + 1))
        pmfs[:, : on_points.shape[1]] = on_points
        pmfs[:, :-1] += halves_between
        pmfs[:, 1:] += halves_between
        return RoundedRisk(self.origin, pmfs)

    def moments(self, step: float) -> RoundedMoments:
        pmfs, offsets = self.pmfs, step * np.arange(self.cells + 1)
        means = pmfs @ offsets
        variances = (pmfs * (offsets - means[:, None]) ** 2).sum(axis=1)
        return RoundedMoments(self.origin + means, variances)


class LazyRoundedRisk(RoundedRisk):
    """What ``discretise_states`` gives, but the masses are computed whenever they are read, and so take no room."""

    def __init__(self, states: States, floor: float, cap: float, step: float) -> None:
        self.origin, self.cells = _span(states.margin, floor, cap, step, anchor=None)
        self.state_count, self.nbytes = len(states.weights), 0
        self._arguments = states, floor, cap, step

    @property
    def pmfs(self) -> FloatArray:
        pmfs = discretise_states(*self._arguments).pmfs
        self.outline = Outline.of(pmfs)  # While they are at hand.
        return pmfs


def discretise_states(
    states: States, floor: float, cap: float, step: float, anchor: float | None = None
) -> RoundedRisk:
    """The risk held between a floor and a cap, which are moved outward to points of the lattice.

    The lattice runs through ``anchor``: by default the least atom, or else the floor.
    """
    margin = states.margin
    origin, cells = _span(margin, floor, cap, step, anchor)
    if margin.is_discrete:
        return RoundedRisk(origin, spread((margin.atoms - origin) / step, states.atom_masses, cells))
    beyond_each_point = _mean_sf_by_cell(states, origin, step, cells)
    pmfs = np.ones((len(beyond_each_point), cells + 1))
    pmfs[:, 1:] = beyond_each_point
    pmfs[:, :-1] -= beyond_each_point
    return RoundedRisk(origin, pmfs)


def mean_sf_by_cell(margin: Margin, step: float, cells: int) -> FloatArray:
    """``P(X > k)`` for each ``k`` below ``cells``, of a margin from 0 on that is rounded to multiples of the step."""
    states = SplitStates(margin, EVEN)
    if margin.is_discrete:
        return from_each(states.weights @ spread(margin.atoms / step, states.atom_masses, cells))[1:]
    return states.weights @ _mean_sf_by_cell(states, 0.0, step, cells)


def rounding_variances(margin: Margin, step: float, cells: int) -> FloatArray:
    """What that rounding adds to the variance within each cell, in squared steps.

    It is ``E[r (1 - r)]``, where ``r`` is the place within the cell; and by parts, the integral of ``(1 - 2 r) sf``.
    """
    if margin.is_discrete:
        below, raised = np.divmod((margin.atoms / step).clip(max=cells), 1)
        masses = margin.probabilities_between(np.append(-np.inf, margin.atoms))
        return np.bincount(below.astype(int), masses * raised * (1 - raised), cells + 1)[:cells].astype(float)
    nodes, widths, firsts = _gauss_rule(margin, 0.0, step, np.arange(cells))
    _, sf = margin.cdf_and_sf(step * nodes.ravel())
    integrand = (1 - 2 * (nodes % 1)) * sf.reshape(nodes.shape)
    return np.add.reduceat(integrand.mean(axis=0) * widths, firsts)


def rounds_above_the_cap(margin: Margin, floor: float, cap: float, step: float) -> bool:
    """Whether some atom above the cap lies short of the last point, so that it would be rounded."""
    origin, cells = _span(margin, floor, cap, step, anchor=None)
    places = (margin.atoms[margin.atoms > cap] - origin) / step
    return bool((places < cells - MASS_ON_A_POINT).any())


def _span(margin: Margin, floor: float, cap: float, step: float, anchor: float | None) -> tuple[float, int]:
    """A rounded risk's first point, and how many cells it has."""
    if anchor is None:
        anchor = margin.atoms[0] if len(margin.atoms) else floor
    origin = anchor + step * math.floor((floor - anchor) / step + _END_ON_A_POINT)
    return origin, max(1, math.ceil((cap - origin) / step - _END_ON_A_POINT))


def _mean_sf_by_cell(states: States, origin: float, step: float, cells: int) -> FloatArray:
    """By state. Once values are shared between neighbours, the mean of the sf over cell ``k`` is ``P(Z > k)``."""
    means, is_open = means_in_smooth_runs(states, origin, step, cells)
    open_cells = np.flatnonzero(is_open)
    means[:, open_cells] = _means_between_knots(states, origin, step, open_cells)
    return means


def _means_between_knots(states: States, origin: float, step: float, cells: IntArray) -> FloatArray:
    nodes, widths, firsts = _gauss_rule(states.margin, origin, step, cells)
    _, sf = states.cdf_and_sf(origin + step * nodes.ravel())
    return np.add.reduceat(sf.reshape(len(sf), *nodes.shape).mean(axis=1) * widths, firsts, axis=1)


def _gauss_rule(margin: Margin, origin: float, step: float, cells: IntArray) -> tuple[FloatArray, FloatArray, IntArray]:
    """The nodes and widths of panels, in steps from the origin, and each cell's first panel.

    Knots at quantiles and jumps keep a mean right where the sf is far from straight within a cell.
    """
    bends = (margin.profile.bends - origin) / step
    cell_before = cells[np.searchsorted(cells, bends, side="right") - 1]
    is_inside = (cell_before < bends) & (bends < cell_before + 1)
    starts = np.sort(np.append(cells, bends[is_inside]))
    widths = np.minimum(np.append(starts[1:], math.inf), np.floor(starts) + 1) - starts
    return starts + widths * TWO_GAUSS_NODES[:, None], widths, np.searchsorted(starts, cells)


def rounded_atoms(states: States, like: RoundedRisk, step: float) -> RoundedRisk:
    """The part of a rounded risk that comes from its atoms."""
    return RoundedRisk(like.origin, spread((states.margin.atoms - like.origin) / step, states.atom_masses, like.cells))


def spread(places: FloatArray, masses: FloatArray, cells: int) -> FloatArray:
    """Share each mass between the whole numbers on both sides of its place, within ``0..cells``, row by row."""
    nearest = np.rint(places)
    places = np.where(np.abs(places - nearest) < MASS_ON_A_POINT, nearest, places).clip(0, cells)
    below = np.minimum(places.astype(int), cells - 1)
    raised = places - below
    # Values in order come in runs that share a cell, and a run is summed far quicker than it is counted in.
    runs = np.flatnonzero(np.diff(below, prepend=-1))
    neighbours = np.append(below[runs], below[runs] + 1)
    shared = np.hstack([np.add.reduceat(masses * part, runs, axis=1) for part in (1 - raised, raised)])
    return np.array([np.bincount(neighbours, row, cells + 1) for row in shared])
