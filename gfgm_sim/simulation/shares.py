"""Euler contributions from draws.

They take a second pass over the same draws, once the quantiles are known, so that no draw need be kept. Each
is a function of the means of a few features, for every risk; losses are centred to keep their digits.
"""

from abc import ABC, abstractmethod

import numpy as np

from gfgm_sim.inputs import Array
from gfgm_sim.simulation.sources import Block
from gfgm_sim.simulation.tally import Tally
from gfgm_sim.simulation.window import REACH, Window

_ENOUGH_ON_ATOM = 30


class Classes:
    """Risks that can swap places have equal shares, so their draws are pooled.

    With many heavy-tailed risks that matters: each alone is large too rarely for its error to be judged.
    """

    def __init__(self, labels: Array, centres: Array) -> None:
        self.labels, self._order = labels, np.argsort(labels, kind="stable")
        _, self._starts, self.sizes = np.unique(labels[self._order], return_index=True, return_counts=True)
        self.centres = centres[self._order[self._starts]]

    def means(self, loss: Array) -> Array:
        return np.add.reduceat(loss[self._order], self._starts) / self.sizes[:, None]


class Allocator(ABC):
    k: int
    """The number of features."""

    def __init__(self, classes: Classes) -> None:
        self.classes, self.centres = classes, classes.centres

    @abstractmethod
    def features(self, block: Block) -> tuple[Array, Array | slice]:
        """Features with axes class, feature and draw, and which of the block's draws they are for."""

    @abstractmethod
    def shares(self, tally: Tally) -> tuple[Array, Array]:
        """The contributions and their standard errors."""

    def _centred(self, block: Block, draws: Array | slice = slice(None)) -> Array:
        return self.classes.means(block.loss[:, draws]) - self.centres[:, None]


class OfMean(Allocator):
    k = 1

    def features(self, block: Block) -> tuple[Array, slice]:
        return _stack(self._centred(block)), slice(None)

    def shares(self, tally: Tally) -> tuple[Array, Array]:
        return tally.estimate(lambda mean: self.centres + mean[0])


class OfStd(Allocator):
    """``Cov(X_j, S) / Std(S)``."""

    k = 4

    def __init__(self, centre: float, classes: Classes) -> None:
        super().__init__(classes)
        self._centre = centre

    def features(self, block: Block) -> tuple[Array, slice]:
        x, s = self._centred(block), block.total - self._centre
        return _stack(x, x * s, s, s * s), slice(None)

    def shares(self, tally: Tally) -> tuple[Array, Array]:
        return tally.estimate(lambda mean: _ratio(mean[1] - mean[0] * mean[2], std(mean[2], mean[3])))


class _NearQuantile(Allocator):
    def __init__(self, window: Window, classes: Classes) -> None:
        super().__init__(classes)
        self.level, self.at = window.level, window.quantile()
        self.low, self.high = window.span(REACH)
        self.over = window.exceedance(self.at)[0]
        self.on = window.exceedance(np.nextafter(self.at, -np.inf))[0] - self.over
        self.atom = window.ties(self.at) >= _ENOUGH_ON_ATOM

    def _near(self, s: Array) -> Array:
        return s == self.at if self.atom else (s >= self.low) & (s <= self.high)


class InTail(_NearQuantile):
    """``E[X_j | tail]``, where the tail takes the share of the atom at VaR that fills it to ``1 - level``."""

    k = 4

    def features(self, block: Block) -> tuple[Array, Array]:
        draws = np.flatnonzero(block.total >= self.low)
        x, s = self._centred(block, draws), block.total[draws]
        tail = ((s > self.at) + (s == self.at) * (1 - self.level - self.over) / self.on) / (1 - self.level)
        return _stack(tail * x, tail, self._near(s) * x, self._near(s)), draws

    def shares(self, tally: Tally) -> tuple[Array, Array]:
        # The last term is zero, but its slope carries the effect of estimating the VaR.
        return tally.estimate(lambda mean: self.centres + mean[0] - mean[2] / mean[3] * (mean[1] - 1))


class AtQuantile(_NearQuantile):
    """``E[X_j | S = VaR]``: the mean on an atom, and otherwise a regression on the totals near VaR."""

    k = 7

    def __init__(self, window: Window, classes: Classes, stderr: float) -> None:
        super().__init__(window, classes)
        self.stderr = stderr

    def features(self, block: Block) -> tuple[Array, Array]:
        draws = np.flatnonzero((block.total >= self.low) & (block.total <= self.high))
        x, s, near = self._centred(block, draws), block.total[draws] - self.at, self._near(block.total[draws])
        return _stack(1.0, s, s * s, x, x * s, near * x, near), draws

    def shares(self, tally: Tally) -> tuple[Array, Array]:
        def slope(mean: Array) -> Array:
            return _ratio(mean[4] * mean[0] - mean[3] * mean[1], mean[2] * mean[0] - mean[1] ** 2)

        def at_quantile(mean: Array) -> Array:
            return mean[5] / mean[6] if self.atom else (mean[3] - slope(mean) * mean[1]) / mean[0]

        value, stderr = tally.estimate(at_quantile)
        return self.centres + value, np.hypot(stderr, slope(tally.means) * self.stderr)


def std(first: Array, second: Array) -> Array:
    variance = second - first**2
    return np.sqrt(np.where(variance.real > 1e-14 * second.real, variance, 0))


def _ratio(top: Array, bottom: Array) -> Array:
    return np.divide(top, bottom, out=np.zeros_like(top), where=bottom.real > 0)


def _stack(*features: Array | float) -> Array:
    return np.stack(np.broadcast_arrays(*features), axis=1, dtype=float)
