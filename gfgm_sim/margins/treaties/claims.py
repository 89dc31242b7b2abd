"""How many of a year's claims exceed a threshold."""

import numpy as np
from scipy import stats

from gfgm_sim.margins.base import Margin
from gfgm_sim.numerics.types import FloatArray, IntArray

SLIGHT = 1e-15
"""A number of claims with less probability is left out."""


def likely_counts(frequency: Margin) -> tuple[IntArray, FloatArray]:
    """The numbers of claims, and their chances."""
    chances = frequency.probabilities_between(np.append(-np.inf, frequency.atoms))
    return frequency.atoms[chances > SLIGHT].astype(int), chances[chances > SLIGHT]


def thinning(counts: IntArray, chances: FloatArray, chance_above: float) -> FloatArray:
    """The joint pmf of these counts, by row, and of how many of the claims are above, from 0 on."""
    most = int(stats.binom.isf(SLIGHT, counts[-1], chance_above)) if 0 < chance_above < 1 else counts[-1]
    above = np.arange(1 + most * (chance_above > 0))
    joint = chances[:, None] * stats.binom.pmf(above, counts[:, None], chance_above)
    return np.asarray(joint[:, : 1 + np.flatnonzero(joint.sum(axis=0) > SLIGHT)[-1]])
