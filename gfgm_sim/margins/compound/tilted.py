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


class Descent:
    """A grid that reaches further into the tail with each call of ``deepen``."""

    def __init__(self, sums: Aggregation, grid: Grid) -> None:
        self._sums, self.grid = sums, grid
        self._growth = max(self.sound.points[-1] - sums.start, 8 * grid.steps[0]) * (1 if sums.heavy else 0.5)
        self._stuck = False

    @property
    def sound(self) -> Grid:
        return self.grid.while_within(SOUND)

    def deepen(self) -> bool:
        """Add one window, and say whether that gained anything."""
        before = self.sound
        edge = before.points[-1]
        for _ in range(0 if self._stuck or before.log_sf[-1] == -math.inf else _TRIES):
            window = _window(self._sums, edge + 0.6 * self._growth, edge + self._growth)
            if window is None:
                break
            grid = _joined(self.grid, window)
            reached = grid.while_within(SOUND).points[-1]
            if reached > edge:
                self.grid = grid
                self._growth = (2 if self._sums.heavy else 1.4) * max(reached - edge, self._growth / 4)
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

    theta = _tilt(cumulant, min(target, sums.most - step / 2) / step, first + size, _STEEPEST / max(places[-1], 1))
    weights = claim[places] * np.exp(theta * places)
    cut_short = largest < min(end, sums.severity.support[1])
    if cut_short and weights[places > 0.95 * places[-1]].sum() > 1e-13 * weights.sum():
        return None
    # The generating function of P(S > k) is (G(z) - 1) / (z - 1), where G is that of the sum.
    scale, log_z = cumulant(theta), theta - 2j * np.pi * np.arange(size // 2 + 1) / size
    logs = sums.counts.log_pgf(fft.rfft(np.bincount(places % size, weights, size)))
    rise = special.expm1(logs) * math.exp(-scale) if scale < 1 else np.exp(logs - scale) - math.exp(-scale)
    tilted = np.roll(fft.irfft(rise / special.expm1(log_z), size), -first)
    # The far end of the padding shows the round-off, and whatever has wrapped round from either side.
    noise = 4 * np.abs(tilted[-size // 32 :]).max() + 4 * EPS * tilted.max()
    k = first + np.arange(cells)
    tilted = tilted[:cells].clip(min=noise * 1e-3)
    log_sf = np.log(tilted) + scale - theta * k - math.log(sums.some_loss)
    error = noise / tilted + 16 * EPS * (abs(scale) + theta * k + sums.counts.mean)
    return sums.finished(Grid(step * k, np.full(cells, step), -np.expm1(log_sf.clip(max=0)), log_sf, error))


def _tilt(cumulant: Callable[[float], float], target: float, length: float, steepest: float) -> float:
    """The tilt that centres the sum at the target, or the strongest at which it stays within the FFT's length."""

    def chernoff(log_theta: float, point: float) -> float:
        """The log of Chernoff's bound at a point, and past the mgf's pole something larger that rises."""
        theta = math.exp(log_theta)
        return min(cumulant(theta) - theta * point, 1e12 * (1 + theta * length))

    def best(point: float) -> float:
        return optimize.minimize_scalar(chernoff, bounds=(mildest, math.log(steepest)), args=(point,)).x

    mildest = math.log(min(1e-3 / length, steepest / 2))
    centred, limit = best(target), best(length)
    room = chernoff(limit, length) + _WRAPPED
    if chernoff(centred, length) >= room or chernoff(mildest, length) <= room:
        return math.exp(centred)
    return math.exp(optimize.brentq(lambda log_theta: chernoff(log_theta, length) - room, mildest, centred, xtol=1e-3))
