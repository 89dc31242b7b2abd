"""List every joint outcome of the risks' jumps: all of a few discrete risks, or the atoms of a mixed total."""

import math

import numpy as np

from gfgm_sim.exact.core.points import OnPoints
from gfgm_sim.margins.risks import Risks
from gfgm_sim.numerics.arrays import safe_log
from gfgm_sim.numerics.decimals import tidy, without_noise
from gfgm_sim.numerics.types import FloatArray, InexactArray

MOST_CELLS = 2**22
"""Of joint outcomes times risks."""
_COUNTLESS_BITS = 60
"""More outcomes than 2 to this power are not even counted, as their number could overflow."""


def cells_to_list(risks: Risks) -> float:
    """Joint outcomes times risks, and more with more than two states; infinite if some risk has no jump."""
    counts = risks.each(lambda margin: len(margin.atoms))
    if counts.min() == 0 or risks.sizes @ np.log2(counts) > _COUNTLESS_BITS:
        return math.inf
    return risks.d * risks.state_count / 2 * float(np.prod(counts**risks.sizes))


def can_list_all(risks: Risks) -> bool:
    """Whether the risks are discrete, with every value listed, and have few enough joint outcomes."""
    is_whole = risks.discrete and all(margin.atoms[-1] == margin.support.high for margin in risks.kind_margins)
    return is_whole and cells_to_list(risks) < MOST_CELLS


class Outcomes(OnPoints):
    """A risk's "transform" at a joint outcome is the probability of its own value there.

    The masses add up to the probability that every risk is on one of its jumps.
    """

    name = "enumeration"
    discrete = True
    losses: FloatArray
    """By risk and joint outcome."""

    def __init__(self, risks: Risks) -> None:
        self.kinds, self.excess = np.arange(risks.d), np.zeros(risks.d)
        self._of_the_states = risks.unresolved
        outcomes = np.arange(math.prod(len(margin.atoms) for margin in risks.margins))
        logs, losses = [], []
        place_value = 1  # An outcome's number has a digit for each risk.
        for kind in risks.kind_of:
            states = risks.kinds[kind]
            atoms = states.margin.atoms
            digits = outcomes // place_value % len(atoms)
            logs.append(safe_log(states.atom_masses)[:, digits])
            losses.append(atoms[digits])
            place_value *= len(atoms)
        self.logs, self.losses = np.array(logs), np.array(losses)
        self.ratios = self.losses[:, None]

        totals, magnitudes = self.losses.sum(axis=0), np.abs(self.losses).sum(axis=0)
        _, distinct, self._point_of = np.unique(tidy(totals, magnitudes), return_index=True, return_inverse=True)
        self.points = without_noise(totals[distinct], magnitudes[distinct])

    @property
    def noise(self) -> float:
        return super().noise + self._of_the_states

    def invert(self, transform: InexactArray) -> FloatArray:
        return np.apply_along_axis(lambda row: np.bincount(self._point_of, row), -1, transform)

    def dual(self, weights: FloatArray) -> InexactArray:
        return weights[self._point_of]
