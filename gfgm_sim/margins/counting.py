"""SciPy's distributions on the integers, tabulated from their pmf alone.

The pmf is the one method that is fast and right for all of them: some sum their cdf term by term, and the new
classes interpolate theirs between the integers.
"""

import math
from collections.abc import Callable

import numpy as np

from gfgm_sim.errors import LimitError
from gfgm_sim.inputs import Array
from gfgm_sim.margins.base import Moments
from gfgm_sim.margins.discrete import Discrete
from gfgm_sim.margins.split import Split
from gfgm_sim.margins.tails import DEEPEST, Tail, classify

_REACH = 2**21
"""How many integers are listed on each side of the centre."""
_PROBES = np.array([8, 4, 2, 1])
_LUMP = 2**-12
"""The relative width of the lumps that stand for a power tail beyond the listed integers."""


class Counting(Discrete):
    def __init__(self, pmf: Callable[[Array], Array], support: tuple[float, float], centre: float, name: str) -> None:
        self._name = name
        self._lumped_from = math.inf
        if not math.isfinite(centre):
            raise LimitError(f"SciPy cannot find the median of {name}; use a continuous distribution in its place")
        below, left, self._left = self._side(lambda k: pmf(centre - k), centre - support[0])
        above, right, self._right = self._side(lambda k: pmf(centre + k), support[1] - centre)
        self._set(centre + np.append(-below[:0:-1], above), np.append(left[:0:-1], right))
        self._support = support

    def _side(self, pmf: Callable[[Array], Array], room: float) -> tuple[Array, Array, Tail]:
        """Distances from the centre, their probabilities, and the tail's weight."""
        for size in (2**8, 2**12, 2**16, _REACH):
            steps = np.arange(min(size, room) + 1)
            mass = pmf(steps)
            if size >= room:
                return steps, mass, Tail()
            if mass[-1] < DEEPEST:
                break
            powers = -np.diff(np.log2(mass[size // _PROBES] + DEEPEST))
            if math.isinf(room) and size >= 2**16 and powers[-1] > 1 and np.ptp(powers) < 1e-2:
                return self._with_power_tail(pmf, steps, mass)
        steps, mass = steps[mass >= DEEPEST], mass[mass >= DEEPEST]
        if math.isinf(room) and len(steps) > 8 and mass[-1] < 1e-22:
            probes = (len(steps) - 1) // _PROBES
            tail = classify(steps[probes], -np.log(mass[probes]), DEEPEST)
            return steps, mass, tail._replace(order=math.inf)
        if mass[-1] > 1e-22 and len(steps) > _REACH:
            raise LimitError(
                f"{self._name} spreads over more than {_REACH:,} whole numbers on one side of its median; "
                "use a continuous distribution in its place"
            )
        return steps, mass, Tail()

    def _with_power_tail(self, pmf: Callable[[Array], Array], steps: Array, mass: Array) -> tuple[Array, Array, Tail]:
        near, far = steps[-1] * 64, steps[-1] * 256
        power = math.log(pmf(np.array(near)) / pmf(np.array(far))) / math.log(far / near)
        power = round(power, 4) if abs(power - round(power, 4)) < 1e-5 else power
        logs = np.append(np.arange(0, 20, _LUMP), np.arange(20, 330, 0.02))
        edges = (steps[-1] + 0.5) * np.exp(logs)
        beyond = mass[-1] * steps[-1] / (power - 1) * (edges / steps[-1]) ** (1 - power)
        lumps = np.rint(np.sqrt(edges[1:] * edges[:-1]))
        self._lumped_from = steps[-1]
        return np.append(steps, lumps), np.append(mass, -np.diff(beyond)), Tail(power - 1, 0.0)

    def _blur(self, top: float) -> float:
        return _LUMP * top if top > self._lumped_from else 0.0

    def _log_expect(self, log_g: Callable[[Array], Array], split: Split) -> Moments:
        value, error = super()._log_expect(log_g, split)
        if math.isinf(self._lumped_from):
            return Moments(value, error)
        lumped = super()._log_expect(lambda x: np.where(abs(x) > self._lumped_from, log_g(x), -np.inf), split).value
        return Moments(value, error + _LUMP / 4 * np.exp(lumped - value.clip(min=-1e300)))

    def __repr__(self) -> str:
        return f"<{self._name}>"
