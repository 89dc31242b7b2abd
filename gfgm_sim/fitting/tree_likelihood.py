"""The likelihood of a law on a given forest, and its maximum over the edges' correlations and over ``p``.

Standardise each indicator as ``z = (I - p) / sqrt(p (1 - p))``. A rank's density given its indicator is then
``1 + signal * z``, where the signal is the mean of ``z`` given that rank. Whatever a subtree tells of its top node has
the same form, and an edge passes it on multiplied by its correlation. So one number a row goes up each edge.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize
from scipy.special import expit, logit

from gfgm_sim.fitting.likelihood import P_RANGE, stop_when_stalled
from gfgm_sim.fitting.ranks import Ranks
from gfgm_sim.numerics.types import FloatArray, IntArray

_MOST_STRENGTH = 1 - 1e-7
"""Of an edge's reach. At the very end a row can have a density of 0."""
_ROUNDED_CORNER = 0.02
"""An edge's reach has a corner where its two ``p`` meet. While ``p`` moves, it is rounded over this width in logits."""
_PATIENCE, _LEAST_GAIN = 5, 1e-3
"""A search ends when so many steps gain less than this for each parameter."""


class Links(NamedTuple):
    """A forest's edges, each after the edge that leads to its parent."""

    parents: IntArray
    children: IntArray
    correlations: FloatArray


class Signals(NamedTuple):
    """By risk and row."""

    values: FloatArray
    slopes: FloatArray
    """In the risk's own ``p``."""


class ForestFit(NamedTuple):
    loglik: float
    links: Links
    p: FloatArray
    worth: FloatArray
    """By edge, the log-likelihood that is lost without it."""
    converged: bool


class _Passed(NamedTuple):
    loglik: float
    by_correlation: FloatArray
    """By edge and row."""
    by_p: FloatArray


def signals_of(ranks: Ranks, p: FloatArray, survival: bool) -> Signals:
    densities, slopes = ranks.factors(p, survival)
    spread = np.sqrt(p * (1 - p))[:, None]
    contrast, contrast_slope = densities[:, 1] - densities[:, 0], slopes[:, 1] - slopes[:, 0]
    return Signals(spread * contrast, spread * contrast_slope + (0.5 - p[:, None]) / spread * contrast)


def reach(first_logits: FloatArray, second_logits: FloatArray, signs: FloatArray, corner: float = 0) -> FloatArray:
    """The strongest correlation of each sign that two indicators can have."""
    return signs * np.exp(-np.hypot(first_logits - signs * second_logits, corner) / 2)


def fit_forest(ranks: Ranks, links: Links, p: FloatArray, survival: bool, *, free_p: bool, steps: int) -> ForestFit:
    """The search runs over each edge's strength, as a share of its reach, and then the logits of ``p`` if free."""
    parents, children, start = links
    count, signs = len(start), np.where(start < 0, -1.0, 1.0)
    if not count:
        return ForestFit(0.0, links, p, worth=np.empty(0), converged=True)
    corner = _ROUNDED_CORNER if free_p else 0
    start_logits, start_signals = logit(p), signals_of(ranks, p, survival)

    def passed_at(x: FloatArray) -> tuple[_Passed, Links, FloatArray]:
        logits, chances = (x[count:], expit(x[count:])) if free_p else (start_logits, p)
        own = Links(parents, children, x[:count] * reach(logits[parents], logits[children], signs, corner))
        signals = signals_of(ranks, chances, survival) if free_p else start_signals
        return _pass_messages(signals, own, chances), own, chances

    def loss(x: FloatArray) -> tuple[float, FloatArray]:
        passed, own, chances = passed_at(x)
        logits, by_correlation = logit(chances), passed.by_correlation.sum(axis=1)
        by_strength = by_correlation * reach(logits[parents], logits[children], signs, corner)
        if not free_p:
            return -passed.loglik, -by_strength
        gaps = logits[parents] - signs * logits[children]
        by_gap = -by_correlation * own.correlations * gaps / np.hypot(gaps, corner) / 2
        through_reach = np.bincount(parents, by_gap, ranks.d) - np.bincount(children, signs * by_gap, ranks.d)
        return -passed.loglik, -np.append(by_strength, passed.by_p * chances * (1 - chances) + through_reach)

    strengths = (start / reach(start_logits[parents], start_logits[children], signs, corner)).clip(max=_MOST_STRENGTH)
    ranges = [(0, _MOST_STRENGTH)] * count + [tuple(logit(P_RANGE))] * (ranks.d if free_p else 0)
    found = optimize.minimize(
        loss,
        np.append(strengths, start_logits if free_p else []),
        jac=True,
        method="L-BFGS-B",
        bounds=ranges,
        options={"maxiter": steps, "maxcor": 20},
        callback=stop_when_stalled(_PATIENCE, _LEAST_GAIN * len(ranges)),
    )
    passed, best, chances = passed_at(found.x)
    # A row's density is linear in each correlation, so its slope tells exactly what is left without the edge.
    left = 1 - best.correlations[:, None] * passed.by_correlation
    worth = -np.log(left.clip(min=np.finfo(float).tiny)).sum(axis=1)
    return ForestFit(passed.loglik, best, chances, worth, converged=found.nit < steps)


def _pass_messages(signals: Signals, links: Links, p: FloatArray) -> _Passed:
    """Up from the leaves for the likelihood, and back down the same steps for its slopes.

    As ``z^2 = 1 + skew * z``, the product of ``1 + held * z`` and ``1 + sent * z`` is a scale times ``1 + joined * z``.
    """
    skews = (1 - 2 * p) / np.sqrt(p * (1 - p))
    edges = list(enumerate(zip(*links, strict=True)))
    means = list(signals.values)
    loglik, steps = 0.0, []
    for _, (parent, child, correlation) in reversed(edges):
        held, sent = means[parent], correlation * means[child]
        both = held * sent
        scale = 1 + both
        means[parent] = joined = (held + sent + skews[parent] * both) / scale
        loglik += np.log(scale).sum()
        steps.append((held, sent, scale, joined))

    by_mean, by_skew = np.zeros(signals.values.shape), np.zeros(len(p))
    by_correlation = np.empty_like(signals.values[links.children])
    for k, (parent, child, correlation) in edges:
        held, sent, scale, joined = steps.pop()
        by_sum = by_mean[parent] / scale
        by_both = 1 / scale + by_sum * (skews[parent] - joined)
        by_sent = by_sum + by_both * held
        by_skew[parent] += by_sum @ (held * sent)
        by_mean[parent] = by_sum + by_both * sent
        by_mean[child] = correlation * by_sent
        by_correlation[k] = by_sent * means[child]
    by_p = np.einsum("jn,jn->j", by_mean, signals.slopes) - by_skew / (2 * (p * (1 - p)) ** 1.5)
    return _Passed(float(loglik), by_correlation, by_p)
