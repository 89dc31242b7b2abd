"""The tail probabilities of a total at many points, from its least values to its far tail."""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from gfgm_sim.errors import LimitError
from gfgm_sim.exact.core.lattice import OnLattice
from gfgm_sim.exact.core.request import SchemeSpec
from gfgm_sim.exact.core.rounding_error import RoundedScheme
from gfgm_sim.exact.core.tilted import Tilted
from gfgm_sim.exact.core.truncation import truncation_up_to
from gfgm_sim.exact.moments import mass_at_ends
from gfgm_sim.exact.tail.lattices import tilted_schemes
from gfgm_sim.exact.tail.ranges import Range, Ranges, ranges_of
from gfgm_sim.margins.risks import Risks
from gfgm_sim.margins.tabulated.asymptote import OneLargeLoss, Point
from gfgm_sim.margins.tabulated.nodes import Jumps, Nodes
from gfgm_sim.mixing.rule import MixingRule
from gfgm_sim.model.measures import RVaR
from gfgm_sim.numerics.arrays import Interval
from gfgm_sim.numerics.types import FloatArray

DEEPEST_LISTED = 1e-100
"""A total on a lattice is listed down to this tail probability."""
_DEEPEST = 1e-40
"""Any other is computed down to this one, of which PH 0.25 makes 1e-10."""
_FULL_TOLERANCE_DOWN_TO = 1e-7
_LOOSEST = 1e-3
_MOST_CELLS = 2**21
"""Of kinds times points, or kinds times frequencies. No finer lattice is tried after one of this size."""
_MOST_FAR_CELLS = 2**16
"""The same, past the probability down to which the full tolerance holds."""
_FEWEST_NODES, _MOST_NODES = 5, 2**16
_FOURTH_DIFFERENCE = 8
"""A cubic through the nodes misses by less than this part of their fourth difference."""
_LOST = 0.02
"""A tail probability with this relative error ends the walk."""
_ZOOM = 16
"""Each range below the body is this much closer to the least total, or reaches this much further into the gains."""
_MOST_ZOOMS = 5
_WORTH_A_ZOOM = 1e-5
_RAREST_GAIN = 1e-9
_LOW_LEVEL = 0.01


def ranges_for_a_table(risks: Risks, rule: MixingRule, rtol: float) -> Ranges:
    return ranges_of(risks, rule, [RVaR(_LOW_LEVEL, 1)], rtol)


def on_its_lattice(ranges: Ranges) -> tuple[FloatArray, FloatArray] | None:
    """The values and their probabilities, if the total lies on a lattice of workable size."""
    risks, rule = ranges.risks, ranges.rule
    if not risks.step or math.isinf(risks.support.low):
        return None
    points, masses, is_complete = [], [], False

    def visit(totals: Range) -> float | None:
        nonlocal is_complete
        scheme = next(tilted_schemes(risks, rule, totals, ranges.spec.rtol, allocate=False))
        if not scheme.discrete:
            return None
        own = scheme.masses(rule)
        is_beyond = (scheme.points > totals.end) & (totals.end < risks.support.high)
        inside = (own > scheme.noise_at(scheme.points) / 4) & (scheme.points > totals.start) & ~is_beyond
        points.append(scheme.points[inside])
        masses.append(own[inside])
        sf = float(own[is_beyond].sum() + scheme.noise_at(np.array(totals.end)))
        is_complete = totals.end >= risks.support.high or sf < max(DEEPEST_LISTED, risks.unresolved / _LOST)
        return None if is_complete else sf

    ranges.walk(visit)
    return (np.concatenate(points), np.concatenate(masses)) if is_complete else None


def tail_probabilities(ranges: Ranges, jumps: Jumps, has_all_jumps: bool, asymptote: OneLargeLoss | None) -> Nodes:
    """Apart from the jumps: until they are negligible, lost in round-off, or on the asymptote."""
    reader, rtol = _NodeReader(ranges.risks, ranges.rule, jumps, has_all_jumps), ranges.spec.rtol
    parts: list[Nodes] = []
    sf = 1.0

    def visit(totals: Range) -> float | None:
        nonlocal sf
        is_far = sf < _FULL_TOLERANCE_DOWN_TO
        nodes = reader.read(totals, min(rtol * max(_FULL_TOLERANCE_DOWN_TO / sf, 1), max(_LOOSEST, rtol)), is_far)
        if len(nodes.x) or not parts:
            parts.append(nodes)
        last = Point.of(parts[-1], -1)
        if last.sf + last.sf_error < _DEEPEST or (is_far and parts[-1].noise[-1] > _LOST * last.sf):
            return None
        if is_far and asymptote and len(parts) > 1 and asymptote.is_met(Point.of(parts[-2], -1), last, rtol):
            return None
        sf = last.sf + last.sf_error + float(jumps.beyond(np.array(totals.end)))
        return sf

    ranges.walk(visit)
    return Nodes.joined([*_with_lower_ranges(ranges, reader, body=parts[0]), *parts[1:]])


