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
from gfgm_sim.exact.core.discretisation import discretised, lattice_of
from gfgm_sim.exact.core.lattice import Lattice
from gfgm_sim.exact.core.points import OnPoints
from gfgm_sim.exact.core.question import Question
from gfgm_sim.exact.core.truncation import truncation_up_to
from gfgm_sim.exact.schemes import outcomes
from gfgm_sim.numerics.arrays import Interval, from_each
from gfgm_sim.numerics.types import FloatArray

_FEW_CELLS = 2**10
_STEPS_TO_A_SPREAD = {True: 128, False: 24}
"""Of a typical risk, by whether the cells are few. The allowance for rounding falls with the square of this."""
_MOST_STEPS = {True: 2**13, False: 2**11}
"""For the widest risk."""
_MOST_POINTS = 2**16
_MOST_LISTED = 2**15
"""Of joint outcomes times risks."""
_CLEAR_OF_THE_CAPS = 4
"""In steps. Rounding smears the mass that is heaped on a cap."""
_TAIL_FOR_FLOORS = 1e-4
_RTOL_OF_FLOORS = 1e-2
_NEARBY = 5
"""The points within which an error of rounding may have its peak: a coarse step on either side."""
_SAFETY = 2
"""Doubling the step changes a premium by three times its error if the risks are smooth, and by half of it at worst."""


class RangeOfTotals:
    """The totals from ``start`` to ``top``. Between two ``edges`` the scheme's sf is constant."""

    def __init__(self, frechet: FrechetClass, start: float, top: float) -> None:
        risks = self._risks = frechet.risks
        self._frechet = frechet
        few = frechet.cells is not None and math.prod(frechet.cells.shape) <= _FEW_CELLS
        self.scheme: OnPoints
        self.coarse: Lattice | None = None
        self.floors = risks.each(lambda margin: margin.support.low)
        self._floor_error = 0.0
        is_listed_whole = all(
            margin.is_discrete and margin.atoms[-1] == margin.support.high for margin in risks.kind_margins
        )
        if few and is_listed_whole and outcomes.cells_to_list(risks) <= _MOST_LISTED:
            self.scheme, top = outcomes.Outcomes(risks), risks.support.high
        else:
            self.scheme = self._lattice(top, few)
        points = self.scheme.points
        start = min(points[0], top) if math.isinf(start) else start
        self.edges = np.concatenate([[start], points[(points > start) & (points < top)], [top]])
        self.widths = np.diff(self.edges)
        self._round_off = self.scheme.tie * (points[-1] - self.edges).clip(min=0) + self.scheme.excess_error

    def _lattice(self, top: float, few: bool) -> Lattice:
        risks = self._risks
        question = Question(levels=Interval(_TAIL_FOR_FLOORS, 1 - _TAIL_FOR_FLOORS), rtol=_RTOL_OF_FLOORS)
        plain = truncation_up_to(risks, top, question)
        typical_spread = risks.spread / math.sqrt(risks.d)
        reach = min(top - float(risks.sizes @ plain.floors), float(risks.sizes @ plain.widths))
        coarsest_needed = max(plain.widest / _MOST_STEPS[few], reach / _MOST_POINTS)
        step = max(typical_spread / _STEPS_TO_A_SPREAD[few], coarsest_needed)
        truncation = truncation_up_to(risks, top + _CLEAR_OF_THE_CAPS * step, question)
        self.floors, self._floor_error = truncation.floors, truncation.doubt * _TAIL_FOR_FLOORS
        if risks.step and risks.step >= coarsest_needed:
            return lattice_of(risks, truncation, discretised(risks, truncation, risks.step), exact=True)
        book = discretised(risks, truncation, step)
        self.coarse = lattice_of(risks, truncation, book.coarser())
        return lattice_of(risks, truncation, book)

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
        assert self._frechet.cells is not None
        return CellCosts(self._frechet.cells, self.scheme)

    @cached_property
    def relaxation(self) -> Relaxation:
        assert isinstance(self.scheme, Lattice)
        return Relaxation(Scores(self.scheme, self._risks.p))
