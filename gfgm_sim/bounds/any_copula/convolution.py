"""Limits under any copula from the convolution bound of Blanchet, Lam, Liu and Wang (2020).

Give each risk an *offset*, and all of them one *window*. On an event of the window's probability that avoids each
risk's top ``offset`` of outcomes, the total's mean is at most the sum over the risks of the mean of ``isf`` from
``offset`` to ``offset + window``. That sum limits VaR from above and ES from below; ``docs/bounds.md`` has both
arguments. Every choice is a proof, so a good one is sought on rough tables, and only that one is computed with care.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize
from scipy.special import expit, logit

from gfgm_sim.bounds.end import End
from gfgm_sim.margins.profile import KNOT_LOGITS
from gfgm_sim.margins.risks import Risks
from gfgm_sim.model.margin_errors import MarginErrors
from gfgm_sim.numerics.arrays import Interval
from gfgm_sim.numerics.types import FloatArray

_LEAST_OFFSETS = 1e-9
"""Of the probability to share out, for all risks together. Each offset is positive, so no mean need be finite."""
_CANCELLATION = 1e-14
"""The relative allowance on the two numbers from which nearly all is subtracted: the mean, and the tail."""
_WINDOW_LOGITS = np.linspace(-9, 9, 13)
"""Of the window's share, as first tried."""
_WINDOW_TOLERANCE = 0.02
_OPTIONS_OF_ALL_KINDS = 2**15
_FEWEST_OPTIONS, _MOST_OPTIONS = 16, 400
_OPTIONS_BELOW_EVEN = 1e-4
"""The offsets tried start this far below an even share."""
_HALVINGS = 14
"""Of the logarithm of the Lagrange multiplier."""
_WORTH_COMPUTING = 1e-3
"""The gain over the simple limit that a rough one must promise, relative to the total's spread."""


class _Choice(NamedTuple):
    window: float
    offsets: FloatArray
    """By kind."""
    rough_sum: float


def var_by_convolution(risks: Risks, level: float, end: End, known: float) -> float:
    """The tighter of the convolution bound and a known limit. The lower one is the upper one of the gains."""
    tail = end.pick(lower=level, upper=1 - level)
    tables = _Tables(risks, end, tail)
    if tables.room <= 0:
        return known
    best = _best(lambda share: tables.choice(tables.room * expit(share)), lambda choice: choice.rough_sum)
    if risks.has_moment(1) and tables.sum_of_shortfalls() - best.rough_sum <= _WORTH_COMPUTING * risks.spread:
        return known
    limit = -end.sign * _careful_sum(risks, end, best)
    return end.inner(known, end.outward(limit, by=MarginErrors(risks).value_at_risk(level)))


def least_shortfall(risks: Risks, level: float, mean: float) -> float:
    """For risks with finite means. It is at least the total's ``mean``."""
    tables = _Tables(risks, End.UPPER, tail=1.0)
    rough_mean = tables.sum_of_shortfalls()

    def rough_limit(choice: _Choice) -> float:
        return (rough_mean - choice.window * choice.rough_sum) / (1 - choice.window)

    def at(share: float) -> _Choice:
        """The window runs from the level down to nothing."""
        return tables.choice(min(-math.expm1(math.log1p(-level) * expit(share)), tables.room))

    best = min(_best(at, lambda choice: -rough_limit(choice)), at(math.inf), key=lambda choice: -rough_limit(choice))
    if rough_limit(best) - rough_mean <= _WORTH_COMPUTING * risks.spread:
        return mean
    error = math.fsum(risks.averaged(risks.means.error)) + _CANCELLATION * abs(mean)
    limit = (mean - error - best.window * _careful_sum(risks, End.UPPER, best)) / (1 - best.window)
    return max(mean, limit - MarginErrors(risks).shortfall(level))


def _best(choice_at: Callable[[float], _Choice], cost: Callable[[_Choice], float]) -> _Choice:
    """Over the logit of the window's share: on a grid, and then around the best of that."""
    tried: list[_Choice] = []

    def cost_at(share: float) -> float:
        tried.append(choice_at(share))
        return cost(tried[-1])

    start, step = min(_WINDOW_LOGITS, key=cost_at), _WINDOW_LOGITS[1] - _WINDOW_LOGITS[0]
    optimize.minimize_scalar(cost_at, bounds=(start - step, start + step), options={"xatol": _WINDOW_TOLERANCE})
    return min(tried, key=cost)


