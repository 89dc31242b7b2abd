"""Draws of a book as arrays and datasets, whole or in batches."""

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from gfgm_sim.errors import LimitError
from gfgm_sim.margins.risks import Risks
from gfgm_sim.mixing.rule import MixingRule
from gfgm_sim.model.draws_only import DrawsOnlyCopula
from gfgm_sim.numerics.types import Seed
from gfgm_sim.support import inputs, limits
from gfgm_sim.support.datasets import dataset
from gfgm_sim.support.parallel import check_jobs
from gfgm_sim.support.seeds import resolve_seed

if TYPE_CHECKING:
    import xarray as xr

    from gfgm_sim.sampling.sampler import BlockSampler

_LOSSES_IN_A_BATCH = 2**23
"""64 MB."""
_BYTES_A_LOSS = 8


class Draws:
    """Makes the draws of one book. The attributes go on every dataset."""

    def __init__(self, risks: Risks, dependence: MixingRule | DrawsOnlyCopula, **attrs: Any) -> None:
        self._risks, self._dependence, self._attrs = risks, dependence, attrs

    @cached_property
    def sampler(self) -> "BlockSampler":
        # These import numba, which exact results do without.
        from gfgm_sim.sampling.by_factors import FactorSampler
        from gfgm_sim.sampling.by_ranks import RankSampler
        from gfgm_sim.sampling.by_states import StateSampler

        if not isinstance(copula := self._dependence, DrawsOnlyCopula):
            return StateSampler(self._risks, copula)
        if copula.factors is None:
            return RankSampler(self._risks, copula.words)
        return FactorSampler(self._risks, copula.factors, ranks=copula.words if copula.is_from_matrix else None)

    def whole(self, n: int, rng: Seed, n_jobs: int | None, indicators: bool) -> "xr.Dataset":
        n = inputs.whole(n, "n")
        self._check_fits(n, indicators)
        return self._dataset(resolve_seed(rng), range(n), check_jobs(n_jobs), indicators)

    def in_batches(
        self, n: int, size: int | None, rng: Seed, n_jobs: int | None, indicators: bool
    ) -> Iterator["xr.Dataset"]:
        n = inputs.whole(n, "n")
        limits.DRAWS.check(n)
        seed, n_jobs, block = resolve_seed(rng), check_jobs(n_jobs), self.sampler.block_size
        blocks_in_a_batch = max(1, _LOSSES_IN_A_BATCH // (self._risks.d * block))
        length = blocks_in_a_batch * block if size is None else inputs.whole(size, "size")
        self._check_fits(min(length, n), indicators)

        def batch(start: int) -> "xr.Dataset":
            """Whole blocks are drawn, and the ends cut off."""
            stop = min(start + length, n)
            first, last = start - start % block, min(stop + -stop % block, n)
            draws = self._dataset(seed, range(first, last), n_jobs, indicators)
            return draws.isel(draw=slice(start - first, stop - first)).assign_coords(draw=np.arange(start, stop))

        return map(batch, range(0, n, length))

    def _check_fits(self, n: int, indicators: bool) -> None:
        if indicators and isinstance(self._dependence, DrawsOnlyCopula):
            raise self._dependence.refusal("indicators=True")
        d, room = self._risks.d, limits.memory_for_draws()
        size = n * (_BYTES_A_LOSS * (d + 1) + indicators * d)
        if size > room:
            raise LimitError(
                f"{n:,} draws of {d:,} risks take {size // 2**30:,} GiB, and the limit is half of the memory, "
                f"{room / 2**30:.1f} GiB. Use iter_samples or write_samples, or gs.simulate, which keeps no draws"
            )

    def _dataset(self, seed: int, draws: range, n_jobs: int | None, indicators: bool) -> "xr.Dataset":
        loss, total, states = self.sampler.sample(seed, draws, n_jobs, indicators)
        variables: dict[str, Any] = {"loss": (("draw", "risk"), loss.T), "total": ("draw", total)}
        if states is not None:
            variables["indicator"] = (("draw", "risk"), states.T)
        return dataset(variables, self._risk_axis, **self._attrs, seed=seed, method="plain")

    @cached_property
    def _risk_axis(self) -> Any:
        """Made once, as indexing 10,000 names takes longer than a small sample."""
        return dataset({}, {"risk": list(self._risks.margins.names)}).coords
