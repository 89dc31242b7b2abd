"""What is checked in place of a measure that simulation cannot vouch for."""

import numpy as np

from gfgm_sim.model.measures import Distortion, Measure, VaR, levels_of
from gfgm_sim.numerics.types import FloatArray

_USUAL_LEVEL = 0.9
"""Of the VaR that replaces a measure without a level."""
_DRAWS_CUT_OFF = 50
"""At each end. With so many beyond it, the rank of the last draw that counts is close to normal."""
_LEAST_KEPT = 1e-3
"""Of a distortion's weight. With less between the cuts, nothing of it is left to check."""


def substitute(measure: Measure, draws: int) -> Measure:
    """As much of a distortion as the draws reach; otherwise a VaR, which has a standard error whatever the tail."""
    if isinstance(measure, Distortion) and not isinstance(measure, CutOff):
        cut_off = CutOff(measure, tail=float(f"{_DRAWS_CUT_OFF / draws:.2g}"))
        if cut_off.kept >= _LEAST_KEPT:
            return cut_off
    return VaR(max(levels_of([measure]), default=_USUAL_LEVEL))


class CutOff(Distortion):
    """A distortion without its weight on the outermost totals, of probability ``tail`` at each end."""

    is_concave = False
    power = power_at_one = np.inf

    def __init__(self, whole: Distortion, tail: float) -> None:
        self.name, self._whole, self._tail = f"{whole} without the outer {tail:g} of each tail", whole, tail
        self._least, greatest = whole.g(np.array([tail, 1 - tail]))
        self.kept = greatest - self._least

    def g(self, sf: FloatArray) -> FloatArray:
        inner = self._whole.g(np.clip(sf, self._tail, 1 - self._tail))
        return np.where(sf <= self._tail, 0.0, ((inner - self._least) / self.kept).clip(0, 1))
