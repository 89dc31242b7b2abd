"""The proposal for far tails under a factor copula: its normals are shifted (Glasserman and Li 2005).

They are the common ones and, in a small book, the normal scores of the noises too. The shifts come from pilot runs, by
the cross-entropy method (Rubinstein 1997). A share of plain draws keeps every weight bounded (Hesterberg 1995).
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from gfgm_sim.numerics.types import FloatArray, IntArray, WordArray
from gfgm_sim.sampling.factor_scores import FactorScores, noise_named
from gfgm_sim.sampling.sampler import NO_LOSSES, BlockSampler, WeightedDraws
from gfgm_sim.sampling.skipping.thinning import ThinningSkipper
from gfgm_sim.sampling.streams import block_streams
from gfgm_sim.sampling.tilting.mixture import PILOT_BLOCK, PLAIN_SHARE, aims_among
from gfgm_sim.sampling.tilting.normal_shifts import Jump, Shift

_MOST_SHIFTED_NOISES = 512
"""More noises average out, and a pilot could not tell their shifts."""
_FAR_TAIL, _LARGE_PART = 1e-12, 0.25
"""A loss of at least that chance is large if it makes up this part of the VaR."""
_PILOT_DRAWS, _LEAST_PILOT_DRAWS, _MOST_PILOT_CELLS = 8192, 512, 2**22
_ELITE = 0.1
"""Until the level is within reach, each pilot aims at this share of its largest totals."""
_MOST_PILOTS = 16
"""Each goes about ten times further into the tail."""
_PILOTS_AT_THE_LEVEL = 2
_MOST_EMPHASIS = 10
"""A pilot's draw counts by its excess, as it does in an ES, but for at most so many mean excesses."""
_EM_STEPS = 4
_LEAST_PART = 0.02
"""Of every draw's weight, which goes to each law of the mixture, so that none is fitted to nothing."""


class ShiftMixture(NamedTuple):
    """``shares`` are those of the laws. The other draws are plain."""

    scores: FactorScores
    skipper: ThinningSkipper | None
    shifts_noises: bool
    first_of_kind: IntArray
    laws: list[Shift | Jump]
    shares: FloatArray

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
        for law, start, stop in zip(self.laws, edges, edges[1:], strict=False):
            law.move(normals, start, stop, rng)
        density = np.full(n, plain_share)
        for share, law in zip(self.shares, self.laws, strict=True):
            density += share * law.density(normals)
        return normals, 1 / density

    def given(
        self, sampler: BlockSampler, normals: FloatArray, stream: WordArray, rng: np.random.Generator, losses: bool
    ) -> tuple[FloatArray, FloatArray]:
        """The totals and the losses. Noises among the normals may be overwritten."""
        d, n, noise = sampler.risks.d, normals.shape[1], self.scores.noise
        if self.skipper:
            drawn = self.skipper.given(sampler, normals, rng)
            return drawn.total, drawn.losses(np.arange(n)) if losses else NO_LOSSES
        common, own = np.split(normals, [self.scores.normals])
        ranks = self.scores.words(common, noise.of_normals(own) if len(own) else noise.draw(d, n, stream))
        loss = np.empty((d, n)) if losses else NO_LOSSES
        return sampler.look_up(sampler.risks.kind_of, np.zeros((d, n), np.uint8), ranks, loss), loss

    def boosts(self, shifts: FloatArray, chances: FloatArray, by_kind: bool) -> FloatArray:
        """Roughly: as if each law moved the normal score of a kind's rank by as much as it moves its middle."""
        if not by_kind:
            return np.ones(shifts.shape)
        at_least = np.cumsum(chances[:, ::-1], axis=1)[:, ::-1]
        lower_edges = -special.ndtri(at_least.clip(max=1))
        drawn = (1 - self.shares.sum()) * chances
        for share, law in zip(self.shares, self.laws, strict=True):
            means, holds = law.means(self.scores)
            middles, holds = np.broadcast_arrays(self._normal_scores(means), holds)
            moved = special.ndtr(middles[self.first_of_kind, None] - lower_edges)
            drawn += share * holds[self.first_of_kind, None] * -np.diff(moved, axis=1, append=0)
        return np.divide(drawn, chances, out=np.ones(shifts.shape), where=chances > 0)

    def _normal_scores(self, normals: FloatArray) -> FloatArray:
        """Of each risk's rank, in one draw."""
        scores = self.scores
        common, own = np.split(normals[:, None], [scores.normals])
        factors, scale = scores.common(common)
        noises = scores.noise.of_normals(own if len(own) else np.zeros((1, 1)))[:, 0]
        drawn = (scores.loading * factors[scores.sector_of, 0] + scores.own * noises) * scale
        return -special.ndtri(scores.sf(drawn).clip(2.0**-64, 1 - 2.0**-53))


