"""A copula with three states a risk, and a small book under it whose law is known by brute force.

In state ``s``, a risk's uniform is the order statistic ``s + 1`` of three uniforms. Each state has the probability 1/3.
"""

import itertools
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import stats

import gfgm_sim as gs
from gfgm_sim.margins.split import Split
from gfgm_sim.mixing.outcomes import ListedOutcomes
from gfgm_sim.model.state_copula import StateCopula
from gfgm_sim.numerics.arrays import safe_log

OUTCOMES = np.array([[0, 0, 0], [1, 1, 1], [2, 2, 2], [0, 1, 2], [1, 2, 0], [2, 0, 1]])
WEIGHTS = np.array([0.8, 0.8, 0.8, 0.2, 0.2, 0.2]) / 3
VALUES = [[0, 8, 10], [0, 1, 40], [-3, 2, 5, 17]]
CHANCES = [[0.5, 0.3, 0.2], [0.7, 0.25, 0.05], [0.1, 0.4, 0.3, 0.2]]


@dataclass(frozen=True)
class OrderStatistics(Split):
    @property
    def weights(self):
        return np.full(3, 1 / 3)

    def tails(self, cdf, sf):
        none, one, two, three = sf**3, 3 * cdf * sf**2, 3 * cdf**2 * sf, cdf**3  # Of the uniforms lie below.
        return np.array([one + two + three, two + three, three]), np.array([none, none + one, none + one + two])

    def log_density(self, cdf, sf):
        return safe_log(np.array([3 * sf**2, 6 * cdf * sf, 3 * cdf**2]))


class ThreeStates(StateCopula):
    def __init__(self, rule=None):
        self._rule = rule or ListedOutcomes(OUTCOMES, WEIGHTS, 3)
        self.d = self._rule.d

    @property
    def rule(self):
        return self._rule

    def split(self, j):
        return OrderStatistics()


def book():
    return gs.Portfolio(list(map(gs.Discrete, VALUES, CHANCES)), ThreeStates())


def brute_force(conditions=None):
    """Every joint outcome of ``book()`` as a row, its probability given that risk ``j`` exceeds ``conditions[j]``,
    and the probability of those conditions."""
    masses = [[np.diff(stats.beta.cdf(np.cumsum([0, *own]), s + 1, 3 - s)) for s in range(3)] for own in CHANCES]
    joint = sum(
        weight * reduce(np.multiply.outer, [own[state] for own, state in zip(masses, outcome, strict=True)])
        for outcome, weight in zip(OUTCOMES, WEIGHTS, strict=True)
    ).ravel()
    losses = np.array(list(itertools.product(*VALUES)), float)
    for j, value in (conditions or {}).items():
        joint = joint * (losses[:, j] > value)
    return losses, joint / joint.sum(), joint.sum()


def stressed(book, conditions):
    for risk, value in conditions.items():
        book = book.given(risk, above=value)
    return book
