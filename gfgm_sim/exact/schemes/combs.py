"""How lumpy a total of many few-valued risks is, on scales that a band of low frequencies cannot see.

Exposures that are all close to multiples of 10,000 make a cdf that climbs in steps of 10,000. Such a comb shows as a
frequency at which the total's transform comes back to life. The transform of one risk has a modulus of at most
``exp(-sum m_a m_b (1 - cos w (x_a - x_b)))``, over its pairs of values, and one FFT gives that sum for all risks.
"""

import math
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import fft

from gfgm_sim.margins.listed import Listed
from gfgm_sim.numerics import tilting
from gfgm_sim.numerics.arrays import safe_log
from gfgm_sim.numerics.tolerances import TINY
from gfgm_sim.numerics.types import FloatArray, IntArray

_MOST_POINTS = 2**22
_SPREADS_SPANNED = 6
"""A comb's peak is one over the total's spread wide, and the frequencies must be close enough to hit it."""
_TILTS = np.sinh(np.linspace(-4.6, 4.6, 185))
"""In units of one over the largest value. The steepest stand for a total at the very end of its range."""


class Combs(NamedTuple):
    """By falling period, how far combs of that period or a finer one can move a quantile."""

    periods: FloatArray
    shifts: FloatArray

    def finer_than(self, period: float) -> float:
        position = np.searchsorted(-self.periods, -period)
        return float(self.shifts[position]) if position < len(self.periods) else 0.0


def combs_near(few: Listed, sizes: IntArray, total: float, finest: float) -> Combs:
    """Among the outcomes in which these risks add up to about ``total``, down to a period of about ``finest``."""
    chances, columns = _tilted_to(few, sizes, total), range(few.values.shape[1])
    pairs = list(combinations(columns, 2)) or [(0, 0)]
    distances = np.concatenate([few.values[:, b] - few.values[:, a] for a, b in pairs])
    weights = np.concatenate([sizes * chances[:, a] * chances[:, b] for a, b in pairs])
    spread = math.sqrt(weights @ distances**2) or finest

    # Rounding the distances must not shift the phases of all the risks together by as much as a radian.
    cell = finest / (4 * math.sqrt(1 + weights.sum()))
    points = fft.next_fast_len(int(min(_SPREADS_SPANNED * spread / cell + 16, _MOST_POINTS)), real=True)
    cell = max(cell, _SPREADS_SPANNED * spread / points)
    histogram = np.bincount(np.rint(distances / cell).astype(np.int64) % points, weights, points)
    finest_frequency = min(points // 2, math.ceil(points * cell / finest))
    frequencies = np.arange(1, max(2, finest_frequency))
    amplitudes = np.exp(fft.rfft(histogram).real[frequencies] - weights.sum())
    periods = points * cell / frequencies
    shifts = amplitudes * periods
    from_the_finest_on = np.maximum.accumulate(shifts[::-1])
    return Combs(periods, from_the_finest_on[::-1])


def _tilted_to(few: Listed, sizes: IntArray, total: float) -> FloatArray:
    """The risks' chances, tilted exponentially until their mean total is this one."""
    tilts = _TILTS / max(few.heights.max(), TINY)
    cumulants = sizes @ tilting.cumulants_at(few.values, few.chances[:, None], tilts)[:, 0]
    return tilting.tilted(few.heights, safe_log(few.chances), tilting.Chernoff(tilts, cumulants).tilt_to(total)).pmfs
