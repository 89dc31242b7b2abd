"""Limits of ``P(S > t)`` under every law of the class, at some of a ladder's edges."""

from itertools import pairwise

import numpy as np

from gfgm_sim.bounds.distorted.ladder import Ladder
from gfgm_sim.bounds.distorted.premiums import Premiums
from gfgm_sim.bounds.side import Side
from gfgm_sim.bounds.space import all_in_one_state
from gfgm_sim.numerics.types import FloatArray, IntArray

_EDGES_BY_LEVEL = 200
_EDGES_OF_A_RUNG = 60
_LOGITS = np.linspace(-25, 25, _EDGES_BY_LEVEL) * np.abs(np.linspace(-1, 1, _EDGES_BY_LEVEL))


class SfRanges:
    """The sf is the slope of the premiums, so it lies between the slopes of their chords on either side.

    Attributes:
        edges: Positions among the ladder's.
        low: A limit for the sf before each of them.
        high: A limit for the sf after each.
    """

    def __init__(self, ladder: Ladder, premiums: Premiums) -> None:
        self._ladder, self.premiums = ladder, premiums
        self.edges = self._spread_out()
        totals = ladder.edges[self.edges]
        distances = totals - totals[:, None]
        distances[distances <= 0] = np.nan  # A chord runs from the total of its row to the later one of its column.
        self.low, self.high = np.zeros(len(totals)), np.ones(len(totals))
        if premiums.is_finite:
            self._narrow(premiums.least[self.edges], premiums.most[self.edges], distances)
        for side in Side:
            self._narrow_by_one_state(side, distances)
        self.high = np.minimum.accumulate(self.high)
        self.low = np.minimum(np.maximum.accumulate(self.low[::-1])[::-1], self.high)

    def _spread_out(self) -> IntArray:
        ladder = self._ladder
        tails = 1 / (1 + np.exp(_LOGITS))
        sfs = (np.minimum.accumulate(ladder.sf(law)) for law in (ladder.calm, ladder.space.worst))
        by_level = [np.searchsorted(-sf, -tails) for sf in sfs]
        ends = np.cumsum([0, *(len(rung.widths) for rung in ladder.rungs)])
        by_rung = np.rint(np.linspace(ends[:-1], ends[1:], _EDGES_OF_A_RUNG)).astype(int).ravel()
        return np.unique(np.concatenate([*by_level, by_rung]))

    def _narrow(self, least: FloatArray, most: FloatArray, distances: FloatArray) -> None:
        self.low = np.fmax(self.low, np.fmax.reduce((least[:, None] - most) / distances, axis=1))
        self.high = np.fmin(self.high, np.fmin.reduce((most[:, None] - least) / distances, axis=0)).clip(min=0)

    def _narrow_by_one_state(self, side: Side, distances: FloatArray) -> None:
        """Every total lies between those with all risks low and all high. Layers of theirs need no finite mean."""
        ladder, law = self._ladder, all_in_one_state(self._ladder.risks, side)
        beyond = np.append(np.cumsum((ladder.widths * ladder.sf(law))[::-1])[::-1], 0)[self.edges]
        by_rung = [rung.errors(law) for rung in ladder.rungs]
        errors = ladder.at_edges(by_rung)[self.edges]
        # Each joint between two rungs adds the errors of both to the layers that span it.
        at_joints = np.cumsum([0, *(before[-1] + after[0] for before, after in pairwise(by_rung))])
        passed = ladder.at_edges([np.full(len(each), joint) for each, joint in zip(by_rung, at_joints, strict=True)])[
            self.edges
        ]
        slack = errors[:, None] + errors + (passed - passed[:, None])
        means = (beyond[:, None] - beyond - side.sign * slack) / distances
        if side is Side.LOWER:
            self.low = np.fmax(self.low, np.fmax.reduce(means, axis=1))
        else:
            self.high = np.fmin(self.high, np.fmin.reduce(means, axis=0))
