"""``E[w(S) | X_j = x]``: the weights of a book's total, as one of its risks sees them."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from scipy import fft

from gfgm_sim.exact.core.lattice import Lattice
from gfgm_sim.exact.core.points import OnPoints
from gfgm_sim.exact.nested.weights import Weights
from gfgm_sim.exact.schemes.outcomes import Outcomes, can_list_all
from gfgm_sim.margins.discretise import RoundedRisk, discretise_states
from gfgm_sim.model.portfolio import Portfolio
from gfgm_sim.numerics.arrays import chunks
from gfgm_sim.numerics.tolerances import CELLS_AT_ONCE
from gfgm_sim.support import limits

_WORK = limits.Limit(2**26, "cells (states times lattice points) to pass shares down", "use fewer unlike risks")
_USUAL_WORK = 2**21
_FEWEST_CELLS, _MOST_CELLS = 2**9, 2**14
"""Between the least total and the top."""
_LEFT_OUT = 1e-10
"""A risk is held between the quantiles with this probability outside them."""
_CLEAR_OF_NOISE = 1e-14
"""Nothing is conditioned on a point with less mass."""
_CELLS_ABOVE = 2
"""A cap lies so far above the top that rounding brings no capped outcome back below it."""


class Conditioner(ABC):
    """Of a book with states."""

    @property
    @abstractmethod
    def total(self) -> OnPoints: ...

    @abstractmethod
    def given(self, risk: int, weights: Weights) -> Weights: ...


def conditioner(book: Portfolio, top: float, coarsening: int) -> Conditioner:
    """For weights that are constant beyond ``top``. Where nothing need be rounded, ``coarsening`` has no effect."""
    return _ByOutcomes(book) if can_list_all(book.risks) else _OnLattice(book, top, coarsening)


class _ByOutcomes(Conditioner):
    def __init__(self, book: Portfolio) -> None:
        self._outcomes = Outcomes(book.risks)
        self._chances = np.exp(self._outcomes.log_transform(book.rule)).real

    @property
    def total(self) -> OnPoints:
        return self._outcomes

    def given(self, risk: int, weights: Weights) -> Weights:
        outcomes = self._outcomes
        values, value_of = np.unique(outcomes.losses[risk], return_inverse=True)
        weighted = [
            np.bincount(value_of, self._chances * outcomes.dual(row).real) for row in weights.at(outcomes.points)
        ]
        chances = np.bincount(value_of, self._chances)
        return Weights(values[chances > 0], np.array(weighted)[:, chances > 0] / chances[chances > 0])


class _OnLattice(Conditioner):
    """Given its state, a risk is independent of the sum of the others."""

    def __init__(self, book: Portfolio, top: float, coarsening: int) -> None:
        risks = self._risks = book.risks
        self._rule = book.rule
        floors = risks.each(lambda margin: float(margin.ppf(_LEFT_OUT)))
        highs = risks.each(lambda margin: float(margin.isf(_LEFT_OUT)))
        height = max(top - float(risks.sizes @ floors), risks.spread)
        cells = np.clip(_USUAL_WORK / (risks.state_count * len(risks.kinds)), _FEWEST_CELLS, _MOST_CELLS)
        self._is_exact = bool(risks.step and height / risks.step <= _MOST_CELLS)
        self._step = step = risks.step if risks.step and self._is_exact else coarsening * height / cells
        widths = np.minimum(highs - floors, height + _CELLS_ABOVE * step)
        _WORK.check(int(risks.state_count * len(risks.kinds) * height / step))
        self._rounded = [
            discretise_states(states, floor, floor + width, step)
            for states, floor, width in zip(risks.kinds, floors, widths, strict=True)
        ]

    @cached_property
    def total(self) -> OnPoints:
        return Lattice.of(self._rounded, self._risks.kind_of, self._step, exact=self._is_exact)

    def given(self, risk: int, weights: Weights) -> Weights:
        own, rest = self._rounded[self._risks.kind_of[risk]], self._without(risk)
        by_run = (self._rule.mix_by_state(run.logs, rest.kinds) for run in rest.spectra(by_size=False))
        rest_by_state = np.hstack([parts[part_of[risk]] for part_of, parts in by_run])
        totals = own.origin + rest.points[0] + self._step * np.arange(own.cells + rest.size)
        period = fft.next_fast_len(len(totals), real=True)
        spectra = fft.rfft(weights.at(totals, 0.0 if self._is_exact else self._step), period)
        weighted, chances = np.zeros((len(spectra), own.cells + 1)), np.zeros(own.cells + 1)
        for states in chunks(len(own.pmfs), period, CELLS_AT_ONCE):
            masses = rest.invert(rest_by_state[states])
            chances += masses.sum(axis=1) @ own.pmfs[states]
            reflected = fft.rfft(masses, period).conj()
            for row, spectrum in zip(weighted, spectra, strict=True):
                row += (fft.irfft(reflected * spectrum, period)[:, : own.cells + 1] * own.pmfs[states]).sum(axis=0)
        is_seen = chances > _CLEAR_OF_NOISE
        return Weights(own.points(self._step)[is_seen], weighted[:, is_seen] / chances[is_seen])

    def _without(self, risk: int) -> Lattice:
        """The lattice on which this risk is 0 in every state."""
        nothing = RoundedRisk(0.0, np.tile([1.0, 0.0], (self._risks.state_count, 1)))
        rounded, kinds = [*self._rounded, nothing], self._risks.kind_of.copy()
        kinds[risk] = len(self._rounded)
        used, kinds = np.unique(kinds, return_inverse=True)
        return Lattice.of([rounded[kind] for kind in used], kinds, self._step)
