"""The list of a distribution's whole numbers and their probabilities, from its pmf alone.

The pmf is the one method that is fast and right for all of SciPy's: some sum their cdf term by term, and the new
classes interpolate theirs between the integers.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from gfgm_sim.errors import InputError, LimitError
from gfgm_sim.margins.from_scipy.known import Stock
from gfgm_sim.margins.probe import EACH_TWICE_THE_LAST, classify
from gfgm_sim.margins.tails import Tail, Tails, TailSide, Undecided
from gfgm_sim.numerics.arrays import Interval
from gfgm_sim.numerics.tolerances import TINY
from gfgm_sim.numerics.types import FloatArray

LUMP = 2**-12
"""The relative width of the lumps that stand for a power tail beyond the listed integers."""
_LUMP_LOGS = np.append(np.arange(0, 20, LUMP), np.arange(20, 330, 0.02))
"""The logarithms of the lumps' edges, over the end of the list. They widen where no probability is left."""
_REACH = 2**21
"""The most integers that are listed on each side of the centre."""
_LONG = 2**16
"""A list this long shows whether a tail is a power."""
_SIZES = (_LONG, _REACH)
_STOCK_SIZES = (2**8, 2**12, _LONG, 2**17, 2**18, 2**19, 2**20, _REACH)
"""SciPy's own families have no gaps, so a walk can stop early. In any other, a run of zeros may hide a rare loss."""
_MISSING = 1e-11
"""A pmf of the user's own that leaves more than this unaccounted for is searched for more, past any gap."""
_ROUNDING = 1e-6
"""How far from 1 a pmf may add up: SciPy's lose digits where their parameters are large."""
_LARGE_MEAN = 1e6
"""From here on, SciPy's Poisson pmf has fewer than nine digits."""
_NEGATIVE = -1e-12
"""A probability below this is no round-off."""
_FADED = 1e-22
"""A list whose last probability is below this leaves out nothing that a level can show."""
_NOTICEABLE = 1e-9
"""A least value that has this probability is close enough to the bulk to start from."""
_STEADY_POWER = 1e-2
"""A pmf whose power changes by less than this over three doublings has a power tail."""
_ORDER_DECIMALS, _ORDER_NOISE, _ORDER_ERROR = 4, 1e-5, 1e-3
"""A measured order within the noise of a short decimal is that decimal; moments that close to it get a warning."""


class Integers(NamedTuple):
    """A distribution on the whole numbers, and one of them to start from."""

    pmf: Callable[[FloatArray], FloatArray]
    log_pmf: Callable[[FloatArray], FloatArray]
    support: Interval
    centre: float

    @classmethod
    def of(cls, frozen: Any) -> "Integers":
        """SciPy's pmf is 0 unless ``k - loc`` is exactly whole, so this takes a distribution with no ``loc``."""
        support = Interval(*map(float, frozen.support()))
        # SciPy finds some medians by summing the pmf, which is slow where they are far out.
        starts_near = math.isfinite(support.low) and frozen.pmf(support.low) > _NOTICEABLE
        try:
            centre = support.low if starts_near else float(np.floor(frozen.median()))
        except RuntimeError:  # SciPy's search gave up, as it does where a pmf adds up to less than a half.
            centre = support.low
        is_poisson = type(getattr(frozen, "dist", None)) is type(stats.poisson)
        if is_poisson and (mean := float(frozen.mean())) > _LARGE_MEAN:
            log_pmf = partial(_poisson_log_pmf, mean)
            return cls(lambda k: np.exp(log_pmf(k)), log_pmf, support, float(math.floor(mean)))
        return cls(frozen.pmf, frozen.logpmf, support, centre)


def _poisson_log_pmf(mean: float, k: FloatArray) -> FloatArray:
    """By the saddle-point form of Loader (2000), for a large mean. Counts below 1 are as good as impossible."""
    k = np.maximum(k, 1)
    deviance = k * np.log1p((k - mean) / mean) - (k - mean)
    return -deviance - np.log(2 * np.pi * k) / 2 - 1 / (12 * k)


class Listing(NamedTuple):
    values: FloatArray
    masses: FloatArray
    tails: Tails
    lumped_from: float
    """The distance from which lumps stand for the integers. Infinite if there are none."""


class _Half(NamedTuple):
    """The probabilities on one side of the centre, by their distance from it."""

    distances: FloatArray
    masses: FloatArray
    tail: Tail
    lumped_from: float = math.inf


