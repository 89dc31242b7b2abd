"""SciPy's distributions on the integers, tabulated from their pmf alone.

The pmf is the one method that is fast and right for all of them: some sum their cdf term by term, and the new
classes interpolate theirs between the integers.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gfgm_sim.errors import InputError, LimitError
from gfgm_sim.margins.base import Moments
from gfgm_sim.margins.discrete import Discrete
from gfgm_sim.margins.expectations import far
from gfgm_sim.margins.from_scipy.known import Stock
from gfgm_sim.margins.split import Split
from gfgm_sim.margins.tails import DEEPEST, Doubt, Tail, classify
from gfgm_sim.support.inputs import Array
from gfgm_sim.support.numerics import Interval

_REACH = 2**21
"""How many integers are listed on each side of the centre."""
_SIZES = (2**8, 2**12, 2**16, _REACH)
_PROBES = np.array([8, 4, 2, 1])
_LUMP = 2**-12
"""The relative width of the lumps that stand for a power tail beyond the listed integers."""
_MISSING = 1e-11
"""A pmf of the user's own that leaves more than this unaccounted for is searched for more, past any gap."""
_ROUNDING = 1e-6
"""How far from 1 a pmf may add up: SciPy's lose digits where their parameters are large."""
_LISTED_TAIL = 1e-250
"""Below this probability, what the list leaves out starts to show."""


class Integers(NamedTuple):
    """A distribution on the whole numbers from ``low`` to ``high``, and one of them to start from."""

    pmf: Callable[[Array], Array]
    log_pmf: Callable[[Array], Array]
    low: float
    high: float
    centre: float


class _Side(NamedTuple):
    distances: Array
    masses: Array
    tail: Tail


