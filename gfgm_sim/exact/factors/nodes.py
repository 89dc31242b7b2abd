"""Which nodes matter to a range of totals, and under which tilt each is inverted. Chernoff's bounds decide both.

Under strong dependence the capped total reaches far past the top, and a lattice that held it all would be mostly
wasted. So a node is inverted on twice the top, under a negative tilt that damps what wraps around (Grübel and
Hermesmeier 1999), and what lies beyond the top is known from its mass and its mean. Damping magnifies round-off. Where
the tail is too rare for that, the likelier nodes get a positive tilt instead, and a period that holds their whole law.
"""

import math
from typing import NamedTuple

import numpy as np

from gfgm_sim.exact.core.scheme import round_off_among
from gfgm_sim.exact.factors.book import FactorBook
from gfgm_sim.numerics.arrays import Interval
from gfgm_sim.numerics.roots import bisect_to
from gfgm_sim.numerics.tilting import Chernoff, cumulants_at
from gfgm_sim.numerics.tolerances import LARGEST_EXPONENT
from gfgm_sim.numerics.types import FloatArray, IntArray

_STEEPNESS = np.geomspace(0.5, 5000, 24)
_STEEPNESS = np.concatenate([-_STEEPNESS[::-1], [0.0], _STEEPNESS])
"""Tilts, times the height of the top."""
_STEEPEST_TO_INVERT = 400
_KNOTS_APART = 4
_MOST_ATOMS = 256
_STATES_AT_ONCE = 512
_WRAPPED = 1e-13
"""The part of a tilted law that may lie beyond its period."""
_LEFT_OUT, _ROUND_OFF = 3e-3, 0.03
"""The parts of the tolerance for the nodes that are left out, and for round-off."""


class NodeBounds(NamedTuple):
    """For some nodes, upper bounds on the cumulants of the total's height above ``floor``, by node and tilt."""

    nodes: IntArray
    weights: FloatArray
    floor: float
    tilts: FloatArray
    cumulants: FloatArray

    def chances_beyond(self, total: float, side: int = 1) -> FloatArray:
        """By node, at least the probability of that node and a total on this side."""
        towards = side * self.tilts >= 0
        logs = (self.cumulants[:, towards] - self.tilts[towards] * (total - self.floor)).min(axis=1)
        return self.weights * np.exp(logs.clip(max=0))

    def around_quantiles(self, tails: Interval, within: Interval) -> Interval:
        """Totals that are surely passed more often than the larger of two probabilities, and less than the smaller."""
        width = within.width / 1000
        low = bisect_to(lambda t: self.chances_beyond(t, side=-1).sum() < 1 - tails.high, within, width).low
        high = bisect_to(lambda t: self.chances_beyond(t).sum() > tails.low / 2, within, width).high
        return Interval(low, high)


def node_bounds(book: FactorBook, tolerance: float) -> NodeBounds:
    """Of all nodes but the lightest, which together weigh little beside the tolerance."""
    rule, tilts = book.rule, _STEEPNESS / book.height
    nodes = _all_but_the_least(rule.weights, _LEFT_OUT * tolerance)
    cumulants = []
    for batch in rule.batches(nodes, _STATES_AT_ONCE):
        by_sector = np.zeros((book.sector_count, len(batch.states), len(tilts)))
        for kind in book.others:
            by_sector[book.sectors[kind]] += book.risks.sizes[kind] * _cumulants(book, kind, batch.states, tilts)
        for loans in book.loans:  # As log(1 + y) <= y.
            growth = np.expm1((loans.heights[..., None] * tilts).clip(max=LARGEST_EXPONENT / 2))
            masses = loans.masses(batch.states)
            by_sector[loans.sector] += masses.reshape(len(masses), -1) @ growth.reshape(-1, len(tilts))
        cumulants.append(batch.logs_by_node(by_sector))
    return NodeBounds(nodes, rule.weights[nodes], book.floor, tilts, np.concatenate(cumulants))


def _cumulants(book: FactorBook, kind: int, states: IntArray, tilts: FloatArray) -> FloatArray:
    """With each loss moved to the next of some quantiles, in the direction of the tilt."""
    own, floor, cap = book.states_of(kind, states), book.truncation.floors[kind], book.truncation.caps[kind]
    margin = own.margin
    is_listed = margin.is_discrete and len(margin.atoms) <= _MOST_ATOMS
    inner = margin.atoms if is_listed else margin.profile.knots[::_KNOTS_APART]
    edges = np.unique(np.append(inner, [floor, cap]).clip(floor, cap))
    masses = own.masses_between(np.concatenate([[-np.inf], edges[:-1], [np.inf]]))
    raised = edges - floor
    lowered = raised if is_listed else np.append(0, raised[:-1])
    return np.hstack([cumulants_at(lowered, masses, tilts[tilts < 0]), cumulants_at(raised, masses, tilts[tilts >= 0])])


