"""Importance sampling for far tails, from a mixture of tilts. A share of plain draws keeps every weight bounded."""

from typing import NamedTuple

import numpy as np

from gfgm_sim.errors import InputError
from gfgm_sim.numerics.arrays import safe_log
from gfgm_sim.numerics.types import FloatArray, IntArray, WordArray
from gfgm_sim.sampling.sampler import Sampler
from gfgm_sim.sampling.streams import block_seed, open_stream
from gfgm_sim.simulation.exponential_tilts import exponential_factors
from gfgm_sim.simulation.outcomes import Outcomes
from gfgm_sim.simulation.per_book import once_per_book
from gfgm_sim.simulation.sources import Block, Plain
from gfgm_sim.simulation.stop_loss_tilts import Pilot, stop_loss_factors
from gfgm_sim.simulation.tilts import Factors, Tilt, TiltedDraws, Tilter

_PLAIN_SHARE = 0.1
"""No weight can then exceed 10."""
_EXPONENTIAL_PART = 1 / 6
"""Of a level's draws, where a stop-loss tilt takes the rest. It reaches what the pilot did not show."""
_WORTHWHILE_SCATTER = 0.9
"""As a share of the scatter without it. A tilt that gains less does not repay the time that its density takes."""
_MOST_LEVELS = 6
"""Each tilt costs a density for every draw, and serves the levels near its own."""
_LEAST_DRAWS = 1000
"""Fewer leave too few to each tilt for the weights to settle."""
_PILOT_DRAWS, _LEAST_PILOT_DRAWS, _MOST_PILOT_CELLS = 4096, 1024, 2**22
"""A pilot keeps every loss, in at most 32 MB. A book too large for that goes without."""
_PILOT_SEED = block_seed(0, 2**63)
"""The tilts depend on the book alone, and no run has so many blocks as to repeat these draws."""


class _Proposal(NamedTuple):
    """A mixture of tilts, the first of which is the model itself."""

    tilter: Tilter
    tilts: list[Tilt]
    shares: FloatArray

    def draw(self, sampler: Sampler, counts: IntArray, stream: WordArray, losses: bool) -> list[TiltedDraws]:
        """So many from each tilt."""
        wanted = zip(self.tilts, counts.tolist(), strict=True)
        return [self.tilter.draw(sampler, tilt, count, stream, losses) for tilt, count in wanted if count]

    def density(self, parts: list[TiltedDraws]) -> FloatArray:
        others = zip(self.shares[1:], self.tilts[1:], strict=True)
        return self.shares[0] + sum(share * self.density_of(tilt, parts) for share, tilt in others)

    def density_of(self, tilt: Tilt, parts: list[TiltedDraws]) -> FloatArray:
        return np.concatenate([self.tilter.density(tilt, part) for part in parts])

    def block(self, parts: list[TiltedDraws]) -> Block:
        total, loss = np.concatenate([part.total for part in parts]), np.hstack([part.loss for part in parts])
        return Block(total, loss, weight=1 / self.density(parts))


class Importance(Plain):
    sampler: Sampler
    weighted = True
    may_skip = False

    def __init__(self, sampler: Sampler, seed: int, n: int, levels: list[float]) -> None:
        if not self.can_aim_at(levels):
            raise InputError(
                'method="importance" is for upper tails: it needs VaR or ES, at levels from 0.5 up, or a distortion'
            )
        if n < _LEAST_DRAWS:
            raise InputError(f"importance sampling needs at least {_LEAST_DRAWS:,} draws; got {n:,}")
        super().__init__(sampler, seed, n, levels)
        self._proposal = _propose(sampler, tuple(levels))

    @staticmethod
    def can_aim_at(levels: list[float]) -> bool:
        return bool(levels) and min(levels) >= 0.5

    def as_drawn(self, outcomes: Outcomes, by_kind: bool) -> Outcomes:
        """One huge loss can take up the whole tilt, and leave a lesser one as rare as it was."""
        tilter, tilts, shares = self._proposal
        boosts, log_chances = np.full(outcomes.shifts.shape, shares[0]), safe_log(outcomes.chances)
        for share, (factors, *_) in zip(shares[1:], tilts[1:], strict=True):
            logs = tilter.log_factors_at(factors, outcomes.shifts) if by_kind else factors.slope * outcomes.shifts
            logs = np.where(outcomes.chances > 0, logs, -np.inf)
            boosts += share * np.exp(logs - np.logaddexp.reduce(logs + log_chances, axis=1, keepdims=True))
        return outcomes._replace(boosts=boosts)

    def _draw(self, index: int, n: int, loss: FloatArray) -> Block:
        proposal, (stream, rng) = self._proposal, self._streams(index)
        counts = rng.multinomial(n, proposal.shares)
        return proposal.block(proposal.draw(self.sampler, counts, stream, losses=len(loss) > 0))


@once_per_book
def _propose(sampler: Sampler, levels: tuple[float, ...]) -> _Proposal:
    tilter = Tilter(sampler.risks, sampler.law)
    spaced_evenly = np.linspace(0, 1, min(len(levels), _MOST_LEVELS))
    aims = np.unique(np.quantile(levels, spaced_evenly, method="nearest"))
    the_model = Factors(0.0, np.zeros(tilter.shifts.shape))
    tilts = [tilter.tilt(factors) for factors in [the_model, *exponential_factors(tilter, aims)]]
    tilted_shares = np.full(len(aims), (1 - _PLAIN_SHARE) / len(aims))
    exponential = _Proposal(tilter, tilts, np.append(_PLAIN_SHARE, tilted_shares))

    pilot_draws = min(_PILOT_DRAWS, _MOST_PILOT_CELLS // sampler.risks.d)
    if pilot_draws < _LEAST_PILOT_DRAWS or len(tilter.celled) == 0:
        return exponential
    return _with_stop_loss_tilts(exponential, aims, sampler, pilot_draws)


def _with_stop_loss_tilts(proposal: _Proposal, aims: FloatArray, sampler: Sampler, pilot_draws: int) -> _Proposal:
    """Each level gets one if a pilot run shows that it does better than the exponential tilt alone.

    The tails' types cannot tell: a Pareto loss under a policy limit is bounded, yet acts as a heavy one.
    """
    counts = np.rint(pilot_draws * proposal.shares).astype(int)
    parts = proposal.draw(sampler, counts, open_stream(_PILOT_SEED), losses=True)
    block, density = proposal.block(parts), proposal.density(parts)
    pilot = Pilot(block.total, block.loss, weight=1 / density)

    tilts, shares = list(proposal.tilts), list(proposal.shares)
    for k, level in enumerate(aims, start=1):
        if (factors := stop_loss_factors(proposal.tilter, pilot, level)) is None:
            continue
        tilt = proposal.tilter.tilt(factors)
        moved = shares[k] * (1 - _EXPONENTIAL_PART)  # From the level's exponential tilt to this one.
        change = moved * (proposal.density_of(tilt, parts) - proposal.density_of(tilts[k], parts))
        if pilot.scatter(level, density + change) < _WORTHWHILE_SCATTER * pilot.scatter(level, density):
            tilts.append(tilt)
            shares.append(moved)
            shares[k] -= moved
    return _Proposal(proposal.tilter, tilts, np.array(shares))
