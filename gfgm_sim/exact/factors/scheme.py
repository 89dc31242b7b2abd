"""The masses of the total under a factor copula, and the risks' shares, added up over batches of nodes."""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple, NoReturn

import numpy as np
from scipy import fft

from gfgm_sim.exact.core.discretisation import excess_above, rounded_risks_of
from gfgm_sim.exact.core.lattice import OnLattice
from gfgm_sim.exact.core.rounding_error import RoundedScheme, Rounding
from gfgm_sim.exact.core.scheme import round_off_among
from gfgm_sim.exact.factors.book import FactorBook
from gfgm_sim.exact.factors.nodes import Inversion, Plan, without_the_least
from gfgm_sim.exact.factors.products import Frequencies, Products, shares_from
from gfgm_sim.exact.schemes.band import fading
from gfgm_sim.exact.schemes.banded_book import BandedBook
from gfgm_sim.exact.schemes.ringing import Filter, Ringing
from gfgm_sim.margins.discretise import RoundedRisk, discretise_states, rounded_atoms
from gfgm_sim.margins.risks import Risks
from gfgm_sim.mixing.rule import MixingRule
from gfgm_sim.numerics.arrays import from_each
from gfgm_sim.numerics.decimals import without_noise
from gfgm_sim.numerics.tolerances import CELLS_AT_ONCE, LARGEST_EXPONENT
from gfgm_sim.numerics.types import ComplexArray, FloatArray, InexactArray, IntArray
from gfgm_sim.support import limits

_WORK = limits.Limit(2**31, "cells (unlike risks times nodes times lattice points)", "ask for a larger rtol")
_LOANS_TO_A_CELL = 24
"""So many products of a loan at a frequency cost as much as a rounded risk's point."""
_CELLS_TO_KEEP = 2**23
"""Of kinds times frequencies. Beyond it, the shares take a second pass over the nodes."""
_ROOM_ABOVE, _CELLS_ABOVE = 1.02, 16
_FAR_POINT = 8
"""In heights of the top. The mass beyond the top is shared between the last two points, so that it keeps its mean."""
_SAFETY_OF_A_ROUGH_CHANCE = 2
"""Rounding spreads a total, so a coarse lattice tends to overstate a far tail anyway."""
_COMPLEX_STEP = 1e-12
"""Over the height."""
_STATES_IN_A_BATCH = 128
"""With fewer, calls cost more than their work. With more, the nodes of a batch have little in common."""
_PERIODS_IN_A_BAND = 2.5
"""In heights. That leaves room below the least total, within which the ringing of its atom dies out."""
_POINTS_A_WAVELENGTH = 16


class _Sums(NamedTuple):
    masses: FloatArray
    upper_half: FloatArray
    """The part of the masses that a band half as wide would have missed."""
    errors: FloatArray
    """Of the probability beyond each point, from round-off and from the quadrature."""
    round_off: float
    """That part alone, at the top."""
    sized: list[ComplexArray]
    """By inversion, ``Products.sized`` over all its nodes, if that was kept."""


