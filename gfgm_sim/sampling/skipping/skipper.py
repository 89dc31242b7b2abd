"""Draws of a book whose risks mostly stay at one value, such as loans at 0, at a cost for each loss and not each risk.

A risk's usual value is its median, and a hit is a draw in which it takes any other. An ordinary risk among the rare
ones is simply hit every time.
"""

from typing import NamedTuple

import numpy as np

from gfgm_sim.bernoulli.base import Law
from gfgm_sim.margins.risks import Risks
from gfgm_sim.margins.states import States
from gfgm_sim.numerics.arrays import thresholds
from gfgm_sim.numerics.types import BoolArray, FloatArray, IntArray, WordArray
from gfgm_sim.sampling.pairs import pairs_among
from gfgm_sim.sampling.sampler import BlockSampler
from gfgm_sim.sampling.skipping import kernels
from gfgm_sim.sampling.skipping.kernels import Hits
from gfgm_sim.sampling.skipping.routes import Route, route_for

_BLOCK_CELLS = 2**23
"""Risks times draws in a block. Most cost nothing, so it takes this many to repay a block's set-up."""
_SHORTEST_BLOCK = 2**8
_LONGEST_BLOCK = 2**14
"""A hit holds its draw in 16 bits, and the totals stay in cache."""
_ROW = 32
"""Hits of one kind whose sizes are looked up together."""
_MIDDLE_WORD = 2**63
"""Fills up a row, as it is sure to lie within the tables."""

# Work is counted in hits of a fixed size.
_WORK_OF_A_DRAW = 6.0
"""Whatever its hits."""
_WORK_OF_A_SIZE = 3.0
"""Further, for a hit whose size must be looked up."""
_WORTHWHILE_WORK = 0.2
"""For each risk. Drawing every risk takes about this much."""


class Losses(NamedTuple):
    """The hits, and the values that the risks take in them."""

    risks: IntArray
    draws: IntArray
    values: FloatArray


class RareDraws(NamedTuple):
    """A block: each draw's total, each risk's usual value, and the hits of each route."""

    total: FloatArray
    usual: FloatArray
    parts: list[Losses]

    def losses(self, draws: IntArray) -> FloatArray:
        """With a row for each risk, and a column for each of these draws."""
        loss = np.repeat(self.usual[:, None], len(draws), axis=1)
        column_of = np.full(len(self.total), -1)
        column_of[draws] = np.arange(len(draws))
        for part in self.parts:
            kernels.write_columns(*part, column_of, loss)
        return loss


class Departures(NamedTuple):
    """How each kind of risk leaves its usual value."""

    tails: FloatArray
    """The chances below and above that value, by kind and state."""
    other_values: FloatArray
    """The only other value, or NaN where there are more."""