def _careful_sum(risks: Risks, end: End, choice: _Choice) -> float:
    """By quadrature, and rounded up by its error."""
    starts, stops = logit(choice.offsets), logit(choice.offsets + choice.window)
    terms = []
    for margin, start, stop in zip(risks.kind_margins, starts, stops, strict=True):
        mean = margin.profile.mean_quantile(end.pick(lower=Interval(start, stop), upper=Interval(-stop, -start)))
        terms.append(-end.sign * mean.value + mean.error)
    return float(risks.sizes @ terms)


class _Tables:
    """Each kind's ``isf`` as a broken line, or that of its gains for the lower side.

    Attributes:
        room: What the least offsets leave of the ``tail``, which is the probability to share out.
    """

    def __init__(self, risks: Risks, end: End, tail: float) -> None:
        self._sizes, self._tail = risks.sizes, tail
        depth = risks.each(lambda margin: max(margin.left_tail.depth, margin.right_tail.depth)).max()
        self._least = max(_LEAST_OFFSETS * tail / risks.d, 2 * depth)
        self.room = tail * (1 - _CANCELLATION) - self._least * (risks.d + 1)

        nodes, distinct = np.unique(expit(KNOT_LOGITS), return_index=True)
        count = int(np.searchsorted(nodes, tail)) + 2
        knots = np.array([margin.profile.knots for margin in risks.kind_margins])
        self._nodes, self._values = nodes[:count], end.pick(lower=-knots, upper=knots[:, ::-1])[:, distinct[:count]]
        areas = np.diff(self._nodes) * (self._values[:, 1:] + self._values[:, :-1]) / 2
        # Summed from the end, so that a vast area near 0 takes no digits from the others.
        self._areas_to_the_end = np.pad(np.cumsum(areas[:, ::-1], axis=1)[:, ::-1], ((0, 0), (0, 1)))

    def sum_of_shortfalls(self) -> float:
        """The choice without offsets."""
        return self._sum(np.full(len(self._sizes), self._nodes[0]), self._tail - self._nodes[0])

    def choice(self, window: float) -> _Choice:
        """The better of two ways to share out the rest: by equal marginal gains, or all to one kind."""
        rest = max(self.room - window, 0.0)
        extras = [self._at_equal_gains(window, rest), self._all_to_one(window, rest)]
        choices = [_Choice(window, self._least + each, self._sum(self._least + each, window)) for each in extras]
        return min(choices, key=lambda choice: choice.rough_sum)

    def _all_to_one(self, window: float, rest: float) -> FloatArray:
        extras = rest / self._sizes
        without, with_it = self._means(self._least + np.outer(extras, [0, 1]), window).T
        return np.where(np.arange(len(extras)) == np.argmax(self._sizes * (without - with_it)), extras, 0)

    def _at_equal_gains(self, window: float, rest: float) -> FloatArray:
        """Each kind takes what is best for it at a common Lagrange multiplier, which rises until that just fits."""
        nothing = np.zeros(len(self._sizes))
        if not rest:
            return nothing
        count = int(np.clip(_OPTIONS_OF_ALL_KINDS // len(nothing), _FEWEST_OPTIONS, _MOST_OPTIONS))
        options = np.append(0, np.geomspace(_OPTIONS_BELOW_EVEN * rest / self._sizes.sum(), rest, count))
        costs = self._means(self._least + options[None], window)
        slopes = -np.diff(costs) / np.diff(options)
        if not (slopes > 0).any():
            return nothing

        def taken_at(log_multiplier: float) -> FloatArray:
            return options[np.argmin(costs + math.exp(log_multiplier) * options, axis=1)]

        low, high = math.log(slopes[slopes > 0].min()) - 1, math.log(slopes.max()) + 1
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            low, high = (middle, high) if self._sizes @ taken_at(middle) > rest else (low, middle)
        taken = taken_at(low)
        return taken * rest / (self._sizes @ taken) if taken.any() else nothing

    def _sum(self, offsets: FloatArray, window: float) -> float:
        return float(self._sizes @ self._means(offsets[:, None], window)[:, 0])

    def _means(self, offsets: FloatArray, window: float) -> FloatArray:
        """By kind and offset."""
        return (self._area_from(offsets) - self._area_from(offsets + window)) / window

    def _area_from(self, at: FloatArray) -> FloatArray:
        nodes, kinds = self._nodes, np.arange(len(self._sizes))[:, None]
        after = np.searchsorted(nodes, at).clip(1, len(nodes) - 1)
        width, left, right = nodes[after] - at, self._values[kinds, after - 1], self._values[kinds, after]
        mean = right + (left - right) * width / (nodes[after] - nodes[after - 1]) / 2
        return self._areas_to_the_end[kinds, after] + width * mean
