"""The Gaussian and Student copulas."""

from __future__ import annotations

import copy
import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from gfgm_sim.errors import InputError
from gfgm_sim.margins.risks import Risks
from gfgm_sim.model.draws_only import within_round_off
from gfgm_sim.model.exceedances import EllipticalExceedances, Exceedances
from gfgm_sim.model.loadings import StatedFactors, one_factor_of, read_one_factor, read_sectors, reordered
from gfgm_sim.model.measures import Measure
from gfgm_sim.model.normals import Normals
from gfgm_sim.model.offsetting import stays_infinite
from gfgm_sim.model.parametric import ParametricCopula
from gfgm_sim.model.score_forms import (
    Mahalanobis,
    critical_rate_by_factors,
    critical_rate_by_matrix,
    mahalanobis_by_factors,
    mahalanobis_by_matrix,
)
from gfgm_sim.model.spearman import rho_of
from gfgm_sim.numerics.arrays import Interval, safe_log
from gfgm_sim.numerics.tolerances import SAME
from gfgm_sim.numerics.types import FloatArray, IntArray, Probability, WordArray
from gfgm_sim.sampling.factors import NormalFactors
from gfgm_sim.support import inputs, limits
from gfgm_sim.support.content import Content
from gfgm_sim.support.labels import Labels, default_names, listed, order_of
from gfgm_sim.support.matrices import read_matrix

if TYPE_CHECKING:
    from gfgm_sim.sampling.scores import Ranks

_EIGENVALUE_SLACK = 1e-10
"""A singular matrix may have an eigenvalue this share of its largest below 0."""
_LEAST_DF = 0.2
"""With fewer degrees of freedom, a chi-squared draw can be too small for a double."""
_MOST_BLAMED = 5
_LOG_OF_A_FAR_SCORE = 20
"""Beyond it, Student's tail is a pure power to the last digit."""
_MOST_FOR_A_MATRIX = 1500
"""With more risks, an eigenvalue would take longer than the simulation."""