def list_integers(source: Integers, loc: float, name: str, stock: Stock | None) -> Listing:
    """``loc`` plus each whole number that has a probability."""
    if not math.isfinite(source.centre):
        raise LimitError(f"SciPy cannot find the median of {name}; use a continuous distribution in its place")
    sizes = _STOCK_SIZES if stock else _SIZES
    for first in range(len(sizes)):
        left, right = (_Walk(source, side, name, stock).half(sizes[first:]) for side in TailSide)
        off_centre = left.distances > 0
        masses = np.append(left.masses[off_centre], right.masses)
        if abs(masses.sum() - 1) < (_ROUNDING if stock else _MISSING):
            break
    if not abs(masses.sum() - 1) < _ROUNDING:
        raise InputError(
            f"the probabilities of {name} must sum to 1; those within {_REACH:,} of "
            f"{source.centre + loc:g} sum to {masses.sum():.9g}"
        )
    values = source.centre + np.append(-left.distances[off_centre], right.distances)
    return Listing(values + loc, masses, Tails(left.tail, right.tail), min(left.lumped_from, right.lumped_from))


class _Walk:
    """From the centre to one side, until the support or the probability ends, or the tail shows itself a power."""

    def __init__(self, source: Integers, side: TailSide, name: str, stock: Stock | None) -> None:
        self._source, self._side, self._name, self._is_stock = source, side, name, stock is not None
        self._room = abs(side.end_of(source.support) - source.centre)
        tails = stock.tails() if stock else None
        self._known_tail = tails.on(side) if tails and math.isinf(self._room) else None

    def half(self, sizes: tuple[int, ...]) -> _Half:
        masses = np.empty(0)
        for size in sizes:
            distances = np.arange(min(size, self._room) + 1.0)
            masses = np.append(masses, self._pmf(distances[len(masses) :]))
            if size >= self._room:
                return _Half(distances, masses, Tail())
            outermost = masses[-1:] if self._is_stock else masses[-size // 4 :]
            if outermost.max() < TINY:
                break
            if math.isinf(self._room) and size in _SIZES and _falls_like_a_power(masses):
                return self._with_lumps(distances, masses)
        kept = masses >= TINY
        return self._with_light_tail(distances[kept], masses[kept])

    def _pmf(self, distances: FloatArray) -> FloatArray:
        with np.errstate(all="ignore"):
            masses = self._source.pmf(self._source.centre + self._side.value * distances)
        if (masses < _NEGATIVE).any():
            raise InputError(f"{self._name} has a negative probability")
        return np.nan_to_num(masses).clip(min=0)  # A formula such as mu**k / k! overflows far out.

    def _with_light_tail(self, distances: FloatArray, masses: FloatArray) -> _Half:
        fades = len(distances) > EACH_TWICE_THE_LAST.max() and masses[-1] < _FADED
        fills_the_list = len(distances) > 0 and distances[-1] > 0.99 * _REACH
        if fills_the_list and not fades:
            raise LimitError(
                f"{self._name} spreads over more than {_REACH:,} whole numbers on one side of its median; "
                "use a continuous distribution in its place"
            )
        if self._known_tail or math.isfinite(self._room) or not fades:
            return _Half(distances, masses, self._known_tail or Tail())
        probes = (len(distances) - 1) // EACH_TWICE_THE_LAST
        tail = classify(distances[probes], -np.log(masses[probes]), TINY)
        return _Half(distances, masses, tail._replace(order=math.inf, doubtful_orders=Undecided()))

    def _with_lumps(self, distances: FloatArray, masses: FloatArray) -> _Half:
        last = distances[-1]
        tail = self._known_tail or self._power_tail(last)
        power = tail.order + 1
        edges = (last + 0.5) * np.exp(_LUMP_LOGS)
        beyond_edges = masses[-1] * last / (power - 1) * (edges / last) ** (1 - power)
        lumps = np.rint(np.sqrt(edges[1:] * edges[:-1]))
        return _Half(np.append(distances, lumps), np.append(masses, -np.diff(beyond_edges)), tail, lumped_from=last)

    def _power_tail(self, last: float) -> Tail:
        """Measure the order far beyond the list, where lower powers have died away."""
        near, distant = 64 * last, 256 * last
        fall = self._pmf(np.array(near)) / self._pmf(np.array(distant))
        order = math.log(fall) / math.log(distant / near) - 1
        if abs(order - round(order, _ORDER_DECIMALS)) < _ORDER_NOISE:
            order = round(order, _ORDER_DECIMALS)
        return Tail(order, rate=0.0, doubtful_orders=Undecided(order - _ORDER_ERROR, order + _ORDER_ERROR))


def _falls_like_a_power(masses: FloatArray) -> bool:
    probes = (len(masses) - 1) // EACH_TWICE_THE_LAST
    powers = -np.diff(np.log2(masses[probes] + TINY))
    return bool(powers[-1] > 1 and np.ptp(powers) < _STEADY_POWER)
