"""Bounds on ``E[phi(S)]`` for a user's function. It is linear in the law, so each end is one linear program."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from gfgm_sim.bernoulli.base import Law
from gfgm_sim.bounds.budget import UNLIMITED
from gfgm_sim.bounds.linear.cells import MOST_CELLS, Cells
from gfgm_sim.bounds.linear.costs import CellCosts
from gfgm_sim.bounds.results import Bound, Bounds, Range
from gfgm_sim.bounds.side import Side
from gfgm_sim.bounds.space import Space
from gfgm_sim.errors import InputError, LimitError
from gfgm_sim.exact.accuracy.refinement import Reading, refine
from gfgm_sim.exact.schemes.base import Scheme
from gfgm_sim.exact.schemes.lattice import Lattice
from gfgm_sim.exact.schemes.planning import schemes
from gfgm_sim.exact.schemes.points import OnPoints
from gfgm_sim.exact.schemes.question import Question
from gfgm_sim.margins.named import MarginsLike
from gfgm_sim.margins.risks import Risks
from gfgm_sim.model.splitting import risks_from
from gfgm_sim.support import inputs
from gfgm_sim.support.numerics import Interval, tidy
from gfgm_sim.support.types import FloatArray, Probabilities

Phi: TypeAlias = Callable[[Any], Any]
"""A user's function of an array of totals, or of one total."""

_SMALL_PROBABILITY = 1e-3
"""A probability below this is held to an absolute tolerance."""
_HEAVY_REACH_IN_SPREADS = 100
"""A total that reaches further than this needs a cap to fit on a lattice."""
_PROBES_FOR_A_CAP = 20_000
_ROUGH_BEND = 0.2
"""Across a jump of ``phi``, its second difference is as large as its first; where it is smooth, far smaller."""
_ROUND_OFF = 1e-12
_MOST_ROUGH_CELLS = 256
_SAMPLES_A_CELL = 4096
"""Together these keep the calls of ``phi`` to about a million values a lattice."""
_MOST_ENVELOPE_POINTS = 1e6


def expectation_bounds(
    margins: MarginsLike, p: Probabilities, phi: Phi, survival: bool = False, *, rtol: float = 1e-4
) -> Bounds:
    """The sharp bounds of ``E[phi(S)]``. The function need not be convex, and is best written for arrays.

    The envelope is the range of ``phi`` where the total lies on a modest lattice, and infinite otherwise.

    >>> import gfgm_sim as gs
    >>> bounds = expectation_bounds([gs.Discrete([0, 1], [0.5, 0.5])] * 2, "1/2", lambda s: s == 2)
    >>> bounds.lower, bounds.upper
    (0.1875 (sharp), 0.3125 (sharp))
    """
    risks, rtol = risks_from(margins, p, survival), inputs.tolerance(rtol)
    space = Space(risks, rtol=rtol)
    if space.cells is None:
        raise LimitError(f"these risks have more than {MOST_CELLS:,} outcomes of their indicators to price")
    reader = _EndsReader(space, space.cells, phi)
    question = Question(top=_flat_from(phi, risks), levels=Interval(0.5, 0.5), rtol=rtol, bottom=-math.inf)
    refined = refine(schemes(risks, question, lattice_only=not risks.discrete), reader, rtol, smooth=risks.smooth)

    def bound(side: Side) -> Bound:
        value, error = float(side.pick(*refined.values)), float(side.pick(*refined.errors))
        law = reader.laws[side].labelled(risks.labels)
        return Bound(value, law, limit=side.outward(value, by=error), sharp=True, error=error)

    return Bounds(
        lower=bound(Side.LOWER),
        upper=bound(Side.UPPER),
        envelope=_envelope(risks, phi),
        method="linear program",
        measure="E[phi(S)]",
        survival=bool(risks.high_state),
    )


class _Term(NamedTuple):
    """A part of ``E[phi(S)]``: a scheme's masses times these weights."""

    scheme: Scheme
    weights: FloatArray


