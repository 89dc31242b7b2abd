"""A scheme for the tilted risks, which gives the total near a far point to relative precision."""

import copy
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from gfgm_sim.exact.core.lattice import Lattice
from gfgm_sim.exact.core.rounding_error import RoundedScheme, Rounding
from gfgm_sim.exact.core.scheme import Spectra
from gfgm_sim.margins.discretise import RoundedRisk
from gfgm_sim.margins.risks import Risks
from gfgm_sim.mixing.rule import MixingRule
from gfgm_sim.numerics import tilting
from gfgm_sim.numerics.arrays import safe_log
from gfgm_sim.numerics.tolerances import LARGEST_EXPONENT, TINY
from gfgm_sim.numerics.types import FloatArray, InexactArray, IntArray


class Tilted(RoundedScheme):
    """It takes and gives masses and weights as they are without the tilt.

    Args:
        inner: The scheme of the tilted risks, in which each state of each kind is a law of its own.
        cumulants: By kind and state, the logarithm of what was divided out to make it one.
        centre: The values were tilted as distances from points that add up to this.
        rule: The one under which the tilted masses are to sum to 1. Without it, the scheme serves any.
    """

    def __init__(
        self, inner: RoundedScheme, tilt: float, cumulants: FloatArray, centre: float, rule: MixingRule | None
    ) -> None:
        self.inner, self.tilt, self.cumulants, self._centre = inner, tilt, cumulants, centre
        self.name, self.kinds, self.points = inner.name, inner.kinds, inner.points
        self.step, self.discrete, self.headroom = inner.step, inner.discrete, inner.headroom
        self.cells = inner.cells

        # Each kind's largest state gets the factor 1, and all share the rest of the mgf evenly. So none is extreme.
        largest = cumulants.max(axis=1, keepdims=True)
        log_mixture = float(rule.log_mix((cumulants - largest)[:, :, None], inner.kinds)[0]) if rule else 0.0
        self._log_factors = cumulants - largest - log_mixture / len(inner.kinds)
        self.log_mgf = float(largest[inner.kinds].sum()) + log_mixture

    @property
    def lattice(self) -> Lattice:
        assert isinstance(self.inner, Lattice)
        return self.inner

    def untilt(self, at: FloatArray) -> FloatArray:
        """The factors that turn tilted masses at these totals into true ones."""
        return np.exp(np.minimum(self.log_mgf - self.tilt * (at - self._centre), LARGEST_EXPONENT))

    @cached_property
    def factors(self) -> FloatArray:
        return self.untilt(self.points)

    @cached_property
    def logs(self) -> InexactArray:  # type: ignore[override]
        return self.inner.logs + self._log_factors[:, :, None]

    def spectra(self, by_size: bool = False) -> Iterator[Spectra]:
        for run in self.inner.spectra(by_size):
            yield run._replace(logs=run.logs + self._log_factors[:, :, None])

    def invert(self, transform: InexactArray) -> FloatArray:
        return self.inner.invert(transform) * self.factors

    def dual(self, weights: FloatArray) -> InexactArray:
        return self.inner.dual(weights * self.factors)

    def rounding(self, risks: Risks, masses: FloatArray) -> Rounding:
        """Of the tilted masses, so its errors are to be multiplied by ``untilt``."""
        return self.inner.rounding(risks, masses / self.factors.clip(min=TINY))

    def with_exact_least_atom(self, masses: FloatArray, chance: float) -> FloatArray:
        point = round((self._centre - self.lowest) / (self.step or 1))
        if isinstance(self.inner, Lattice) or not (self.step and chance > 0 and 0 <= point < len(masses)):
            return masses
        transform = np.full(len(self.inner.dual(masses)), np.exp(np.log(chance) - self.log_mgf))
        exact = masses - self.invert(transform)
        exact[point] += chance
        return exact

    def atoms_only(self, risks: Risks) -> "Tilted":
        return self.part(self.lattice.rounded_atoms(risks))

    def part(self, rounded: Sequence[RoundedRisk]) -> "Tilted":
        """The same lattice for a part of each risk's masses, such as its atoms."""
        step, parts = self.lattice.spacing, []
        for risk, cumulants in zip(rounded, self.cumulants, strict=True):
            exponents = self.tilt * step * np.arange(risk.cells + 1) - cumulants[:, None]
            parts.append(RoundedRisk(risk.origin, np.exp(safe_log(risk.pmfs) + exponents)))
        twin = copy.copy(self)
        twin.inner, twin._last_mixed = self.lattice.part(parts), None  # noqa: SLF001
        twin.step, twin.points = 0.0, twin.inner.points
        vars(twin).pop("logs", None)
        return twin


def tilted_risks(rounded: Sequence[RoundedRisk], step: float, tilt: float) -> tuple[list[RoundedRisk], FloatArray]:
    """Each from its first point, with its cumulants by state."""
    found = [tilting.tilted(risk.points(step) - risk.origin, safe_log(risk.pmfs.clip(min=0)), tilt) for risk in rounded]
    risks = [RoundedRisk(risk.origin, each.pmfs) for risk, each in zip(rounded, found, strict=True)]
    return risks, np.array([each.cumulants for each in found])


def tilted_lattice(
    rounded: Sequence[RoundedRisk], kinds: IntArray, step: float, tilt: float, rule: MixingRule | None, exact: bool
) -> Tilted:
    risks, cumulants = tilted_risks(rounded, step, tilt)
    lattice = Lattice.of(risks, kinds, step, exact=exact)
    return Tilted(lattice, tilt, cumulants, float(lattice.floors.sum()), rule)
