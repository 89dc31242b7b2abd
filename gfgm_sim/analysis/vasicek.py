"""Vasicek's model of a loan book: Basel's asset correlation, and the figures of infinitely many small loans."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import integrate, special

from gfgm_sim.margins.discrete import Discrete
from gfgm_sim.model.draws_only import DrawsOnlyCopula
from gfgm_sim.model.measures import ES, SCR, Measure, VaR
from gfgm_sim.model.portfolio import Portfolio
from gfgm_sim.model.results import MeasureEstimate
from gfgm_sim.numerics.types import FloatArray
from gfgm_sim.sampling.factors import NormalFactors


def basel_correlation(pd: FloatArray) -> FloatArray:
    """The asset correlation of a corporate loan (Basel Framework, CRE31), with no floor on the PD.

    >>> basel_correlation(np.array([0, 0.01, 1])).round(4)
    array([0.24  , 0.1928, 0.12  ])
    """
    weight = np.expm1(-50 * pd) / math.expm1(-50)
    return 0.12 * weight + 0.24 * (1 - weight)


class AsymptoticBook(NamedTuple):
    """Each loan cut into infinitely many, so that the total is its mean given the factor (Vasicek 2002; Gordy 2003)."""

    loss: FloatArray
    """At default, by loan."""
    pd: FloatArray
    loading: FloatArray
    """None is negative, so the total rises with the factor."""

    @classmethod
    def of(cls, book: Portfolio) -> AsymptoticBook | None:
        """None unless the book is one of loans, which all load the same way on one Gaussian factor."""
        factors = book.copula.factors if isinstance(book.copula, DrawsOnlyCopula) else None
        if not isinstance(factors, NormalFactors) or math.isfinite(factors.df) or factors.sectors is not None:
            return None
        loans = [margin for margin in book.margins if isinstance(margin, Discrete) and _is_loan(margin)]
        if len(loans) < book.d or factors.loading.min() < 0 < factors.loading.max():
            return None
        loss, pd = np.array([(loan.values[-1], loan.probabilities[-1]) for loan in loans]).T
        return cls(loss, pd, np.abs(factors.loading))

    def figure(self, measure: Measure) -> MeasureEstimate | None:
        """None for a measure that has no such formula."""
        match measure:
            case VaR():
                return MeasureEstimate(self._var(measure.level), 0.0)
            case SCR():
                return MeasureEstimate(self._var(measure.level) - self._mean(), 0.0)
            case ES():
                return self._es(measure.level)
        return None

    def _mean(self) -> float:
        return float(self.loss @ self.pd)

    def _var(self, level: float) -> float:
        score = (special.ndtri(self.pd) + self.loading * special.ndtri(level)) / np.sqrt(1 - self.loading**2)
        return float(self.loss @ special.ndtr(score))

    def _es(self, level: float) -> MeasureEstimate:
        """The mean, plus each loss times the covariance of its default with the factor's tail.

        That is an integral over the arcsine of their correlation (Drezner and Wesolowsky 1990).
        """
        in_doubt = self.pd < 1
        h, k = special.ndtri(self.pd[in_doubt]), -special.ndtri(level)
        loss, widest = self.loss[in_doubt], np.arcsin(self.loading[in_doubt])

        def slope(part: float) -> float:
            angle = part * widest
            exponent = ((h - k * np.sin(angle)) / np.cos(angle)) ** 2 + k**2
            return float(loss @ (widest * np.exp(-exponent / 2))) / (2 * math.pi * (1 - level))

        excess, error = integrate.quad(slope, 0, 1, epsabs=0, full_output=True)[:2]
        return MeasureEstimate(self._mean() + excess, error)


def _is_loan(margin: Discrete) -> bool:
    """It loses one amount or nothing."""
    return bool(margin.values[0] >= 0 and np.count_nonzero(margin.values) <= 1)