class _EndsReader:
    """Reads the lower and the upper end off ever finer schemes, and keeps the last one's ``laws``."""

    def __init__(self, space: Space, cells: Cells, phi: Phi) -> None:
        self._space, self._cells, self._phi = space, cells, phi
        self.laws: dict[Side, Law] = {}

    def __call__(self, scheme: Scheme) -> Reading:
        assert isinstance(scheme, OnPoints)
        cells, weights = self._cells, _weights(self._phi, scheme, self._space.risks.support)
        terms = [_Term(scheme, weights), *self._corrections_at_atoms(scheme, weights)]
        sizes = [np.abs(term.scheme.masses(self._space.worst)) @ np.abs(term.weights) for term in terms]
        scale = max(sum(sizes), 1e-100)
        costs = np.sum([CellCosts(cells, term.scheme)(term.weights) for term in terms], axis=0) / scale

        values, gaps = [], []
        for side in Side:
            solution = cells.minimise(side.sign * costs, UNLIMITED)
            self.laws[side] = law = cells.law(solution)
            value = sum(term.scheme.masses(law) @ term.weights for term in terms)
            limit = side.sign * solution.bound * scale
            values.append(value)
            gaps.append(abs(value - limit))

        largest_weight = np.abs(weights).max()
        least_scale = _SMALL_PROBABILITY * min(largest_weight, 1)
        errors = np.array(gaps) + scheme.noise * largest_weight
        return Reading(np.array(values), floor=errors, scale=np.array(max(scale, least_scale)))

    def _corrections_at_atoms(self, scheme: OnPoints, weights: FloatArray) -> list[_Term]:
        """An atom among continuous values takes the value of ``phi``, and not its mean over a cell."""
        risks = self._space.risks
        if not (risks.mixed and isinstance(scheme, Lattice)):
            return []
        atoms = scheme.atoms(risks)
        return [_Term(atoms, _apply(self._phi, atoms.points.clip(*risks.support)) - weights)]


def _flat_from(phi: Phi, risks: Risks) -> float:
    """Where a function such as an indicator or a layer stops changing, so that heavy tails can be capped."""
    start = risks.sizes @ risks.medians
    end = risks.sizes @ risks.each(lambda margin: margin.profile.reach.high)
    is_heavy = risks.support.high == math.inf and end - start > _HEAVY_REACH_IN_SPREADS * risks.spread
    if not is_heavy:
        return math.inf
    totals = start + np.geomspace(risks.spread, end - start, _PROBES_FOR_A_CAP)
    values = _apply(phi, totals)
    after_a_change = 1 + np.flatnonzero(values[1:] != values[:-1])
    flat_from = after_a_change.max(initial=0)
    if flat_from == len(totals) - 1:
        return math.inf
    return float(totals[flat_from]) + risks.spread


def _weights(phi: Phi, scheme: OnPoints, support: Interval) -> FloatArray:
    """On a discretised total each mass stands for its cell, so where ``phi`` jumps it is averaged over the cell."""
    weights = _apply(phi, scheme.points.clip(*support))
    if not scheme.step:
        return weights
    bends = np.abs(np.diff(weights, 2))
    rises = np.abs(weights[2:] - weights[:-2])
    rough = np.flatnonzero(bends > _ROUGH_BEND * rises + _ROUND_OFF * np.abs(weights[1:-1]))
    roughest = rough[np.argsort(-bends[rough])[:_MOST_ROUGH_CELLS]]
    offsets = (np.arange(_SAMPLES_A_CELL) + 0.5) / _SAMPLES_A_CELL - 0.5
    for point in roughest + 1:  # The first point has no bend.
        samples = scheme.points[point] + scheme.step * offsets
        possible = samples[(samples > support.low) & (samples < support.high)]
        if len(possible):
            weights[point] = _apply(phi, possible).mean()
    return weights


def _apply(phi: Phi, totals: FloatArray) -> FloatArray:
    """At once if the function takes an array, and otherwise total by total."""
    try:
        values = np.array(np.broadcast_to(phi(totals.copy()), totals.shape), float)
    except (TypeError, ValueError):
        values = np.array([phi(total) for total in totals], float)
    is_finite = np.isfinite(values)
    if not is_finite.all():
        first = is_finite.argmin()
        raise InputError(f"phi must be finite wherever the total can be; phi({totals[first]:g}) is {values[first]}")
    return values


def _envelope(risks: Risks, phi: Phi) -> Range:
    support, step = risks.support, risks.step
    if not (step and support.width < _MOST_ENVELOPE_POINTS * step):
        return Range(-math.inf, math.inf)
    totals = support.low + step * np.arange(round(support.width / step) + 1)
    values = _apply(phi, tidy(totals, size=max(-support.low, support.high)))
    return Range(float(values.min()), float(values.max()))
