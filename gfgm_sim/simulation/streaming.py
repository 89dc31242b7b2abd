"""Feed blocks of draws to accumulators, on any number of workers, with the same bits every time.

Blocks are grouped into tasks by their number alone, and the tasks' sums are merged in order.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple, Protocol, Self

import numpy as np

from gfgm_sim.numerics.types import FloatArray, IntArray
from gfgm_sim.simulation.estimators.tally import Tally
from gfgm_sim.simulation.sources import Block, Source
from gfgm_sim.support.parallel import in_order

_TASK_CELLS = 2**23
"""The least work worth a task, in risks times draws."""
_CHEAPER_BY_SKIPPING = 8
"""So many cells cost as much as one that is drawn."""
_MOST_TASKS = 512
"""Enough to keep a cluster busy; each task's sums must be sent back and merged."""
EVERY_DRAW = slice(None)


class Accumulator(Protocol):
    def fresh(self) -> Self:
        """An empty accumulator with the same settings, for one task."""

    def add(self, block: Block) -> None: ...

    def merge(self, other: Self) -> None: ...


class Features(NamedTuple):
    values: FloatArray
    """The last two axes run over features and draws."""
    draws: IntArray | slice = EVERY_DRAW
    """Which of the block's draws they are for. In the others every feature is zero."""


class FeatureSums:
    """A tally of the features that a function computes from each block."""

    def __init__(self, features_of: Callable[[Block], Features], new_tally: Callable[[], Tally]) -> None:
        self._features_of, self._new_tally = features_of, new_tally
        self.tally = new_tally()

    def fresh(self) -> "FeatureSums":
        return FeatureSums(self._features_of, self._new_tally)

    def add(self, block: Block) -> None:
        values, draws = self._features_of(block)
        if block.weight is not None:
            values = values * block.weight[draws]
        self.tally.add(values, block.replicate, len(block.total) + block.left_out)

    def merge(self, other: "FeatureSums") -> None:
        self.tally.merge(other.tally)


class Both:
    """Two tallies of the same draws."""

    def __init__(self, first: FeatureSums, second: FeatureSums) -> None:
        self.first, self.second = first, second

    def fresh(self) -> "Both":
        return Both(self.first.fresh(), self.second.fresh())

    def add(self, block: Block) -> None:
        self.first.add(block)
        self.second.add(block)

    def merge(self, other: "Both") -> None:
        self.first.merge(other.first)
        self.second.merge(other.second)


def stream(
    source: Source,
    blocks: range,
    accumulators: Sequence[Accumulator],
    n_jobs: int | None,
    losses_from: float | None = None,
) -> Iterator[int]:
    """Add blocks to the accumulators, yielding after each task how many of the source's draws are done.

    With ``losses_from``, the accumulators get each risk's loss, at least in the draws that reach that total.
    """
    cells_in_block = source.block_size * source.sampler.risks.d // (_CHEAPER_BY_SKIPPING if source.skips else 1)
    size = max(_TASK_CELLS // cells_in_block, len(blocks) // _MOST_TASKS, 1)
    tasks = [blocks[start : start + size] for start in range(0, len(blocks), size)]
    templates = [accumulator.fresh() for accumulator in accumulators]
    work = partial(_task, source, templates, losses_from)
    for parts, task in zip(in_order(work, tasks, n_jobs), tasks, strict=True):
        for accumulator, part in zip(accumulators, parts, strict=True):
            accumulator.merge(part)
        yield min(task.stop * source.block_size, source.n)


def _task(source: Source, templates: list[Accumulator], losses_from: float | None, blocks: range) -> list[Accumulator]:
    parts = [template.fresh() for template in templates]
    if losses_from is None:
        slices: Iterator[Block] = map(source.block, blocks)
    else:
        slices = (block for index in blocks for block in source.with_losses(index, losses_from))
    for block in _joined(slices, source.sampler.block_size):
        for part in parts:
            part.add(block)
    return parts


def _joined(slices: Iterator[Block], size: int) -> Iterator[Block]:
    """Slices that kept only a few of their draws are put together, as each costs a pass over all risks' sums."""
    held: Block | None = None
    for block in slices:
        if held and (block.replicate != held.replicate or len(held.total) + len(block.total) > size):
            yield held
            held = None
        if held:
            total, loss = np.append(held.total, block.total), np.hstack([held.loss, block.loss])
            held = held._replace(total=total, loss=loss, left_out=held.left_out + block.left_out)
        elif block.left_out:
            held = block
        else:
            yield block
    if held:
        yield held
