"""The copulas that a book's own is set beside."""

import math
from typing import NamedTuple

from gfgm_sim.bounds.constraints import Correlations, is_stated, read_constraints
from gfgm_sim.comparison.archimedean import GUMBEL, MEAN_RHO, SURVIVAL_CLAYTON, matched_on_average
from gfgm_sim.comparison.matching import Match, matched, matched_to_stated
from gfgm_sim.model.archimedean import Archimedean
from gfgm_sim.model.portfolio import Portfolio
from gfgm_sim.support import limits

_DFS = (math.inf, 4)
"""The degrees of freedom of the Gaussian and of the Student copula."""


class Rivals(NamedTuple):
    matches: dict[str, Match]
    """By name. The book's own family is not among them."""
    note: str
    """What is approximate, or left out."""


def own_name(book: Portfolio) -> str:
    if isinstance(copula := book.copula, Archimedean):
        return f"survival {copula.family}" if copula.survival else copula.family
    return "GFGM" if book.has_indicators else copula.name


def rivals_of(book: Portfolio, spearman: Correlations, pearson: Correlations, with_archimedean: bool) -> Rivals:
    """The Archimedean copulas follow the Gaussian one's rho, which stands in for any Pearson correlation."""
    if is_stated(spearman) or is_stated(pearson):
        own, target = book.require_gfgm("compare with stated correlations"), "the wanted correlations"
        limits.CORRELATED_RISKS.check(book.d)
        risks = book.two_state_risks("compare")
        stated = read_constraints(risks, spearman=spearman), read_constraints(risks, pearson=pearson)
        gaussian, student = (matched_to_stated(risks, own.spearman(), *stated, df) for df in _DFS)
    else:
        target = "the book's Spearman rho"
        gaussian, student = (matched(book.copula, df) for df in _DFS)

    matches, left_out = {match.copula.name: match for match in (gaussian, student)}, []
    if with_archimedean and book.d > 1:
        if MEAN_RHO.low <= (mean := gaussian.rho.mean()) <= MEAN_RHO.high:
            matches |= {name: matched_on_average(name, book.d, gaussian.rho) for name in (GUMBEL, SURVIVAL_CLAYTON)}
        else:
            left_out = [f"Gumbel and Clayton copulas are left out, as the pairs' mean rho is {mean:z.3f}."]
    matches.pop(own_name(book), None)
    approximations = [
        f"The {name} copula has {target} within {match.rho_error:.1g}: it uses {match.how}."
        for name, match in matches.items()
        if match.how
    ]
    return Rivals(matches, " ".join(approximations + left_out))
