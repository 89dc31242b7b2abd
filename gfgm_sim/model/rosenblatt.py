"""Rosenblatt's transform: each risk's cdf, given the risks before it.

That cdf mixes those of the risk's two states, by their chances given the earlier risks. Arrays have a row for each
point and a column for each risk.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from gfgm_sim.bernoulli.base import Law
from gfgm_sim.bernoulli.filters import Filter, filter_of
from gfgm_sim.margins.split import GFGMSplit
from gfgm_sim.numerics.arrays import chunks, safe_log
from gfgm_sim.numerics.tolerances import LOG_OF_ZERO
from gfgm_sim.numerics.types import FloatArray

LOG_OF_NOTHING = -1e150
"""A finite logarithm below this stands for that of 0."""
_BEYOND_ANY_LOGIT = 800.0
"""No float strictly between 0 and 1 has a logit of this size."""
_LOGIT_TOLERANCE = 1e-15
"""An error in the logit is a relative error in the nearer tail."""


class Boxes(NamedTuple):
    """The corners of boxes in the unit cube."""

    low: FloatArray
    high: FloatArray


def transform(law: Law, survival: bool, u: FloatArray) -> FloatArray:
    w = np.empty(u.shape)
    for cells, risk in _in_turn(law, survival, len(u)):
        w[cells] = risk.cdf(u[cells])
        risk.observe_at(u[cells])
    return w


def invert(law: Law, survival: bool, w: FloatArray) -> FloatArray:
    u = np.empty(w.shape)
    for cells, risk in _in_turn(law, survival, len(w)):
        u[cells] = risk.quantile(w[cells])
        risk.observe_at(u[cells])
    return u


def transform_boxes(law: Law, survival: bool, boxes: Boxes) -> Boxes:
    """For points that are known only to lie in boxes: each cdf is given the earlier risks' intervals."""
    low, high = np.empty((2, *boxes.low.shape))
    for cells, risk in _in_turn(law, survival, len(low)):
        low[cells], high[cells] = risk.cdf(boxes.low[cells]), risk.cdf(boxes.high[cells])
        risk.observe_between(boxes.low[cells], boxes.high[cells])
    return Boxes(low, high)


class _Conditional:
    """Risk ``j`` at several points, given what the filter has seen of the earlier risks."""

    def __init__(self, evidence: Filter, j: int, split: GFGMSplit) -> None:
        self._evidence, self._j, self._split = evidence, j, split
        joint = evidence.log_joint(j)
        joint = joint - joint.max(axis=0)
        self._log_chances = joint - np.logaddexp(*joint)
        self._chances = np.exp(self._log_chances)

    def cdf(self, u: FloatArray) -> FloatArray:
        below, above = self._tails(u, 1 - u, *self._chances)
        return np.where(below < above, below, 1 - above)

    def quantile(self, w: FloatArray) -> FloatArray:
        """The root is sought between logits, where the cdf is nearly straight and both tails keep their digits."""
        from scipy.optimize.elementwise import find_root

        is_inside = (w > 0) & (w < 1)
        levels = np.where(is_inside, w, 0.5)
        # A state's tail is at most the margin's over the state's probability. The 1 leaves room for round-off.
        slack = 1 - np.log(self._split.weights.min())
        bracket = np.log(levels) - slack, slack - np.log1p(-levels)
        found = find_root(
            self._logit_miss, bracket, args=(logit(levels), *self._chances), tolerances={"xatol": _LOGIT_TOLERANCE}
        )
        return np.where(is_inside, expit(found.x), w)

    def observe_at(self, u: FloatArray) -> None:
        self._observe(self._split.log_density(u, 1 - u))

    def observe_between(self, low: FloatArray, high: FloatArray) -> None:
        below_low, above_low = self._split.tails(low, 1 - low)
        below_high, above_high = self._split.tails(high, 1 - high)
        masses = np.where(below_high < 0.5, below_high - below_low, above_low - above_high)
        self._observe(safe_log(masses.clip(min=0)))

    def _observe(self, log_likelihoods: FloatArray) -> None:
        """The factors are scaled to a mean of 1, so that their product keeps its digits over any number of risks.

        A value on an edge of the cube rules a state out. If earlier ones have ruled out the other, they prevail.
        """
        log_mean = np.logaddexp(*(self._log_chances + log_likelihoods))
        log_factors = np.where(log_mean < LOG_OF_NOTHING, 0, log_likelihoods - log_mean)
        is_ruled_out = self._log_chances < LOG_OF_NOTHING
        self._evidence.observe(self._j, np.where(is_ruled_out, LOG_OF_ZERO, log_factors.clip(min=LOG_OF_ZERO)))

    def _tails(self, u: FloatArray, v: FloatArray, off: FloatArray, on: FloatArray) -> FloatArray:
        """The cdf and the sf at ``u = 1 - v``, where the states have these chances."""
        return np.array([off * if_off + on * if_on for if_off, if_on in self._split.tails(u, v)])

    def _logit_miss(self, x: FloatArray, target: FloatArray, off: FloatArray, on: FloatArray) -> FloatArray:
        log_below, log_above = safe_log(self._tails(expit(x), expit(-x), off, on))
        return (log_below - log_above).clip(-_BEYOND_ANY_LOGIT, _BEYOND_ANY_LOGIT) - target


def _in_turn(law: Law, survival: bool, points: int) -> Iterator[tuple[tuple[slice, int], _Conditional]]:
    """Each risk with its cells of the array, a run of rows at a time. The caller observes it before the next."""
    evidence = filter_of(law)
    for rows in chunks(points, evidence.cells):
        evidence.start(rows.stop - rows.start)
        for j, p in enumerate(law.p):
            yield (rows, j), _Conditional(evidence, j, GFGMSplit(p, survival))