def _all_but_the_least(chances: FloatArray, left_out: float) -> IntArray:
    least_first = np.argsort(chances)
    count = min(int(np.searchsorted(np.cumsum(chances[least_first]), left_out)), len(chances) - 1)
    return np.sort(least_first[count:])


class Inversion(NamedTuple):
    """Nodes that are inverted alike."""

    nodes: IntArray
    tilt: float | None = None
    """None for those that are damped."""
    reach: float = 0.0
    """The height up to which their tilted law has weight."""


class Plan(NamedTuple):
    """The law of the total is right from ``bottom`` to the top. Nodes that stay lower are put at the floor."""

    bottom: float
    inversions: list[Inversion]
    wrapped: float
    """The share of the probability beyond the top that damping lets wrap around."""
    left_out: float
    """The probability of totals above ``bottom`` in nodes that are not inverted."""
    negligible: float
    """A batch's part of a probability that may be left out."""
    allocate: bool = False
    """Whether shares will be asked for."""


def plan_for(book: FactorBook, bounds: NodeBounds, bottom: float, rtol: float, tolerance: float) -> Plan:
    """``tolerance`` is for a tail probability, and absolute."""
    chances = bounds.chances_beyond(bottom) if bottom > book.floor else bounds.weights
    rows = _all_but_the_least(chances, _LEFT_OUT * tolerance)
    lightest = np.delete(book.rule.weights, bounds.nodes).sum()
    left_out, wrapped = float(np.delete(chances, rows).sum() + lightest), _LEFT_OUT * rtol

    damping = math.log(wrapped) / (2 * book.height)
    gentler = int(np.searchsorted(bounds.tilts, damping))
    magnified = np.exp(bounds.cumulants[rows, gentler].clip(max=0) - damping * book.height)
    round_off = round_off_among(book.risks.d) * bounds.weights[rows] * (1 + magnified)
    is_damped = np.ones(len(rows), bool)
    if round_off.sum() > _ROUND_OFF * tolerance:
        is_damped[_all_but_the_least(round_off, _ROUND_OFF * tolerance)] = False

    inversions = [Inversion(bounds.nodes[rows[is_damped]])] if is_damped.any() else []
    return Plan(
        bottom,
        inversions + _tilted(book, bounds, rows[~is_damped], bottom),
        wrapped,
        left_out,
        _LEFT_OUT**2 * tolerance,
    )


def without_the_least(plan: Plan, chances: FloatArray) -> Plan:
    """Given each node's probability of a total above the bottom."""
    nodes = np.concatenate([each.nodes for each in plan.inversions])
    kept = nodes[_all_but_the_least(chances[nodes], plan.negligible / _LEFT_OUT)]
    inversions = [each._replace(nodes=np.intersect1d(each.nodes, kept)) for each in plan.inversions]
    left_out = plan.left_out + float(chances[np.setdiff1d(nodes, kept)].sum())
    return plan._replace(inversions=[each for each in inversions if len(each.nodes)], left_out=left_out)


def _tilted(book: FactorBook, bounds: NodeBounds, rows: IntArray, bottom: float) -> list[Inversion]:
    """Each node's tilt centres it on the bottom. One that lies higher needs none."""
    widths = np.bincount(book.sectors, book.risks.sizes * book.truncation.widths)
    steepest = _STEEPEST_TO_INVERT / (book.height if len(widths) == 1 else max(widths.max(), book.height))
    columns = np.flatnonzero((bounds.tilts >= 0) & (bounds.tilts <= steepest))
    tilts, aim = bounds.tilts, max(bottom - bounds.floor, 0)
    best = columns[(bounds.cumulants[rows][:, columns] - tilts[columns] * aim).argmin(axis=1)]

    def reach(row: int, column: int) -> float:
        cumulants = bounds.cumulants[row]
        return Chernoff(tilts - tilts[column], cumulants - cumulants[column]).reach(_WRAPPED)

    inversions = []
    for column in np.unique(best).tolist():
        own = rows[best == column]
        furthest = min(max(reach(row, column) for row in own), float(widths.sum()))
        inversions.append(Inversion(bounds.nodes[own], float(tilts[column]), furthest))
    return inversions
