"""The loss of one event from a catastrophe model's set."""

import hashlib
import math
from functools import cached_property

import numpy as np
from scipy import special

from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.event_losses.beta_table import Betas, Tabulated, tabulate
from gfgm_sim.margins.profile import Profile
from gfgm_sim.numerics.arrays import Interval, from_each
from gfgm_sim.numerics.estimates import Estimate
from gfgm_sim.numerics.tolerances import NEGLIGIBLE, SAME
from gfgm_sim.numerics.types import FloatArray

_SAFETY = 2
"""The factor on the table's estimate of its own error."""
_KUMMER_ERROR = _ROUND_OFF = 1e-12


class BetaMixture(Margin):
    """Scaled betas, and values with masses of their own. The cdf is a line through tabulated points."""

    is_computed = True

    def __init__(self, betas: Betas, values: FloatArray, masses: FloatArray) -> None:
        self._betas = betas
        self.atoms, where = np.unique(values, return_inverse=True)
        self._jump_chances = np.bincount(where, masses, len(self.atoms))
        self.key = ("betas", hashlib.sha256(np.concatenate([*betas, values, masses]).tobytes()).digest())
        table = tabulate(betas)
        self._x, self._sf = self._line_through(table)
        self.support = Interval(0.0, float(self._x[-1]))
        self._tabulated_at = table.x
        self._error_up_to = _SAFETY * np.maximum.accumulate(self._relative_errors(table))

    def _line_through(self, table: Tabulated) -> tuple[FloatArray, FloatArray]:
        """The corners of the sf, as ``x`` and heights. A jump is two corners at one ``x``: before it, and after it."""
        table_x, table_sf = np.append(0, table.x), np.append(self._betas.weight.sum(), table.sf)
        knots = np.union1d(table_x, self.atoms)
        of_betas = np.interp(knots, table_x, table_sf)
        from_each_atom = np.append(from_each(self._jump_chances), 0)
        before = of_betas + from_each_atom[np.searchsorted(self.atoms, knots, side="left")]
        after = of_betas + from_each_atom[np.searchsorted(self.atoms, knots, side="right")]
        kept = np.column_stack([before > after, np.ones(len(knots), bool)])
        x, sf = np.column_stack([knots, knots])[kept], np.column_stack([before, after])[kept]
        return x, np.minimum.accumulate(sf / sf[0])

    def _relative_errors(self, table: Tabulated) -> FloatArray:
        """An error is small if it is so beside the probability, or if a small change of the loss would explain it."""
        sf = self.sf(table.x)
        earlier, later = (self.isf((sf + sign * table.error).clip(0, 1)) for sign in (1, -1))
        change_of_loss = np.minimum(np.abs(earlier - table.x), np.abs(later - table.x)) / table.x
        importance = np.minimum(1, table.x / self.mean())
        return importance * np.minimum(table.error / (sf + NEGLIGIBLE), change_of_loss)

    def cdf_and_sf(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        sf = np.where(x < 0, 1, np.interp(x, self._x, self._sf))
        return 1 - sf, sf

    def quantile(self, cdf: FloatArray, sf: FloatArray) -> FloatArray:
        end = np.searchsorted(-self._sf, -sf * (1 + SAME)).clip(1, len(self._x) - 1)
        drop = (self._sf[end - 1] - self._sf[end]).clip(min=1e-300)
        short = ((sf - self._sf[end]) / drop).clip(0, 1)
        return np.where(sf == 0, self.support.high, self._x[end] - short * (self._x[end] - self._x[end - 1]))

    @cached_property
    def profile(self) -> Profile:
        betas = self._betas
        mean = float(betas.weight @ betas.mean + self._jump_chances @ self.atoms)
        own = betas.mean * (betas.exposure - betas.mean) / (betas.a + betas.b + 1)
        of_betas = betas.weight @ (own + (betas.mean - mean) ** 2)
        return _KnownMoments(self, mean, float(of_betas + self._jump_chances @ (self.atoms - mean) ** 2))

    def closed_cumulant(self, gamma: float) -> Estimate | None:
        """A beta's mgf is Kummer's function, which SciPy has to about twelve digits until it overflows."""
        weight, a, b, exposure = self._betas
        with np.errstate(over="ignore"):
            mgf = weight @ special.hyp1f1(a, a + b, gamma * exposure) + self._jump_chances @ np.exp(gamma * self.atoms)
        return Estimate(math.log(mgf), _KUMMER_ERROR) if 0 < mgf < math.inf else None

    def quantile_error(self, cdf: FloatArray, sf: FloatArray, smoothing: float = 0.0) -> FloatArray:
        x = self.quantile(cdf, sf)
        return self._tabulated_at[0] + x * np.interp(x, self._tabulated_at, self._error_up_to)

    def __repr__(self) -> str:
        return f"<mixture of {len(self._betas.a):,} betas up to {self.support.high:.6g}>"


class _KnownMoments(Profile):
    def __init__(self, margin: Margin, mean: float, variance: float) -> None:
        super().__init__(margin)
        self._mean, self._variance = mean, variance

    def mean(self) -> Estimate:
        return Estimate(self._mean, _ROUND_OFF * self._mean)

    def variance(self) -> Estimate:
        return Estimate(self._variance, _ROUND_OFF * self._variance)
