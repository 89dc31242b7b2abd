"""Exponential tilts, tuned to a level without any draws (Siegmund 1976; for mixtures, Glasserman and Li 2005).

A heavy tail has no exponential tilt, so its loss is capped where one risk alone would reach the tail. The tilt then
makes about one risk large, which is how such totals come about.
"""

import math

import numpy as np

from gfgm_sim.numerics.types import BoolArray, FloatArray
from gfgm_sim.sampling.tilting.rules import cumulant_of_total
from gfgm_sim.sampling.tilting.tilts import CELL_MASSES, Factors, Tilter

_LEAST_SCALE = 1e-100
"""Stands for the scale of a constant total."""
_WEAKEST_TILT, _STRONGEST_TILT, _TRIED_TILTS = 0.05, 200, 160
"""The search runs from a tilt that hardly moves the largest scores to one that pins down the usual ones."""
_WIDEST_SCALES = 1e30
"""A spread further below the largest scores would leave that search too few points."""
_FAR_GAIN = 2**-30
"""Gains of a smaller chance, which a tilt only makes rarer, do not set its scale."""
_LEAST_ENTROPY = 0.1
"""For levels near 1/2, which need hardly any tilt."""
_MOST_OF_ENTROPY = 0.9
"""A bounded total has a greatest entropy, at which the draws would all be alike."""


def exponential_factors(tilter: Tilter, levels: FloatArray) -> list[Factors]:
    scores = tilter.shifts.copy()
    if (heavy := _is_heavy(tilter)).any():
        scores[heavy] = scores[heavy].clip(max=_cap(tilter, tail=1 - levels.max()))
    return [Factors(theta, theta * scores) for theta in _thetas_for(levels, tilter, scores)]


def _is_heavy(tilter: Tilter) -> BoolArray:
    """For each kind with cells."""
    return np.array([tilter.risks.kind_margins[k].right_tail.rate == 0 for k in tilter.celled.tolist()], bool)


def _cap(tilter: Tilter, tail: float) -> float:
    """The shift that, on average, ``tail`` of a risk exceeds in one draw; but at least the median loss.

    Where all losses together are rarer than the tail, that shift is 0, and would leave nothing to tilt.
    """
    risks, pairs = tilter.risks, tilter.pairs
    risks_in_state = risks.sizes[:, None] * np.array([kind.weights for kind in risks.kinds])
    risks_in_cell = risks_in_state[tilter.celled, :, None] * CELL_MASSES
    risks_in_jump = (risks_in_state[pairs.kinds] * pairs.masses[..., 1]).sum(axis=1)
    shifts, counts = np.append(tilter.shifts, pairs.jumps), np.append(risks_in_cell, risks_in_jump)
    count_above_cap = min(tail, counts[shifts > 0].sum() / 2)
    largest_first = np.argsort(-shifts)
    place = np.cumsum(counts[largest_first]).searchsorted(count_above_cap)
    return float(shifts[largest_first[place]])


def _thetas_for(levels: FloatArray, tilter: Tilter, scores: FloatArray) -> FloatArray:
    """A tilt suits a tail of probability ``q`` when its relative entropy is a little below ``-log q``."""
    risks, pairs = tilter.risks, tilter.pairs
    of_cells = scores[..., np.cumsum(CELL_MASSES) > _FAR_GAIN]
    of_pairs = pairs.jumps[(pairs.jumps > 0) | (pairs.masses[..., 1].max(axis=1) > _FAR_GAIN)]
    large_scale = max(np.abs(np.append(of_cells, of_pairs)).max(initial=0) * math.sqrt(risks.d), _LEAST_SCALE)
    usual_scale = max(risks.spread, large_scale / _WIDEST_SCALES)
    thetas = np.geomspace(_WEAKEST_TILT / large_scale, _STRONGEST_TILT / usual_scale, _TRIED_TILTS)

    by_state = np.stack([tilter.cumulants(Factors(theta, theta * scores)) for theta in thetas], axis=-1)
    cumulant = cumulant_of_total(tilter.rule, by_state, risks.kind_of)
    entropy = np.maximum.accumulate(thetas * np.gradient(cumulant, thetas) - cumulant)

    wanted = np.maximum(-np.log1p(-levels) - 1, _LEAST_ENTROPY)
    return np.interp(np.minimum(wanted, _MOST_OF_ENTROPY * entropy[-1]), entropy, thetas)
