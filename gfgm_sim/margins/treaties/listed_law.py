"""A computed law as a list of values, whose far tail follows a simpler margin's."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.special import expit

from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.discrete import Discrete
from gfgm_sim.margins.expectations import far
from gfgm_sim.margins.profile import Profile
from gfgm_sim.numerics.arrays import Interval
from gfgm_sim.numerics.estimates import Logs
from gfgm_sim.numerics.types import FloatArray

LEVELS = expit(-np.linspace(-20, 24, 8801))
"""The falling tail probabilities at which errors are stated."""
_FAR_LEVELS = np.exp(-np.append(np.arange(0, 40, 0.01), np.arange(40, 230, 0.1)))
"""Those at which the far tail is listed."""


class Steps(NamedTuple):
    """Rising values, and the chance of exceeding each."""

    values: FloatArray
    sf: FloatArray

    def isf(self, levels: FloatArray) -> FloatArray:
        return self.values[np.searchsorted(-self.sf, -levels).clip(max=len(self.values) - 1)]


class FarTail(NamedTuple):
    """A margin that stays within ``distance`` of the law, in every year."""

    like: Margin
    distance: float


class ListedLaw(Discrete):
    """``errors`` are those of the quantiles at ``LEVELS``. Past the last step, the law runs parallel to the tail."""

    is_computed = True

    def __init__(self, steps: Steps, errors: FloatArray, tail: FarTail) -> None:
        self._errors, self.far_tail = ndimage.maximum_filter1d(errors, 3), tail
        self.computed_to, self._last_level = float(steps.values[-1]), float(steps.sf[-1])
        like = tail.like
        levels = np.append(self._last_level, _FAR_LEVELS[self._last_level > _FAR_LEVELS])
        further = like.isf(np.sqrt(levels * np.append(levels[1:], levels[-1]))) - like.isf(self._last_level)
        further = np.where(np.isfinite(further) & (levels > 0), further, 0) if self._last_level else np.zeros(1)
        masses = -np.diff(np.concatenate([[1], steps.sf, levels[1:], [0]]))
        self._tabulate(np.append(steps.values, self.computed_to + further), masses)
        self.support = Interval(self.support.low, max(self.support.high, like.support.high - tail.distance))
        self.right_tail = like.right_tail._replace(depth=max(like.right_tail.depth, float(_FAR_LEVELS[-1])))
        self.assumed_tail = like.assumed_tail

    def quantile_error(self, cdf: FloatArray, sf: FloatArray, smoothing: float = 0.0) -> FloatArray:
        errors = self._errors[np.searchsorted(-LEVELS, -sf).clip(max=len(LEVELS) - 1)]
        is_far = sf < self._last_level
        like, place = self.far_tail.like, np.searchsorted(self.values, self.quantile(cdf[is_far], sf[is_far]))
        spacing = self.values[place] - self.values[(place - 1).clip(min=0)]
        errors[is_far] = self.far_tail.distance + spacing + like.quantile_error(cdf[is_far], sf[is_far], smoothing)
        return errors

    @cached_property
    def profile(self) -> Profile:
        return _ListedProfile(self)

    def __repr__(self) -> str:
        return "<Part of a compound under a treaty with aggregate terms>"


class _ListedProfile(Profile):
    margin: ListedLaw

    def mgf_part(self, part: far.Part) -> Logs:
        """The far tail's share of the integral is known only to within its distance."""
        found, law = super().mgf_part(part), self.margin
        if part.stop <= law.computed_to:
            return found
        beyond = super().mgf_part(part._replace(start=max(part.start, law.computed_to)))
        with np.errstate(divide="ignore"):
            log_doubt = np.log(found.share(beyond)) + part.gamma * law.far_tail.distance
        return Logs(found.value, found.error + np.logaddexp(0, log_doubt))
