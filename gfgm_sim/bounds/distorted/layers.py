"""The total under any law of the class, from its least value far into the tail, on ever coarser lattices.

Each reaches six times as far as the last, until the comonotone sf is below 1e-9. Every premium is moved outward by
round-off, and by twice its largest change nearby when the step is doubled.
"""

import math
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from gfgm_sim.bernoulli.base import Law
from gfgm_sim.bounds.budget import Budget
from gfgm_sim.bounds.distorted.ranges import RangeOfTotals
from gfgm_sim.bounds.frechet_class import FrechetClass
from gfgm_sim.bounds.schemes import schemes_up_to
from gfgm_sim.exact.core.lattice import Lattice
from gfgm_sim.model.measures import Distortion
from gfgm_sim.numerics.tolerances import TINY
from gfgm_sim.numerics.types import FloatArray

_FIRST_TOP_IN_SPREADS = 12
_GROWTH = 6
"""Each range reaches this many times as far from the centre as the one before."""
_MOST_RANGES = 8
_DEEPEST_TAIL = 1e-9
"""No range starts where the comonotone tail is smaller: round-off would take too many of its digits."""
_WORK_OF_A_SEARCH = 2e10
"""Cells times frequencies, over all the programs of one search: about a second."""
_WORK_OF_A_SOLVE = 1.5e8
_WORK_OF_SOLVING_A_CELL = 600
"""The solver's own time, in the same units."""
_PROGRAMS_IN_RTOL = 0.05
"""How closely a program is priced and solved. What that leaves open is taken off its bound."""
_FEWEST_PROGRAMS = 4
"""A range that cannot afford this many is left to the limits that need none."""
_RELAXED_PROGRAMS = 12
_RELAXED_TOLERANCE = 0.01
"""Relative to each premium. The lines between them lose more than that."""


class Least(NamedTuple):
    """The answer to a linear program."""

    bound: float
    law: Law | None
    """A relaxation finds none."""


class Layers:
    """The ranges end to end. A *layer* lies between two successive ``edges``.

    Attributes:
        priced: The ranges on which linear programs are affordable. They come first.
        programs: How many programs one search can afford.
    """

    def __init__(self, frechet: FrechetClass, ranges: list[RangeOfTotals]) -> None:
        self.frechet, self.risks = frechet, frechet.risks
        self.ranges = ranges
        self.edges = np.concatenate([self.ranges[0].edges[:1], *(range_.edges[1:] for range_ in self.ranges)])
        self.widths = np.diff(self.edges)
        self.noise = np.concatenate([np.full(len(range_.widths), range_.noise) for range_ in self.ranges])
        self.priced, self.programs = self._affordable()
        self.priced_layers = sum(len(range_.widths) for range_ in self.priced)

    def _affordable(self) -> tuple[list[RangeOfTotals], int]:
        if self.frechet.program is None:
            return self.ranges[:1], _RELAXED_PROGRAMS
        cells = math.prod(self.frechet.program.shape)
        frequencies = np.cumsum([range_.scheme.logs.shape[-1] for range_ in self.ranges])
        programs = _WORK_OF_A_SEARCH / (_WORK_OF_A_SOLVE + cells * (_WORK_OF_SOLVING_A_CELL + frequencies))
        # A further range is worth at most half of the programs that the first alone could have.
        count = max(1, int(np.count_nonzero(programs >= max(programs[0] / 2, _FEWEST_PROGRAMS))))
        return self.ranges[:count], max(int(programs[count - 1]), _FEWEST_PROGRAMS)

    @cached_property
    def gaps(self) -> FloatArray:
        """By risk, the distance between its states' means under the first range's caps."""
        scheme = self.ranges[0].scheme
        if not isinstance(scheme, Lattice):
            return np.abs(self.risks.gaps.value)
        return np.array([np.ptp(each.moments(scheme.spacing).means) for each in scheme.rounded])[self.risks.kind_of]

    @cached_property
    def balanced(self) -> Law:
        return self.frechet.balanced(self.gaps)

    def sf(self, law: Law) -> FloatArray:
        """By layer."""
        return np.concatenate([range_.sf(law) for range_ in self.ranges])

    def value(self, distortion: Distortion, sf: FloatArray) -> float:
        """The measure of the total, once that is held between the first edge and the last."""
        return float(self.edges[0] + self.widths @ distortion.g(sf))

    def error(self, distortion: Distortion, law: Law) -> float:
        """Of that value, from rounding."""
        coarse = np.concatenate([range_.coarse_sf(law) for range_ in self.ranges])
        changes = self.widths * (distortion.g(coarse) - distortion.g(self.sf(law)))
        return 2 * sum(abs(float(part.sum())) for part in self.by_range(changes))

    def by_range(self, by_layer: FloatArray) -> list[FloatArray]:
        return np.split(by_layer, np.cumsum([len(range_.widths) for range_ in self.ranges[:-1]], dtype=int))

    def at_edges(self, by_range: list[FloatArray]) -> FloatArray:
        """An edge between two ranges takes its number from the finer one."""
        return np.concatenate([by_range[0][:1], *(each[1:] for each in by_range)])

    def least_integral(self, slopes: FloatArray, budget: Budget) -> Least:
        """The least integral of the sf times the slopes, over the layers of the priced ranges."""
        parts = list(zip(self.priced, self.by_range(slopes), strict=False))
        weights = {range_: range_.weights(part) for range_, part in parts if part.any()}
        if not weights:
            return Least(0.0, None)
        size = sum(np.abs(each) @ np.abs(range_.scheme.masses(self.balanced)) for range_, each in weights.items())
        return self.least(weights, float(size), budget)

    def least(self, weights: dict[RangeOfTotals, FloatArray], size: float, budget: Budget) -> Least:
        """The least sum of the ranges' ``E[w(S)]``, which is about this large. Round-off is allowed for."""
        largest = max(np.abs(each).max() for each in weights.values())
        round_off = sum(range_.noise * np.abs(each).max() for range_, each in weights.items())
        scale = max(size, 1e-9 * largest, TINY)
        if (program := self.frechet.program) is None:
            ((range_, only),) = weights.items()
            return Least(range_.relaxation.least(only / scale, _RELAXED_TOLERANCE, budget) * scale - round_off, None)
        tolerance = _PROGRAMS_IN_RTOL * self.frechet.rtol
        costs = [range_.costs.within(tolerance, each / scale) for range_, each in weights.items()]
        solution = program.minimise(reduce(np.add, (each.values for each in costs)), budget, gap=tolerance)
        bound = solution.bound - sum(each.error for each in costs)
        return Least(bound * scale - round_off, program.law(solution))


def layers_of(frechet: FrechetClass) -> Layers:
    """Lay range after range, until the comonotone law has next to nothing left beyond them."""
    risks = frechet.risks
    centre = float(risks.sizes @ risks.medians)
    if risks.has_moment(2):  # Many skewed risks have their total far from the sum of their medians.
        centre = max(centre, float(risks.averaged(risks.means.value).sum()))
    height, start, ranges = _FIRST_TOP_IN_SPREADS * risks.spread, -math.inf, list[RangeOfTotals]()
    while len(ranges) < _MOST_RANGES and start < risks.support.high:
        ranges.append(
            range_ := RangeOfTotals(frechet, start, schemes_up_to(frechet, min(centre + height, risks.support.high)))
        )
        height, start = _GROWTH * height, range_.edges[-1]
        if range_.sf(frechet.comonotone)[-1] < _DEEPEST_TAIL:
            break
    return Layers(frechet, ranges)
