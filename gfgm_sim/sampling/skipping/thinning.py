"""Skipping under a factor copula, by thinning (Lewis and Shedler 1979).

A risk leaves its usual value when its score passes a threshold. Given the factors, its noise must pass some point.
Like risks form a bucket, and in each draw we skip to those whose noise is beyond the bucket's lowest such point.
Only these candidates get a score.
"""

import math
from typing import NamedTuple

import numpy as np

from gfgm_sim.margins.risks import Risks
from gfgm_sim.numerics.tolerances import LARGEST_BELOW_ONE
from gfgm_sim.numerics.types import FloatArray, IntArray, WordArray
from gfgm_sim.sampling.factor_scores import Common, FactorScores, noise_named
from gfgm_sim.sampling.sampler import BlockSampler
from gfgm_sim.sampling.skipping import kernels
from gfgm_sim.sampling.skipping.skipper import Losses, RareDraws, block_size_for, departures_of
from gfgm_sim.support.compiling import compiled

_FARTHEST_NOISE = 48
"""Every noise passes ``-48`` with a chance that rounds to 1, and ``48`` with a chance below ``2^-64``."""
_STEPS = 64
"""In a unit of noise. A bucket's point is rounded down to a step, whose chance is tabulated."""
_LEAST_OWN = 1e-9
"""Stands for a weight of 0 on a risk's own noise."""
_BUCKET_WIDTHS = (0.25, 1.0, 4.0)
"""Those that are tried, in octaves of a risk's chance of a loss."""
_SLOPE_IN_AN_OCTAVE = 0.1
"""So much more weight on the factor about doubles that chance in a bad draw."""
_TRIAL_DRAWS = 128
_SPARE_DEVIATIONS = 12
"""The candidates exceed their mean by so many standard deviations, and its square, with a chance below 1e-30."""

# Work is counted in risks that are drawn in full.
_WORK_OF_A_BUCKET = 1.5
_WORK_OF_A_CANDIDATE = 4.0
_WORK_OF_A_SIZE = 15.0


class _Buckets(NamedTuple):
    """A risk is hit when its noise exceeds ``offset / scale - slope * factor``. These are each bucket's extremes."""

    members: IntArray
    edges: IntArray
    """Where each bucket starts in ``members``, and where the last ends."""
    sector: IntArray
    least_offset: FloatArray
    least_slope: FloatArray
    greatest_slope: FloatArray


class ThinningSkipper:
    """A risk that can fall below its usual value, as an ordinary one does, is a candidate in every draw."""

    def __init__(self, risks: Risks, scores: FactorScores) -> None:
        departures = departures_of(risks)
        below, above = (risks.averaged(departures.tails[risks.kind_of, :, side]) for side in (0, 1))
        self._scores, self._kind_of, self._usual = scores, risks.kind_of, risks.medians[risks.kind_of]
        self._chances = np.where(below > 0, 1.0, above)
        self._thresholds = scores.isf(self._chances)
        self._other_values = np.where(below > 0, np.nan, departures.other_values[risks.kind_of])
        self.words, self.block_size = scores.normals, block_size_for(risks.d)

        points = np.arange(-_FARTHEST_NOISE * _STEPS, _FARTHEST_NOISE * _STEPS + 1) / _STEPS
        self._tails = scores.noise.distribution.sf(points)
        self._hazards = -np.log1p(-np.minimum(self._tails, LARGEST_BELOW_ONE))
        trial = np.random.default_rng(0).standard_normal((self.words, _TRIAL_DRAWS))
        self._buckets = min(map(self._bucketed, _BUCKET_WIDTHS), key=lambda buckets: self._work_with(buckets, trial))
        self.work = self.work_at(trial)

    def work_at(self, normals: FloatArray) -> float:
        """For a draw, on average over these common normals."""
        return self._work_with(self._buckets, normals)

    def draw(self, sampler: BlockSampler, words: WordArray, stream: WordArray, rng: np.random.Generator) -> RareDraws:
        return self.given(sampler, noise_named("norm").of(words), rng)

    def given(self, sampler: BlockSampler, normals: FloatArray, rng: np.random.Generator) -> RareDraws:
        """A draw for each column of the common normals."""
        scores, common = self._scores, self._scores.common(normals)
        risks, draws, words = self._candidates(common, rng)
        drawn = scores.noise.of(words[None])[0]
        count = _keep_hits(risks, draws, drawn, common, scores.own, scores.loading, scores.sector_of, self._thresholds)
        hits = Losses(risks[:count], draws[:count], self._values(sampler, risks[:count], drawn[:count]))
        total = np.full(normals.shape[1], self._usual.sum())
        kernels.add_up(*hits, self._usual, total)
        return RareDraws(sampler.tidied(total), self._usual, [hits])

    def _candidates(self, common: Common, rng: np.random.Generator) -> tuple[IntArray, IntArray, WordArray]:
        """Each one's risk, draw and word of noise."""
        steps, expected = _lowest_steps(self._buckets, common, self._tails)
        room = int(expected + _SPARE_DEVIATIONS * math.sqrt(expected) + _SPARE_DEVIATIONS**2)
        risks, draws, words = np.empty(room, np.uint32), np.empty(room, np.uint32), np.empty(room, np.uint64)
        count = _skip_to_candidates(rng, self._buckets, steps, self._tails, self._hazards, risks, draws, words)
        return risks[:count], draws[:count], words[:count]

    def _values(self, sampler: BlockSampler, risks: IntArray, scores: FloatArray) -> FloatArray:
        """A loss of varying size is read off its margin's table, at the rank of its score."""
        values = self._other_values.take(risks)
        if len(varying := np.flatnonzero(np.isnan(values))):
            words = self._scores.ranks.words(scores[None, varying], np.ones(len(varying))).T
            sizes = np.empty(words.shape)
            sampler.look_up(self._kind_of[risks[varying]], np.zeros(words.shape, np.uint8), words, sizes)
            values[varying] = sizes[:, 0]
        return values

    def _bucketed(self, width: float) -> _Buckets:
        scores, own = self._scores, np.maximum(self._scores.own, _LEAST_OWN)
        offsets, slopes = self._thresholds / own, scores.loading / own
        octaves = np.log2(np.maximum(self._chances, 2.0**-64))
        keys = np.floor([scores.sector_of, octaves / width, slopes / (width * _SLOPE_IN_AN_OCTAVE)])
        members = np.lexsort(keys)
        starts = np.flatnonzero(np.diff(keys[:, members], prepend=-np.inf).any(axis=0))
        return _Buckets(
            members,
            edges=np.append(starts, len(members)),
            sector=scores.sector_of[members[starts]],
            least_offset=np.minimum.reduceat(offsets[members], starts),
            least_slope=np.minimum.reduceat(slopes[members], starts),
            greatest_slope=np.maximum.reduceat(slopes[members], starts),
        )

    def _work_with(self, buckets: _Buckets, normals: FloatArray) -> float:
        candidates = _lowest_steps(buckets, self._scores.common(normals), self._tails)[1] / normals.shape[1]
        with_sizes = self._chances[np.isnan(self._other_values)].sum() / (self._chances.sum() or 1)
        per_candidate = _WORK_OF_A_CANDIDATE + _WORK_OF_A_SIZE * with_sizes
        return float(_WORK_OF_A_BUCKET * len(buckets.sector) + per_candidate * candidates)


