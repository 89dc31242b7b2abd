"""VaR, ES and their Euler contributions, read off one scheme after another."""

import math

import numpy as np

from gfgm_sim.bernoulli.base import Law
from gfgm_sim.exact.core.refinement import Reading
from gfgm_sim.exact.core.scheme import Scheme
from gfgm_sim.exact.quantiles.shares import shares_of
from gfgm_sim.exact.quantiles.shortfall import shortfall_row
from gfgm_sim.exact.quantiles.value_at_risk import quantile_row
from gfgm_sim.exact.quantiles.view import Row, View
from gfgm_sim.exact.special import flat_levels
from gfgm_sim.exact.special.atoms import Atoms
from gfgm_sim.exact.special.flat_shares import with_rough_shares
from gfgm_sim.exact.special.scenarios import divide
from gfgm_sim.margins.risks import Risks
from gfgm_sim.model.measures import TailMeasure, VaR
from gfgm_sim.model.results import MeasureEstimate
from gfgm_sim.numerics.arrays import Interval

NUDGE = 0.01
"""The part of the tail probability by which a slightly different level differs."""

_VALLEY = 100
"""The cdf is flat where the density is this many times lower than it is at slightly different levels."""
_SOLID_ATOM = 1e-7
"""The smallest probability after which the next value of a discrete total is not taken to be lost in round-off."""
_FLATS_PART_OF_RTOL = 4
"""A stretch that uses up at most one part in this many of the tolerance needs no closer look."""


def nudge_at(level: float) -> float:
    """How far a slightly different level is from this one."""
    return NUDGE * min(level, 1 - level)


class TailReader:
    """Reads the same measures of one book off ever finer schemes."""

    def __init__(self, risks: Risks, law: Law, measures: list[TailMeasure], allocate: bool, rtol: float) -> None:
        self._risks, self._law, self._measures = risks, law, measures
        self._allocate, self._rtol = allocate, rtol
        self._atoms = Atoms.of(risks, law)
        self._settled: dict[float, MeasureEstimate] = {}
        """By level, the quantiles on an atom or on a flat stretch, which finer lattices would not change."""
        self.is_next_to_an_atom = False
        """Whether the last scheme could not tell the shares of some VaR or ES from those of an atom."""

    def __call__(self, scheme: Scheme) -> Reading:
        """A row for each measure: its value and then, if asked for, the risks' shares."""
        view = View(self._risks, self._law, self._atoms, scheme)
        for level in {measure.level for measure in self._measures} - self._settled.keys():
            if atom := view.atom_at(level):
                self._settled[level] = atom
        rows = [self._row(view, measure) for measure in self._measures]

        values = np.array([[row.value] for row in rows])
        errors = np.array([[row.error + scheme.doubt] for row in rows])
        lasting = np.array([[row.lasting_error] for row in rows])
        if not self._allocate:
            return Reading(values, errors, scale=np.array(self._risks.spread), lasting=lasting)

        self.is_next_to_an_atom = any(
            row.rival and measure.level not in self._settled for measure, row in zip(self._measures, rows, strict=True)
        )
        shares = shares_of(view, self._law, rows)
        lasting_in_shares = np.array([np.broadcast_to(row.lasting_share_errors, self._risks.d) for row in rows])
        not_held_to_rtol = np.full(self._risks.d, math.inf)
        return Reading(
            values=np.hstack([values, shares.values]),
            floor=np.hstack([errors, shares.errors]),
            scale=np.append(self._risks.spread, not_held_to_rtol),
            lasting=np.hstack([lasting, lasting + lasting_in_shares]),
        )

    def _row(self, view: View, measure: TailMeasure) -> Row:
        level = measure.level
        settled = self._settled.get(level)
        if not isinstance(measure, VaR):
            atom = settled.value if settled and settled.error == 0 else None
            return shortfall_row(view, level, atom, self._allocate)

        within_round_off = view.quantile_range(level, view.scheme.tie)
        if settled:
            return Row.settled(settled)
        if self._is_flat(view, level, within_round_off):
            return self._on_flat(view, level, within_round_off)
        return quantile_row(view, level, within_round_off, self._allocate)

    def _is_flat(self, view: View, level: float, stretch: Interval) -> bool:
        """Whether round-off, and no lack of resolution, leaves the quantile open."""
        scheme = view.scheme
        if scheme.discrete:
            return stretch.width > 0 and view.mass_of(scheme.at(stretch.low)) < _SOLID_ATOM
        tolerance = self._rtol * max(abs(stretch.middle), self._risks.spread)
        if stretch.width <= tolerance / _FLATS_PART_OF_RTOL:
            return False
        nudge = nudge_at(level)
        slope_here = stretch.width / scheme.tie  # Of the quantile function.
        slope_around = view.quantile_range(level, nudge).width / nudge
        return slope_here > _VALLEY * slope_around

    def _on_flat(self, view: View, level: float, stretch: Interval) -> Row:
        """Where the event behind the stretch is found, it settles the quantile. Otherwise the stretch is the error."""
        reach = view.rounding.reach if view.rounding else 0.0
        event = divide(self._risks, self._law, level, tie=view.scheme.tie, width=stretch.width / 2)
        if event is None:
            figure = MeasureEstimate(stretch.middle, stretch.width / 2)
        else:
            known = Interval(stretch.low - reach, stretch.high + reach)
            figure = flat_levels.quantile_between(self._risks, event, known, self._rtol)
        if self._allocate and figure.shares is None:
            figure = with_rough_shares(figure, self._risks, self._law, event)

        row = Row.settled(figure)
        if event is None:
            row.error = reach
        else:
            self._settled[level] = figure
        return row
