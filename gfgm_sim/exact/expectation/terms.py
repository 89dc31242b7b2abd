"""``E[phi(S)]`` of the clipped risks as masses times weights, which is linear in the law of the indicators."""

import math
from typing import NamedTuple

import numpy as np
from scipy import optimize

from gfgm_sim.exact.core.discretisation import rounded_risks_of
from gfgm_sim.exact.core.lattice import Lattice
from gfgm_sim.exact.core.scheme import Scheme
from gfgm_sim.exact.core.truncation import Truncation
from gfgm_sim.exact.expectation.function import TotalFunction
from gfgm_sim.exact.expectation.table import Table
from gfgm_sim.exact.schemes import outcomes
from gfgm_sim.exact.tail.tilted import tilt_masses
from gfgm_sim.margins.discretise import RoundedRisk, spread
from gfgm_sim.margins.risks import Risks
from gfgm_sim.numerics.arrays import safe_log
from gfgm_sim.numerics.decimals import tidy
from gfgm_sim.numerics.tolerances import EPS
from gfgm_sim.numerics.types import FloatArray

_LARGEST_EXPONENT = 600.0
_TOTALS_FOR_A_TILT = 2048
_WORTH_A_TILT = math.log(1e6)
"""A tilt must cut the round-off by this much, in logarithms. A smaller loss still leaves nine digits."""
_MOST_LISTED_CELLS = 2**18
"""Of joint atoms times risks, since they are priced anew for each lattice."""
_ERROR_OF_MASSES = 2e-8
"""Relative. They come from a quadrature of the sf, whose error a finer lattice does not show."""
_ON_A_POINT = 1e-7
"""In cells."""


class Term(NamedTuple):
    """A part of ``E[phi(S)]``: a scheme's masses times these weights."""

    scheme: Scheme
    weights: FloatArray
    errors: FloatArray
    """Of the weights."""
    largest: float
    """The greatest size of ``phi`` that the weights stand for."""
    round_off: float = 0.0