def thinning_for(risks: Risks, scores: FactorScores) -> ThinningSkipper | None:
    """None where drawing every risk is about as fast."""
    always_hit = risks.sizes @ risks.each(lambda margin: len(margin.atoms) == 0)
    if _WORK_OF_A_SIZE * always_hit >= risks.d:
        return None
    skipper = ThinningSkipper(risks, scores)
    return skipper if skipper.work < risks.d else None


@compiled
def _lowest_steps(buckets: _Buckets, common: Common, tails: FloatArray) -> tuple[IntArray, float]:
    """By bucket and draw, the step of noise below which no member is hit; and the expected number of candidates."""
    steps, expected = np.empty((len(buckets.sector), len(common.scales)), np.uint16), 0.0
    for k in range(len(steps)):
        factor, size = common.factors[buckets.sector[k]], buckets.edges[k + 1] - buckets.edges[k]
        offset, least, greatest = buckets.least_offset[k], buckets.least_slope[k], buckets.greatest_slope[k]
        for i in range(len(factor)):
            point = offset / common.scales[i] - max(least * factor[i], greatest * factor[i])
            steps[k, i] = int((min(max(point, -_FARTHEST_NOISE), _FARTHEST_NOISE) + _FARTHEST_NOISE) * _STEPS)
            expected += size * tails[steps[k, i]]
    return steps, expected


@compiled
def _skip_to_candidates(
    rng: np.random.Generator,
    buckets: _Buckets,
    steps: IntArray,
    tails: FloatArray,
    hazards: FloatArray,
    risks: IntArray,
    draws: IntArray,
    words: WordArray,
) -> int:
    """Fill the last three arrays, and return the count. An exponential clock runs down by each member's hazard."""
    count, clock, members = 0, rng.standard_exponential(), buckets.members
    for k in range(len(steps)):
        start, stop = buckets.edges[k], buckets.edges[k + 1]
        for i in range(steps.shape[1]):
            at, hazard, tail = start, hazards[steps[k, i]], tails[steps[k, i]]
            while clock < hazard * (stop - at) and count < len(risks):
                at = min(at + int(clock / hazard), stop - 1)  # Round-off must not carry it out of the bucket.
                place = np.uint64(count)
                risks[place], draws[place] = members[np.uint64(at)], i
                words[place] = ~(np.uint64(np.int64(rng.random() * tail * 2.0**63)) << np.uint64(1))
                count += 1
                at += 1
                clock = rng.standard_exponential()
            clock -= hazard * (stop - at)
    return count


@compiled
def _keep_hits(
    risks: IntArray,
    draws: IntArray,
    noises: FloatArray,
    common: Common,
    own: FloatArray,
    loading: FloatArray,
    sector_of: IntArray,
    thresholds: FloatArray,
) -> int:
    """Move the hits to the front of the first three arrays, with scores in place of noises, and return their count."""
    count, (factors, scales) = 0, common
    for k in range(len(risks)):
        j, i = risks[k], draws[k]
        score = (own[j] * noises[k] + loading[j] * factors[sector_of[j], i]) * scales[i]
        risks[count], draws[count], noises[count] = j, i, score
        count += score > thresholds[j]
    return count
