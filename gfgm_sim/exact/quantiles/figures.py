"""VaR and ES of one book: which of them need a lattice, and which can share one."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from gfgm_sim.bernoulli.base import Law
from gfgm_sim.errors import LimitError
from gfgm_sim.exact.core.question import Question
from gfgm_sim.exact.core.refinement import Refined, refine
from gfgm_sim.exact.core.scheme import Scheme
from gfgm_sim.exact.pointwise import Pointwise
from gfgm_sim.exact.quantiles.reader import TailReader, nudge_at
from gfgm_sim.exact.quantiles.shares import Shares, adding_up_to
from gfgm_sim.exact.quantiles.value_at_risk import BAND
from gfgm_sim.exact.schemes.choice import schemes
from gfgm_sim.exact.special import few_losses
from gfgm_sim.exact.special.atoms import Atoms
from gfgm_sim.exact.special.end_atoms import Ends
from gfgm_sim.exact.special.leaps import caveat_of
from gfgm_sim.exact.special.quantile_search import quantile_within
from gfgm_sim.exact.special.vast_scenarios import branches_of
from gfgm_sim.margins.risks import Risks
from gfgm_sim.model.measures import ES, TailMeasure, VaR
from gfgm_sim.model.results import MeasureEstimate
from gfgm_sim.numerics.arrays import Interval
from gfgm_sim.numerics.types import FloatArray

_RTOL_OF_LUMPY_SHARES = 3e-4
"""The tolerance to which the shares of a total with atoms are refined. Its VaR needs a far finer lattice than they."""
_RTOL_OF_MIXED_SHARES = 5e-5
"""Clear of its atoms, a total with a density gets this far within a few more lattices."""
_FURTHER_LATTICES = 2
_AMPLE_HEADROOM = 64
"""This far from the limits on its size, further lattices take a fraction of a second."""
_RTOL_OF_A_BRACKET = 1e-3
"""To which one lattice encloses a quantile before the search by probabilities."""
_FINER_PROBABILITIES = 10
"""They must tell apart two points that lie ``rtol`` from each other, so they are held to this much less."""
_RTOL_OF_A_GLANCE = 0.1
"""Enough to tell whether a quantile leaps."""
_CELLS_OF_A_GLANCE = 4
"""A difference of fewer cells on so coarse a lattice may be rounding alone."""
_ERROR_OF_CELL_MEANS = 5e-9
"""Rounding keeps a risk's mean only as well as the sf is integrated over each cell."""
_UNLIKE_SCALES = 16
"""A quantile this many times nearer to the least total than another gets a lattice of its own."""


class _Found(NamedTuple):
    figure: MeasureEstimate
    scheme: Scheme | None = None


