"""Exchangeable laws: a count, spread over the risks uniformly at random."""

import itertools
import math
from functools import cached_property, reduce
from itertools import accumulate, combinations
from typing import Any

import numpy as np
from scipy.special import softmax

from gfgm_sim.bernoulli.base import Law, proper
from gfgm_sim.errors import InputError
from gfgm_sim.support import limits
from gfgm_sim.support.content import Content, rounded_probabilities
from gfgm_sim.support.inputs import Array
from gfgm_sim.support.labels import pmf_over
from gfgm_sim.support.numerics import chunks, log_dot, safe_log, thresholds


class Symmetric(Law):
    is_exchangeable = True

    def __init__(self, count_pmf: Array, name: str = "exchangeable", p: float | None = None) -> None:
        d = len(count_pmf) - 1
        self._pmf = count_pmf
        self._counts = np.flatnonzero(count_pmf)
        self.words, self.leading_words = d + 1, 1
        super().__init__(np.full(d, count_pmf @ np.arange(d + 1) / d if p is None else p), name)

    def content(self) -> Content:
        return "exchangeable", rounded_probabilities(self._pmf)

    def count_pmf(self) -> Array:
        return self._pmf.copy()

    def atoms(self) -> tuple[Array, Array]:
        ways = []
        for count in self._counts:
            ways.append(math.comb(self.d, count))
            limits.ATOM_CELLS.check(sum(ways) * self.d)
        support = np.zeros((sum(ways), self.d), int)
        choices = (on for count in self._counts for on in combinations(range(self.d), int(count)))
        for row, on in zip(support, choices, strict=True):
            row[list(on)] = 1
        return support, np.repeat(self._pmf[self._counts] / ways, ways)

    def cov_dot(self, columns: Array) -> Array:
        p, d = self.p[0], self.d
        own = p * (1 - p)
        cross = (self._pmf @ (np.arange(d + 1) - d * p) ** 2 - d * own) / max(1, d * (d - 1))
        return (own - cross) * columns + cross * columns.sum(axis=0)

    def log_mix(self, logs: Array, kinds: Array) -> Array:
        limits.RECURSION_STEPS.check(_steps(kinds) * logs.shape[-1])
        weights = self._pmf[self._counts]
        blocks = chunks(logs.shape[-1], self.d if np.ptp(kinds) else len(weights), 2**16)
        means = (log_means(logs[..., points], kinds, self._counts) for points in blocks)
        return np.concatenate([log_dot(weights, block) for block in means])

    def mix_by_state(self, logs: Array, kinds: Array) -> tuple[Array, Array]:
        limits.RECURSION_STEPS.check(3 * _steps(kinds) * logs.shape[-1])
        parts = np.zeros_like(logs)
        for points in chunks(logs.shape[-1], self.d + _steps(kinds), 2**22):
            self._backward(logs[..., points], kinds, parts[..., points])
        return kinds, parts

    def _backward(self, logs: Array, kinds: Array, parts: Array) -> None:
        """Undo the recursion risk by risk, carrying the weight that each partial count has in the end."""
        main, size, others = _arrange(kinds)
        factors = np.exp(logs)
        counts = np.arange(size + 1) if len(others) else self._counts
        start = np.exp(_log_powers(logs[main], size, counts))
        means = list(accumulate(factors[others], add_risk, initial=start))
        weight = (self._pmf if len(others) else self._pmf[counts])[:, None]
        for kind, before in zip(others[::-1], means[-2::-1], strict=True):
            on = np.arange(1, len(before) + 1)[:, None] / len(before)
            low, high = weight[:-1] * on[::-1] * factors[kind, 0], weight[1:] * on * factors[kind, 1]
            parts[kind] = (low * before).sum(axis=0), (high * before).sum(axis=0)
            weight = low + high
        parts[main] = np.array([size - counts, counts]) / size @ (weight * start)

    def swappable_classes(self, kinds: Array) -> Array:
        return kinds

    def reordered(self, order: list[int]) -> Law:
        return self.labelled(None)

    def nearest_tiltable(self, scores: Array) -> Array:
        return np.full(self.d, scores.mean())

    def tilted(self, scores: Array) -> Law:
        return Symmetric(softmax(safe_log(self._pmf) + scores[0] * np.arange(self.d + 1)))

    @cached_property
    def _cuts(self) -> Array:
        return thresholds(self._pmf[self._counts])

    def draw(self, words: Array) -> Array:
        from gfgm_sim.bernoulli import kernels

        out = np.empty((self.d, words.shape[1]), np.uint8)
        kernels.spread_counts(self._counts, kernels.choose(self._cuts, words[0]), words, out)
        return out


def log_means(logs: Array, kinds: Array, counts: Array) -> Array:
    """``log E[prod_j f_j(I_j) | sum I = k]`` for each ``k`` in ``counts``, when ``I`` is exchangeable."""
    main, size, others = _arrange(kinds)
    if not len(others):
        return _log_powers(logs[main], size, counts)
    means = _log_powers(logs[main], size, np.arange(size + 1))
    if np.iscomplexobj(logs):  # Spectra are at most 1, and what underflows is of no account.
        return safe_log(reduce(add_risk, np.exp(logs)[others], np.exp(means))[counts])
    edge = np.full((1, logs.shape[-1]), -np.inf)
    for kind in others:
        on = np.log(np.arange(1, len(means) + 1) / len(means))[:, None]
        low, high = means + on[::-1] + logs[kind, 0], means + on + logs[kind, 1]
        means = np.logaddexp(np.vstack([low, edge]), np.vstack([edge, high]))
    return means[counts]


def _arrange(kinds: Array) -> tuple[int, int, Array]:
    """The commonest kind, which enters in closed form, its size, and the kinds of the other risks."""
    sizes = np.bincount(kinds)
    main = int(sizes.argmax())
    return main, int(sizes[main]), kinds[kinds != main]


def _steps(kinds: Array) -> int:
    return (len(kinds) ** 2 - _arrange(kinds)[1] ** 2) // 2


def _log_powers(logs: Array, size: int, counts: Array) -> Array:
    return np.outer(size - counts, logs[0]) + np.outer(counts, logs[1])


def add_risk(means: Array, factor: Array) -> Array:
    """One step of the elementary symmetric recursion: on means, not sums, so that no binomial overflows."""
    on = np.arange(1, len(means) + 1)[:, None] / len(means)
    grown = np.zeros((len(means) + 1, means.shape[1]), means.dtype)
    grown[:-1] = means * factor[0] * on[::-1]
    grown[1:] += means * factor[1] * on
    return grown


def exchangeable(count_pmf: Any) -> Law:
    """The exchangeable law whose sum has this pmf on ``0..d``.

    >>> exchangeable([0, 1, 0]).pmf()
    array([0. , 0.5, 0.5, 0. ])
    """
    pmf = pmf_over(count_pmf, itertools.count(), "count_pmf")
    if len(pmf) < 2:
        raise InputError("count_pmf needs d + 1 entries, for the counts 0..d; got 1")
    limits.RISKS.check(len(pmf) - 1)
    return proper(Symmetric(pmf))
