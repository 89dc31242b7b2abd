"""The tail probabilities of a total at many points, from its least values to its far tail."""

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from gfgm_sim.bernoulli.base import Law
from gfgm_sim.errors import LimitError
from gfgm_sim.exact.core.lattice import Lattice
from gfgm_sim.exact.core.question import Question
from gfgm_sim.exact.core.rounding import rounding_of
from gfgm_sim.exact.core.truncation import truncation_up_to
from gfgm_sim.exact.moments import mass_at_ends
from gfgm_sim.exact.tabulated.shape import jumps_of
from gfgm_sim.exact.tail.ranges import Stretch, Stretches
from gfgm_sim.exact.tail.remainder import asymptote_of
from gfgm_sim.exact.tail.tilted import Tilted, tilted_schemes
from gfgm_sim.margins.risks import Risks
from gfgm_sim.margins.tabulated.asymptote import Point
from gfgm_sim.margins.tabulated.nodes import Nodes
from gfgm_sim.model.measures import RVaR
from gfgm_sim.numerics.arrays import Interval
from gfgm_sim.numerics.tolerances import TINY
from gfgm_sim.numerics.types import FloatArray

DEEPEST_LISTED = 1e-100
"""A total on a lattice is listed down to this tail probability."""
_DEEPEST = 1e-40
"""Any other is surveyed down to this one, of which PH 0.25 makes 1e-10."""
_MOST_STRETCHES = 40
_FULL_TOLERANCE_DOWN_TO = 1e-7
_LOOSEST = 1e-3
_MOST_CELLS = 2**21
"""Of kinds times points, or kinds times frequencies. No finer lattice is tried after one of this size."""
_MOST_FAR_CELLS = 2**16
"""The same, past the probability down to which the full tolerance holds."""
_FEWEST_NODES, _MOST_NODES = 5, 2**16
_FOURTH_DIFFERENCE = 8
"""A cubic through the nodes misses by less than this part of their fourth difference."""
_LOST = 0.02
"""A tail probability with this relative error ends the survey."""
_ZOOM = 16
"""Each stretch below the body is this much closer to the least total, or reaches this much further into the gains."""
_MOST_ZOOMS = 5
_WORTH_A_ZOOM = 1e-5
_RAREST_GAIN = 1e-9
_LOW_LEVEL = 0.01


