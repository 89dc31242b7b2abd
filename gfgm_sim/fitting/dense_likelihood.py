"""The likelihood of a law on all outcomes.

The sum over outcomes is a matrix product of tables for the two halves of the risks. A half's table holds each row's
density given each outcome of that half, so a row costs ``2^d`` steps of BLAS and only ``2^(d/2)`` of NumPy.
"""

from functools import lru_cache

import numpy as np

from gfgm_sim.bernoulli.bits import outcomes
from gfgm_sim.fitting.likelihood import Likelihood, LogLikelihood
from gfgm_sim.fitting.ranks import Factors, Ranks
from gfgm_sim.numerics.arrays import chunks
from gfgm_sim.numerics.tolerances import CELLS_IN_CACHE
from gfgm_sim.numerics.types import FloatArray


def dense_likelihood(ranks: Ranks, survival: bool, free_p: bool) -> Likelihood:
    """Its slopes in ``p`` are 0 unless ``p`` is free."""
    middle = (ranks.d + 1) // 2
    first, second = slice(middle), slice(middle, None)
    on_in_first, on_in_second = _states(middle), _states(ranks.d - middle)

    @lru_cache(1)
    def factors_at(p: tuple[float, ...]) -> Factors:
        return ranks.factors(np.array(p), survival)

    def likelihood(weights: FloatArray, p: FloatArray) -> LogLikelihood:
        factors = factors_at(tuple(p))
        matrix = weights.reshape(-1, 2**middle)
        by_weight, density, chances_on = np.zeros(matrix.shape), np.empty(ranks.n), np.empty((ranks.d, ranks.n))
        for rows in chunks(ranks.n, 2**middle, CELLS_IN_CACHE):
            first_table = _table(factors.densities[first, :, rows])
            second_table = _table(factors.densities[second, :, rows])
            first_joint = matrix.T @ second_table
            first_joint *= first_table
            density[rows] = first_joint.sum(axis=0)
            second_table *= 1 / density[rows]
            by_weight += second_table @ first_table.T
            if free_p:
                second_posterior = matrix @ first_table
                second_posterior *= second_table
                chances_on[first, rows] = on_in_first @ first_joint / density[rows]
                chances_on[second, rows] = on_in_second @ second_posterior
        by_p = _slopes_in_p(factors, chances_on) if free_p else np.zeros(ranks.d)
        return LogLikelihood(np.log(density).sum(), by_weight.ravel(), by_p)

    return likelihood


def _states(d: int) -> FloatArray:
    """By risk and outcome."""
    return np.ascontiguousarray(outcomes(np.arange(2**d), d).T, float)


def _table(densities: FloatArray) -> FloatArray:
    """From densities by risk, state and row, their products by outcome and row. Each half is made once."""
    if len(densities) == 1:
        return densities[0].copy()
    earlier, later = _table(densities[: len(densities) // 2]), _table(densities[len(densities) // 2 :])
    return (later[:, None] * earlier).reshape(-1, densities.shape[-1])


def _slopes_in_p(factors: Factors, chances_on: FloatArray) -> FloatArray:
    """Each state's score, weighted by its chance given the row. The arrays are by risk and row."""
    slopes = np.empty(len(chances_on))
    for j, (densities, own_slopes, chances) in enumerate(zip(*factors, chances_on, strict=True)):
        score_if_off, score_if_on = own_slopes / densities
        slopes[j] = (1 - chances) @ score_if_off + chances @ score_if_on
    return slopes
