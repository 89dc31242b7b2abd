"""The proposal for far tails: a mixture of tilts, one or two for each level.

A share of plain draws keeps every weight bounded (Hesterberg 1995).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gfgm_sim.mixing.rule import MixingRule
from gfgm_sim.numerics.arrays import safe_log
from gfgm_sim.numerics.types import FloatArray, IntArray, WordArray
from gfgm_sim.sampling.sampler import BlockSampler, WeightedDraws
from gfgm_sim.sampling.streams import block_seed, open_stream
from gfgm_sim.sampling.tilting.exponential import exponential_factors
from gfgm_sim.sampling.tilting.stop_loss import Pilot, stop_loss_factors
from gfgm_sim.sampling.tilting.tilts import Factors, Tilt, TiltedDraws, Tilter

PLAIN_SHARE = 0.1
"""No weight can then exceed 10."""
_EXPONENTIAL_PART = 1 / 6
"""Of a level's draws, where a stop-loss tilt takes the rest. It reaches what the pilot did not show."""
_WORTHWHILE_SCATTER = 0.9
"""As a share of the scatter without it. A tilt that gains less does not repay the time that its density takes."""
_MOST_LEVELS = 6
"""Each tilt costs a density for every draw, and serves the levels near its own."""
_PILOT_DRAWS, _LEAST_PILOT_DRAWS, _MOST_PILOT_CELLS = 4096, 1024, 2**22
"""A pilot keeps every loss, in at most 32 MB. A book too large for that goes without."""
PILOT_BLOCK = 2**63
"""The tilts depend on the book alone, and no run has so many blocks as to repeat these draws."""


class TiltMixture(NamedTuple):
    """A mixture of tilts, the first of which is the model itself."""

    tilter: Tilter
    tilts: list[Tilt]
    shares: FloatArray

    def draw(
        self, sampler: BlockSampler, n: int, stream: WordArray, rng: np.random.Generator, losses: bool
    ) -> WeightedDraws:
        return self.weighted(self.draw_each(sampler, rng.multinomial(n, self.shares), stream, losses))

    def boosts(self, shifts: FloatArray, chances: FloatArray, by_kind: bool) -> FloatArray:
        """One huge loss can take up the whole tilt, and leave a lesser one as rare as it was."""
        boosts, log_chances = np.full(shifts.shape, self.shares[0]), safe_log(chances)
        for share, (factors, *_) in zip(self.shares[1:], self.tilts[1:], strict=True):
            logs = self.tilter.log_factors_at(factors, shifts) if by_kind else factors.slope * shifts
            logs = np.where(chances > 0, logs, -np.inf)
            boosts += share * np.exp(logs - np.logaddexp.reduce(logs + log_chances, axis=1, keepdims=True))
        return boosts

    def draw_each(self, sampler: BlockSampler, counts: IntArray, stream: WordArray, losses: bool) -> list[TiltedDraws]:
        """So many from each tilt."""
        wanted = zip(self.tilts, counts.tolist(), strict=True)
        return [self.tilter.draw(sampler, tilt, count, stream, losses) for tilt, count in wanted if count]

    def density(self, parts: list[TiltedDraws]) -> FloatArray:
        others = zip(self.shares[1:], self.tilts[1:], strict=True)
        return self.shares[0] + sum(share * self.density_of(tilt, parts) for share, tilt in others)

    def density_of(self, tilt: Tilt, parts: list[TiltedDraws]) -> FloatArray:
        return np.concatenate([self.tilter.density(tilt, part) for part in parts])

    def weighted(self, parts: list[TiltedDraws]) -> WeightedDraws:
        total, loss = np.concatenate([part.total for part in parts]), np.hstack([part.loss for part in parts])
        return WeightedDraws(total, loss, weight=1 / self.density(parts))


def aims_among(levels: Sequence[float]) -> FloatArray:
    spaced_evenly = np.linspace(0, 1, min(len(levels), _MOST_LEVELS))
    return np.unique(np.quantile(levels, spaced_evenly, method="nearest"))


def mixture_of_tilts(sampler: BlockSampler, rule: MixingRule, levels: Sequence[float]) -> TiltMixture:
    tilter = Tilter(sampler.risks, rule)
    aims = aims_among(levels)
    the_model = Factors(0.0, np.zeros(tilter.shifts.shape))
    tilts = [tilter.tilt(factors) for factors in [the_model, *exponential_factors(tilter, aims)]]
    tilted_shares = np.full(len(aims), (1 - PLAIN_SHARE) / len(aims))
    exponential = TiltMixture(tilter, tilts, np.append(PLAIN_SHARE, tilted_shares))

    pilot_draws = min(_PILOT_DRAWS, _MOST_PILOT_CELLS // sampler.risks.d)
    if pilot_draws < _LEAST_PILOT_DRAWS or len(tilter.celled) == 0:
        return exponential
    return _with_stop_loss_tilts(exponential, aims, sampler, pilot_draws)


def _with_stop_loss_tilts(
    proposal: TiltMixture, aims: FloatArray, sampler: BlockSampler, pilot_draws: int
) -> TiltMixture:
    """Each level gets one if a pilot run shows that it does better than the exponential tilt alone.

    The tails' types cannot tell: a Pareto loss under a policy limit is bounded, yet acts as a heavy one.
    """
    counts = np.rint(pilot_draws * proposal.shares).astype(int)
    parts = proposal.draw_each(sampler, counts, open_stream(block_seed(0, PILOT_BLOCK)), losses=True)
    block, density = proposal.weighted(parts), proposal.density(parts)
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
    return TiltMixture(proposal.tilter, tilts, np.array(shares))
