"""The exact law of the total."""

import math
from collections.abc import Callable
from functools import cached_property, partial, reduce
from typing import Any, NamedTuple

import numpy as np

from gfgm_sim.errors import InputError, warn
from gfgm_sim.exact.accuracy.atoms import Atoms, Parted
from gfgm_sim.exact.accuracy.refinement import Reading, refine
from gfgm_sim.exact.accuracy.rounding import Rounding, rounding_of
from gfgm_sim.exact.evaluate import Exact
from gfgm_sim.exact.moments import mass_at_ends
from gfgm_sim.exact.quantiles.far_tails import sf_by_scenarios
from gfgm_sim.exact.schemes.base import Scheme
from gfgm_sim.exact.schemes.lattice import Lattice
from gfgm_sim.exact.schemes.planning import schemes
from gfgm_sim.exact.schemes.question import Question
from gfgm_sim.margins.base import elementwise, unit
from gfgm_sim.model.measures import Mean, Measure, Std, VaR
from gfgm_sim.model.portfolio import Portfolio, require_portfolio
from gfgm_sim.support import inputs
from gfgm_sim.support.inputs import Array

_SMALL = 1e-3
"""A probability or premium below this share of its scale is held to an absolute tolerance."""
_STILL_OF_USE = 1e-3
"""At a kink of the cdf ``rtol`` may be out of reach. A result this good is then returned, with a warning."""
_FEW_POINTS = 32
"""Up to this many points in a call, each is looked at on its own."""
_MOST_CORNERS = 2**12
_NEXT_TO = 1e-3
"""As a part of the distance from the least total."""


class _Read(NamedTuple):
    values: Array
    rounding_errors: Array | float = 0.0


