"""Bounds on ``E[phi(S)]`` for a user's function."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from gfgm_sim import inputs
from gfgm_sim.bernoulli.base import Law
from gfgm_sim.bounds.budget import Budget
from gfgm_sim.bounds.cells import MOST_CELLS
from gfgm_sim.bounds.envelope import Range
from gfgm_sim.bounds.risk_bounds import Bound, Bounds
from gfgm_sim.bounds.searches import LOWER, UPPER
from gfgm_sim.bounds.space import Space
from gfgm_sim.bounds.tail_ends import exact_oracle
from gfgm_sim.errors import InputError, LimitError
from gfgm_sim.exact.planning import Question, schemes
from gfgm_sim.exact.refinement import Reading, refine
from gfgm_sim.exact.scheme import OnPoints, Scheme
from gfgm_sim.inputs import Array
from gfgm_sim.numerics import tidy
from gfgm_sim.risks import Risks

_SAMPLES = 16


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
    risks, rtol = Risks.of(margins, p, survival), inputs.tolerance(rtol)
    space = Space(risks, [], False, rtol, Budget(math.inf))
    if (cells := space.cells) is None:
        raise LimitError(f"these risks have more than {MOST_CELLS:,} outcomes of their indicators to price")
    laws: dict[int, Law] = {}

    def read(scheme: Scheme) -> Reading:
        weights, oracle = _weights(phi, scheme), exact_oracle(cells, scheme)
        scale = max(float(np.abs(scheme.masses(space.worst)) @ np.abs(weights)), 1e-300)
        values, gaps = [], []
        for sign in (LOWER, UPPER):
            least, law = oracle(sign * weights / scale, space.budget)
            laws[sign] = law or space.worst
            values.append(scheme.masses(laws[sign]) @ weights)
            gaps.append(abs(values[-1] - sign * least * scale))
        return Reading(np.array(values), np.array(gaps) + scheme.noise * np.abs(weights).max(), np.array(scale))

    finer = schemes(risks, Question(math.inf, (0.5, 0.5), rtol), lattice_only=not risks.discrete)
    values, errors, _ = refine(finer, read, rtol, risks.smooth)
    lower, upper = (
        Bound(float(value), laws[sign], float(value - sign * error), True, float(error))
        for sign, value, error in zip((LOWER, UPPER), values, errors, strict=True)
    )
    return Bounds(lower, upper, _envelope(risks, phi), "linear program", "E[phi(S)]", risks.survival)


def _weights(phi: Callable[[Any], Any], scheme: Scheme) -> Array:
    """On a discretised total each mass stands for its cell, so a jump of ``phi`` takes its share of it."""
    assert isinstance(scheme, OnPoints)
    if not scheme.step:
        return _apply(phi, scheme.points)
    weights = _apply(phi, scheme.points)
    bends = np.abs(np.diff(weights, 2))
    rough = 1 + np.flatnonzero(bends > 0.2 * np.abs(weights[2:] - weights[:-2]) + 1e-12 * np.abs(weights[1:-1]))
    offsets = (np.arange(_SAMPLES**3) + 0.5) / _SAMPLES**3 - 0.5
    for k in rough[np.argsort(-bends[rough - 1])[: _SAMPLES**2]]:
        weights[k] = _apply(phi, scheme.points[k] + scheme.step * offsets).mean()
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
