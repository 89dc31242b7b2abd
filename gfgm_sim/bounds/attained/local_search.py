"""Improving a law by column generation, with a local search for its pricing: flips of a few indicators."""

import numpy as np

from gfgm_sim.bernoulli.atomic import with_p
from gfgm_sim.bernoulli.base import Law
from gfgm_sim.bounds.budget import Budget
from gfgm_sim.bounds.linear.column_generation import Pricing, column_generation
from gfgm_sim.errors import LimitError
from gfgm_sim.exact.core.scheme import Scheme
from gfgm_sim.numerics.arrays import real_matmul
from gfgm_sim.numerics.types import FloatArray, InexactArray
from gfgm_sim.support.linear import Master, Optimum

_MOST_RISKS = 200
_MOST_TRANSFORM_ENTRIES = 2**21
"""Risks times frequencies. A round costs the number of risks times that."""
_ROUNDS = 12
"""Of new atoms. The gains fall off quickly."""
_FLIPS = 4
"""How many indicators a new atom may differ in from the one that it comes from."""
_WORTH_ADDING = 1e-6
"""The least fall in reduced cost that earns an atom a column. Costs are near 1."""
_LARGEST_LOG_RATIO = 300
"""Keeps a ratio of transforms, its inverse, and their products within the range of floats."""


def improved_by_flips(scheme: Scheme, law: Law, weights: FloatArray, budget: Budget) -> Law | None:
    """A law with the same ``p`` and no larger an ``E[w(S)]``; None if the book is too large or a solve fails."""
    if law.d > _MOST_RISKS or law.d * scheme.logs.shape[-1] > _MOST_TRANSFORM_ENTRIES:
        return None
    flips = _Flips(scheme, weights)

    def costs_and_features(atoms: FloatArray) -> tuple[FloatArray, FloatArray]:
        return flips.costs(atoms), atoms

    def price(optimum: Optimum, pool: FloatArray) -> Pricing:
        return Pricing(flips.better_neighbours(pool[optimum.weights > 0], optimum.duals))

    support, _ = law.atoms()
    try:
        found = column_generation(
            Master(law.p, law.p), support.astype(float), costs_and_features, price, budget, _ROUNDS
        )
    except LimitError:
        return None
    return with_p(found.pool, found.optimum.weights, law.p)


class _Flips:
    """``E[w(S) | I]`` is a sum of terms, one a frequency. Flipping an indicator multiplies each by a known ratio."""

    def __init__(self, scheme: Scheme, weights: FloatArray) -> None:
        self._dual = scheme.dual(weights)
        self._logs_off, self._logs_on = scheme.logs[scheme.kinds].swapaxes(0, 1)
        log_ratios = (self._logs_on - self._logs_off).T
        log_moduli = log_ratios.real.clip(-_LARGEST_LOG_RATIO, _LARGEST_LOG_RATIO)
        self._switching_on = np.exp(log_moduli + 1j * log_ratios.imag)
        self._switching_off = 1 / self._switching_on

    def costs(self, atoms: FloatArray) -> FloatArray:
        return self._terms(atoms).real.sum(axis=1)

    def better_neighbours(self, atoms: FloatArray, duals: FloatArray) -> FloatArray:
        """From each atom, make the flip that lowers ``cost - duals @ atom`` most, a few times over."""
        atoms = atoms.copy()
        gains = np.zeros(len(atoms))
        for _ in range(_FLIPS):
            changes = self._changes_by_flip(atoms, duals)
            best_change, best_risk = changes.min(axis=1), changes.argmin(axis=1)
            improved = np.flatnonzero(best_change < 0)
            flipped = improved, best_risk[improved]
            atoms[flipped] = 1 - atoms[flipped]
            gains -= best_change.clip(max=0)
        return np.unique(atoms[gains > _WORTH_ADDING], axis=0)

    def _changes_by_flip(self, atoms: FloatArray, duals: FloatArray) -> FloatArray:
        """What flipping one indicator does to the reduced cost, by atom and risk."""
        terms = self._terms(atoms)
        before = terms.real.sum(axis=1, keepdims=True)
        after = np.where(atoms == 1, (terms @ self._switching_off).real, (terms @ self._switching_on).real)
        steps = 1 - 2 * atoms
        return after - before - steps * duals

    def _terms(self, atoms: FloatArray) -> InexactArray:
        return self._dual * np.exp(real_matmul(1 - atoms, self._logs_off) + real_matmul(atoms, self._logs_on))
