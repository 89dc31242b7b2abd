"""All that follows from a law's mixed products, ``E[prod_j f_j(I_j)]``.

A factor of 0 rules a state out, so mixed products give the probability of any pattern of states. Most methods here
mix once for each risk, and so take time in proportion to ``d^2``.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy.special import expit

from gfgm_sim.bernoulli.bits import as_uniforms, dense_atoms, outcomes
from gfgm_sim.errors import InputError
from gfgm_sim.mixing.reweighting import LogMix, Reweighting
from gfgm_sim.mixing.rule import COMPLEX_STEP, MixByState
from gfgm_sim.numerics.arrays import chunks
from gfgm_sim.numerics.tolerances import EPS, LOG_OF_ZERO
from gfgm_sim.numerics.types import BitArray, FloatArray, InexactArray, IntArray, WordArray
from gfgm_sim.support import limits

_EITHER = 2
"""In a pattern of states, a risk that may be in either."""
_ALLOWED_MISS = 1e-9
"""How far a law's total mass and its ``p`` may be from what they should be."""
_CELLS_IN_A_CALL = 2**17
"""Risks times points in one call: few, since a user's ``log_mix`` may take many times their memory."""


class MixedProducts:
    """A law of which only ``log_mix`` is known. Its methods are those of ``Law``, which hands its work to it."""

    def __init__(self, log_mix: LogMix, p: FloatArray) -> None:
        self._log_mix, self.p = log_mix, p
        self.words = self.d = len(p)

    def log_mix(self, logs: InexactArray, kinds: IntArray) -> InexactArray:
        return self._log_mix(logs, kinds)

    def atoms(self) -> tuple[IntArray, FloatArray]:
        limits.DENSE_RISKS.check(self.d)
        every_outcome = outcomes(np.arange(2**self.d), self.d)
        support, weights = dense_atoms(np.exp(_log_chances(self._log_mix, every_outcome.T)))
        return support.astype(int), weights

    def independent_parts(self, most: int) -> None:
        """Mixed products do not show them."""

    def common_factors(self) -> None:
        """Nor these."""

    def count_pmf(self) -> FloatArray:
        """By inverting the count's Fourier transform, so probabilities within round-off of 0 come out as 0."""
        size = self.d + 1
        angles = -2 * np.pi * np.fft.rfftfreq(size)
        logs = np.outer([0, 1j], angles)[None]
        one_kind = np.zeros(self.d, int)
        blocks = chunks(len(angles), self.d, _CELLS_IN_A_CALL)
        log_transform = np.concatenate([self._log_mix(logs[..., points], one_kind) for points in blocks])
        pmf = np.fft.irfft(np.exp(log_transform), size)
        return np.where(pmf > size * EPS, pmf, 0.0)

    def cov_dot(self, columns: FloatArray) -> FloatArray:
        """``Cov(I_j, c @ I)`` is ``E[I_j Y]`` with ``Y = c @ (I - p)``, which a complex step gives."""
        sizes = np.abs(columns).sum(axis=0)
        sizes[sizes == 0] = 1
        centred_states = np.array([0, 1]) - self.p[:, None]
        logs = 1j * COMPLEX_STEP * centred_states[:, :, None] * (columns / sizes)[:, None, :]
        when_on = self._parts_in_state(1, logs, np.arange(self.d))
        return when_on.imag / COMPLEX_STEP * sizes

    def mix_by_state(self, logs: InexactArray, kinds: IntArray) -> MixByState:
        parts = [self._parts_in_state(state, logs, kinds) for state in (0, 1)]
        return MixByState(np.arange(self.d), np.stack(parts, axis=1))

    def _parts_in_state(self, state: int, logs: InexactArray, kinds: IntArray) -> InexactArray:
        """For each risk, the mixed product with its other state ruled out. Meanwhile it has a kind of its own."""
        parts = np.empty((self.d, logs.shape[-1]), logs.dtype)
        own_kind = len(logs)
        logs = np.concatenate([logs, logs[:1]])
        for j in range(self.d):
            logs[own_kind] = logs[kinds[j]]
            logs[own_kind, 1 - state] = LOG_OF_ZERO
            with_own_kind = np.where(np.arange(self.d) == j, own_kind, kinds)
            parts[j] = np.exp(self._log_mix(logs, with_own_kind))
        return parts

    def tilted(self, scores: FloatArray) -> "MixedProducts":
        log_mix = partial(_tilted_log_mix, self._log_mix, Reweighting.of(scores).normalised(self._log_mix))
        return MixedProducts(log_mix, _chances_of_one(log_mix, self.d).clip(max=1))

    def draw(self, words: WordArray) -> BitArray:
        """Each indicator in turn, given those before it. Draws that agree so far share a pattern, and the work."""
        patterns = np.full((self.d, 1), _EITHER, np.uint8)
        pattern_of = np.zeros(words.shape[1], int)
        for j, uniforms in enumerate(as_uniforms(words)):
            patterns[j] = 0
            log_off = _log_chances(self._log_mix, patterns)
            patterns[j] = 1
            log_on = _log_chances(self._log_mix, patterns)
            is_on = uniforms < expit(log_on - log_off)[pattern_of]

            branches, pattern_of = np.unique(2 * pattern_of + is_on, return_inverse=True)
            parents, states = np.divmod(branches, 2)
            patterns = patterns[:, parents]
            patterns[j] = states
        return np.ascontiguousarray(patterns[:, pattern_of])


