"""Latent classes of rows: the smooth problem through which a law with few atoms is found.

A search among atoms sticks, for one risk cannot switch in one atom without moving its ``p``. Here each class has a
chance for each risk to be on, and the risks are independent within it. Laws with few atoms are the corners of that
model, and a gradient leads from one to another.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize
from scipy.cluster.vq import kmeans2
from scipy.special import softmax

from gfgm_sim.errors import ignored_warnings
from gfgm_sim.fitting.likelihood import P_RANGE, aic, stop_when_stalled
from gfgm_sim.fitting.ranks import Factors, Ranks
from gfgm_sim.numerics.arrays import Interval, chunks
from gfgm_sim.numerics.tolerances import CELLS_IN_CACHE
from gfgm_sim.numerics.types import FloatArray

_COUNTS = (2, 3, 4, 5, 6, 8, 12, 16)
"""The numbers of classes that are tried, in turn."""
_FEW_RISKS = 12
"""With so few risks the clusters overlap, and a small class may show only at the next count, so that is tried too."""
_SEARCH = {"maxiter": 200, "maxcor": 20, "ftol": 0, "gtol": 1e-7}
_PATIENCE = 4
_LEAST_GAIN = 0.01
"""A search ends when ``_PATIENCE`` steps gain less than this for each chance; noise alone gives each about 0.5."""
_STIFFNESS = 3.0
"""How hard the chances' means are pulled to a given ``p``, against a curvature of about 1 in a row's likelihood."""
_LOGIT_RANGE = Interval(-8.0, 8.0)
"""No class may vanish, since its chances would then have no slopes."""
_START_CHANCES = Interval(0.05, 0.95)
"""A cluster is a rough guess, so it starts away from the corners."""
_SPLIT_STEP = 0.5
"""The most by which a chance moves when its class is split: from undecided to certain."""
_RISKS_IN_A_PRODUCT = 20
"""So many densities, each at least 1e-14, can be multiplied without underflow."""
_CHANCE_MARGIN = 1e-9
"""Keeps a class's density from cancelling to nothing where its chance is 0 or 1."""


class Classes(NamedTuple):
    weights: FloatArray
    chances: FloatArray
    """By class and risk."""
    loglik: float = -np.inf

    @property
    def parameters(self) -> int:
        """With ``p`` given."""
        count, d = self.chances.shape
        return (count - 1) * (d + 1)

    @property
    def aic(self) -> float:
        return aic(self.loglik, self.parameters)

    def with_means(self, p: FloatArray) -> "Classes":
        """Shrink each risk's chances towards 0 or towards 1, until their mean is its ``p``."""
        means = self.weights @ self.chances
        lowered = self.chances * p / np.maximum(means, p)
        raised = 1 - (1 - self.chances) * (1 - p) / (1 - np.minimum(means, p))
        return self._replace(chances=np.where(means > p, lowered, raised))


def find_classes(ranks: Ranks, p: FloatArray | None, survival: bool) -> Classes:
    """Add classes while AIC falls."""
    search = _Search(ranks, p, survival)
    fewest, *larger_counts = _COUNTS
    best = search.maximise(search.clusters(fewest))
    has_failed = False
    for count in larger_counts:
        more = search.maximise(search.clusters(count))
        if more.aic >= best.aic and not has_failed:  # That start may have been a poor one.
            more = search.maximise(search.split(best))
        if more.aic < best.aic:
            best, has_failed = more, False
        elif has_failed or ranks.d > _FEW_RISKS:
            break
        else:
            has_failed = True
    return best


def _rank_gap(p: FloatArray | float) -> FloatArray | float:
    """How much lower a risk's mean rank is when it is on than when it is off."""
    return 1 / (2 * (2 - p))


class _Expectations(NamedTuple):
    """The E-step of EM."""

    loglik: float
    sizes: FloatArray
    """The expected number of rows in each class."""
    by_chance: FloatArray
    by_p: FloatArray


def _expectations(weights: FloatArray, chances: FloatArray, factors: Factors, free_p: bool) -> _Expectations:
    d, _, n = factors.densities.shape
    loglik, sizes, by_chance, by_p = 0.0, np.zeros(len(weights)), np.zeros(chances.shape), np.zeros(d)
    states = np.stack([1 - chances.T, chances.T], axis=2)  # By risk, class and state.
    for rows in chunks(n, chances.size, 2 * CELLS_IN_CACHE):
        densities = states @ factors.densities[..., rows]  # By risk, class and row.
        logs = np.log(weights)[:, None] + _log_of_product(densities)
        largest = logs.max(axis=0)
        joint = np.exp(logs - largest)
        totals = joint.sum(axis=0)
        posterior = joint / totals
        loglik += (np.log(totals) + largest).sum()
        sizes += posterior.sum(axis=1)

        by_density = np.divide(posterior, densities, out=densities)
        by_off, by_on = (by_density @ factors.densities[..., rows].mT).T
        by_chance += by_on - by_off
        if free_p:
            by_p += (states * (by_density @ factors.slopes[..., rows].mT)).sum(axis=(1, 2))
    return _Expectations(loglik, sizes, by_chance, by_p)


