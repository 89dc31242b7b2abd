"""Limits on a tail probability far below round-off, within one scenario.

The risks are tilted exponentially until the point in question lies in the bulk of their total, where an FFT keeps
its digits. Each value is moved to the middle of its cell, so the total moves by at most half a cell a risk, and
counting those cells in or out gives the two limits.
"""

import math

import numpy as np

from gfgm_sim.exact.core.lattice import Lattice
from gfgm_sim.exact.core.tilted import Tilted
from gfgm_sim.exact.special.scenarios import Part, Scenario, split_at_gaps
from gfgm_sim.margins.discretise import RoundedRisk
from gfgm_sim.margins.risks import Risks
from gfgm_sim.mixing.rule import MixingRule
from gfgm_sim.numerics import tilting
from gfgm_sim.numerics.arrays import Interval, safe_log
from gfgm_sim.numerics.decimals import means_the_sum
from gfgm_sim.numerics.tolerances import LOG_OF_ZERO, ROUND_OFF_OF_A_SUM, TINY
from gfgm_sim.numerics.types import FloatArray, IntArray

ABOVE, AT_OR_BELOW = 1, -1
"""The two tails, as the signs of their tilts."""

_STEEPEST_TILT = 20.0
"""A cell apart, masses then differ by a factor of ``exp`` of this, and a steeper tilt brings nothing."""
_ROOM_ABOVE = 1.01
"""So that the mass heaped on a risk's last cell stays clear of the point in question."""
_GAP_TO_SPLIT_AT = 1e-3
"""As a part of the distance that the lattice would have to span."""
_MOST_SCENARIOS = 16
_CELLS_IN_ALL = 2**18
"""Of all risks in one scenario: some hundredths of a second."""
_ROUGH_CELLS = 2**8
"""Enough to tell which of the two tails is the smaller."""


def tail_probability(risks: Risks, scenario: Scenario, t: float, side: int, cells: int) -> Interval:
    """Limits on ``P(scenario, S > t)`` or ``P(scenario, S <= t)``, with this many cells for the widest risk."""
    parts, kinds = scenario.parts(risks)
    sizes = np.bincount(kinds)
    unresolved = float(sizes @ [_unresolved(part, side) for part in parts]) + risks.unresolved

    # What a risk does past the point at which it alone takes the total beyond t makes no difference.
    floors = np.array([_floor(part, side) for part in parts])
    ceilings = np.array([part.high for part in parts])
    least = float(sizes @ floors)
    widths = np.minimum(ceilings - floors, _ROOM_ABOVE * max(t - least, 0))
    if side == AT_OR_BELOW and means_the_sum(t, sizes * floors):
        return _least_total(parts, floors, kinds, scenario)
    step = widths.max() / cells or 1.0
    if t < least:
        return Interval(0.0, unresolved) if side == AT_OR_BELOW else Interval(0.0, 1.0)
    log_pmfs = [
        _log_pmfs(part, floor, width, step=step, side=side)
        for part, floor, width in zip(parts, floors, widths, strict=True)
    ]
    if _is_out_of_reach(log_pmfs, kinds, scenario.rule):
        return Interval(0.0, unresolved)

    # With k the sum of the cells' numbers, the total lies between k and k + moved steps above the least.
    moved, position = int(sizes @ (widths > 0)), (t - least) / step
    surely, possibly = (position, position - moved) if side == ABOVE else (position - moved, position)
    total = _tilted_total(log_pmfs, kinds, scenario.rule, target=position - moved / 2, side=side)
    low, high = _tail(total, scenario.rule, surely, side).low, _tail(total, scenario.rule, possibly, side).high
    return Interval(max(scenario.weight * low - unresolved, 0.0), scenario.weight * high + unresolved)