def mixture_of_shifts(
    sampler: BlockSampler, scores: FactorScores, skipper: ThinningSkipper | None, levels: Sequence[float]
) -> ShiftMixture:
    d, first_of_kind = sampler.risks.d, np.unique(sampler.risks.kind_of, return_index=True)[1]
    aims = aims_among(levels)
    model = ShiftMixture(scores, skipper, False, first_of_kind, laws=[], shares=np.empty(0))
    if d <= _MOST_SHIFTED_NOISES and (skipper is None or _one_loss_matters(model, sampler, aims[-1])):
        model, skipper = model._replace(skipper=None, shifts_noises=True), None
    tuned = [model]
    for level in aims:
        tuned.append(_tuned(tuned[-1], sampler, level)[0])
    shares = np.concatenate([each.shares for each in tuned]) / (len(tuned) - 1)
    proposal = tuned[0]._replace(laws=[law for each in tuned for law in each.laws], shares=shares)
    if skipper and skipper.work_at(proposal.normals(_LEAST_PILOT_DRAWS, *block_streams(0, PILOT_BLOCK))[0]) > d:
        return proposal._replace(skipper=None)  # Losses are not rare in this tail.
    return proposal


def _one_loss_matters(model: ShiftMixture, sampler: BlockSampler, level: float) -> bool:
    """Whether one risk can go so much of the way to the VaR that shifting the factors alone would miss it."""
    risks = sampler.risks
    largest_loss = np.max(risks.each(lambda margin: margin.isf(_FAR_TAIL)) - risks.medians)
    return bool(largest_loss >= _LARGE_PART * (_tuned(model, sampler, level)[1] - risks.sizes @ risks.medians))


def _tuned(proposal: ShiftMixture, sampler: BlockSampler, level: float) -> tuple[ShiftMixture, float]:
    """Each pilot draws from the laws that the last one found. Also returns about the VaR."""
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
        emphasis = _emphasis(total[chosen] - edge, weight[chosen])
        proposal = _fitted(proposal, normals.compress(chosen, axis=1), weight[chosen] * emphasis)
        at_the_level += in_tail >= _ELITE * n
        if at_the_level == _PILOTS_AT_THE_LEVEL:
            break
    return proposal, float(edge)


def _emphasis(excess: FloatArray, weight: FloatArray) -> FloatArray:
    with np.errstate(invalid="ignore"):
        return 1 + np.nan_to_num(excess / np.average(excess, weights=weight)).clip(max=_MOST_EMPHASIS)


def _fitted(proposal: ShiftMixture, normals: FloatArray, weight: FloatArray) -> ShiftMixture:
    """By the EM algorithm. Loadings of both signs can make the total large at both ends of the factor."""
    scores, evenly = proposal.scores, np.ones(len(weight))
    has_two_ends = scores.loading.min() < 0 < scores.loading.max()
    parts = np.array([normals[0] > 0, normals[0] <= 0] if has_two_ends else [evenly], float)
    fits: list[Callable[[FloatArray, FloatArray], Shift | Jump]] = [partial(Shift.fitted, scores)] * len(parts)
    sectors, noises = range(scores.leading, scores.normals), range(scores.normals, len(normals))
    for among in filter(None, [sectors, noises]):
        fits, parts = [*fits, partial(Jump.fitted, among)], np.vstack([parts, evenly])
    for _ in range(_EM_STEPS):
        weights = weight * (parts / parts.sum(axis=0) + _LEAST_PART)
        laws = [fit(normals, own) for fit, own in zip(fits, weights, strict=True)]
        masses = weights.sum(axis=1)
        parts = masses[:, None] * np.array([law.density(normals) for law in laws]) + np.finfo(float).tiny
    shares = np.sqrt(masses)  # The root keeps the lesser ways to a large total in sight.
    return proposal._replace(laws=laws, shares=(1 - PLAIN_SHARE) * shares / shares.sum())
