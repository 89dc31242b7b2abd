"""The loss of one event from a catastrophe model's set, with secondary uncertainty."""

import hashlib
import math
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from gfgm_sim.margins.base import Estimate, Margin
from gfgm_sim.margins.compound import Compound
from gfgm_sim.margins.discrete import Discrete
from gfgm_sim.margins.event_losses.beta_table import Betas, Tabulated, tabulate
from gfgm_sim.margins.gaps import ON_THE_JUMP
from gfgm_sim.support.inputs import Array
from gfgm_sim.support.numerics import NEGLIGIBLE, Interval, from_each

_CERTAIN = 1e-6
"""An sd below this share of the mean is finer than any lattice of the annual loss, and counts as 0."""
_ALL_OR_NOTHING = 1e-9
"""A variance this close to the greatest possible, in relative terms, is the greatest."""
_SAFETY = 2
"""The factor on the table's estimate of its own error."""


class Events(NamedTuple):
    """Each event's annual rate, and its loss: the mean, the standard deviation and the greatest possible."""

    rate: Array
    mean: Array
    sd: Array
    exposure: Array

    def take(self, chosen: Array) -> "Events":
        return Events(*(column[chosen] for column in self))

    @property
    def greatest_variance(self) -> Array:
        """That of a loss that is either 0 or the whole exposure."""
        return self.mean * (self.exposure - self.mean).clip(min=0)

    @property
    def certain(self) -> Array:
        """Which events always cost their mean."""
        return (self.sd <= _CERTAIN * self.mean) | (self.greatest_variance == 0)

    @property
    def all_or_nothing(self) -> Array:
        """Which events have an sd too large for a beta. They get the betas' limit, which keeps the mean."""
        return ~self.certain & (self.sd**2 >= self.greatest_variance * (1 - _ALL_OR_NOTHING))


def annual_loss(events: Events) -> Margin:
    """The year's total, where each event occurs as a Poisson process at its rate.

    >>> annual = annual_loss(Events(*np.array([[2.0], [30.0], [40.0], [1000.0]])))
    >>> round(annual.mean(), 6), round(annual.std() ** 2, 6)
    (60.0, 5000.0)
    """
    events = events.take((events.rate > 0) & (events.mean > 0))
    if not len(events.rate):
        return Discrete([0], [1])
    weight = events.rate / events.rate.sum()
    certain, extreme = events.certain, events.all_or_nothing
    hit = events.mean[extreme] / events.exposure[extreme]
    values = np.concatenate([events.mean[certain], events.exposure[extreme], np.zeros(len(hit))])
    masses = np.concatenate([weight[certain], weight[extreme] * hit, weight[extreme] * (1 - hit)])
    if (certain | extreme).all():
        return Compound(stats.poisson(events.rate.sum()), Discrete(values, masses))
    spread = events._replace(rate=weight).take(~(certain | extreme))
    concentration, ratio = spread.greatest_variance / spread.sd**2 - 1, spread.mean / spread.exposure
    betas = Betas(spread.rate, concentration * ratio, concentration * (1 - ratio), spread.exposure)
    return Compound(stats.poisson(events.rate.sum()), BetaMixture(betas, values, masses))


class BetaMixture(Margin):
    """Scaled betas, and values with masses of their own. The cdf is a line through tabulated points."""

    def __init__(self, betas: Betas, values: Array, masses: Array) -> None:
        self._betas = betas
        self.atoms, where = np.unique(values, return_inverse=True)
        self._jump_chances = np.bincount(where, masses, len(self.atoms))
        self.key = ("betas", hashlib.sha256(np.concatenate([*betas, values, masses]).tobytes()).digest())
        table = tabulate(betas)
        # A jump is two points at one x: that before it, and that after it.
        knots = np.union1d(np.append(0, table.x), self.atoms)
        smooth = np.interp(knots, np.append(0, table.x), np.append(betas.weight.sum(), table.sf))
        from_jump = np.append(from_each(self._jump_chances), 0)
        before, after = (smooth + from_jump[np.searchsorted(self.atoms, knots, side)] for side in ("left", "right"))
        kept = np.column_stack([before > after, np.ones(len(knots), bool)])
        self._x, sf = np.column_stack([knots, knots])[kept], np.column_stack([before, after])[kept]
        self._sf = np.minimum.accumulate(sf / sf[0])
        self.support = Interval(0.0, float(knots[-1]))
        self._tabulated_at = table.x
        self._error_up_to = _SAFETY * np.maximum.accumulate(self._relative_errors(table))

    def _relative_errors(self, table: Tabulated) -> Array:
        """An error is small if it is so beside the probability, or if a small change of the loss would explain it."""
        sf = self.cdf_and_sf(table.x)[1]
        earlier, later = (self.isf((sf + sign * table.error).clip(0, 1)) for sign in (1, -1))
        change_of_loss = np.minimum(np.abs(earlier - table.x), np.abs(later - table.x)) / table.x
        importance = np.minimum(1, table.x / self.mean())
        return importance * np.minimum(table.error / (sf + NEGLIGIBLE), change_of_loss)

    def cdf_and_sf(self, x: Array) -> tuple[Array, Array]:
        sf = np.where(x < 0, 1, np.interp(x, self._x, self._sf))
        return 1 - sf, sf

    def quantile(self, cdf: Array, sf: Array) -> Array:
        end = np.searchsorted(-self._sf, -sf * (1 + ON_THE_JUMP)).clip(1, len(self._x) - 1)
        drop = (self._sf[end - 1] - self._sf[end]).clip(min=1e-300)
        short = ((sf - self._sf[end]) / drop).clip(0, 1)
        return np.where(sf == 0, self.support[1], self._x[end] - short * (self._x[end] - self._x[end - 1]))

    def mean(self) -> float:
        return float(self._betas.weight @ self._betas.mean + self._jump_chances @ self.atoms)

    def std(self) -> float:
        betas, mean = self._betas, self.mean()
        own = betas.mean * (betas.exposure - betas.mean) / (betas.a + betas.b + 1)
        return math.sqrt(
            betas.weight @ (own + (betas.mean - mean) ** 2) + self._jump_chances @ (self.atoms - mean) ** 2
        )

    def _closed_cumulant(self, gamma: float) -> Estimate | None:
        """A beta's mgf is Kummer's function, which SciPy has to about twelve digits until it overflows."""
        weight, a, b, exposure = self._betas
        with np.errstate(over="ignore"):
            mgf = weight @ special.hyp1f1(a, a + b, gamma * exposure) + self._jump_chances @ np.exp(gamma * self.atoms)
        return Estimate(math.log(mgf), 1e-12) if 0 < mgf < math.inf else None

    def blur(self, top: float) -> float:
        return float(self._tabulated_at[0] + abs(top) * np.interp(top, self._tabulated_at, self._error_up_to))

    def __repr__(self) -> str:
        return f"<mixture of {len(self._betas.a):,} betas up to {self.support[1]:.6g}>"
