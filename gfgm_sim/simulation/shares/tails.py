"""Euler contributions to VaR and ES, which both turn on the draws near the quantile."""

from functools import partial

import numpy as np
from scipy.special import stdtrit

from gfgm_sim.numerics.arrays import Interval
from gfgm_sim.numerics.tolerances import HALF_THE_DIGITS
from gfgm_sim.numerics.types import FloatArray
from gfgm_sim.simulation.estimators.order_statistics import NEAR, Z95, OrderStatistics, within
from gfgm_sim.simulation.estimators.tally import Estimates, Numbers, Tally
from gfgm_sim.simulation.rare.shifts import Shifts
from gfgm_sim.simulation.shares.base import (
    Allocator,
    Classes,
    FeatureAllocator,
    Sums,
    ratio_or_zero,
    side_by_side,
    std_from_moments,
)
from gfgm_sim.simulation.sources import Block
from gfgm_sim.simulation.streaming import Both, Features, FeatureSums

_ENOUGH_ON_ATOM = 15
"""With fewer draws on the VaR itself, its neighbours are taken in."""
_NO_SCATTER = 1e-3
"""A standard error below this share of one draw's worth is round-off."""
_ADDED_LOSSES = 2
"""A loan's share of ES rests on a count of its defaults in the tail, which is small and skewed.

An error that is figured as if there had been this many more covers, as in Agresti and Coull (1998).
"""
_SLACK = 8
"""Draws added to each side of a neighbourhood, so that it holds enough for a line even in a thin tail."""
_WIDE_GAP = 1 / 4
"""As a share of a neighbourhood. The draws beyond such a gap would set the line's slope by themselves."""
_WIDER = 5
"""A loss that a neighbourhood holds about once, and so often not at all, is seen within this many widths of it."""


def neighbourhood(seen: OrderStatistics) -> Interval:
    """The totals from which ``E[X_j | S = VaR]`` is learnt.

    It is little wider than the VaR's own interval, so that a bend or a jump inside it shows as a slope, and so
    in the standard error. It stops short of a gap or an atom that the VaR is known not to reach.
    """
    near, interval = seen.span(NEAR, _SLACK), seen.span(Z95)
    low, high = near
    gap_below, gap_above = seen.gap(Interval(low, interval.low)), seen.gap(Interval(interval.high, high))
    if gap_below and gap_below.width > _WIDE_GAP * near.width:
        low = gap_below.high
    if gap_above and gap_above.width > _WIDE_GAP * near.width:
        high = gap_above.low

    totals = seen.kept.total
    if low < interval.low and seen.ties(low) >= _ENOUGH_ON_ATOM:
        low = totals[totals > low].min()
    if high > interval.high and seen.ties(high) >= _ENOUGH_ON_ATOM:
        high = totals[totals < high].max()
    return Interval(low, high)


class _NearQuantile(Allocator[Sums]):
    def __init__(self, classes: Classes, seen: OrderStatistics) -> None:
        super().__init__(classes)
        self.var = seen.quantile
        self.around = neighbourhood(seen)
        self.least_total = self.around.low
        self.on_atom = seen.ties(self.var) >= _ENOUGH_ON_ATOM
        self.near = Interval(self.var, self.var) if self.on_atom else self.around
        """The totals that stand for the VaR."""


class InTail(_NearQuantile[FeatureSums], FeatureAllocator):
    """``E[X_j | tail]``, where the tail takes the share of the atom at VaR that fills it to ``1 - level``."""

    feature_count = 6

    def __init__(self, classes: Classes, seen: OrderStatistics) -> None:
        super().__init__(classes, seen)
        self.tail = 1 - seen.level
        self.count = seen.draws * self.tail / seen.usual_weight_from(self.var)
        """The effective number of draws in the tail."""
        over_var = seen.exceedance(self.var).chance
        on_var = seen.reaching(self.var).chance - over_var
        self.share_of_atom = (self.tail - over_var) / on_var

        # The tail's edge lies near the VaR or, where the VaR's interval holds a gap, on either side of that.
        gap = seen.gap(seen.span(Z95))
        self.lower_edge = Interval(self.around.low, gap.low) if gap else self.near
        self.upper_edge = Interval(gap.high, self.around.high) if gap else self.near

    def features(self, block: Block) -> Features:
        draws = np.flatnonzero(block.total >= self.around.low)
        x, total = self.classes.centred_losses(block, draws), block.total[draws]
        tail = ((total > self.var) + (total == self.var) * self.share_of_atom) / self.tail
        lower, upper = within(self.lower_edge, total), within(self.upper_edge, total)
        return Features(side_by_side(x.shape, tail * x, tail, lower * x, lower, upper * x, upper), draws)

    def shares(self, tally: Tally) -> Estimates:
        tail_x, _, lower_x, lower, upper_x, upper = tally.means
        largest_tail_x, *_ = tally.peaks.T
        errors = [tally.grain(largest_tail_x)]
        for at_edge in (lower_x / lower, upper_x / upper):
            # A draw that enters the tail pushes out one at its edge.
            slopes = np.zeros(tally.peaks.shape)
            by_tail_x, by_tail, *_ = slopes.T
            by_tail_x[:], by_tail[:] = 1, -at_edge
            errors.append(tally.stderr(slopes))
        return Estimates(self.classes.centres + tail_x, np.max(errors, axis=0))

    def allow_for_unseen(self, errors: FloatArray, losses: Shifts, least_total: float) -> FloatArray:
        return np.hypot(errors, np.sqrt(_ADDED_LOSSES) * worth_of_one_loss(losses, np.inf, self.count))


