"""Limits on a tail probability far below round-off, within one scenario.

The risks are tilted exponentially until the point in question lies in the bulk of their total, where an FFT keeps
its digits. Each value is moved to the middle of its cell, so the total moves by at most half a cell a risk, and
counting those cells in or out gives the two limits.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, optimize

from gfgm_sim.bernoulli.base import Law
from gfgm_sim.exact.quantiles.scenarios import Scenario, split_at_gaps
from gfgm_sim.exact.schemes.lattice import window
from gfgm_sim.margins.risks import Risks
from gfgm_sim.margins.states import States as Kind
from gfgm_sim.margins.tails import DEEPEST
from gfgm_sim.support.inputs import Array
from gfgm_sim.support.numerics import Interval, safe_log

ABOVE, AT_OR_BELOW = 1, -1
"""The two tails, as the signs of their tilts."""

_FFT_NOISE = 1e-13
"""Round-off in a sum of the tilted masses, for each risk."""
_STEEPEST_TILT = 20.0
"""A cell apart, masses then differ by a factor of ``exp`` of this, and a steeper tilt brings nothing."""
_LARGEST_EXPONENT = 600.0
_GAP_TO_SPLIT_AT = 1e-3
"""As a part of the distance that the lattice would have to span."""
_MOST_SCENARIOS = 16
_CELLS_IN_ALL = 2**18
_ROUGH_CELLS = 2**8


def tail_probability(risks: Risks, scenario: Scenario, t: float, side: int, cells: int) -> Interval:
    """Limits on ``P(scenario, S > t)`` or ``P(scenario, S <= t)``, with this many cells for the widest risk."""
    triples = np.column_stack([risks.kind_of, scenario.lows, scenario.highs])
    distinct, kinds, sizes = np.unique(triples, axis=0, return_inverse=True, return_counts=True)
    parts = [_Part(risks.kinds[int(kind)], low, high) for kind, low, high in distinct]
    unresolved = float(sizes @ [part.unresolved(side) for part in parts])

    # What a risk does past the point at which it alone takes the total beyond t makes no difference.
    floors, ceilings = np.transpose([part.range(side) for part in parts])
    least = float(sizes @ floors)
    widths = np.minimum(ceilings - floors, 1.01 * max(t - least, 0))
    if t == least and side == AT_OR_BELOW:
        return _least_total(parts, floors, kinds, scenario)
    step = widths.max() / cells or 1.0
    if t < least:
        return Interval(0.0, unresolved) if side == AT_OR_BELOW else Interval(0.0, 1.0)
    log_pmfs = [
        part.log_pmfs(floor, width, step, side) for part, floor, width in zip(parts, floors, widths, strict=True)
    ]

    # With k the sum of the cells' numbers, the total lies between k and k + moved steps above the least.
    moved, position = int(sizes @ (widths > 0)), (t - least) / step
    surely, possibly = (position, position - moved) if side == ABOVE else (position - moved, position)
    total = _TiltedTotal(log_pmfs, kinds, scenario, position - moved / 2, side)
    low, high = total.tail(surely).low, total.tail(possibly).high
    return Interval(max(scenario.weight * low - unresolved, 0.0), scenario.weight * high + unresolved)


def sf_by_scenarios(risks: Risks, law: Law, t: float) -> Interval:
    """Limits on ``P(S > t)`` for a total that has gaps too wide for one lattice to span and resolve."""
    scenarios = split_at_gaps(risks, law, _GAP_TO_SPLIT_AT * (t - risks.support.low), _MOST_SCENARIOS)
    cells = _CELLS_IN_ALL // (risks.d + 1)
    low = high = 0.0
    for scenario, probability in scenarios:
        if scenario.highs.sum() <= t:
            continue
        if scenario.lows.sum() > t:
            above = Interval(probability, probability)
        elif tail_probability(risks, scenario, t, ABOVE, _ROUGH_CELLS).middle < probability / 2:
            above = tail_probability(risks, scenario, t, ABOVE, cells)
        else:
            below = tail_probability(risks, scenario, t, AT_OR_BELOW, cells)
            above = Interval(probability - below.high, probability - below.low)
        low, high = low + above.low, high + above.high
    return Interval(low, high) if scenarios else Interval(0.0, 1.0)


class _Part(NamedTuple):
    """A kind of risk between two of its values."""

    kind: Kind
    low: float
    high: float

    def unresolved(self, side: int) -> float:
        """The probability, at this end of the part, that the margin itself cannot resolve."""
        margin = self.kind.margin
        tail, end = (margin.right_tail, self.high) if side == ABOVE else (margin.left_tail, self.low)
        return tail.depth if math.isinf(end) else max(margin.resolution_at(end), DEEPEST)

    def range(self, side: int) -> Interval:
        margin = self.kind.margin
        if math.isfinite(self.low):
            return Interval(self.low, self.high)
        floor = margin.profile.reach[0] if side == ABOVE else margin.ppf(margin.left_tail.depth)
        return Interval(float(min(floor, self.high)), self.high)

    def log_pmfs(self, floor: float, width: float, step: float, side: int) -> Array:
        """Both states' log probabilities by cell. What lies past the width counts only toward the upper tail."""
        inner_edges = floor + step * np.arange(1, math.ceil(width / step))
        last_edge = self.high if side == ABOVE else min(self.high, floor + step * (len(inner_edges) + 1))
        edges = np.concatenate([[np.nextafter(self.low, -math.inf)], inner_edges, [last_edge]])
        return self.kind.log_masses_between(edges)


