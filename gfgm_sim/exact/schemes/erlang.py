"""Exponential margins in the survival form, whose total is a mixed Erlang.

There ``X = W1 + I W2`` with independent exponentials of rates ``rate / (1 - p)`` and ``rate``. Each is a
geometric number of phases of the fastest rate, so the masses are those of the total number of phases.
"""

from collections.abc import Iterator

import numpy as np
from scipy import fft, optimize, special

from gfgm_sim.exact.schemes.fourier import Fourier
from gfgm_sim.margins.risks import Risks
from gfgm_sim.support.inputs import Array
from gfgm_sim.support.numerics import NEGLIGIBLE

_MOST_PHASES = 2**18


class MixedErlang(Fourier):
    name = "mixed Erlang"

    def __init__(self, risks: Risks, rates: Array, size: int, allocate: bool) -> None:
        self.kinds, self.excess, self.size = risks.kind_of, np.zeros(risks.d), size
        self._rate = rates.max()
        self._shapes = np.arange(size, dtype=float)
        self.keep_spectra(self._spectra(rates, allocate), risks.sizes)

    @classmethod
    def of(cls, risks: Risks, allocate: bool) -> "MixedErlang | None":
        """The scheme, if it applies and the rates are not too far apart."""
        if any(kind.phase_rates is None for kind in risks.kinds):
            return None
        rates = np.array([kind.phase_rates for kind in risks.kinds])
        chances = rates / rates.max()
        # Chernoff's bound on the number of phases when every indicator is on.
        theta = -np.log1p(-chances.min() * np.geomspace(1e-3, 0.95, 40))[:, None, None]
        cumulants = np.log(chances / (chances + np.expm1(-theta))).sum(axis=-1) @ risks.sizes
        size = np.min((cumulants - np.log(NEGLIGIBLE / 100)) / theta.ravel())
        return cls(risks, rates, fft.next_fast_len(int(size) + 2), allocate) if size < _MOST_PHASES else None

    def _spectra(self, rates: Array, allocate: bool) -> Iterator[Array]:
        for pair in rates[:, :, None]:
            phases = pair / (pair + self._rate * np.expm1(2j * np.pi * self.frequencies / self.size))
            states = np.cumprod(phases, axis=0)
            yield np.vstack([states, states * np.cumsum(phases / pair, axis=0)]) if allocate else states

    def beyond(self, t: float) -> Array:
        mean = self._rate * max(t, 0)
        weights = (self._shapes > mean).astype(float)
        near = (np.abs(self._shapes - mean) < 12 * np.sqrt(mean) + 50) & (self._shapes > 0)
        weights[near] = special.gammaincc(self._shapes[near], mean)
        return weights

    def above(self, t: float) -> Array:
        return np.cumsum(self.beyond(t)) / self._rate + max(-t, 0)

    def at(self, t: float) -> Array:
        return self._rate * np.diff(self.beyond(t), prepend=0) * (t >= 0)

    def quantile(self, masses: Array, level: float) -> float:
        self._check_level(level)
        end = (2 * self.size + 100) / self._rate
        return optimize.brentq(lambda t: masses @ self.beyond(t) - (1 - level), 0, end, xtol=1e-16 * end)

    def tail(self, masses: Array, level: float) -> tuple[float, Array]:
        start = self.quantile(masses, level)
        return start, self.beyond(start)
