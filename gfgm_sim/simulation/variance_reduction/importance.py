"""Importance sampling for far tails: draws from the sampler's proposal, each with its likelihood ratio."""

from dataclasses import dataclass

from gfgm_sim.errors import InputError
from gfgm_sim.numerics.types import FloatArray
from gfgm_sim.sampling.sampler import BlockSampler, Proposal
from gfgm_sim.sampling.streams import block_streams
from gfgm_sim.simulation.per_book import once_per_book
from gfgm_sim.simulation.rare.shifts import Shifts
from gfgm_sim.simulation.sources import Block, Source

_LEAST_DRAWS = 1000
"""Fewer leave too few to each tilt for the weights to settle."""


def importance(sampler: BlockSampler, seed: int, n: int, levels: list[float]) -> Source:
    if not can_aim_at(levels):
        raise InputError(
            'method="importance" is for upper tails: it needs VaR or ES, at levels from 0.5 up, or a distortion'
        )
    if n < _LEAST_DRAWS:
        raise InputError(f"importance sampling needs at least {_LEAST_DRAWS:,} draws; got {n:,}")
    return _Weighted(sampler, seed, n, sampler.block_size, proposal=_proposal(sampler, tuple(levels)))


def can_aim_at(levels: list[float]) -> bool:
    return bool(levels) and min(levels) >= 0.5


@once_per_book
def _proposal(sampler: BlockSampler, levels: tuple[float, ...]) -> Proposal:
    return sampler.proposal(levels)


@dataclass(frozen=True, eq=False, kw_only=True)
class _Weighted(Source):
    proposal: Proposal

    weighted = True

    def as_drawn(self, outcomes: Shifts, by_kind: bool) -> Shifts:
        return outcomes._replace(boosts=self.proposal.boosts(outcomes.shifts, outcomes.chances, by_kind))

    def _draw(self, index: int, loss: FloatArray) -> Block:
        stream, rng = block_streams(self.seed, index)
        return Block(*self.proposal.draw(self.sampler, self.length(index), stream, rng, losses=len(loss) > 0))