def _least_total(parts: list[_Part], floors: Array, kinds: Array, scenario: Scenario) -> Interval:
    """The probability that every risk is at its floor."""
    masses = [
        part.kind.masses_between(np.array([np.nextafter(part.low, -math.inf), floor]))
        for part, floor in zip(parts, floors, strict=True)
    ]
    probability = scenario.weight * math.exp(scenario.law.log_mix(safe_log(np.array(masses)), kinds)[0])
    return Interval(probability, probability)


class _TiltedTotal:
    """The sum of the cells' numbers, tilted so that ``target`` is a likely value."""

    def __init__(self, log_pmfs: list[Array], kinds: Array, scenario: Scenario, target: float, side: int) -> None:
        self._log_pmfs, self._kinds, self._law, self._side = log_pmfs, kinds, scenario.law, side
        self._tilt = self._chernoff_tilt(target)
        cumulants = self._cumulants(self._tilt)
        self._log_scale = self._log_mgf(cumulants)
        pmfs = [
            np.exp(logs + self._tilt * np.arange(logs.shape[1]) - own[:, None])
            for logs, own in zip(log_pmfs, cumulants, strict=True)
        ]
        self._numbers, self._masses = self._add_up(pmfs, cumulants)

    def tail(self, position: float) -> Interval:
        """Limits on the probability, without the tilt, of the numbers on the chosen side of a position."""
        inside = self._numbers >= position if self._side == ABOVE else self._numbers <= position
        untilt = np.exp(np.minimum(self._log_scale - self._tilt * self._numbers[inside], _LARGEST_EXPONENT))
        at_the_edge = math.exp(min(self._log_scale - self._tilt * position, _LARGEST_EXPONENT))
        value, noise = float(self._masses[inside] @ untilt), _FFT_NOISE * len(self._kinds) * at_the_edge
        return Interval(value - noise, value + noise)

    def _chernoff_tilt(self, target: float) -> float:
        def log_bound(log_size: float) -> float:
            tilt = self._side * math.exp(log_size)
            return self._log_mgf(self._cumulants(tilt)) - tilt * target

        gentlest = 0.1 / (len(self._kinds) * max(logs.shape[1] for logs in self._log_pmfs))
        sizes = math.log(gentlest), math.log(_STEEPEST_TILT)
        best = optimize.minimize_scalar(log_bound, bounds=sizes, options={"xatol": 0.02})
        return self._side * math.exp(best.x)

    def _cumulants(self, tilt: float) -> Array:
        """By kind and state."""
        rows = []
        for logs in self._log_pmfs:
            terms = logs + tilt * np.arange(logs.shape[1])
            top = terms.max(axis=1)
            rows.append(top + np.log(np.exp(terms - top[:, None]).sum(axis=1)))
        return np.array(rows)

    def _log_mgf(self, cumulants: Array) -> float:
        return float(self._law.log_mix(cumulants[:, :, None], self._kinds)[0])

    def _add_up(self, pmfs: list[Array], cumulants: Array) -> tuple[Array, Array]:
        sizes = np.bincount(self._kinds)
        padded = [np.pad(rows, ((0, 0), (0, 1))) for rows in pmfs]
        start, end = window(padded, sizes)
        size = fft.next_fast_len(max(end - start + 1, *(rows.shape[1] for rows in padded)), real=True)
        # Each kind's larger state gets the factor 1, and then all share the mixture's scale out evenly.
        offsets = cumulants - cumulants.max(axis=1, keepdims=True)
        offsets -= self._log_mgf(offsets) / len(self._kinds)
        logs = np.array([safe_log(fft.rfft(rows, size)) for rows in padded]) + offsets[:, :, None]
        masses = fft.irfft(np.exp(self._law.log_mix(logs, self._kinds)), size)
        return np.arange(start, start + size), np.roll(masses, -start)
