"""Quadratic forms in the normal scores of a Gaussian or Student copula: its density, and when its tails join.

Under factors, a sector's factor is integrated out and then the common one, each by the formula of Sherman and Morrison.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize, sparse

from gfgm_sim.errors import InputError
from gfgm_sim.numerics.arrays import Interval
from gfgm_sim.numerics.tolerances import SAME
from gfgm_sim.numerics.types import FloatArray
from gfgm_sim.sampling.factors import NormalFactors, Sectors


class Mahalanobis(NamedTuple):
    squares: FloatArray
    """``x' R^-1 x`` for each row ``x``, where ``R`` is the correlation matrix."""
    log_determinant: float


def mahalanobis_by_matrix(matrix: FloatArray, rows: FloatArray) -> Mahalanobis:
    values, vectors = linalg.eigh(matrix)
    if values[0] <= SAME * values[-1]:
        raise InputError("this copula has no density, because its correlation matrix is singular")
    return Mahalanobis((rows @ vectors) ** 2 @ (1 / values), float(np.log(values).sum()))


def mahalanobis_by_factors(factors: NormalFactors, rows: FloatArray) -> Mahalanobis:
    loading, d = factors.loading, len(factors.loading)
    of_risk, common = factors.sectors or Sectors(np.zeros(d, int), np.ones(1))
    own, sector_own = 1 - loading**2, 1 - common**2
    precisions = np.bincount(of_risk, loading**2 / own)
    signals = rows @ sparse.csr_array((loading / own, (np.arange(d), of_risk)))
    by_sector = 1 + sector_own * precisions
    by_common = 1 + common**2 @ (precisions / by_sector)
    explained = signals**2 @ (sector_own / by_sector) + (signals @ (common / by_sector)) ** 2 / by_common
    log_determinant = np.log(own).sum() + np.log(by_sector).sum() + math.log(by_common)
    return Mahalanobis(rows**2 @ (1 / own) - explained, float(log_determinant))


def critical_rate_by_matrix(matrix: FloatArray, rates: FloatArray) -> Interval:
    """Under a Gaussian copula, a large loss is about ``Z^2 / (2 rate)`` for a positive score ``Z``.

    So the critical rate is 1 over the greatest ``v' F v`` among unit vectors ``v >= 0``, where ``F`` is the matrix
    scaled by the rates. Without negative correlations that is the largest eigenvalue (Perron), and the ends meet.
    """
    form = matrix * np.outer(rates**-0.5, rates**-0.5)
    values, vectors = np.linalg.eigh(form.clip(min=0))
    at_most = min(values[-1], np.linalg.eigvalsh(form)[-1])
    trials = [v for v in (vectors[:, -1].clip(min=0), vectors[:, -1].clip(max=0)) if v @ v > SAME]
    at_least = max(form.diagonal().max(), *(v @ form @ v / (v @ v) for v in trials))
    return Interval(float(1 / at_most), float(1 / at_least))


def critical_rate_by_factors(factors: NormalFactors, rates: FloatArray) -> float:
    """As by a matrix: where ``E[exp(gamma sum Z^2 / (2 rate))]`` turns infinite.

    Risks with loadings of opposite signs are not large together, so the two groups count as independent sectors.
    """
    loading = factors.loading
    of_risk, common = factors.sectors or Sectors((loading < 0).astype(int), np.zeros(2))

    def is_finite(gamma: float) -> bool:
        weights = gamma / rates
        if (room := 1 - weights * (1 - loading**2)).min() <= 0:
            return False
        sector_weights = np.bincount(of_risk, weights * loading**2 / room, len(common))
        sector_room = 1 - sector_weights * (1 - common**2)
        return bool(sector_room.min() > 0 and common**2 @ (sector_weights / sector_room) < 1)

    least = rates.min()
    share = optimize.bisect(lambda share: is_finite(share * least) - 0.5, 0, 2, xtol=SAME / len(rates) / 10)
    return float(share * least)
