"""List every joint outcome of the risks' jumps: all of a few discrete risks, or the atoms of a mixed total."""

import math

import numpy as np

from gfgm_sim.exact.schemes.points import OnPoints
from gfgm_sim.margins.risks import Risks
from gfgm_sim.support.inputs import Array
from gfgm_sim.support.numerics import safe_log, tidy, without_noise

MOST_CELLS = 2**22
"""Of joint outcomes times risks."""


def cells_to_list(risks: Risks) -> float:
    counts = risks.each(lambda margin: len(margin.atoms))
    if counts.min() == 0 or risks.sizes @ np.log2(counts) > 60:
        return math.inf
    return risks.d * float(np.prod(counts**risks.sizes))


class Outcomes(OnPoints):
    """The masses add up to the probability that every risk is on one of its jumps."""

    name = "enumeration"
    discrete = True

    def __init__(self, risks: Risks) -> None:
        self.kinds, self.excess = np.arange(risks.d), np.zeros(risks.d)
        outcomes = np.arange(math.prod(len(margin.atoms) for margin in risks.margins))
        logs, losses, stride = [], [], 1
        for states in (risks.kinds[kind] for kind in risks.kind_of):
            margin = states.margin
            chosen = outcomes // stride % len(margin.atoms)
            masses = states.atom_masses
            logs.append(safe_log(masses)[:, chosen])
            losses.append(margin.atoms[chosen])
            stride *= len(margin.atoms)
        self.logs, self.losses = np.array(logs), np.array(losses)
        self.ratios = self.losses[:, None]
        totals, sizes = self.losses.sum(axis=0), np.abs(self.losses).sum(axis=0)
        _, first, self._point_of = np.unique(tidy(totals, sizes), return_index=True, return_inverse=True)
        self.points = without_noise(totals[first], sizes[first])

    def invert(self, transform: Array) -> Array:
        return np.apply_along_axis(lambda row: np.bincount(self._point_of, row), -1, transform)

    def dual(self, weights: Array) -> Array:
        return weights[self._point_of]
