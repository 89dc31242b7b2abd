"""VaR and ES of one book: which of them need a lattice, which can share one, and which need a word of warning."""

from collections.abc import Iterator
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np

from gfgm_sim.bernoulli.base import Law
from gfgm_sim.exact import moments
from gfgm_sim.exact.accuracy.refinement import Refined, refine
from gfgm_sim.exact.quantiles import sandwich
from gfgm_sim.exact.quantiles.reader import BAND, NUDGE, TailReader, left_over
from gfgm_sim.exact.schemes.base import Scheme
from gfgm_sim.exact.schemes.planning import schemes
from gfgm_sim.exact.schemes.question import Question
from gfgm_sim.margins.risks import Risks
from gfgm_sim.model.measures import ES, TailMeasure, VaR
from gfgm_sim.model.results import Figure
from gfgm_sim.support.numerics import Interval, without_noise

_ROUGH = 3e-4
"""The tolerance to which the shares of a total with atoms are refined."""
_CLEAR_OF_A_JUMP = 1e-12
"""A level this far inside the probability of an atom is not on its edge."""
_QUANTILE_PRECISION = 1e-9
"""Of a margin's own quantile function."""
_ERROR_OF_CELL_MEANS = 5e-9
"""Rounding keeps a risk's mean only as well as the sf is integrated over each cell."""
_UNLIKE_SCALES = 16
"""A quantile this many times nearer to the least total than another gets a lattice of its own."""
_LEAP_IN_SPREADS = 2
_LEAP_IN_SIZE = 1 / 3
"""A change of VaR is great if it passes both this many spreads of the total and this part of its size."""


class _Found(NamedTuple):
    figure: Figure
    scheme: Scheme | None = None


