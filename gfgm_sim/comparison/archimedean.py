"""The Gumbel and survival Clayton copulas that have the mean of some pairs' Spearman rho."""

import numpy as np
from scipy import optimize

from gfgm_sim.comparison.matching import VISIBLE_MISS, Match
from gfgm_sim.model.archimedean import Archimedean, Clayton, Gumbel
from gfgm_sim.numerics.arrays import Interval
from gfgm_sim.numerics.types import FloatArray

GUMBEL, SURVIVAL_CLAYTON = "Gumbel", "survival Clayton"
MEAN_RHO = Interval(1e-3, 0.995)
"""Neither family has a negative rho. Next to 0 or 1, the independent or the comonotone copula stands for them."""
_TAU_TOLERANCE = 1e-7


def matched_on_average(family: str, d: int, rho: FloatArray) -> Match:
    """These copulas treat all pairs alike. For both, Kendall's tau lies between half of rho and rho."""
    mean = float(rho.mean())

    def excess(tau: float) -> float:
        return _with_tau(family, 2, tau).spearman()[0, 1] - mean

    copula = _with_tau(family, d, optimize.brentq(excess, mean / 2, mean, xtol=_TAU_TOLERANCE))
    error = float(np.abs(rho - mean).max())
    how = f"the mean rho, {mean:.3g}, for every pair" if error > VISIBLE_MISS else ""
    return Match(copula, error, np.array([mean]), how, copula)


def _with_tau(family: str, d: int, tau: float) -> Archimedean:
    return Gumbel(d, 1 / (1 - tau)) if family == GUMBEL else Clayton(d, 2 * tau / (1 - tau), survival=True)