class Total:
    """The law of ``S = X_1 + ... + X_d``. Every method takes a number or an array.

    Points of like size share a lattice, so pass many in one call. Each call meets ``rtol``, or else
    warns or raises ``LimitError``: quantiles relative to their value, the cdf as an absolute error, and the sf and
    stop-loss premiums relative to their value down to a thousandth of their scale.
    """

    def __init__(self, book: Portfolio, rtol: float) -> None:
        self.risks, self._law, self.rtol = book.risks, book.copula.law, rtol
        self._support = self.risks.support

    def cdf(self, x: Any) -> Any:
        """``P(S <= x)``."""
        return elementwise(lambda at: 1 - self._sf(at, 1.0), x, "x")

    def sf(self, x: Any) -> Any:
        """``P(S > x)``."""
        return elementwise(lambda at: self._sf(at, _SMALL), x, "x")

    def pmf(self, x: Any) -> Any:
        """``P(S = x)``, where the total is discrete and its values can be listed."""

        def read(scheme: Scheme, masses: Array, at: Array) -> _Read:
            if not scheme.discrete:
                raise InputError("this total has no pmf on a lattice of workable size; use cdf or sf")
            return _Read(scheme.densities(masses, at))

        return elementwise(lambda at: self._refined(read, at.clip(-1e300, 1e300), 1.0).clip(0, 1), x, "x")

    def ppf(self, level: Any) -> Any:
        """The lower quantile."""

        def quantiles(levels: Array) -> Array:
            measures: list[Measure] = [VaR(each) for each in np.unique(unit(levels)) if 0 < each < 1]
            exact = Exact(self.risks, self._law, measures, self.rtol)
            ends = dict(enumerate(self._support))
            return np.array([ends[each] if each in ends else self._quantile(exact, VaR(each)) for each in levels])

        return elementwise(quantiles, level, "level")

    def stop_loss(self, t: Any) -> Any:
        """``E[(S - t)+]``."""

        def premiums(at: Array) -> Array:
            if any(kind.margin.right_tail.order <= 1 for kind in self.risks.kinds):
                return np.full(len(at), math.inf)
            result = np.where(at < self._support[1], math.inf, 0.0)
            inner = np.isfinite(at) & (at < self._support[1])
            if (below_all := inner & (at <= self._support[0])).any():
                result[below_all] = self.mean() - at[below_all]
            inner &= ~below_all
            scale = _SMALL * (self.risks.spread or 1)
            result[inner] = self._refined(self._read_premiums, at[inner], scale)
            return result.clip(min=0)

        return elementwise(premiums, t, "t")

    def mean(self) -> float:
        return self._moments.figure(Mean()).value

    def std(self) -> float:
        return self._moments.figure(Std()).value

    def _quantile(self, exact: Exact, measure: VaR) -> float:
        value, error = exact.figure(measure)[:2]
        if error > 2 * (self.rtol * max(abs(value), self.risks.spread) + self.risks.blur(value)):
            warn(f"the cdf is flat at the level {measure.level}, and its quantile is {value:.6g} to within {error:.2g}")
        return value

    @cached_property
    def _atoms(self) -> Atoms | None:
        return Atoms.of(self.risks, self._law)

    @cached_property
    def _moments(self) -> Exact:
        return Exact(self.risks, self._law, [], self.rtol)

    def _sf(self, at: Array, scale: float) -> Array:
        slack = 0.0 if np.isinf(self._support[0]) else 1e-13 * abs(self._support[0])
        result = (at < self._support[1]).astype(float)
        inner = np.isfinite(at) & (at >= self._support[0] - slack) & (at < self._support[1])
        lowest = inner & (at <= self._support[0] + slack)
        if lowest.any():  # The atom at the bottom, which no lattice could tell from what lies next to it.
            result[lowest] = 1 - mass_at_ends(self.risks, self._law)[0]
        inner &= ~lowest
        if inner.sum() <= _FEW_POINTS and not self.risks.discrete:
            for k in np.flatnonzero(inner):
                if (settled := self._at_a_corner(at[k], scale)) is not None:
                    result[k], inner[k] = settled, False
        result[inner] = self._refined(self._read_sf, at[inner], scale)
        order = np.argsort(at)  # Round-off must not make the cdf fall.
        result[order] = np.minimum.accumulate(result[order].clip(0, 1))
        return result

    def _at_a_corner(self, t: float, scale: float) -> float | None:
        """The sf at or next to a point where a scenario begins. A lattice converges too slowly there."""
        risks = self.risks
        if math.isinf(self._support[0]):
            return None
        corners = [np.append(margin.atoms, margin.support.low) for margin in risks.margins]
        if sum(math.log2(len(each)) for each in corners if len(each) > 1) > math.log2(_MOST_CORNERS):
            return None
        totals = reduce(lambda sums, each: np.unique(np.add.outer(sums, each)), corners)
        if np.abs(totals - t).min() > _NEXT_TO * (t - self._support[0]):
            return None
        limits = sf_by_scenarios(risks, self._law, t)
        return limits.middle if limits.width / 2 <= self.rtol * max(limits.low, scale) else None

    def _read_sf(self, scheme: Scheme, masses: Array, at: Array) -> _Read:
        if (rounding := rounding_of(self.risks, scheme, masses)) is None:
            return _Read(scheme.sfs(masses, at))
        if not (self.risks.mixed and isinstance(scheme, Lattice)):
            return _Read(scheme.sfs(masses, at), rounding.probability_errors(at))
        if self._atoms:
            parted = Parted(self._atoms, scheme, masses)
            return _Read(parted.sfs(at), parted.rounding.probability_errors(at))
        atoms = scheme.atoms(self.risks)
        on_points = atoms.masses(self._law)
        errors = Rounding(self.risks, scheme, masses - on_points).probability_errors(at)
        return _Read(scheme.sfs(masses - on_points, at) + atoms.sfs(on_points, at), errors)

    def _read_premiums(self, scheme: Scheme, masses: Array, at: Array) -> _Read:
        if (rounding := rounding_of(self.risks, scheme, masses)) is None:
            return _Read(scheme.stop_losses(masses, at))
        if self._atoms and isinstance(scheme, Lattice):
            parted = Parted(self._atoms, scheme, masses)
            return _Read(parted.stop_losses(at), parted.rounding.premium_errors(at))
        return _Read(scheme.stop_losses(masses, at), rounding.premium_errors(at))

    def _refined(self, read: Callable[[Scheme, Array, Array], _Read], at: Array, scale: float) -> Array:
        """One lattice could not be both fine enough for near points and wide enough for far ones."""
        risks, result = self.risks, np.empty(len(at))
        if math.isfinite(self._support[0]):
            sizes = np.log2(np.maximum(at - self._support[0], risks.step or 1e-300)) // 4
        else:
            distance = at - risks.sizes @ risks.each(lambda margin: margin.profile.median)
            sizes = np.sign(distance) * (np.log2(1 + np.abs(distance) / risks.spread) // 4)
        has_kinks = any(len(kind.margin.atoms) or len(kind.margin.gaps) for kind in risks.kinds)
        settle_for = _STILL_OF_USE if has_kinks else 0.0
        for size in np.unique(sizes):
            points = at[sizes == size]
            question = Question(float(points.max()), (0.5, 1 - _SMALL), self.rtol, bottom=float(points.min()))
            reading = partial(self._reading, read, points, scale)
            found = refine(schemes(risks, question), reading, self.rtol, risks.smooth, settle_for)
            if found.reached > self.rtol:
                where = f"{points[found.errors.argmax()]:.6g}"
                warn(f"the result at {where} is good to a relative {found.reached:.1e} only, not to {self.rtol:g}")
            result[sizes == size] = found.values
        return result

    def _reading(self, read: Callable[..., _Read], at: Array, scale: float, scheme: Scheme) -> Reading:
        masses = scheme.masses(self._law)
        values, rounding = read(scheme, masses, at)
        if not scheme.step:
            return Reading(values, np.zeros(len(at)), np.array(scale))
        # Round-off in the masses, as this reading would magnify it.
        noise = np.abs(read(scheme, masses + scheme.noise / 10 / len(masses), at).values - values)
        return Reading(values, noise + rounding, np.array(scale))

    def __repr__(self) -> str:
        return f"<Total of {self.risks.d:,} risks, rtol={self.rtol:g}>"


def total(book: Portfolio, rtol: float = 1e-5) -> Total:
    """The exact law of a portfolio's total.

    >>> import gfgm_sim as gs
    >>> margins = [gs.Discrete([0, 0.1], [0.5, 0.5]), gs.Discrete([0, 0.2], [0.5, 0.5])]
    >>> book = gs.Portfolio(margins, gs.GFGM(gs.bernoulli.comonotone([0.5, 0.5])))
    >>> print(total(book).pmf(0.3).round(4))
    0.3125
    """
    return Total(require_portfolio(book), inputs.tolerance(rtol))
