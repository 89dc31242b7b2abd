"""Euler contributions from draws.

They take a second pass over the same draws, once the quantiles are known, so that no draw need be kept. Each
is a function of the means of a few features, for every risk; losses are centred to keep their digits.
"""

from abc import ABC, abstractmethod

import numpy as np
from scipy.special import stdtrit

from gfgm_sim.simulation.rare import Outcomes
from gfgm_sim.simulation.sources import Block
from gfgm_sim.simulation.tally import Tally
from gfgm_sim.simulation.window import NEAR, Z95, Span, Window
from gfgm_sim.support.inputs import Array

_ENOUGH_ON_ATOM = 15
"""With fewer draws on the VaR itself, its neighbours are taken in."""
_NO_SCATTER = 1e-3
"""A standard error below this share of one draw's worth is round-off."""
_SLACK = 8
"""Draws added to each side of a neighbourhood, so that it holds enough for a line even in a thin tail."""


class Classes:
    """Risks that can swap places have equal shares, so their draws are pooled.

    With many heavy-tailed risks that matters: each alone is large too rarely for its error to be judged.
    """

    def __init__(self, labels: Array, centres: Array) -> None:
        self.labels, self._order = labels, np.argsort(labels, kind="stable")
        _, self._starts, self.sizes = np.unique(labels[self._order], return_index=True, return_counts=True)
        self.first = self._order[self._starts]
        """One risk of each class."""
        self.centres = centres[self.first]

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

    def unseen(self, losses: Outcomes, errors: Array, floor: float) -> Array:
        """Standard errors that allow for values which a class took in none of the draws that count.

        ``losses`` has a row for each class, and ``floor`` is the least total.
        """
        return errors

    def _centred(self, block: Block, draws: Array | slice = slice(None)) -> Array:
        return self.classes.means(block.loss[:, draws]) - self.centres[:, None]


class OfMean(Allocator):
    k = 1

    def features(self, block: Block) -> tuple[Array, slice]:
        return _stack(self._centred(block)), slice(None)

    def shares(self, tally: Tally) -> tuple[Array, Array]:
        value, stderr = tally.estimate(lambda mean: self.centres + mean[0])
        return value, np.maximum(stderr, tally.grain(tally.peaks[:, 0]))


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


def neighbourhood(window: Window) -> Span:
    """The totals from which ``E[X_j | S = VaR]`` is learnt.

    It is little wider than the VaR's own interval, so that a bend or a jump inside it shows as a slope, and so
    in the standard error. It stops short of a gap or an atom that the VaR is known not to reach.
    """
    low, high = near = window.span(NEAR, _SLACK)
    interval = window.span(Z95)
    for side in (Span(low, interval.low), Span(interval.high, high)):
        gap = window.gap(side)
        if gap and gap.width > near.width / 4:
            low, high = (gap.high, high) if gap.high <= interval.low else (low, gap.low)
    totals = window.kept[0]
    if low < interval.low and window.ties(low) >= _ENOUGH_ON_ATOM:
        low = totals[totals > low].min()
    if high > interval.high and window.ties(high) >= _ENOUGH_ON_ATOM:
        high = totals[totals < high].max()
    return Span(low, high)


class _NearQuantile(Allocator):
    def __init__(self, window: Window, classes: Classes) -> None:
        super().__init__(classes)
        self.level, self.at = window.level, window.quantile()
        self.around = neighbourhood(window)
        self.atom = window.ties(self.at) >= _ENOUGH_ON_ATOM
        self.near = Span(self.at, self.at) if self.atom else self.around


