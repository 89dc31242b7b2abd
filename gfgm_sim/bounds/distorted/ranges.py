"""One range of totals, on a lattice that serves every law of the class."""

import math
from functools import cached_property

import numpy as np
from scipy import ndimage

from gfgm_sim.bernoulli.base import Law
from gfgm_sim.bounds.frechet_class import FrechetClass
from gfgm_sim.bounds.linear.costs import CellCosts
from gfgm_sim.bounds.proven.relaxation.relaxation import Relaxation
from gfgm_sim.bounds.proven.relaxation.scores import Scores
from gfgm_sim.bounds.schemes import SchemesUpTo
from gfgm_sim.exact.core.lattice import Lattice
from gfgm_sim.exact.core.points import OnPoints
from gfgm_sim.numerics.arrays import from_each
from gfgm_sim.numerics.types import FloatArray

_NEARBY = 5
"""The points within which an error of rounding may have its peak: a coarse step on either side."""
_SAFETY = 2
"""Doubling the step changes a premium by three times its error if the risks are smooth, and by half of it at worst."""


class RangeOfTotals:
    """The totals from ``start`` to the top of the schemes. Between two ``edges`` the scheme's sf is constant."""

    def __init__(self, frechet: FrechetClass, start: float, schemes: SchemesUpTo) -> None:
        self._frechet, self._risks = frechet, frechet.risks
        self.scheme, self.coarse, top, self.floors, self._floor_error = schemes
        points = self.scheme.points
        start = min(points[0], top) if math.isinf(start) else start
        self.edges = np.concatenate([[start], points[(points > start) & (points < top)], [top]])
        self.widths = np.diff(self.edges)
        self._round_off = self.scheme.tie * (points[-1] - self.edges).clip(min=0) + self.scheme.excess_error

    def sf(self, law: Law) -> FloatArray:
        """From each edge to the next."""
        return self._sf_on(self.scheme, law)

    def coarse_sf(self, law: Law) -> FloatArray:
        return self._sf_on(self.coarse or self.scheme, law)

    def _sf_on(self, scheme: OnPoints, law: Law) -> FloatArray:
        from_the_top = np.append(from_each(scheme.masses(law)), 0).clip(0, 1)
        return from_the_top[np.searchsorted(scheme.points, self.edges[:-1] + self.widths / 2, side="right")]

    def premiums(self, law: Law) -> FloatArray:
        """At the edges, without the part above the caps, which is the same under every law."""
        return self.premiums_on(self.scheme, self.scheme.masses(law))

    def premiums_on(self, scheme: OnPoints, masses: FloatArray) -> FloatArray:
        at_points = np.append(from_each(from_each(masses[1:]) * np.diff(scheme.points)), 0)
        return np.interp(self.edges, scheme.points, at_points) + (scheme.lowest - self.edges).clip(min=0)

    @property
    def excess(self) -> float:
        return float(self.scheme.excess.sum())

    def errors(self, law: Law) -> FloatArray:
        """Of the premiums."""
        if self.coarse is None:
            return self.allowance(np.zeros(len(self.edges)))
        return self.allowance(self.premiums_on(self.coarse, self.coarse.masses(law)) - self.premiums(law))

    def allowance(self, changes: FloatArray) -> FloatArray:
        """For premiums that change by this much when the step is doubled."""
        return _SAFETY * ndimage.maximum_filter1d(np.abs(changes), _NEARBY) + self._round_off + self._floor_error

    @property
    def noise(self) -> float:
        """Of the sf, apart from rounding."""
        return self.scheme.tie + self._floor_error / (self._risks.spread or 1.0)

    def weights(self, slopes: FloatArray) -> FloatArray:
        """Those of the integral of the sf times the slopes."""
        return np.interp(self.scheme.points, self.edges, np.append(0, np.cumsum(slopes * self.widths)))

    @cached_property
    def costs(self) -> CellCosts:
        assert self._frechet.program is not None
        return CellCosts(self._frechet.program, self.scheme)

    @cached_property
    def relaxation(self) -> Relaxation:
        assert isinstance(self.scheme, Lattice)
        return Relaxation(Scores(self.scheme, self._risks.p))