class TiltedLattice(Lattice):
    """Each risk's masses are multiplied by ``exp(tilt x)``, so that round-off is small where ``phi`` is large.

    Both states of a kind are divided by the same number, so the lattice serves every law alike.

    Attributes:
        factors: They turn the masses into true ones.
    """

    def __init__(self, risks: Risks, truncation: Truncation, step: float, tilt: float, exact: bool) -> None:
        self._risks, self._tilt = risks, tilt
        pieces = rounded_risks_of(risks, truncation, step, np.arange(len(risks.kinds)))
        self._cumulants = _cumulants(pieces, step, tilt) if tilt else np.zeros(len(pieces))
        self.spacing = step
        super().__init__([self._tilted(*each) for each in enumerate(pieces)], risks.kind_of, step, exact=exact)
        exponents = risks.sizes @ self._cumulants - tilt * (self.points - self.floors.sum())
        self.factors = np.exp(np.minimum(exponents, _LARGEST_EXPONENT))

    def masses_by_state(self) -> FloatArray:
        """The true masses with all risks in state 0, and with all in state 1."""
        return self.invert(np.exp(np.tensordot(self._risks.sizes, self.logs, 1))) * self.factors

    def terms(self, phi: TotalFunction, table: Table | None) -> list[Term]:
        """Without a table, the points are the total's true values."""
        if table is None:
            return [self._term(self, phi(self.points.clip(*self._risks.support)))]
        weights, errors = table.weights(self.points, self.step)
        whole = self._term(self, weights)._replace(errors=(errors + _ERROR_OF_MASSES * np.abs(weights)) * self.factors)
        return [whole] if self._risks.smooth else [whole, *self._at_atoms(phi, weights)]

    def _at_atoms(self, phi: TotalFunction, weights: FloatArray) -> list[Term]:
        """An atom takes the value of ``phi`` in place of its mean nearby: every atom, or else those on the points."""
        risks = self._risks
        ends = zip(risks.margins, self.floors, self.caps, strict=True)
        is_clipped = any(margin.atoms[0] < floor or margin.atoms[-1] > cap for margin, floor, cap in ends)
        if not is_clipped and outcomes.cells_to_list(risks) <= _MOST_LISTED_CELLS:
            return [self._term(self.atoms(risks, self._tilted), -weights), listed_term(phi, risks)]
        on_points = self.atoms(risks, self._atoms_on_points)
        return [self._term(on_points, phi(tidy(self.points, np.abs(self.points).max()).clip(*risks.support)) - weights)]

    def _atoms_on_points(self, kind: int, piece: RoundedRisk) -> RoundedRisk:
        states = self._risks.kinds[kind]
        places = (states.margin.atoms - piece.origin) / self.spacing
        masses = states.atom_masses * (np.abs(places - np.rint(places)) < _ON_A_POINT)
        return self._tilted(kind, RoundedRisk(piece.origin, spread(places, masses, piece.cells)))

    def _term(self, scheme: Scheme, weights: FloatArray) -> Term:
        tilted, noise = weights * self.factors, self.noise
        if self._tilt < 0 and not self._risks.discrete:  # Masses in a left tail are differences of an sf near 1.
            noise += EPS * self._risks.sizes @ np.exp(np.minimum(-self._cumulants, _LARGEST_EXPONENT))
        return Term(
            scheme,
            tilted,
            np.zeros(len(tilted)),
            float(np.abs(weights).max()),
            round_off=noise * float(np.abs(tilted).max()),
        )

    def _tilted(self, kind: int, piece: RoundedRisk) -> RoundedRisk:
        if not self._tilt:
            return piece
        exponents = self._tilt * self.spacing * np.arange(piece.cells + 1) - self._cumulants[kind]
        return RoundedRisk(piece.origin, np.exp(safe_log(piece.pmfs.clip(min=0)) + exponents))


def listed_term(phi: TotalFunction, risks: Risks) -> Term:
    """The part in which every risk is on one of its atoms, outcome by outcome."""
    listed = outcomes.Outcomes(risks)
    weights = phi(listed.points.clip(*risks.support))
    return Term(listed, weights, listed.noise * np.abs(weights), float(np.abs(weights).max()))


def best_tilt(phi: TotalFunction, risks: Risks, truncation: Truncation, step: float) -> float:
    """Round-off goes by Chernoff's bound, ``E[exp(tilt S)] max |phi(s)| exp(-tilt s)``, which is log-convex."""
    pieces = rounded_risks_of(risks, truncation, step, np.arange(len(risks.kinds)))
    least = risks.sizes @ [piece.origin for piece in pieces]
    heights = np.linspace(0, step * (risks.sizes @ [piece.cells for piece in pieces]), _TOTALS_FOR_A_TILT)
    sizes = np.abs(phi.or_nan((least + heights).clip(*risks.support)))
    counts = np.isfinite(sizes) & (sizes > 0)
    if not counts.any():
        return 0.0
    heights, log_sizes = heights[counts], np.log(sizes[counts])

    def log_bound(tilt: float) -> float:
        return float(risks.sizes @ _cumulants(pieces, step, tilt) + np.max(log_sizes - tilt * heights))

    steepest = _LARGEST_EXPONENT / max(truncation.widest, step)
    best = optimize.minimize_scalar(
        log_bound, bounds=(-steepest, steepest), options={"xatol": 1 / heights.max(initial=step)}
    )
    return float(best.x) if best.fun < log_bound(0.0) - _WORTH_A_TILT else 0.0


def _cumulants(pieces: list[RoundedRisk], step: float, tilt: float) -> FloatArray:
    """By kind, of the height above the first point, in the state that makes it larger."""
    return np.array([tilt_masses(piece.points(step) - piece.origin, piece.pmfs, tilt)[1].max() for piece in pieces])
