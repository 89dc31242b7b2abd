"""The law of a year's amount under one tower with aggregate terms.

The layers' ends cut a claim's range into bands. If ``n`` claims pass through a band of width ``w`` and ``k`` end in it,
its losses are ``n w`` plus the sum of ``k`` independent parts. Given these counts the bands are independent, and each
count is a binomial thinning of the one below. So the transform of the amount is a product along a Markov chain of
counts, and needs no FFT in more than one dimension, however many layers there are.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, special

from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.compound.counts import Counts
from gfgm_sim.margins.discretise import mean_sf_by_cell, rounding_variances, spread
from gfgm_sim.margins.treaties.claims import SLIGHT, likely_counts, thinning
from gfgm_sim.margins.treaties.listed_law import LEVELS, FarTail, ListedLaw, Steps
from gfgm_sim.margins.treaties.payout import Piecewise, payout
from gfgm_sim.numerics.decimals import common_step, tidy
from gfgm_sim.numerics.types import FloatArray, IntArray

Spectrum = NDArray[np.complex128]

_CELLS = 2**14
_PADDING, _DAMPING = 3, 21
"""The FFT is this many times as long as the range, and what wraps around it is damped by this exponent."""
_NOISE = 2e-11
"""Of a probability, once the damping is undone."""
_DEPTH, _FAR = 1e-9, 1e-4
"""The law is computed down to the first tail probability, and more coarsely from the second on."""
_GROWTH, _FAR_GROWTH = 4, 16
"""Each range is this many times as long as the last."""
_WORTH_A_ZOOM, _MOST_ZOOMS = 0.25, 5
"""A shorter range is added while it would hold this share of the positive amounts."""
_MANY_CLAIMS = 20
"""The rounding of so many adds up, unless it keeps their variance."""
_MOST_LARGE_CLAIMS = 25
"""With more claims in the layers in a mean year, the chain has too many states."""
_MOST_TRANSFORMS = 600
"""For one lattice. Each takes about a millisecond."""


class Band(NamedTuple):
    low: float
    width: float
    amount: Piecewise
    """What the band adds to the year's amount: a function of each claim's part in it, or of their sum."""
    is_aggregate: bool


class _Lattice:
    """Damped transforms on the points ``0..cells``, the last of which stands for all beyond."""

    def __init__(self, step: float, cells: int) -> None:
        self.step, self.cells, self._size = step, cells, fft.next_fast_len(_PADDING * cells, real=True)
        self._damping = np.exp(-_DAMPING / self._size * np.arange(cells + 1))
        self._z_less_one = special.expm1((-_DAMPING - 2j * np.pi * np.arange(self._size // 2 + 1)) / self._size)
        self.ones = np.ones(len(self._z_less_one), complex)

    def less_one(self, sf: FloatArray) -> Spectrum:
        """A generating function less 1 is ``z - 1`` times that of the sf, and in this form it keeps its digits."""
        return np.asarray(self._z_less_one * fft.rfft(sf * self._damping[:-1], self._size))

    def of(self, values: FloatArray, masses: FloatArray) -> Spectrum:
        return np.asarray(fft.rfft(spread(values / self.step, masses[None], self.cells)[0] * self._damping, self._size))

    def of_constant(self, value: float) -> Spectrum:
        return self.of(np.array([value]), np.ones(1))

    def sf(self, spectrum: Spectrum) -> FloatArray:
        masses = fft.irfft(spectrum, self._size)[: self.cells] / self._damping[:-1]
        return np.asarray(1 - np.cumsum(masses))


class _Range(NamedTuple):
    steps: Steps
    coarse: Steps
    rounding: float


class Chain:
    """``bands`` lie end to end from 0 to infinity. The first is not aggregate, and may be empty."""

    def __init__(self, frequency: Margin, severity: Margin, bands: Sequence[Band]) -> None:
        self._severity, self._bands, self._claims = severity, bands, frequency.mean()
        self._above = [1.0, *(float(severity.sf(band.low)) for band in bands[1:]), 0.0]
        """The chance that a claim enters each band."""
        self._frequency = frequency
        counts = Counts.of(frequency)
        self._family = counts if isinstance(counts, Counts) and counts.dispersion > -1 else None
        self._joints: list[tuple[IntArray, FloatArray]] = []
        """For each band, the numbers of claims that enter it, and their joint pmf with the number that pass."""
        self._claim_unit, self._unit = self._units()

    def law(self, tail: FarTail) -> ListedLaw | None:
        """None where that would take too long."""
        if self._claims * self._above[1] > _MOST_LARGE_CLAIMS:
            return None
        entering, chances = likely_counts(self._frequency)
        for enters, passes in zip(self._above, self._above[1:], strict=False):
            joint = thinning(entering, chances, passes / enters if enters else 0.0)
            self._joints.append((entering, joint))
            entering, chances = np.arange(joint.shape[1]), joint.sum(axis=0)
        if self._transforms() > _MOST_TRANSFORMS:
            return None

        ranges = self._ranges()
        steps, coarse = _joined([each.steps for each in ranges]), _joined([each.coarse for each in ranges])
        values = steps.isf(LEVELS)
        own_range = np.searchsorted([each.steps.values[-1] for each in ranges], values).clip(max=len(ranges) - 1)
        rounding = np.array([each.rounding for each in ranges])[own_range]
        noise = steps.isf(LEVELS - _NOISE) - steps.isf(LEVELS + _NOISE)
        errors = rounding + np.abs(values - coarse.isf(LEVELS)) * (rounding > 0) + noise * (LEVELS < _FAR)
        first, second = ranges[0].steps.sf[:2]
        errors[first + 2 * (first - second) < LEVELS] = 0  # Rounding cannot have brought so much probability to 0.
        return ListedLaw(steps, errors + self._errors_of_claims(values), tail)

    def _errors_of_claims(self, values: FloatArray) -> FloatArray | float:
        """Where the severity is itself computed, every claim has the usual error, and one may be as rare as the sum."""
        if not self._severity.is_computed:
            return 0.0
        errors, rarest = self._severity.profile.errors, (LEVELS / self._claims).clip(max=1)
        return (values > 0) * (self._claims * errors.mean() + errors.of_quantiles(1 - rarest, rarest))

    def _transforms(self) -> int:
        count = 0 if self._family else int(np.count_nonzero(self._joints[0][1] > SLIGHT)) // _MANY_CLAIMS
        for band, (_, joint) in zip(self._bands, self._joints, strict=True):
            if band.is_aggregate:
                count += int(np.count_nonzero(joint[:, : math.ceil(band.amount.knots[-1] / band.width) + 1] > SLIGHT))
        return count

    def _units(self) -> tuple[float | None, float | None]:
        """The spacings of lattices that hold the atoms of the bands' losses, and those of the amount."""
        kinks = [band.low + band.amount.knots for band in self._bands]
        of_claims = common_step(np.unique(np.concatenate([self._severity.atoms, *kinks])))
        if not of_claims:
            return None, None
        slopes = np.unique(np.concatenate([[0, 1], *(band.amount.slopes for band in self._bands)]))
        return of_claims, common_step(slopes * of_claims)

    def _ranges(self) -> list[_Range]:
        usual_claim = float(self._severity.isf(self._severity.sf(0.0) / 2))
        top = _GROWTH * max(1, self._claims * self._severity.sf(0.0)) * usual_claim
        ranges = [self._range(top)]
        for zoom in range(1, _MOST_ZOOMS + 1):
            sf = ranges[0].steps.sf
            if not ranges[0].rounding or sf[0] - sf[len(sf) // _GROWTH] < _WORTH_A_ZOOM * sf[0]:
                break
            ranges.insert(0, self._range(top / _GROWTH**zoom))
        while (left := ranges[-1].steps.sf[-1]) > _DEPTH:
            top *= _GROWTH if left > _FAR else _FAR_GROWTH
            ranges.append(self._range(top))
        return ranges

    def _range(self, top: float) -> _Range:
        step = self._step(top / _CELLS, self._unit)
        part_steps = [self._part_step(band, top, step) for band in self._bands]
        fine = self._steps(top, step, part_steps)
        holds_parts = max(part_steps) <= (self._claim_unit or 0)
        if self._severity.is_discrete and step <= (self._unit or 0) and holds_parts:
            return _Range(fine, fine, 0.0)
        slopes = [band.amount.slopes.max() for band in self._bands]
        widest = max(step, float(np.max(np.multiply(part_steps, slopes))) / 2)
        coarse = self._steps(top, 2 * step, [2 * each for each in part_steps])
        return _Range(fine, coarse, widest * (1 + self._severity.is_discrete))

    def _step(self, wanted: float, unit: float | None) -> float:
        if not unit:
            return wanted
        step = unit * 2.0 ** round(math.log2(wanted / unit))
        return max(step, unit) if self._severity.is_discrete and self._unit else step

    def _part_step(self, band: Band, top: float, step: float) -> float:
        """The spacing for the sum of the parts of the claims that end in an aggregate band."""
        if not band.is_aggregate:
            return 0.0
        slope = max(float(band.amount.slopes.max()), _FAR)
        return self._step(max(step / slope, self._span(band, top) / (2 * _CELLS)), self._claim_unit)

    def _span(self, band: Band, top: float) -> float:
        """Larger losses in the band add no more to the amount, or take it out of the range."""
        span = float(band.amount.greatest_at_most(np.array(top)))
        most = band.width * self._joints[0][1].shape[1]
        return min(span if span < math.inf else band.amount.knots[-1], most)

    def _steps(self, top: float, step: float, part_steps: Sequence[float]) -> Steps:
        lattice = _Lattice(step, max(math.ceil(top / step), _GROWTH))
        above = lattice.ones[None]  # The transform of what the higher bands add, by the number of claims entering them.
        for position in range(len(self._bands) - 1, 0, -1):
            above = self._through(position, above, lattice, part_steps[position])
        sf = lattice.sf(self._with_small_claims(above, lattice))
        return Steps(tidy(step * np.arange(len(sf), dtype=float), top), sf)

    def _sf_of_part(self, position: int, function: Piecewise, step: float, cells: int) -> FloatArray:
        """Of the rounded function of a claim's part in a band, given that the claim ends there."""
        band, enters, passes = self._bands[position], self._above[position], self._above[position + 1]
        if enters <= passes or band.width == 0:
            return np.zeros(cells)
        of_claim = payout(self._severity, function.after(Piecewise.layer(band.low, band.width)))
        sf = mean_sf_by_cell(of_claim, step, cells)
        whole = float(function.at(np.array(band.width))) / step if passes else 0.0
        sf -= passes * (whole - np.arange(cells)).clip(0, 1)
        is_rounded = not self._severity.is_discrete or step > (self._unit or 0)
        if position == 0 and self._claims * (enters - passes) >= _MANY_CLAIMS and is_rounded:
            # Local moment matching (Gerber 1982), on one side so that no amount falls below 0.
            added = rounding_variances(of_claim, step, cells)
            added[min(int(whole), cells - 1)] -= passes * (whole % 1) * (1 - whole % 1)
            sf += np.diff(added, prepend=0) / 2
        return sf / (enters - passes)

    def _through(self, position: int, above: Spectrum, lattice: _Lattice, part_step: float) -> Spectrum:
        """The transforms of what this band and the higher ones add, by the number of claims that enter it."""
        band, (entering, joint) = self._bands[position], self._joints[position]
        each = Piecewise.line(band.amount.slopes[-1]) if band.is_aggregate else band.amount
        one_part = 1 + lattice.less_one(self._sf_of_part(position, each, lattice.step, lattice.cells))
        powers = np.cumprod([lattice.ones, *[one_part] * int(entering[-1])], axis=0)
        sums = self._sums_of_parts(position, lattice, part_step) if band.is_aggregate else []

        result = np.zeros((len(entering), len(lattice.ones)), complex)
        for passing, higher in enumerate(above):
            full = passing * band.width if passing else 0.0
            rows = np.flatnonzero(joint[:, passing] > SLIGHT)
            ending = entering[rows] - passing
            if band.is_aggregate and full < band.amount.knots[-1]:
                amounts = band.amount.at(full + part_step * np.arange(len(sums[0])))
                for row, count in zip(rows, ending, strict=True):
                    result[row] += joint[row, passing] * higher * lattice.of(amounts, sums[count])
                continue
            of_one = float(band.amount.at(np.array(band.width))) if passing else 0.0
            constant = float(band.amount.at(np.array(full))) if band.is_aggregate else passing * of_one
            carried = higher * lattice.of_constant(constant)
            for row, count in zip(rows, ending, strict=True):
                result[row] += joint[row, passing] * carried * powers[count]
        return np.asarray(result / joint.sum(axis=1).clip(min=SLIGHT**2)[:, None])

    def _sums_of_parts(self, position: int, lattice: _Lattice, step: float) -> list[FloatArray]:
        """The pmfs of the sums of 0, 1, 2... parts, whose last point stands for all beyond."""
        cells = math.ceil(self._span(self._bands[position], lattice.step * lattice.cells) / step) + 1
        size = fft.next_fast_len(2 * cells + 1, real=True)
        sf = self._sf_of_part(position, Piecewise.line(), step, cells)
        one_part = fft.rfft(-np.diff(sf, prepend=1, append=0), size)
        sums = [np.append(1.0, np.zeros(cells))]
        for _ in range(self._joints[position][0][-1]):
            pmf = fft.irfft(fft.rfft(sums[-1], size) * one_part, size)[:cells]
            sums.append(np.append(pmf, 1 - pmf.sum()))
        return sums

    def _with_small_claims(self, above: Spectrum, lattice: _Lattice) -> Spectrum:
        """The lowest band may hold thousands of claims. Given the large ones, their count stays in its family."""
        band, (entering, joint), large = self._bands[0], self._joints[0], self._above[1]
        rise = lattice.less_one(self._sf_of_part(0, band.amount, lattice.step, lattice.cells))
        of_one, total = float(band.amount.at(np.array(band.width))), 0 * lattice.ones
        small = lattice.ones
        for passing, higher in enumerate(above):
            chances = joint[:, passing]
            if not self._family:
                rows = np.flatnonzero(chances > SLIGHT)
                pmf = np.bincount(entering[rows] - passing, chances[rows] / chances.sum(), 1)
                small = np.polynomial.polynomial.polyval(1 + rise, pmf)
            elif passing == 0 or self._family.dispersion:
                mean, dispersion = self._family.mean, self._family.dispersion
                given = Counts(mean + passing * dispersion, dispersion).thinned((1 - large) / (1 + dispersion * large))
                small = np.exp(given.log_pgf(rise)) if large < 1 else lattice.ones
            total += chances.sum() * small * higher * lattice.of_constant(passing * of_one)
        return total


def _joined(ranges: Sequence[Steps]) -> Steps:
    """Each range from where the last ends, down to the depth, without the points whose mass is round-off."""
    starts = [-math.inf, *(each.values[-1] for each in ranges)]
    values, sf = np.hstack(
        [np.array(each)[:, each.values > start] for each, start in zip(ranges, starts, strict=False)]
    )
    sf = np.minimum.accumulate(sf.clip(0, 1))
    sf[sf < _NOISE] = 0
    drops = -np.diff(sf, prepend=1)
    is_listed = (drops > _NOISE) | ((np.diff(sf // _NOISE, prepend=1 // _NOISE) < 0) & (drops > _NOISE * _FAR))
    is_listed &= (sf + drops > _DEPTH) & (sf < 1 - _NOISE)
    return Steps(values[is_listed], sf[is_listed])
