"""The form that every exact route takes.

A scheme transforms each state of each risk so that adding independent risks multiplies their transforms. The
mixing rule mixes the products, and inverting the mixture gives the total's *masses*. Probabilities and
stop-loss premiums are linear in the masses, so each is a vector of *weights*; ``dual`` carries weights back
to the transforms, where allocations and bounds need no inversion at all.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft

from gfgm_sim.errors import LimitError
from gfgm_sim.mixing.rule import MixingRule
from gfgm_sim.numerics.arrays import Interval, chunks
from gfgm_sim.numerics.tolerances import CELLS_AT_ONCE
from gfgm_sim.numerics.types import FloatArray, InexactArray, IntArray

_NOISE_OF_INVERSION = 2e-15
_NOISE_OF_A_RISK = 2e-16
"""Each factor of the product of transforms adds about one rounding."""
_LEVELS_CLEAR_OF_NOISE = 1000
"""A level is this many times the round-off away from 0 and 1, or it is refused."""


def round_off_among(risks: int) -> float:
    """In a sum of the masses that the product of so many transforms gives."""
    return _NOISE_OF_INVERSION + _NOISE_OF_A_RISK * risks


class TailEvent(NamedTuple):
    """The worst outcomes, of a given probability."""

    start: float
    weights: FloatArray


class Spectra(NamedTuple):
    """A scheme's transforms at some of its points."""

    points: slice
    logs: InexactArray
    """By kind, state and point."""
    ratios: InexactArray | None
    """The transforms of ``z P(Z = z)`` over those of ``P(Z = z)``, if allocations were asked for."""


class Sized(NamedTuple):
    """The transforms of ``y -> E[X_j 1{S = y}]`` at some points. Risks that are alike share a row."""

    points: slice
    row_of: IntArray
    """By risk."""
    transforms: InexactArray


class _Mixed(NamedTuple):
    rule: MixingRule
    masses: FloatArray


