"""What rounding the risks to a lattice can hide, judged from the masses of that lattice alone.

Lattices that agree prove little: where the total has an atom, a kink or a narrow peak, several coarse ones give
the same wrong answer. But rounding adds centred noise of a known variance, so its effect on a probability is
about half that variance times the slope of the density nearby, and its effect on a quantile is at most its reach.
"""

import math
from abc import abstractmethod
from functools import cached_property

import numpy as np
from scipy import ndimage

from gfgm_sim.exact.core.points import OnPoints
from gfgm_sim.exact.core.scheme import Scheme
from gfgm_sim.margins.discretise import RoundedRisk, spread
from gfgm_sim.margins.risks import Risks
from gfgm_sim.margins.states import States
from gfgm_sim.numerics.tolerances import EPS
from gfgm_sim.numerics.types import FloatArray

_CELL_VARIANCE = 1 / 6
"""The variance, in squared steps, of rounding a value that lies anywhere in its cell."""
_RISKS_BEHIND_A_TAIL = 3
"""However rarely each risk leaves its usual cell, a large total means that a few of them did."""
_INTERPOLATION = 1 / 8
"""A chord misses a parabola by an eighth of its second difference."""


def rounding_of(risks: Risks, scheme: Scheme, masses: FloatArray) -> "Rounding | None":
    """None where the scheme rounds nothing."""
    return scheme.rounding(risks, masses) if isinstance(scheme, RoundedScheme) and scheme.step else None


class RoundedScheme(OnPoints):
    """A scheme whose masses, if it has a ``step``, are those of a total that was moved a little."""

    cells = 0
    """Kinds times points or frequencies: a measure of what it costs."""

    @abstractmethod
    def rounding(self, risks: Risks, masses: FloatArray) -> "Rounding":
        """What that can hide in these masses."""

    def untilt(self, at: FloatArray) -> FloatArray:
        """The factors that turn the errors of ``rounding`` at these totals into true ones."""
        return np.ones(np.shape(at))

    def noise_at(self, at: FloatArray) -> FloatArray:
        """The round-off in the probability beyond each of these totals."""
        return self.tie * self.untilt(at)

    def with_exact_least_atom(self, masses: FloatArray, chance: float) -> FloatArray:
        """A band of low frequencies spreads the atom of the least total, which has this chance, and makes it ring."""
        return masses