class TailFigures:
    """Maps each of the measures, which are finite, to its figure. Nothing is computed until one is asked for.

    Ever finer schemes may be ``at_hand``. No others are then built, and the errors are what those allow.
    """

    def __init__(
        self,
        risks: Risks,
        law: Law,
        measures: list[TailMeasure],
        *,
        rtol: float,
        allocate: bool,
        at_hand: Sequence[Scheme] = (),
    ) -> None:
        self._risks, self._law, self._measures = risks, law, measures
        self._rtol, self._allocate, self._at_hand = rtol, allocate, at_hand
        self._ends = Ends(risks, law)
        self.method: str | None = None
        """The name of the last scheme that was used."""

    def __getitem__(self, measure: TailMeasure) -> MeasureEstimate:
        return self._found[measure].figure

    def caveat(self, measure: VaR) -> str | None:
        nearby = self._at_nearby_levels(measure)
        return caveat_of(measure, self[measure], nearby, spread=self._risks.spread, rtol=self._rtol)

    @cached_property
    def _found(self) -> dict[TailMeasure, _Found]:
        found = {}
        for measure in self._measures:
            if figure := self._ends.figure(measure):
                found[measure] = _Found(figure)
            elif searched := self._by_probabilities(measure):
                found |= self._from_rows([measure], searched)
        if rest := [measure for measure in self._measures if measure not in found]:
            found |= self._on_those_at_hand(rest) if self._at_hand else self._on_lattices(rest)
        return found

    def _by_probabilities(self, measure: TailMeasure) -> Refined | None:
        """A VaR on the edge of an atom, or in a book with a vast scenario. None where lattices are left to do it."""
        risks, law, level = self._risks, self._law, measure.level
        if self._at_hand or not isinstance(measure, VaR) or self._rtol >= _RTOL_OF_LUMPY_SHARES:
            return None
        is_vast = bool(branches_of(risks, law, only_vast=True))
        atoms = Atoms.of(risks, law)
        if not (is_vast or (atoms and branches_of(risks, law, only_vast=False))):
            return None
        try:
            bracket = self._rough(measure, _RTOL_OF_A_BRACKET, allocate=False)
        except LimitError:
            return None
        if bracket.reached <= self._rtol:
            return None
        value, error = bracket.values.item(), bracket.errors.item()
        nearby = atoms.listed.points[atoms.near(value, error)] if atoms else np.empty(0)
        atom = float(nearby[0]) if len(nearby) == 1 else None
        lattices_get_large = bracket.scheme.headroom * self._rtol / bracket.reached < _AMPLE_HEADROOM
        if not (lattices_get_large and (is_vast or atom is not None)):
            return None

        pointwise = Pointwise(risks, law, self._rtol / _FINER_PROBABILITIES)
        quantile = quantile_within(
            Interval(value - error, value + error),
            level,
            lambda t: pointwise.sf_with_error(t, scale=min(level, 1 - level)),
            tolerance=self._rtol * max(abs(value) - error, risks.spread),
            atom=atom,
        )
        if quantile is None:
            return None
        fine = Refined(np.array([[quantile.value]]), np.array([[quantile.error]]), bracket.scheme, self._rtol)
        if not self._allocate:
            return fine
        return _with_values_of(fine, allocated=self._rough(measure, _RTOL_OF_LUMPY_SHARES, allocate=True))

    def _rough(self, measure: TailMeasure, rtol: float, *, allocate: bool) -> Refined:
        reader = TailReader(self._risks, self._law, [measure], allocate=allocate, rtol=self._rtol)
        return refine(self._schemes([measure], allocate=allocate, frugal=True), reader, rtol, smooth=self._risks.smooth)

    def _on_those_at_hand(self, measures: list[TailMeasure]) -> dict[TailMeasure, _Found]:
        reader = TailReader(self._risks, self._law, measures, allocate=self._allocate, rtol=self._rtol)
        result = refine(self._at_hand, reader, self._rtol, smooth=self._risks.smooth, settle_for=math.inf)
        return self._from_rows(measures, result)

    def _on_lattices(self, measures: list[TailMeasure]) -> dict[TailMeasure, _Found]:
        shares_apart = self._allocate and not self._risks.smooth and self._rtol < _RTOL_OF_LUMPY_SHARES
        finer = self._schemes(measures, allocate=self._allocate, frugal=shares_apart)
        rough = next(finer)
        if near := self._much_nearer(measures, rough):
            far = [measure for measure in measures if measure not in near]
            return self._on_lattices(near) | self._on_lattices(far)

        enclosed = self._enclosed(measures, rough)
        if enclosed and not self._allocate:
            result = enclosed
        else:
            rtol = _RTOL_OF_LUMPY_SHARES if shares_apart else self._rtol
            reader = TailReader(self._risks, self._law, measures, allocate=self._allocate, rtol=rtol)
            if shares_apart and self._risks.mixed:
                result = _with_close_shares(chain([rough], finer), reader)
            else:
                result = refine(chain([rough], finer), reader, rtol, smooth=self._risks.smooth)
            if result.reached > self._rtol and reader.is_next_to_an_atom:
                result = self._refined(measures, allocate=True)
        if result.reached > self._rtol:
            result = _with_values_of(enclosed or self._refined(measures, allocate=False), allocated=result)
        return self._from_rows(measures, result)

    def _from_rows(self, measures: list[TailMeasure], result: Refined) -> dict[TailMeasure, _Found]:
        self.method = result.scheme.name
        rows = zip(measures, result.values, result.errors, strict=True)
        return {measure: self._from_row(measure, values, errors, result.scheme) for measure, values, errors in rows}

    def _from_row(self, measure: TailMeasure, values: FloatArray, errors: FloatArray, scheme: Scheme) -> _Found:
        """A row holds the measure's value and then any shares."""
        if scheme.step and not self._risks.discrete and isinstance(measure, ES):
            errors = errors + _ERROR_OF_CELL_MEANS * np.abs(values)
        (value, *shares), (error, *share_errors) = values, errors
        if scheme.step:
            value = float(np.clip(value, *self._risks.support))
        if self._allocate:
            return _Found(MeasureEstimate(value, error, np.array(shares), np.array(share_errors)), scheme)
        return _Found(MeasureEstimate(value, error), scheme)

    def _much_nearer(self, measures: list[TailMeasure], rough: Scheme) -> list[TailMeasure]:
        """The measures for which a lattice that reaches the highest one would have to be needlessly fine."""
        if not rough.step or len({measure.level for measure in measures}) == 1:
            return []
        masses = rough.masses(self._law)
        heights = {measure: rough.quantile(masses, measure.level) - rough.lowest for measure in measures}
        highest = max(heights.values())
        return [measure for measure in measures if _UNLIKE_SCALES * abs(heights[measure]) < highest]

    def _enclosed(self, measures: list[TailMeasure], rough: Scheme) -> Refined | None:
        """The values of a discrete book between proven limits, where that is quick."""
        if not (rough.step and self._risks.discrete):
            return None
        top = rough.quantile(rough.masses(self._law), max(measure.level for measure in measures))
        limits = few_losses.enclose(self._risks, self._law, measures, top=top, rtol=self._rtol)
        if limits is None:
            return None
        values = np.array([[each.middle] for each in limits])
        errors = np.array([[each.width / 2] for each in limits])
        return Refined(values, errors, scheme=rough, reached=self._rtol)

    def _refined(self, measures: list[TailMeasure], *, allocate: bool) -> Refined:
        """To the full tolerance, on lattices of their own."""
        reader = TailReader(self._risks, self._law, measures, allocate=allocate, rtol=self._rtol)
        return refine(self._schemes(measures, allocate=allocate), reader, self._rtol, smooth=self._risks.smooth)

    def _schemes(self, measures: list[TailMeasure], *, allocate: bool, frugal: bool = False) -> Iterator[Scheme]:
        levels = [measure.level for measure in measures]
        question = self._question(Interval(min(levels), max(levels)), rtol=self._rtol, allocate=allocate)
        return schemes(self._risks, question, frugal=frugal)

    def _question(self, levels: Interval, *, rtol: float, allocate: bool) -> Question:
        allocated_band = BAND * (1 - levels.high) if allocate and self._risks.discrete else 0.0

        def highest_total(rough: Scheme) -> float:
            slack = allocated_band + 2 * rough.tie  # The ties reach the far end of a flat stretch.
            return rough.quantile_range(rough.masses(self._law), levels.high, slack).high

        return Question(top_from=highest_total, levels=levels, rtol=rtol, allocate=allocate)

    def _at_nearby_levels(self, measure: VaR) -> Interval:
        """The quantiles at a slightly lower and a slightly higher level, roughly."""
        figure, scheme = self._found[measure]
        level, nudge = measure.level, nudge_at(measure.level)
        if self._risks.d == 1:
            (margin,) = self._risks.margins
            return Interval(*margin.ppf([level - nudge, level + nudge]))
        if scheme is None and self._ends.hold(level, clearance=nudge):
            return Interval(figure.value, figure.value)
        if scheme is not None:
            nearby = scheme.quantile_range(scheme.masses(self._law), level, nudge)
            is_under_the_caps = nearby.high + scheme.step < scheme.top
            if is_under_the_caps:
                return nearby

        question = self._question(Interval(level + nudge, level + nudge), rtol=_RTOL_OF_A_GLANCE, allocate=False)
        wider = next(schemes(self._risks, question, frugal=True))
        nearby = wider.quantile_range(wider.masses(self._law), level, nudge)
        is_rounding = wider.step and figure.value - nearby.low < _CELLS_OF_A_GLANCE * wider.step
        return Interval(figure.value if is_rounding else nearby.low, max(nearby.high, figure.value))


