"""The tail probabilities of a total at many points, from its least values to its far tail."""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from gfgm_sim.bernoulli.base import Law
from gfgm_sim.errors import LimitError
from gfgm_sim.exact.accuracy.rounding import rounding_of
from gfgm_sim.exact.distorted.remainder import Point, Remainders
from gfgm_sim.exact.distorted.stretches import Stretch, Stretches
from gfgm_sim.exact.distorted.tilted import Tilted, tilted_schemes
from gfgm_sim.exact.schemes.base import TINY
from gfgm_sim.exact.schemes.frames import frame_up_to
from gfgm_sim.exact.schemes.lattice import Lattice
from gfgm_sim.exact.schemes.question import Question
from gfgm_sim.exact.tabulated.shape import Jumps
from gfgm_sim.margins.risks import Risks
from gfgm_sim.model.measures import RVaR
from gfgm_sim.support.numerics import Interval
from gfgm_sim.support.types import FloatArray

DEEPEST_LISTED = 1e-100
"""A total on a lattice is listed down to this tail probability."""
_DEEPEST = 1e-40
"""Any other is surveyed down to this one, of which PH 0.25 makes 1e-10."""
_MOST_STRETCHES = 40
_FULL_TOLERANCE_DOWN_TO = 1e-7
_LOOSEST = 1e-3
_MOST_CELLS = 2**19
"""Of kinds times points, or kinds times frequencies. No finer lattice is tried after one of this size."""
_MOST_FAR_CELLS = 2**16
"""The same, past the probability down to which the full tolerance holds."""
_MOST_NODES = 2**15
_LOST = 0.02
"""A tail probability with this relative error ends the survey."""
_ZOOM = 16
"""Each stretch below the body is this much closer to the least total, or reaches this much further into the gains."""
_MOST_ZOOMS = 5
_WORTH_A_ZOOM = 1e-5
_RAREST_GAIN = 1e-9
_LOW_LEVEL = 0.01


class Nodes(NamedTuple):
    """Rising totals, and the probability beyond each that is not in a listed atom."""

    x: FloatArray
    sf: FloatArray
    error: FloatArray

    def between(self, start: float, end: float) -> "Nodes":
        inside = (self.x > start) & (self.x <= end)
        return Nodes(*(column[inside] for column in self))

    def point(self, position: int) -> Point:
        return Point(*(float(column[position]) for column in self))

    @classmethod
    def joined(cls, parts: list["Nodes"]) -> "Nodes":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


