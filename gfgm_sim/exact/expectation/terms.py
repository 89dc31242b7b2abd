"""``E[phi(S)]`` of the clipped risks as masses times weights, which is linear in the law of the states."""

import math
from typing import NamedTuple

import numpy as np

from gfgm_sim.exact.core.discretisation import rounded_risks_of
from gfgm_sim.exact.core.scheme import Scheme
from gfgm_sim.exact.core.tilted import Tilted, tilted_lattice, tilted_risks
from gfgm_sim.exact.core.truncation import Truncation
from gfgm_sim.exact.expectation.function import TotalFunction
from gfgm_sim.exact.expectation.table import Table
from gfgm_sim.exact.schemes import outcomes
from gfgm_sim.margins.discretise import MASS_ON_A_POINT, RoundedRisk, spread
from gfgm_sim.margins.risks import Risks
from gfgm_sim.margins.states import States
from gfgm_sim.numerics import tilting
from gfgm_sim.numerics.tolerances import EPS, ERROR_OF_CELL_MEANS, LARGEST_EXPONENT
from gfgm_sim.numerics.types import FloatArray

_TOTALS_FOR_A_TILT = 2048
_WORTH_A_TILT = math.log(1e6)
"""A tilt must cut the round-off by this much, in logarithms. A smaller loss still leaves nine digits."""
_MOST_LISTED_CELLS = 2**18
"""Of joint atoms times risks, since they are priced anew for each lattice."""


class Term(NamedTuple):
    """A part of ``E[phi(S)]``: a scheme's masses times these weights."""

    scheme: Scheme
    weights: FloatArray
    errors: FloatArray
    """Of the weights."""
    largest: float
    """The greatest size of ``phi`` that the weights stand for."""
    round_off: float = 0.0


def lattice_for(risks: Risks, truncation: Truncation, step: float, tilt: float, exact: bool) -> Tilted:
    """Tilted so that round-off is small where ``phi`` is large. It serves every rule alike."""
    rounded = rounded_risks_of(risks, truncation, step, np.arange(len(risks.kinds)))
    return tilted_lattice(rounded, risks.kind_of, step, tilt, rule=None, exact=exact)


def terms_of(phi: TotalFunction, risks: Risks, scheme: Tilted, table: Table | None) -> list[Term]:
    """Without a table, the points are the total's true values."""
    if table is None:
        return [_term(risks, scheme, phi(scheme.points.clip(*risks.support)))]
    weights, errors = table.weights(scheme.points, scheme.step)
    whole = _term(risks, scheme, weights)._replace(errors=errors + ERROR_OF_CELL_MEANS * np.abs(weights))
    return [whole] if risks.smooth else [whole, *_at_atoms(phi, risks, scheme, weights)]


def _at_atoms(phi: TotalFunction, risks: Risks, scheme: Tilted, weights: FloatArray) -> list[Term]:
    """An atom takes the value of ``phi`` in place of its mean nearby: every atom, or else those on the points."""
    lattice = scheme.lattice
    ends = zip(risks.margins, lattice.floors, lattice.caps, strict=True)
    is_clipped = any(margin.atoms[0] < floor or margin.atoms[-1] > cap for margin, floor, cap in ends)
    if not is_clipped and outcomes.cells_to_list(risks) <= _MOST_LISTED_CELLS:
        return [_term(risks, scheme.part(lattice.rounded_atoms(risks)), -weights), listed_term(phi, risks)]
    kinds = zip(risks.kinds, lattice.rounded, strict=True)
    on_points = scheme.part([_atoms_on_points(states, like, scheme.step) for states, like in kinds])
    return [_term(risks, on_points, phi(on_points.points.clip(*risks.support)) - weights)]


def _atoms_on_points(states: States, like: RoundedRisk, step: float) -> RoundedRisk:
    places = (states.margin.atoms - like.origin) / step
    masses = states.atom_masses * (np.abs(places - np.rint(places)) < MASS_ON_A_POINT)
    return RoundedRisk(like.origin, spread(places, masses, like.cells))


def _term(risks: Risks, scheme: Tilted, weights: FloatArray) -> Term:
    noise = scheme.noise
    if scheme.tilt < 0 and not risks.discrete:  # Masses in a left tail are differences of an sf near 1.
        noise += EPS * risks.sizes @ np.exp(np.minimum(-scheme.cumulants.max(axis=1), LARGEST_EXPONENT))
    round_off = noise * float(np.abs(weights * scheme.factors).max())
    return Term(scheme, weights, np.zeros(len(weights)), float(np.abs(weights).max()), round_off)


def listed_term(phi: TotalFunction, risks: Risks) -> Term:
    """The part in which every risk is on one of its atoms, outcome by outcome."""
    listed = outcomes.Outcomes(risks)
    weights = phi(listed.points.clip(*risks.support))
    return Term(listed, weights, listed.noise * np.abs(weights), float(np.abs(weights).max()))


def best_tilt(phi: TotalFunction, risks: Risks, truncation: Truncation, step: float) -> float:
    """Round-off goes by Chernoff's bound, ``E[exp(tilt S)] max |phi(s)| exp(-tilt s)``, which is log-convex."""
    rounded_risks = rounded_risks_of(risks, truncation, step, np.arange(len(risks.kinds)))
    least = risks.sizes @ [rounded.origin for rounded in rounded_risks]
    heights = np.linspace(0, step * (risks.sizes @ [rounded.cells for rounded in rounded_risks]), _TOTALS_FOR_A_TILT)
    sizes = np.abs(phi.or_nan((least + heights).clip(*risks.support)))
    counts = np.isfinite(sizes) & (sizes > 0)
    if not counts.any():
        return 0.0
    heights, log_sizes = heights[counts], np.log(sizes[counts])

    def log_bound(tilt: float) -> float:
        _, cumulants = tilted_risks(rounded_risks, step, tilt)
        return float(risks.sizes @ cumulants.max(axis=1) + np.max(log_sizes - tilt * heights))

    gentlest, steepest = 0.1 / heights.max(initial=step), LARGEST_EXPONENT / max(truncation.widest, step)
    best = min((tilting.best_tilt(log_bound, sign * gentlest, sign * steepest) for sign in (-1, 1)), key=log_bound)
    return best if log_bound(best) < log_bound(0.0) - _WORTH_A_TILT else 0.0