def _with_close_shares(lattices: Iterator[Scheme], reader: TailReader) -> Refined:
    """The rougher tolerance must be met. The closer one is tried for where that is cheap, and no atom is in the way."""
    used: list[Scheme] = []

    def recorded() -> Iterator[Scheme]:
        for lattice in lattices:
            used[:] = [*used[-1:], lattice]
            yield lattice

    result = refine(recorded(), reader, _RTOL_OF_LUMPY_SHARES, smooth=False)
    if result.reached <= _RTOL_OF_MIXED_SHARES or reader.is_next_to_an_atom or result.scheme.headroom < _AMPLE_HEADROOM:
        return result
    further = chain(used, islice(lattices, _FURTHER_LATTICES))
    try:
        return refine(further, reader, _RTOL_OF_MIXED_SHARES, smooth=False, settle_for=result.reached)
    except LimitError:
        return result


def _with_values_of(fine: Refined, allocated: Refined) -> Refined:
    """The finer values, with the rougher shares made to add up to them."""
    shares = adding_up_to(fine.values, Shares(allocated.values[:, 1:], allocated.errors[:, 1:]))
    values, errors = np.hstack([fine.values, shares.values]), np.hstack([fine.errors, shares.errors])
    return Refined(values, errors, scheme=allocated.scheme, reached=fine.reached)
