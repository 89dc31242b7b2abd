"""Exchangeable laws: a count, spread over the risks uniformly at random.

Given the count ``k``, the mixed product is the mean of ``prod_j f_j(I_j)`` over all ways to switch ``k`` risks on.
These means are built up one risk at a time, starting from the commonest kind, for which they are plain powers.
"""

from __future__ import annotations

import itertools
import math
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from gfgm_sim.bernoulli.base import Law, proper
from gfgm_sim.bernoulli.partially_exchangeable import PartiallyExchangeable
from gfgm_sim.errors import InputError
from gfgm_sim.mixing.rule import MixByState
from gfgm_sim.numerics.arrays import chunks, log_dot, safe_log, thresholds
from gfgm_sim.numerics.tolerances import CELLS_IN_CACHE
from gfgm_sim.numerics.types import BitArray, FloatArray, InexactArray, IntArray, Probabilities, WordArray
from gfgm_sim.support import limits
from gfgm_sim.support.content import Content, rounded_probabilities
from gfgm_sim.support.labels import pmf_over

_CELLS_KEPT = 2**22
"""The pass back needs every stage of the recursion at once. This bounds their memory."""
_PASSES_BY_STATE = 3
"""The way there and back costs about this many plain recursions."""
_LARGEST_LOG_PRODUCT = 300
"""Up to here spectra need no logarithms, and what underflows is of no account. Only tilted ones go further."""


class _Arrangement(NamedTuple):
    """The order in which the risks enter the recursion."""

    main_kind: int
    main_size: int
    other_kinds: IntArray
    """The kind of each of the other risks."""

    @classmethod
    def of(cls, kinds: IntArray) -> _Arrangement:
        sizes = np.bincount(kinds)
        commonest = int(sizes.argmax())
        return cls(commonest, int(sizes[commonest]), kinds[kinds != commonest])

    @property
    def is_one_kind(self) -> bool:
        return len(self.other_kinds) == 0

    @property
    def steps(self) -> int:
        """How many means the recursion computes at each point."""
        d = self.main_size + len(self.other_kinds)
        return (d**2 - self.main_size**2) // 2

    def log_powers(self, logs: InexactArray, counts: IntArray) -> InexactArray:
        """The log product over the main kind, when so many of it are on."""
        log_off, log_on = logs[self.main_kind]
        return np.outer(self.main_size - counts, log_off) + np.outer(counts, log_on)


class Symmetric(Law):
    """The exchangeable law whose sum has this pmf. Nothing is checked; users call ``exchangeable``."""

    is_exchangeable = True

    def __init__(self, count_pmf: FloatArray, name: str = "exchangeable", p: float | None = None) -> None:
        d = len(count_pmf) - 1
        if p is None:
            p = float(count_pmf @ np.arange(d + 1) / d)
        super().__init__(np.full(d, p), name, check=False)
        self._pmf = count_pmf
        self._counts = np.flatnonzero(count_pmf)
        self.words = 1 + d  # One for the count, and one for each risk.

    def content(self) -> Content:
        return "exchangeable", rounded_probabilities(self._pmf)

    def count_pmf(self) -> FloatArray:
        return self._pmf.copy()

    def atoms(self) -> tuple[IntArray, FloatArray]:
        ways = []
        for count in self._counts:
            ways.append(math.comb(self.d, count))
            limits.ATOM_CELLS.check(sum(ways) * self.d)
        support = np.zeros((sum(ways), self.d), int)
        choices = (on for count in self._counts for on in itertools.combinations(range(self.d), int(count)))
        for row, on in zip(support, choices, strict=True):
            row[list(on)] = 1
        return support, np.repeat(self._pmf[self._counts] / ways, ways)

    def cov_dot(self, columns: FloatArray) -> FloatArray:
        p, d = self.p[0], self.d
        variance = p * (1 - p)
        count_variance = self._pmf @ (np.arange(d + 1) - d * p) ** 2
        covariance = (count_variance - d * variance) / max(1, d * (d - 1))
        return (variance - covariance) * columns + covariance * columns.sum(axis=0)

    def log_mix(self, logs: InexactArray, kinds: IntArray) -> InexactArray:
        risks, points = _Arrangement.of(kinds), logs.shape[-1]
        limits.RECURSION_STEPS.check(risks.steps * points)
        weights = self._pmf[self._counts]
        width = len(weights) if risks.is_one_kind else self.d
        blocks = chunks(points, width, CELLS_IN_CACHE)
        means = (_log_means(logs[..., some], risks, self._counts) for some in blocks)
        return np.concatenate([log_dot(weights, block) for block in means])

    def mix_by_state(self, logs: InexactArray, kinds: IntArray) -> MixByState:
        risks, points = _Arrangement.of(kinds), logs.shape[-1]
        limits.RECURSION_STEPS.check(_PASSES_BY_STATE * risks.steps * points)
        parts = np.zeros_like(logs)
        for some in chunks(points, self.d + risks.steps, _CELLS_KEPT):
            self._pass_back(logs[..., some], risks, out=parts[..., some])
        return MixByState(kinds, parts)

    def _pass_back(self, logs: InexactArray, risks: _Arrangement, out: InexactArray) -> None:
        """Undo the recursion risk by risk, carrying the weight that each partial count has in the end."""
        factors, size = np.exp(logs), risks.main_size
        counts = self._counts if risks.is_one_kind else np.arange(size + 1)
        main_products = np.exp(risks.log_powers(logs, counts))
        stages = list(itertools.accumulate(factors[risks.other_kinds], add_risk, initial=main_products))
        stages.pop()  # Each risk needs the means from before it entered.

        weight: InexactArray = (self._pmf[counts] if risks.is_one_kind else self._pmf)[:, None]
        for kind, before in zip(reversed(risks.other_kinds), reversed(stages), strict=True):
            chance_off, chance_on = _chances_of_newcomer(len(before))
            if_off = weight[:-1] * chance_off * factors[kind, 0]
            if_on = weight[1:] * chance_on * factors[kind, 1]
            out[kind] = (if_off * before).sum(axis=0), (if_on * before).sum(axis=0)
            weight = if_off + if_on
        chances_by_state = np.array([size - counts, counts]) / size
        out[risks.main_kind] = chances_by_state @ (weight * main_products)

    def swappable_classes(self, kinds: IntArray) -> IntArray:
        return kinds

    def reordered(self, order: list[int]) -> Law:
        return self.labelled(None)

    def nearest_tiltable(self, scores: FloatArray) -> FloatArray:
        return np.full(self.d, scores.mean())

    def tilted(self, scores: FloatArray) -> Law:
        common_score = scores[0]
        return Symmetric(softmax(safe_log(self._pmf) + common_score * np.arange(self.d + 1)))

    def reweighted(self, scores: FloatArray) -> Law:
        return PartiallyExchangeable(self, scores)

    @cached_property
    def _cuts(self) -> WordArray:
        return thresholds(self._pmf[self._counts])

    def draw(self, words: WordArray) -> BitArray:
        from gfgm_sim.bernoulli import kernels

        chosen = kernels.choose(self._cuts, words[0])
        out = np.empty((self.d, len(chosen)), np.uint8)
        kernels.spread_counts(self._counts, chosen, words, out)
        return out

    def draw_from(self, stream: WordArray, n: int) -> BitArray:
        from gfgm_sim.bernoulli import kernels, lazy_bits
        from gfgm_sim.support.words import random_words

        chosen = kernels.choose(self._cuts, random_words(stream, 1, n)[0])
        out = np.empty((self.d, n), np.uint8)
        lazy_bits.spread_counts(self._counts, chosen, stream, out)
        return out


