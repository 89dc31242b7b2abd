"""What the rest of the package needs of a sampler, and the reading of the tables, which all samplers share.

A sampler must draw a block. It may offer more, and each offer opens a method of simulation:

- ``from_words`` and ``from_common_words``: stratified and Sobol' sampling;
- ``skipper``: skipping from one rare loss to the next;
- ``proposal``: importance sampling;
- ``rule``: the check for rare states.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from gfgm_sim.margins.risks import Risks
from gfgm_sim.margins.states import States
from gfgm_sim.mixing.rule import MixingRule
from gfgm_sim.numerics.arrays import aligned_empty
from gfgm_sim.numerics.decimals import tidy
from gfgm_sim.numerics.types import FloatArray, IntArray, WordArray
from gfgm_sim.sampling import kernels, tables
from gfgm_sim.sampling.polynomials import Whole
from gfgm_sim.support.parallel import share_out, workers

# The compiled loop takes an array without rows for one that is not given.
NO_LOSSES = np.empty((0, 0))
NO_WORDS = np.empty((0, 0), np.uint64)
NO_STREAM = np.empty(0, np.uint64)

_BLOCK_CELLS = 2**19
"""Risks times draws in a block, which then stays in cache. The draws for a seed depend on the blocks' size."""
_SHORTEST_BLOCK = 2**8
"""Fewer draws would not repay fetching a risk's table."""
_LONGEST_BLOCK = 2**16
"""More would leave a run with too few blocks to share among workers."""
_FLOATS_IN_A_PAGE = 512


class Draws(NamedTuple):
    loss: FloatArray
    total: FloatArray
    indicators: IntArray | None


class WeightedDraws(NamedTuple):
    total: FloatArray
    loss: FloatArray
    weight: FloatArray
    """Likelihood ratios."""


class Proposal(Protocol):
    """A law to draw from in place of the model. It holds no sampler, so that it can be kept while the book lives."""

    def draw(
        self, sampler: "BlockSampler", n: int, stream: WordArray, rng: np.random.Generator, losses: bool
    ) -> WeightedDraws:
        """The sampler lends its tables. Without ``losses``, ``loss`` has no rows."""

    def boosts(self, shifts: FloatArray, chances: FloatArray, by_kind: bool) -> FloatArray:
        """How many times more often than its chance each shift is drawn: of each kind's loss, or of the total."""


class SparseDraws(Protocol):
    """A block that holds only the losses that differ from the usual ones."""

    @property
    def total(self) -> FloatArray: ...

    def losses(self, draws: IntArray) -> FloatArray:
        """With a row for each risk, and a column for each of these draws."""


class Skipper(Protocol):
    """Draws only the rare losses. Like a proposal, it holds no sampler."""

    block_size: int
    words: int
    """How many random words decide what the risks have in common, in one draw."""

    def draw(
        self, sampler: "BlockSampler", words: WordArray, stream: WordArray, rng: np.random.Generator
    ) -> SparseDraws:
        """From words of shape ``(self.words, n)``. The sampler lends its tables."""


