"""Years drawn from a compound, for terms whose law has no transform.

Scrambled Sobol points set the number of large claims and the largest of them, both with more weight on the tail.
Independent replicates give the errors. The seed is fixed, so that a programme is always the same margin.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import signal, stats

from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.discretise import RoundedRisk, mean_sf_by_cell
from gfgm_sim.margins.listed_years import ListedYears
from gfgm_sim.margins.treaties.claims import likely_counts, thinning
from gfgm_sim.margins.treaties.listed_law import LEVELS, FarTail, ListedLaw, Steps
from gfgm_sim.margins.treaties.payout import Piecewise, payout
from gfgm_sim.margins.treaties.terms import Tower, left_by
from gfgm_sim.margins.treaties.years import Settled, settle
from gfgm_sim.numerics.arrays import from_each
from gfgm_sim.numerics.estimates import Estimate
from gfgm_sim.numerics.tolerances import NEGLIGIBLE
from gfgm_sim.numerics.types import FloatArray, IntArray

_REPLICATES, _STANDARD_ERRORS = 16, 4
_MOST_YEARS, _LEAST_YEARS, _CLAIMS = 2**16, 2**10, 2**18
"""In a replicate: the years, and the large claims that they should hold."""
_SOBOL_CLAIMS = 4
"""So many of a year's large claims have a dimension of their own."""
_COUNT_POWER, _LARGEST_POWER = 2, 3
"""A tail probability is drawn as this power of a uniform."""
_CELLS = 2**14
_LAST_YEARS = 32
"""The largest years are too few to show the law."""
_MOST_VALUES = 2**15


class _Replicate(NamedTuple):
    weights: FloatArray
    settled: Settled


