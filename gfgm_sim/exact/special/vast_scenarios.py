"""A book taken apart by the outcomes of its vast scenarios.

No lattice both spans a loss of a million and resolves everyday losses of one. But given the scenarios' outcomes, the
total is a constant plus the everyday risks, under a reweighted rule. A loss that is either nil or far from nil is taken
apart likewise: it is on its least atom, or above it.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.risks import Risks
from gfgm_sim.margins.states import States
from gfgm_sim.margins.stressed import ReweightedStates
from gfgm_sim.mixing.rule import MixingRule
from gfgm_sim.model.stress import short_of_limit, without

_VAST = 30
"""A risk whose values span this many spreads of the densities makes one lattice dearer than several small ones."""
_MOST_BRANCHES = 16
_WELL_KNOWN = 1e-9
"""A loss is taken apart only if its tail is known down to this share of the chance that it occurs."""


class Branch(NamedTuple):
    """With this probability the total is ``shift`` plus that of ``risks`` under ``rule``."""

    probability: float
    shift: float
    risks: Risks
    rule: MixingRule


def branches_of(risks: Risks, rule: MixingRule, *, only_vast: bool) -> list[Branch]:
    """By the outcomes of few-valued risks. None at all if the book has no such risk or no density, or is stressed."""
    if risks.discrete or any(isinstance(kind, ReweightedStates) for kind in risks.kinds):
        return []
    spreads = risks.each(lambda margin: 0.0 if margin.is_discrete else margin.profile.spread)
    chosen = _widest_risks(risks, least_span=_VAST * math.sqrt(risks.sizes @ spreads**2) if only_vast else 0.0)
    if not chosen:
        return []
    branches = []
    for atoms in itertools.product(*(_outcomes_of(risks.margins[j]) for j in chosen)):
        outcome = dict(zip(chosen, atoms, strict=True))
        if rest := without(risks, rule, outcome):
            shift = math.fsum(risks.margins[j].atoms[atom] for j, atom in outcome.items() if atom is not None)
            branches.append(Branch(rest.probability, shift, rest.risks, rest.rule))
    return branches


def branches_at_limit(risks: Risks, rule: MixingRule, t: float) -> list[Branch]:
    """Whether or not the layer whose limit lies nearest to ``t`` is exhausted. None at all if there is no such risk."""
    if any(isinstance(kind, ReweightedStates) for kind in risks.kinds):
        return []
    is_a_layer = np.array([_ends_in_an_atom(kind) for kind in risks.kinds])[risks.kind_of]
    if not is_a_layer.any():
        return []
    j = int(min(np.flatnonzero(is_a_layer), key=lambda j: abs(risks.margins[j].support.high - t)))
    layer = risks.margins[j]
    outcomes = (
        (layer.support.high, without(risks, rule, {j: len(layer.atoms) - 1})),
        (0, short_of_limit(risks, rule, j)),
    )
    return [Branch(rest.probability, shift, rest.risks, rest.rule) for shift, rest in outcomes if rest]


def _ends_in_an_atom(kind: States) -> bool:
    """One that a density runs up to, and that no state is all but sure to be on."""
    margin, limit = kind.margin, kind.margin.support.high
    if margin.is_discrete or margin.is_computed or limit not in margin.atoms or limit in np.ravel(margin.gaps):
        return False
    return math.isfinite(margin.support.low) and bool(kind.atom_masses[:, -1].max() < 1 - _WELL_KNOWN)


def _widest_risks(risks: Risks, least_span: float) -> list[int]:
    """The positions of few-valued ones, as many as make few enough branches."""
    spans = risks.each(_span_of_outcomes)[risks.kind_of]
    chosen, count = [], 1
    for j in np.argsort(-spans, kind="stable").tolist():
        count *= len(_outcomes_of(risks.margins[j]))
        if spans[j] <= least_span or count > _MOST_BRANCHES:
            break
        chosen.append(j)
    return chosen


def _outcomes_of(margin: Margin) -> list[int | None]:
    """The positions of atoms, and None for all that lies above the least."""
    return [*range(len(margin.atoms))] if margin.is_discrete else [0, None]


def _span_of_outcomes(margin: Margin) -> float:
    """0 for a risk that cannot be taken apart."""
    if not margin.is_discrete:
        least = margin.support.low
        starts_with_a_gap = least in margin.atoms and len(margin.gaps) and margin.gaps[0, 0] == least
        if starts_with_a_gap and margin.right_tail.depth <= _WELL_KNOWN * margin.sf(least):
            return float(margin.gaps[0, 1] - least)
        return 0.0
    has_few = len(margin.atoms) <= _MOST_BRANCHES and math.isfinite(margin.support.width)
    return margin.support.width if has_few else 0.0
