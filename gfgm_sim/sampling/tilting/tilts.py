"""Laws to draw from in place of the model, and their densities against it.

A tilt gives each risk a factor that depends on its loss, and reweighs the model by their product. Given the states
the risks then stay independent, and the mixing rule is tilted by each state's mean factor.

A risk with two values has an exponential factor. For any other, the range of its random word is cut into cells, with a
factor for each. Within its cell a word is uniform, as under the model.
"""

from typing import NamedTuple

import numpy as np

from gfgm_sim.margins.risks import Risks
from gfgm_sim.margins.states import States
from gfgm_sim.mixing.rule import MixingRule
from gfgm_sim.numerics.arrays import safe_log
from gfgm_sim.numerics.tolerances import HUGE, LARGEST_BELOW_ONE, LARGEST_EXPONENT
from gfgm_sim.numerics.types import FloatArray, IntArray, WordArray
from gfgm_sim.sampling import tables
from gfgm_sim.sampling.pairs import pairs_among
from gfgm_sim.sampling.sampler import NO_LOSSES, BlockSampler
from gfgm_sim.sampling.tilting import kernels
from gfgm_sim.sampling.tilting.kernels import CELLS, Aliases
from gfgm_sim.sampling.tilting.rules import NO_TILT, tilted_rule
from gfgm_sim.support.words import random_words

_LARGEST_LOG_DENSITY = LARGEST_EXPONENT / 2
"""The weight is nil by then, and nothing overflows."""

# Four cells to an octave in both tails, and even ones between, of which the upper are finer.
_TAIL = [2**8, *(2 ** (6 + octave) for octave in range(52) for _ in range(4))]
_WIDTHS = np.array([*_TAIL, *[2**58] * 18, *[2**57] * 76, *_TAIL[::-1]], np.uint64)
_STARTS = np.cumsum(_WIDTHS) - _WIDTHS
_MASKS = _WIDTHS - np.uint64(1)
CELL_MASSES = np.ldexp(_WIDTHS.astype(float), -64)


class Factors(NamedTuple):
    slope: float
    """Of the log factor in the loss: for the risks with two values and, near their usual losses, about for all."""
    logs: FloatArray
    """For the kinds with cells, by kind, state and cell."""


class Tilt(NamedTuple):
    """Its log density against the model is ``constant`` plus the sum of the log factors and ``untilted[j, I_j]``."""

    factors: Factors
    rule: MixingRule
    untilted: FloatArray
    """By risk and state, what the rule could not take of its tilt."""
    constant: float
    cuts: WordArray
    """By pair and state, the word below which a risk takes its other value."""
    cells: Aliases


class TiltedDraws(NamedTuple):
    total: FloatArray
    loss: FloatArray
    states: IntArray
    jumps: FloatArray
    """The total of the risks with two values, less their medians."""
    cells: IntArray


class _Members(NamedTuple):
    rows: IntArray
    """Positions among all risks."""
    kinds: IntArray
    """Each one's place in its own group of kinds."""


