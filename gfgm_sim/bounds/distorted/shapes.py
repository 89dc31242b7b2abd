"""The shape of a distortion, and the distortions that enclose it."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy import optimize

from gfgm_sim.bounds.end import End
from gfgm_sim.model.measures import Distortion
from gfgm_sim.numerics.tolerances import ROUND_OFF_OF_A_SUM, TINY
from gfgm_sim.numerics.types import FloatArray

_LEVELS = np.unique(
    np.concatenate(
        [
            np.linspace(0, 1, 2**14 + 1),
            np.geomspace(1e-300, 1e-16, 2000),
            np.geomspace(1e-16, 1, 8000),
            1 - np.geomspace(1e-15, 1, 8000),
        ]
    )
)
_LAST_SOUND_CDF = 1e-10
"""``1 - g(1 - cdf)`` has six digits left here. Further out it goes by its power."""


class Derived(Distortion):
    """A distortion that a proof makes from another. It needs no checks at entry."""

    def __init__(self, name: str, g: Callable[[FloatArray], FloatArray], power: float, power_at_one: float) -> None:
        self.name, self._g, self.is_concave = name, g, False
        self.power, self.power_at_one = power, power_at_one

    def g(self, sf: FloatArray) -> FloatArray:
        return self._g(sf)


def comonotone_end(distortion: Distortion) -> End | None:
    """The end that is largest in convex order: the upper for a concave ``g``, and the lower for a convex one."""
    if distortion.is_concave:
        return End.UPPER
    return End.LOWER if _is_convex(distortion) else None


@lru_cache(maxsize=32)
def _is_convex(distortion: Distortion) -> bool:
    values = distortion.g(_LEVELS)
    along = (_LEVELS[1:-1] - _LEVELS[:-2]) / (_LEVELS[2:] - _LEVELS[:-2])
    chords = values[:-2] + (values[2:] - values[:-2]) * along
    return bool((values[1:-1] <= chords * (1 + ROUND_OFF_OF_A_SUM) + TINY).all())


def hull(distortion: Distortion, end: End) -> Distortion:
    """A concave distortion above this one, or a convex one below it.

    ``g`` rises, so between two levels it lies between its values at them. That encloses any ``g``.
    """
    if comonotone_end(distortion) is end:
        return distortion
    values = distortion.g(_LEVELS)
    enclosing = np.concatenate([[0], end.pick(lower=values[:-2], upper=values[2:]), [1]])
    widths = np.diff(_LEVELS)
    fit = optimize.isotonic_regression(np.diff(enclosing) / widths, weights=widths, increasing=end is End.LOWER)
    corners, heights = _LEVELS[fit.blocks], enclosing[fit.blocks]
    return Derived(
        f"the {end.value} hull of {distortion}",
        lambda sf: np.interp(sf, corners, heights),
        power=end.pick(lower=max, upper=min)(distortion.power, 1.0),
        power_at_one=end.pick(lower=min, upper=max)(distortion.power_at_one, 1.0),
    )


def shared_out(distortion: Distortion, end: End, d: int) -> Distortion:
    """The distortion that reads each quantile ``d`` times as far out in the tail at this end."""

    def g(sf: FloatArray) -> FloatArray:
        return distortion.g(end.pick(lower=1 - d * (1 - sf), upper=d * sf).clip(0, 1))

    power = np.inf if end is End.LOWER and d > 1 else distortion.power
    power_at_one = np.inf if end is End.UPPER and d > 1 else distortion.power_at_one
    return Derived(f"{distortion}, shared out", g, power, power_at_one)


def weight_of_gains(distortion: Distortion, cdf: FloatArray) -> FloatArray:
    """``1 - g(1 - cdf)``, however small the cdf."""
    sound = 1 - distortion.g(1 - np.maximum(cdf, _LAST_SOUND_CDF))
    return sound * np.minimum(cdf / _LAST_SOUND_CDF, 1) ** distortion.power_at_one


def steepest_tail(distortion: Distortion) -> float:
    """The tail probability that splits the distortion's weight in halves."""
    return float(_LEVELS[np.searchsorted(distortion.g(_LEVELS), 0.5)].clip(1e-12, 1 - 1e-12))
