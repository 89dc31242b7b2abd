"""Bounds on ``E[phi(S)]`` for a user's function. It is linear in the law, so each end is one linear program."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from gfgm_sim.bernoulli.base import require_law
from gfgm_sim.bounds.budget import UNLIMITED
from gfgm_sim.bounds.end import End
from gfgm_sim.bounds.frechet_class import FrechetClass, frechet_class
from gfgm_sim.bounds.linear.cells import MOST_CELLS, Cells
from gfgm_sim.bounds.linear.costs import CellCosts
from gfgm_sim.bounds.results import Bound, Bounds, Range
from gfgm_sim.errors import LimitError
from gfgm_sim.exact.expectation.expectation import Chosen, Expectations
from gfgm_sim.exact.expectation.function import Phi, TotalFunction
from gfgm_sim.exact.expectation.terms import Term
from gfgm_sim.margins.named import MarginsLike
from gfgm_sim.margins.risks import TwoStateRisks
from gfgm_sim.model.splitting import risks_from
from gfgm_sim.numerics.decimals import tidy
from gfgm_sim.numerics.tolerances import TINY
from gfgm_sim.numerics.types import Probabilities
from gfgm_sim.support import inputs

_MOST_ENVELOPE_POINTS = 1e6


def expectation_bounds(
    margins: MarginsLike, p: Probabilities, phi: Phi, survival: bool = False, *, rtol: float = 1e-4
) -> Bounds:
    """The sharp bounds of ``E[phi(S)]``. The function need not be convex, and is best written for arrays.

    It takes the total, and may jump. The page "Bounds" of the manual says what is assumed of it, and what is checked.

    The envelope is the range of ``phi`` where the total lies on a modest lattice, and infinite otherwise.

    >>> import gfgm_sim as gs
    >>> bounds = expectation_bounds([gs.Discrete([0, 1], [0.5, 0.5])] * 2, "1/2", lambda s: s == 2)
    >>> bounds.lower, bounds.upper
    (0.1875 (sharp), 0.3125 (sharp))
    """
    risks, rtol = risks_from(margins, p, survival), inputs.tolerance(rtol)
    frechet = frechet_class(risks, rtol=rtol)
    if frechet.program is None:
        raise LimitError(f"these risks have more than {MOST_CELLS:,} outcomes of their indicators to price")
    function = TotalFunction(phi, risks)
    ends = Expectations(risks, function, rtol).under(partial(_extreme_laws, frechet, frechet.program))

    def bound(end: End) -> Bound:
        law, value, error, size = end.pick(*ends)
        sharp = error <= rtol * max(size, abs(value))  # Only a computed margin's own error can prevent that.
        return Bound(
            value, require_law(law).labelled(risks.labels), limit=end.outward(value, by=error), sharp=sharp, error=error
        )

    return Bounds(
        lower=bound(End.LOWER),
        upper=bound(End.UPPER),
        envelope=_envelope(risks, function),
        method="linear program",
        measure="E[phi(S)]",
        survival=bool(risks.high_state),
    )


def _extreme_laws(frechet: FrechetClass, program: Cells, terms: Sequence[Term]) -> list[Chosen]:
    """The laws at the lower and at the upper end, each with the gap to the limit that the duals prove."""
    scale = max(sum(np.abs(term.scheme.masses(frechet.comonotone)) @ np.abs(term.weights) for term in terms), TINY**0.5)
    costs = np.sum([CellCosts(program, term.scheme)(term.weights) for term in terms], axis=0) / scale
    chosen = []
    for end in End:
        solution = program.minimise(end.sign * costs, UNLIMITED)
        law = program.law(solution)
        value = sum(term.scheme.masses(law) @ term.weights for term in terms)
        chosen.append(Chosen(law, gap=float(abs(value - end.sign * solution.bound * scale))))
    return chosen


def _envelope(risks: TwoStateRisks, phi: TotalFunction) -> Range:
    support, step = risks.support, risks.step
    if not (step and support.width < _MOST_ENVELOPE_POINTS * step):
        return Range(-math.inf, math.inf)
    totals = support.low + step * np.arange(round(support.width / step) + 1)
    values = phi(tidy(totals, size=max(-support.low, support.high)))
    return Range(float(values.min()), float(values.max()))