class Rounding:
    """The noise between the true total and the one whose ``masses`` lie on a lattice, with these kinds ``rounded``."""

    def __init__(self, risks: Risks, lattice: OnPoints, masses: FloatArray, rounded: dict[int, RoundedRisk]) -> None:
        self._risks, self._lattice, self._masses, self._rounded = risks, lattice, masses, rounded
        self._sizes = risks.sizes[list(rounded)]
        self._has_density = np.array([len(risks.kinds[kind].margin.atoms) == 0 for kind in rounded])
        fullest_by_state = np.array([risk.outline.fullest for risk in rounded.values()]).reshape(-1, risks.state_count)
        self._fullest_cells = fullest_by_state.max(axis=1)

        # In squared steps. A risk that nearly always stays on one point is hardly ever rounded.
        variances = np.minimum(1 - fullest_by_state.min(axis=1), list(map(_variance_from, rounded.values())))
        variance = self._sizes @ variances + _RISKS_BEHIND_A_TAIL * _CELL_VARIANCE
        self._variance = float(min(variance, self._sizes.sum() * _CELL_VARIANCE))
        self._cells_nearby = 2 + math.ceil(2 * math.sqrt(self._variance))

    @property
    def reach(self) -> float:
        """How far rounding can move the total at all: a cell for each risk, or what Hoeffding's inequality allows."""
        d = self._risks.d
        cells = min(d, math.sqrt(-d * math.log(self._lattice.noise) / 2))
        return (cells + 0.5) * self._lattice.step

    @property
    def usual_reach(self) -> float:
        """How far rounding commonly moves the total."""
        return (1 + 2 * math.sqrt(self._variance)) * self._lattice.step

    def nearby(self, t: float) -> FloatArray:
        """The weights of the cells from which rounding commonly carries mass to ``t``."""
        distances = np.abs(self._lattice.points - t)
        return (distances <= self._cells_nearby * self._lattice.step).astype(float)

    def probability_errors(self, at: FloatArray) -> FloatArray:
        """For ``P(S > t)`` at each point."""
        steepest = self._largest_nearby(self._slopes, at)
        return (self._variance / 2 + _INTERPOLATION) * steepest

    def cell_errors(self, at: FloatArray) -> FloatArray:
        """For ``P(S > t)`` in the mean square, where the cells from these points on are summed.

        An atom that rounding spreads is off by about its own mass, and a density by its slope.
        """
        cells = np.rint((at - self._lattice.lowest) / self._lattice.step).clip(0, len(self._masses) - 1).astype(int)
        by_mass = math.sqrt(2 * self._variance) * np.abs(self._masses[cells])
        return np.minimum(by_mass, 2 * self._variance * self._slopes[cells])

    def premium_errors(self, at: FloatArray) -> FloatArray:
        """For ``E[(S - t)+]`` at each point."""
        fullest = self._largest_nearby(self._masses, at)
        return (self._variance / 2 + _INTERPOLATION) * fullest * self._lattice.step

    def quantile_error(self, level: float, quantile: float, is_clear_of_atoms: bool) -> float:
        """``is_clear_of_atoms`` says that the total is known to have none within reach of the quantile."""
        slack = self.probability_errors(np.array([quantile])).item()
        low, high = self._lattice.quantile_range(self._masses, level, slack)
        seen = max(high - quantile, quantile - low)
        hidden = self._hidden_share
        if is_clear_of_atoms and hidden * self._lattice.step > seen:
            hidden = min(hidden, self._hidden_in_densities)
        return min(seen + hidden * self._lattice.step, self.reach)

    def shortfall_error(self, level: float, start: float) -> float:
        """ES is subadditive, so it moves by no more than the ES of the noise, which is sub-Gaussian."""
        d = self._risks.d
        most = min(d, math.sqrt(-d * math.log1p(-level) / 2) + 0.5) * self._lattice.step
        return min(self.premium_errors(np.array([start])).item() / (1 - level), most)

    def felt_by_shares(self, proportions: FloatArray) -> FloatArray:
        """How much of the value's error a share may have, given its proportion of the value."""
        return np.ones(proportions.shape)

    def roughness(self, t: float) -> float:
        """Close to 0 where the lattice follows the density, and 1 where all the mass sits in a cell or two."""
        return self._relative_to_masses(self._slopes, t)

    def _relative_to_masses(self, values: FloatArray, t: float) -> float:
        """The largest of some values near a point, over the largest mass there; at most 1."""
        at = np.array([t])
        fullest = max(self._largest_nearby(self._masses, at).item(), self._lattice.noise)
        return min(1.0, self._largest_nearby(values, at).item() / fullest)

    @property
    def _hidden_share(self) -> float:
        """The part of the total that may have structure within a cell. Each risk with a density smooths some away."""
        return float(np.prod(self._fullest_cells.clip(max=1) ** (self._sizes * self._has_density)))

    @cached_property
    def _hidden_in_densities(self) -> float:
        """The same away from the total's atoms, where some risk is on its density: one without atoms, or else any."""
        kinds = self._risks.kinds
        peaks = {
            kind: _peak_of_density(kinds[kind], risk, self._lattice.step)
            for kind, risk in self._rounded.items()
            if not kinds[kind].margin.is_discrete
        }
        without_atoms = (peak for kind, peak in peaks.items() if not len(kinds[kind].margin.atoms))
        return min(without_atoms, default=max(peaks.values()))

    @cached_property
    def _slopes(self) -> FloatArray:
        steps = np.abs(np.diff(self._masses, prepend=0, append=0))
        return np.maximum(steps[:-1], steps[1:])

    def _largest_nearby(self, values: FloatArray, at: FloatArray) -> FloatArray:
        """Around each point, the largest of values that are given by cell; 0 far outside the lattice."""
        lattice, radius = self._lattice, self._cells_nearby
        places = np.rint((at - lattice.lowest) / lattice.step)
        cells = places.clip(0, len(values) - 1).astype(int)
        start, stop = max(cells.min() - radius, 0), cells.max() + radius + 1
        largest = ndimage.maximum_filter1d(values[start:stop], 2 * radius + 1, mode="nearest")
        return np.where(np.abs(places - cells) > radius, 0.0, largest[cells - start].clip(min=0))


def _variance_from(rounded: RoundedRisk) -> float:
    """Of rounding, in squared steps. Within the first cell it is at most the mass that is moved to the second point."""
    first, second, _ = rounded.outline
    return float(min((second + (1 - first - second) * _CELL_VARIANCE).max(), _CELL_VARIANCE))


def _peak_of_density(states: States, rounded: RoundedRisk, step: float) -> float:
    """The largest share of a risk's density on one point, in any state. Its atoms and the heap on its cap are none."""
    atoms, cap = states.margin.atoms, rounded.last_point(step)
    _, above_the_cap = states.cdf_and_sf(np.array([cap]))
    pmfs, whole = rounded.pmfs.copy(), np.ones(rounded.state_count)
    pmfs[:, -1:] -= above_the_cap
    if len(atoms):
        pmfs -= spread((atoms - rounded.origin) / step, states.atom_masses * (atoms <= cap), rounded.cells)
        whole -= states.atom_masses.sum(axis=1)
    return float((pmfs.max(axis=1) / whole.clip(min=EPS)).max().clip(0, 1))