def _log_chances(log_mix: LogMix, patterns: BitArray) -> FloatArray:
    """The log probability that ``I`` fits each column of patterns."""
    d, count = patterns.shape
    result = np.empty(count)
    for some in chunks(count, d, _CELLS_IN_A_CALL):
        is_ruled_out = np.stack([patterns[:, some] == 1, patterns[:, some] == 0], axis=1)
        result[some] = log_mix(np.where(is_ruled_out, LOG_OF_ZERO, 0.0), np.arange(d))
    return result


def _chances_of_one(log_mix: LogMix, d: int) -> FloatArray:
    chances = np.empty(d)
    risks = np.arange(d)
    for some in chunks(d, d):
        only_one_on = np.where(risks[:, None] == risks[some], 1, _EITHER).astype(np.uint8)
        chances[some] = np.exp(_log_chances(log_mix, only_one_on))
    return chances


def _tilted_log_mix(log_mix: LogMix, density: Reweighting, logs: InexactArray, kinds: IntArray) -> InexactArray:
    logs, kinds = density.times(logs, kinds)
    in_use, kinds = np.unique(kinds, return_inverse=True)
    return log_mix(logs[in_use], kinds)


def check_mixing(log_mix: LogMix, p: FloatArray, name: str, risk_names: Sequence[str] | None) -> None:
    """Refuse a ``log_mix`` that is not that of a law with this ``p``, in time proportional to ``d``."""
    d = len(p)
    log_mass = np.asarray(log_mix(np.zeros((1, 2, 3)), np.zeros(d, int)))
    if log_mass.shape != (3,) or np.iscomplexobj(log_mass):
        raise InputError(
            f"{name}.log_mix must return a real number for each point of real logs; "
            f"for 3 points it gave {log_mass.dtype} of shape {log_mass.shape}"
        )
    if not (np.abs(log_mass) <= _ALLOWED_MISS).all():
        raise InputError(f"{name}.log_mix gives the law a total probability of {np.exp(log_mass[0]):.12g}, not 1")

    # One sum stands for every p. Its weights are irregular, so that misses do not cancel.
    weights = np.sqrt(np.arange(2, d + 2) / (d + 1)) / d
    logs = np.outer(weights, [0, 1j * COMPLEX_STEP])[:, :, None]
    mean = np.exp(log_mix(logs, np.arange(d))[0]).imag / COMPLEX_STEP
    if abs(mean - weights @ p) <= _ALLOWED_MISS:
        return
    chances = _chances_of_one(log_mix, d)
    j = int(np.abs(chances - p).argmax())
    if abs(chances[j] - p[j]) <= _ALLOWED_MISS:
        raise InputError(f"{name}.log_mix must take complex logs too, and keep their imaginary parts")
    which = f"p of {risk_names[j]!r:.60}" if risk_names else f"p[{j}]"
    raise InputError(f"{which} is given as {p[j]:.12g}, but under {name} it is {chances[j]:.12g}")