class InTail(_NearQuantile):
    """``E[X_j | tail]``, where the tail takes the share of the atom at VaR that fills it to ``1 - level``."""

    k = 6

    def __init__(self, window: Window, classes: Classes) -> None:
        super().__init__(window, classes)
        self.over = window.exceedance(self.at).chance
        self.on = window.exceedance(np.nextafter(self.at, -np.inf)).chance - self.over
        self.count = window.draws * (1 if window.weighted else 1 - self.level)
        # The tail's edge lies near the VaR or, where the VaR's interval holds a gap, on either side of that.
        gap = window.gap(window.span(Z95))
        self.edges = (Span(self.around.low, gap.low), Span(gap.high, self.around.high)) if gap else (self.near,) * 2

    def features(self, block: Block) -> tuple[Array, Array]:
        draws = np.flatnonzero(block.total >= self.around.low)
        x, s = self._centred(block, draws), block.total[draws]
        tail = ((s > self.at) + (s == self.at) * (1 - self.level - self.over) / self.on) / (1 - self.level)
        lower, upper = (edge.holds(s) for edge in self.edges)
        return _stack(tail * x, tail, lower * x, lower, upper * x, upper), draws

    def shares(self, tally: Tally) -> tuple[Array, Array]:
        tail_x, _, lower_x, lower, upper_x, upper = tally.means
        errors = [tally.grain(tally.peaks[:, 0])]
        for at_edge in (lower_x / lower, upper_x / upper):
            # A draw that enters the tail pushes out one at its edge.
            slopes = np.zeros((len(at_edge), self.k))
            slopes[:, 0], slopes[:, 1] = 1, -at_edge
            errors.append(tally.stderr(slopes))
        return self.centres + tail_x, np.max(errors, axis=0)

    def unseen(self, losses: Outcomes, errors: Array, floor: float) -> Array:
        return _with_one_draw(errors, losses, np.inf, self.count * self.classes.sizes)


class AtQuantile(_NearQuantile):
    """``E[X_j | S = VaR]``: the mean on an atom, and otherwise a regression on the totals near VaR."""

    k = 7

    def __init__(self, window: Window, classes: Classes, stderr: float) -> None:
        super().__init__(window, classes)
        self.stderr, self.count = stderr, window.count(self.near)

    def features(self, block: Block) -> tuple[Array, Array]:
        draws = np.flatnonzero(self.around.holds(block.total))
        x, s, near = self._centred(block, draws), block.total[draws] - self.at, self.near.holds(block.total[draws])
        return _stack(1.0, s, s * s, x, x * s, near * x, near), draws

    def shares(self, tally: Tally) -> tuple[Array, Array]:
        def slope(mean: Array) -> Array:
            return _ratio(mean[4] * mean[0] - mean[3] * mean[1], mean[2] * mean[0] - mean[1] ** 2)

        def at_quantile(mean: Array) -> Array:
            return mean[5] / mean[6] if self.atom else (mean[3] - slope(mean) * mean[1]) / mean[0]

        value, scatter = tally.estimate(at_quantile)
        steepness, noise = tally.estimate(slope)
        # The VaR's own error moves the share along the slope. Among atoms that is a whole step, which must be
        # covered in full; elsewhere the slope's square is too large by its variance.
        in_full, unbiased = np.abs(steepness) + Z95 * noise, np.sqrt(np.maximum(steepness**2 - noise**2, 0))
        drift = (in_full if self.atom else unbiased) * self.stderr
        return self.centres + value, np.hypot(scatter * small_sample(self.count, 1 if self.atom else 2), drift)

    def unseen(self, losses: Outcomes, errors: Array, floor: float) -> Array:
        # No risk can lie further above its own least value than the VaR lies above the least total.
        room = losses.shifts[:, 0] + (self.at - floor) * (1 + 1e-9)
        return _with_one_draw(errors, losses, room[:, None], self.count * self.classes.sizes)


def small_sample(count: Array | float, parameters: int) -> Array:
    """The factor by which a standard error from few residuals must grow for 1.96 of them to cover."""
    freedom = np.maximum(count - parameters, 1)
    return np.sqrt(count / freedom) * stdtrit(freedom, 0.975) / Z95


def _with_one_draw(errors: Array, losses: Outcomes, room: Array | float, counts: Array) -> Array:
    """Where a class showed no scatter, the error of having missed one draw of its usual loss up to ``room``."""
    chances = losses.chances * ((losses.shifts != 0) & (losses.shifts <= room))
    usual = _ratio((chances * np.abs(losses.shifts)).sum(axis=1), chances.sum(axis=1))
    one_draw = usual / counts
    return np.where(errors < _NO_SCATTER * one_draw, one_draw, errors)


def std(first: Array, second: Array) -> Array:
    variance = second - first**2
    return np.sqrt(np.where(variance.real > 1e-14 * second.real, variance, 0))


def _ratio(top: Array, bottom: Array) -> Array:
    return np.divide(top, bottom, out=np.zeros_like(top), where=bottom.real > 0)


def _stack(*features: Array | float) -> Array:
    return np.stack(np.broadcast_arrays(*features), axis=1, dtype=float)
