"""Where an estimator's draws come from."""

from typing import NamedTuple

import numpy as np

from gfgm_sim.inputs import Array
from gfgm_sim.sampling.sampler import NO_LOSSES, Sampler


class Block(NamedTuple):
    total: Array
    loss: Array
    """One row for each risk, or no rows where only the total was asked for."""
    weight: Array | None = None
    """Likelihood ratios, unless the draws follow the model itself."""
    replicate: int = 0


class Plain:
    """Independent draws from the model: the same ones that ``Portfolio.sample`` gives for the seed."""

    replicates = 1
    """With 1 the draws are independent. Otherwise only the blocks are, and errors come from replicates."""
    weighted = False

    def __init__(self, sampler: Sampler, seed: int, n: int, levels: list[float]) -> None:
        self.sampler, self.seed, self.n = sampler, seed, n
        self.block_size = sampler.block_size

    @property
    def blocks(self) -> int:
        return -(-self.n // self.block_size)

    def block(self, index: int, losses: bool = False) -> Block:
        n = min(self.block_size, self.n - index * self.block_size)
        return self._draw(index, n, np.empty((self.sampler.risks.d, n)) if losses else NO_LOSSES)

    def _draw(self, index: int, n: int, loss: Array) -> Block:
        total = np.empty(n)
        self.sampler.draw(self.seed, index, total, loss)
        return Block(total, loss)
