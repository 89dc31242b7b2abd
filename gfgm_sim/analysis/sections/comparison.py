"""The chosen copula beside other copulas for the same margins."""

import xarray as xr

from gfgm_sim.analysis.findings import Findings
from gfgm_sim.analysis.problem import Correlations, Problem
from gfgm_sim.analysis.setup import SPARE_DRAWS, Setup
from gfgm_sim.comparison.extremes import Comonotone
from gfgm_sim.comparison.rivals import own_name, rivals_of
from gfgm_sim.comparison.table import Figure, comonotone_figures, exact_figures, side_by_side
from gfgm_sim.errors import LimitError, warn, withheld_warnings
from gfgm_sim.model.measures import Measure
from gfgm_sim.simulation.methods import needed_draws
from gfgm_sim.support import limits

STATED = "stated"
"""The attribute ``comparison_matches``, where the other copulas have the stated correlations and not the law's."""
_FEWER_DRAWS = 10
"""Than the cross-check has. There are up to seven copulas, and most have dear draws."""
_CHEAP_LOSSES = 2_000_000
"""Draws times risks that take a moment under any copula, so that a small book need not save."""
_LEAST_DRAWS = 2_000
"""For measures without a tail, such as the standard deviation."""
_MOST_DRAWS_UNASKED = 1_000_000
_MOST_LOSSES_UNASKED = 100_000_000
"""Draws times risks. Beyond either limit the comparison would take longer than the rest of the run."""


def comparison(setup: Setup, findings: Findings) -> xr.Dataset:
    """The variables of ``compare``, with the prefix ``comparison_``. The chosen copula keeps the run's figures."""
    book, problem = setup.book, setup.problem
    if not problem.compare or book is None:
        return xr.Dataset()
    if book.d == 1:
        warn("there is no comparison of copulas, as no copula changes a single risk")
        return xr.Dataset()
    measures, draws = _within_reach(setup)
    if not measures:
        return xr.Dataset()
    stated = _stated_correlations(problem)
    try:
        with withheld_warnings() as raised:
            rivals = rivals_of(book, stated.get("spearman"), stated.get("pearson"), with_archimedean=True)
            known = exact_figures(book, rivals, measures)
            known[Comonotone.name] = comonotone_figures(problem.measures, findings.standalone)
            known[own_name(book)] = {
                measure: Figure(value, stderr=error) if findings.is_simulated else Figure(value, error=error)
                for measure, (value, error, *_) in findings.figures.items()
            }
            found = side_by_side(book, rivals, measures, known, draws, setup.seed, setup.n_jobs)
    except LimitError as error:
        warn(f"the comparison of copulas is left out: {error}")
        return xr.Dataset()

    table = found.reindex(measure=list(map(str, problem.measures)))
    for message in raised:
        warn(f"in the comparison of copulas, {message}")
    table = table.rename({name: f"comparison_{name}" for name in table}).drop_attrs()
    return table.assign_attrs(
        comparison_draws=draws, comparison_note=found.attrs["note"], comparison_matches=STATED if stated else "law"
    )


def _stated_correlations(problem: Problem) -> Correlations:
    """Those that the other copulas take in place of a GFGM law's, by coefficient."""
    if problem.copula is not None:
        return {}
    stated = {kind: given for kind, given in problem.stated_correlations.items() if given}
    if stated and problem.d > limits.CORRELATED_RISKS.most:
        warn(
            f"the comparison of copulas can take stated correlations for up to {limits.CORRELATED_RISKS.most} risks, "
            "so it has those of the chosen law"
        )
        return {}
    return stated


def _within_reach(setup: Setup) -> tuple[list[Measure], int]:
    """The measures to compare, and the draws for each copula."""
    asked = max(setup.draws // _FEWER_DRAWS, min(setup.draws, _CHEAP_LOSSES // setup.problem.d))
    affordable = min(_MOST_DRAWS_UNASKED, _MOST_LOSSES_UNASKED // setup.problem.d)
    measures = []
    for measure in setup.problem.measures:
        if (needed := needed_draws([measure], "plain")) <= max(asked, affordable):
            measures.append(measure)
        else:
            warn(f"the comparison of copulas leaves out {measure}, which needs draws = {_FEWER_DRAWS * needed:_}")
    wanted = max(_LEAST_DRAWS, SPARE_DRAWS * needed_draws(measures, "plain"))
    return measures, max(asked, min(wanted, affordable))