class Scheme(ABC):
    """A way to hold the total of one book's risks, under any mixing rule."""

    name: str
    kinds: IntArray
    """Each risk's row in ``logs``."""
    logs: InexactArray
    """Log transforms, by kind, state and point."""
    ratios: InexactArray
    """The transforms of ``z P(Z = z)`` over those of ``P(Z = z)``, if allocations were asked for."""
    excess: FloatArray
    """Each risk's expected loss above its cap, which the transforms leave out."""
    excess_error = 0.0
    """The error of the sum of ``excess``."""
    top = math.inf
    """The law of the total up to here is unaffected by the caps."""
    step = 0.0
    """The spacing at which the margins were discretised; 0 where they were not."""
    headroom = 1.0
    """How many times finer the limits would let the spacing be."""
    discrete = False
    """Whether the masses are the probabilities of the total's true values."""
    floor_error = 0.0
    """An allowance, in units of loss, for the gains below the floors."""
    _last_mixed: _Mixed | None = None

    @abstractmethod
    def invert(self, transform: InexactArray) -> FloatArray:
        """The masses that have this transform, along the last axis."""

    @abstractmethod
    def dual(self, weights: FloatArray) -> InexactArray:
        """The vector with ``(transform @ dual).real == invert(transform) @ weights``."""

    @abstractmethod
    def beyond(self, t: float) -> FloatArray:
        """The weights of ``P(S > t)``."""

    @abstractmethod
    def above(self, t: float) -> FloatArray:
        """The weights of ``E[(S - t)+]``, apart from ``excess``."""

    @abstractmethod
    def at(self, t: float) -> FloatArray:
        """The weights of ``P(S = t)``, or of the density."""

    @abstractmethod
    def quantile(self, masses: FloatArray, level: float) -> float:
        """The least total at which the cdf reaches the level."""

    @abstractmethod
    def tail(self, masses: FloatArray, level: float) -> TailEvent:
        """The worst ``1 - level`` of outcomes."""

    @property
    def noise(self) -> float:
        """The round-off in a sum of masses."""
        return round_off_among(len(self.kinds))

    def premium_noise(self, t: float) -> float:
        """The round-off in ``E[(S - t)+]``."""
        return float(self.noise * self.above(t).max())

    @property
    def tie(self) -> float:
        """Probabilities this close cannot be told apart."""
        return 4 * self.noise

    @property
    def lowest(self) -> float:
        """No mass lies below this."""
        return 0.0

    def neighbours(self, t: float) -> Interval:
        """The last point of mass at or below ``t``, and the next one; ``t`` itself where mass is everywhere."""
        return Interval(t, t)

    def spectra(self, by_size: bool = False) -> Iterator[Spectra]:
        """The transforms, in runs of points of a length that a rule can work on."""
        width, cells = (len(self.kinds), CELLS_AT_ONCE) if by_size else (len(self.logs), CELLS_AT_ONCE // 4)
        for points in chunks(self.logs.shape[-1], self.logs.shape[1] * width, cells):
            yield Spectra(points, self.logs[..., points], self._ratios_at(points) if by_size else None)

    def _ratios_at(self, points: slice) -> InexactArray:
        return self.ratios[..., points]

    def log_transform(self, rule: MixingRule) -> InexactArray:
        """Of the total, under a mixing rule."""
        return np.concatenate([rule.log_mix(run.logs, self.kinds) for run in self.spectra()])

    def masses(self, rule: MixingRule) -> FloatArray:
        """The total's masses under a mixing rule. The last ones are kept."""
        last = self._last_mixed
        if last is None or last.rule is not rule:
            last = self._last_mixed = _Mixed(rule, self.invert(np.exp(self.log_transform(rule))))
        return last.masses

    def sfs(self, masses: FloatArray, at: FloatArray) -> FloatArray:
        return np.array([masses @ self.beyond(t) for t in at])

    def densities(self, masses: FloatArray, at: FloatArray) -> FloatArray:
        """The probability or density at each of many points, for one row of masses or several."""
        return np.stack([masses @ self.at(t) for t in at], axis=-1)

    def stop_loss(self, masses: FloatArray, t: float) -> float:
        return float(masses @ self.above(t) + self.excess.sum())

    def stop_losses(self, masses: FloatArray, at: FloatArray) -> FloatArray:
        return np.array([self.stop_loss(masses, t) for t in at])

    def shortfall(self, masses: FloatArray, level: float) -> float:
        """``ES = VaR + E[(S - VaR)+] / (1 - level)``."""
        start = self.tail(masses, level).start
        return start + self.stop_loss(masses, start) / (1 - level)

    def quantile_range(self, masses: FloatArray, level: float, slack: float) -> Interval:
        """The quantiles at the levels ``slack`` below and above, as far as those can be resolved."""
        just_clear_of_noise = _LEVELS_CLEAR_OF_NOISE * self.noise * 1.01
        nearest_end = min(just_clear_of_noise, level, 1 - level)
        lower, higher = np.clip([level - slack, level + slack], nearest_end, 1 - nearest_end)
        return Interval(self.quantile(masses, lower), self.quantile(masses, higher))

    def sized(self, rule: MixingRule) -> Iterator[Sized]:
        """For each state of risk ``j``: the total's transform within that state, times the risk's own ratio."""
        for run in self.spectra(by_size=True):
            assert run.ratios is not None
            part_of, parts = rule.mix_by_state(run.logs, self.kinds)
            pairs, row_of = np.unique(self.kinds * len(parts) + part_of, return_inverse=True)
            kind, part = np.divmod(pairs, len(parts))
            yield Sized(run.points, row_of, (run.ratios[kind] * parts[part]).sum(axis=1))

    def allocate(self, rule: MixingRule, weights: Iterable[FloatArray]) -> FloatArray:
        """``E[X_j w(S)]``, with a row for each vector of weights."""
        duals = np.array([self.dual(each) for each in weights])
        shares = np.zeros((len(duals), len(self.kinds)))
        for run in self.sized(rule):
            by_row = (duals[:, run.points] @ run.transforms.T).real
            shares += by_row[:, run.row_of]
        return shares

    def _check_level(self, level: float) -> None:
        if min(level, 1 - level) < _LEVELS_CLEAR_OF_NOISE * self.noise:
            raise LimitError(f"the level {level} is too close to its end: round-off is {self.noise:.0e}")


class Fourier(Scheme):
    """Transforms at those roots of unity at which the total has weight. An FFT inverts them."""

    size: int
    start = 0
    """The masses are those of the indices ``start`` to ``start + size``."""
    frequencies: IntArray

    def invert(self, transform: InexactArray) -> FloatArray:
        full = np.zeros((*transform.shape[:-1], self.size // 2 + 1), complex)
        full[..., self.frequencies] = transform
        return np.roll(fft.irfft(full, self.size), -self.start, axis=-1)

    def dual(self, weights: FloatArray) -> InexactArray:
        spectrum = fft.rfft(np.roll(weights, self.start))[self.frequencies]
        stands_for_its_negative_too = 2 * self.frequencies % self.size > 0
        return spectrum.conj() * (1 + stands_for_its_negative_too) / self.size
