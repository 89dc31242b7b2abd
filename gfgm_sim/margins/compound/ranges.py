"""A random sum's law on lattices over successive ranges: the body, finer ones toward 0, and wider ones up the tail."""

import math

import numpy as np

from gfgm_sim.errors import LimitError
from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.compound.aggregation import Aggregation, Grid
from gfgm_sim.margins.compound.counts import AnyCounts, TabulatedCounts
from gfgm_sim.margins.tabulated.asymptote import OneLargeLoss, Point
from gfgm_sim.margins.terms import Layer
from gfgm_sim.numerics.arrays import Interval
from gfgm_sim.numerics.tolerances import HUGE

_CELLS = 2**14
_CELLS_FOR_FEW_CLAIMS = 2**15
"""Their sum still shows every kink of the claims' density."""
_CELLS_FOR_ATOMS = 2**18
"""Rounding moves an atom by whole steps, where it moves a smooth law only in the second order."""
_MOST_EXACT_CELLS = 2**20
_FAR_TAIL = 1e-6
"""Beyond this tail probability the lattices are coarser, and the ranges shorter so that a tilt can span them."""
_DEVIATIONS = 10
"""No sum of positive claims lies this many standard deviations below its mean. The body reaches as far above it."""
_GROWTH, _FAR_GROWTH = 6, 2
"""A range ends at most this many times as far from the least sum as it starts."""
_ZOOM = 8
"""Each range below the body is this many times shorter than the last."""
_WORTH_A_ZOOM = 0.01
"""One is added for as long as it would hold this much probability."""
_NEAREST = 1e-7
"""Sums below this share of the body's end are not resolved any further."""
_MOST_RANGES = 150
_SOUND, _LOST = 1e-8, 2e-3
"""The relative round-off at which the next range takes over, and at which a continuation does."""
_DEEP_ENOUGH = math.log(1e-19)
"""No level that a float can state depends on the tail beyond this."""
_ON_THE_ASYMPTOTE = 1e-6
"""Once two fits of one large claim agree to this share of it, that formula takes over."""


def body_of(counts: AnyCounts, severity: Margin) -> Interval:
    """Where the sum lies, given a loss, unless a claim is unusually large. ``counts`` are of the positive claims."""
    positive, claims = float(severity.sf(0.0)), max(counts.mean, 1)
    usual = Layer(severity, limit=float(severity.isf(positive / (2 * claims))))
    mean = usual.mean() / positive
    second_moment = (usual.std() ** 2 + usual.mean() ** 2) / positive
    deviation = math.sqrt(claims * (second_moment + max(counts.dispersion, 0) * mean**2))
    most_claims = claims + _DEVIATIONS * math.sqrt(max(counts.variance, counts.mean))
    high = min(claims * mean + _DEVIATIONS * deviation, most_claims * severity.support.high)
    if isinstance(counts, TabulatedCounts):  # A table may have a rare count far below its mean.
        return Interval(0.0, high)
    return Interval(max(0.0, counts.mean * mean - _DEVIATIONS * deviation), high)


def fits_its_lattice(width: float, unit: float | None) -> bool:
    return bool(unit and width / unit <= _MOST_EXACT_CELLS)