class TailFigures:
    """Maps each of the measures, which are finite, to its figure. Nothing is computed until one is asked for."""

    def __init__(self, risks: Risks, law: Law, measures: list[TailMeasure], rtol: float, allocate: bool) -> None:
        self._risks, self._law, self._measures, self._rtol, self._allocate = risks, law, measures, rtol, allocate
        self.method: str | None = None

    def __getitem__(self, measure: TailMeasure) -> Figure:
        return self._found[measure].figure

    def caveat(self, measure: VaR) -> str | None:
        value, error = self[measure][:2]
        nearby = self._at_nearby_levels(measure)
        size = max(abs(nearby.low), abs(nearby.high))
        leaps = nearby.width > max(_LEAP_IN_SPREADS * self._risks.spread, _LEAP_IN_SIZE * size)
        open_ended = error > 2 * self._rtol * max(abs(value), self._risks.spread)
        if not (leaps or open_ended):
            return None
        nudge = NUDGE * min(measure.level, 1 - measure.level)
        lower, higher = measure.level - nudge, measure.level + nudge
        found = f"{value:.6g} to within {error:.2g}" if open_ended else f"{value:.6g}"
        return (
            f"{measure} is {found}, but a slightly different level gives a very different value: about "
            f"{nearby.low:,.4g} at {lower:.10g} and {nearby.high:,.4g} at {higher:.10g}. "
            "The total is hardly ever in between; ES has no such leap"
        )

    def _at_nearby_levels(self, measure: VaR) -> Interval:
        (value, *_), scheme = self._found[measure]
        nudge = NUDGE * min(measure.level, 1 - measure.level)
        if self._risks.d == 1:
            return Interval(*self._risks.margins[0].ppf([measure.level - nudge, measure.level + nudge]))
        if scheme is None and self._end_atom_of(measure, margin=nudge) is not None:
            return Interval(value, value)
        if scheme is not None:
            nearby = scheme.quantile_range(scheme.masses(self._law), measure.level, nudge)
            if nearby.high + scheme.step < scheme.top:
                return nearby
        wider = next(self._schemes([measure.level + nudge], rtol=0.1, allocate=False, frugal=True))
        nearby = wider.quantile_range(wider.masses(self._law), measure.level, nudge)
        is_coarse = wider.step and value - nearby.low < 4 * wider.step
        return Interval(value if is_coarse else nearby.low, max(nearby.high, value))

    @cached_property
    def _found(self) -> dict[TailMeasure, _Found]:
        settled = {measure: figure for measure in self._measures if (figure := self._on_end_atom(measure))}
        found = {measure: _Found(figure) for measure, figure in settled.items()}
        if rest := [measure for measure in self._measures if measure not in settled]:
            found |= self._on_lattices(rest)
        return found

    @cached_property
    def _mass_at_ends(self) -> tuple[float, float]:
        bottom, top = moments.mass_at_ends(self._risks, self._law)
        return bottom, top

    def _end_atom_of(self, measure: TailMeasure, margin: float = _CLEAR_OF_A_JUMP) -> int | None:
        """0 if the level falls within the atom of the least total, and 1 if within that of the greatest."""
        bottom, top = self._mass_at_ends
        return 1 if top > 1 - measure.level + margin else 0 if bottom > measure.level + margin else None

    def _on_end_atom(self, measure: TailMeasure) -> Figure | None:
        """An atom at an end of the total settles a measure with no lattice, such as a VaR of 0. So does a lone risk."""
        risks, side = self._risks, self._end_atom_of(measure)
        if risks.d == 1 and isinstance(measure, VaR):
            quantile = float(risks.margins[0].ppf(measure.level))
            error = 0.0 if quantile in risks.margins[0].atoms else _QUANTILE_PRECISION * abs(quantile)
            return Figure(quantile, error, np.array([quantile]), np.array([error]))
        if side is None:
            return None
        ends = np.array([kind.margin.support[side] for kind in risks.kinds])[risks.kind_of]
        end = float(without_noise(ends.sum(), np.abs(ends).sum()))
        if side == 1 or isinstance(measure, VaR):
            return Figure(end, 0.0, ends, np.zeros(risks.d))
        # All that lies above the least total lies in the tail.
        mean, tail = moments.mean(risks), 1 - measure.level
        assert mean.shares is not None and mean.share_errors is not None
        share_errors = (mean.share_errors + 1e-15 * np.abs(mean.shares)) / tail
        shares = ends + (mean.shares - ends) / tail
        return Figure(end + (mean.value - end) / tail, share_errors.sum(), shares, share_errors)

    def _on_lattices(self, measures: list[TailMeasure]) -> dict[TailMeasure, _Found]:
        # A lumpy VaR needs a far finer lattice than the allocations do, which are then made on their own.
        apart = self._allocate and not self._risks.smooth and self._rtol < _ROUGH
        levels = [measure.level for measure in measures]
        finer = self._schemes(levels, self._rtol, self._allocate, frugal=apart)
        first = next(finer)
        if near := self._much_nearer(measures, first):
            return self._on_lattices(near) | self._on_lattices([each for each in measures if each not in near])

        enclosed = self._enclosed(measures, first)
        if enclosed and not self._allocate:
            result = enclosed
        else:
            result = self._refined(measures, chain([first], finer), _ROUGH if apart else self._rtol, self._allocate)
        if result.reached > self._rtol:
            fine = enclosed or self._refined(measures, self._schemes(levels, self._rtol, False), self._rtol, False)
            result = _with_values_of(fine, result)
        values, errors, scheme, _ = result
        if scheme.step and not self._risks.discrete:
            errors = errors + _ERROR_OF_CELL_MEANS * np.abs(values) * np.array([[isinstance(m, ES)] for m in measures])
        self.method = scheme.name
        found = {}
        for measure, (value, *shares), (error, *share_errors) in zip(measures, values, errors, strict=True):
            within_support = float(np.clip(value, *self._risks.support)) if scheme.step else value
            allocation = (np.array(shares), np.array(share_errors)) if self._allocate else ()
            found[measure] = _Found(Figure(within_support, error, *allocation), scheme)
        return found

    def _enclosed(self, measures: list[TailMeasure], rough: Scheme) -> Refined | None:
        if not (rough.step and self._risks.discrete):
            return None
        top = rough.quantile(rough.masses(self._law), max(measure.level for measure in measures))
        limits = sandwich.enclose(self._risks, self._law, measures, top, self._rtol)
        if limits is None:
            return None
        values, errors = np.array([[each.middle, each.width / 2] for each in limits]).T
        return Refined(values[:, None], errors[:, None], rough, self._rtol)

    def _much_nearer(self, measures: list[TailMeasure], rough: Scheme) -> list[TailMeasure]:
        """The measures for which a lattice that reaches the highest one would have to be needlessly fine."""
        if not rough.step or len({measure.level for measure in measures}) == 1:
            return []
        masses = rough.masses(self._law)
        heights = {measure: rough.quantile(masses, measure.level) - rough.lowest for measure in measures}
        return [measure for measure in measures if _UNLIKE_SCALES * abs(heights[measure]) < max(heights.values())]

    def _schemes(self, levels: list[float], rtol: float, allocate: bool, frugal: bool = False) -> Iterator[Scheme]:
        highest = max(levels)
        band = BAND * (1 - highest) if allocate and self._risks.discrete else 0.0

        def top(rough: Scheme) -> float:
            return rough.quantile_range(rough.masses(self._law), highest, band + 2 * rough.tie).high

        return schemes(self._risks, Question(top, (min(levels), highest), rtol, allocate), frugal=frugal)

    def _refined(self, measures: list[TailMeasure], finer: Iterator[Scheme], rtol: float, allocate: bool) -> Refined:
        return refine(finer, TailReader(self._risks, self._law, measures, allocate, rtol), rtol, self._risks.smooth)


def _with_values_of(fine: Refined, allocated: Refined) -> Refined:
    shares, share_errors = allocated.values[:, 1:], allocated.errors[:, 1:]
    sliver = left_over(fine.values, shares)
    values, errors = np.hstack([fine.values, shares + sliver]), np.hstack([fine.errors, share_errors + abs(sliver)])
    return Refined(values, errors, allocated.scheme, fine.reached)