class Tilter:
    """Makes a book's tilts, and draws from them.

    Attributes:
        pairs: The kinds with two values.
        celled: The positions of the other kinds.
        shifts: For those, by kind, state and cell: the largest loss less the median. By the largest, so that no part
            of a rare jump hides in a cell that is not favoured.
    """

    def __init__(self, risks: Risks, rule: MixingRule) -> None:
        self.risks, self.rule, self.pairs = risks, rule, pairs_among(risks)
        self.celled = np.delete(np.arange(len(risks.kinds)), self.pairs.kinds)
        losses = np.reshape(
            [_largest_losses(risks.kinds[k]) for k in self.celled.tolist()], (-1, risks.state_count, CELLS)
        )
        self.shifts = (losses - risks.medians[self.celled, None, None]).clip(-HUGE, HUGE)
        self._of_pairs, self._of_cells = _members(risks, self.pairs.kinds), _members(risks, self.celled)
        self._log_masses_of_pairs = safe_log(self.pairs.masses)
        self._usual_of_pairs = float(self.pairs.values[self._of_pairs.kinds, 0].sum())

    def cumulants(self, factors: Factors) -> FloatArray:
        """The log of the mean factor, by kind and state."""
        result = np.empty((len(self.risks.kinds), self.risks.state_count))
        result[self.pairs.kinds] = np.logaddexp(self._log_masses_of_pairs[..., 0], self._log_jumps(factors))
        top = factors.logs.max(axis=-1)
        result[self.celled] = top + np.log(np.einsum("ksc,c->ks", np.exp(factors.logs - top[..., None]), CELL_MASSES))
        return result

    def tilt(self, factors: Factors) -> Tilt:
        cumulants = self.cumulants(factors)
        chances = np.exp(self._log_jumps(factors) - cumulants[self.pairs.kinds])
        cuts = np.ldexp(chances.clip(max=LARGEST_BELOW_ONE), 64).astype(np.uint64)
        cells = kernels.aliases(np.exp(factors.logs - cumulants[self.celled, :, None]) * CELL_MASSES)

        rule, untilted, constant = tilted_rule(self.rule, cumulants, self.risks.kind_of)
        return Tilt(factors, rule, untilted, constant, cuts, cells)

    def draw(self, sampler: BlockSampler, tilt: Tilt, n: int, stream: WordArray, losses: bool) -> TiltedDraws:
        """The sampler lends its tables."""
        states = np.ascontiguousarray(tilt.rule.draw_from(stream, n))
        loss = np.empty(states.shape) if losses else NO_LOSSES
        jumps = kernels.draw_pairs(self.pairs.values, tilt.cuts, *self._of_pairs, states, stream, loss)

        rows, kinds = self._of_cells
        words = random_words(stream, len(rows), n)
        cells = kernels.enter_cells(tilt.cells, rows, kinds, states, stream, _STARTS, _MASKS, words)
        total = self._usual_of_pairs + jumps
        if len(rows):
            own_loss = np.empty(words.shape) if losses else NO_LOSSES
            total += sampler.look_up(self.celled[kinds], states[rows], words, own_loss)
            if losses:
                loss[rows] = own_loss
        return TiltedDraws(sampler.tidied(total), loss, states, jumps, cells)

    def density(self, tilt: Tilt, draws: TiltedDraws) -> FloatArray:
        """Against the model."""
        logs = kernels.sum_over_cells(tilt.factors.logs, *self._of_cells, draws.states, draws.cells)
        logs += tilt.factors.slope * draws.jumps + tilt.constant
        if np.abs(tilt.untilted).max() > NO_TILT:
            logs += kernels.sum_over_states(tilt.untilted, draws.states)
        return np.exp(logs.clip(max=_LARGEST_LOG_DENSITY))

    def log_factors_at(self, factors: Factors, shifts: FloatArray) -> FloatArray:
        """At losses less their medians, with a row for each kind."""
        logs = factors.slope * shifts
        for kind, own_shifts, own_logs in zip(self.celled, self.shifts, factors.logs, strict=True):
            high = np.einsum("sc,c->s", own_shifts, CELL_MASSES).argmax()  # The state that reaches furthest.
            logs[kind] = np.interp(shifts[kind], own_shifts[high], own_logs[high])
        return logs

    def _log_jumps(self, factors: Factors) -> FloatArray:
        """The log of a jump's chance times its factor, by pair and state."""
        return self._log_masses_of_pairs[..., 1] + factors.slope * self.pairs.jumps[:, None]


def _members(risks: Risks, kinds: IntArray) -> _Members:
    rows = np.flatnonzero(np.isin(risks.kind_of, kinds))
    return _Members(rows, kinds.searchsorted(risks.kind_of[rows]))


def _largest_losses(kind: States) -> FloatArray:
    """By state and cell, in one row: the loss that the cell's last word stands for."""
    count = len(kind.weights)
    return tables.exact_values(kind, np.arange(count).repeat(CELLS), np.tile(_STARTS + _MASKS, count))
