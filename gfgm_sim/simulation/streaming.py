"""Feed blocks of draws to accumulators, on any number of workers, with the same bits every time.

Blocks are grouped into tasks by their number alone, and the tasks' sums are merged in order.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, Protocol, Self

from gfgm_sim.simulation.sources import Block, Plain
from gfgm_sim.simulation.tally import Tally
from gfgm_sim.support.inputs import Array
from gfgm_sim.support.parallel import in_order

_TASK_CELLS = 2**23
"""The least work worth a task, in risks times draws."""
_MOST_TASKS = 512


class Accumulator(Protocol):
    def fresh(self) -> Self:
        """An empty accumulator with the same settings, for one task."""

    def add(self, block: Block) -> None: ...

    def merge(self, other: Any) -> None: ...


class Features:
    """A tally of the features that a function computes from each block."""

    def __init__(self, function: Callable[[Block], tuple[Array, Any]], new: Callable[[], Tally]) -> None:
        self._function, self._new = function, new
        self.tally = new()

    def fresh(self) -> "Features":
        return Features(self._function, self._new)

    def add(self, block: Block) -> None:
        features, draws = self._function(block)
        weight = None if block.weight is None else block.weight[draws]
        self.tally.add(features, weight, block.replicate, len(block.total))

    def merge(self, other: "Features") -> None:
        self.tally.merge(other.tally)


def stream(
    source: Plain, blocks: range, accumulators: Sequence[Accumulator], n_jobs: int | None, losses: bool = False
) -> Iterator[int]:
    """Add blocks to the accumulators, yielding after each task how many of the source's draws are done."""
    size = max(_TASK_CELLS // (source.block_size * source.sampler.risks.d), len(blocks) // _MOST_TASKS, 1)
    tasks = [blocks[start : start + size] for start in range(0, len(blocks), size)]
    work = partial(_task, source, [accumulator.fresh() for accumulator in accumulators], losses)
    for parts, task in zip(in_order(work, tasks, n_jobs), tasks, strict=True):
        for accumulator, part in zip(accumulators, parts, strict=True):
            accumulator.merge(part)
        yield min(task.stop * source.block_size, source.n)


def _task(source: Plain, templates: list[Accumulator], losses: bool, blocks: range) -> list[Accumulator]:
    parts = [template.fresh() for template in templates]
    for index in blocks:
        block = source.block(index, losses)
        for part in parts:
            part.add(block)
    return parts
