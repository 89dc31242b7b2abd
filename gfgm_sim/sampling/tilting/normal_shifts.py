"""Two laws to draw in place of independent standard normals, and their fit to weighted draws from a tail.

The normals have a column for each draw. Their rows are those of ``FactorScores``, and then perhaps one for each noise.
Densities are over that of the standard normals.
"""

from typing import NamedTuple

import numpy as np

from gfgm_sim.numerics.types import FloatArray, IntArray
from gfgm_sim.sampling.factor_scores import FactorScores
from gfgm_sim.support.compiling import compiled

_WIDENING = 1.2
"""Of the tail's own deviation along a shift. Too narrow a proposal costs far more than too wide a one."""
_NARROWEST, _WIDEST = 0.6, 1.5
"""At 0.6, a shift still draws more often than the model does up to 2.5 times its own distance."""
_LEAST_JUMP = 2.5
"""A smaller normal is common enough as it is."""
_EVEN_PART = 0.2
"""Of the jumps, which go to all alike, since a pilot may miss some that matter."""


class Shift(NamedTuple):
    """Along a unit vector the normals get this mean and deviation. Across it they stay as they are."""

    direction: FloatArray
    mean: float
    deviation: float

    @classmethod
    def fitted(cls, scores: FactorScores, normals: FloatArray, weight: FloatArray) -> "Shift":
        weight = weight / weight.sum()
        leading, *groups = np.split((normals * weight).sum(axis=1), [scores.leading, scores.normals])
        means = np.concatenate([leading, *(_shrunk(group, np.sum(weight**2)) for group in groups if len(group))])
        distance = float(np.sqrt(np.sum(means**2)))
        direction = means / distance
        along = _along(direction, normals)
        deviation = np.sqrt(np.sum(weight * (along - np.sum(weight * along)) ** 2))
        return cls(direction, distance, float(np.clip(_WIDENING * deviation, _NARROWEST, _WIDEST)))

    def move(self, normals: FloatArray, start: int, stop: int, rng: np.random.Generator) -> None:
        """Make these columns follow the law."""
        _move(normals, start, stop, *self)

    def density(self, normals: FloatArray) -> FloatArray:
        along = _along(self.direction, normals)
        return np.exp((along**2 - ((along - self.mean) / self.deviation) ** 2) / 2) / self.deviation

    def means(self, scores: FactorScores) -> tuple[FloatArray, FloatArray]:
        """Of the normals; and for each risk, the chance that this holds for it."""
        return self.mean * self.direction, np.ones(1)


class Jump(NamedTuple):
    """One of some normals, chosen by these chances, is large: the noise of one risk, or the factor of one sector.

    That is how heavy tails, a large loan or loosely joined sectors make a large total.
    """

    chances: FloatArray
    size: float
    common: FloatArray
    """The means of the normals before those."""

    @classmethod
    def fitted(cls, among: range, normals: FloatArray, weight: FloatArray) -> "Jump":
        weight, rivals = weight / weight.sum(), normals[among.start : among.stop]
        seen = np.bincount(rivals.argmax(axis=0), weight, minlength=len(rivals))
        size = max(float(np.sum(weight * rivals.max(axis=0))), _LEAST_JUMP)
        common = (normals[: among.start] * weight).sum(axis=1)
        return cls((1 - _EVEN_PART) * seen + _EVEN_PART / len(seen), size, common)

    def move(self, normals: FloatArray, start: int, stop: int, rng: np.random.Generator) -> None:
        normals[: len(self.common), start:stop] += self.common[:, None]
        chosen: IntArray = np.repeat(np.arange(len(self.chances)), rng.multinomial(stop - start, self.chances))
        normals[len(self.common) + chosen, np.arange(start, stop)] += self.size

    def density(self, normals: FloatArray) -> FloatArray:
        common, rivals, _ = np.split(normals, np.cumsum([len(self.common), len(self.chances)]))
        of_common = np.exp(_along(self.common, common) - (np.sum(self.common**2) + self.size**2) / 2)
        exponents = self.size * rivals
        return of_common * _along(self.chances, np.exp(exponents, out=exponents))

    def means(self, scores: FactorScores) -> tuple[FloatArray, FloatArray]:
        is_of_sector = len(self.common) < scores.normals
        means = np.append(self.common, np.full(len(self.chances), self.size))
        return means, self.chances[scores.sector_of] if is_of_sector else self.chances


def _shrunk(means: FloatArray, variance: float) -> FloatArray:
    """Toward their average, as far as they scatter by chance alone (James and Stein 1961)."""
    offsets, by_chance = means - means.mean(), len(means) * variance
    return means - offsets * by_chance / max(np.sum(offsets**2), by_chance)


@compiled
def _along(direction: FloatArray, normals: FloatArray) -> FloatArray:
    """The order of the additions is fixed, as that of BLAS is not."""
    along = np.zeros(normals.shape[1])
    for j in range(len(normals)):
        row, weight = normals[j], direction[j]
        for i in range(len(row)):
            along[i] += weight * row[i]
    return along


@compiled
def _move(normals: FloatArray, start: int, stop: int, direction: FloatArray, mean: float, deviation: float) -> None:
    """Make these columns of standard normals follow a shift."""
    steps = mean + (deviation - 1) * _along(direction, normals)[start:stop]
    for j in range(len(normals)):
        row, weight = normals[j, start:stop], direction[j]
        for i in range(len(row)):
            row[i] += weight * steps[i]
