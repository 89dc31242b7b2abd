"""VaR as if the total were normal given the indicators. It chooses among laws, and is never reported."""

import math
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from gfgm_sim.bernoulli.atomic import Atomic
from gfgm_sim.bernoulli.base import Law
from gfgm_sim.margins.risks import TwoStateRisks
from gfgm_sim.margins.states import States
from gfgm_sim.numerics.tolerances import TINY
from gfgm_sim.numerics.types import FloatArray

_NORMAL_REACH = 10
"""The standard deviations within which a normal law has every quantile that can be asked for."""
_LEAST_RELATIVE_SD = 1e-9
"""Given to a normal law without spread, so that its cdf is continuous."""


class _Normals(NamedTuple):
    """A mixture of normal laws."""

    weights: FloatArray
    means: FloatArray
    variances: FloatArray

    def quantile(self, level: float) -> float:
        sds = np.maximum(np.sqrt(self.variances), _LEAST_RELATIVE_SD * np.abs(self.means).max() + TINY)

        def surplus_in_tail(total: float) -> float:
            return float(self.weights @ special.ndtr((self.means - total) / sds)) - (1 - level)

        low = (self.means - _NORMAL_REACH * sds).min()
        high = (self.means + _NORMAL_REACH * sds).max()
        return float(optimize.brentq(surplus_in_tail, low, high) if surplus_in_tail(low) > 0 else low)


def normal_quantile(risks: TwoStateRisks, variances: FloatArray, level: float, law: Law) -> float:
    """For a law with listed atoms, or the independent one, under which the total is about normal as a whole."""
    if isinstance(law, Atomic):
        weights, means = law.scores(risks.means.value)
        _, given_atoms = law.scores(variances)
        return _Normals(weights, means, given_atoms).quantile(level)
    mean = math.fsum(risks.averaged(risks.means.value))
    variance = risks.averaged(variances).sum() + risks.gaps.value**2 @ (law.p * (1 - law.p))
    return _Normals(np.ones(1), np.array([mean]), np.array([variance])).quantile(level)


def finite_variances(risks: TwoStateRisks) -> FloatArray:
    """By risk and state."""
    if risks.has_moment(2):
        return risks.variances.value
    return np.array([_of_each_state(kind) for kind in risks.kinds])[risks.kind_of]


def _of_each_state(kind: States) -> FloatArray:
    """Where they are infinite, the square of the risk's spread is used."""
    if kind.margin.has_moment(2):
        return kind.variances().value
    return np.full(2, kind.margin.profile.spread**2)
