"""An ordinary book's figures. Each is computed at two resolutions, and their difference is its error."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from experiments.audit.oracle import Truth
from experiments.audit.ordinary.curves import Curve
from experiments.audit.ordinary.lattice import Resolution, Total, total_of
from experiments.audit.ordinary.lines import Book, Dependence
from experiments.audit.quadrature import Array, Known

FINE, COARSE = Resolution(2**16, 1e-11), Resolution(3 * 2**13, 2e-10)
"""The lattices share few points, and the tails end apart, so that neither fault is the same in both."""
UNDER_FACTORS = Resolution(2**13, 1e-10, 0.9), Resolution(3 * 2**10, 1e-9, 1.0)
"""Each node of a factor copula takes its own transforms, so the lattices are shorter."""
NEARBY = np.array([1, 0.98, 0.99, 1.01, 1.02])
"""Multiples of a tail probability. On a lumpy law two lattices can agree at one level by chance, but hardly at five."""
ROUND_OFF = 1e-8
"""Relative: that of a sum over the tilted lattice, divided by a tail probability."""

DISTORTIONS: dict[str, Callable[..., Array]] = {
    "Wang": lambda sf, shift: special.ndtr(special.ndtri(sf) + shift),
    "PH": lambda sf, power: sf**power,
    "dual": lambda sf, power: 1 - (1 - sf) ** power,
    "RVaR": lambda sf, low, high: np.clip((sf - (1 - high)) / (high - low), 0, 1),
    "ES": lambda sf, level: np.minimum(sf / (1 - level), 1),
    "mean": lambda sf: sf,
}


def _distorted(curve: Curve, label: str) -> float:
    name, *parameters = label.split()
    heights = DISTORTIONS[name]((curve.sf[1:] + curve.sf[:-1]) / 2, *map(float, parameters))
    return float(heights @ np.diff(curve.x))


# Each of these gives the total's figure, followed by the shares of the allocated risks.


def _mean(total: Total) -> Array:
    return np.r_[total.means.sum(), total.means[total.allocated]]


def _std(total: Total) -> Array:
    return np.r_[total.variance, total.covariances[total.allocated]] / math.sqrt(total.variance)


def _value_at_risk(total: Total, level: float) -> Array:
    quantile, x = total.curve.quantile(level), total.lattice.x
    sized = np.array([np.interp(quantile, x, row) for row in total.expected_allocations])
    return np.r_[quantile, sized / np.interp(quantile, x, total.masses)]


def _capital(total: Total, level: float) -> Array:
    return _value_at_risk(total, level) - _mean(total)


def _shortfall(total: Total, level: float) -> Array:
    """The mean less what lies below the level, which needs no far tail."""
    cdf = np.cumsum(total.masses)
    edge = int(np.argmax(cdf >= level))
    taken = np.r_[np.ones(edge), 1 - (cdf[edge] - level) / total.masses[edge]]
    sized = np.vstack([total.lattice.x * total.masses, total.expected_allocations])
    return (_mean(total) - sized[:, : edge + 1] @ taken) / (1 - level)


MOMENTS = {"mean": _mean, "std": _std}
AT_A_LEVEL = {"VaR": _value_at_risk, "SCR": _capital, "ES": _shortfall}


def _known(fine: Array, coarse: Array) -> Known:
    """The first row is the figure itself, and any others are those at nearby levels."""
    return Known(fine[0], np.abs(fine - coarse).max(axis=0) + ROUND_OFF * np.abs(fine).max())


@dataclass(frozen=True)
class Reference:
    fine: Total
    coarse: Total

    @staticmethod
    def of(book: Book) -> "Reference":
        fine, coarse = (FINE, COARSE) if isinstance(book.dependence, Dependence) else UNDER_FACTORS
        return Reference(total_of(book, fine), total_of(book, coarse))

    def above(self, j: int, value: float) -> "Reference":
        """Under a stress. It has no ``std``."""
        return Reference(self.fine.above(j, value), self.coarse.above(j, value))

    def ceded(self, label: str, attachment: float, limit: float) -> Truth:
        """A distortion measure of a layer on the total."""
        return self._from_curves(lambda curve: _distorted(curve.layer(attachment, limit), label))

    def truth(self, label: str) -> Truth:
        """Shares that are not computed are NaN, and a distortion has none."""
        name, *parameters = label.split()
        totals = self.fine, self.coarse
        if name in MOMENTS:
            return self._with_shares(_known(*(MOMENTS[name](total)[None] for total in totals)))
        if name not in AT_A_LEVEL:
            return self._from_curves(lambda curve: _distorted(curve, label))
        levels = 1 - (1 - float(parameters[0])) * NEARBY
        known = _known(*(np.array([AT_A_LEVEL[name](total, level) for level in levels]) for total in totals))
        is_on_an_atom = np.ptp(self.fine.curve.quantile(levels)) < self.coarse.lattice.step
        is_discrete = not any(law.curve.masses @ np.diff(law.curve.x) for law in self.fine.margins)
        if (is_on_an_atom or is_discrete) and name != "ES":  # The quantile is an atom, which rounding spreads.
            known.error[0] += self.fine.lattice.step
        return self._with_shares(known)

    def _from_curves(self, figure: Callable[[Curve], float]) -> Truth:
        return Truth(_known(np.array([figure(self.fine.curve)]), np.array([figure(self.coarse.curve)])))

    def _with_shares(self, known: Known) -> Truth:
        shares = np.full((2, len(self.fine.margins)), np.nan)
        shares[:, self.fine.allocated] = np.array(known)[:, 1:]
        return Truth(Known(known.value[0], known.error[0]), Known(*shares))
