"""The exact law of the total."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gfgm_sim.bernoulli.base import Law
from gfgm_sim.bernoulli.product import independent
from gfgm_sim.errors import InputError, LimitError, warn
from gfgm_sim.exact.calculator import BookCalculator
from gfgm_sim.exact.calculators import calculator_for
from gfgm_sim.exact.expectation.expectation import Chosen, Expectations
from gfgm_sim.exact.expectation.function import Phi, TotalFunction
from gfgm_sim.exact.pointwise import SMALL, Pointwise
from gfgm_sim.exact.schemes.erlang import ErlangWeights, MixedErlang
from gfgm_sim.exact.tabulated.margin import TabulatedTotal
from gfgm_sim.margins.base import Margin, expectation_under
from gfgm_sim.margins.density import no_density
from gfgm_sim.margins.distribution import elementwise, unit
from gfgm_sim.margins.own import is_users_own
from gfgm_sim.model.copula import GFGM
from gfgm_sim.model.margin_errors import MarginErrors
from gfgm_sim.model.measures import Mean, Measure, Std, VaR
from gfgm_sim.model.portfolio import Portfolio, require_portfolio
from gfgm_sim.numerics.arrays import Interval
from gfgm_sim.numerics.types import FloatArray
from gfgm_sim.support import inputs
from gfgm_sim.support.content import Content

_FAR_OUT = 1e300
"""Stands for an infinite point, which no lattice could be placed around."""


class Total(Margin):
    """The law of ``S = X_1 + ... + X_d``. Every method takes a number or an array, and answers in kind.

    Points of like size share a lattice, so pass many in one call. Each call meets ``rtol``, or else
    warns or raises ``LimitError``: quantiles relative to their value, the cdf as an absolute error, and the sf, the pdf
    and stop-loss premiums relative to their value down to a thousandth of their scale.

    A total is a margin too. For that its whole law is tabulated once, and the table's error enters every exact result.

    >>> import gfgm_sim as gs
    >>> die = gs.Discrete(range(1, 7), ["1/6"] * 6)
    >>> dice = total(gs.Portfolio([die, die], gs.GFGM(gs.bernoulli.independent([0.5, 0.5]))))
    >>> round(36 * gs.Layer(dice, attachment=10).mean(), 9)
    4.0
    """

    is_computed = True

    def __init__(self, book: Portfolio, rtol: float) -> None:
        self._book, self.rtol = book, rtol
        self._table = table = TabulatedTotal(book, rtol)
        self.risks, self.rule = table.with_states.risks, table.with_states.rule
        self._support = self.risks.support
        self._pointwise = Pointwise(self.risks, self.rule, rtol)
        self._moments = calculator_for(book, [], rtol)
        self.key, self.left_tail, self.right_tail = table.key, table.left_tail, table.right_tail

    @property
    def law(self) -> Law:
        """That of the indicators, under a GFGM copula."""
        return self._book.law

    def cdf(self, x: ArrayLike) -> Any:
        """``P(S <= x)``."""
        return elementwise(lambda at: 1 - self._sfs(at, scale=1.0), x, "x")

    def sf(self, x: ArrayLike) -> Any:
        """``P(S > x)``."""
        return elementwise(lambda at: self._sfs(at, scale=SMALL), x, "x")

    def pmf(self, x: ArrayLike) -> Any:
        """``P(S = x)``, where the total is discrete and its values can be listed."""
        return elementwise(self._pmfs, x, "x")

    def pdf(self, x: ArrayLike) -> Any:
        """The density, where some risk has no atoms."""
        if self.risks.d == 1:
            (margin,) = self.risks.margins  # A user's class may mean something else by this name.
            return Margin.pdf(margin, x) if is_users_own(type(margin)) else margin.pdf(x)
        if all(margin.is_discrete or len(margin.atoms) for margin in self.risks.kind_margins):
            raise no_density(self)
        return elementwise(self._pdfs, x, "x")

    def expect(self, phi: Phi, rtol: float | None = None) -> float:
        """``E[phi(S)]`` within ``rtol`` of ``E|phi(S)|``, by default the total's own."""
        rtol = self.rtol if rtol is None else rtol
        return _expectation(self._book, phi, rtol) if self._book.has_states else self._table.expect(phi, rtol)

    def erlang_weights(self) -> ErlangWeights:
        """The ``rate`` and the ``weights`` of a mixed Erlang total. ``weights[n]`` belongs to the shape ``n``."""
        if any(kind.phase_rates is None for kind in self.risks.kinds):
            raise InputError(
                "the total is known to be a mixed Erlang only for exponential margins that start at 0, "
                "under a GFGM copula with survival=True"
            )
        if (scheme := MixedErlang.of(self.risks, allocate=False)) is None:
            raise LimitError("the risks' rates are too far apart, or the risks too many, to list the Erlang weights")
        return scheme.erlang_weights(self.rule)

    def ppf(self, level: ArrayLike) -> Any:
        """The lower quantile."""
        return elementwise(self._quantiles, level, "level")

    def isf(self, level: ArrayLike) -> Any:
        """The lower quantile with this tail probability."""
        return elementwise(lambda sf: self._quantiles(1 - unit(sf)), level, "level")

    def stop_loss(self, t: ArrayLike) -> Any:
        """``E[(S - t)+]``."""
        return elementwise(self._premiums, t, "t")

    def mean(self) -> float:
        return self._moments.figure(Mean()).value

    def std(self) -> float:
        return self._moments.figure(Std()).value

    def as_held(self) -> TabulatedTotal:
        return self._table

    @property
    def support(self) -> Interval:  # type: ignore[override]
        return self._support

    @property
    def atoms(self) -> FloatArray:  # type: ignore[override]
        return self._table.atoms

    @property
    def gaps(self) -> FloatArray:  # type: ignore[override]
        return self._table.gaps

    @property
    def is_discrete(self) -> bool:  # type: ignore[override]
        return self._table.is_discrete

    def cdf_and_sf(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        return self._table.cdf_and_sf(x)

    def quantile(self, cdf: FloatArray, sf: FloatArray) -> FloatArray:
        return self._table.quantile(cdf, sf)

    def quantile_error(self, cdf: FloatArray, sf: FloatArray, smoothing: float = 0.0) -> FloatArray:
        return self._table.quantile_error(cdf, sf, smoothing)

    def content(self) -> Content:
        return self._table.content()

    def _sfs(self, at: FloatArray, scale: float) -> FloatArray:
        result = self._pointwise.sfs(at, scale)
        rising = np.argsort(at)  # Round-off must not make the cdf fall.
        result[rising] = np.minimum.accumulate(result[rising].clip(0, 1))
        return result

    def _pmfs(self, at: FloatArray) -> FloatArray:
        return self._pointwise.pmfs(at.clip(-_FAR_OUT, _FAR_OUT)).clip(0, 1)

    def _pdfs(self, at: FloatArray) -> FloatArray:
        inner = (at > self._support.low) & (at < self._support.high)
        found = np.zeros(len(at))
        found[inner] = self._pointwise.pdfs(at[inner], scale=SMALL / self.risks.spread).clip(min=0)
        return found

    def _premiums(self, at: FloatArray) -> FloatArray:
        if any(margin.right_tail.order <= 1 for margin in self.risks.kind_margins):
            return np.full(len(at), math.inf)
        return self._pointwise.premiums(at, scale=SMALL * (self.risks.spread or 1)).clip(min=0)

    def _quantiles(self, levels: FloatArray) -> FloatArray:
        inner: list[Measure] = [VaR(level) for level in np.unique(unit(levels)) if 0 < level < 1]
        exact = calculator_for(self._book, inner, self.rtol)
        ends = {0.0: self._support.low, 1.0: self._support.high}
        return np.array([ends[level] if level in ends else self._quantile(exact, level) for level in levels])

    def _quantile(self, exact: BookCalculator, level: float) -> float:
        measure = VaR(level)
        figure = exact.figure(measure)
        value, error = figure.value, figure.error
        usual_error = self.rtol * max(abs(value), self.risks.spread) + MarginErrors(self.risks).value_at_risk(level)
        if error > 2 * usual_error:
            warn(f"the cdf is flat at the level {measure.level}, and its quantile is {value:.6g} to within {error:.2g}")
        return value

    def __repr__(self) -> str:
        return f"<Total of {self.risks.d:,} risks, rtol={self.rtol:g}>"


@expectation_under.register
def _expectation_alone(margin: Margin, phi: Phi, rtol: float) -> float:
    """A margin is the total of a book of one risk."""
    return _expectation(Portfolio([margin], GFGM(independent([0.5]))), phi, rtol)


def _expectation(book: Portfolio, phi: Phi, rtol: float) -> float:
    rtol = inputs.tolerance(rtol)
    (found,) = Expectations(book.risks, TotalFunction(phi, book.risks), rtol).under(lambda _: [Chosen(book.rule)])
    if found.error > rtol * found.size:
        warn(f"the expectation is {found.value:.6g} to within {found.error:.2g} only, not to a relative {rtol:g}")
    return found.value


def total(book: Portfolio, rtol: float = 1e-5) -> Total:
    """The exact law of a portfolio's total.

    >>> import gfgm_sim as gs
    >>> margins = [gs.Discrete([0, 0.1], [0.5, 0.5]), gs.Discrete([0, 0.2], [0.5, 0.5])]
    >>> book = gs.Portfolio(margins, gs.GFGM(gs.bernoulli.comonotone([0.5, 0.5])))
    >>> print(total(book).pmf(0.3).round(4))
    0.3125
    """
    return Total(require_portfolio(book), inputs.tolerance(rtol))