class Elliptical(ParametricCopula):
    """The copula of standard normals, all divided by one ``sqrt(chi^2 / df)``, or by nothing if ``df`` is infinite."""

    factors: NormalFactors | None = None
    stated_matrix: FloatArray | None = None
    unconverted: FloatArray | None = None
    """The matrix as its user gave it, where a file's may have been converted or mended to make ``stated_matrix``."""

    def __init__(self, normals: Normals, df: float, labels: Labels | None = None) -> None:
        self._normals, self.df, self._labels = normals, df, labels
        self.d = len(normals.own)
        self.name = "Gaussian" if math.isinf(df) else f"Student {df:g}"

    def for_risks(self, names: Sequence[str]) -> Elliptical:
        if (order := order_of(self._labels, names, "corr")) is None:
            return self
        matched = copy.copy(self)
        Elliptical.__init__(matched, self._normals.reordered(order), self.df, Labels(tuple(names), binding=True))
        matched.factors = self.factors and reordered(self.factors, order)
        if self.stated_matrix is not None:
            matched.stated_matrix = self.stated_matrix[np.ix_(order, order)]
        if self.unconverted is not None:
            matched.unconverted = self.unconverted[np.ix_(order, order)]
        matched.sector_names = self.sector_names and tuple(self.sector_names[j] for j in order)
        return matched

    @classmethod
    def _of_factors(cls, stated: StatedFactors) -> Self:
        copula = cls.__new__(cls)
        Elliptical.__init__(copula, Normals.of_common_factors(stated.factors), stated.factors.df, stated.labels)
        copula.factors, copula.sector_names = stated.factors, stated.sectors
        return copula

    def _init_from_matrix(self, corr: ArrayLike, df: float) -> None:
        self.is_from_matrix = True
        matrix, labels = _read_correlations(corr)
        Elliptical.__init__(self, Normals.of_matrix(matrix), df, labels)
        self.stated_matrix = matrix
        self.unconverted = matrix
        if (loading := one_factor_of(matrix)) is not None:
            self.factors = NormalFactors(loading, df)

    def words(self, n: int, generator: np.random.Generator) -> WordArray:
        scales = np.ones(n) if math.isinf(self.df) else np.sqrt(self.df / generator.chisquare(self.df, n))
        return self._ranks.words(self._normals.draw(n, generator), scales)

    def exceedances(self, risks: IntArray, chances: FloatArray) -> Exceedances:
        return EllipticalExceedances(risks, chances, self._normals, self.df, self._words_of_scores)

    def _words_of_scores(self, normals: FloatArray, scales: FloatArray) -> WordArray:
        return self._ranks.words(normals, scales)

    def kendall(self) -> FloatArray:
        """``2 / pi arcsin(r)``, whatever ``df`` (Lindskog, McNeil and Schmock 2003)."""
        return np.arcsin(self._matrix()) / (math.pi / 2)

    def spearman(self) -> FloatArray:
        """Student's is by quadrature: within about 1e-6 from 2 degrees of freedom on, and 2e-4 at the fewest."""
        rho = rho_of(self._matrix(), self.df)
        np.fill_diagonal(rho, 1)
        return rho

    def tail_dependence(self) -> FloatArray:
        """As in Embrechts, McNeil and Straumann (2002). A Gaussian pair has none, unless it is comonotone."""
        matrix = self._matrix()
        if math.isinf(self.df):
            return (matrix > 1 - SAME).astype(float)
        return 2 * special.stdtr(self.df + 1, -math.sqrt(self.df + 1) * np.tan(np.arccos(matrix) / 2))

    def content(self) -> Content:
        names = self._labels and list(self._labels.names)
        if self.stated_matrix is not None or self.factors is None:
            return "elliptical", self.df, names, self._matrix()
        common_loading = self.factors.sectors and self.factors.sectors.common_loading
        return "elliptical factors", self.df, names, self.factors.loading, self.sector_names, common_loading

    def critical_rate(self, rates: FloatArray) -> Interval:
        """Under Student's copula all the risks can be extreme at once, which attains Hölder's bound."""
        in_general = super().critical_rate(rates)
        if math.isfinite(self.df):
            can_all_be_large = self._has_full_rank or self._has_no_negative_pair
            return within_round_off(in_general.low) if can_all_be_large else in_general
        if self.factors:
            return within_round_off(critical_rate_by_factors(self.factors, rates))
        if self.d > _MOST_FOR_A_MATRIX:
            return in_general
        low, high = critical_rate_by_matrix(self._matrix(), rates)
        return Interval(within_round_off(low).low, within_round_off(high).high)

    def keeps_infinite(self, measure: Measure, risks: Risks) -> bool:
        """Given one extreme score, the others keep a fixed chance of the same sign, unless a correlation is negative.

        With a matrix of full rank they keep it under Student's copula even then. Under the Gaussian one they are less
        extreme, by a power of the tail probability.
        """
        if stays_infinite(measure, risks) or self._has_no_negative_pair:
            return True
        return self._has_full_rank and (math.isfinite(self.df) or stays_infinite(measure, risks, ties_count=True))

    @cached_property
    def _has_no_negative_pair(self) -> bool:
        """Like ``_has_full_rank``, it is False where a matrix is too large to tell."""
        if self.factors:
            return bool(self.factors.loading.min() >= 0 or self.factors.loading.max() <= 0)
        return self.d <= _MOST_FOR_A_MATRIX and bool(self._matrix().min() > -_EIGENVALUE_SLACK)

    @cached_property
    def _has_full_rank(self) -> bool:
        if self.factors:
            return True
        return self.d <= _MOST_FOR_A_MATRIX and bool(np.linalg.eigvalsh(self._matrix())[0] > _EIGENVALUE_SLACK)

    def _matrix(self) -> FloatArray:
        """The correlations of the normals, as a new array."""
        limits.MATRIX_RISKS.check(self.d)
        stated = self.stated_matrix
        matrix = (self._normals.cov_dot(np.eye(self.d)) if stated is None else stated).clip(-1, 1)
        np.fill_diagonal(matrix, 1)
        return matrix

    @property
    def _names(self) -> Sequence[str]:
        return self._labels.names if self._labels else default_names(self.d)

    def _mahalanobis(self, rows: FloatArray) -> Mahalanobis:
        if self.factors:
            return mahalanobis_by_factors(self.factors, rows)
        return mahalanobis_by_matrix(self._matrix(), rows)

    def _log_density(self, rows: FloatArray) -> FloatArray:
        """The scores' joint density over the product of their own."""
        if math.isinf(self.df):
            scores = special.ndtri(rows)
            squares, log_determinant = self._mahalanobis(scores)
            return ((scores**2).sum(axis=1) - squares - log_determinant) / 2
        log_sizes = _log_student_sizes(np.minimum(rows, 1 - rows), self.df)
        log_unit = log_sizes.max(axis=1, initial=0)  # A far score's square would overflow.
        squares, log_determinant = self._mahalanobis(np.sign(rows - 0.5) * np.exp(log_sizes - log_unit[:, None]))
        joint = _log_student_density(safe_log(squares) + 2 * log_unit, self.df, self.d) - log_determinant / 2
        return joint - _log_student_density(2 * log_sizes, self.df, 1).sum(axis=1)

    @cached_property
    def _ranks(self) -> Ranks:
        from gfgm_sim.sampling.scores import Ranks

        return Ranks(special.ndtr if math.isinf(self.df) else partial(special.stdtr, self.df))