class Ranges:
    """Lays out the lattices of one sum, whose greatest value is ``most``. A lumpy one keeps its atoms."""

    def __init__(self, sums: Aggregation, body: Interval, most: float, is_loan_book: bool) -> None:
        self.sums, self._body, self._most, self._is_lumpy = sums, body, most, is_loan_book
        self.is_heavy = sums.severity.right_tail.rate == 0

    def grid(self) -> Grid:
        """As far out as any level needs, or until the asymptote of one large claim holds."""
        grid = self._zoomed_in(self._trimmed(self._lattice(self._body.high, aim=0.0, is_far=False)))
        for _ in range(_MOST_RANGES):
            if grid.log_sf[-1] < _DEEP_ENOUGH or (longer := self.extended(grid)) is None:
                break
            before, grid = self.last_point(grid), longer
            asymptote = self.asymptote(grid)
            if asymptote and asymptote.is_met(before, self.last_point(grid), _ON_THE_ASYMPTOTE):
                break
        return grid

    def extended(self, grid: Grid) -> Grid | None:
        """With one more range. None at the greatest sum, or where round-off ends the computation."""
        sums, start = self.sums, float(grid.cell_ends[-1])
        if grid.log_sf[-1] == -math.inf or grid.noise[-1] > _LOST:
            return None
        is_far = grid.log_sf[-1] < math.log(_FAR_TAIL)
        furthest = sums.least + (_FAR_GROWTH if is_far else _GROWTH) * (start - sums.least) + grid.steps[-1]
        if furthest > HUGE:
            raise LimitError("the severity's tail is too heavy to add up in floating-point numbers")
        bound = sums.chernoff(sums.claim(furthest, self._step(furthest, is_far=True)))
        further = self._lattice(*bound.range_from(start, min(furthest, self._most)), is_far)
        further = further.take(further.points - further.steps / 2 >= start - grid.steps[-1] / 4)
        return grid.followed_by(self._trimmed(further)) if len(further.points) else None

    def asymptote(self, grid: Grid) -> OneLargeLoss | None:
        if not self.is_heavy:
            return None
        sums = self.sums
        median = float(grid.points[np.argmax(grid.log_sf < math.log(0.5))])
        claims = np.array([sums.counts.mean / sums.severity.sf(0.0)])
        return OneLargeLoss([sums.severity], claims, np.zeros(1), median, least_rest=0.0, start=median)

    def last_point(self, grid: Grid) -> Point:
        sf = self.sums.some_loss * math.exp(grid.log_sf[-1])
        return Point(float(grid.cell_ends[-1]), sf, sf * float(grid.noise[-1]))

    def _zoomed_in(self, grid: Grid) -> Grid:
        """Claims of very unlike sizes make a sum that spans many orders of magnitude."""
        least, width = self.sums.least, self._body.width
        for _ in range(_MOST_RANGES):
            width /= _ZOOM
            holds = -math.expm1(np.interp(least + width, grid.points, grid.log_sf))
            if holds < _WORTH_A_ZOOM or self.sums.is_exact_at(grid.steps[0]) or width < _NEAREST * self._body.high:
                break
            inner = self._lattice(least + width, aim=0.0, is_far=self._is_lumpy)
            outer = grid.take(grid.points > least + width)
            grid = inner.take(inner.cell_ends <= (outer.points - outer.steps / 2)[0]).followed_by(outer)
        return grid

    def _lattice(self, end: float, aim: float, is_far: bool) -> Grid:
        end = min(end, self._most)
        step = self._step(end, is_far)
        grid = self.sums.grid(end, step, min(aim, self._most - step / 2))
        past = grid.points >= self._most * (1 - 1e-12)
        grid.log_sf[past] = grid.coarse_log_sf[past] = -np.inf
        grid.noise[past] = 0
        return grid.take(np.cumsum(past) <= 1)

    def _step(self, end: float, is_far: bool) -> float:
        """A spacing that suits the claims' own lattice."""
        width, unit = end - self.sums.least, self.sums.unit
        cells = _CELLS_FOR_ATOMS if self._is_lumpy else _CELLS_FOR_FEW_CLAIMS
        step = width / (_CELLS if is_far or self.sums.keeps_variance else cells)
        if not unit:
            return step
        if self._is_lumpy and self.sums.severity.is_discrete and fits_its_lattice(width, unit):
            return unit
        return unit * 2.0 ** round(math.log2(step / unit))

    @staticmethod
    def _trimmed(grid: Grid) -> Grid:
        """Up to the first point that is lost. Of the second half, the next range may do the last points better."""
        last_sound = np.flatnonzero(grid.noise <= _SOUND).max(initial=len(grid.noise) // 2)
        first_lost = np.flatnonzero(grid.noise > _LOST).min(initial=last_sound)
        return grid.take(slice(1 + first_lost))