class DrawnYears:
    def __init__(
        self, frequency: Margin, severity: Margin, per_claim: Sequence[Tower], annual: Sequence[Tower], shift: float
    ) -> None:
        threshold = min(
            float(left_by(per_claim[:position]).greatest_at_most(np.array(layer.attachment)))
            for position, tower in enumerate(per_claim)
            for layer in tower
            if not layer.is_proportional
        )
        self._severity, self._large = severity, float(severity.sf(threshold))
        self._counts, chances = likely_counts(frequency)
        self._joint = thinning(self._counts, chances, self._large)
        self._small_sums = self._sums_of_small_claims(min(threshold, severity.support.high))
        affordable = _CLAIMS / max(1, frequency.mean() * self._large)
        size = int(np.clip(2 ** math.floor(math.log2(affordable)), _LEAST_YEARS, _MOST_YEARS))
        self._replicates = []
        for rng in np.random.default_rng(0).spawn(_REPLICATES):
            years, small = self._draw(size, rng)
            self._replicates.append(_Replicate(years.weights, settle(years, per_claim, annual, shift + small)))

    def mean(self, of: Callable[[Settled], FloatArray]) -> Estimate:
        means = np.array([weights @ of(settled) for weights, settled in self._replicates])
        return Estimate(float(means.mean()), float(_error(means)))

    def law(self, of: Callable[[Settled], FloatArray], tail: FarTail) -> ListedLaw:
        amounts = [of(settled) for _, settled in self._replicates]
        weights = [weights for weights, _ in self._replicates]
        quantiles = np.array([_steps(*pair).isf(LEVELS) for pair in zip(amounts, weights, strict=True)])
        pooled = np.concatenate(amounts)
        steps = _steps(pooled, np.concatenate(weights) / _REPLICATES)
        last = np.searchsorted(steps.values, np.partition(pooled, -_LAST_YEARS)[-_LAST_YEARS])
        # A shorter list keeps the values at evenly spaced levels and logits, and so every atom that has any weight.
        levels = np.concatenate([np.linspace(0, 1, _MOST_VALUES), np.geomspace(NEGLIGIBLE, 1, _MOST_VALUES), LEVELS])
        kept = np.unique(np.searchsorted(-steps.sf, -levels).clip(max=last))
        short = Steps(steps.values[kept], steps.sf[kept])
        errors = _error(quantiles) + np.abs(short.isf(LEVELS) - steps.isf(LEVELS))
        rounding = self._small_sums[0][0][1] if self._small_sums else 0.0
        return ListedLaw(short, errors + rounding * (quantiles.std(axis=0) > 0), tail)

    def _sums_of_small_claims(self, threshold: float) -> list[tuple[FloatArray, FloatArray]]:
        """The values and the cdf of the sums of 1, 2, 4... claims that reach no layer."""
        if threshold == 0 or self._large == 1:
            return []
        step, start = threshold / _CELLS, 0.0
        sf = mean_sf_by_cell(payout(self._severity, Piecewise.layer(0, threshold)), step, _CELLS) - self._large
        pmf, sums = -np.diff(sf / (1 - self._large), prepend=1, append=0), []
        for _ in range(int(self._counts[-1]).bit_length()):
            cdf = np.cumsum(pmf.clip(min=0))
            sums.append((start + step * np.arange(len(pmf)), cdf / cdf[-1]))
            first, last = np.searchsorted(cdf / cdf[-1], [NEGLIGIBLE, 1 - NEGLIGIBLE])
            pmf, start = signal.fftconvolve(pmf[first : last + 1], pmf[first : last + 1]), 2 * (start + first * step)
            if len(pmf) > 2 * _CELLS:
                pmf, step = RoundedRisk(start, pmf[None]).coarser().pmfs[0], 2 * step
        return sums

    def _draw(self, size: int, rng: np.random.Generator) -> tuple[ListedYears, FloatArray]:
        """The large claims, and each year's sum of the others."""
        sobol = stats.qmc.Sobol(2 + _SOBOL_CLAIMS + len(self._small_sums), seed=rng, bits=52)
        points = sobol.random(size).T.clip(min=NEGLIGIBLE)
        for_count, for_small_count, for_claims, for_sums = np.split(points, [1, 2, 2 + _SOBOL_CLAIMS])

        # Years without a large claim may be nearly all, so they are a stratum of their own.
        chances = self._joint.sum(axis=0)
        some = float(chances[1:].sum())
        quiet = min(max(round(size * chances[0] / 4), 1) / size, 1) if some else 1.0
        is_busy = for_count[0] >= quiet
        depth = (for_count[0, is_busy] - quiet) / (1 - quiet or 1)
        large, weights = np.zeros(size, int), np.full(size, chances[0] / np.count_nonzero(~is_busy))
        large[is_busy] = np.searchsorted(-from_each(chances[1:]), -some * depth**_COUNT_POWER).clip(min=1)
        tilts = depth ** (_COUNT_POWER - 1) * for_claims[0, is_busy] ** (_LARGEST_POWER - 1)
        weights[is_busy] = some * tilts / tilts.sum()

        year = np.repeat(np.arange(size), large)
        first = (np.cumsum(large) - large)[year]
        rank = (np.arange(len(year)) - first + rng.integers(large.clip(min=1))[year]) % large[year]  # In any order.
        of_largest = -np.expm1(np.log1p(-(for_claims[0] ** _LARGEST_POWER)) / large.clip(min=1))[year]
        others = np.where(rank < _SOBOL_CLAIMS, for_claims[rank % _SOBOL_CLAIMS, year], rng.random(len(year)))
        levels = self._large * (of_largest + (rank > 0) * others * (1 - of_largest))
        claims = self._severity.isf(levels.clip(min=self._severity.right_tail.depth))
        return ListedYears(claims, year, weights), self._small(large, for_small_count[0], for_sums)

    def _small(self, large: IntArray, for_count: FloatArray, for_sums: FloatArray) -> FloatArray:
        """The binary digits of their number say which of the tabulated sums to add."""
        counts, total = np.zeros(len(large), int), np.zeros(len(large))
        for number in np.unique(large):
            cdf, chosen = np.cumsum(self._joint[:, number]), large == number
            counts[chosen] = self._counts[np.searchsorted(cdf, for_count[chosen] * cdf[-1])] - number
        for digit, ((values, cdf), levels) in enumerate(zip(self._small_sums, for_sums, strict=True)):
            chosen = (counts >> digit) % 2 == 1
            total[chosen] += values[np.searchsorted(cdf, levels[chosen])]
        return total


def _steps(amounts: FloatArray, weights: FloatArray) -> Steps:
    values, place = np.unique(amounts, return_inverse=True)
    from_each_on = from_each(np.asarray(np.bincount(place, weights), float))
    return Steps(values, np.append(from_each_on[1:] / from_each_on[0], 0))


def _error(by_replicate: FloatArray) -> FloatArray:
    return np.asarray(_STANDARD_ERRORS * by_replicate.std(axis=0, ddof=1) / math.sqrt(_REPLICATES))
