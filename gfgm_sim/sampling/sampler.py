"""Draws in blocks: first the indicators, then ``Z0`` or ``Z1`` for each risk."""

import threading
from functools import partial

import numpy as np

from gfgm_sim.bernoulli.base import Law
from gfgm_sim.margins.risks import Risks
from gfgm_sim.sampling import kernels, tables
from gfgm_sim.sampling.streams import block_seed, open_stream, random_words
from gfgm_sim.support.inputs import Array
from gfgm_sim.support.numerics import tidy
from gfgm_sim.support.parallel import share_out, workers

NO_LOSSES = np.empty((0, 0))
_PAGE = 512
NO_WORDS = np.empty((0, 0), np.uint64)
_NO_STREAM = np.empty(0, np.uint64)


class Sampler:
    """Arrays here have one row for each risk and one column for each draw."""

    def __init__(self, risks: Risks, law: Law) -> None:
        self.risks, self.law = risks, law
        self.tables = tables.build(risks.kinds)
        self.block_size = 2 ** int(np.clip(19 - (risks.d - 1).bit_length(), 8, 15))
        self._decimal_size = 0.0
        if risks.step and not all((kind.margin.atoms % 1 == 0).all() for kind in risks.kinds):
            self._decimal_size = risks.sizes @ [np.abs(kind.margin.atoms).max() for kind in risks.kinds]

    def draw(self, seed: int, block: int, total: Array, loss: Array = NO_LOSSES, at: int = 0) -> Array:
        """Fill ``total`` and ``loss[:, at:]`` with one block of draws, and return its indicators."""
        stream = open_stream(block_seed(seed, block))
        states = self.law.draw(random_words(stream, self.law.words, len(total)))
        self._read(states, stream, NO_WORDS, total, loss, at)
        return states

    def transform(self, states: Array, words: Array, loss: Array = NO_LOSSES) -> Array:
        """The totals that given indicators and words lead to."""
        total = np.empty(words.shape[1])
        self._read(states, _NO_STREAM, np.ascontiguousarray(words), total, loss, 0)
        return total

    def sample(
        self, seed: int, draws: range, n_jobs: int | None, indicators: bool = False
    ) -> tuple[Array, Array, Array | None]:
        """The losses, totals and indicators of a range of draws that starts on a block's edge."""
        shape = (self.risks.d, len(draws))
        loss, total = np.empty(shape), np.empty(len(draws))
        kept = np.empty(shape, np.int8) if indicators else None

        # Every block writes to every row, so threads would race for the same fresh pages of memory.
        # Each first touches a part of its own.
        parts = np.array_split(loss.ravel(), workers(n_jobs)) if workers(n_jobs) > 1 else []
        touched = [threading.Event() for _ in parts]

        def touch(k: int) -> None:
            try:
                parts[k][::_PAGE].fill(0)
            finally:
                touched[k].set()

        def fill_block(at: int) -> None:
            for event in touched:
                event.wait()
            part = slice(at, at + self.block_size)
            states = self.draw(seed, (draws.start + at) // self.block_size, total[part], loss, at)
            if kept is not None:
                kept[:, part] = states

        blocks = [partial(fill_block, at) for at in range(0, len(draws), self.block_size)]
        share_out([*(partial(touch, k) for k in range(len(parts))), *blocks], n_jobs)
        return loss, total, kept

    def _read(self, states: Array, stream: Array, words: Array, total: Array, loss: Array, at: int) -> None:
        total[:] = 0
        kind_of = self.risks.kind_of
        if beyond := kernels.draw_losses(self.tables, kind_of, states, stream, words, loss, at, total):
            risk, draw, word = np.array(beyond, np.uint64).T
            for kind in np.unique(kind_of[risk]):
                own = kind_of[risk] == kind
                values = tables.exact_values(self.risks.kinds[kind], states[risk[own], draw[own]], word[own])
                np.add.at(total, draw[own], values)
                if len(loss):
                    loss[risk[own], at + draw[own]] = values
        if self._decimal_size:
            total[:] = tidy(total, self._decimal_size)
