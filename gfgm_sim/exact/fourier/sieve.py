"""The transforms of all kinds of risk, at only those frequencies at which the total has weight under some rule."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gfgm_sim.exact.fourier.stacks import stacks
from gfgm_sim.exact.fourier.transformer import Transformer
from gfgm_sim.margins.discretise import RoundedRisk
from gfgm_sim.numerics.arrays import safe_log
from gfgm_sim.numerics.tolerances import LEAST_MODULUS, NEGLIGIBLE
from gfgm_sim.numerics.types import ComplexArray, IntArray
from gfgm_sim.support import limits

_LOG_OF_NO_WEIGHT = math.log(NEGLIGIBLE / 100)
"""A frequency at which the total's transform is smaller than this, whatever the rule, is dropped."""
_WORTH_PRUNING = 0.8
"""Dropping frequencies copies every row so far, so it waits until no more than this share of them is left."""
_KINDS_TO_SUM = 16
"""Direct sums have a few times the round-off of an FFT. Over this many kinds it averages out."""
_WORK_ON_TRIAL = 2**27
"""In points of an FFT: about a second. By then it shows whether the frequencies die out, and so what the rest costs."""


class Transforms(NamedTuple):
    period: int
    frequencies: IntArray
    logs: ComplexArray
    """By kind, state and frequency."""
    headroom: float
    """How many times finer the limits would let the lattice be."""


class Sieve:
    """Gathers the kinds' transforms, and drops the frequencies at which those so far leave the total no weight."""

    def __init__(self, period: int, sizes: IntArray) -> None:
        self.frequencies: IntArray = np.arange(period // 2 + 1)
        self._sizes = sizes
        self._log_envelope = np.zeros(len(self.frequencies))  # Of the kinds so far, each in its strongest state.
        self._kept: list[tuple[IntArray, ComplexArray]] = []
        self._count = 0

    def add(self, kinds: IntArray, transforms: ComplexArray) -> None:
        """By kind, state and frequency, at those that are left."""
        self._kept.append((kinds, transforms))
        self._count += len(kinds) * transforms.shape[1]
        self._log_envelope += self._sizes[kinds] @ safe_log(np.abs(transforms).max(axis=1))
        alive = self._log_envelope > _LOG_OF_NO_WEIGHT
        alive[0] = True
        if alive.mean() < _WORTH_PRUNING:
            self._kept = [(some, each[..., alive]) for some, each in self._kept]
            self.frequencies, self._log_envelope = self.frequencies[alive], self._log_envelope[alive]
        limits.SPECTRUM_CELLS.check(self._count * len(self.frequencies) / 2)  # The limit counts two states a risk.

    def logs(self) -> ComplexArray:
        """Of all that was added, which is given up on the way, so that no second copy of it is held."""
        _, first = self._kept[0]
        logs = np.empty((len(self._sizes), *first.shape[1:]), complex)
        while self._kept:
            kinds, transforms = self._kept.pop()
            logs[kinds] = logs_of(transforms)
        return logs


def transforms_of(rounded: Sequence[RoundedRisk], sizes: IntArray, period: int) -> Transforms:
    """From each kind's pmfs by state. Each kind leaves fewer frequencies, and so makes the next cheaper."""
    sieve, spent = Sieve(period, sizes), 0.0
    transformer = _transformer(period, sieve.frequencies, sizes)
    mean_length = sum(risk.cells + 1 for risk in rounded) // len(rounded)

    def cost(length: int) -> float:
        return transformer.cost(length)

    for kinds, stack in stacks(rounded, cost):
        if spent > _WORK_ON_TRIAL:
            limits.FFT_CELLS.check(len(rounded) * cost(mean_length))
        spent += len(kinds) * cost(stack.shape[-1])
        sieve.add(kinds, transformer(stack))
        if len(sieve.frequencies) < len(transformer.frequencies):
            transformer = _transformer(period, sieve.frequencies, sizes)

    rooms = [limits.LATTICE_POINTS.most / period, limits.FFT_CELLS.most / (len(rounded) * cost(mean_length))]
    if len(sieve.frequencies) > period / 4:  # The spectrum then grows with the lattice.
        rooms.append(limits.SPECTRUM_CELLS.most / (len(rounded) * len(sieve.frequencies)))
    return Transforms(period, sieve.frequencies, sieve.logs(), headroom=min(rooms))


def transforms_by_size(
    rounded: Sequence[RoundedRisk], step: float, sizes: IntArray, period: int, frequencies: IntArray
) -> ComplexArray:
    """Of masses that are weighted by their values, at the frequencies that the plain ones have left."""
    origins = np.array([risk.origin for risk in rounded])
    transformer = _transformer(period, frequencies, sizes)
    transforms = np.empty((len(rounded), rounded[0].state_count, len(frequencies)), complex)
    for kinds, stack in stacks(rounded, transformer.cost):
        stack *= origins[kinds, None, None] + step * np.arange(stack.shape[-1])
        transforms[kinds] = transformer(stack)
    return transforms


def logs_of(transforms: ComplexArray) -> ComplexArray:
    """Transforms that vanish are overwritten, so that they can divide."""
    squares = transforms.real**2 + transforms.imag**2
    vanishing = squares < LEAST_MODULUS**2
    transforms[vanishing] = LEAST_MODULUS
    squares[vanishing] = LEAST_MODULUS**2
    # Part by part, the logarithm is several times quicker than NumPy's complex one.
    logs = np.empty(transforms.shape, complex)
    logs.real = np.log(squares) / 2
    logs.imag = np.arctan2(transforms.imag, transforms.real)
    return logs


def _transformer(period: int, frequencies: IntArray, sizes: IntArray) -> Transformer:
    effective_kinds = sizes.sum() ** 2 / (sizes @ sizes)
    return Transformer(period, frequencies, may_sum=effective_kinds >= _KINDS_TO_SUM)
