"""Adaptive quadrature: the rule of Clenshaw and Curtis (1960) on panels, which are halved where it is not accurate.

The rule on every other node gives the error. The nodes include both ends of a panel, so a jump cannot hide at one.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from gfgm_sim.numerics.estimates import Estimates
from gfgm_sim.numerics.tolerances import ROUND_OFF_OF_A_SUM
from gfgm_sim.numerics.types import BoolArray, FloatArray

ROUND_OFF_OF_A_MEAN = ROUND_OFF_OF_A_SUM / 10
"""Relative. That of a weighted sum over nodes or atoms, which NumPy adds in pairs."""
TWO_GAUSS_NODES = 0.5 + np.array([-0.5, 0.5]) / math.sqrt(3)
"""Of the two-point rule on the unit interval, whose weights are equal."""
_MOST_HALVINGS = 60
"""These take any panel down to the spacing of floats."""
_NOT_DECAYING = 1e3
"""An integrand that does not fall at its end may hold this many times its last value further on."""

Sampler: TypeAlias = Callable[[FloatArray, FloatArray], FloatArray]
"""From the starts and ends of panels to a function's values at their nodes."""


def _clenshaw_curtis_weights(nodes: FloatArray) -> FloatArray:
    """The weights, summing to 1, that average Chebyshev's polynomials exactly over nodes in ``[-1, 1]``."""
    integrals = [2 / (1 - k * k) if k % 2 == 0 else 0 for k in range(len(nodes))]
    polynomials = np.polynomial.chebyshev.chebvander(nodes, len(nodes) - 1)
    return np.linalg.solve(polynomials.T, integrals) / 2


_CHEBYSHEV = -np.cos(np.linspace(0, np.pi, 17))
NODES = (_CHEBYSHEV + 1) / 2
"""A panel's nodes, as shares of its width."""
WEIGHTS = _clenshaw_curtis_weights(_CHEBYSHEV)
CHECK = WEIGHTS.copy()
"""The rule less that on every other node, which estimates the error."""
CHECK[::2] -= _clenshaw_curtis_weights(_CHEBYSHEV[::2])
START_MIDDLE_END = [0, len(NODES) // 2, -1]
"""The positions of those three among the nodes."""


class Panels(NamedTuple):
    """Intervals in rising order, with a function's values. The last two axes of those are the panel and the node."""

    starts: FloatArray
    ends: FloatArray
    values: FloatArray

    @classmethod
    def between(cls, edges: FloatArray, sample: Sampler) -> "Panels":
        return cls(edges[:-1], edges[1:], sample(edges[:-1], edges[1:]))

    @property
    def widths(self) -> FloatArray:
        return self.ends - self.starts

    def integrals(self) -> Estimates:
        """Of the values over each panel."""
        return Estimates(self.values @ WEIGHTS * self.widths, np.abs(self.values @ CHECK) * self.widths)

    def take(self, chosen: BoolArray | slice) -> "Panels":
        return Panels(self.starts[chosen], self.ends[chosen], self.values[..., chosen, :])

    def joined(self, other: "Panels") -> "Panels":
        starts, ends = np.append(self.starts, other.starts), np.append(self.ends, other.ends)
        order = np.argsort(starts)
        return Panels(starts[order], ends[order], np.concatenate([self.values, other.values], axis=-2)[..., order, :])


def nodes(starts: FloatArray, ends: FloatArray) -> FloatArray:
    """A row for each panel."""
    return starts[:, None] + (ends - starts)[:, None] * NODES


def refine(
    panels: Panels, sample: Sampler, is_rough: Callable[[Panels], BoolArray], most_panels: float = math.inf
) -> Panels:
    """Halve the rough panels until there are none, or there would be too many. The error then shows what is left.

    >>> def sample(starts, ends):
    ...     return np.abs(nodes(starts, ends) - 1 / 3)
    >>> kinked = refine(Panels.between(np.array([0, 1]), sample), sample, lambda each: each.integrals().error > 1e-14)
    >>> print((18 * kinked.integrals().value.sum()).round(11))
    5.0
    """
    for _ in range(_MOST_HALVINGS):
        rough = is_rough(panels)
        if not rough.any() or len(rough) + rough.sum() > most_panels:
            break
        start, middle, end = nodes(panels.starts[rough], panels.ends[rough])[:, START_MIDDLE_END].T
        starts, ends = np.append(start, middle), np.append(middle, end)
        panels = panels.take(~rough).joined(Panels(starts, ends, sample(starts, ends)))
    return panels


def remainder(panel: FloatArray, width: float) -> Estimates:
    """Continue an integrand past its last panel at the rate at which it decays there.

    The error follows from how much that rate changes between the panel's two halves.
    """
    first, middle, last = (panel[..., node] for node in START_MIDDLE_END)
    with np.errstate(divide="ignore", invalid="ignore"):
        early_rate = np.log(first / middle) / (width / 2)
        late_rate = np.log(middle / last) / (width / 2)
        decays = late_rate > 0
        rest = np.where(decays, last / late_rate, 0.0)
        # A slow decay spreads the remainder over many panels, and the rate has that long to drift.
        drift = rest * np.abs(early_rate / late_rate - 1) * (4 + 8 / (late_rate * width))
        error = np.where(decays, drift, _NOT_DECAYING * last)
    return Estimates(rest, np.where(last > 0, np.nan_to_num(error, nan=0, posinf=0), 0.0))
