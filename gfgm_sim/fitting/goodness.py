"""A test of fit by parametric bootstrap, on Rosenblatt's transform.

A row of ranks stands for a box, which ties make wide, and so does its transform. Spread evenly over their boxes, the
transformed rows have the independence copula as their mean cdf, however many ties there are. The statistic is the
squared distance from it, which for boxes that shrink to points is the ``S_n^(B)`` of Genest, Rémillard and Beaudoin
(2009). That is for GFGM. The other families take their ``S_n``, which compares the cdfs themselves, in the form for
ties of Kojadinovic (2017).
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, partial

import numpy as np

from gfgm_sim.fitting.columns import Table
from gfgm_sim.fitting.copulas import AnyModel
from gfgm_sim.fitting.ranks import Ranks
from gfgm_sim.model.copula import GFGM
from gfgm_sim.model.draws_only import DrawsOnlyCopula
from gfgm_sim.model.rosenblatt import Boxes, transform_boxes
from gfgm_sim.numerics.types import FloatArray, Seed
from gfgm_sim.support import inputs
from gfgm_sim.support.blas import one_blas_thread
from gfgm_sim.support.compiling import compiled
from gfgm_sim.support.parallel import as_finished, check_jobs
from gfgm_sim.support.progress import progress
from gfgm_sim.support.seeds import resolve_seed

_MOST_CORNERS = 400
"""The cdfs are compared at so many rows."""
_DRAWS_PER_ROW = 10
"""For the fitted cdf. Its noise then adds a tenth to the statistic, in the data and in the samples alike."""
_TIED_DISTANCE = 1e-9
"""Coarse data can come up again as a bootstrap sample, in another order. Its distance then counts as equal."""


@dataclass(frozen=True)
class Goodness:
    """The outcome of a test of fit.

    Attributes:
        statistic: The data's distance from the fitted copula.
        pvalue: The share of distances at least as large, among the data's own and those of the bootstrap samples.
        replicates: The bootstrap samples' distances, in rising order.
        seed: The ``rng`` that repeats the test.
    """

    statistic: float
    pvalue: float
    replicates: FloatArray = field(repr=False, compare=False)
    seed: int


def bootstrap(
    ranks: Ranks,
    copula: GFGM | DrawsOnlyCopula,
    refit: Callable[[Ranks], AnyModel],
    n: int,
    *,
    rng: Seed,
    n_jobs: int | None,
) -> Goodness:
    """Test the copula that was fitted to these ranks, against ``n`` samples from it that are each fitted anew."""
    n, seed, n_jobs = inputs.whole(n, "n"), resolve_seed(rng), check_jobs(n_jobs)
    statistic = _statistic(ranks, copula, np.random.default_rng([seed, n]))
    margins = Table(ranks.names, np.sort(ranks.losses, axis=0))
    fresh = GFGM(copula.law, copula.survival) if isinstance(copula, GFGM) else copula
    replicate = partial(_replicate, margins, fresh, refit, seed)
    distances = []
    # Limited here too, so that workers which are threads of this process cannot lift each other's limit.
    with progress("Testing the fit", n) as report, one_blas_thread():
        for distance in map(replicate, range(n)) if n_jobs == 1 else as_finished(replicate, range(n), n_jobs):
            distances.append(distance)
            report(len(distances))
    replicates = np.sort(distances)
    as_large = int((replicates >= statistic * (1 - _TIED_DISTANCE)).sum())
    return Goodness(statistic, (1 + as_large) / (1 + n), replicates, seed)


def _replicate(
    margins: Table, copula: GFGM | DrawsOnlyCopula, refit: Callable[[Ranks], AnyModel], seed: int, number: int
) -> float:
    """The draws put each column's sorted values in a new order, so the sample has exactly the data's ties."""
    rng = np.random.default_rng([seed, number])
    draws = copula.sample(len(margins.losses), rng=rng)
    places = draws.argsort(axis=0).argsort(axis=0)
    losses = np.take_along_axis(margins.losses, places, axis=0)
    with one_blas_thread():  # BLAS rounds differently on more threads, and a search would magnify that.
        ranks = Ranks(Table(margins.names, losses))
        return _statistic(ranks, refit(ranks).copula, rng)


def _statistic(ranks: Ranks, copula: GFGM | DrawsOnlyCopula, rng: np.random.Generator) -> float:
    if isinstance(copula, GFGM):
        return distance_from_independence(transform_boxes(copula.law, copula.survival, ranks.boxes))
    return _distance_of_cdfs(ranks, copula, rng)


def _distance_of_cdfs(ranks: Ranks, copula: DrawsOnlyCopula, rng: np.random.Generator) -> float:
    """``n`` times the mean squared difference, at the boxes' upper corners, where ties do not blur the data's cdf."""
    observed, count = ranks.boxes.high, _DRAWS_PER_ROW * ranks.n
    drawn = (copula.sample(count, rng=rng).argsort(axis=0).argsort(axis=0) + 0.5) / count
    corners = rng.permutation(observed)[:_MOST_CORNERS]
    return ranks.n * float(np.mean((_cdf(observed, corners) - _cdf(drawn, corners)) ** 2))


def _cdf(points: FloatArray, corners: FloatArray) -> FloatArray:
    by_risk = np.ascontiguousarray(points.T)
    return np.array([np.count_nonzero((by_risk <= corner[:, None]).all(axis=0)) for corner in corners]) / len(points)


def distance_from_independence(boxes: Boxes) -> float:
    """``n`` times the integral of ``(D(w) - prod w)^2``, with ``D`` the mean of the uniform cdfs on ``n`` boxes."""
    n, d = boxes.low.shape
    middles = np.ascontiguousarray((boxes.low + boxes.high) / 2)
    radii = np.ascontiguousarray(np.abs(boxes.high - boxes.low) / 2)
    mean_squares = middles**2 + radii**2 / 3
    with_independence = ((1 - mean_squares) / 2).prod(axis=1).sum()
    return float(_pair_kernel()(middles, radii) / n - 2 * with_independence + n * 3.0**-d)


@cache
def _pair_kernel() -> Callable[[FloatArray, FloatArray], float]:
    return compiled(_sum_over_pairs)


def _sum_over_pairs(middles: FloatArray, radii: FloatArray) -> float:
    """Of ``prod_j E[1 - max(A_j, B_j)]``, with ``A`` and ``B`` independent and uniform on the pair's boxes."""
    n, d = middles.shape
    total = 0.0
    for a in range(n):
        row_total = 0.0
        for b in range(a + 1):
            product = 1.0 if a == b else 2.0
            for j in range(d):
                gap = abs(middles[a, j] - middles[b, j])
                wide, narrow = max(radii[a, j], radii[b, j]), min(radii[a, j], radii[b, j])
                if gap >= wide + narrow:  # Apart.
                    mean_distance = gap
                elif gap <= wide - narrow:  # One within the other.
                    mean_distance = (gap**2 + wide**2 + narrow**2 / 3) / (2 * wide)
                else:
                    overlap = wide + narrow - gap
                    mean_distance = gap + overlap * (overlap / wide) * (overlap / narrow) / 12
                product *= 1 - (middles[a, j] + middles[b, j] + mean_distance) / 2
            row_total += product
        total += row_total
    return total
