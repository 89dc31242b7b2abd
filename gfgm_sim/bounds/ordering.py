"""Comparisons within the class: the convex order, and the range of a pair's correlations."""

from __future__ import annotations

import math
from itertools import count
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from gfgm_sim.bernoulli.base import Law
from gfgm_sim.bounds.constraints import both_on_range
from gfgm_sim.bounds.far_tails import exceeds_far_out
from gfgm_sim.bounds.results import Range
from gfgm_sim.errors import InputError
from gfgm_sim.exact.total import Total, total
from gfgm_sim.margins.named import MarginsLike
from gfgm_sim.model.copula import spearman_loadings
from gfgm_sim.model.curve_points import curve_points
from gfgm_sim.model.portfolio import Portfolio
from gfgm_sim.model.splitting import risks_from
from gfgm_sim.numerics.arrays import from_each
from gfgm_sim.numerics.tolerances import SAME
from gfgm_sim.numerics.types import FloatArray, Probabilities
from gfgm_sim.support.labels import pmf_over

Count: TypeAlias = Law | ArrayLike
"""A law, for the number of its indicators that are on; or a pmf on ``0, 1, ...``."""

_SAME_MEAN = 10 * SAME
"""Means need no lattice, so the totals' ``rtol`` does not apply to their size."""
_RTOL_ON_A_LATTICE = 1e-10
"""Totals that lie on a lattice are computed without rounding."""
_SMALL_PREMIUMS_IN_A_SPREAD = 100
"""A premium below a hundredth of the total's spread is held to an absolute tolerance."""
_TAIL_LEVELS = np.geomspace(1e-4, 0.5, 40)
"""Premiums are also compared at these quantiles from either end, where an even grid is too sparse."""


class PairRanges(NamedTuple):
    covariance: Range
    pearson: Range
    spearman: Range


class _Differences(NamedTuple):
    """The first less the second, and how large each difference may be by numerical error alone."""

    of_means: float
    mean_slack: float
    of_premiums: FloatArray
    premium_slack: FloatArray | float
    is_below_far_out: bool = False
    is_above_far_out: bool = False


def pair_ranges(margins: MarginsLike, p: Probabilities, survival: bool = False) -> PairRanges:
    """The sharp ranges for two risks. One that does not exist for these margins is NaN.

    >>> from scipy import stats
    >>> [round(end, 4) for end in pair_ranges([stats.expon()] * 2, "1/3", survival=True).pearson]
    [-0.1111, 0.2222]
    """
    risks = risks_from(margins, p, survival)
    if risks.d != 2:
        raise InputError(f"pair_ranges takes two margins; got {risks.d}")
    # Fréchet's bounds for the indicators' covariance, of which each coefficient is a multiple.
    least, most = both_on_range(*risks.p) - risks.p.prod()

    def times(loading: float) -> Range:
        return Range(float(least * loading), float(most * loading))

    has_pearson = 0 < risks.stds.min() <= risks.stds.max() < math.inf
    return PairRanges(
        covariance=times(risks.gaps.value.prod() if risks.has_moment(1) else math.nan),
        pearson=times(risks.pearson_loadings().prod() if has_pearson else math.nan),
        spearman=times(spearman_loadings(risks.p).prod()),
    )


def convex_order(first: Count | Portfolio | Total, second: Count | Portfolio | Total) -> str:
    """Whether the first is ``"smaller"`` in convex order, ``"larger"``, ``"equal"`` or ``"incomparable"``.

    Laws, or pmfs on ``0, 1, ...``, are compared by their counts. Portfolios, or their ``Total``, are compared by
    stop-loss premiums: at every value on a modest lattice, and otherwise on a grid, within the totals' ``rtol``.
    Beyond the grid, the tails are compared through the margins.

    >>> from gfgm_sim import bernoulli
    >>> convex_order(bernoulli.min_convex(4, 0.5), bernoulli.independent([0.5] * 4))
    'smaller'
    """
    first = total(first) if isinstance(first, Portfolio) else first
    second = total(second) if isinstance(second, Portfolio) else second
    if isinstance(first, Total) and isinstance(second, Total):
        differences = _between_totals(first, second)
    elif isinstance(first, Total) or isinstance(second, Total):
        raise InputError("compare two counts or two totals, not one of each")
    else:
        differences = _between_counts(first, second)

    somewhere_below = differences.is_below_far_out or (differences.of_premiums < -differences.premium_slack).any()
    somewhere_above = differences.is_above_far_out or (differences.of_premiums > differences.premium_slack).any()
    if abs(differences.of_means) > differences.mean_slack or (somewhere_below and somewhere_above):
        return "incomparable"
    if somewhere_below:
        return "smaller"
    return "larger" if somewhere_above else "equal"


def _between_counts(first: Count, second: Count) -> _Differences:
    pmfs = [_count_pmf(first), _count_pmf(second)]
    size = max(map(len, pmfs)) + 1
    own, other = (np.pad(pmf, (0, size - len(pmf))) for pmf in pmfs)
    of_sfs = from_each((own - other)[1:])
    of_premiums = from_each(of_sfs)
    slack = SAME * size
    return _Differences(of_means=of_premiums[0], mean_slack=slack, of_premiums=of_premiums, premium_slack=slack)


def _count_pmf(given: Count) -> FloatArray:
    return given.count_pmf() if isinstance(given, Law) else pmf_over(given, count(), "a count's pmf")


def _between_totals(first: Total, second: Total) -> _Differences:
    if not (first.risks.has_moment(1) and second.risks.has_moment(1)):
        raise InputError("the convex order needs finite means")
    retentions = np.union1d(_retentions(first), _retentions(second))
    premiums = first.stop_loss(retentions)
    rtol = _RTOL_ON_A_LATTICE if first.risks.step and second.risks.step else first.rtol + second.rtol
    small_premium = max(first.risks.spread, second.risks.spread) / _SMALL_PREMIUMS_IN_A_SPREAD
    return _Differences(
        of_means=first.mean() - second.mean(),
        mean_slack=_SAME_MEAN * abs(first.mean()) + rtol * first.risks.spread,
        of_premiums=premiums - second.stop_loss(retentions),
        premium_slack=rtol * np.maximum(np.abs(premiums), small_premium),
        is_below_far_out=exceeds_far_out(second, first),
        is_above_far_out=exceeds_far_out(first, second),
    )


def _retentions(of: Total) -> FloatArray:
    grid = curve_points(of.risks, None, of.ppf).points
    return np.append(grid, of.ppf(np.append(_TAIL_LEVELS, 1 - _TAIL_LEVELS)))
