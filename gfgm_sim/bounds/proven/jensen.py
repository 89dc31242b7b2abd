"""Limits for the least ES and VaR, and for distortions, from Jensen's inequality.

``I`` is independent of ``(Z0, Z1)`` however that pair is coupled. Couple it comonotonically and condition on
it: the total dominates, in convex order, the sum of the independent ``Y = (1 - p) Z0 + p Z1``. Each ``Y`` has for its
quantile function the weighted mean of the two states' quantile functions.
"""

import math

import numpy as np
from scipy import stats

from gfgm_sim.bernoulli.product import Product
from gfgm_sim.bounds.end import End
from gfgm_sim.bounds.proven.orders import limit_from, mean_quantile
from gfgm_sim.exact.core.lattice import Lattice
from gfgm_sim.margins.discrete import Discrete
from gfgm_sim.margins.discretise import RoundedRisk, spread
from gfgm_sim.margins.listed import Listed
from gfgm_sim.margins.named import named_margins
from gfgm_sim.margins.risks import TwoStateRisks
from gfgm_sim.model.measures import ES, Measure
from gfgm_sim.model.splitting import split_risks
from gfgm_sim.numerics.types import FloatArray

_MOST_POINTS = 2**17
_MOST_POINTS_OF_ALL_KINDS = 2**23
"""The lattice of the ``Y`` is as fine as these two allow, since its step comes off the limit."""
_LEVELS_TRIED = 40
"""Any lower level gives a limit, and near the best one the limit hardly changes."""


def limit_by_jensen(y_risks: TwoStateRisks, measure: Measure, end: End, rtol: float) -> float:
    """The measure of ``sum Y``: a lower limit of one that rises with the convex order, an upper one if it falls.

    ``y_risks`` are the ``averaged_risks`` of a book whose risks have few values each.
    """
    return limit_from(y_risks, Product(y_risks.p), measure, end, rtol)


def es_by_jensen(y_risks: TwoStateRisks, level: float, rtol: float) -> float:
    """``ES_a(S) >= ES_a(sum Y)``."""
    return limit_by_jensen(y_risks, ES(level), End.LOWER, rtol)


def var_by_jensen(y_risks: TwoStateRisks, level: float, comonotone_es: float, rtol: float) -> float:
    """VaR at the level ``a`` is at least the mean quantile from any lower level ``b`` up to ``a``. So

        VaR_a(S) >= ((1 - b) ES_b(sum Y) - (1 - a) ES_a(comonotone total)) / (a - b).

    The level ``b`` is the one that would be best if ``sum Y`` were normal.
    """
    mean, sd = y_risks.averaged(y_risks.means.value).sum(), np.linalg.norm(y_risks.stds)
    tails = np.geomspace(1 - level, 1, _LEVELS_TRIED + 2)[1:-1]
    es_if_normal = mean + sd * stats.norm.pdf(stats.norm.isf(tails)) / tails
    limits_if_normal = [
        mean_quantile(b, es, level, comonotone_es) for b, es in zip(1 - tails, es_if_normal, strict=True)
    ]
    best = float(1 - tails[np.argmax(limits_if_normal)])
    return mean_quantile(best, es_by_jensen(y_risks, best, rtol), level, comonotone_es)


def averaged_risks(risks: TwoStateRisks, listed: Listed) -> TwoStateRisks:
    """The risks ``Y`` themselves, where each has few values. They will be independent, so any ``p`` does for them."""
    # By kind, state and value. The chances of exceeding each value keep the digits of rare losses.
    from_here_on = np.cumsum(listed.masses[..., ::-1], axis=-1)[..., ::-1]
    exceeding = from_here_on[..., 1:].clip(max=1)

    # Both states' chances cut (0, 1) into intervals, on each of which neither state changes its value.
    cuts = np.pad(exceeding.reshape(len(exceeding), -1), ((0, 0), (1, 1)), constant_values=(0, 1))
    cuts.sort(axis=1)
    interval_starts = cuts[:, None, None, :-1]
    values_exceeded = (exceeding[..., None] > interval_starts).sum(axis=2)  # By kind, state and interval.
    by_state = np.take_along_axis(listed.values[:, None], values_exceeded, axis=2)

    weights = np.array([kind.weights for kind in risks.kinds])
    averages = np.einsum("ks,ksv->kv", weights, by_state)
    by_kind = [Discrete(values, chances) for values, chances in zip(averages, np.diff(cuts), strict=True)]
    margins = named_margins([by_kind[kind] for kind in risks.kind_of])
    return split_risks(margins, np.full(risks.d, 0.5), survival=False)


def es_by_jensen_on_lattice(risks: TwoStateRisks, lattice: Lattice, level: float) -> float:
    """``ES_a(S) >= ES_a(sum Y)`` on a lattice. The ``Y`` lie between its points, and are rounded to a finer one."""
    points = min(_MOST_POINTS, _MOST_POINTS_OF_ALL_KINDS // len(risks.kinds))
    times_finer = max(1, points // lattice.size)
    step = lattice.spacing / times_finer
    averaged = [
        averaged_on_lattice(rounded, kind.weights, times_finer)
        for rounded, kind in zip(lattice.rounded, risks.kinds, strict=True)
    ]
    mixed = Lattice.of(averaged, risks.kind_of, step)
    mixed.excess = lattice.excess
    # Rounding Y to the lattice adds centred noise, sub-Gaussian with variance d step^2 / 4; ES is subadditive.
    shortfall_of_noise = step * math.sqrt(-risks.d * math.log1p(-level) / 2)
    return mixed.shortfall(mixed.masses(Product(risks.p)), level) - shortfall_of_noise


def averaged_on_lattice(rounded: RoundedRisk, weights: FloatArray, times_finer: int) -> RoundedRisk:
    """One kind's ``Y`` on the finer lattice, as a risk whose two states are the same."""
    cdfs = np.maximum.accumulate(np.cumsum(rounded.pmfs, axis=1), axis=1)
    levels = np.unique(np.append(0, cdfs.clip(0, 1)))
    quantiles = np.array([np.searchsorted(cdf, levels[1:]) for cdf in cdfs])  # In steps from the origin.
    places = (weights @ quantiles) * times_finer
    intervals = (rounded.pmfs.shape[1] - 1) * times_finer
    pmf = spread(places, np.diff(levels)[None], intervals)
    return RoundedRisk(rounded.origin, np.vstack([pmf, pmf]))