class Survey:
    """Reads a total's law off tilted lattices."""

    def __init__(self, risks: Risks, law: Law, rtol: float) -> None:
        self._risks, self._law, self._rtol = risks, law, rtol
        self._stretches = Stretches(risks, law, [RVaR(_LOW_LEVEL, 1)], rtol)
        self.median, self._body = self._stretches.median, self._stretches.body()
        self.asymptote = asymptote_of(risks, self.median)
        self.jumps, self._has_all_jumps = jumps_of(risks, law)

    def on_its_lattice(self) -> tuple[FloatArray, FloatArray] | None:
        """The values and their probabilities, if the total lies on a lattice of workable size."""
        if not self._risks.step or math.isinf(self._risks.support.low):
            return None
        stretch, points, masses = self._body, [], []
        for _ in range(_MOST_STRETCHES):
            scheme = next(self._schemes(stretch, self._rtol))
            if not scheme.discrete:
                return None
            own = scheme.masses(self._law)
            occurs = own > scheme.noise * scheme.factors
            is_last = stretch.end >= self._risks.support.high
            is_beyond = (scheme.points > stretch.end) & (not is_last)
            inside = occurs & (scheme.points > stretch.start) & ~is_beyond
            points.append(scheme.points[inside])
            masses.append(own[inside])
            sf = own[is_beyond].sum() + scheme.tie * float(scheme.untilt(np.array(stretch.end)))
            if is_last or sf < DEEPEST_LISTED:
                return np.concatenate(points), np.concatenate(masses)
            stretch = self._stretches.after(stretch.end, sf)
        return None

    def nodes(self) -> Nodes:
        body = self._read(self._body, self._rtol)
        return Nodes.joined([*self._downward(body), *self._upward(body)])

    def _downward(self, body: Nodes) -> list[Nodes]:
        """The body, after finer stretches next to the least total or else wider ones over the gains."""
        risks, low, mass = self._risks, self._risks.support.low, self.jumps.rest
        width = self._body.end - (self.median if math.isinf(low) else low)
        parts = [body.between(self.median - width, math.inf) if math.isinf(low) else body]
        for _ in range(_MOST_ZOOMS):
            if math.isinf(low):
                start, end = self.median - _ZOOM * width, self.median - width
                width, is_worth_it = width * _ZOOM, mass - parts[0].sf[0] > _RAREST_GAIN * mass
            else:
                width /= _ZOOM
                start, end = -math.inf, low + width
                is_worth_it = mass - np.interp(end, parts[0].x, parts[0].sf) > _WORTH_A_ZOOM * mass
            if not is_worth_it:
                break
            question = Question(levels=Interval(_LOW_LEVEL, 0.5), rtol=self._rtol, bottom=max(start, low))
            try:
                lower = self._read(Stretch(start, end, truncation_up_to(risks, end, question), 0.0), _LOOSEST)
            except LimitError:
                break
            if not len(lower.x):
                break
            parts = [lower, parts[0].between(end, math.inf), *parts[1:]]
        return parts

    def _upward(self, body: Nodes) -> Iterator[Nodes]:
        stretch, last = self._body, Point.of(body, -1)
        for _ in range(_MOST_STRETCHES):
            if stretch.end >= self._risks.support.high or last.sf + last.sf_error < _DEEPEST:
                return
            sf = last.sf + last.sf_error + float(self.jumps.beyond(np.array(stretch.end)))
            stretch = self._stretches.after(stretch.end, sf)
            rtol = min(self._rtol * max(_FULL_TOLERANCE_DOWN_TO / sf, 1), max(_LOOSEST, self._rtol))
            nodes = self._read(stretch, rtol)
            if not len(nodes.x):
                continue
            yield nodes
            before, last = last, Point.of(nodes, -1)
            is_far = sf < _FULL_TOLERANCE_DOWN_TO
            is_lost = nodes.noise[-1] > _LOST * last.sf
            if is_far and (is_lost or (self.asymptote and self.asymptote.is_met(before, last, self._rtol))):
                return

    def _schemes(self, stretch: Stretch, rtol: float) -> Iterator[Tilted]:
        return tilted_schemes(self._risks, self._law, stretch.truncation, stretch.tilt, rtol, allocate=False)

    def _read(self, stretch: Stretch, rtol: float) -> Nodes:
        """Finer lattices, until the probabilities are good to ``rtol`` of the first, or the lattices grow costly."""
        history: list[Tilted] = []
        nodes: Nodes | None = None
        with suppress(LimitError):
            for scheme in self._schemes(stretch, rtol):
                history = [*history[-2:], scheme]
                if scheme.step and len(history) < 3:
                    continue
                nodes = self._compared(history, stretch)
                is_good = len(nodes.x) < 2 or nodes.error.max() <= rtol * nodes.sf[0]
                width = len(scheme.points) if isinstance(scheme.inner, Lattice) else len(scheme.inner.frequencies)
                is_far = len(nodes.x) and stretch.tilt and nodes.sf[0] < _FULL_TOLERANCE_DOWN_TO
                if (
                    is_good
                    or len(nodes.x) > _MOST_NODES / 2
                    or width * len(self._risks.kinds) >= (_MOST_FAR_CELLS if is_far else _MOST_CELLS)
                ):
                    break
        if nodes is None:
            raise LimitError("this total is too large to serve as a margin: its lattices pass the limits on their size")
        return nodes

    def _compared(self, history: list[Tilted], stretch: Stretch) -> Nodes:
        """Where every atom is set apart, Richardson's extrapolation removes the error of second order.

        That takes the points that all three lattices share. Otherwise the finest has the last word.
        """
        finest, (low, high) = history[-1], self._risks.support
        extrapolates = bool(finest.step and self._has_all_jumps and isinstance(finest.inner, Lattice))
        x = history[0].points if extrapolates else finest.points + finest.step / 2
        x = x[(x > max(stretch.start, low)) & (x <= stretch.end) & (x < high)]
        x = x[:: 1 + len(x) // _MOST_NODES]
        if len(x) < _FEWEST_NODES:
            return Nodes.unrounded(x[:0], x[:0], x[:0])
        noise = finest.tie * finest.untilt(x)
        sfs = np.array([self._sfs(scheme, stretch, x) for scheme in history])
        if not finest.step:
            return Nodes(x, sfs[-1], np.abs(np.gradient(sfs[-1])), np.gradient(x), noise)
        rounding = rounding_of(self._risks, finest.inner, finest.masses(self._law) / finest.factors.clip(min=TINY))
        assert rounding is not None
        reach = np.maximum(rounding.usual_reach, np.gradient(x))
        # The gains below the floors move the total by this much, which is an error in probability too.
        noise += stretch.truncation.doubt * np.abs(np.gradient(sfs[-1], x))
        if not extrapolates:
            return Nodes(x, sfs[-1], 2 * np.abs(sfs[-1] - sfs[-2]), reach, noise)
        earlier, sf = sfs[1:] + np.diff(sfs, axis=0) / 3
        between_nodes = np.pad(np.abs(np.diff(sf, n=4)), 2, mode="edge") / _FOURTH_DIFFERENCE
        return Nodes(x, sf, 2 * np.abs(sf - earlier) + between_nodes, reach, noise)

    def _sfs(self, scheme: Tilted, stretch: Stretch, x: FloatArray) -> FloatArray:
        masses = scheme.with_sharp_least_atom(self._law, mass_at_ends(self._risks, self._law).least)
        if self._has_all_jumps and len(self.jumps.points) and isinstance(scheme.inner, Lattice):
            return scheme.sfs(masses - scheme.masses_of_atoms(self._risks, self._law, stretch.truncation), x)
        return scheme.sfs(masses, x) - self.jumps.beyond(x)