class Counting(Discrete):
    """``loc`` plus a whole number."""

    def __init__(self, source: Integers, loc: float, name: str, stock: Stock | None) -> None:
        self._integers, self._loc, self._name, self._stock = source, loc, name, stock
        if not math.isfinite(source.centre):
            raise LimitError(f"SciPy cannot find the median of {name}; use a continuous distribution in its place")
        # SciPy's own families have no gaps. In any other, a stretch of zeros may hide a rare loss.
        for at_least in _SIZES if stock else _SIZES[2:]:
            self._lumped_from = math.inf
            left, right = self._side(-1, at_least), self._side(1, at_least)
            values = source.centre + np.append(-left.distances[left.distances > 0], right.distances)
            masses = np.append(left.masses[left.distances > 0], right.masses)
            if abs(masses.sum() - 1) < (_ROUNDING if stock else _MISSING):
                break
        if not abs(masses.sum() - 1) < _ROUNDING:
            raise InputError(
                f"the probabilities of {name} must sum to 1; those within {_REACH:,} of "
                f"{source.centre + loc:g} sum to {masses.sum():.9g}"
            )
        self._set(values + loc, masses)
        self.left_tail, self.right_tail = left.tail, right.tail
        self.support = Interval(source.low + loc, source.high + loc)
        self.key = (self.key, self.support, stock)

    def _side(self, side: int, at_least: int) -> _Side:
        """The probabilities to the right (1) or to the left (-1) of the centre."""
        source, tails = self._integers, self._stock.tails() if self._stock else None
        room = source.high - source.centre if side > 0 else source.centre - source.low
        known = tails[side > 0] if tails and math.isinf(room) else None

        def pmf(distances: Array) -> Array:
            with np.errstate(all="ignore"):
                masses = source.pmf(source.centre + side * distances)
            if (masses < -1e-12).any():
                raise InputError(f"{self._name} has a negative probability")
            return np.nan_to_num(masses).clip(min=0)  # A formula such as mu**k / k! overflows far out.

        for size in (size for size in _SIZES if size >= at_least):
            steps = np.arange(min(size, room) + 1.0)
            mass = pmf(steps)
            if size >= room:
                return _Side(steps, mass, Tail())
            if mass[-1 if self._stock else -size // 4 :].max() < DEEPEST:
                break
            powers = -np.diff(np.log2(mass[size // _PROBES] + DEEPEST))
            if math.isinf(room) and size >= 2**16 and powers[-1] > 1 and np.ptp(powers) < 1e-2:
                return self._with_power_tail(pmf, steps, mass, known)
        steps, mass = steps[mass >= DEEPEST], mass[mass >= DEEPEST]
        fades = len(steps) > 8 and mass[-1] < 1e-22
        if len(steps) and steps[-1] > 0.99 * _REACH and not fades:
            raise LimitError(
                f"{self._name} spreads over more than {_REACH:,} whole numbers on one side of its median; "
                "use a continuous distribution in its place"
            )
        if known or math.isfinite(room) or not fades:
            return _Side(steps, mass, known or Tail())
        probes = (len(steps) - 1) // _PROBES
        tail = classify(steps[probes], -np.log(mass[probes]), DEEPEST)
        return _Side(steps, mass, tail._replace(order=math.inf, doubtful_orders=Doubt()))

    def _with_power_tail(self, pmf: Callable[[Array], Array], steps: Array, mass: Array, known: Tail | None) -> _Side:
        if known is None:
            near, distant = steps[-1] * 64, steps[-1] * 256
            order = math.log(pmf(np.array(near)) / pmf(np.array(distant))) / math.log(distant / near) - 1
            order = round(order, 4) if abs(order - round(order, 4)) < 1e-5 else order
            known = Tail(order, 0.0, doubtful_orders=Doubt(order - 1e-3, order + 1e-3))
        power = known.order + 1
        logs = np.append(np.arange(0, 20, _LUMP), np.arange(20, 330, 0.02))
        edges = (steps[-1] + 0.5) * np.exp(logs)
        beyond = mass[-1] * steps[-1] / (power - 1) * (edges / steps[-1]) ** (1 - power)
        lumps = np.rint(np.sqrt(edges[1:] * edges[:-1]))
        self._lumped_from = steps[-1]
        return _Side(np.append(steps, lumps), np.append(mass, -np.diff(beyond)), known)

    def _mgf_part(self, part: far.Part) -> far.Logs:
        """The list, then the log pmf term by term, and then the log pmf as a curve."""
        end = min(part.stop, self.support[1])
        listed_to = float(self.isf(_LISTED_TAIL))
        if end <= listed_to or math.isfinite(self._lumped_from):
            return super()._mgf_part(part)
        total = super()._mgf_part(part._replace(stop=max(part.start, listed_to)))
        first = round(max(listed_to, part.start - 1) - self._loc)
        whole = np.arange(first, min(first + _SIZES[2], self._integers.high) + 1.0)
        with np.errstate(all="ignore"):
            beyond = self._log_sf_curve(whole[-1:] + 0.5) if whole[-1] < self._integers.high else [-np.inf]
            logs = np.append(self._integers.log_pmf(whole[1:]), beyond)
        if np.isnan(logs).any():  # The user's pmf underflows: nothing more is known than how the list ends.
            last = far.over_steps(part._replace(start=listed_to - 1), self.atoms, np.log(self._above[1:] + DEEPEST))
            return total.up_to(last.value + 20)
        log_sf = np.logaddexp.accumulate(logs[::-1])[::-1]
        terms = far.over_steps(part._replace(start=max(part.start, listed_to)), whole + self._loc, log_sf)
        total = total.plus(terms._replace(error=terms.error + 1e-9))
        # A falling pmf's sum lies between its integrals from one step earlier and from one step later.
        rest = part._replace(start=max(part.start, whole[-1] + self._loc), stop=end)
        least = far.over_curve(rest, lambda x: self._log_sf_curve(x - self._loc + 1), _SIZES[1])
        most = far.over_curve(rest, lambda x: self._log_sf_curve(x - self._loc - 1), _SIZES[1])
        return total.plus(far.Logs((least.value + most.value) / 2, abs(most.value - least.value) / 2 + most.error))

    def _log_sf_curve(self, k: Array) -> Array:
        """The log of the integral from ``k`` of the pmf, drawn as a curve through the whole numbers."""

        def log_density(at: Array) -> Array:
            below = np.floor(at)
            return (1 - (at - below)) * self._integers.log_pmf(below) + (at - below) * self._integers.log_pmf(below + 1)

        return far.log_sf_from_density(log_density, k, self._integers.centre, self._integers.high)

    def blur(self, top: float) -> float:
        return _LUMP * top if top > self._lumped_from else 0.0

    def _log_expect(self, log_g: Callable[[Array], Array], split: Split) -> Moments:
        value, error = super()._log_expect(log_g, split)
        if math.isinf(self._lumped_from):
            return Moments(value, error)
        lumped = super()._log_expect(lambda x: np.where(abs(x) > self._lumped_from, log_g(x), -np.inf), split).value
        return Moments(value, error + _LUMP / 4 * np.exp(lumped - value.clip(min=-1e300)))

    def __repr__(self) -> str:
        return f"<{self._name}>"
