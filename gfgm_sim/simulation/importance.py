"""Importance sampling for far tails.

The range of each risk's random word is cut into cells, and the cells and the indicators are tilted
exponentially by a score: the sum of the losses that the cells stand for. A heavy tail has no exponential
tilt, so its score is capped where one risk alone would reach the tail; the tilt then makes about one risk
large, which is how such totals come about. A share of plain draws keeps every weight bounded.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from gfgm_sim.bernoulli.base import Law
from gfgm_sim.errors import InputError
from gfgm_sim.margins.risks import Risks
from gfgm_sim.margins.states import States
from gfgm_sim.sampling import kernels, tables
from gfgm_sim.sampling.sampler import NO_WORDS, Sampler
from gfgm_sim.sampling.streams import random_words
from gfgm_sim.simulation.outcomes import Outcomes
from gfgm_sim.simulation.per_book import once_per_book
from gfgm_sim.simulation.sources import Block, Plain
from gfgm_sim.support.types import BitArray, FloatArray

_PLAIN_SHARE = 0.1
"""No weight can then exceed 10."""
_MOST_TILTS = 6
"""Each costs a density for every draw, and one tilt serves the levels near its own."""
_LEAST_DRAWS = 1000
"""Fewer leave too few to each tilt for the weights to settle."""
_LARGEST_SCORE = 1e150
"""Its square is still finite."""
_LEAST_SCALE = 1e-100
"""Stands for the scale of a constant total."""
_WEAKEST_TILT, _STRONGEST_TILT, _TRIED_TILTS = 0.05, 200, 160
"""The search runs from a tilt that hardly moves the largest scores to one that pins down the usual ones."""
_WIDEST_SCALES = 1e30
"""A spread further below the largest scores would stretch that search too thin."""
_LEAST_ENTROPY = 0.1
"""For levels near 1/2, which need hardly any tilt."""
_MOST_OF_ENTROPY = 0.9
"""A bounded total has a greatest entropy, at which the draws would all be alike."""
_NO_SLOPE = 1e-13
"""A smaller one is round-off: the law took the tilt that was asked of it."""
_LARGEST_LOG_DENSITY = 300
"""The weight is nil by then, and nothing overflows."""

# Four cells to an octave in both tails, and 56 even ones between.
_TAIL = [2**8, *(2 ** (6 + octave) for octave in range(52) for _ in range(4))]
_WIDTHS = np.array([*_TAIL, *[2**58] * 56, *_TAIL[::-1]], np.uint64)
_STARTS = np.cumsum(_WIDTHS) - _WIDTHS
_MASKS = _WIDTHS - np.uint64(1)
_LOG_MASSES = np.log(np.ldexp(_WIDTHS.astype(float), -64))


class _Tilt(NamedTuple):
    """A law to draw from. Its log density against the model is ``theta * score + slopes @ I + constant``."""

    theta: float
    law: Law
    cells: tables.Tables
    slopes: FloatArray
    constant: float

    def log_density(self, score: FloatArray, states: BitArray) -> FloatArray:
        logs = self.theta * score + self.constant
        if np.abs(self.slopes).max() > _NO_SLOPE:
            logs += np.einsum("j,jn->n", self.slopes, states)
        return logs


class _Proposal(NamedTuple):
    """A mixture of tilts, the first of which is the model itself."""

    scores: FloatArray
    """By kind, state and cell."""
    tilts: list[_Tilt]
    shares: FloatArray


class Importance(Plain):
    sampler: Sampler
    weighted = True
    may_skip = False

    def __init__(self, sampler: Sampler, seed: int, n: int, levels: list[float]) -> None:
        if not levels or min(levels) < 0.5:
            raise InputError(
                'method="importance" is for upper tails: it needs VaR or ES, at levels from 0.5 up, or a distortion'
            )
        if n < _LEAST_DRAWS:
            raise InputError(f"importance sampling needs at least {_LEAST_DRAWS:,} draws; got {n:,}")
        super().__init__(sampler, seed, n, levels)
        self._scores, self._tilts, self._shares = _propose(sampler, tuple(levels))

    def as_drawn(self, outcomes: Outcomes, by_kind: bool) -> Outcomes:
        """One huge loss can take up the whole tilt, and leave a lesser one as rare as it was."""
        caps = self._scores.max(axis=(1, 2))[:, None] if by_kind else np.inf
        scores = np.minimum(outcomes.shifts, caps)
        boosts = np.zeros(scores.shape)
        for share, tilt in zip(self._shares, self._tilts, strict=True):
            logs = np.where(outcomes.chances > 0, tilt.theta * scores, -np.inf)
            boosts += share * np.exp(logs - logsumexp(logs, b=outcomes.chances, axis=1, keepdims=True))
        return outcomes._replace(boosts=boosts.clip(min=_PLAIN_SHARE))

    def _draw(self, index: int, n: int, loss: FloatArray) -> Block:
        stream, rng = self._streams(index)
        risks = self.sampler.risks

        # Each tilt draws the states and the cells for its share of the block.
        cells, parts, at = np.empty((risks.d, n)), [], 0
        for tilt, count in zip(self._tilts, rng.multinomial(n, self._shares), strict=True):
            own_states = tilt.law.draw(random_words(stream, tilt.law.words, count))
            kernels.draw_losses(tilt.cells, risks.kind_of, own_states, stream, NO_WORDS, cells, at, np.zeros(count))
            parts.append(own_states)
            at += count
        states = np.hstack(parts)

        # Within its cell a word is uniform, as under the model.
        words = random_words(stream, risks.d, n)
        score = kernels.enter_cells(cells, risks.kind_of, states, _STARTS, _MASKS, self._scores, words)

        logs = np.array([tilt.log_density(score, states) for tilt in self._tilts])
        density = np.einsum("k,kn->n", self._shares, np.exp(logs.clip(max=_LARGEST_LOG_DENSITY)))
        return Block(self.sampler.transform(states, words, loss), loss, weight=1 / density)


@once_per_book
def _propose(sampler: Sampler, levels: tuple[float, ...]) -> _Proposal:
    risks, law = sampler.risks, sampler.law
    scores = _cell_scores(risks, tail=1 - max(levels))
    spaced_evenly = np.linspace(0, 1, min(len(levels), _MOST_TILTS))
    aims = np.unique(np.quantile(levels, spaced_evenly, method="nearest"))
    tilts = [_tilt(risks, law, scores, theta) for theta in [0.0, *_thetas_for(aims, risks, law, scores)]]
    shares = np.append(_PLAIN_SHARE, np.full(len(aims), (1 - _PLAIN_SHARE) / len(aims)))
    return _Proposal(scores, tilts, shares)


def _cell_scores(risks: Risks, tail: float) -> FloatArray:
    """By kind, state and cell: the largest loss less the median, capped if its tail is heavy.

    By the largest, so that no part of a rare jump hides in a cell that is not favoured.
    """
    losses = np.array([_largest_losses(kind) for kind in risks.kinds])
    scores = (losses - risks.medians[:, None, None]).clip(-_LARGEST_SCORE, _LARGEST_SCORE)

    # The cap is the score that, on average, ``tail`` of a risk exceeds in one draw.
    risks_in_state = risks.sizes[:, None] * np.array([kind.weights for kind in risks.kinds])
    risks_in_cell = (risks_in_state[:, :, None] * np.exp(_LOG_MASSES)).ravel()
    largest_first = np.argsort(-scores, axis=None)
    at_tail = np.searchsorted(np.cumsum(risks_in_cell[largest_first]), tail)
    cap = scores.ravel()[largest_first[at_tail]]

    is_heavy = np.array([kind.margin.right_tail.rate == 0 for kind in risks.kinds])
    scores[is_heavy] = scores[is_heavy].clip(max=cap)
    return scores


def _largest_losses(kind: States) -> FloatArray:
    """By state and cell: the loss that the cell's last word stands for."""
    states = np.arange(len(kind.weights)).repeat(len(_STARTS))
    last_words = np.tile(_STARTS + _MASKS, len(kind.weights))
    return tables.exact_values(kind, states, last_words).reshape(-1, len(_STARTS))


