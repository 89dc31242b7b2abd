"""VaR, ES and their Euler contributions, read off one scheme."""

import math
from typing import NamedTuple

import numpy as np

from gfgm_sim.bernoulli.base import Law
from gfgm_sim.exact.refinement import Reading
from gfgm_sim.exact.scheme import Scheme
from gfgm_sim.inputs import Array
from gfgm_sim.measures import TailMeasure, VaR
from gfgm_sim.risks import Risks

BAND = 0.1
"""The part of the tail probability, on each side of the level, over which a lumpy VaR is allocated."""


class _Row(NamedTuple):
    value: float
    error: float
    weights: list[Array]
    """The first allocates the value. How far a second one differs from it counts as error."""
    uncapped: Array
    """The part of each share that lies above the caps."""


def read_tails(risks: Risks, law: Law, measures: list[TailMeasure], allocate: bool, scheme: Scheme) -> Reading:
    """A row for each measure: its value and then, if asked for, the risks' shares."""
    masses = scheme.masses(law)
    rows = [
        _quantile(risks, scheme, masses, m.level) if isinstance(m, VaR) else _shortfall(risks, scheme, masses, m.level)
        for m in measures
    ]
    values = np.array([[row.value] for row in rows])
    errors = np.array([[row.error + scheme.doubt] for row in rows])
    if not allocate:
        return Reading(values, errors, np.array(risks.spread))
    allocated = iter(scheme.allocate(law, [weights for row in rows for weights in row.weights]))
    versions = [np.array([next(allocated) for _ in row.weights]) for row in rows]
    shares = np.array([each[0] + row.uncapped for each, row in zip(versions, rows, strict=True)])
    sliver = (values - shares.sum(axis=1, keepdims=True)) / risks.d  # What interpolation left over.
    doubts = errors + np.abs(sliver) + 1e-12 * np.abs(shares) + [np.ptp(each, axis=0) for each in versions]
    scale = np.append(risks.spread, np.full(risks.d, math.inf))
    return Reading(np.hstack([values, shares + sliver]), np.hstack([errors, doubts]), scale)


def _quantile(risks: Risks, scheme: Scheme, masses: Array, level: float) -> _Row:
    value = scheme.quantile(masses, level)
    value = float(np.clip(value, *risks.support)) if scheme.step else value
    weights = [scheme.at(value)]
    error = 0.0 if scheme.discrete else 4 * scheme.noise / max(float(masses @ weights[0]), 1e-300) + 1e-14 * abs(value)
    if not risks.smooth:
        error += scheme.step
    if risks.discrete and scheme.step:
        # Observed losses make a total of countless tiny atoms, and the one at VaR splits by accident.
        widths = min(level, 1 - level) * BAND / np.array([1, 2])
        weights = [scheme.tail(masses, level - w)[1] - scheme.tail(masses, level + w)[1] for w in widths]
    return _Row(value, error, [each / max(masses @ each, 1e-300) for each in weights], np.zeros(risks.d))


def _shortfall(risks: Risks, scheme: Scheme, masses: Array, level: float) -> _Row:
    start, weights = scheme.tail(masses, level)
    value = start + scheme.stop_loss(masses, start) / (1 - level)
    if scheme.step and risks.smooth:  # Between two points of the lattice, the premium is a parabola.
        value -= masses @ scheme.at(start) * (scheme.quantile(masses, level) - start) ** 2 / (2 * (1 - level))
    error = (scheme.noise * scheme.above(start).max() + 1e-9 * scheme.excess.sum()) / (1 - level)
    return _Row(value, error + 1e-14 * abs(value), [weights / (1 - level)], scheme.excess / (1 - level))
