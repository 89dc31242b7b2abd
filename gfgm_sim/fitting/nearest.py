"""The weights on given outcomes whose correlations are nearest to the targets, and better outcomes to give."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from gfgm_sim.bernoulli.bits import equal_rows
from gfgm_sim.fitting.pairwise import Terms
from gfgm_sim.fitting.targets import Targets, WeightedOutcomes
from gfgm_sim.numerics.tolerances import SOLVER_TOLERANCE
from gfgm_sim.numerics.types import BoolArray, FloatArray

_WEIGHT_OF_P = 1e5
"""How much more the nearest law cares for ``p`` than for the correlations."""
_WEIGHT_OF_P_IN_A_SEARCH = 1e3
"""The same in a search, which reads the multiplier of ``p`` off its miss, and so needs some digits of that."""
_STEPS_PER_ROW = 100
"""The solver usually needs a few."""
_MOST_CANDIDATES = 1200
"""The solver's time grows with the cube of their number."""
_SEARCH_CELLS = 20_000_000
"""Rows times candidates, over all rounds of a search: some ten seconds."""
_MOST_ROUNDS = 30
_LEAST_GAIN = 1e-5
"""A round that takes a smaller share off the distance ends the search."""


class _System(NamedTuple):
    """The weights ``w`` should make ``rows @ w`` equal ``sides``: the total of 1, each ``p``, and each target."""

    rows: FloatArray
    sides: FloatArray

    def solved(self) -> FloatArray:
        rows, sides = self
        if len(rows) > rows.shape[1]:  # A square system with the same solution is much quicker.
            sides, rows = linalg.qr_multiply(rows, sides)
        weights, _ = optimize.nnls(rows, sides, maxiter=_STEPS_PER_ROW * len(self.rows))
        return weights


def _system(centred: FloatArray, targets: Targets, weight_of_p: float) -> _System:
    count, d = centred.shape
    rows = np.vstack([np.full(count, weight_of_p), weight_of_p * centred.T, targets.products(centred).T])
    return _System(rows, np.concatenate([[weight_of_p], np.zeros(d), targets.wanted]))


def nearest_weights(centred: FloatArray, targets: Targets) -> FloatArray:
    """Some law under which the centred outcomes have mean 0, and their products are nearest to those wanted."""
    return _system(centred, targets, _WEIGHT_OF_P).solved()


def by_column_generation(p: FloatArray, targets: Targets, candidates: BoolArray) -> WeightedOutcomes:
    """From these outcomes, the most promising first. ``p`` is met only nearly.

    The master is a non-negative least-squares problem (Lawson and Hanson 1974), whose residuals price the outcomes.
    """
    distance, cells = np.inf, 0
    for _ in range(_MOST_ROUNDS):
        candidates = _first_distinct(candidates, _MOST_CANDIDATES)
        system = _system(candidates - p, targets, _WEIGHT_OF_P_IN_A_SEARCH)
        weights = system.solved()
        found = WeightedOutcomes(candidates[weights > 0], weights[weights > 0])
        shortfalls = system.sides - system.rows @ weights
        distance, before = float(np.linalg.norm(shortfalls)), distance
        cells += system.rows.size
        if distance < SOLVER_TOLERANCE or distance > before * (1 - _LEAST_GAIN) or cells > _SEARCH_CELLS:
            break
        gain = _gain(shortfalls, targets, len(p))
        better = _after_flips(candidates, gain, p)
        best_first = np.argsort(-gain.logs(better - p), kind="stable")
        candidates = np.vstack([found.support, better[best_first], candidates])
    return found


def _first_distinct(rows: BoolArray, most: int) -> BoolArray:
    first, _ = equal_rows(rows)
    return rows[np.sort(first)[:most]]


def _gain(shortfalls: FloatArray, targets: Targets, d: int) -> Terms:
    """How fast weight on an outcome would lower the squared distance, up to a constant."""
    of_p, of_targets = shortfalls[1 : d + 1], shortfalls[d + 1 :]
    return Terms(_WEIGHT_OF_P_IN_A_SEARCH * of_p, targets.by_pair(targets.loadings * of_targets, d))


def _after_flips(starts: BoolArray, gain: Terms, p: FloatArray) -> BoolArray:
    """Each outcome after its best flip, and after a sweep that puts every indicator in its better state."""
    centred = starts - p
    by_flip = (gain.singles + centred @ gain.pairs) * np.where(starts, -1, 1)
    flipped = starts ^ np.eye(len(p), dtype=bool)[by_flip.argmax(axis=1)]
    for j in range(len(p)):
        centred[:, j] = (gain.singles[j] + centred @ gain.pairs[j] > 0) - p[j]
    return np.vstack([flipped, centred > 0])