def sf_by_scenarios(risks: Risks, rule: MixingRule, t: float, effort: int = 1) -> Interval:
    """Limits on ``P(S > t)`` for a total that has gaps too wide for one lattice to span and resolve.

    Their distance falls in proportion to ``effort``.
    """
    scenarios = split_at_gaps(risks, rule, _GAP_TO_SPLIT_AT * (t - risks.support.low), _MOST_SCENARIOS)
    cells = max(effort * _CELLS_IN_ALL // ((risks.d + 1) * risks.state_count // 2), _ROUGH_CELLS // 4)
    low = high = 0.0
    for scenario, probability in scenarios:
        if scenario.highs.sum() <= t or means_the_sum(t, scenario.highs):
            continue
        at_the_least = means_the_sum(t, scenario.lows)
        if scenario.lows.sum() > t and not at_the_least:
            above = Interval(probability, probability)
        elif not at_the_least and tail_probability(risks, scenario, t, ABOVE, _ROUGH_CELLS).middle < probability / 2:
            above = tail_probability(risks, scenario, t, ABOVE, cells)
        else:
            below = tail_probability(risks, scenario, t, AT_OR_BELOW, cells)
            above = Interval(probability - below.high, probability - below.low)
        low, high = low + above.low, high + above.high
    return Interval(low, high)


def _unresolved(part: Part, side: int) -> float:
    """The probability, at this end of the part, that the margin itself cannot resolve."""
    margin = part.kind.margin
    tail, end = (margin.right_tail, part.high) if side == ABOVE else (margin.left_tail, part.low)
    return tail.depth if math.isinf(end) else max(margin.resolution_at(end), TINY)


def _floor(part: Part, side: int) -> float:
    """Where the part's cells start. Unbounded gains are followed to the end only for the lower tail."""
    if math.isfinite(part.low):
        return part.low
    margin = part.kind.margin
    floor = margin.profile.reach.low if side == ABOVE else margin.ppf(margin.left_tail.depth)
    return float(min(floor, part.high))


def _log_pmfs(part: Part, floor: float, width: float, *, step: float, side: int) -> FloatArray:
    """Each state's log probabilities by cell. What lies past the width counts only toward the upper tail."""
    inner_edges = floor + step * np.arange(1, math.ceil(width / step))
    last_edge = part.high if side == ABOVE else min(part.high, floor + step * (len(inner_edges) + 1))
    edges = np.concatenate([[np.nextafter(part.low, -math.inf)], inner_edges, [last_edge]])
    return part.kind.log_masses_between(edges)


def _is_out_of_reach(log_pmfs: list[FloatArray], kinds: IntArray, rule: MixingRule) -> bool:
    """Whether, in every outcome of the rule, some risk has no mass on its cells. There is then nothing to tilt."""
    log_masses = np.array([np.logaddexp.reduce(logs, axis=-1) for logs in log_pmfs])
    return bool(rule.log_mix(log_masses[:, :, None], kinds)[0] < LOG_OF_ZERO / 2)


def _least_total(parts: list[Part], floors: FloatArray, kinds: IntArray, scenario: Scenario) -> Interval:
    """The probability that every risk is at its floor."""
    masses = [
        part.kind.masses_between(np.array([np.nextafter(part.low, -math.inf), floor]))
        for part, floor in zip(parts, floors, strict=True)
    ]
    probability = scenario.weight * math.exp(scenario.rule.log_mix(safe_log(np.array(masses)), kinds)[0])
    return Interval(probability, probability)


def _tilted_total(log_pmfs: list[FloatArray], kinds: IntArray, rule: MixingRule, target: float, side: int) -> Tilted:
    """The sum of the cells' numbers, tilted so that ``target`` is a likely value."""
    gentlest = 0.1 / (len(kinds) * max(logs.shape[1] for logs in log_pmfs))

    def at(tilt: float) -> list[tilting.TiltedMasses]:
        return [tilting.tilted(np.arange(logs.shape[1], dtype=float), logs, tilt) for logs in log_pmfs]

    def log_mgf(tilt: float) -> float:
        return float(rule.log_mix(np.array([each.cumulants for each in at(tilt)])[:, :, None], kinds)[0])

    tilt = tilting.best_tilt(lambda tilt: log_mgf(tilt) - tilt * target, side * gentlest, side * _STEEPEST_TILT)
    risks = at(tilt)
    lattice = Lattice.of(
        [RoundedRisk(0.0, np.pad(each.pmfs, ((0, 0), (0, 1)))) for each in risks], kinds, 1, exact=True
    )
    return Tilted(lattice, tilt, np.array([each.cumulants for each in risks]), 0.0, rule)


def _tail(total: Tilted, rule: MixingRule, position: float, side: int) -> Interval:
    """Limits on the probability of the numbers on one side of a position."""
    value = float(total.masses(rule)[side * (total.points - position) >= 0].sum())
    noise = ROUND_OFF_OF_A_SUM * len(total.kinds) * float(total.untilt(np.array(position)))
    return Interval(value - noise, value + noise)
