"""The proposal for far tails under a factor copula: its normals are shifted (Glasserman and Li 2005).

They are the common ones and, in a small book with normal noises, those too. The shifts come from pilot runs, by the
cross-entropy method (Rubinstein 1997). A share of plain draws keeps every weight bounded (Hesterberg 1995).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from gfgm_sim.numerics.types import FloatArray, IntArray, WordArray
from gfgm_sim.sampling.factor_scores import FactorScores, noise_named
from gfgm_sim.sampling.sampler import NO_LOSSES, BlockSampler, WeightedDraws
from gfgm_sim.sampling.skipping.thinning import ThinningSkipper
from gfgm_sim.sampling.streams import block_streams
from gfgm_sim.sampling.tilting.mixture import PILOT_BLOCK, PLAIN_SHARE, aims_among
from gfgm_sim.support.compiling import compiled

_MOST_SHIFTED_NOISES = 512
"""More noises average out, and a pilot could not tell their shifts."""
_PILOT_DRAWS, _LEAST_PILOT_DRAWS, _MOST_PILOT_CELLS = 8192, 512, 2**22
_ELITE = 0.1
"""Until the level is within reach, each pilot aims at this share of its largest totals."""
_MOST_PILOTS = 16
"""Each goes about ten times further into the tail."""
_PILOTS_AT_THE_LEVEL = 2
_WIDENING = 1.2
"""Of the tail's own deviation along the shift. Too narrow a proposal costs far more than too wide a one."""
_NARROWEST, _WIDEST = 0.6, 1.5
"""At 0.6, a shift still draws more often than the model does up to 2.5 times its own distance."""


class Shift(NamedTuple):
    """Along a unit vector the normals get this mean and deviation. Across it they stay as they are."""

    direction: FloatArray
    mean: float
    deviation: float

    def density(self, normals: FloatArray) -> FloatArray:
        """Over that of the model."""
        along = _along(self.direction, normals)
        return np.exp((along**2 - ((along - self.mean) / self.deviation) ** 2) / 2) / self.deviation


class ShiftMixture(NamedTuple):
    """``shares`` are those of the shifts. The other draws are plain."""

    scores: FactorScores
    skipper: ThinningSkipper | None
    shifts: list[Shift]
    shares: FloatArray
    first_of_kind: IntArray

    @property
    def shifts_noises(self) -> bool:
        is_small = len(self.scores.own) <= _MOST_SHIFTED_NOISES
        return is_small and self.skipper is None and self.scores.noise is noise_named("norm")

    def draw(
        self, sampler: BlockSampler, n: int, stream: WordArray, rng: np.random.Generator, losses: bool
    ) -> WeightedDraws:
        normals, weight = self.normals(n, stream, rng)
        return WeightedDraws(*self.given(sampler, normals, stream, rng, losses), weight)

    def normals(self, n: int, stream: WordArray, rng: np.random.Generator) -> tuple[FloatArray, FloatArray]:
        """With a column for each draw; and the draws' weights."""
        rows = self.scores.normals + self.shifts_noises * len(self.scores.own)
        normals, plain_share = noise_named("norm").draw(rows, n, stream), 1 - self.shares.sum()
        edges = np.cumsum(rng.multinomial(n, np.append(plain_share, self.shares)))
        for shift, start, stop in zip(self.shifts, edges, edges[1:], strict=False):
            _move(normals, start, stop, *shift)
        density = np.full(n, plain_share)
        for share, shift in zip(self.shares, self.shifts, strict=True):
            density += share * shift.density(normals)
        return normals, 1 / density

    def given(
        self, sampler: BlockSampler, normals: FloatArray, stream: WordArray, rng: np.random.Generator, losses: bool
    ) -> tuple[FloatArray, FloatArray]:
        """The totals and the losses. Noises among the normals are overwritten."""
        d, n = sampler.risks.d, normals.shape[1]
        if self.skipper:
            drawn = self.skipper.given(sampler, normals, rng)
            return drawn.total, drawn.losses(np.arange(n)) if losses else NO_LOSSES
        common, noises = np.split(normals, [self.scores.normals])
        ranks = self.scores.words(common, noises if len(noises) else self.scores.noise.draw(d, n, stream))
        loss = np.empty((d, n)) if losses else NO_LOSSES
        return sampler.look_up(sampler.risks.kind_of, np.zeros((d, n), np.uint8), ranks, loss), loss

    def boosts(self, shifts: FloatArray, chances: FloatArray, by_kind: bool) -> FloatArray:
        """Roughly: as if each shift moved the normal score of a kind's rank by as much as it moves its middle."""
        if not by_kind:
            return np.ones(shifts.shape)
        at_least = np.cumsum(chances[:, ::-1], axis=1)[:, ::-1]
        lower_edges = -special.ndtri(at_least.clip(max=1))
        drawn = (1 - self.shares.sum()) * chances
        for share, shift in zip(self.shares, self.shifts, strict=True):
            moved = special.ndtr(self._middles(shift)[self.first_of_kind, None] - lower_edges)
            drawn += share * -np.diff(moved, axis=1, append=0)
        return np.divide(drawn, chances, out=np.ones(shifts.shape), where=chances > 0)

    def _middles(self, shift: Shift) -> FloatArray:
        """The normal score of each risk's rank at the shift's mean."""
        scores = self.scores
        common, noises = np.split(shift.mean * shift.direction, [scores.normals])
        factors, scale = scores.common(common[:, None])
        noise = noises if len(noises) else scores.noise.distribution.median()
        return -special.ndtri(scores.sf((scores.loading * factors[scores.sector_of, 0] + scores.own * noise) * scale))


