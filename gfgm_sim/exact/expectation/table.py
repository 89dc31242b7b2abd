"""``phi`` as a broken line, far finer than any lattice, so that no lattice steps over a narrow feature of it."""

from typing import NamedTuple

import numpy as np

from gfgm_sim.exact.expectation.function import TotalFunction
from gfgm_sim.margins.risks import Risks
from gfgm_sim.numerics.types import FloatArray

_FIRST_CELLS = 2**18
_STRAIGHT = 1e-6
"""A cell is halved again while its midpoint misses the chord by more than this share of the values."""
_MOST_HALVINGS = 24
_MOST_ROUGH_CELLS = 2**11
_INSIDE = 1e-12
"""In spreads. The line stays this far inside the support, at whose ends ``phi`` may be infinite, as ``log`` is."""
_JUMP = 0.1
"""The share of the values by which the midpoint of a cell of the last halving still misses, across a jump."""


class Weights(NamedTuple):
    values: FloatArray
    errors: FloatArray


class Table:
    """The nodes start on a ``widening_grid``, and close in on each jump and kink.

    Attributes:
        jumps: The totals at which ``phi`` was seen to jump.
        is_constant: Whether it had one value at all nodes.
    """

    def __init__(self, phi: TotalFunction, risks: Risks) -> None:
        centre, unit, (low, high) = risks.sizes @ risks.medians, risks.spread, risks.support
        self._phi = phi
        self._ends = np.nextafter([low + _INSIDE * unit, high - _INSIDE * unit], [high, low])
        reach = (risks.sizes @ np.array([margin.profile.reach for margin in risks.kind_margins])).clip(*self._ends)
        x = widening_grid(risks, reach, _FIRST_CELLS + 1).clip(*self._ends)
        y = phi.or_nan(x)
        nodes, values, misses = [x], [y], [np.zeros(len(x))]
        edges, heights = np.array([x[:-1], x[1:]]), np.array([y[:-1], y[1:]])
        for halvings_left in range(_MOST_HALVINGS, -1, -1):
            x = edges.mean(axis=0)
            y = phi.or_nan(x)
            with np.errstate(all="ignore"):
                miss = np.abs(y - heights.mean(axis=0))
                share = miss / np.abs(heights).max(axis=0)
            rough = np.flatnonzero(share > _STRAIGHT)
            rough = rough[np.argsort(np.abs(x[rough] - centre))[: _MOST_ROUGH_CELLS if halvings_left else 0]]
            miss[rough] = 0  # Their halves will tell.
            nodes, values, misses = [*nodes, x], [*values, y], [*misses, miss]
            self.jumps = x[share > _JUMP]
            if not len(rough):
                break
            edges, heights = _halves(edges[:, rough], x[rough]), _halves(heights[:, rough], y[rough])
        x, y = np.concatenate(nodes), np.concatenate(values)
        order = np.argsort(x, kind="stable")
        order = order[np.isfinite(y[order])]
        self._x, self._y, self._misses = x[order], y[order], np.nan_to_num(np.concatenate(misses)[order], posinf=0)
        self.is_constant = bool((self._y == self._y[:1]).all())

    def weights(self, points: FloatArray, step: float) -> Weights:
        """The mean of ``phi`` under the triangle around each point. The masses then stand for a continuous density."""
        own = points.clip(*self._ends)
        at_points = self._phi(own)
        inside = slice(np.searchsorted(self._x, own[0], side="right"), np.searchsorted(self._x, own[-1]))
        places = np.searchsorted(self._x[inside], own)
        x, y = np.insert(self._x[inside], places, own), np.insert(self._y[inside], places, at_points)
        misses = np.insert(self._misses[inside], places, 0)
        cell = np.repeat(np.arange(len(points) - 1), np.diff(places) + 1)
        start, end, widths = (x[:-1] - points[cell]) / step, (x[1:] - points[cell]) / step, np.diff(x)

        def under_triangles(left: FloatArray | float, right: FloatArray | float) -> FloatArray:
            """The integrals of a function that runs straight from ``left`` to ``right`` between two nodes."""
            upper = widths * (left * (2 * start + end) + right * (start + 2 * end)) / 6
            lower = widths * (left + right) / 2 - upper
            return np.add(np.bincount(cell, lower, len(points)), np.bincount(cell + 1, upper, len(points)), dtype=float)

        areas, miss = under_triangles(1.0, 1.0), np.maximum(misses[:-1], misses[1:])
        return Weights(
            values=np.divide(under_triangles(y[:-1], y[1:]), areas, out=at_points, where=areas > 0),
            errors=np.divide(under_triangles(miss, miss), areas, out=np.zeros(len(points)), where=areas > 0),
        )


def widening_grid(risks: Risks, ends: FloatArray, size: int) -> FloatArray:
    """Totals that are even in ``asinh`` of the distance from the centre: even in the body, and geometric far out."""
    centre, unit = risks.sizes @ risks.medians, risks.spread or 1.0
    first, last = np.arcsinh((ends - centre) / unit)
    return centre + unit * np.sinh(np.linspace(first, last, size))


def _halves(ends: FloatArray, middles: FloatArray) -> FloatArray:
    return np.array([np.append(ends[0], middles), np.append(middles, ends[1])])
