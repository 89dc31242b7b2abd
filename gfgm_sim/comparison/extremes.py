"""The copulas of no dependence and of the greatest."""

import numpy as np

from gfgm_sim.model.draws_only import DrawsOnlyCopula
from gfgm_sim.numerics.arrays import Interval
from gfgm_sim.numerics.types import FloatArray, WordArray


class Independent(DrawsOnlyCopula):
    name = "independent"

    def __init__(self, d: int) -> None:
        self.d = d

    def words(self, n: int, generator: np.random.Generator) -> WordArray:
        return generator.bit_generator.random_raw((self.d, n))

    def critical_rate(self, rates: FloatArray) -> Interval:
        greatest = super().critical_rate(rates).high
        return Interval(greatest, greatest)


class Comonotone(DrawsOnlyCopula):
    name = "comonotone"

    def __init__(self, d: int) -> None:
        self.d = d

    def words(self, n: int, generator: np.random.Generator) -> WordArray:
        return np.tile(generator.bit_generator.random_raw(n), (self.d, 1))

    def critical_rate(self, rates: FloatArray) -> Interval:
        least = super().critical_rate(rates).low
        return Interval(least, least)