def _log_of_product(densities: FloatArray) -> FloatArray:
    """Over the first axis. Logarithms are slow, so one is taken of many factors at once."""
    logs = np.zeros(densities.shape[1:])
    for start in range(0, len(densities), _RISKS_IN_A_PRODUCT):
        logs += np.log(densities[start : start + _RISKS_IN_A_PRODUCT].prod(axis=0))
    return logs


class _Search:
    def __init__(self, ranks: Ranks, p: FloatArray | None, survival: bool) -> None:
        self._ranks, self._p, self._survival = ranks, p, survival
        self._fixed_factors = None if p is None else ranks.factors(p, survival)
        self._centred = (ranks.middles - 0.5) * (-1 if survival else 1)
        self._covariance = self._centred.T @ self._centred / ranks.n
        self._axes = np.linalg.eigh(self._covariance).eigenvectors

    def clusters(self, count: int) -> Classes:
        """A start: the rows, clustered along the leading principal axes of their ranks."""
        places = self._centred @ self._axes[:, -(count - 1) :]
        with ignored_warnings():  # An empty cluster is harmless.
            _, labels = kmeans2(places, min(count, self._ranks.n), minit="++", rng=0)
        members = labels == np.unique(labels)[:, None]
        mean_ranks = members @ self._centred / members.sum(axis=1, keepdims=True)
        p = 0.5 if self._p is None else self._p
        chances = p - mean_ranks / _rank_gap(p)
        return Classes(members.mean(axis=1), chances.clip(*_START_CHANCES))

    def split(self, classes: Classes) -> Classes:
        """A start: one class in two, along the axis on which the classes explain least of the ranks' covariance."""
        weights, chances = classes.weights, classes.chances
        p = weights @ chances
        mean_ranks = (p - chances) * _rank_gap(p)
        unexplained = self._covariance - (mean_ranks.T * weights) @ mean_ranks
        np.fill_diagonal(unexplained, 0)
        axis = np.linalg.eigh(unexplained).eigenvectors[:, -1]
        step = _SPLIT_STEP * axis / np.abs(axis).max()
        room_along_axis = np.minimum(chances, 1 - chances) @ np.abs(step)
        widest = (weights * room_along_axis).argmax()
        others = np.arange(len(weights)) != widest
        return Classes(
            np.append(weights[others], [weights[widest] / 2] * 2),
            np.vstack([chances[others], chances[widest] + step, chances[widest] - step]).clip(0, 1),
        )

    def maximise(self, start: Classes) -> Classes:
        """The search runs over the weights' logits, followed by the chances."""
        count, d = start.chances.shape
        n = self._ranks.n

        def unpack(x: FloatArray) -> Classes:
            return Classes(softmax(x[:count]), x[count:].reshape(count, d))

        found = optimize.minimize(
            lambda x: self._loss(unpack(x)),
            np.append(np.log(start.weights), start.chances),
            jac=True,
            method="L-BFGS-B",
            bounds=[_LOGIT_RANGE] * count + [Interval(0, 1)] * (count * d),
            options=_SEARCH,
            callback=stop_when_stalled(_PATIENCE, _LEAST_GAIN * count * d / n),
        )
        return unpack(found.x)._replace(loglik=-found.fun * n)

    def _loss(self, classes: Classes) -> tuple[float, FloatArray]:
        """Minus the log-likelihood per row, and its slopes in the weights' logits and in the chances."""
        weights, chances, n = classes.weights, classes.chances.clip(_CHANCE_MARGIN, 1 - _CHANCE_MARGIN), self._ranks.n
        means = weights @ chances
        p = means.clip(*P_RANGE) if self._p is None else self._p
        factors = self._fixed_factors or self._ranks.factors(p, self._survival)
        expected = _expectations(weights, chances, factors, free_p=self._p is None)

        # A free p follows the means. Where it cannot, a quadratic penalty pulls the means to it.
        pull = n * _STIFFNESS * (means - p) / (p * (1 - p))
        loglik = expected.loglik - pull @ (means - p) / 2
        by_mean = expected.by_p * (means == p) - pull

        by_logit = expected.sizes - n * weights + weights * ((chances - means) @ by_mean)
        by_chance = expected.by_chance + np.outer(weights, by_mean)
        return -loglik / n, -np.append(by_logit, by_chance) / n
