"""The totals at which to give each risk's conditional mean, alike for exact and for simulated curves."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gfgm_sim.margins.risks import Risks
from gfgm_sim.numerics.decimals import tidy
from gfgm_sim.numerics.types import FloatArray
from gfgm_sim.support import inputs

_MOST_POINTS = 10_000
_FEWEST_POINTS = 200
_MOST_CELLS = 2**22
"""Of points times risks."""
_FINEST_LATTICE = 2**20
"""A lattice with more points than this across the curve is taken for a continuum."""
_GRID_LEVELS = np.array([0.01, 0.995])
_GRID_POINTS = 100


class CurvePoints(NamedTuple):
    points: FloatArray
    are_atoms: bool
    """Whether they are values that the total takes. If not, each stands for a density."""


def curve_points(risks: Risks, at: ArrayLike | None, quantiles: Callable[[FloatArray], FloatArray]) -> CurvePoints:
    """By default these are all the total's values if it has few, and otherwise a grid between two far quantiles."""
    values, step = _all_values(risks), risks.step
    if at is not None:
        points = np.unique(inputs.vector(np.atleast_1d(at), "at"))
        on_a_coarse_lattice = bool(step and np.ptp(points) < _FINEST_LATTICE * step)
        return CurvePoints(points, are_atoms=values is not None or on_a_coarse_lattice)
    if values is not None:
        return CurvePoints(np.unique(tidy(values, np.abs(values).max())), are_atoms=True)

    low, high = quantiles(_GRID_LEVELS)
    grid = np.linspace(low, high, _GRID_POINTS + 1)
    if not (step and high - low < _FINEST_LATTICE * step):
        return CurvePoints(grid[1:], are_atoms=False)
    points = low + step * np.unique(np.rint((grid - low) / step))
    return CurvePoints(tidy(points, np.abs(points).max()), are_atoms=True)


def _all_values(risks: Risks) -> FloatArray | None:
    most = min(_MOST_POINTS, max(_FEWEST_POINTS, _MOST_CELLS // risks.d))
    if risks.step and risks.support.width < most * risks.step:
        return risks.support.low + risks.step * np.arange(round(risks.support.width / risks.step) + 1)
    if risks.joint_outcomes > most:
        return None
    sums = np.zeros(1)
    for margin in risks.margins:
        sums = np.add.outer(sums, margin.atoms).ravel()
    return np.unique(sums)
