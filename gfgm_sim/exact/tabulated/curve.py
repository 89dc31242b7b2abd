"""A margin made of listed atoms and of a curve through the nodes of a survey."""

import math

import numpy as np

from gfgm_sim.errors import LimitError
from gfgm_sim.exact.tabulated.continuation import Axis, Knots, continued_down, continued_up
from gfgm_sim.exact.tabulated.shape import Jumps
from gfgm_sim.exact.tabulated.survey import Nodes, Survey
from gfgm_sim.margins import gaps
from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.compound.interpolated import Interpolated
from gfgm_sim.margins.tails import Tails
from gfgm_sim.support.numerics import Interval, from_each
from gfgm_sim.support.types import FloatArray

_SOUND = 0.05
"""A node is used only if both its tail probabilities have a smaller relative error."""
_FEWEST_KNOTS = 4
_FOLLOWED_TO = 0.1
"""The part of a node's error by which the curve may miss it. Following it closely would add wiggles and no truth."""


class Curve(Margin):
    """The law of a total that cannot be listed.

    Attributes:
        nodes: Those of the survey and beyond, each with all the error that the curve has there.
        surveyed_to: The greatest total whose probability was computed, and not continued.
    """

    def __init__(self, survey: Survey, jumps: Jumps, stretches: FloatArray, tails: Tails) -> None:
        self.key, self.support = object(), Interval(float(stretches[0, 0]), float(stretches[-1, 1]))
        self.atoms, self.gaps = jumps.points, gaps.between(stretches)
        self._atoms_below = np.append(0, np.cumsum(jumps.masses))
        self._atoms_above = np.append(from_each(jumps.masses), 0)
        self._mass = 1 - math.fsum(jumps.masses)
        self._axis = Axis(stretches, survey.median, survey.unit)

        nodes = survey.nodes(jumps)
        knots = self._knots(nodes)
        below = continued_down(knots, self._axis, tails.left)
        above = continued_up(knots, self._axis, tails.right, survey.remainders, self._mass)
        whole = Knots(*map(np.concatenate, zip(below, knots, above, strict=True)))
        self._rest = Interpolated(whole.w, whole.logits, _FOLLOWED_TO * whole.errors.clip(max=_SOUND), tails.right)
        self.surveyed_to = float(self._axis.total(knots.w[-1:])[0])
        self.nodes = self._checked(nodes.between(-math.inf, self.surveyed_to), above)
        self._at_atoms = self.cdf_and_sf(self.atoms)

    def cdf_and_sf(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        cdf, sf = self._rest.cdf_and_sf(self._axis.place(x))
        passed = np.searchsorted(self.atoms, x, side="right")
        cdf, sf = self._mass * cdf + self._atoms_below[passed], self._mass * sf + self._atoms_above[passed]
        return cdf.clip(max=1), sf.clip(max=1)

    def quantile(self, cdf: FloatArray, sf: FloatArray) -> FloatArray:
        """Between the two atoms that enclose the level, it is the curve's quantile at what the atoms leave."""
        cdf_at_atoms, sf_at_atoms = self._at_atoms
        from_below = np.searchsorted(cdf_at_atoms, cdf * (1 - gaps.ON_THE_JUMP))
        from_above = np.searchsorted(-sf_at_atoms, -sf * (1 + gaps.ON_THE_JUMP))
        passed = np.where(cdf < sf, from_below, from_above)
        own_cdf, own_sf = (cdf - self._atoms_below[passed]) / self._mass, (sf - self._atoms_above[passed]) / self._mass
        x = self._axis.total(self._rest.quantile(own_cdf.clip(min=0), own_sf.clip(min=0)))
        ends = np.concatenate([[self.support.low], self.atoms, [self.support.high]])
        x = np.where(own_sf <= 0, math.inf, x).clip(ends[passed], ends[passed + 1])
        return gaps.lower_quantiles(self, x, cdf, sf)

    def _knots(self, nodes: Nodes) -> Knots:
        """Every other sound node, so that those between can check the curve, and the best in each gap."""
        cdf, w = self._mass - nodes.sf, self._axis.place(nodes.x)
        is_sound = (nodes.error < _SOUND * np.minimum(cdf, nodes.sf)) & (w > 0) & np.isfinite(w)
        best_first = np.flatnonzero(is_sound)[np.argsort(nodes.error[is_sound], kind="stable")]
        _, first, counts = np.unique(w[best_first], return_index=True, return_counts=True)
        is_in_a_gap = counts > 1
        chosen = best_first[first][is_in_a_gap | (np.arange(len(first)) % 2 == 0)]
        if len(chosen) < _FEWEST_KNOTS:
            raise LimitError("this total cannot serve as a margin: no lattice of workable size resolves its law")
        cdf, sf = cdf[chosen], nodes.sf[chosen]
        return Knots(w[chosen], np.log(cdf) - np.log(sf), nodes.error[chosen] / np.minimum(cdf, sf))

    def _checked(self, nodes: Nodes, above: Knots) -> Nodes:
        _, sf = self._rest.cdf_and_sf(self._axis.place(nodes.x))
        surveyed = nodes._replace(error=nodes.error + 2 * np.abs(self._mass * sf - nodes.sf))
        far_sf = self._mass * np.exp(-np.logaddexp(0, above.logits))
        return Nodes.joined([surveyed, Nodes(self._axis.total(above.w), far_sf, far_sf * above.errors)])
