"""Expectations under a compound: its moments in closed form, and its mgf as far down the tail as that needs."""

import math

import numpy as np

from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.compound.aggregation import Grid
from gfgm_sim.margins.compound.counts import COUNTS_ERROR, AnyCounts
from gfgm_sim.margins.compound.table import Computed
from gfgm_sim.margins.expectations import far
from gfgm_sim.margins.profile import Profile
from gfgm_sim.numerics.estimates import ZERO, Estimate, Logs
from gfgm_sim.numerics.types import FloatArray

_MOST_RANGES = 60
_SETTLED = 25
"""A remainder this far below an integral, in logarithms, cannot matter."""
_EXTRA_TILTS = np.array([0.03, 0.1, 0.3, 0.8])
"""The tilts that are tried in Chernoff's bound, as shares of the room that there is."""
_MUCH_DEEPER = 1e4
"""At a log probability this much lower, a state's tail has its limiting ratio to the margin's."""


class CompoundProfile(Profile):
    def __init__(self, margin: Margin, counts: AnyCounts, computed: Computed) -> None:
        super().__init__(margin)
        self._counts, self._ranges, self._longest_grid = counts, computed.ranges, computed.grid
        self._claim = computed.ranges.sums.severity.profile
        self._log_some_loss = math.log(computed.ranges.sums.some_loss)

    def mean(self) -> Estimate:
        claims, size = self._counts.mean, self._claim.mean()
        return Estimate(claims * size.value, claims * (size.error + COUNTS_ERROR * size.value))

    def variance(self) -> Estimate:
        """``E[N] Var(X) + Var(N) E[X]^2``."""
        counts, mean, variance = self._counts, self._claim.mean(), self._claim.variance()
        value = counts.mean * variance.value + counts.variance * mean.value**2
        error = counts.mean * variance.error + 2 * counts.variance * mean.value * mean.error
        return Estimate(value, error + COUNTS_ERROR * value)

    def mgf_part(self, part: far.Part) -> Logs:
        """Go down the tail until what is left cannot matter, or no range goes further."""
        if self._ranges.is_heavy:  # Only a limit makes this finite, and the values next to it decide.
            found, levels = super().mgf_part(part), self.margin.cdf_and_sf(np.array([part.stop]))
            return Logs(found.value, found.error + part.gamma * self.margin.quantile_error(*levels))
        grid = self._longest_grid
        for _ in range(_MOST_RANGES):
            found, rest = self._over_grid(part, grid), self._rest_bound(part, grid)
            if (rest < found.value - _SETTLED).all() or (longer := self._ranges.extended(grid)) is None:
                break
            grid = self._longest_grid = longer
        return found.up_to(rest)

    def _over_grid(self, part: far.Part, grid: Grid) -> Logs:
        """The error is what the round-off would add, and the difference from lattices of twice the step."""

        def integral(log_sf_given_a_loss: FloatArray) -> Logs:
            log_sf = np.append(0, log_sf_given_a_loss) + self._log_some_loss
            return far.over_steps(part, np.append(0, grid.points), log_sf.clip(max=0))

        found = integral(grid.log_sf)
        noisy, coarse = integral(grid.log_sf + grid.noise), integral(grid.coarse_log_sf)
        return Logs(found.value, found.error + abs(noisy.value - found.value) + 2 * abs(coarse.value - found.value))

    def _rest_bound(self, part: far.Part, grid: Grid) -> FloatArray:
        """The log of a bound on the part that lies beyond the grid, by Chernoff's inequality."""
        gamma, edge = part.gamma, grid.points[-1]
        log_sf = grid.log_sf[-1] + self._log_some_loss
        if edge >= part.stop or log_sf == -math.inf:
            return ZERO.value
        bounds = [gamma * part.stop + log_sf]
        if whole := self.margin.closed_cumulant(gamma):
            bounds.append(whole.value)
        mean_decay = -log_sf / (edge - self._ranges.sums.least + grid.steps[-1])
        room = min(self.margin.right_tail.rate - gamma, 4 * mean_decay)
        for extra in room * _EXTRA_TILTS:
            if extra > 0 and (tilted := self.margin.closed_cumulant(gamma + extra)):
                bounds.append(tilted.value - (extra * edge + math.log(extra / gamma)))
        depths = np.array([log_sf, log_sf - _MUCH_DEEPER])
        state_over_margin = (part.states(depths) - depths).max(axis=1)
        return min(bounds) + state_over_margin
