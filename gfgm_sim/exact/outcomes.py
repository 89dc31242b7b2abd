"""A few discrete risks on no common lattice: list every joint outcome."""

import numpy as np

from gfgm_sim.exact.scheme import OnPoints
from gfgm_sim.inputs import Array
from gfgm_sim.numerics import safe_log, tidy
from gfgm_sim.risks import Risks

MOST_CELLS = 2**22
"""Of joint outcomes times risks."""


class Outcomes(OnPoints):
    name = "enumeration"
    discrete = True

    def __init__(self, risks: Risks) -> None:
        self.kinds, self.excess = np.arange(risks.d), np.zeros(risks.d)
        count, stride = int(risks.joint_outcomes), 1
        logs, losses = [], []
        for margin, split in (risks.kinds[kind] for kind in risks.kind_of):
            chosen = np.arange(count) // stride % len(margin._jumps)
            logs.append(safe_log(margin._masses(split))[:, chosen])
            losses.append(margin._jumps[chosen])
            stride *= len(margin._jumps)
        self.logs, self.ratios = np.array(logs), np.array(losses)[:, None]
        totals = tidy(np.sum(losses, axis=0), np.abs(losses).max(axis=1).sum())
        self.points, self._point_of = np.unique(totals, return_inverse=True)

    def invert(self, transform: Array) -> Array:
        return np.apply_along_axis(lambda row: np.bincount(self._point_of, row), -1, transform)

    def dual(self, weights: Array) -> Array:
        return weights[self._point_of]
