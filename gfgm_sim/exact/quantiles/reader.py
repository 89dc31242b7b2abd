"""VaR, ES and their Euler contributions, read off one scheme after another."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from gfgm_sim.bernoulli.base import Law
from gfgm_sim.exact.accuracy.atoms import Atoms, Parted
from gfgm_sim.exact.accuracy.refinement import Reading
from gfgm_sim.exact.accuracy.rounding import Filtering, Rounding, rounding_of
from gfgm_sim.exact.quantiles import flats
from gfgm_sim.exact.quantiles.scenarios import divide
from gfgm_sim.exact.schemes.base import Scheme
from gfgm_sim.exact.schemes.lattice import Lattice
from gfgm_sim.margins.risks import Risks
from gfgm_sim.model.measures import TailMeasure, VaR
from gfgm_sim.model.results import Figure
from gfgm_sim.support.inputs import Array
from gfgm_sim.support.numerics import Interval

BAND = 0.1
"""The part of the tail probability, on each side of the level, over which a lumpy VaR is allocated."""
NUDGE = 0.01
"""The part of the tail probability by which a slightly different level differs."""

_VALLEY = 100
"""The cdf is flat where the density is this many times lower than it is at slightly different levels."""
_SOLID_ATOM = 1e-7
"""The smallest probability after which the next value of a discrete total is not taken to be lost in round-off."""
_SMOOTH = 1e-3
_SHARE_ELASTICITY = 5
_RELATIVE_ROUND_OFF = 1e-14


@dataclass
class _Row:
    """One measure on one scheme."""

    value: float
    error: float
    """What a finer lattice could still remove."""
    weights: list[Array] = field(default_factory=list)
    """The first allocates the value. How far the others differ from it counts as error."""
    added_shares: Array | float = 0.0
    """The part of each share that the weights do not give, such as what lies above the caps."""
    lasting_error: float = 0.0
    lasting_share_errors: Array | float = 0.0
    blurred: Array | None = None
    """The weights of outcomes that the lattice cannot put in order, scaled to the part of them that is allocated."""


class _View:
    """The total on one scheme."""

    def __init__(self, risks: Risks, law: Law, atoms: Atoms | None, scheme: Scheme) -> None:
        self.scheme, self.masses, self._atoms = scheme, scheme.masses(law), atoms
        self.rounding = rounding_of(risks, scheme, self.masses)

    @cached_property
    def parted(self) -> Parted | None:
        if self._atoms is None or not isinstance(self.scheme, Lattice):
            return None
        return Parted(self._atoms, self.scheme, self.masses)

    def atom_at(self, level: float) -> Figure | None:
        if self._atoms is None or self.rounding is None:
            return None
        near, reach = self.scheme.quantile(self.masses, level), self.rounding.reach
        is_near_one = np.abs(self._atoms.listed.points - near).min() <= reach
        return self.parted.atom_at(level, near, reach) if is_near_one and self.parted else None


class TailReader:
    """Reads the same measures of one book off ever finer schemes."""

    def __init__(self, risks: Risks, law: Law, measures: list[TailMeasure], allocate: bool, rtol: float) -> None:
        self._risks, self._law, self._measures, self._allocate, self._rtol = risks, law, measures, allocate, rtol
        self._atoms = Atoms.of(risks, law)
        self._settled: dict[float, Figure] = {}
        """By level, the quantiles on an atom or on a flat stretch, which finer lattices would not change."""

    def __call__(self, scheme: Scheme) -> Reading:
        """A row for each measure: its value and then, if asked for, the risks' shares."""
        risks, view = self._risks, _View(self._risks, self._law, self._atoms, scheme)
        for level in {measure.level for measure in self._measures} - self._settled.keys():
            if atom := view.atom_at(level):
                self._settled[level] = atom
        rows = [
            self._quantile(view, measure.level) if isinstance(measure, VaR) else self._shortfall(view, measure.level)
            for measure in self._measures
        ]
        values = np.array([[row.value] for row in rows])
        errors = np.array([[row.error + scheme.doubt] for row in rows])
        lasting = np.array([[row.lasting_error] for row in rows])
        if not self._allocate:
            return Reading(values, errors, np.array(risks.spread), lasting)

        shares, doubts = self._shares(scheme, view.masses, rows)
        sliver = left_over(values, shares)
        is_banded = isinstance(view.rounding, Filtering)
        doubts += errors * (_parts_in_error(shares) if is_banded else 1) + np.abs(sliver) + 1e-12 * np.abs(shares)
        lasting_in_shares = lasting + np.array([row.lasting_share_errors + np.zeros(risks.d) for row in rows])
        scale = np.append(risks.spread, np.full(risks.d, math.inf))
        return Reading(
            np.hstack([values, shares + sliver]),
            np.hstack([errors, doubts]),
            scale,
            np.hstack([lasting, lasting_in_shares]),
        )

    def _shares(self, scheme: Scheme, masses: Array, rows: list[_Row]) -> tuple[Array, Array]:
        """The shares of each row, and the doubt about them that the weights show."""
        asked = [each for row in rows for each in [*row.weights, row.blurred] if each is not None]
        answers: Iterator[Array] = iter(scheme.allocate(self._law, asked) if asked else [])
        shares, doubts = np.zeros((2, len(rows), self._risks.d))
        for k, row in enumerate(rows):
            versions = np.array([next(answers) for _ in row.weights] or [np.zeros(self._risks.d)])
            shares[k], doubts[k] = versions[0] + row.added_shares, np.ptp(versions, axis=0)
            if row.blurred is not None and isinstance(scheme, Lattice):
                part = max(float(masses @ row.blurred), 1e-300)
                doubts[k] += part * _widest_deviation(scheme, next(answers) / part)
        return shares, doubts

    def _quantile(self, view: _View, level: float) -> _Row:
        scheme, masses, rounding = view.scheme, view.masses, view.rounding
        value = scheme.quantile(masses, level)
        within_round_off = scheme.quantile_range(masses, level, scheme.tie)
        if level in self._settled:
            return _as_row(self._settled[level])
        if self._is_flat(scheme, masses, level, within_round_off):
            return self._on_flat(scheme, rounding, level, within_round_off)

        error = 0.0 if scheme.discrete else within_round_off.width + _RELATIVE_ROUND_OFF * abs(value)
        row = _Row(value, error + (rounding.quantile_error(level, value) if rounding else 0))
        if not self._allocate:
            return row
        weights = [scheme.at(value)]
        if rounding and self._risks.discrete and not _is_smooth_at(rounding, value):
            # Observed losses make a total of countless tiny atoms, and the one at VaR splits by accident.
            widths = min(level, 1 - level) * BAND / np.array([1, 2])
            weights = [scheme.tail(masses, level - w)[1] - scheme.tail(masses, level + w)[1] for w in widths]
        elif rounding and self._risks.smooth and isinstance(scheme, Lattice):
            nearby = rounding.nearby(value)
            row.blurred = nearby * rounding.roughness(value) ** 2 / max(float(masses @ nearby), 1e-300)
        row.weights = [each / max(masses @ each, 1e-300) for each in weights]
        return row

    def _is_flat(self, scheme: Scheme, masses: Array, level: float, stretch: Interval) -> bool:
        """Whether round-off, and no lack of resolution, leaves the quantile open."""
        if scheme.discrete:
            return stretch.width > 0 and float(masses @ scheme.at(stretch.low)) < _SOLID_ATOM
        if stretch.width <= self._rtol / 4 * max(abs(stretch.middle), self._risks.spread):
            return False
        nudge = NUDGE * min(level, 1 - level)
        return stretch.width / scheme.tie > _VALLEY * scheme.quantile_range(masses, level, nudge).width / nudge

    def _on_flat(self, scheme: Scheme, rounding: Rounding | None, level: float, stretch: Interval) -> _Row:
        reach = rounding.reach if rounding else 0.0
        event = divide(self._risks, self._law, level, scheme.tie, stretch.width / 2)
        if event is None:
            return _Row(stretch.middle, reach, added_shares=math.nan, lasting_error=stretch.width / 2)
        known = Interval(stretch.low - reach, stretch.high + reach)
        self._settled[level] = flats.quantile_between(self._risks, event, known, self._rtol)
        return _as_row(self._settled[level])

    def _shortfall(self, view: _View, level: float) -> _Row:
        scheme, masses, rounding = view.scheme, view.masses, view.rounding
        tail = 1 - level
        start, weights = scheme.tail(masses, level)
        value = start + scheme.stop_loss(masses, start) / tail
        round_off = (scheme.noise * scheme.above(start).max() + 1e-9 * scheme.excess.sum()) / tail
        row = _Row(value, round_off + _RELATIVE_ROUND_OFF * abs(value), [weights / tail], scheme.excess / tail)
        row.lasting_error = scheme.excess_error / tail
        if rounding is None:
            return row
        if (atom := self._settled.get(level)) and atom.error == 0 and view.parted:
            at = np.array([atom.value])
            row.value = atom.value + view.parted.stop_losses(at)[0] / tail
            row.error += view.parted.rounding.premium_errors(at)[0] / tail
            return row
        row.error += rounding.shortfall_error(level, start)
        density = masses @ scheme.at(start)
        if self._risks.smooth and density * scheme.step < tail:
            # Between two points of the lattice the premium is a parabola, unless one cell outweighs the whole tail.
            row.value -= density * (scheme.quantile(masses, level) - start) ** 2 / (2 * tail)
        if self._risks.smooth and self._allocate and isinstance(scheme, Lattice):
            nearby = rounding.nearby(start)
            inside, outside = masses @ (nearby * weights), masses @ (nearby * (1 - weights))
            swappable = max(min(inside, outside), 0) / max(inside + outside, 1e-300)
            row.blurred = nearby * rounding.roughness(start) * swappable / tail
        return row


