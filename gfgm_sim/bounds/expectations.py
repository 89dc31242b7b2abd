"""Bounds on ``E[phi(S)]`` for a user's function."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from gfgm_sim.bernoulli.base import Law
from gfgm_sim.bounds.budget import Budget
from gfgm_sim.bounds.ends.searches import LOWER, UPPER
from gfgm_sim.bounds.envelope import Range
from gfgm_sim.bounds.linear.cells import MOST_CELLS, CellCosts
from gfgm_sim.bounds.risk_bounds import Bound, Bounds
from gfgm_sim.bounds.space import Space
from gfgm_sim.errors import InputError, LimitError
from gfgm_sim.exact.accuracy.refinement import Reading, refine
from gfgm_sim.exact.schemes.base import Scheme
from gfgm_sim.exact.schemes.lattice import Lattice
from gfgm_sim.exact.schemes.planning import Question, schemes
from gfgm_sim.exact.schemes.points import OnPoints
from gfgm_sim.margins.risks import Risks
from gfgm_sim.model.splitting import risks_from
from gfgm_sim.support import inputs
from gfgm_sim.support.inputs import Array
from gfgm_sim.support.numerics import tidy

_SAMPLES = 16
_SMALL = 1e-3
"""A probability below this is held to an absolute tolerance."""


def expectation_bounds(
    margins: Any, p: Any, phi: Callable[[Any], Any], survival: bool = False, *, rtol: float = 1e-4
) -> Bounds:
    """The sharp bounds of ``E[phi(S)]``. The function need not be convex, and is best written for arrays.

    The envelope is the range of ``phi`` where the total lies on a modest lattice, and infinite otherwise.

    >>> import gfgm_sim as gs
    >>> bounds = expectation_bounds([gs.Discrete([0, 1], [0.5, 0.5])] * 2, "1/2", lambda s: s == 2)
    >>> bounds.lower, bounds.upper
    (0.1875 (sharp), 0.3125 (sharp))
    """
    risks, rtol = risks_from(margins, p, survival), inputs.tolerance(rtol)
    space = Space(risks, [], False, rtol, Budget(math.inf))
    if (cells := space.cells) is None:
        raise LimitError(f"these risks have more than {MOST_CELLS:,} outcomes of their indicators to price")
    laws: dict[int, Law] = {}

    def read(scheme: Scheme) -> Reading:
        assert isinstance(scheme, OnPoints)
        terms = [(scheme, _weights(phi, scheme, risks.support))]
        if risks.mixed and isinstance(scheme, Lattice):  # An atom takes phi's value, not its mean over a cell.
            atoms = scheme.atoms(risks)
            terms.append((atoms, _apply(phi, atoms.points.clip(*risks.support)) - terms[0][1]))
        scale = max(sum(np.abs(part.masses(space.worst)) @ np.abs(weights) for part, weights in terms), 1e-100)
        costs = np.sum([CellCosts(cells, part)(weights) for part, weights in terms], axis=0) / scale
        values, gaps = [], []
        for sign in (LOWER, UPPER):
            solution = cells.minimise(sign * costs, space.budget)
            laws[sign] = cells.law(solution)
            values.append(sum(part.masses(laws[sign]) @ weights for part, weights in terms))
            gaps.append(abs(values[-1] - sign * solution.bound * scale))
        size = np.abs(terms[0][1]).max()
        return Reading(
            np.array(values), np.array(gaps) + scheme.noise * size, np.array(max(scale, _SMALL * min(size, 1)))
        )

    question = Question(_flat_from(phi, risks), (0.5, 0.5), rtol, bottom=-math.inf)
    finer = schemes(risks, question, lattice_only=not risks.discrete)
    values, errors, *_ = refine(finer, read, rtol, risks.smooth)
    lower, upper = (
        Bound(float(value), laws[sign].labelled(risks.labels), float(value - sign * error), True, float(error))
        for sign, value, error in zip((LOWER, UPPER), values, errors, strict=True)
    )
    return Bounds(lower, upper, _envelope(risks, phi), "linear program", "E[phi(S)]", bool(risks.high_state))


def _flat_from(phi: Callable[[Any], Any], risks: Risks) -> float:
    """Where a function such as an indicator or a layer stops changing, so that heavy tails can be capped."""
    start, end = (
        risks.sizes @ risks.each(lambda margin: margin.profile.median),
        risks.sizes @ risks.each(lambda m: m.profile.reach[1]),
    )
    if risks.support.high < math.inf or not end - start > 100 * risks.spread:
        return math.inf
    totals = start + np.geomspace(risks.spread, end - start, 20_000)
    values = _apply(phi, totals)
    last = np.flatnonzero(np.append(True, values[1:] != values[:-1]))[-1]
    return float(totals[last]) + risks.spread if last < len(totals) - 1 else math.inf


def _weights(phi: Callable[[Any], Any], scheme: OnPoints, support: Array) -> Array:
    """On a discretised total each mass stands for its cell, so a jump of ``phi`` takes its share of it."""
    weights = _apply(phi, scheme.points.clip(*support))
    if not scheme.step:
        return weights
    bends = np.abs(np.diff(weights, 2))
    rough = 1 + np.flatnonzero(bends > 0.2 * np.abs(weights[2:] - weights[:-2]) + 1e-12 * np.abs(weights[1:-1]))
    offsets = (np.arange(_SAMPLES**3) + 0.5) / _SAMPLES**3 - 0.5
    for k in rough[np.argsort(-bends[rough - 1])[: _SAMPLES**2]]:
        cell = scheme.points[k] + scheme.step * offsets
        if len(inside := cell[(cell > support[0]) & (cell < support[1])]):
            weights[k] = _apply(phi, inside).mean()
    return weights


def _apply(phi: Callable[[Any], Any], totals: Array) -> Array:
    try:
        values = np.array(np.broadcast_to(phi(totals.copy()), totals.shape), float)
    except (TypeError, ValueError):
        values = np.array([phi(total) for total in totals], float)
    for k in np.flatnonzero(~np.isfinite(values)):
        raise InputError(f"phi must be finite wherever the total can be; phi({totals[k]:g}) is {values[k]}")
    return values


def _envelope(risks: Risks, phi: Callable[[Any], Any]) -> Range:
    low, high = risks.support
    if not (risks.step and high - low < 1e6 * risks.step):
        return Range(-math.inf, math.inf)
    values = _apply(phi, tidy(low + risks.step * np.arange(round((high - low) / risks.step) + 1), max(-low, high)))
    return Range(float(values.min()), float(values.max()))