class BlockSampler(ABC):
    """Draws from the tables of these kinds. Arrays have a row for each risk and a column for each draw."""

    rule: MixingRule | None = None
    """The law of the states, where the risks are independent given them."""
    is_plain_only = False
    """Whether it offers no other method of simulation."""
    common_words = 0
    """How many random words decide what the risks have in common, in one draw."""
    leading_words = 0
    """How many of those, from the first on, are worth stratifying."""

    def __init__(self, risks: Risks, kinds: Sequence[States | Whole], of_kinds: tables.Tables) -> None:
        self.risks, self._kinds, self.tables = risks, kinds, of_kinds
        next_power_of_two = 1 << (risks.d - 1).bit_length()
        self.block_size = min(max(_BLOCK_CELLS // next_power_of_two, _SHORTEST_BLOCK), _LONGEST_BLOCK)
        self._decimal_size = _size_of_decimal_totals(risks)

    @abstractmethod
    def draw(self, seed: int, block: int, total: FloatArray, loss: FloatArray = NO_LOSSES, at: int = 0) -> IntArray:
        """Fill ``total`` and ``loss[:, at:]`` with one block of draws, and return the risks' states."""

    def from_words(self, words: WordArray, loss: FloatArray = NO_LOSSES) -> FloatArray:
        """The totals that these words lead to: ``common_words`` rows, and then one for each risk."""
        raise NotImplementedError

    def from_common_words(self, words: WordArray, stream: WordArray, loss: FloatArray = NO_LOSSES) -> FloatArray:
        """The same, where each risk takes its own word from the stream."""
        raise NotImplementedError

    def proposal(self, levels: Sequence[float]) -> Proposal:
        """A law under which the totals beyond these levels are common."""
        raise NotImplementedError

    def skipper(self) -> Skipper | None:
        """None unless skipping is possible, and faster than drawing every risk."""
        return None

    def swappable_classes(self) -> IntArray:
        """Labels that are equal for risks which are known to be able to swap places without changing the model."""
        return np.arange(self.risks.d)

    def sample(self, seed: int, draws: range, n_jobs: int | None, indicators: bool = False) -> Draws:
        """A range of draws that starts on a block's edge."""
        shape = (self.risks.d, len(draws))
        loss = aligned_empty(math.prod(shape), np.float64).reshape(shape)
        total = aligned_empty(len(draws), np.float64)
        kept = np.empty(shape, np.min_scalar_type(-self.risks.state_count)) if indicators else None
        _touch_pages(loss, workers(n_jobs))

        def fill_block(at: int) -> None:
            part = slice(at, at + self.block_size)
            block = (draws.start + at) // self.block_size
            states = self.draw(seed, block, total[part], loss, at)
            if kept is not None:
                kept[:, part] = states

        blocks = [partial(fill_block, at) for at in range(0, len(draws), self.block_size)]
        share_out(blocks, n_jobs)
        return Draws(loss, total, kept)

    def look_up(self, kinds: IntArray, states: IntArray, words: WordArray, loss: FloatArray = NO_LOSSES) -> FloatArray:
        """The totals that given states and words lead to, for rows of these kinds."""
        total = np.empty(words.shape[1])
        self._read(states, total, loss, words=np.ascontiguousarray(words), kind_of=kinds)
        return total

    def _read(
        self,
        states: IntArray,
        total: FloatArray,
        loss: FloatArray,
        *,
        at: int = 0,
        stream: WordArray = NO_STREAM,
        words: WordArray = NO_WORDS,
        kind_of: IntArray | None = None,
    ) -> None:
        """Fill ``total`` and ``loss[:, at:]``, from either the stream or the words. The rows are of these kinds."""
        kind_of = self.risks.kind_of if kind_of is None else kind_of
        beyond = kernels.draw_losses(self.tables, kind_of, states, stream, words, loss, at, total)
        if beyond:
            self._add_exactly(np.array(beyond, np.uint64), kind_of, states, total, loss[:, at:])
        if self._decimal_size:
            total[:] = self.tidied(total)

    def tidied(self, total: FloatArray) -> FloatArray:
        """Totals without the noise of adding decimals, where they lie on a lattice of such."""
        return tidy(total, self._decimal_size) if self._decimal_size else total

    def _add_exactly(
        self, beyond: WordArray, kind_of: IntArray, states: IntArray, total: FloatArray, loss: FloatArray
    ) -> None:
        """Put in the values that the tables do not hold. ``beyond`` has a row of risk, draw and word for each."""
        kinds = kind_of[beyond[:, 0]]
        for kind in np.unique(kinds):
            risk, draw, word = beyond[kinds == kind].T
            values = tables.exact_values(self._kinds[kind], states[risk, draw], word)
            np.add.at(total, draw, values)
            if len(loss):
                loss[risk, draw] = values


def _size_of_decimal_totals(risks: Risks) -> float:
    """How large the totals can be, if they lie on a lattice of decimals, to which adding brings noise; otherwise 0."""
    atoms = [kind.margin.atoms for kind in risks.kinds]
    if not risks.step or all((values % 1 == 0).all() for values in atoms):
        return 0.0
    return float(risks.sizes @ [np.abs(values).max() for values in atoms])


def _touch_pages(array: FloatArray, threads: int) -> None:
    """Have each thread touch a part of a new array before any of them fills it.

    Every block writes to every row, so the threads would otherwise race for the same fresh pages of memory.
    """
    if threads > 1 and array.size > _BLOCK_CELLS:
        parts = np.array_split(array.ravel(), threads)
        share_out([partial(part[::_FLOATS_IN_A_PAGE].fill, 0) for part in parts], threads)
