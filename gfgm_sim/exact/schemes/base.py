"""The form that every exact route takes.

A scheme transforms each state of each risk so that adding independent risks multiplies their transforms. The
law of ``I`` mixes the products, and inverting the mixture gives the total's *masses*. Probabilities and
stop-loss premiums are linear in the masses, so each is a vector of *weights*; ``dual`` carries weights back
to the transforms, where allocations and bounds need no inversion at all.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from gfgm_sim.bernoulli.base import Law
from gfgm_sim.errors import LimitError
from gfgm_sim.support.inputs import Array
from gfgm_sim.support.numerics import Interval, chunks

_LEAST_TRANSFORM = 1e-30
"""Stands for 0, which has no logarithm."""
_LEVELS_CLEAR_OF_NOISE = 1000
"""A level is this many times the round-off away from 0 and 1, or it is refused."""


class Spectra(NamedTuple):
    """A scheme's transforms at some of its points."""

    points: slice
    logs: Array
    ratios: Array | None

    @classmethod
    def of(cls, points: slice, transforms: Array) -> "Spectra":
        """From transforms by kind, row and point: two rows of states and perhaps two more weighted by size."""
        states = transforms[:, :2]
        squares = states.real**2 + states.imag**2
        vanishing = squares < _LEAST_TRANSFORM**2
        states[vanishing], squares[vanishing] = _LEAST_TRANSFORM, _LEAST_TRANSFORM**2
        logs = np.empty(states.shape, complex)
        logs.real, logs.imag = np.log(squares) / 2, np.arctan2(states.imag, states.real)
        return cls(points, logs, transforms[:, 2:] / states if transforms.shape[1] > 2 else None)


class Scheme(ABC):
    name: str
    kinds: Array
    """Each risk's row in ``logs``."""
    logs: Array
    """Log transforms, by kind, state and point."""
    ratios: Array
    """The transforms of ``z P(Z = z)`` over those of ``P(Z = z)``, if allocations were asked for."""
    excess: Array
    """Each risk's expected loss above its cap, which the transforms leave out."""
    excess_error = 0.0
    """The error of the sum of ``excess``."""
    top = math.inf
    """The caps leave all up to this total as it is."""
    step = 0.0
    """The spacing at which the margins were discretised; 0 where they were not."""
    headroom = 1.0
    """How many times finer the limits would let the spacing be."""
    discrete = False
    """Whether the masses are the probabilities of the total's true values."""
    doubt = 0.0
    """An allowance, in units of loss, for approximations that a finer lattice would not remove."""
    _last_masses: tuple[Law, Array] | None = None

    @abstractmethod
    def invert(self, transform: Array) -> Array: ...

    @abstractmethod
    def dual(self, weights: Array) -> Array:
        """The vector with ``(transform @ dual).real == invert(transform) @ weights``."""

    @abstractmethod
    def beyond(self, t: float) -> Array:
        """The weights of ``P(S > t)``."""

    @abstractmethod
    def above(self, t: float) -> Array:
        """The weights of ``E[(S - t)+]``, apart from ``excess``."""

    @abstractmethod
    def at(self, t: float) -> Array:
        """The weights of ``P(S = t)``, or of the density."""

    @abstractmethod
    def quantile(self, masses: Array, level: float) -> float: ...

    @abstractmethod
    def tail(self, masses: Array, level: float) -> tuple[float, Array]:
        """The point at which the worst ``1 - level`` of outcomes start, and the weights of those outcomes."""

    @property
    def noise(self) -> float:
        """The round-off in a sum of masses."""
        return 2e-15 + 2e-16 * len(self.kinds)

    @property
    def tie(self) -> float:
        """Probabilities this close cannot be told apart."""
        return 4 * self.noise

    @property
    def lowest(self) -> float:
        """No mass lies below this."""
        return 0.0

    def neighbours(self, t: float) -> tuple[float, float]:
        """The last point of mass at or below ``t``, and the next one; ``t`` itself where mass is everywhere."""
        return t, t

    def _check_level(self, level: float) -> None:
        if min(level, 1 - level) < _LEVELS_CLEAR_OF_NOISE * self.noise:
            raise LimitError(f"the level {level} is too close to its end: round-off is {self.noise:.0e}")

    def quantile_range(self, masses: Array, level: float, slack: float) -> Interval:
        """The quantiles at the levels ``slack`` below and above, as far as those can be resolved."""
        nearest_end = min(_LEVELS_CLEAR_OF_NOISE * self.noise * 1.01, level, 1 - level)
        lower, higher = np.clip([level - slack, level + slack], nearest_end, 1 - nearest_end)
        return Interval(self.quantile(masses, lower), self.quantile(masses, higher))

    def spectra(self, by_size: bool = False) -> Iterator[Spectra]:
        """In pieces of a size that a law can work on."""
        if not by_size:
            yield Spectra(slice(None), self.logs, None)
            return
        for points in chunks(self.logs.shape[-1], 2 * len(self.kinds), 2**22):
            yield Spectra(points, self.logs[..., points], self.ratios[..., points])

    def masses(self, law: Law) -> Array:
        if self._last_masses is None or self._last_masses[0] is not law:
            mixed = np.concatenate([law.log_mix(each.logs, self.kinds) for each in self.spectra()])
            self._last_masses = law, self.invert(np.exp(mixed))
        return self._last_masses[1]

    def stop_loss(self, masses: Array, t: float) -> float:
        return float(masses @ self.above(t) + self.excess.sum())

    def sfs(self, masses: Array, at: Array) -> Array:
        return np.array([masses @ self.beyond(t) for t in at])

    def stop_losses(self, masses: Array, at: Array) -> Array:
        return np.array([self.stop_loss(masses, t) for t in at])

    def densities(self, masses: Array, at: Array) -> Array:
        """The probability or density at each of many points, for one row of masses or several."""
        return np.stack([masses @ self.at(t) for t in at], axis=-1)

    def shortfall(self, masses: Array, level: float) -> float:
        start = self.tail(masses, level)[0]
        return start + self.stop_loss(masses, start) / (1 - level)

    def sized(self, law: Law) -> Iterable[tuple[slice, Array, Array]]:
        """Piece by piece, the transforms of ``E[X_j 1{S = y}]``: points, each risk's row, and the rows."""
        for points, logs, ratios in self.spectra(by_size=True):
            assert ratios is not None
            rows, parts = law.mix_by_state(logs, self.kinds)
            pairs, rows = np.unique(self.kinds * len(parts) + rows, return_inverse=True)
            yield points, rows, (ratios[pairs // len(parts)] * parts[pairs % len(parts)]).sum(axis=1)

    def allocate(self, law: Law, weights: list[Array]) -> Array:
        """``E[X_j w(S)]``, with a row for each vector of weights."""
        duals = np.array([self.dual(each) for each in weights])
        return np.sum([(duals[:, at] @ sized.T).real[:, rows] for at, rows, sized in self.sized(law)], axis=0)
