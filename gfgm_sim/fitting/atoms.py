"""From latent classes to a law with few atoms."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gfgm_sim.bernoulli.atomic import merged
from gfgm_sim.fitting.classes import Classes
from gfgm_sim.fitting.likelihood import P_RANGE, Likelihood, Point, maximise, maximise_weights
from gfgm_sim.fitting.ranks import Ranks
from gfgm_sim.support.inputs import Array
from gfgm_sim.support.numerics import chunks

_REWEIGHTED_RISKS = 40
"""With more risks each row shows its class so clearly that new weights gain little, and they cost far more."""
_FREE_ATOMS_RISKS = 12
"""With more risks, noise alone would add dozens of atoms. So each must then gain 1 in log-likelihood, as under AIC."""
_SEED_MASS = 0.05
"""What new atoms start with, in all."""
_ROUND_OFF = 1e-13
_STEPS = 100
_LEAST_ROWS = 0.02
"""An atom that expects fewer rows than this is one that the search was taking to 0."""


class Atoms(NamedTuple):
    support: Array
    weights: Array
    p: Array
    loglik: float


def atoms_of(classes: Classes, ranks: Ranks, fixed_p: Array | None, survival: bool) -> Atoms:
    """The best of the classes' likeliest outcomes alone, and of those with some of their neighbours."""
    p = (classes.weights @ classes.chances).clip(*P_RANGE) if fixed_p is None else fixed_p
    classes, weigher = classes.with_means(p), _Weigher(ranks, fixed_p, survival)
    spread = weigher.scored(*_spread(classes), p)
    found = [spread, weigher.corners(classes)]
    if ranks.d <= _REWEIGHTED_RISKS:
        neighbours = _neighbours(classes)
        seeds = np.full(len(neighbours), _SEED_MASS / len(neighbours))
        support, weights = merged(np.vstack([spread.support, neighbours]), np.append(spread.weights, seeds))
        found.append(weigher.best(support, weights / weights.sum()))
    price = 1 if ranks.d > _FREE_ATOMS_RISKS else 0
    return max(filter(None, found), key=lambda atoms: atoms.loglik - price * len(atoms.weights))


@dataclass(frozen=True)
class _Weigher:
    """Gives weights to outcomes. Where they cannot have the ``p`` that is needed, the answer is None."""

    ranks: Ranks
    fixed_p: Array | None
    survival: bool

    def scored(self, support: Array, weights: Array, p: Array) -> Atoms:
        return Atoms(support, weights, p, _likelihood(self.ranks, support, self.survival)(weights, p)[0])

    def corners(self, classes: Classes) -> Atoms | None:
        """One outcome for each class."""
        support, weights = merged(classes.chances > 0.5, classes.weights)
        return self.best(support, weights) if self.fixed_p is None else self._exact(support, weights)

    def best(self, support: Array, weights: Array) -> Atoms | None:
        support = support.astype(float)
        likelihood = _likelihood(self.ranks, support, self.survival)
        if self.fixed_p is None:
            weights = maximise_weights(likelihood, support, weights, _STEPS)
        else:
            weights = maximise(likelihood, support, Point(0, weights, self.fixed_p), False, _STEPS).weights
        kept = weights * self.ranks.n > _LEAST_ROWS
        return self._exact(support[kept], weights[kept]) or self._exact(support, weights)

    def _exact(self, support: Array, weights: Array) -> Atoms | None:
        """Change the weights, each by as small a share as can be, so that their mean is exactly ``p``."""
        weights = weights / weights.sum()
        p = (weights @ support).clip(*P_RANGE) if self.fixed_p is None else self.fixed_p
        design, target = np.vstack([np.ones(len(weights)), support.T]), np.append(1, p)
        roots = np.sqrt(weights)
        weights = weights + roots * np.linalg.lstsq(design * roots, target - design @ weights)[0]
        if weights.min() < 0 or np.abs(design @ weights - target).max() > _ROUND_OFF:
            return None
        return self.scored(support[weights > 0], weights[weights > 0], p)


def _spread(classes: Classes) -> tuple[Array, Array]:
    """A law with the classes' chances, in which risks leave their class's likeliest outcome in turn.

    The chances of leaving are laid end to end round a circle of length 1, and a point on the circle is an outcome.
    """
    supports, masses = [], []
    for weight, chances in zip(classes.weights, classes.chances, strict=True):
        leaving = np.minimum(chances, 1 - chances)
        ends = np.cumsum(leaving)
        cuts = np.unique(np.append([0, 1], ends % 1).round(13))
        points = (cuts[:-1] + cuts[1:])[:, None] / 2
        leaves = (points - (ends - leaving)) % 1 < leaving
        supports.append((chances > 0.5) ^ leaves)
        masses.append(weight * np.diff(cuts))
    return merged(np.vstack(supports), np.concatenate(masses))


def _neighbours(classes: Classes) -> Array:
    """The outcomes met as a threshold sweeps a class's chances: two atoms that one class has merged are among them."""
    thresholds = [np.append(0, chances[chances < 1]) for chances in classes.chances]
    return np.vstack([chances > each[:, None] for chances, each in zip(classes.chances, thresholds, strict=True)])


def _likelihood(ranks: Ranks, support: Array, survival: bool) -> Likelihood:
    on = support.astype(float)

    @lru_cache(1)
    def terms_at(p: tuple[float, ...]) -> tuple[Array, Array]:
        factors, slopes = ranks.factors(np.array(p), survival)
        return np.log(factors), slopes / factors

    def likelihood(weights: Array, p: Array) -> tuple[float, Array, Array]:
        logs, log_slopes = terms_at(tuple(p))
        loglik, by_weight, by_p = logs[:, 0].sum(), np.zeros(len(on)), log_slopes[:, 0].sum(axis=1)
        for rows in chunks(ranks.n, len(on), 2**16):
            gains = on @ (logs[:, 1, rows] - logs[:, 0, rows])
            largest = gains.max(axis=0)
            ratios = np.exp(gains - largest)
            density = weights @ ratios
            ratios /= density
            loglik += (np.log(density) + largest).sum()
            by_weight += ratios.sum(axis=1)
            by_p += (((on.T * weights) @ ratios) * (log_slopes[:, 1, rows] - log_slopes[:, 0, rows])).sum(axis=1)
        return float(loglik), by_weight, by_p

    return likelihood
