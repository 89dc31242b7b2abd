"""The named distortion measures."""

import math

import numpy as np
from scipy import special

from gfgm_sim.errors import InputError
from gfgm_sim.model.measures.base import Distortion, short
from gfgm_sim.numerics.types import FloatArray, Probability
from gfgm_sim.support import inputs


class ProportionalHazard(Distortion):
    """``g(s) = s^r``. A smaller ``r`` weighs the tail more."""

    power_at_one = 1.0

    def __init__(self, r: Probability) -> None:
        self.power = inputs.positive(r, "the power of PH")
        self.name, self.is_concave = f"PH {short(self.power)}", self.power <= 1

    def g(self, sf: FloatArray) -> FloatArray:
        return sf**self.power


class Wang(Distortion):
    """Shifts the normal score of each tail probability."""

    power = power_at_one = 1.0

    def __init__(self, shift: Probability) -> None:
        self.shift = inputs.number(shift, "the shift of Wang")
        self.name, self.is_concave = f"Wang {short(self.shift)}", self.shift >= 0

    def g(self, sf: FloatArray) -> FloatArray:
        return special.ndtr(special.ndtri(sf) + self.shift)


class DualPower(Distortion):
    """``g(s) = 1 - (1 - s)^m``. For a whole ``m``, the measure is the mean of the largest of ``m`` totals."""

    power = 1.0

    def __init__(self, m: Probability) -> None:
        self.power_at_one = inputs.positive(m, "the power of dual")
        self.name, self.is_concave = f"dual {short(self.power_at_one)}", self.power_at_one >= 1

    def g(self, sf: FloatArray) -> FloatArray:
        with np.errstate(divide="ignore"):
            return -np.expm1(self.power_at_one * np.log1p(-sf))


class RVaR(Distortion):
    """Range value at risk: the mean of the quantiles between two levels."""

    def __init__(self, low: Probability, high: Probability) -> None:
        self.low, self.high = inputs.number(low, "the first level of RVaR"), inputs.number(high, "its second level")
        if not 0 <= self.low < self.high <= 1:
            raise InputError(f"RVaR needs two levels from 0 to 1, the lower first; got {low} and {high}")
        self.name, self.is_concave = f"RVaR {short(self.low)} {short(self.high)}", self.high == 1
        self.power = 1.0 if self.high == 1 else math.inf
        self.power_at_one = 1.0 if self.low == 0 else math.inf

    def g(self, sf: FloatArray) -> FloatArray:
        return np.clip((sf - (1 - self.high)) / (self.high - self.low), 0, 1)