class Gaussian(Elliptical):
    """The copula of normals with the correlation matrix ``corr``.

    A labelled matrix is matched to the risks by name. It may be singular. Results are exact where the matrix has one
    factor, as that of a pair has. Under any other matrix a book is simulated.

    >>> u = Gaussian([[1, -1], [-1, 1]]).sample(3, rng=1)
    >>> u.sum(axis=1).round(9)
    array([1., 1., 1.])
    """

    def __init__(self, corr: ArrayLike) -> None:
        self._init_from_matrix(corr, math.inf)

    @classmethod
    def one_factor(cls, loading: ArrayLike | Mapping[Any, float]) -> Self:
        """Risk ``j`` has the score ``a_j V + sqrt(1 - a_j^2) e_j``, so a pair's have the correlation ``a_i a_j``.

        >>> Gaussian.one_factor({"Fire": 0.7, "Flood": 0.5, "Hedge": -0.4})
        <Gaussian copula: d=3>
        """
        return cls._of_factors(read_one_factor(loading, math.inf))

    @classmethod
    def sectors(
        cls, sector: Iterable[Hashable], within: Probability | Mapping[Any, Probability], between: Probability
    ) -> Self:
        """Scores with one correlation within a sector and another between sectors. ``within`` may differ by sector.

        >>> Gaussian.sectors(["a", "a", "b"], within=0.5, between=0.2)
        <Gaussian copula: d=3>
        """
        return cls._of_factors(read_sectors(sector, within, between, math.inf))


class StudentT(Elliptical):
    """The copula of Student's t with ``df`` degrees of freedom. ``corr`` is that of its normals, as for ``Gaussian``.

    >>> StudentT([[1, 0.5], [0.5, 1]], df=4)
    <Student 4 copula: d=2>
    """

    def __init__(self, corr: ArrayLike, df: float) -> None:
        self._init_from_matrix(corr, _read_df(df))

    @classmethod
    def one_factor(cls, loading: ArrayLike | Mapping[Any, float], df: float) -> Self:
        """The scores of ``Gaussian.one_factor``, all divided by one ``sqrt(chi^2 / df)``."""
        return cls._of_factors(read_one_factor(loading, _read_df(df)))

    @classmethod
    def sectors(
        cls,
        sector: Iterable[Hashable],
        within: Probability | Mapping[Any, Probability],
        between: Probability,
        df: float,
    ) -> Self:
        """The scores of ``Gaussian.sectors``, all divided by one ``sqrt(chi^2 / df)``."""
        return cls._of_factors(read_sectors(sector, within, between, _read_df(df)))


def _log_student_sizes(tails: FloatArray, df: float) -> FloatArray:
    """``log(|t| / sqrt(df))`` for the scores ``t`` with these probabilities beyond them."""
    by_power = -(np.log(tails) + math.log(df) + special.betaln(df / 2, 1 / 2)) / df
    by_quantile = safe_log(np.abs(special.stdtrit(df, tails)) / math.sqrt(df))
    return np.where(by_power > _LOG_OF_A_FAR_SCORE, by_power, by_quantile)


def _log_student_density(log_squares: FloatArray, df: float, d: int) -> FloatArray:
    """Of ``d`` uncorrelated scores over ``sqrt(df)``, from the logarithm of their sum of squares."""
    constant = special.gammaln(d / 2) - special.betaln(df / 2, d / 2) - d / 2 * math.log(math.pi)
    return constant - (df + d) / 2 * np.logaddexp(0, log_squares)


def _read_df(df: float) -> float:
    df = math.inf if isinstance(df, float) and df == math.inf else inputs.positive(df, "df")
    if df < _LEAST_DF:
        raise InputError(f"df must be at least {_LEAST_DF}; got {df:g}")
    return df


def _read_correlations(corr: ArrayLike) -> tuple[FloatArray, Labels | None]:
    matrix, labels = read_matrix(corr, "corr", limits.MATRIX_RISKS)
    names = labels.names if labels else default_names(len(matrix))
    if not names:
        raise InputError("corr is empty")
    np.fill_diagonal(matrix, 1)
    if np.isnan(matrix).any():
        i, j = np.argwhere(np.isnan(matrix))[0]
        raise InputError(f"corr({names[i]}, {names[j]}) is missing; this copula needs the correlation of every pair")
    values = np.linalg.eigvalsh(matrix)
    if values[0] < -_EIGENVALUE_SLACK * values[-1]:
        weights = np.abs(np.linalg.eigh(matrix).eigenvectors[:, 0])
        blamed = [j for j in np.argsort(-weights)[:_MOST_BLAMED] if weights[j] > weights.max() / 4]
        raise InputError(
            f"corr is not positive semi-definite: its smallest eigenvalue is {values[0]:.3g}, so a weighted sum, "
            f"mostly of {listed(names[j] for j in sorted(blamed))}, would have a negative variance"
        )
    return matrix, labels
