"""Remember what depends on a book and not on the seed, so that runs of one book in a row prepare it once."""

from collections.abc import Callable, Hashable
from functools import wraps
from typing import TypeVar
from weakref import WeakKeyDictionary

from gfgm_sim.sampling.sampler import BlockSampler

Result = TypeVar("Result")


def once_per_book(prepare: Callable[..., Result]) -> Callable[..., Result]:
    """Keep the latest result of ``prepare(sampler, *settings)`` while its book lives.

    Only the latest, since it can be large. It must not refer to the sampler, or neither would ever be freed.
    """
    latest: WeakKeyDictionary[BlockSampler, dict[Hashable, Result]] = WeakKeyDictionary()

    @wraps(prepare)
    def remembering(sampler: BlockSampler, *settings: Hashable) -> Result:
        known = latest.get(sampler, {})
        if settings not in known:
            latest.clear()
            known = latest[sampler] = {settings: prepare(sampler, *settings)}
        return known[settings]

    return remembering
