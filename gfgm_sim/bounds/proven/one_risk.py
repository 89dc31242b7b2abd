"""Limits of VaR that one risk and the others' supports set, whatever the law. They need no lattice.

They decide where the level falls on a gap of one margin, as 0.995 does for a 1-in-200 scenario. There the cdf of the
total is flat within round-off, and no linear program can tell on which side of the level it lies.
"""

from typing import NamedTuple

import numpy as np

from gfgm_sim.bounds.results import Range
from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.risks import Risks
from gfgm_sim.numerics.arrays import Interval
from gfgm_sim.numerics.types import FloatArray, IntArray

_TIE = 2e-15
"""A level this close to a margin's cdf means that very probability."""


class QuantileLimits(NamedTuple):
    range: Range
    on_a_gap: bool
    """Whether the lower limit comes from a margin that has a gap at the level."""


def var_by_one_risk(risks: Risks, level: float) -> QuantileLimits:
    """With probability ``level`` a risk is at most its lower quantile, and the total at most a ``mild_end``.

    With all the rest it is at least its upper quantile, and the total at least a ``bad_start``. Every GFGM copula has
    a positive density, so the mild outcomes come as near to their end as one likes. Below both ends, then, the
    total's cdf is short of the level.
    """
    lower, upper = np.transpose([_quantiles(margin, level) for margin in risks.kind_margins])
    least, most = np.transpose([margin.support for margin in risks.kind_margins])
    mild_ends = lower + _of_the_others(most, risks.sizes)
    bad_starts = upper + _of_the_others(least, risks.sizes)
    floors = np.minimum(mild_ends, bad_starts)
    best = floors.argmax()
    return QuantileLimits(Range(float(floors[best]), float(mild_ends.min())), on_a_gap=bool(upper[best] > lower[best]))


def _quantiles(margin: Margin, level: float) -> Interval:
    """The lower and the upper quantile, which differ where the level falls on a gap."""
    gaps = np.column_stack([margin.atoms[:-1], margin.atoms[1:]]) if margin.is_discrete else margin.gaps
    gap_starts, _ = gaps.T
    at_the_level = gaps[np.abs(margin.sf(gap_starts) - (1 - level)) <= _TIE]
    if len(at_the_level) == 1:
        return Interval(*at_the_level[0])
    quantile = float(margin.ppf(level))
    return Interval(quantile, quantile)


def _of_the_others(ends: FloatArray, sizes: IntArray) -> FloatArray:
    """For one risk of each kind, the sum of all other risks' ends. The infinite ones have one sign."""
    infinite = np.isinf(ends)
    finite_ends = np.where(infinite, 0, ends)
    infinite_others = sizes @ infinite - infinite
    return np.where(infinite_others > 0, ends[infinite].sum(), sizes @ finite_ends - finite_ends)
