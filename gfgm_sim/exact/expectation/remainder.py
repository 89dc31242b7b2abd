"""What clipping the risks to a lattice takes from ``E[phi(S)]``.

Unclip the risks one by one. Risk ``j``, with the cap ``c``, adds ``E[h(R)]``, where ``R`` is the others' total and
``h(r) = E[phi(X_j + r) - phi(c + r); X_j > c]``; likewise below its floor. Far out, ``h`` hardly depends on ``r``, and
not at all where ``phi`` is straight. So ``h`` is taken at one usual ``r``, and how it varies gives the error.
"""

import math

import numpy as np

from gfgm_sim.exact.core.lattice import Lattice
from gfgm_sim.exact.expectation.function import TotalFunction
from gfgm_sim.exact.expectation.table import widening_grid
from gfgm_sim.margins.base import EVEN, Margin
from gfgm_sim.margins.expectations.quadrature import Rule
from gfgm_sim.margins.risks import Risks
from gfgm_sim.margins.tails import TailSide
from gfgm_sim.numerics.estimates import Estimate, Estimates, log_positive
from gfgm_sim.numerics.tolerances import TINY
from gfgm_sim.numerics.types import FloatArray

_RESTS = 24
"""How many values of ``r`` show how ``h`` varies."""
_SAFETY = 2
"""The law of the clipped total stands in for that of ``R``."""


class Remainder:
    def __init__(self, phi: TotalFunction, risks: Risks) -> None:
        self._risks, self._centre = risks, float(risks.sizes @ risks.medians)
        self._tails = [
            (kind, _Tail(phi, each, side)) for kind, each in enumerate(risks.kind_margins) for side in TailSide
        ]

    def value(self, lattice: Lattice) -> Estimate:
        """With the quadrature's error alone."""
        value, error = self._at(lattice, np.array([self._centre]))
        return Estimate(float(value.sum()), float(error.sum()))

    def error(self, lattice: Lattice, masses: FloatArray) -> float:
        """Under any law. ``masses`` has a row for the total with all risks in each state, between which ``R`` lies."""
        totals = widening_grid(self._risks, lattice.points[[0, -1]], _RESTS)
        values, errors = self._at(lattice, np.append(self._centre, totals))
        changes = np.abs(values[:, 1:] - values[:, :1]).sum(axis=0)
        log_changes = np.log(np.maximum(changes, TINY))
        # Geometric between two rests, as befits an exponential, but not down to 0 next to a rest without a change.
        between = np.exp(np.interp(lattice.points, totals, log_changes))
        is_next_to_none = np.interp(lattice.points, totals, changes <= TINY) > 0
        between = np.where(is_next_to_none, np.interp(lattice.points, totals, changes), between)
        return float(_SAFETY * (np.abs(masses) @ between).max() + errors[:, 0].sum())

    def _at(self, lattice: Lattice, totals: FloatArray) -> Estimates:
        """By tail, the sum of ``h`` over its kind's risks, where the risk at its median would make these totals."""
        risks, rows = self._risks, []
        for kind, tail in self._tails:
            rounded = lattice.rounded[kind]
            edge = rounded.last_point(lattice.spacing) if tail.side is TailSide.RIGHT else rounded.origin
            rows.append(risks.sizes[kind] * np.array(tail.beyond(edge, totals - risks.medians[kind])))
        return Estimates(*np.swapaxes(rows, 0, 1))


class _Tail:
    """One side of one margin."""

    def __init__(self, phi: TotalFunction, margin: Margin, side: TailSide) -> None:
        self._phi, self._margin, self.side = phi, margin, side
        self._rule: Rule | None = None

    def beyond(self, edge: float, rests: FloatArray) -> Estimates:
        """``h`` at each rest. The first is the usual one."""
        if self.side * (self.side.end_of(self._margin.support) - edge) <= 0:
            return Estimates(np.zeros(len(rests)), np.zeros(len(rests)))
        return self._by_sum(edge, rests) if self._margin.is_discrete else self._by_quadrature(edge, rests)

    def _changes(self, x: FloatArray, edge: float, rests: FloatArray) -> FloatArray:
        values = self._phi.or_nan(np.add.outer(rests, np.append(edge, x)))
        with np.errstate(invalid="ignore"):
            return (values[:, 1:] - values[:, :1]).reshape(len(rests), *x.shape)

    def _by_sum(self, edge: float, rests: FloatArray) -> Estimates:
        margin, outward = self._margin, slice(None, None, self.side)
        atoms, masses = margin.atoms[outward], (EVEN.weights @ margin.profile.masses(EVEN))[outward]
        is_beyond = self.side * (atoms - edge) > 0
        terms = _finite(self._changes(atoms[is_beyond], edge, rests)) * masses[is_beyond]
        error = np.zeros(len(rests))
        if atoms[-1] != self.side.end_of(margin.support):  # What is not listed is about the last term, many times.
            error = len(atoms) * masses[-1] * np.abs(_finite(self._phi.or_nan(atoms[-1] + rests)))
        return Estimates(terms.sum(axis=1), error)

    def _by_quadrature(self, edge: float, rests: FloatArray) -> Estimates:
        """The rule ends where ``phi`` overflows, and is continued from there."""
        levels = self._margin.cdf_and_sf(np.array([edge]))[:: self.side]
        rule = self._outward_rule().beyond(*(float(level[0]) for level in levels))
        changes = self._changes(self.side * np.maximum(rule.x, self.side * edge), edge, rests)
        is_lost = np.logical_or.accumulate(~np.isfinite(changes[0]).all(axis=1))
        if is_lost[0]:
            return Estimates(np.zeros(len(rests)), np.full(len(rests), math.inf))
        signed = np.multiply.outer([1, -1], _finite(changes[:, ~is_lost]))
        (rise, fall), errors = rule.without(is_lost).log_integral(log_positive(signed)).exponentiated()
        return Estimates(rise - fall, errors.sum(axis=0))

    def _outward_rule(self) -> Rule:
        """That of the margin or, on the left, of its negative."""
        margin, side = self._margin, self.side

        def quantile(cdf: FloatArray, sf: FloatArray) -> FloatArray:
            return side * margin.quantile(*(cdf, sf)[::side])

        self._rule = self._rule or Rule.adapted(quantile, *(margin.left_tail.depth, margin.right_tail.depth)[::side])
        return self._rule


def _finite(values: FloatArray) -> FloatArray:
    return np.where(np.isfinite(values), values, 0.0)