def _cumulants(scores: FloatArray, theta: float) -> FloatArray:
    """``log E[exp(theta score)]``, by kind and state."""
    return logsumexp(theta * scores + _LOG_MASSES, axis=-1)


def _thetas_for(levels: FloatArray, risks: Risks, law: Law, scores: FloatArray) -> FloatArray:
    """A tilt suits a tail of probability ``q`` when its relative entropy is a little below ``-log q``."""
    without_far_gains = scores[..., len(_TAIL) // 2 :]
    large_scale = max(np.abs(without_far_gains).max() * math.sqrt(risks.d), _LEAST_SCALE)
    usual_scale = max(risks.spread, large_scale / _WIDEST_SCALES)
    thetas = np.geomspace(_WEAKEST_TILT / large_scale, _STRONGEST_TILT / usual_scale, _TRIED_TILTS)

    by_state = np.stack([_cumulants(scores, theta) for theta in thetas], axis=-1)
    cumulant = law.log_mix(by_state, risks.kind_of)
    entropy = np.maximum.accumulate(thetas * np.gradient(cumulant, thetas) - cumulant)

    wanted = np.maximum(-np.log1p(-levels) - 1, _LEAST_ENTROPY)
    return np.interp(np.minimum(wanted, _MOST_OF_ENTROPY * entropy[-1]), entropy, thetas)


def _tilt(risks: Risks, law: Law, scores: FloatArray, theta: float) -> _Tilt:
    cumulants = _cumulants(scores, theta)
    masses = np.exp(theta * scores + _LOG_MASSES - cumulants[..., None])
    cell_numbers = np.arange(len(_STARTS), dtype=float)
    cells = tables.join([tables.listed(cell_numbers, of_kind) for of_kind in masses])

    off, on = cumulants[risks.kind_of].T
    wanted = on - off
    used = law.nearest_tiltable(wanted)
    return _Tilt(theta, law.tilted(used), cells, slopes=used - wanted, constant=-off.sum() - law.log_mgf(used))