def _with_lower_ranges(ranges: Ranges, reader: "_NodeReader", body: Nodes) -> list[Nodes]:
    """The body, after finer ranges next to the least total or else wider ones over the gains."""
    risks, median, mass = ranges.risks, ranges.median, reader.jumps.rest
    low = risks.support.low
    width = ranges.body.end - (median if math.isinf(low) else low)
    parts = [body.between(median - width, math.inf) if math.isinf(low) else body]
    for _ in range(_MOST_ZOOMS):
        if math.isinf(low):
            start, end = median - _ZOOM * width, median - width
            width, is_worth_it = width * _ZOOM, mass - parts[0].sf[0] > _RAREST_GAIN * mass
        else:
            width /= _ZOOM
            start, end = -math.inf, low + width
            is_worth_it = mass - np.interp(end, parts[0].x, parts[0].sf) > _WORTH_A_ZOOM * mass
        if not is_worth_it:
            break
        spec = SchemeSpec(Interval(_LOW_LEVEL, 0.5), ranges.spec.rtol, bottom=max(start, low))
        try:
            lower = reader.read(Range(start, end, truncation_up_to(risks, end, spec), 0.0), _LOOSEST, is_far=False)
        except LimitError:
            break
        if not len(lower.x):
            break
        parts = [lower, parts[0].between(end, math.inf), *parts[1:]]
    return parts


class _NodeReader(NamedTuple):
    risks: Risks
    rule: MixingRule
    jumps: Jumps
    has_all_jumps: bool

    def read(self, totals: Range, rtol: float, is_far: bool) -> Nodes:
        """Finer lattices, until the probabilities are good to ``rtol`` of the first, or the lattices grow costly."""
        history: list[RoundedScheme] = []
        nodes: Nodes | None = None
        with suppress(LimitError):
            for scheme in tilted_schemes(self.risks, self.rule, totals, rtol, allocate=False):
                history = [*history[-2:], scheme]
                if scheme.step and len(history) < 3:
                    continue
                nodes = self._compared(history, totals)
                is_good = not len(nodes.x) or nodes.error.max() <= rtol * nodes.sf[0] or len(nodes.x) > _MOST_NODES / 2
                if is_good or scheme.cells >= (_MOST_FAR_CELLS if is_far else _MOST_CELLS):
                    break
        if nodes is None:
            raise LimitError("this total is too large to serve as a margin: its lattices pass the limits on their size")
        return nodes

    def _compared(self, history: list[RoundedScheme], totals: Range) -> Nodes:
        """Where every atom is set apart, Richardson's extrapolation removes the error of second order.

        That takes the points that all three lattices share. Otherwise the finest has the last word.
        """
        finest, (low, high) = history[-1], self.risks.support
        extrapolates = bool(finest.step and self.has_all_jumps and _lattice_of(finest))
        x = history[0].points if extrapolates else finest.points + finest.step / 2
        x = x[(x > max(totals.start, low)) & (x <= totals.end) & (x < high)]
        x = x[:: 1 + len(x) // _MOST_NODES]
        if len(x) < _FEWEST_NODES:
            return Nodes.unrounded(x[:0], x[:0], x[:0])
        noise = finest.noise_at(x)
        sfs = np.array([self._sfs(scheme, x) for scheme in history])
        if not finest.step:
            return Nodes(x, sfs[-1], np.abs(np.gradient(sfs[-1])), np.gradient(x), noise)
        reach = np.maximum(finest.rounding(self.risks, finest.masses(self.rule)).usual_reach, np.gradient(x))
        # The gains below the floors move the total by this much, which is an error in probability too.
        noise += totals.truncation.floor_error * np.abs(np.gradient(sfs[-1], x))
        if not extrapolates:
            return Nodes(x, sfs[-1], 2 * np.abs(sfs[-1] - sfs[-2]), reach, noise)
        earlier, sf = sfs[1:] + np.diff(sfs, axis=0) / 3
        between_nodes = np.pad(np.abs(np.diff(sf, n=4)), 2, mode="edge") / _FOURTH_DIFFERENCE
        return Nodes(x, sf, 2 * np.abs(sf - earlier) + between_nodes, reach, noise)

    def _sfs(self, scheme: RoundedScheme, x: FloatArray) -> FloatArray:
        masses = scheme.with_exact_least_atom(scheme.masses(self.rule), mass_at_ends(self.risks, self.rule).least)
        if self.has_all_jumps and len(self.jumps.points) and (lattice := _lattice_of(scheme)):
            return scheme.sfs(masses - lattice.atoms_only(self.risks).masses(self.rule), x)
        return scheme.sfs(masses, x) - self.jumps.beyond(x)


def _lattice_of(scheme: RoundedScheme) -> Tilted | OnLattice | None:
    """The scheme, unless it is a band."""
    if isinstance(scheme, Tilted):
        return scheme if isinstance(scheme.inner, OnLattice) else None
    return scheme if isinstance(scheme, OnLattice) else None