class FactorScheme(RoundedScheme):
    """It serves the book's own rule only. ``inside`` points are evenly spaced from the index ``start`` on.

    Args:
        band: The share of the lattice's frequencies that are kept, or None for all.
    """

    _atoms_only = False

    def __init__(
        self, book: FactorBook, plan: Plan, spacing: float, start: int, inside: int, band: float | None = None
    ) -> None:
        self.book, self._plan, self._band = book, plan, band
        self._chances = book.rule.weights.copy()
        """By node, at least that of a total above the bottom. It is known once the masses are."""
        self.spacing, self._start, self._inside = spacing, start, inside
        risks, truncation = book.risks, book.truncation
        self.kinds, self.step, self.top = risks.kind_of, spacing, truncation.top
        self.floor_error = truncation.floor_error

        self.cells = int(sum(self._cells_for(each) for each in plan.inversions))
        longest = max(map(self._period_for, plan.inversions))
        _WORK.check(self.cells)
        limits.LATTICE_POINTS.check(longest)
        self.headroom = min(_WORK.most / max(self.cells, 1), limits.LATTICE_POINTS.most / longest)

        self._others = rounded_risks_of(risks.unsplit, truncation, spacing, book.others)
        of_loans = math.fsum(math.fsum(loans.floors) for loans in book.loans)
        self.origin = of_loans + math.fsum(risks.sizes[book.others] * [risk.origin for risk in self._others])
        self._heights = spacing * np.append(np.arange(start, start + inside), start + _FAR_POINT * inside)
        self.points = self.origin + self._heights

    def _period_for(self, inversion: Inversion) -> int:
        if inversion.tilt is None:
            return 2 * self._inside
        reach = _ROOM_ABOVE * inversion.reach / self.spacing - 2 * self._start + self.book.risks.d * bool(self.step)
        return 2 * fft.next_fast_len(math.ceil(max(reach, self._inside) / 2), real=True)

    def _cells_for(self, inversion: Inversion) -> float:
        loans = sum(len(each.risks) for each in self.book.loans) * (self._band or 1) / _LOANS_TO_A_CELL
        return (
            self.book.rule.states_at(inversion.nodes)
            * self._period_for(inversion)
            / 2
            * (len(self.book.others) + loans)
        )

    @cached_property
    def _excesses(self) -> FloatArray:
        """By kind: a row of values, and one of errors."""
        found = np.array([self.book.loans_excess, np.zeros(len(self.book.loans_excess))])
        for kind, risk in zip(self.book.others, self._others, strict=True):
            found[:, kind] = excess_above(self.book.risks.kind_margins[kind], risk.last_point(self.spacing))
        return found

    @property
    def excess(self) -> FloatArray:  # type: ignore[override]
        return self._excesses[0, self.kinds]

    @property
    def excess_error(self) -> float:  # type: ignore[override]
        """With what the nodes that are left out could add to a premium."""
        risks = self.book.risks
        return float(risks.sizes @ self._excesses[1]) + (risks.unresolved + self._plan.left_out) * self.book.width

    def premium_noise(self, t: float) -> float:
        return float(self._sums.round_off * (self.points[-1] - t))

    def masses(self, rule: MixingRule) -> FloatArray:
        assert rule is self.book.rule
        return self._sums.masses

    def invert(self, transform: InexactArray) -> NoReturn:
        raise TypeError("nodes are inverted under tilts of their own, so the total has no one transform")

    def dual(self, weights: FloatArray) -> NoReturn:
        self.invert(weights)

    @property
    def noise(self) -> float:
        """At the top, where the probabilities are least. The quadrature's part grows with them."""
        return float(self.noise_at(np.array([min(self.top, self.points[-2])]))[0])

    def noise_at(self, at: FloatArray) -> FloatArray:
        return np.interp(at, self.points, self._sums.errors)

    @cached_property
    def _sums(self) -> _Sums:
        risks, inside = self.book.risks, self._inside
        masses, upper_half, round_off = np.zeros((3, inside + 1))
        sized: list[ComplexArray] = []
        for inversion in self._plan.inversions:
            frequencies = self._frequencies_for(inversion)
            transform, of_kinds = self._transforms(inversion)
            sized += [of_kinds] * self._keeps_sized
            whole = self._inverted(frequencies, transform[:-1] * self._filter(frequencies))
            masses += self._with_what_lies_beyond(inversion, whole, transform[-1] if inversion.tilt is None else None)
            if self._band:
                upper = self._filter(frequencies) * (1 - self._filter(frequencies, width=0.5))
                upper_half[:inside] += self._inverted(frequencies, transform[:-1] * upper)[:inside]
            untilt = self._untilt(frequencies)[np.append(np.arange(inside), inside - 1)]
            round_off += round_off_among(risks.d) * (transform[0].real * untilt + transform[-1].real * (untilt[-1] > 1))

        if not self._atoms_only and self._plan.bottom > self.book.floor:
            masses[0] += 1 - masses.sum()
        relative = risks.density_error + self._plan.wrapped
        errors = round_off + relative * np.abs(from_each(masses)) + risks.unresolved + self._plan.left_out
        return _Sums(masses, upper_half, errors, float(round_off[-1]), sized)

    @property
    def _keeps_sized(self) -> bool:
        cells = len(self.book.others) * sum(self._period_for(each) // 2 for each in self._plan.inversions)
        return self._plan.allocate and not (self.book.loans or self._atoms_only) and cells <= _CELLS_TO_KEEP

    def _transforms(self, inversion: Inversion) -> tuple[ComplexArray, ComplexArray]:
        """Of the total and, where they are kept, for the shares. A batch of loans may end at a lower frequency."""
        columns = self._frequencies_for(inversion).kept + 1
        total = np.zeros(columns, complex)
        sized = np.zeros((len(self.book.others) * self._keeps_sized, columns), complex)
        (beyond_the_bottom,) = self._duals(inversion, self.beyond(self._plan.bottom)[None])
        for products in self._products(inversion):
            by_node = products.batch.by_node(products.by_sector)
            if not self._band:
                self._chances[products.batch.nodes] = np.abs((by_node @ beyond_the_bottom).real)
            part = by_node.sum(axis=0)
            total[: len(part) - 1] += part[:-1]
            total[-1] += part[-1]
            if len(sized):
                sized += products.sized()
        return total, sized

    def _with_what_lies_beyond(self, inversion: Inversion, whole: FloatArray, moments: complex | None) -> FloatArray:
        """The masses on the points. Of damped nodes, those beyond the top follow from their ``moments``."""
        inside, heights = self._inside, self._heights
        masses = np.append(whole[:inside], 0.0)
        if moments is None:
            chance = whole[inside:].sum()
            moment = whole[inside:] @ (heights[0] + self.spacing * np.arange(inside, len(whole)))
        else:
            chance = moments.real - masses.sum()
            moment = moments.imag * self.book.height / _COMPLEX_STEP - masses @ heights
        far = (moment - chance * heights[-2]) / (heights[-1] - heights[-2])
        masses[-2:] += chance - far, far
        return masses

    def allocate(self, rule: MixingRule, weights: Iterable[FloatArray]) -> FloatArray:
        """For weights that are 0 below the bottom, and constant beyond the top."""
        rows = np.array(list(weights))
        shares = np.zeros((len(rows), len(self.kinds)))
        for k, inversion in enumerate(self._plan.inversions):
            duals = self._duals(inversion, rows)
            if self._keeps_sized:
                shares += shares_from(self.book, self._sums.sized[k], duals)
            else:
                shares += sum(products.shares(duals) for products in self._products(inversion))
        return shares

    def _duals(self, inversion: Inversion, rows: FloatArray) -> ComplexArray:
        """Of a damped node, all outcomes get the weight of those beyond the top, and those inside the difference."""
        frequencies, beyond = self._frequencies_for(inversion), rows[:, -1:]
        of_all = beyond * (inversion.tilt is None)
        over_the_period = np.hstack([rows[:, :-1], beyond.repeat(frequencies.period - self._inside, axis=1)]) - of_all
        spectra = fft.rfft(np.roll(over_the_period * self._untilt(frequencies), self._start, axis=1))
        stands_for_its_negative_too = 2 * np.arange(frequencies.kept) % frequencies.period > 0
        factors = self._filter(frequencies) * (1 + stands_for_its_negative_too) / frequencies.period
        return np.hstack([spectra[:, : frequencies.kept].conj() * factors, of_all])

    def _frequencies_for(self, inversion: Inversion) -> Frequencies:
        period, height = self._period_for(inversion), self.book.height
        tilt = math.log(self._plan.wrapped) / (period * self.spacing) if inversion.tilt is None else inversion.tilt
        count = math.ceil(self._band * period / 2) if self._band else period // 2 + 1
        log_untilt = -tilt * (height if tilt < 0 else max(self._plan.bottom - self.book.floor, 0))
        negligible = self._plan.negligible * math.exp(-log_untilt) if self._band else 0.0
        return Frequencies(self.spacing, period, count, tilt, _COMPLEX_STEP / height, negligible)

    def _products(self, inversion: Inversion) -> Iterator[Products]:
        book, frequencies = self.book, self._frequencies_for(inversion)
        width = (
            frequencies.period * len(book.others)
            + 2 * frequencies.kept
            + sum(loans.heights.size for loans in book.loans)
        )
        for batch in book.rule.batches(inversion.nodes, min(_STATES_IN_A_BATCH, 1 + 4 * CELLS_AT_ONCE // width)):
            rounded = [self._rounded(row, batch.states) for row in range(len(book.others))]
            yield Products.of(book, batch, frequencies, rounded)

    def _rounded(self, row: int, states: IntArray) -> RoundedRisk:
        kind, truncation = self.book.others[row], self.book.truncation
        own = self.book.states_of(kind, states)
        if self._atoms_only:
            return rounded_atoms(own, self._others[row], self.spacing)
        return discretise_states(own, truncation.floors[kind], truncation.caps[kind], self.spacing)

    def _inverted(self, frequencies: Frequencies, transform: InexactArray) -> FloatArray:
        return np.roll(fft.irfft(transform, frequencies.period), -self._start) * self._untilt(frequencies)

    def _untilt(self, frequencies: Frequencies) -> FloatArray:
        """Over the period. Below the bottom, a positive tilt leaves nothing but magnified round-off."""
        heights = self.spacing * np.arange(self._start, self._start + frequencies.period)
        factors = np.exp((-frequencies.tilt * heights).clip(max=LARGEST_EXPONENT))
        return factors * (frequencies.tilt <= 0 or self.origin + heights >= self._plan.bottom)

    def _filter(self, frequencies: Frequencies, width: float = 1.0) -> FloatArray | float:
        return fading(np.arange(frequencies.kept) / (width * frequencies.kept)) if self._band else 1.0


class FactorLattice(FactorScheme, OnLattice):
    """With every frequency. If ``exact``, the risks' true values lie on it."""

    def __init__(self, book: FactorBook, plan: Plan, spacing: float, *, exact: bool = False) -> None:
        cells = math.ceil(_ROOM_ABOVE * book.height / spacing) + _CELLS_ABOVE
        limits.LATTICE_POINTS.check(cells)
        self._unrounded = book
        if not exact:
            book = book._replace(loans=[loans.rounded(spacing) for loans in book.loans])
        super().__init__(book, plan, spacing, start=0, inside=fft.next_fast_len(cells, real=True))
        self.name = "exact lattice" if exact else "refined lattice"
        if exact:
            self.step, self.discrete = 0.0, True
            self.points = without_noise(self.points, np.abs(self.points).max())

    @cached_property
    def rounded(self) -> Sequence[RoundedRisk]:  # type: ignore[override]
        book = self.book
        if not book.loans:
            return self._others
        return rounded_risks_of(book.risks.unsplit, book.truncation, self.spacing, np.arange(len(book.risks.kinds)))

    def rounding(self, risks: Risks, masses: FloatArray) -> Rounding:
        return Rounding(self.book.risks.unsplit, self, masses, dict(enumerate(self.rounded)))

    def narrower_plan(self) -> Plan:
        """Without the nodes that this lattice shows to stay below the bottom. Heavy tails hide most from Chernoff."""
        self.masses(self.book.rule)
        return without_the_least(self._plan, _SAFETY_OF_A_ROUGH_CHANCE * self._chances)

    def atoms_only(self, risks: Risks) -> "FactorLattice":
        twin = FactorLattice(self._unrounded, self._plan, self.spacing)
        twin.step, twin._atoms_only = 0.0, True
        return twin


class FactorBand(FactorScheme):
    """With the lowest ``count`` frequencies, as ``schemes/band.py`` has them for a book of loans."""

    name = "low frequencies"

    def __init__(self, book: FactorBook, plan: Plan, count: int, unsplit: BandedBook) -> None:
        period, self._unsplit = _POINTS_A_WAVELENGTH * count, unsplit
        spacing = _PERIODS_IN_A_BAND * book.height / period
        start = math.ceil(_ROOM_ABOVE * book.height / spacing) - period // 2
        super().__init__(book, plan, spacing, start, inside=period // 2, band=2 / _POINTS_A_WAVELENGTH)

    def rounding(self, risks: Risks, masses: FloatArray) -> Ringing:
        rounded = dict(zip(self.book.others.tolist(), self._others, strict=True))
        # Sums from each point on must hold the part of the upper half that lies beyond the top.
        upper_half = np.append(self._sums.upper_half[:-1], -self._sums.upper_half.sum())
        return Ringing(self._unsplit, self, masses, rounded, Filter(_POINTS_A_WAVELENGTH * self.spacing, upper_half))
