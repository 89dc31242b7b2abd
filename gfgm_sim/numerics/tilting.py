"""Exponential tilting (Esscher 1932), and Chernoff's bound, which chooses the tilt.

An FFT has the same absolute round-off everywhere. Multiplying every term's masses by ``exp(tilt x)`` does the same to
their sum's, and moves its bulk out to a far range. There the round-off is then small beside the masses.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize

from gfgm_sim.numerics.arrays import safe_log
from gfgm_sim.numerics.tolerances import LARGEST_EXPONENT, NEGLIGIBLE
from gfgm_sim.numerics.types import FloatArray, IntArray

_FALL_TO_THE_END, _FALL_TO_THE_AIM = 26.0, 6.0
"""Of the log bound, from a range's start. One tilt can span the first. The start weighs most, so it aims near there."""
_CANDIDATE_ENDS = 256


class TiltedMasses(NamedTuple):
    pmfs: FloatArray
    cumulants: FloatArray
    """``log E[exp(tilt X)]``: the logarithm of what was divided out."""


def tilted(values: FloatArray, log_masses: FloatArray, tilt: float) -> TiltedMasses:
    """The values run along the last axis."""
    logs = log_masses + tilt * values
    largest = logs.max(axis=-1)
    terms = np.exp(logs - largest[..., None])
    sums = terms.sum(axis=-1)
    return TiltedMasses(terms / sums[..., None], largest + np.log(sums))


def cumulants_at(values: FloatArray, masses: FloatArray, tilts: FloatArray) -> FloatArray:
    """``log E[exp(tilt X)]`` along a new last axis, for rising values and a row of masses for each state.

    Terms that would underflow are raised, which only weakens a bound.
    """
    exponents = values[..., None] * tilts
    largest = np.maximum(exponents[..., :1, :], exponents[..., -1:, :])
    return safe_log(masses.clip(min=0) @ np.exp((exponents - largest).clip(min=-LARGEST_EXPONENT))) + largest


def binned(pmfs: FloatArray, bins: int) -> tuple[IntArray, FloatArray]:
    """A few indices, and the masses shared between them with their means kept. By convexity no cumulant falls."""
    last, shares = pmfs.shape[-1] - 1, np.linspace(0, 1, bins)
    edges = np.unique(np.rint(np.append(shares * last, last**shares))).astype(int)
    masses = np.add.reduceat(pmfs, edges, axis=-1)
    moments_about_left_edge = np.add.reduceat(pmfs * np.arange(last + 1), edges, axis=-1) - masses * edges
    raised = moments_about_left_edge[..., :-1] / np.diff(edges)
    masses[..., :-1] -= raised
    masses[..., 1:] += raised
    return edges, masses


def best_tilt(log_bound: Callable[[float], float], gentlest: float, steepest: float) -> float:
    """Between two tilts of one sign, where a bound's cumulants are too dear for a whole table of tilts."""
    sign, log_sizes = math.copysign(1, steepest), (math.log(abs(gentlest)), math.log(abs(steepest)))
    best = optimize.minimize_scalar(
        lambda log: log_bound(sign * math.exp(log)), bounds=log_sizes, options={"xatol": 0.02}
    )
    return sign * math.exp(best.x)


class Chernoff(NamedTuple):
    """``P(S > t) <= exp(K(tilt) - tilt t)`` for every positive tilt, with the cumulants ``K`` known at rising tilts."""

    tilts: FloatArray
    cumulants: FloatArray

    def log_bounds(self, totals: FloatArray) -> FloatArray:
        upward = self.tilts >= 0
        return (self.cumulants[upward] - np.outer(totals, self.tilts[upward])).min(axis=1)

    def reach(self, chance: float = NEGLIGIBLE) -> float:
        """The least total beyond which the bound is this small."""
        upward = self.tilts > 0
        return float(np.min((self.cumulants[upward] - math.log(chance)) / self.tilts[upward]))

    def tilt_to(self, total: float) -> float:
        """The tilt that gives the best bound there, and makes that total the mean."""
        return float(self.tilts[np.argmin(self.cumulants - self.tilts * total)])

    def steepest_within(self, end: float, chance: float) -> float:
        """The steepest tilt under which the sum passes ``end`` with at most this chance. It may be negative."""
        at_end = self.cumulants - self.tilts * end
        log_chances = np.minimum.accumulate(at_end[::-1])[::-1] - at_end
        return float(self.tilts[log_chances <= math.log(chance)].max(initial=self.tilts[0]))

    def range_from(self, start: float, furthest: float) -> tuple[float, float]:
        """The end of a range that one tilt can span, and the total at which that tilt should aim."""
        totals = np.linspace(start, furthest, _CANDIDATE_ENDS + 1)
        log_bounds = self.log_bounds(totals)
        falls = log_bounds[0] - log_bounds
        end = max(1, int(np.searchsorted(falls, _FALL_TO_THE_END)) - 1)
        aim = min(int(np.searchsorted(falls, _FALL_TO_THE_AIM)), end // 2)
        return float(totals[end]), float(totals[aim])