def _log_means(logs: InexactArray, risks: _Arrangement, counts: IntArray) -> InexactArray:
    """``log E[prod_j f_j(I_j) | sum I = k]`` for each ``k`` in ``counts``."""
    if risks.is_one_kind:
        return risks.log_powers(logs, counts)
    start = risks.log_powers(logs, np.arange(risks.main_size + 1))
    largest = start.real.max() + logs.real.max(axis=(1, 2)).clip(min=0)[risks.other_kinds].sum()
    if np.iscomplexobj(logs) and largest < _LARGEST_LOG_PRODUCT:
        means = reduce(add_risk, np.exp(logs)[risks.other_kinds], np.exp(start))
        return safe_log(means[counts])
    return reduce(_add_risk_in_logs, logs[risks.other_kinds], start)[counts]


def _chances_of_newcomer(size: int) -> tuple[FloatArray, FloatArray]:
    """That the last of ``size`` risks is off, given the count ``k``, and that it is on, given ``k + 1``."""
    chance_on = np.arange(1, size + 1)[:, None] / size
    return chance_on[::-1], chance_on


def add_risk(means: InexactArray, factor: InexactArray) -> InexactArray:
    """One step of the elementary symmetric recursion: on means, not sums, so that no binomial overflows."""
    chance_off, chance_on = _chances_of_newcomer(len(means))
    grown = np.zeros((len(means) + 1, means.shape[1]), means.dtype)
    grown[:-1] = means * factor[0] * chance_off
    grown[1:] += means * factor[1] * chance_on
    return grown


def _add_risk_in_logs(log_means: InexactArray, log_factor: InexactArray) -> InexactArray:
    chance_off, chance_on = _chances_of_newcomer(len(log_means))
    if_off = log_means + np.log(chance_off) + log_factor[0]
    if_on = log_means + np.log(chance_on) + log_factor[1]
    impossible = np.full((1, log_means.shape[1]), -np.inf)
    return _log_add(np.vstack([if_off, impossible]), np.vstack([impossible, if_on]))


def _log_add(first: InexactArray, second: InexactArray) -> InexactArray:
    if not np.iscomplexobj(first):
        return np.logaddexp(first, second)
    return log_dot(np.ones(2), np.stack([first.ravel(), second.ravel()])).reshape(first.shape)


def exchangeable(count_pmf: Probabilities) -> Law:
    """The exchangeable law whose sum has this pmf on ``0..d``.

    >>> exchangeable([0, 1, 0]).pmf()
    array([0. , 0.5, 0.5, 0. ])
    """
    pmf = pmf_over(count_pmf, itertools.count(), "count_pmf")
    if len(pmf) < 2:
        raise InputError("count_pmf needs d + 1 entries, for the counts 0..d; got 1")
    limits.RISKS.check(len(pmf) - 1)
    return proper(Symmetric(pmf))
