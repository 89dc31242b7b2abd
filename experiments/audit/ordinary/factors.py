"""Factor copulas: the trapezoid rule over the factors, and a risk's sf given their values.

A rule's ``spacing`` multiplies its steps. The more risks there are, the narrower is their total given the factors, and
the finer are the steps.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from experiments.audit.quadrature import Array

DEPTH = 30.0
"""Nodes lighter than ``exp(-DEPTH)`` are left out."""
NORMAL_RANGE = 8.0


class Rule(NamedTuple):
    nodes: Array
    """One row for each node."""
    weights: Array


def _rule(density: Array, *factors: Array) -> Rule:
    weights = density / density.sum()
    kept = weights > math.exp(-DEPTH)
    return Rule(np.stack([each[kept] for each in factors], axis=-1), weights[kept] / weights[kept].sum())


def _normal_grid(loadings: Array, spacing: float) -> Array:
    """The step is about the standard deviation of the factor, given all the scores."""
    precision = 1 + np.sum(loadings**2 / (1 - loadings**2))
    return np.arange(-NORMAL_RANGE, NORMAL_RANGE, spacing / math.sqrt(precision))


def _sf_given(threshold: Array, loading: float, factor: float) -> Array:
    return special.ndtr((loading * factor - threshold) / math.sqrt(1 - loading**2))


@dataclass(frozen=True)
class Gaussian:
    loadings: tuple[float, ...]

    @property
    def source(self) -> str:
        return f"gs.Gaussian.one_factor({list(self.loadings)})"

    def rule(self, spacing: float) -> Rule:
        v = _normal_grid(np.array(self.loadings), spacing)
        return _rule(np.exp(-(v**2) / 2), v)

    def given(self, nodes: Array, j: int, sf: Array) -> Iterator[Array]:
        scores = -special.ndtri(sf)
        return (_sf_given(scores, self.loadings[j], v) for (v,) in nodes)


@dataclass(frozen=True)
class TwoSectors:
    """Gaussian. The risks belong to the two sectors in turn, and a node holds the sectors' correlated factors."""

    d: int
    within: float
    between: float

    @property
    def source(self) -> str:
        return f"gs.Gaussian.sectors({[j % 2 for j in range(self.d)]}, {self.within}, {self.between})"

    def rule(self, spacing: float) -> Rule:
        rho = self.between / self.within
        grid = _normal_grid(np.r_[np.full((self.d + 1) // 2, math.sqrt(self.within)), rho], spacing)
        first, second = np.meshgrid(grid, grid)
        return _rule(np.exp(-(first**2 + (second - rho * first) ** 2 / (1 - rho**2)) / 2), first, second)

    def given(self, nodes: Array, j: int, sf: Array) -> Iterator[Array]:
        scores = -special.ndtri(sf)
        return (_sf_given(scores, math.sqrt(self.within), v) for v in nodes[:, j % 2])


@dataclass(frozen=True)
class Student:
    """A node is the normal factor and ``W = sqrt(chi2 / df)``, whose logarithm is evenly spaced."""

    loadings: tuple[float, ...]
    df: float

    @property
    def source(self) -> str:
        return f"gs.StudentT.one_factor({list(self.loadings)}, {self.df})"

    def rule(self, spacing: float) -> Rule:
        step = 0.5 * spacing / math.sqrt(self.df + len(self.loadings))
        v, log_w = np.meshgrid(_normal_grid(np.array(self.loadings), spacing), np.arange(-DEPTH / self.df - 1, 2, step))
        w = np.exp(log_w)
        return _rule(np.exp(-(v**2) / 2 + self.df * (log_w - w**2 / 2)), v, w)

    def given(self, nodes: Array, j: int, sf: Array) -> Iterator[Array]:
        scores = np.select([sf <= 0, sf >= 1], [np.inf, -np.inf], -special.stdtrit(self.df, sf))
        return (_sf_given(scores * w, self.loadings[j], v) for v, w in nodes)


@dataclass(frozen=True)
class Archimedean:
    """Gumbel's or Clayton's. A node is the frailty, whose logarithm is evenly spaced."""

    family: str
    d: int
    theta: float
    survival: bool

    @property
    def source(self) -> str:
        return f"gs.{self.family}({self.d}, {self.theta}, survival={self.survival})"

    def rule(self, spacing: float) -> Rule:
        theta = self.theta
        if self.family == "Clayton":
            log_v = np.arange(-DEPTH * theta, math.log(2 * DEPTH), 0.7 * spacing / math.sqrt(self.d + 1 / theta))
            return _rule(np.exp(log_v / theta - np.exp(log_v)), np.exp(log_v))
        # The density of a stable variable's logarithm, from its characteristic function.
        log_v = np.arange(-4 * theta, DEPTH * theta, 0.7 * spacing / math.sqrt(self.d + (theta - 1) ** -2))
        t = np.arange(0, DEPTH / (theta - 1), 2 / (DEPTH * theta))
        transform = np.exp(special.loggamma(1 - 1j * t * theta) - special.loggamma(1 - 1j * t))
        return _rule((np.exp(-1j * np.outer(log_v, t)) @ transform).real - 0.5, np.exp(log_v))

    def given(self, nodes: Array, j: int, sf: Array) -> Iterator[Array]:
        with np.errstate(divide="ignore"):
            exponential = -np.log(sf) if self.survival else -np.log1p(-sf)
        generator = np.expm1(self.theta * exponential) if self.family == "Clayton" else exponential**self.theta
        return (np.exp(-v * generator) if self.survival else -np.expm1(-v * generator) for (v,) in nodes)


FactorCopula = Gaussian | TwoSectors | Student | Archimedean
