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
from gfgm_sim.sampling import kernels, tables
from gfgm_sim.sampling.sampler import NO_WORDS, Sampler
from gfgm_sim.sampling.streams import random_words
from gfgm_sim.simulation.rare import Outcomes
from gfgm_sim.simulation.sources import Block, Plain
from gfgm_sim.support.inputs import Array

_PLAIN_SHARE = 0.1
_MOST_TILTS = 6

# Four cells to an octave in both tails, and 56 even ones between.
_TAIL = [2**8, *(2 ** (6 + octave) for octave in range(52) for _ in range(4))]
_WIDTHS = np.array([*_TAIL, *[2**58] * 56, *_TAIL[::-1]], np.uint64)
_STARTS = np.cumsum(_WIDTHS) - _WIDTHS
_LOG_MASSES = np.log(np.ldexp(_WIDTHS.astype(float), -64))


class _Tilt(NamedTuple):
    """A proposal. Its log density against the model is ``theta * score + slopes @ I + constant``."""

    theta: float
    law: Law
    cells: tables.Tables
    slopes: Array
    constant: float


class Importance(Plain):
    weighted = True

    def __init__(self, sampler: Sampler, seed: int, n: int, levels: list[float]) -> None:
        if not levels or levels[0] < 0.5:
            raise InputError('method="importance" is for upper tails: it needs VaR or ES, at levels from 0.5 up')
        if n < 1000:
            raise InputError(f"importance sampling needs at least 1,000 draws; got {n:,}")
        super().__init__(sampler, seed, n, levels)
        self._scores = self._cell_scores(1 - levels[-1])
        aims = np.unique(np.quantile(levels, np.linspace(0, 1, min(len(levels), _MOST_TILTS)), method="nearest"))
        self._tilts = [self._tilt(theta) for theta in [0.0, *self._tune(aims)]]
        self._shares = np.append(_PLAIN_SHARE, np.full(len(aims), (1 - _PLAIN_SHARE) / len(aims)))

    def as_drawn(self, outcomes: Outcomes, by_kind: bool) -> Outcomes:
        """One huge loss can take up the whole tilt, and leave a lesser one as rare as it was."""
        caps = self._scores.max(axis=(1, 2))[:, None] if by_kind else np.inf
        boosts = np.zeros(outcomes.shifts.shape)
        for share, tilt in zip(self._shares, self._tilts, strict=True):
            logs = np.where(outcomes.chances > 0, tilt.theta * np.minimum(outcomes.shifts, caps), -np.inf)
            boosts += share * np.exp(logs - logsumexp(logs, b=outcomes.chances, axis=1, keepdims=True))
        return outcomes._replace(boosts=boosts.clip(min=_PLAIN_SHARE))

    def _cell_scores(self, tail: float) -> Array:
        """By kind, state and cell: the largest loss less the median, capped if its tail is heavy.

        By the largest, so that no part of a rare jump hides in a cell that is not favoured.
        """
        risks = self.sampler.risks
        tops = _STARTS + (_WIDTHS - np.uint64(1))
        cdf, sf = np.ldexp(tops + 0.5, -64), np.ldexp(~tops + 0.5, -64)
        cdf, sf = np.where(cdf > sf, 1 - sf, cdf), np.where(cdf > sf, sf, 1 - cdf)
        losses = [
            kind.quantile(state, cdf, sf) - kind.margin.profile.median for kind in risks.kinds for state in (0, 1)
        ]
        scores = np.reshape(losses, (-1, 2, len(_STARTS))).clip(-1e150, 1e150)
        weights = risks.sizes[:, None] * np.array([kind.weights for kind in risks.kinds])
        expected = (weights[:, :, None] * np.exp(_LOG_MASSES)).ravel()
        order = np.argsort(-scores, axis=None)
        cap = scores.ravel()[order[np.searchsorted(np.cumsum(expected[order]), tail)]]
        heavy = risks.each(lambda margin: margin.right_tail.rate) == 0
        scores[heavy] = scores[heavy].clip(max=cap)
        return scores

    def _cumulants(self, theta: float) -> Array:
        return logsumexp(theta * self._scores + _LOG_MASSES, axis=-1)

    def _tune(self, levels: Array) -> Array:
        """A tilt suits a tail of probability ``q`` when its relative entropy is a little below ``-log q``."""
        risks = self.sampler.risks
        largest = max(np.abs(self._scores[..., len(_TAIL) // 2 :]).max() * math.sqrt(risks.d), 1e-100)
        thetas = np.geomspace(0.05 / largest, 200 / max(risks.spread, largest / 1e30), 160)
        logs = np.stack([self._cumulants(theta) for theta in thetas], axis=-1)
        cumulant = self.sampler.law.log_mix(logs, risks.kind_of)
        entropy = np.maximum.accumulate(thetas * np.gradient(cumulant, thetas) - cumulant)
        wanted = np.minimum(np.maximum(-np.log1p(-levels) - 1, 0.1), 0.9 * entropy[-1])
        return np.interp(wanted, entropy, thetas)

    def _tilt(self, theta: float) -> _Tilt:
        law, kind_of = self.sampler.law, self.sampler.risks.kind_of
        cumulants = self._cumulants(theta)
        masses = np.exp(theta * self._scores + _LOG_MASSES - cumulants[..., None])
        cells = tables.join([tables.listed(np.arange(len(_STARTS), dtype=float), each) for each in masses])
        low, high = cumulants[kind_of].T
        used = law.nearest_tiltable(high - low)
        return _Tilt(theta, law.tilted(used), cells, used - (high - low), -low.sum() - law.log_mgf(used))

    def _draw(self, index: int, n: int, loss: Array) -> Block:
        stream, rng = self._streams(index)
        kind_of = self.sampler.risks.kind_of
        cells, parts, at = np.empty((len(kind_of), n)), [], 0
        for tilt, count in zip(self._tilts, rng.multinomial(n, self._shares), strict=True):
            parts.append(tilt.law.draw(random_words(stream, tilt.law.words, count)))
            kernels.draw_losses(tilt.cells, kind_of, parts[-1], stream, NO_WORDS, cells, at, np.zeros(count))
            at += count
        states, words = np.hstack(parts), random_words(stream, len(kind_of), n)
        score = kernels.enter_cells(cells, kind_of, states, _STARTS, _WIDTHS - np.uint64(1), self._scores, words)
        logs = np.array([tilt.theta * score + tilt.constant for tilt in self._tilts])
        for row, tilt in zip(logs, self._tilts, strict=True):
            if np.abs(tilt.slopes).max() > 1e-13:
                row += np.einsum("j,jn->n", tilt.slopes, states)
        weight = 1 / np.einsum("k,kn->n", self._shares, np.exp(logs.clip(max=300)))
        return Block(self.sampler.transform(states, words, loss), loss, weight)
