"""Limits of ``P(S > t)`` under every law of the class, at some of the layers' edges."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gfgm_sim.bounds.distorted.layers import Layers
from gfgm_sim.bounds.distorted.premiums import Premiums
from gfgm_sim.bounds.end import End
from gfgm_sim.bounds.proven.orders import all_in_one_state
from gfgm_sim.numerics.arrays import from_each
from gfgm_sim.numerics.types import FloatArray, IntArray

_EDGES_BY_LEVEL = 200
_EDGES_OF_A_RANGE = 60
_LOGITS = np.linspace(-25, 25, _EDGES_BY_LEVEL) * np.abs(np.linspace(-1, 1, _EDGES_BY_LEVEL))


class SfLimits(NamedTuple):
    edges: IntArray
    """Positions among the layers' edges."""
    low: FloatArray
    """A lower limit of the sf before each of them."""
    high: FloatArray
    """An upper limit of the sf after each."""
    premiums: Premiums


def sf_limits_from(premiums: Premiums) -> SfLimits:
    """The sf falls. So it is at least its mean over any later interval, and at most that over an earlier one.

    Its mean from ``r`` to ``s`` is ``(pi(r) - pi(s)) / (s - r)``, where ``pi`` is the stop-loss premium.
    """
    layers = premiums.layers
    edges = _chosen_edges(layers)
    totals = layers.edges[edges]
    lengths = totals - totals[:, None]
    lengths[lengths <= 0] = np.nan  # An interval runs from the total of its row to the later one of its column.

    least_integrals = _integrals_in_one_state(layers, edges, End.LOWER)
    most_integrals = _integrals_in_one_state(layers, edges, End.UPPER)
    if premiums.is_finite:
        least, most = premiums.least[edges], premiums.most[edges]
        least_integrals = np.fmax(least_integrals, least[:, None] - most)
        most_integrals = np.fmin(most_integrals, (most[:, None] - least).clip(min=0))
    low = np.fmax.reduce(least_integrals / lengths, axis=1, initial=0)
    high = np.minimum.accumulate(np.fmin.reduce(most_integrals / lengths, axis=0, initial=1))
    return SfLimits(edges, np.minimum(np.maximum.accumulate(low[::-1])[::-1], high), high, premiums)


def _chosen_edges(layers: Layers) -> IntArray:
    """Spread over the levels of two unlike laws, and evenly over each range."""
    tails = 1 / (1 + np.exp(_LOGITS))
    sfs = (np.minimum.accumulate(layers.sf(law)) for law in (layers.balanced, layers.frechet.comonotone))
    by_level = [np.searchsorted(-sf, -tails) for sf in sfs]
    ends = np.cumsum([0, *(len(range_.widths) for range_ in layers.ranges)])
    by_range = np.rint(np.linspace(ends[:-1], ends[1:], _EDGES_OF_A_RANGE)).astype(int).ravel()
    return np.unique(np.concatenate([*by_level, by_range]))


def _integrals_in_one_state(layers: Layers, edges: IntArray, end: End) -> FloatArray:
    """Of the sf with all risks low or all high, between any two edges, moved outward. They need no finite mean."""
    law = all_in_one_state(layers.risks, end)
    beyond = np.append(from_each(layers.widths * layers.sf(law)), 0)[edges]
    by_range = [range_.errors(law) for range_ in layers.ranges]
    errors = layers.at_edges(by_range)[edges]
    # Each joint between two ranges adds the errors of both to the intervals that span it.
    at_joints = np.cumsum([0, *(before[-1] + after[0] for before, after in pairwise(by_range))])
    joints_so_far = [np.full(len(each), joint) for each, joint in zip(by_range, at_joints, strict=True)]
    passed = layers.at_edges(joints_so_far)[edges]
    slack = errors[:, None] + errors + (passed - passed[:, None])
    return beyond[:, None] - beyond - end.sign * slack