class AtQuantile(_NearQuantile[Both]):
    """``E[X_j | S = VaR]``: the mean on an atom, and otherwise a regression on the totals near VaR.

    Amid continuous totals an atom comes about in a way of its own, as when two layers are both exhausted, and so has
    shares of its own. If the VaR may or may not lie on such a ``rival_atom``, the errors cover both.
    """

    def __init__(self, classes: Classes, seen: OrderStatistics, var_stderr: float, rival_atom: float | None) -> None:
        super().__init__(classes, seen)
        self.rival_atom, self.interval = rival_atom, seen.span(Z95)
        self.var_stderr, self.count = var_stderr, seen.count(self.near)
        reach = 0 if self.on_atom else _WIDER * self.around.width
        self.band = Interval(self.around.low - reach, self.around.high + reach)
        """The totals from which the losses' scatter is learnt as well."""
        self.least_total = self.band.low

    def new_sums(self, replicates: int) -> Both:
        classes = len(self.classes.sizes)
        for_the_line = FeatureSums(self._features, partial(Tally, replicates, 7, classes))
        features_in_band = 2 if self.rival_atom is None else 6
        return Both(for_the_line, FeatureSums(self._in_band, partial(Tally, replicates, features_in_band, classes)))

    def _features(self, block: Block) -> Features:
        draws = np.flatnonzero(within(self.around, block.total))
        x, total = self.classes.centred_losses(block, draws), block.total[draws]
        s, near = total - self.var, within(self.near, total)
        return Features(side_by_side(x.shape, 1.0, s, s * s, x, x * s, near * x, near), draws)

    def _in_band(self, block: Block) -> Features:
        draws = np.flatnonzero(within(self.band, block.total))
        x, total = self.classes.centred_losses(block, draws), block.total[draws]
        if self.rival_atom is None:
            return Features(side_by_side(x.shape, 1.0, x), draws)
        on_rival = total == self.rival_atom
        beside_rival = within(self.interval, total) & ~on_rival
        return Features(side_by_side(x.shape, 1.0, x, on_rival, on_rival * x, beside_rival, beside_rival * x), draws)

    @staticmethod
    def _slope(means: Numbers) -> Numbers:
        around, s, ss, x, xs, _, _ = means
        return ratio_or_zero(xs * around - x * s, ss * around - s**2)

    def _at_var(self, means: Numbers) -> Numbers:
        around, s, _, x, _, near_x, near = means
        return near_x / near if self.on_atom else (x - self._slope(means) * s) / around

    def shares_from(self, sums: Both) -> Estimates:
        for_the_line, in_band = sums.first.tally, sums.second.tally
        at_var = for_the_line.estimate(self._at_var)
        scatter = at_var.stderr * small_sample(self.count, parameters=1 if self.on_atom else 2)
        if not self.on_atom:
            scatter = np.maximum(scatter, _std_of_losses(in_band) / np.sqrt(self.count))
        # The VaR's own error moves the share along the slope.
        errors = np.hypot(scatter, self._steepness(for_the_line) * self.var_stderr)
        if self.rival_atom is not None:
            errors = np.hypot(errors, _furthest_rival(at_var.value, in_band) / Z95)
        return Estimates(self.classes.centres + at_var.value, errors)

    def _steepness(self, for_the_line: Tally) -> FloatArray:
        slope = for_the_line.estimate(self._slope)
        if self.on_atom:  # The VaR's error is a whole step, which must be covered in full.
            return np.abs(slope.value) + Z95 * slope.stderr
        # The slope's square is too large by its variance.
        return np.sqrt(np.maximum(slope.value**2 - slope.stderr**2, 0))

    def allow_for_unseen(self, errors: FloatArray, losses: Shifts, least_total: float) -> FloatArray:
        # No risk can lie further above its own least value than the VaR lies above the least total.
        room = losses.shifts.min(axis=1, keepdims=True) + (self.var - least_total) * (1 + HALF_THE_DIGITS)
        return with_one_draw(errors, losses, room, self.count)


def _std_of_losses(in_band: Tally) -> FloatArray:
    (count, x), (_, xx) = in_band.products[:, :2, :2].T
    return std_from_moments(x / count, xx / count)


def _furthest_rival(share: FloatArray, in_band: Tally) -> FloatArray:
    """How far a share lies from the mean loss on the rival atom, or from that beside it."""
    _, _, on_rival, on_rival_x, beside_rival, beside_rival_x = in_band.means
    return np.maximum(np.abs(on_rival_x / on_rival - share), np.abs(beside_rival_x / beside_rival - share))


def small_sample(count: FloatArray | float, parameters: int) -> FloatArray:
    """The factor by which a standard error from few residuals must grow for 1.96 of them to cover."""
    freedom = np.maximum(count - parameters, 1)
    return np.sqrt(count / freedom) * stdtrit(freedom, 0.975) / Z95


def with_one_draw(errors: FloatArray, losses: Shifts, room: FloatArray | float, draws: float) -> FloatArray:
    """Where a class showed no scatter, the error of having missed one draw of its usual loss up to ``room``."""
    one_draw = worth_of_one_loss(losses, room, draws)
    return np.where(errors < _NO_SCATTER * one_draw, one_draw, errors)


def worth_of_one_loss(losses: Shifts, room: FloatArray | float, draws: float) -> FloatArray:
    """By class: how far one loss of its usual size up to ``room`` moves a share that rests on so many draws."""
    chances = losses.chances * ((losses.shifts != 0) & (losses.shifts <= room))
    usual_size = ratio_or_zero((chances * np.abs(losses.shifts)).sum(axis=1), chances.sum(axis=1))
    return usual_size / (draws * losses.copies)
