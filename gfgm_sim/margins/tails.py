"""How heavy a tail is, which decides whether a risk measure is infinite."""

import math
from typing import NamedTuple

import numpy as np

from gfgm_sim.inputs import Array

DEEPEST = 1e-300


class Tail(NamedTuple):
    """One side of a margin. The defaults describe a bounded side."""

    order: float = math.inf
    """Moments of this order and above are infinite."""
    rate: float = math.inf
    """``E[exp(gamma X)]`` is infinite for ``gamma`` at this rate and above."""
    depth: float = DEEPEST
    """The smallest tail probability at which the quantile function can be trusted."""


def classify(distances: Array, depths: Array, depth: float) -> Tail:
    """Judge an unbounded tail from its distances to the centre at four depths ``-log P``, each twice the last.

    The slope of distance against depth tends to ``1 / rate``. It settles like ``1 / depth`` in an exponential
    tail, keeps falling in a lighter one, and keeps rising in a heavier one.
    """
    slopes = np.diff(distances) / np.diff(depths)
    before, change = np.diff(slopes)
    settled = abs(change) < 1e-9 * slopes[-1] or abs(change) < 0.65 * abs(before)
    if settled and (limit := slopes[-1] + change) > 0.25 * slopes[-1]:
        return Tail(rate=(1 - 1e-9) / (limit + 0.05 * abs(change)), depth=depth)
    if change < 0:
        return Tail(depth=depth)
    order = (depths[-1] - depths[-2]) / math.log(distances[-1] / distances[-2])
    whole = round(order)
    return Tail(whole if abs(order - whole) < (1e-6 if depth < 1e-30 else 2e-3) else order, 0.0, depth)
