"""Expectations under a compound, with the error that its computed law adds to them."""

import math

import numpy as np

from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.compound.accuracy import WORST_LOG_ERROR, Accuracy
from gfgm_sim.margins.compound.aggregation import Grid
from gfgm_sim.margins.compound.tail import CompoundTail
from gfgm_sim.margins.expectations import far
from gfgm_sim.margins.expectations.estimates import ZERO, Estimate, Logs
from gfgm_sim.margins.profile import Profile
from gfgm_sim.margins.split import Split
from gfgm_sim.support.types import FloatArray

_MOST_WINDOWS = 24
_SETTLED = 25
"""A remainder this far below an integral, in logarithms, cannot matter."""
_EXTRA_TILTS = np.array([0.03, 0.1, 0.3, 0.8])
"""The tilts that are tried in Chernoff's bound, as shares of the room that there is."""
_MUCH_DEEPER = 1e4
"""At a log probability this much lower, a state's tail has its limiting ratio to the margin's."""


class CompoundProfile(Profile):
    """``law`` is the margin that holds the computed probabilities."""

    def __init__(self, margin: Margin, law: Margin, computed: CompoundTail, accuracy: Accuracy) -> None:
        super().__init__(margin)
        self._law, self._computed, self._accuracy = law, computed, accuracy
        self._log_some_loss = math.log(computed.sums.some_loss)

    def stop_loss(self, t: float) -> Estimate:
        premium = super().stop_loss(t)
        return Estimate(premium.value, premium.error + self._accuracy.of_stop_loss(t))

    def log_expect(self, log_g: far.Curve, split: Split) -> Logs:
        """The error of the tail's probabilities counts by the share of the expectation that lies there."""

        def log_doubt(x: FloatArray) -> FloatArray:
            return log_g(x) + np.log(np.expm1(self._computed.round_off(x).clip(1e-300, WORST_LOG_ERROR)))

        found = self._law.profile.log_expect(log_g, split)
        doubt = self._law.profile.log_expect(log_doubt, split)
        return Logs(found.value, found.error + found.share(doubt))

    def mgf_part(self, part: far.Part) -> Logs:
        """Go down the tail until what is left cannot matter, or no window goes further."""
        computed = self._computed
        if computed.sums.heavy:  # Only a limit makes this finite, and the values next to it decide.
            found, stop = super().mgf_part(part), np.array([part.stop])
            return Logs(found.value, found.error + 2 * computed.round_off(stop) + part.gamma * computed.step_at(stop))
        for _ in range(_MOST_WINDOWS):
            grid = computed.descent.sound
            found, rest = self._over_grid(part, grid), self._rest_bound(part, grid)
            if (rest < found.value - _SETTLED).all() or not computed.descent.deepen():
                break
        return found.up_to(rest)

    def _over_grid(self, part: far.Part, grid: Grid) -> Logs:
        """The error is what raising the tail by its round-off and by the claims' rounding would add."""

        def integral(log_sf_given_a_loss: FloatArray) -> Logs:
            log_sf = np.append(0, log_sf_given_a_loss) + self._log_some_loss
            return far.over_steps(part, np.append(0, grid.points), log_sf.clip(max=0))

        found = integral(grid.log_sf)
        steps = grid.steps * (not self._computed.sums.exact)
        added_variance = self._accuracy.added_variance(grid.points, grid.log_sf, steps)
        raised = integral(grid.log_sf + grid.error + added_variance * part.gamma**2)
        return Logs(found.value, found.error + (raised.value - found.value).clip(min=0))

    def _rest_bound(self, part: far.Part, grid: Grid) -> FloatArray:
        """The log of a bound on the part that lies beyond the grid, by Chernoff's inequality."""
        gamma, edge = part.gamma, grid.points[-1]
        log_sf = grid.log_sf[-1] + self._log_some_loss
        if edge >= part.stop or log_sf == -math.inf:
            return ZERO.value
        bounds = [gamma * part.stop + log_sf]
        if whole := self.margin.closed_cumulant(gamma):
            bounds.append(whole.value)
        mean_decay = -log_sf / (edge - self._computed.sums.start + grid.steps[-1])
        room = min(self.margin.right_tail.rate - gamma, 4 * mean_decay)
        for extra in room * _EXTRA_TILTS:
            if extra > 0 and (tilted := self.margin.closed_cumulant(gamma + extra)):
                bounds.append(tilted.value - (extra * edge + math.log(extra / gamma)))
        depths = np.array([log_sf, log_sf - _MUCH_DEEPER])
        state_over_margin = (part.states(depths) - depths).max(axis=1)
        return min(bounds) + state_over_margin
