"""Tilts for heavy tails, learnt from a pilot run.

The best law for ``E[(S - v)+]`` is the model reweighed by that excess. Under it, a risk's loss ``x`` is more likely by
the factor ``E[(x + R - v)+]``, where ``R`` is the rest of the total. So each risk gets that factor.
It is exponential where all risks reach the tail together, and turns linear where one does so alone; the far tail then
adds no variance, however heavy it is.
"""

from typing import NamedTuple

import numpy as np

from gfgm_sim.numerics.arrays import from_each
from gfgm_sim.numerics.types import FloatArray
from gfgm_sim.sampling.tilting.tilts import Factors, Tilter

_WIDER_TAIL = 2
"""The factors aim at a tail this many times as likely, so that the draws also surround the VaR."""
_LEAST_FACTOR = 1e-2
"""As a share of the mean factor. The pilot has not seen all the ways in which the rest can reach the tail."""
_LEAST_IN_TAIL = 30
"""Draws. Fewer say too little of the tail's shape."""


class Pilot(NamedTuple):
    total: FloatArray
    loss: FloatArray
    weight: FloatArray

    def quantile(self, tail: float) -> float:
        largest_first = np.argsort(-self.total, kind="stable")
        place = np.cumsum(self.weight[largest_first]).searchsorted(tail * len(self.total))
        return float(self.total[largest_first.take(place, mode="clip")])

    def scatter(self, level: float, density: FloatArray) -> float:
        """Under a law with this density at the draws: the relative mean squares of a tail's chance and its excess."""
        excess = (self.total - self.quantile(1 - level)).clip(min=0)
        terms = np.array([excess > 0, excess])
        return float(((terms**2 * self.weight / density).mean(axis=1) / (terms * self.weight).mean(axis=1) ** 2).sum())


def stop_loss_factors(tilter: Tilter, pilot: Pilot, level: float) -> Factors | None:
    """None if the pilot has too few draws beyond the level."""
    if np.count_nonzero(pilot.total > pilot.quantile(1 - level)) < _LEAST_IN_TAIL:
        return None
    risks, excess = tilter.risks, pilot.total - pilot.quantile(_WIDER_TAIL * (1 - level))
    premium = (pilot.weight * excess.clip(min=0)).sum()
    _, first_of_kind = np.unique(risks.kind_of, return_index=True)

    logs = np.empty(tilter.shifts.shape)
    for own_logs, shifts, kind in zip(logs, tilter.shifts, tilter.celled, strict=True):
        at_median = excess - (pilot.loss[first_of_kind[kind]] - risks.medians[kind])
        own_logs[:] = np.log(_premiums(at_median, pilot.weight, shifts) / premium + _LEAST_FACTOR)
    return Factors(slope=pilot.weight[excess > 0].sum() / premium, logs=logs)


def _premiums(excess: FloatArray, weight: FloatArray, shifts: FloatArray) -> FloatArray:
    """The weighted sum of ``(excess + shift)+``, for each shift."""
    rising = np.argsort(excess, kind="stable")
    weights_from, sums_from = (np.append(from_each(terms[rising]), 0) for terms in (weight, weight * excess))
    first = excess[rising].searchsorted(-shifts)
    return (sums_from[first] + shifts * weights_from[first]).clip(min=0)