def _is_smooth_at(rounding: Rounding, t: float) -> bool:
    """Whether so many small atoms lie around a point that the total has a density there, to all purposes."""
    return isinstance(rounding, Filtering) and rounding.roughness(t) < _SMOOTH


def left_over(totals: Array, shares: Array) -> Array:
    """What interpolation left over, spread over the shares by their size."""
    sizes = np.abs(np.nan_to_num(shares)) + 1e-300
    return (totals - shares.sum(axis=1, keepdims=True)) * sizes / sizes.sum(axis=1, keepdims=True)


def _parts_in_error(shares: Array) -> Array:
    """Among many small risks, a shift of the total moves a share by a few times its proportion at most."""
    sizes = np.abs(np.nan_to_num(shares)) + 1e-300
    return np.minimum(_SHARE_ELASTICITY * sizes / sizes.sum(axis=1, keepdims=True), 1)


def _as_row(settled: Figure) -> _Row:
    value, error, shares, share_errors = settled
    if shares is None or share_errors is None:
        return _Row(value, 0.0, added_shares=math.nan, lasting_error=error)
    return _Row(value, 0.0, added_shares=shares, lasting_error=error, lasting_share_errors=share_errors)


def _widest_deviation(lattice: Lattice, means: Array) -> Array:
    """The largest mean absolute deviation that risks with these means can have between their floors and caps."""
    widths = lattice.caps - lattice.floors
    heights = (means - lattice.floors).clip(0, widths)
    return 2 * heights * (widths - heights) / widths
