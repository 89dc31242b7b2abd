"""Risks whose states are sums of exponential phases, so that their total is a mixed Erlang.

Exponential margins in the survival form are such. Each phase is a geometric number of phases of the fastest rate in
the book, so the masses are those of the total number of fast phases.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, optimize, special

from gfgm_sim.exact.core.scheme import Fourier, TailEvent
from gfgm_sim.exact.fourier.sieve import Sieve
from gfgm_sim.margins.risks import Risks
from gfgm_sim.mixing.rule import MixingRule
from gfgm_sim.numerics.tilting import Chernoff
from gfgm_sim.numerics.tolerances import NEGLIGIBLE
from gfgm_sim.numerics.types import ComplexArray, FloatArray, IntArray

_MOST_PHASES = 2**18
"""Rates so far apart that they need more are quicker on a lattice."""
_SHARES_OF_THE_POLE = np.geomspace(1e-3, 0.95, 40)
"""The tilts to try, which must stay short of the one at which the slowest phase's cumulant is infinite."""
_DEVIATIONS, _FURTHER_PHASES = 12, 50
"""A Poisson count is never further from its mean than so many standard deviations and so many more."""


class ErlangWeights(NamedTuple):
    rate: float
    weights: FloatArray
    """``weights[n]`` is that of the Erlang law with ``n`` phases."""


class MixedErlang(Fourier):
    """``rates`` holds those of the phases by kind, and the total has fewer than ``size`` fast ones."""

    name = "mixed Erlang"

    def __init__(self, risks: Risks, rates: FloatArray, size: int, allocate: bool) -> None:
        self.kinds, self.excess, self.size = risks.kind_of, np.zeros(risks.d), size
        self._fastest = rates.max()
        self._counts = np.arange(size, dtype=float)
        sieve = Sieve(size, risks.sizes)
        for kind, own_rates in enumerate(rates[:, None]):
            sieve.add(np.array([kind]), self._phases(own_rates, sieve.frequencies).cumprod(axis=1))
        self.frequencies, self.logs = sieve.frequencies, sieve.logs()
        if allocate:  # Weighting by size is minus the derivative of the transform.
            self.ratios = np.cumsum(self._phases(rates, self.frequencies) / rates[:, :, None], axis=1)

    @classmethod
    def of(cls, risks: Risks, allocate: bool) -> "MixedErlang | None":
        """The scheme, if it applies and the rates are not too far apart."""
        if any(kind.phase_rates is None for kind in risks.kinds):
            return None
        rates = np.array([kind.phase_rates for kind in risks.kinds])
        phases = _most_fast_phases(rates, risks.sizes)
        if not phases < _MOST_PHASES:
            return None
        return cls(risks, rates, size=fft.next_fast_len(int(phases) + 2), allocate=allocate)

    def erlang_weights(self, rule: MixingRule) -> ErlangWeights:
        weights = self.masses(rule).clip(min=0)
        weights[: len(self.kinds)] = 0  # Each risk has a phase at least.
        return ErlangWeights(float(self._fastest), weights)

    def _phases(self, rates: FloatArray, frequencies: IntArray) -> ComplexArray:
        """Laplace transforms by kind and phase, at the arguments at which a fast phase's is a root of unity."""
        arguments = self._fastest * np.expm1(2j * np.pi * frequencies / self.size)
        return rates[:, :, None] / (rates[:, :, None] + arguments)

    def beyond(self, t: float) -> FloatArray:
        """``n`` phases outlast ``t`` if a Poisson process has fewer than ``n`` events by then."""
        events = self._fastest * max(t, 0)
        weights = (self._counts > events).astype(float)
        near = np.abs(self._counts - events) < _DEVIATIONS * np.sqrt(events) + _FURTHER_PHASES
        near &= self._counts > 0
        weights[near] = special.gammaincc(self._counts[near], events)
        return weights

    def above(self, t: float) -> FloatArray:
        return np.cumsum(self.beyond(t)) / self._fastest + max(-t, 0)

    def at(self, t: float) -> FloatArray:
        return self._fastest * np.diff(self.beyond(t), prepend=0) * (t >= 0)

    def quantile(self, masses: FloatArray, level: float) -> float:
        self._check_level(level)
        past_all = 2 * (self.size + _FURTHER_PHASES) / self._fastest
        return optimize.brentq(lambda t: masses @ self.beyond(t) - (1 - level), 0, past_all, xtol=1e-16 * past_all)

    def tail(self, masses: FloatArray, level: float) -> TailEvent:
        start = self.quantile(masses, level)
        return TailEvent(start, self.beyond(start))


def _most_fast_phases(rates: FloatArray, sizes: IntArray) -> float:
    """Chernoff's bound on their number when every risk has all its phases."""
    ending = rates / rates.max()  # The chance that a fast phase is the last of a slow one.
    tilts = -np.log1p(-ending.min() * _SHARES_OF_THE_POLE)
    by_phase = np.log(ending / (ending + np.expm1(-tilts[:, None, None])))
    cumulants = by_phase.sum(axis=-1) @ sizes
    return Chernoff(tilts, cumulants).reach(NEGLIGIBLE / 100)