class Survey:
    """Reads a total's law off tilted lattices.

    Attributes:
        unit: The width of the body.
        doubt: An allowance, in units of loss, for what no lattice shows.
    """

    def __init__(self, risks: Risks, law: Law, rtol: float) -> None:
        self._risks, self._law, self._rtol = risks, law, rtol
        self._stretches = Stretches(risks, law, [RVaR(_LOW_LEVEL, 1)], rtol)
        self.median, self._body = self._stretches.median, self._stretches.body()
        self.unit = max(self._body.end - self.median, risks.spread)
        self.remainders = Remainders(risks, self.median)
        self.doubt = self._body.frame.doubt + (risks.step or 0.0)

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

    def nodes(self, jumps: Jumps) -> Nodes:
        body = self._read(self._body, jumps, self._rtol)
        return Nodes.joined([*self._downward(body, jumps), *self._upward(body, jumps)])

    def _downward(self, body: Nodes, jumps: Jumps) -> list[Nodes]:
        """The body, after finer stretches next to the least total or else wider ones over the gains."""
        risks, low, mass = self._risks, self._risks.support.low, 1 - jumps.masses.sum()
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
                lower = self._read(Stretch(start, end, frame_up_to(risks, end, question), 0.0), jumps, _LOOSEST)
            except LimitError:
                break
            if not len(lower.x):
                break
            parts = [lower, parts[0].between(end, math.inf), *parts[1:]]
        return parts

    def _upward(self, body: Nodes, jumps: Jumps) -> Iterator[Nodes]:
        stretch, last = self._body, body.point(-1)
        for _ in range(_MOST_STRETCHES):
            if stretch.end >= self._risks.support.high or last.sf + last.sf_error < _DEEPEST:
                return
            sf = last.sf + last.sf_error + jumps.masses[jumps.points > stretch.end].sum()
            stretch = self._stretches.after(stretch.end, sf)
            rtol = min(self._rtol * max(_FULL_TOLERANCE_DOWN_TO / sf, 1), max(_LOOSEST, self._rtol))
            nodes = self._read(stretch, jumps, rtol)
            if not len(nodes.x):
                continue
            yield nodes
            before, last = last, nodes.point(-1)
            is_far = sf < _FULL_TOLERANCE_DOWN_TO
            if is_far and (last.sf_error > _LOST * last.sf or self._has_met_asymptote(before, last)):
                return

    def _has_met_asymptote(self, before: Point, last: Point) -> bool:
        if not self.remainders.has_asymptote_from(before.total):
            return False
        rest, earlier = self.remainders.rest_at(last), self.remainders.rest_at(before)
        return rest is not None and earlier is not None and abs(rest - earlier) < self._rtol * (last.total - rest)

    def _schemes(self, stretch: Stretch, rtol: float) -> Iterator[Tilted]:
        return tilted_schemes(self._risks, self._law, stretch.frame, stretch.tilt, rtol, allocate=False)

    def _read(self, stretch: Stretch, jumps: Jumps, rtol: float) -> Nodes:
        """Finer lattices, until the probabilities are good to ``rtol`` of the first, or the lattices grow costly."""
        history: list[Tilted] = []
        nodes: Nodes | None = None
        with suppress(LimitError):
            for scheme in self._schemes(stretch, rtol):
                history = [*history[-2:], scheme]
                if scheme.step and len(history) < 3:
                    continue
                nodes = self._compared(history, stretch, jumps)
                is_good = len(nodes.x) < 2 or nodes.error.max() <= rtol * nodes.sf[0]
                width = len(scheme.points) if isinstance(scheme.inner, Lattice) else len(scheme.inner.frequencies)
                is_far = len(nodes.x) and stretch.tilt and nodes.sf[0] < _FULL_TOLERANCE_DOWN_TO
                if is_good or width * len(self._risks.kinds) >= (_MOST_FAR_CELLS if is_far else _MOST_CELLS):
                    break
        if nodes is None:
            raise LimitError("this total is too large to serve as a margin: its lattices pass the limits on their size")
        return nodes

    def _compared(self, history: list[Tilted], stretch: Stretch, jumps: Jumps) -> Nodes:
        """At points that all three lattices share, Richardson's extrapolation removes the error of second order."""
        finest, (low, high) = history[-1], self._risks.support
        x = history[0].points
        x = x[(x > max(stretch.start, low)) & (x <= stretch.end) & (x < high)]
        x = x[:: 1 + len(x) // _MOST_NODES]
        if not len(x):
            return Nodes(x, x, x)
        noise = finest.tie * finest.untilt(x)
        sfs = np.array([self._sfs(scheme, stretch, jumps, x) for scheme in history])
        if not finest.step:
            return Nodes(x, sfs[-1], noise)
        if jumps.are_all and isinstance(finest.inner, Lattice):
            earlier, sf = sfs[1:] + np.diff(sfs, axis=0) / 3
            return Nodes(x, sf, 2 * np.abs(sf - earlier) + noise)
        tilted = finest.masses(self._law) / finest.factors.clip(min=TINY)
        rounding = rounding_of(self._risks, finest.inner, tilted)
        hidden = rounding.probability_errors(x) * finest.untilt(x) if rounding else 0.0
        return Nodes(x, sfs[-1], 2 * np.abs(sfs[-1] - sfs[-2]) + hidden + noise)

    def _sfs(self, scheme: Tilted, stretch: Stretch, jumps: Jumps, x: FloatArray) -> FloatArray:
        masses = scheme.masses(self._law)
        if jumps.are_all and len(jumps.points) and isinstance(scheme.inner, Lattice):
            return scheme.sfs(masses - scheme.masses_of_atoms(self._risks, self._law, stretch.frame), x)
        from_each_jump = np.append(np.cumsum(jumps.masses[::-1])[::-1], 0)
        return scheme.sfs(masses, x) - from_each_jump[np.searchsorted(jumps.points, x, side="right")]
