"""Limits of ``P(S > t)`` under every law of the class, at some of the layers' edges."""

from itertools import pairwise

import numpy as np

from gfgm_sim.bounds.distorted.layers import Layers
from gfgm_sim.bounds.distorted.premiums import Premiums
from gfgm_sim.bounds.end import End
from gfgm_sim.bounds.proven.orders import all_in_one_state
from gfgm_sim.numerics.types import FloatArray, IntArray

_EDGES_BY_LEVEL = 200
_EDGES_OF_A_RANGE = 60
_LOGITS = np.linspace(-25, 25, _EDGES_BY_LEVEL) * np.abs(np.linspace(-1, 1, _EDGES_BY_LEVEL))


class SfLimits:
    """The sf is the slope of the premiums, so it lies between the slopes of their chords on either side.

    Attributes:
        edges: Positions among the layers'.
        low: A limit for the sf before each of them.
        high: A limit for the sf after each.
    """

    def __init__(self, layers: Layers, premiums: Premiums) -> None:
        self._layers, self.premiums = layers, premiums
        self.edges = self._spread_out()
        totals = layers.edges[self.edges]
        distances = totals - totals[:, None]
        distances[distances <= 0] = np.nan  # A chord runs from the total of its row to the later one of its column.
        self.low, self.high = np.zeros(len(totals)), np.ones(len(totals))
        if premiums.is_finite:
            self._narrow(premiums.least[self.edges], premiums.most[self.edges], distances)
        for end in End:
            self._narrow_by_one_state(end, distances)
        self.high = np.minimum.accumulate(self.high)
        self.low = np.minimum(np.maximum.accumulate(self.low[::-1])[::-1], self.high)

    def _spread_out(self) -> IntArray:
        layers = self._layers
        tails = 1 / (1 + np.exp(_LOGITS))
        sfs = (np.minimum.accumulate(layers.sf(law)) for law in (layers.balanced, layers.frechet.comonotone))
        by_level = [np.searchsorted(-sf, -tails) for sf in sfs]
        ends = np.cumsum([0, *(len(range_.widths) for range_ in layers.ranges)])
        by_range = np.rint(np.linspace(ends[:-1], ends[1:], _EDGES_OF_A_RANGE)).astype(int).ravel()
        return np.unique(np.concatenate([*by_level, by_range]))

    def _narrow(self, least: FloatArray, most: FloatArray, distances: FloatArray) -> None:
        self.low = np.fmax(self.low, np.fmax.reduce((least[:, None] - most) / distances, axis=1))
        self.high = np.fmin(self.high, np.fmin.reduce((most[:, None] - least) / distances, axis=0)).clip(min=0)

    def _narrow_by_one_state(self, end: End, distances: FloatArray) -> None:
        """Every total lies between those with all risks low and all high. Layers of theirs need no finite mean."""
        layers, law = self._layers, all_in_one_state(self._layers.risks, end)
        beyond = np.append(np.cumsum((layers.widths * layers.sf(law))[::-1])[::-1], 0)[self.edges]
        by_range = [range_.errors(law) for range_ in layers.ranges]
        errors = layers.at_edges(by_range)[self.edges]
        # Each joint between two ranges adds the errors of both to the layers that span it.
        at_joints = np.cumsum([0, *(before[-1] + after[0] for before, after in pairwise(by_range))])
        passed = layers.at_edges([np.full(len(each), joint) for each, joint in zip(by_range, at_joints, strict=True)])[
            self.edges
        ]
        slack = errors[:, None] + errors + (passed - passed[:, None])
        means = (beyond[:, None] - beyond - end.sign * slack) / distances
        if end is End.LOWER:
            self.low = np.fmax(self.low, np.fmax.reduce(means, axis=1))
        else:
            self.high = np.fmin(self.high, np.fmin.reduce(means, axis=0))
