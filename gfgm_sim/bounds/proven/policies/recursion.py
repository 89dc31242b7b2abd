"""The least expected cost of a policy that sees each loss before it chooses the next risk's state."""

from typing import NamedTuple

import numpy as np

from gfgm_sim.bounds.proven.policies.stages import Jumps, Stages
from gfgm_sim.numerics.types import BoolArray, FloatArray, IntArray
from gfgm_sim.support.compiling import compiled

_HALVINGS = 30
"""Of the slope of a hull's tangent. Any slope gives a limit."""


class Cost(NamedTuple):
    """A total below the lattice's top costs nothing. Any other costs ``at_top``, plus ``slope`` times its excess."""

    at_top: float
    slope: float

    def on(self, jumps: Jumps) -> FloatArray:
        return np.append(np.zeros(jumps.intervals), self.at_top)


class SupportingLine(NamedTuple):
    """To the lower convex hull of the least costs by score, at the mean score. Each field is by starting point."""

    height: FloatArray
    low_score: IntArray
    high_score: IntArray
    """The tangent touches the hull at these two."""


def least_costs(
    stages: Stages, jumps: Jumps, cost: Cost, multipliers: FloatArray, choices: BoolArray | None = None
) -> SupportingLine:
    """No law's mean cost is below the tangent's height, whatever the multipliers that the high states earn.

    ``choices`` is filled with the best policy: by stage, score left and point, whether it takes the high state.
    """
    total_score = stages.scores.sum()
    later, now = np.full((2, total_score + 1, jumps.intervals + 1), np.inf)
    later[0] = cost.on(jumps)
    unrecorded = np.empty(later.shape, bool)
    within_reach = 0
    for stage in reversed(range(len(multipliers))):
        score, high_chance = stages.scores[stage], stages.high_chances[stage]
        within_reach += score
        fees = multipliers[stage] * np.array([high_chance, high_chance - 1])  # Their mean is 0 under every law.
        chosen = unrecorded if choices is None else choices[stage]
        lengths, masses = jumps.lengths[stage], jumps.masses[stage]
        _decide(later, score, lengths, masses, fees, cost.slope * jumps.step, now[: within_reach + 1], chosen)
        later, now = now, later
    return _tangent(later, stages.mean_score)


@compiled
def _decide(
    later: FloatArray,
    score: int,
    lengths: IntArray,
    masses: FloatArray,
    fees: FloatArray,
    rise: float,
    now: FloatArray,
    chosen: BoolArray,
) -> None:
    """One stage, for each score left and each total so far: the cheaper state, given the ``later`` stages' costs."""
    if_low, if_high = np.empty((2, later.shape[1]))
    for left in range(len(now)):
        if_low[:] = fees[0]
        add_expected(later[left], lengths, masses[0], rise, if_low)
        if_high[:] = fees[1] if left >= score else np.inf
        add_expected(later[max(left - score, 0)], lengths, masses[1], rise, if_high)
        for point in range(len(if_low)):
            chosen[left, point] = if_high[point] < if_low[point]
            now[left, point] = min(if_low[point], if_high[point])


@compiled
def add_expected(costs: FloatArray, lengths: IntArray, masses: FloatArray, rise: float, out: FloatArray) -> None:
    """From each point, the mean of the costs after one jump. Past the top they go on with ``rise`` for each step."""
    top = len(costs) - 1
    for length, mass in zip(lengths, masses):  # noqa: B905 (numba's zip has no strict)
        if mass == 0:
            continue
        landings = costs[length:]
        for point in range(len(landings)):
            out[point] += mass * landings[point]
        for point in range(len(landings), top + 1):
            out[point] += mass * (costs[top] + rise * (point + length - top))


def _tangent(costs: FloatArray, mean_score: float) -> SupportingLine:
    """Bisect the slope. The steeper a line is, the higher is the score at which it touches the costs from below."""
    scores = np.flatnonzero(np.isfinite(costs[:, 0]))
    by_start, offsets = costs[scores].T.copy(), scores - mean_score
    starts = np.arange(len(by_start))
    steep = np.ptp(by_start, axis=1) + 1
    flat = -steep
    low_score, high_score = np.full(len(starts), scores[0]), np.full(len(starts), scores[-1])
    height = np.full(len(starts), -np.inf)
    for _ in range(_HALVINGS):
        slope = (flat + steep) / 2
        at_mean_score = by_start - slope[:, None] * offsets
        touch = at_mean_score.argmin(axis=1)
        height = np.maximum(height, at_mean_score[starts, touch])
        is_high = offsets[touch] > 0
        steep[is_high], high_score[is_high] = slope[is_high], scores[touch[is_high]]
        flat[~is_high], low_score[~is_high] = slope[~is_high], scores[touch[~is_high]]
    return SupportingLine(height, low_score, high_score)