def mixture_of_shifts(
    sampler: BlockSampler, scores: FactorScores, skipper: ThinningSkipper | None, levels: Sequence[float]
) -> ShiftMixture:
    first_of_kind = np.unique(sampler.risks.kind_of, return_index=True)[1]
    tuned = [ShiftMixture(scores, skipper, [], np.empty(0), first_of_kind)]
    for level in aims_among(levels):
        tuned.append(_tuned(tuned[-1], sampler, level))
    shifts = [shift for each in tuned for shift in each.shifts]
    return tuned[0]._replace(shifts=shifts, shares=np.concatenate([each.shares for each in tuned]) / (len(tuned) - 1))


def _tuned(proposal: ShiftMixture, sampler: BlockSampler, level: float) -> ShiftMixture:
    """Each pilot draws from the shifts that the last one found."""
    n = min(max(_MOST_PILOT_CELLS // sampler.risks.d, _LEAST_PILOT_DRAWS), _PILOT_DRAWS)
    stream, rng = block_streams(0, PILOT_BLOCK)
    at_the_level = 0
    for _ in range(_MOST_PILOTS):
        normals, weight = proposal.normals(n, stream, rng)
        total = proposal.given(sampler, normals.copy(), stream, rng, losses=False)[0]
        falling = np.argsort(-total, kind="stable")
        in_tail = min(int(np.cumsum(weight[falling]).searchsorted(n * (1 - level))), n - 1)
        edge = total[falling[max(in_tail, int(_ELITE * n))]]
        chosen = total > edge if total.max() > edge else total == edge
        proposal = _fitted(proposal, normals[:, chosen], weight[chosen])
        at_the_level += in_tail >= _ELITE * n
        if at_the_level == _PILOTS_AT_THE_LEVEL:
            break
    return proposal


def _fitted(proposal: ShiftMixture, normals: FloatArray, weight: FloatArray) -> ShiftMixture:
    """Loadings of both signs can make the total large at both ends of the factor, and each end then gets a shift."""
    scores = proposal.scores
    has_two_ends = scores.loading.min() < 0 < scores.loading.max()
    end_of = (normals[0] > 0) & has_two_ends
    ends = [end_of == end for end in np.unique(end_of)]
    shifts = [_shift_to(normals[:, end], weight[end], [scores.leading, scores.normals]) for end in ends]
    shares = np.sqrt([weight[end].sum() for end in ends])  # The root keeps the lesser end in sight.
    return proposal._replace(shifts=shifts, shares=(1 - PLAIN_SHARE) * shares / shares.sum())


def _shift_to(normals: FloatArray, weight: FloatArray, group_edges: list[int]) -> Shift:
    """The groups of rows are the leading normals, those of the sectors, and the noises."""
    weight = weight / weight.sum()
    leading, *groups = np.split((normals * weight).sum(axis=1), group_edges)
    means = np.concatenate([leading, *(_shrunk(group, np.sum(weight**2)) for group in groups if len(group))])
    distance = float(np.sqrt(np.sum(means**2)))
    direction = means / distance
    along = _along(direction, np.ascontiguousarray(normals))
    deviation = np.sqrt(np.sum(weight * (along - np.sum(weight * along)) ** 2))
    return Shift(direction, distance, float(np.clip(_WIDENING * deviation, _NARROWEST, _WIDEST)))


def _shrunk(means: FloatArray, variance: float) -> FloatArray:
    """Toward their average, as far as they scatter by chance alone (James and Stein 1961)."""
    offsets, by_chance = means - means.mean(), len(means) * variance
    return means - offsets * by_chance / max(np.sum(offsets**2), by_chance)


@compiled
def _along(direction: FloatArray, normals: FloatArray) -> FloatArray:
    """The order of the additions is fixed, as that of BLAS is not."""
    along = np.zeros(normals.shape[1])
    for j in range(len(normals)):
        row, weight = normals[j], direction[j]
        for i in range(len(row)):
            along[i] += weight * row[i]
    return along


@compiled
def _move(normals: FloatArray, start: int, stop: int, direction: FloatArray, mean: float, deviation: float) -> None:
    """Make these columns of standard normals follow a shift."""
    steps = mean + (deviation - 1) * _along(direction, normals)[start:stop]
    for j in range(len(normals)):
        row, weight = normals[j, start:stop], direction[j]
        for i in range(len(row)):
            row[i] += weight * steps[i]
