"""The far tail of a random sum of claims, by exponential tilting.

An FFT has the same absolute round-off everywhere. Weighting every claim by ``exp(theta x)`` moves the bulk of the
sum out to where the tail is wanted, and there the round-off is small beside it.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import fft, optimize, special

from gfgm_sim.margins.compound.aggregation import Aggregation, Grid
from gfgm_sim.support.numerics import EPS

SOUND = 1e-6
"""The relative round-off up to which a tail probability needs no other window."""
_CELLS = 2**15
_MOST_CELLS = 2**21
_PADDING = 3
_WRAPPED = 30.0
"""All but ``exp(-_WRAPPED)`` of the tilted sum lies within the FFT's length."""
_STEEPEST = 600.0
"""No claim's weight passes ``exp(_STEEPEST)``, which is still a float."""
_TRIES = 3
"""How often a window that gains nothing is tried again at half the length."""
_AIM = 0.6
"""A new window is at its best this far along the stretch that it adds."""
_HEAVY_GROWTH, _LIGHT_GROWTH = 2, 1.4
"""Each stretch is this many times the last."""
_CUT_OFF = 1e-13
"""Where the claims' quantiles stop short, their last twentieth may have this share of the tilted weight."""
_PAST_THE_POLE = 1e12
"""A finite stand-in for an infinite cumulant, which a search can climb down from."""


class Descent:
    """A grid that reaches further into the tail with each call of ``deepen``."""

    def __init__(self, sums: Aggregation, grid: Grid) -> None:
        self._sums, self.grid = sums, grid
        sound_width = max(self.sound.points[-1] - sums.start, 8 * grid.steps[0])
        self._growth = sound_width if sums.heavy else sound_width / 2
        self._stuck = False

    @property
    def sound(self) -> Grid:
        return self.grid.while_within(SOUND)

    def deepen(self) -> bool:
        """Add one window, and say whether that gained anything."""
        before = self.sound
        if self._stuck or before.log_sf[-1] == -math.inf:
            return False
        edge = before.points[-1]
        for _ in range(_TRIES):
            window = _window(self._sums, target=edge + _AIM * self._growth, end=edge + self._growth)
            if window is None:
                break
            grid = _joined(self.grid, window)
            reached = grid.while_within(SOUND).points[-1]
            if reached > edge:
                self.grid = grid
                factor = _HEAVY_GROWTH if self._sums.heavy else _LIGHT_GROWTH
                self._growth = factor * max(reached - edge, self._growth / 4)
                return True
            self._growth /= 2
        self._stuck = True
        return False


def _joined(old: Grid, new: Grid) -> Grid:
    """The old grid for as long as it is far better than sound, or better than the new one."""
    new_error = np.interp(old.points, new.points, new.error, left=np.inf, right=np.inf)
    better = (old.error > SOUND / 100) & (new_error < old.error)
    if not better.any():
        # The old grid ends while it is still good.
        better = old.points == min(old.points[-1], old.while_within(SOUND).points[-1])
    join = old.points[better.argmax()]
    return old.take(old.points < join).followed_by(new.take(new.points >= join))


def _window(sums: Aggregation, target: float, end: float) -> Grid | None:
    """The tail up to ``end``, at its best near ``target``. None where no lattice can hold it."""
    step = sums.step_for(end - sums.start, _CELLS * (2 if sums.start else 1))
    first = math.floor(sums.start / step)
    cells = math.ceil(end / step) + 2 - first
    largest = float(sums.severity.isf(sums.severity.right_tail.depth))
    claims_end = min(step * (first + cells), largest + step)
    if max(cells, claims_end / step) > _MOST_CELLS / _PADDING:
        return None
    size = fft.next_fast_len(_PADDING * cells, real=True)
    claim = sums.claim(claims_end, step).clip(min=0)
    places = np.flatnonzero(claim)

    def cumulant(theta: float) -> float:
        """Of the sum, with ``theta`` in units of one step."""
        return sums.counts.cumulant(math.log(claim[places] @ np.exp(theta * places)))

    reachable = min(target, sums.most - step / 2)
    theta = _tilt(cumulant, target=reachable / step, length=first + size, steepest=_STEEPEST / max(places[-1], 1))
    weights = claim[places] * np.exp(theta * places)
    cut_short = largest < min(end, sums.severity.support.high)
    if cut_short and weights[places > 0.95 * places[-1]].sum() > _CUT_OFF * weights.sum():
        return None

    # The generating function of P(S > k) is (G(z) - 1) / (z - 1), where G is that of the sum.
    scale = cumulant(theta)
    log_z = theta - 2j * np.pi * np.arange(size // 2 + 1) / size
    logs = sums.counts.log_pgf(fft.rfft(np.bincount(places % size, weights, size)))
    rise = special.expm1(logs) * math.exp(-scale) if scale < 1 else np.exp(logs - scale) - math.exp(-scale)
    tilted = np.roll(fft.irfft(rise / special.expm1(log_z), size), -first)

    # The far end of the padding shows the round-off, and whatever has wrapped round from either side.
    noise = 4 * np.abs(tilted[-size // 32 :]).max() + 4 * EPS * tilted.max()
    k = first + np.arange(cells, dtype=float)
    tilted = tilted[:cells].clip(min=noise * 1e-3)
    log_sf = np.log(tilted) + scale - theta * k - math.log(sums.some_loss)
    error = noise / tilted + 16 * EPS * (abs(scale) + theta * k + sums.counts.mean)
    cdf = -np.expm1(log_sf.clip(max=0))
    return sums.finished(Grid(points=step * k, steps=np.full(cells, step), cdf=cdf, log_sf=log_sf, error=error))


def _tilt(cumulant: Callable[[float], float], target: float, length: float, steepest: float) -> float:
    """The tilt that centres the sum at the target, or the strongest at which it stays within the FFT's length."""

    def chernoff(log_theta: float, point: float) -> float:
        """The log of Chernoff's bound at a point, and past the mgf's pole something larger that rises."""
        theta = math.exp(log_theta)
        return min(cumulant(theta) - theta * point, _PAST_THE_POLE * (1 + theta * length))

    def best(point: float) -> float:
        return optimize.minimize_scalar(chernoff, bounds=(mildest, math.log(steepest)), args=(point,)).x

    mildest = math.log(min(1e-3 / length, steepest / 2))
    centred = best(target)
    # The tilted sum passes the FFT's length with a log chance of at most the best bound there, less its own.
    room = chernoff(best(length), length) + _WRAPPED
    if chernoff(centred, length) >= room or chernoff(mildest, length) <= room:
        return math.exp(centred)
    return math.exp(optimize.brentq(lambda log_theta: chernoff(log_theta, length) - room, mildest, centred, xtol=1e-3))