class RouteSkipper:
    """Draws for a law that mixes these routes.

    Attributes:
        words: How many random words decide what the risks have in common, in one draw.
    """

    def __init__(self, risks: Risks, departures: Departures, routes: list[Route], weights: FloatArray) -> None:
        self._kind_of, self._tails = risks.kind_of, departures.tails
        self._usual = risks.medians[risks.kind_of]
        self._other_values = departures.other_values[risks.kind_of]
        self._varies: BoolArray = np.isnan(self._other_values)
        self._routes, self._cuts = routes, thresholds(weights)
        words_for_the_route = 1 if len(routes) > 1 else 0
        self.words = words_for_the_route + max(route.words for route in routes)
        self.block_size = block_size_for(risks.d)

    def draw(self, sampler: BlockSampler, words: WordArray, stream: WordArray, rng: np.random.Generator) -> RareDraws:
        """From words of shape ``(self.words, n)``. The sampler lends its tables."""
        if len(self._routes) == 1:
            parts = [self._losses(sampler, self._routes[0], words, stream, rng)]
        else:
            parts = self._losses_by_route(sampler, words, stream, rng)
        total = np.full(words.shape[1], self._usual.sum())
        for part in parts:
            kernels.add_up(*part, self._usual, total)
        return RareDraws(sampler.tidied(total), self._usual, parts)

    def _losses_by_route(
        self, sampler: BlockSampler, words: WordArray, stream: WordArray, rng: np.random.Generator
    ) -> list[Losses]:
        """A draw's first word chooses its route, which gets the others."""
        route_of = np.searchsorted(self._cuts, words[0], side="right")
        parts = []
        for k in np.unique(route_of):
            route = self._routes[k]
            own_draws = np.flatnonzero(route_of == k).astype(np.uint16)
            own_words = words[1 : 1 + route.words].take(own_draws, axis=1)
            losses = self._losses(sampler, route, own_words, stream, rng)
            parts.append(losses._replace(draws=own_draws.take(losses.draws)))
        return parts

    def _losses(
        self, sampler: BlockSampler, route: Route, words: WordArray, stream: WordArray, rng: np.random.Generator
    ) -> Losses:
        hits = route.hits(words, stream, rng)
        values = self._other_values.take(hits.risks)
        if self._varies.any():
            varying = np.flatnonzero(np.isnan(values))
            values[varying] = self._sizes(sampler, route, hits.at(varying), rng)
        return Losses(hits.risks, hits.draws, values)

    def _sizes(self, sampler: BlockSampler, route: Route, hits: Hits, rng: np.random.Generator) -> FloatArray:
        """The values in hits of risks that have several. Each kind's hits fill rows of their own."""
        hits_by_kind = np.bincount(self._kind_of.take(hits.risks), minlength=len(self._tails))
        rows_by_kind = (hits_by_kind + _ROW - 1) // _ROW
        kind_of_row = np.repeat(np.arange(len(rows_by_kind)), rows_by_kind)
        first_places = _ROW * (np.cumsum(rows_by_kind) - rows_by_kind)

        shape = (len(kind_of_row), _ROW)
        states, words = np.zeros(shape, np.uint8), np.full(shape, _MIDDLE_WORD, np.uint64)
        places = kernels.lay_out(
            rng, hits, self._kind_of, route.chances_on, self._tails, first_places, states.ravel(), words.ravel()
        )
        values = np.empty(shape)
        sampler.look_up(kind_of_row, states, words, values)
        return values.take(places)


def skipper_for(risks: Risks, rule: Law) -> RouteSkipper | None:
    """None where the law does not allow skipping, or where drawing every risk is about as fast."""
    budget = _WORTHWHILE_WORK * risks.d - _WORK_OF_A_DRAW
    always_hit = risks.sizes @ risks.each(lambda margin: len(margin.atoms) == 0)
    if (1 + _WORK_OF_A_SIZE) * always_hit >= budget:
        return None

    departures = departures_of(risks)
    chances = departures.tails.sum(axis=-1)[risks.kind_of]
    varying_hits = risks.averaged(chances) @ np.isnan(departures.other_values)[risks.kind_of]
    weights, laws = zip(*rule.mixed_parts(), strict=True)
    routes = [route for law in laws if (route := route_for(law, chances))]
    if len(routes) < len(laws):
        return None
    work_of_routes = np.dot(weights, [route.work(block_size_for(risks.d)) for route in routes])
    work = work_of_routes + _WORK_OF_A_SIZE * varying_hits
    return RouteSkipper(risks, departures, routes, np.array(weights)) if work < budget else None


def departures_of(risks: Risks) -> Departures:
    tails = np.zeros((len(risks.kinds), 2, 2))
    other_values = np.full(len(risks.kinds), np.nan)

    pairs = pairs_among(risks)
    is_above = (pairs.jumps > 0).astype(int)
    tails[pairs.kinds, :, is_above] = pairs.masses[..., 1]
    other_values[pairs.kinds] = pairs.values[:, 1]

    for k in np.flatnonzero(np.isnan(other_values)).tolist():
        tails[k] = _chances_beside(risks.kinds[k], risks.medians[k])
    return Departures(tails, other_values)


def _chances_beside(kind: States, value: float) -> FloatArray:
    """By state, ``P(X < value)`` and ``P(X > value)``."""
    just_below = np.nextafter(value, -np.inf)
    cdf, sf = kind.cdf_and_sf(np.array([just_below, value]))
    return np.column_stack([cdf[:, 0], sf[:, 1]])


def block_size_for(d: int) -> int:
    """A power of two."""
    next_power_of_two = 1 << (d - 1).bit_length()
    return min(max(_BLOCK_CELLS // next_power_of_two, _SHORTEST_BLOCK), _LONGEST_BLOCK)
