"""Comparisons within the class: the convex order, and the range of a pair's correlations."""

import math
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from gfgm_sim.bernoulli.base import Law
from gfgm_sim.bounds.envelope import Range
from gfgm_sim.errors import InputError
from gfgm_sim.exact.total import Total, total
from gfgm_sim.model.copula import spearman_loadings
from gfgm_sim.model.portfolio import Portfolio
from gfgm_sim.model.results import curve_points
from gfgm_sim.model.splitting import risks_from
from gfgm_sim.support.inputs import Array
from gfgm_sim.support.labels import pmf_over


class PairRanges(NamedTuple):
    covariance: Range
    pearson: Range
    spearman: Range


def pair_ranges(margins: Any, p: Any, survival: bool = False) -> PairRanges:
    """The sharp ranges for two risks. One that does not exist for these margins is NaN.

    >>> from scipy import stats
    >>> [round(end, 4) for end in pair_ranges([stats.expon()] * 2, "1/3", survival=True).pearson]
    [-0.1111, 0.2222]
    """
    risks = risks_from(margins, p, survival)
    if risks.d != 2:
        raise InputError(f"pair_ranges takes two margins; got {risks.d}")
    both = np.array([max(risks.p.sum() - 1, 0), risks.p.min()]) - risks.p.prod()
    loadings = (
        risks.gaps.value.prod() if risks.has_moment(1) else math.nan,
        risks.pearson_loadings().prod() if 0 < risks.stds.min() <= risks.stds.max() < math.inf else math.nan,
        spearman_loadings(risks.p).prod(),
    )
    return PairRanges(*(Range(*(both * loading).tolist()) for loading in loadings))


def convex_order(first: Any, second: Any) -> str:
    """Whether the first is ``"smaller"`` in convex order, ``"larger"``, ``"equal"`` or ``"incomparable"``.

    Laws, or pmfs on ``0, 1, ...``, are compared by their counts. Portfolios, or their ``Total``, are compared by
    stop-loss premiums: at every value on a modest lattice, and otherwise on a grid, within the totals' ``rtol``.

    >>> from gfgm_sim import bernoulli
    >>> convex_order(bernoulli.min_convex(4, 0.5), bernoulli.independent([0.5] * 4))
    'smaller'
    """
    totals = [total(each) if isinstance(each, Portfolio) else each for each in (first, second)]
    if isinstance(totals[0], Total) != isinstance(totals[1], Total):
        raise InputError("compare two counts or two totals, not one of each")
    compare = _total_premiums if isinstance(totals[0], Total) else _count_premiums
    difference, slack = compare(*totals)
    below, above = (difference < -slack).any(), (difference > slack).any()
    if abs(difference[0]) > slack[0] or (below and above):
        return "incomparable"
    return "smaller" if below else "larger" if above else "equal"


def _count_premiums(*counts: Any) -> tuple[Array, Array]:
    """The differences of the means and of the stop-loss premiums, and how large each may be by round-off."""
    pmfs = [each.count_pmf() if isinstance(each, Law) else pmf_over(each, count(), "a count's pmf") for each in counts]
    size = max(map(len, pmfs)) + 1
    first, second = (np.pad(pmf, (0, size - len(pmf))) for pmf in pmfs)
    return np.cumsum(np.cumsum((first - second)[:0:-1]))[::-1], np.full(size - 1, 1e-12 * size)


def _total_premiums(first: Total, second: Total) -> tuple[Array, Array]:
    if not (first.risks.has_moment(1) and second.risks.has_moment(1)):
        raise InputError("the convex order needs finite means")
    tails = np.geomspace(1e-4, 0.5, 40)
    tails = np.append(tails, 1 - tails)
    grids = [np.append(curve_points(each.risks, None, each.ppf)[0], each.ppf(tails)) for each in (first, second)]
    points = np.union1d(*grids)
    own, other = (np.append(each.mean(), each.stop_loss(points)) for each in (first, second))
    rtol = 1e-10 if first.risks.step and second.risks.step else first.rtol + second.rtol
    slack = rtol * np.maximum(np.abs(own), max(first.risks.spread, second.risks.spread) / 100)
    slack[0] = 1e-11 * abs(own[0]) + rtol * first.risks.spread  # Means need no lattice.
    return own - other, slack
