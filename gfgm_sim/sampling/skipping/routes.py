"""Two routes to the draws in which risks leave their usual values: along factors, and by counts."""

from typing import NamedTuple, Protocol

import numpy as np

from gfgm_sim.bernoulli import kernels as law_kernels
from gfgm_sim.bernoulli.base import Law
from gfgm_sim.bernoulli.common_factors import CommonFactors
from gfgm_sim.numerics.arrays import thresholds
from gfgm_sim.numerics.tolerances import LARGEST_BELOW_ONE
from gfgm_sim.numerics.types import FloatArray, IntArray, WordArray
from gfgm_sim.sampling.skipping import kernels
from gfgm_sim.sampling.skipping.kernels import ACCEPTANCE_BITS, Hits

# Work is counted in hits.
_WORK_OF_A_GROUP = 0.5
_WORK_OF_A_FACTOR = 0.5
_WORK_OF_A_BAND = 30.0
"""Its three random counts."""


class Route(Protocol):
    words: int
    """How many random words decide what the risks have in common, in one draw."""
    chances_on: FloatArray
    """``P(I_j = 1)`` in a hit, by risk and the hit's state."""

    def work(self, block_size: int) -> float:
        """For one draw, in units of a hit's work."""

    def hits(self, words: WordArray, stream: WordArray, rng: np.random.Generator) -> Hits:
        """In a block with a column of those words for each draw. The stream and ``rng`` decide all else."""


def route_for(law: Law, chances: FloatArray) -> Route | None:
    """``chances`` are those of a hit, by risk and state. None if the law has no form that allows skipping."""
    if law.is_exchangeable:
        return ByCounts(law, chances)
    factors = law.common_factors()
    return AlongFactors(factors, law.p, chances) if factors else None


class AlongFactors:
    """Given its factor, a risk is hit independently in each draw, so the gaps between its hits are geometric."""

    def __init__(self, factors: CommonFactors, p: FloatArray, chances: FloatArray) -> None:
        self._factors, self.words = factors, factors.words
        hit_if_off, hit_if_on = np.hsplit(chances, 2)
        hit_and_on = factors.chances * hit_if_on  # By risk and its factor's state.
        hit = hit_and_on + (1 - factors.chances) * hit_if_off
        self.chances_on = np.divide(hit_and_on, hit, out=np.zeros(hit.shape), where=hit > 0)
        self._hazards = -np.log1p(-hit.clip(max=LARGEST_BELOW_ONE))
        self._usual_hits = float(_over_states(chances, p).sum())

    def work(self, block_size: int) -> float:
        groups = np.diff(self._factors.first)[self._factors.factor_of].sum()
        return self._usual_hits + _WORK_OF_A_FACTOR * self.words + _WORK_OF_A_GROUP * groups / block_size

    def hits(self, words: WordArray, stream: WordArray, rng: np.random.Generator) -> Hits:
        room = _room(len(self._hazards) * words.shape[1])
        groups = self._factors.grouped_draws(words)
        count = kernels.skip_along(rng, self._hazards, self._factors.factor_of, groups, room)
        return room.at(slice(count))


class _Band(NamedTuple):
    members: IntArray
    greatest_chances: FloatArray
    """Of a hit, by state."""


class ByCounts:
    """For an exchangeable law, by thinning.

    Each of a draw's indicators makes its risk a candidate with the greatest chance that any risk has in that state.
    Which risks those are is a fair choice, and each is then hit with its own share of that chance. Risks of very
    unlike chances go into separate bands, which share out the draw's count.
    """

    words = 1

    def __init__(self, law: Law, chances: FloatArray) -> None:
        pmf, self._d, self._p = law.count_pmf(), law.d, float(law.p[0])
        self._counts = np.flatnonzero(pmf)
        self._cuts = thresholds(pmf[self._counts])
        self.chances_on = np.tile([0.0, 1.0], (law.d, 1))  # A hit's state is the risk's own.

        overall = _over_states(chances, law.p)
        banded = _in_bands(np.argsort(overall, kind="stable"), overall)
        self._bands = [_Band(members, chances[members].max(axis=0).clip(max=1)) for members in banded]
        self._acceptance = np.zeros(chances.shape, np.uint64)
        for members, greatest in self._bands:
            own_shares = chances[members] / np.where(greatest > 0, greatest, 1)
            self._acceptance[members] = np.ldexp(own_shares, ACCEPTANCE_BITS)

    def work(self, block_size: int) -> float:
        candidates = sum(len(members) * greatest @ [1 - self._p, self._p] for members, greatest in self._bands)
        return float(candidates) + _WORK_OF_A_BAND * len(self._bands)

    def hits(self, words: WordArray, stream: WordArray, rng: np.random.Generator) -> Hits:
        # The bands take their parts of each draw's count in turn, as from an urn.
        on_to_come = self._counts[law_kernels.choose(self._cuts, words[0])]
        risks_to_come = self._d
        room, count = _room(self._d * len(on_to_come)), 0
        for members, greatest in self._bands:
            size = len(members)
            is_last = size == risks_to_come
            off_to_come = risks_to_come - on_to_come
            on = on_to_come if is_last else rng.hypergeometric(on_to_come, off_to_come, size)
            candidates = _binomials(np.array([size - on, on]), greatest, rng)
            count = kernels.pick_among(stream, members, candidates, self._acceptance, room, count)
            on_to_come, risks_to_come = on_to_come - on, risks_to_come - size
        return room.at(slice(count))


def _binomials(trials: IntArray, chances: FloatArray, rng: np.random.Generator) -> IntArray:
    """With a chance for each row. Equal trials are drawn together, which lets NumPy keep its set-up."""
    short_integers = np.min_scalar_type(trials.max())  # They sort fastest.
    order = np.argsort(trials[0].astype(short_integers), kind="stable")
    result = np.empty_like(trials)
    result[:, order] = rng.binomial(trials.take(order, axis=1), chances[:, None])
    return result


def _in_bands(rising: IntArray, chances: FloatArray) -> list[IntArray]:
    """Cut risks of rising chances wherever that saves more candidates than a further band costs."""
    own = chances[rising]
    # A cut after a risk lowers the greatest chance to its own, for it and for all before it.
    saved = np.arange(1, len(own) + 1) * (own[-1] - own)
    if saved.max() <= _WORK_OF_A_BAND:
        return [rising]
    lower, upper = np.split(rising, [saved.argmax() + 1])
    return _in_bands(lower, chances) + _in_bands(upper, chances)


def _over_states(chances: FloatArray, p: FloatArray) -> FloatArray:
    """Each risk's chance of a hit, whatever its state."""
    return (1 - p) * chances[:, 0] + p * chances[:, 1]


def _room(size: int) -> Hits:
    """For a hit in every cell. Memory that is never touched costs nothing."""
    return Hits(np.empty(size, np.uint32), np.empty(size, np.uint16), np.empty(size, np.uint8))
