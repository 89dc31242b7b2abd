"""True values from the model's definition, each with its own error. Nothing here imports the package."""

import bisect
import math
from functools import cache, reduce
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import logsumexp

from experiments.audit.cells import cells
from experiments.audit.margins import Margin, Part, States
from experiments.audit.quadrature import Array, Known, Panels

ON_A_STEP = 1e-12
"""A level this near to the height of a jump or a flat stretch is taken to be on it."""

SURELY_ON_A_STEP = 1e-14
"""Where steps crowd so that this tolerance picks another one, all between the two count as right."""

MASS_ROUNDING = 4e-16
"""How far probabilities that were written as decimals, and then summed, may be off."""

UNDERFLOW = 1e-300
"""Stands for a tail that is positive, but too small for a float."""


class Truth(NamedTuple):
    total: Known
    shares: Known | None = None
    """The Euler contributions, where they are defined."""


class Nodes(NamedTuple):
    """A risk's law as weighted points: ``weights`` has a row for each state."""

    values: Array
    weights: Array


def _known(value: float, error: float) -> Known:
    return Known(np.array(value), np.array(error))


INFINITE = Truth(_known(math.inf, 0.0))


class Oracle:
    """The total of risks of which at most two have a density. ``I`` is ``outcomes[k]`` with chance ``chances[k]``."""

    def __init__(self, margins: list[Margin], outcomes: Array, chances: Array, survival: bool) -> None:
        self.margins, self._bits, self._chances = margins, outcomes.astype(int), chances
        self._states = [States(chances @ column, chances @ (1 - column), survival) for column in outcomes.T]
        self._cells = list(cells(margins, self._states, outcomes, chances))
        self._masses = np.concatenate([cell.masses for cell in self._cells])
        self._lows = np.concatenate([cell.low for cell in self._cells])
        self._highs = np.concatenate([cell.high for cell in self._cells])
        kinks = np.concatenate([cell.kinks.ravel() for cell in self._cells])
        self.kinks = np.unique(kinks[np.isfinite(kinks)])
        stretches = [stretch for margin in margins for stretch in margin.stretches]
        self._accuracy = max((stretch.shape.accuracy for stretch in stretches), default=1e-13)
        self._finest = min((stretch.scale for stretch in stretches), default=0.0)
        self._order = min(margin.order for margin in margins)
        self._surplus = cache(self._cdf_less_level)
        self._quantile = cache(self._quantile_among_steps)

    def steps(self) -> Array:
        """The chances that the total lies in an outcome that starts below a kink.

        They are the heights of the cdf's jumps and flat stretches, and of those that are only nearly flat.
        """
        order = np.argsort(self._lows)
        last_of_equals = np.flatnonzero(self._lows[order][1:] > self._lows[order][:-1])
        heights = np.cumsum(self._masses[order])[last_of_equals]
        atoms = [cell.offsets for cell in self._cells if not cell.parts]
        tops = [float(self.cdf(at).value) for each in atoms for at in each[:3]]
        return np.append(heights, tops)

    def cdf(self, t: float) -> Known:
        return self._rounded(self._summed([cell.sides(t).lower for cell in self._cells]))

    def sf(self, t: float) -> Known:
        return self._rounded(self._summed([cell.sides(t).upper for cell in self._cells]))

    def stop_loss(self, t: float) -> Known:
        if self._order <= 1:
            return INFINITE.total
        moments, sf = self._tail_moments(t), self.sf(t)
        return Known(moments.value.sum() - t * sf.value, moments.error.sum() + abs(t) * sf.error)

    def value_at_risk(self, level: float) -> Truth:
        quantile = self._quantile(level)
        return Truth(quantile, self._conditional_means(quantile))

    def shortfall(self, level: float) -> Truth:
        if self._order <= 1:
            return INFINITE
        quantile, tail = self._quantile(level), 1 - level
        start = float(quantile.value)
        moments, sf, at_start = self._tail_moments(start), self.sf(start), self._conditional_means(quantile)
        missing = tail - sf.value  # What the tail takes of the outcomes at VaR.
        value = (moments.value.sum() + missing * start) / tail
        doubt = sf.error + MASS_ROUNDING * tail
        # As a function of its start, this formula is flat at VaR, unless there is an atom, whose place is exact.
        error = (moments.error.sum() + doubt * abs(start) + abs(missing) * quantile.error) / tail
        if at_start is None:
            largest = abs(start) + np.abs(moments.value).sum() / tail
            at_start = Known(np.zeros(len(self.margins)), np.full(len(self.margins), largest))
        shares = (moments.value + missing * at_start.value) / tail
        errors = moments.error + abs(missing) * at_start.error + doubt * (np.abs(at_start.value) + at_start.error)
        return Truth(Known(value, error), Known(shares, errors / tail))

    def mean(self) -> Truth:
        if self._order <= 1:
            return INFINITE
        shares = self._tail_moments(-math.inf)
        return Truth(self._summed([shares]), shares)

    def std(self) -> Truth:
        if self._order <= 2:
            return INFINITE
        fine, coarse = self._std_shares(fine=True), self._std_shares(fine=False)
        shares = Known(fine, np.abs(fine - coarse) + 10 * self._accuracy * np.abs(fine).sum())
        return Truth(self._summed([shares]), shares)

    def entropic(self, gamma: float) -> Truth:
        if any(gamma >= margin.rate for margin in self.margins):
            return INFINITE
        fine, coarse = self._cumulant(gamma, fine=True), self._cumulant(gamma, fine=False)
        return Truth(_known(fine / gamma, (abs(fine - coarse) + 1e-14 + self._accuracy * abs(fine)) / gamma))

    def _nodes(self, j: int, fine: bool) -> Nodes:
        """The coarse rule has every other node, and stops short of an unbounded tail's last panel."""
        margin, states = self.margins[j], self._states[j]
        values = [np.array([atom.value]) for atom in margin.atoms]
        weights = [states.of_atom(atom)[:, None] for atom in margin.atoms]
        for part in (Part(j, stretch, states) for stretch in margin.stretches):
            cuts = part.cuts if fine else part.cuts.clip(max=0.9 * part.stretch.shape.depth)
            panels = Panels(np.append(cuts, (cuts[1:] + cuts[:-1]) / 2 if fine else [])[None, :])
            values.append(part.stretch.quantile(panels.nodes).ravel())
            weights.append((part.density_of_log_odds(panels.nodes) * panels.weights).reshape(2, -1))
        return Nodes(np.concatenate(values), np.hstack(weights))

    def _std_shares(self, fine: bool) -> Array:
        variances, drifts = [], []
        for j, states in enumerate(self._states):
            values, weights = self._nodes(j, fine)
            chances = np.array([states.not_p, states.p]) @ weights
            centred = values - chances @ values
            variances.append(chances @ centred**2)
            drifts.append((weights @ centred)[self._bits[:, j]])
        covariance = (np.array(drifts) * self._chances) @ np.array(drifts).T
        np.fill_diagonal(covariance, variances)
        return covariance.sum(axis=1) / math.sqrt(covariance.sum())

    def _cumulant(self, gamma: float, fine: bool) -> float:
        given_outcome = np.zeros(len(self._bits))
        for j in range(len(self.margins)):
            values, weights = self._nodes(j, fine)
            given_outcome += logsumexp(gamma * values + np.log(weights), axis=1)[self._bits[:, j]]
        return float(logsumexp(given_outcome, b=self._chances))

    @staticmethod
    def _summed(arrays: list[Known]) -> Known:
        return _known(sum(each.value.sum() for each in arrays), sum(each.error.sum() for each in arrays))

    def _rounded(self, known: Known) -> Known:
        return Known(known.value, known.error + self._accuracy * np.abs(known.value))

    def _tail_moments(self, t: float) -> Known:
        moments = self._rounded(reduce(Known.plus, (cell.tail_moments(t) for cell in self._cells)))
        return Known(moments.value, moments.error + self._accuracy * self._finest * self.sf(t).value)

    def _cdf_less_level(self, t: float, level: float, tolerance: float) -> Known:
        """``P(S <= t) - level``, with the right sign even where the cdf is flat to all the digits of a float.

        Each outcome is counted whole on the side of ``t`` where most of it lies. That leaves a step, which is 0 if
        the level is on it, and the small tails that reach across ``t`` from both sides.
        """
        sides = [cell.sides(t) for cell in self._cells]
        lower = Known(*map(np.concatenate, zip(*(each.lower for each in sides), strict=True)))
        upper = Known(*map(np.concatenate, zip(*(each.upper for each in sides), strict=True)))
        passed = (self._highs <= t) | (lower.value > upper.value)
        step = self._masses[passed].sum() - level if level < 0.5 else (1 - level) - self._masses[~passed].sum()
        step = step if abs(step) > tolerance else 0.0
        from_below = max(upper.value[passed].sum(), UNDERFLOW * (self._highs[passed] > t).any())
        from_above = max(lower.value[~passed].sum(), UNDERFLOW * (self._lows[~passed] < t).any())
        error = upper.error[passed].sum() + lower.error[~passed].sum() + self._accuracy * (from_below + from_above)
        if step:
            error += MASS_ROUNDING + self._accuracy * min(level, 1 - level)
        elif not (from_below and from_above):
            error = 0.0  # One tail alone settles the sign, however small it is.
        return _known(step - from_below + from_above, error)

    def _quantile_among_steps(self, level: float) -> Known:
        quantile = self._lower_quantile(level, ON_A_STEP)
        if self._surplus(float(quantile.value + quantile.error), level, SURELY_ON_A_STEP).value >= 0:
            return quantile
        strict = self._lower_quantile(level, SURELY_ON_A_STEP)
        return Known(quantile.value, np.abs(strict.value - quantile.value) + strict.error + quantile.error)

    def _lower_quantile(self, level: float, tolerance: float) -> Known:
        def surplus(t: float) -> float:
            return float(self._surplus(t, level, tolerance).value)

        kinks = self.kinks.tolist() or [0.0]
        first = bisect.bisect_left(kinks, True, key=lambda t: surplus(t) >= 0)
        if not self._finest:
            return _known(kinks[first], MASS_ROUNDING * abs(kinks[first]))
        low = kinks[first - 1] if first else -math.inf
        high = kinks[first] if first < len(kinks) else math.inf
        if high < math.inf and surplus(high - self._resolution(high)) < 0:
            return self._certified(high, level, tolerance)
        reach = self._finest
        while not high - low <= reach:  # Widening strides find a bracket of the right size, whatever the scale.
            probe = low + reach if low > -math.inf else high - reach
            low, high = (probe, high) if surplus(probe) < 0 else (low, probe)
            reach *= 4
        # A surplus of 0 has reached the level, and must not end the search.
        precision = 1e-15 * self._finest
        root = brentq(lambda t: surplus(t) or UNDERFLOW, low, high, xtol=precision, rtol=1e-15, maxiter=500)
        return self._certified(root, level, tolerance)

    def _resolution(self, t: float) -> float:
        return 1e-14 * (abs(t) + self._finest)

    def _certified(self, root: float, level: float, tolerance: float) -> Known:
        """The root, with a distance at which the cdf is surely under the level on one side and not on the other."""
        distance = self._resolution(root)
        while True:
            left, right = (self._surplus(t, level, tolerance) for t in (root - distance, root + distance))
            if left.value + left.error < 0 <= right.value - right.error:
                return _known(root, distance)
            if not math.isfinite(distance):
                raise ArithmeticError(f"the oracle finds no quantile at {level}")
            distance *= 16

    def _conditional_means(self, quantile: Known) -> Known | None:
        """``E[X_j | S = quantile]``. It is not defined at a kink without an atom, nor where there is no density."""
        t, distance = float(quantile.value), float(quantile.error)
        near = self.kinks[np.abs(self.kinks - t) <= 2 * distance]
        if len(near) > 1:
            return None
        for cell in (cell for cell in self._cells if not cell.parts):
            masses = cell.masses * (cell.offsets == t)
            if masses.any():
                means = masses @ cell.atoms / masses.sum()
                return Known(means, np.full(len(means), 10 * self._accuracy * np.abs(cell.atoms[masses > 0]).max()))
        if len(near):
            return None
        left, right = (
            self._rounded(reduce(Known.plus, (cell.densities(at) for cell in self._cells)))
            for at in (t - distance, t + distance)
        )
        density = min(left.value[-1], right.value[-1])
        if not density > UNDERFLOW:
            return None
        means, others = left.value[:-1] / left.value[-1], right.value[:-1] / right.value[-1]
        quadrature = (left.error[:-1] + np.abs(means) * left.error[-1]) / density
        return Known(means, quadrature + np.abs(means - others) + distance)
