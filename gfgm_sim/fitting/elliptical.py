"""The search for the correlations and the degrees of freedom of a Gaussian or a Student copula."""

import math
from typing import NamedTuple, Protocol

import numpy as np
from scipy import interpolate, optimize, special, stats

from gfgm_sim.fitting.boxes import BoxPoints
from gfgm_sim.fitting.likelihood import stop_when_stalled
from gfgm_sim.numerics.arrays import Interval
from gfgm_sim.numerics.types import FloatArray

_DF_RANGE = Interval(2.0, 100.0)
"""Beyond its upper end, ranks cannot tell the copula from the Gaussian one."""
_LOG_DF_TOLERANCE = 0.02
"""Well below the sampling error."""
_STEPS = 300
_PATIENCE, _LEAST_GAIN = 3, 1e-3
"""A search ends when so many steps gain less than this in log-likelihood."""
_KNOTS = np.linspace(0, 7, 141)
"""Normal scores, between which Student's are interpolated: his quantile function is slow."""


class Structure(Protocol):
    """Correlation matrices as a function of free parameters."""

    largest: float
    """Of a parameter. It keeps the matrix from being singular where two columns have the same ranks."""

    def near(self, corr: FloatArray) -> FloatArray: ...

    def matrix(self, x: FloatArray) -> FloatArray: ...

    def slopes(self, x: FloatArray, by_entry: FloatArray) -> FloatArray:
        """In the parameters, from those in the matrix's entries."""


class AnyMatrix:
    """The parameters fill a triangle below a diagonal of ones. With rows of length 1, that is Cholesky's factor."""

    largest = 30.0

    def __init__(self, d: int) -> None:
        self._d, self._below = d, np.tril_indices(d, -1)

    def near(self, corr: FloatArray) -> FloatArray:
        root = np.linalg.cholesky(corr)
        return (root / root.diagonal()[:, None])[self._below]

    def matrix(self, x: FloatArray) -> FloatArray:
        root = self._root(x)
        corr = root @ root.T
        np.fill_diagonal(corr, 1)
        return corr

    def slopes(self, x: FloatArray, by_entry: FloatArray) -> FloatArray:
        root = self._root(x)
        by_root = 2 * by_entry @ root
        across_rows = by_root - root * (by_root * root).sum(axis=1, keepdims=True)
        return (across_rows * root.diagonal()[:, None])[self._below]

    def _root(self, x: FloatArray) -> FloatArray:
        triangle = np.eye(self._d)
        triangle[self._below] = x
        return triangle / np.linalg.norm(triangle, axis=1, keepdims=True)


class OneFactor:
    """Each parameter is Fisher's ``z`` of a loading."""

    largest = 4.0

    def near(self, corr: FloatArray) -> FloatArray:
        values, axes = np.linalg.eigh(corr)
        return np.arctanh(axes[:, -1] * np.sqrt(values[-1] - values[:-1].mean()))

    def loadings(self, x: FloatArray) -> FloatArray:
        """The factor's sign is free, and is chosen so that it raises the risks on the whole."""
        return np.tanh(x if x.sum() >= 0 else -x)

    def matrix(self, x: FloatArray) -> FloatArray:
        loadings = np.tanh(x)
        return np.outer(loadings, loadings) + np.diag(1 - loadings**2)

    def slopes(self, x: FloatArray, by_entry: FloatArray) -> FloatArray:
        loadings = np.tanh(x)
        return 2 * (by_entry @ loadings - by_entry.diagonal() * loadings) * (1 - loadings**2)


class Optimum(NamedTuple):
    loglik: float
    x: FloatArray
    df: float
    converged: bool


def with_free_df(points: BoxPoints, structure: Structure, start: FloatArray) -> Optimum:
    """The maximum of the profile likelihood. Each trial starts where the last one ended."""
    trials: list[Optimum] = []

    def loss(log_df: float) -> float:
        trials.append(with_df(points, structure, trials[-1].x if trials else start, math.exp(log_df)))
        return -trials[-1].loglik

    optimize.minimize_scalar(loss, bounds=np.log(_DF_RANGE), options={"xatol": _LOG_DF_TOLERANCE})
    return max(trials, key=lambda trial: trial.loglik)


def with_df(points: BoxPoints, structure: Structure, start: FloatArray, df: float) -> Optimum:
    """The scores are fixed here, and the density depends on the matrix only through their squared distances."""
    (_, d), rows = points.scores.shape, points.repeats.sum()
    is_normal = math.isinf(df)
    scores = points.scores if is_normal else _student_scores(points.scores, df)
    at_centre = stats.multivariate_t.logpdf(np.zeros(d), np.zeros(d), df=df) - stats.t.logpdf(scores, df).sum(axis=1)

    def loss(x: FloatArray) -> tuple[float, FloatArray]:
        corr = structure.matrix(x)
        inverse = np.linalg.inv(corr)
        pulls = scores @ inverse
        distances = np.einsum("ij,ij->i", pulls, scores)
        decay = distances if is_normal else (df + d) * np.log1p(distances / df)
        log_densities = at_centre - (decay + np.linalg.slogdet(corr).logabsdet) / 2
        weights = points.shares(log_densities) * (1 if is_normal else (df + d) / (df + distances))
        by_entry = ((pulls.T * weights) @ pulls - rows * inverse) / 2
        return -points.loglik(log_densities) / rows, -structure.slopes(x, by_entry) / rows

    found = optimize.minimize(
        loss,
        start,
        jac=True,
        method="L-BFGS-B",
        bounds=optimize.Bounds(-structure.largest, structure.largest),
        options={"maxiter": _STEPS},
        callback=stop_when_stalled(_PATIENCE, _LEAST_GAIN / rows),
    )
    return Optimum(-float(found.fun * rows), found.x, df, converged=found.nit < _STEPS)


def _student_scores(normal_scores: FloatArray, df: float) -> FloatArray:
    spline = interpolate.CubicSpline(_KNOTS, np.arcsinh(-special.stdtrit(df, special.ndtr(-_KNOTS))))
    return np.sign(normal_scores) * np.sinh(spline(np.abs(normal_scores)))
