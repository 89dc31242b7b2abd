"""The same margins under the book's copula and under four others."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from gfgm_sim.bounds.constraints import Correlations, is_stated, read_constraints
from gfgm_sim.comparison.extremes import Comonotone, Independent
from gfgm_sim.comparison.matching import Match, matched, matched_to_stated
from gfgm_sim.errors import InputError
from gfgm_sim.model.assumed_tails import warn_of_assumed_tails
from gfgm_sim.model.measures import MeasuresLike, as_measures
from gfgm_sim.model.portfolio import Portfolio, require_portfolio
from gfgm_sim.numerics.types import Seed
from gfgm_sim.simulation.methods import check_draws
from gfgm_sim.simulation.simulate import run_simulation
from gfgm_sim.support import limits
from gfgm_sim.support.datasets import dataset
from gfgm_sim.support.seeds import resolve_seed

if TYPE_CHECKING:
    import xarray as xr

_DFS = (math.inf, 4)
"""The degrees of freedom of the Gaussian and of the Student copula."""


def compare(
    book: Portfolio,
    measures: MeasuresLike,
    n: int,
    *,
    rng: Seed = None,
    n_jobs: int | None = 1,
    spearman: Correlations = None,
    pearson: Correlations = None,
) -> xr.Dataset:
    """Simulate the book's margins under five copulas, with ``n`` draws each.

    Returns ``value(copula, measure)`` and ``stderr`` for ``"GFGM"``, which is the book's own, ``"independent"``,
    ``"Gaussian"``, ``"Student 4"`` and ``"comonotone"``. The Gaussian and Student copulas have the book's Spearman rho
    for every pair, within ``rho_error(copula)``. Where that takes an approximation, the attribute ``note`` says which.

    Args:
        spearman, pearson: Correlations that the Gaussian and Student copulas take in place of the book's, in the forms
            of ``risk_bounds``. They may lie beyond the reach of any GFGM copula.

    >>> import gfgm_sim as gs
    >>> from scipy import stats
    >>> book = gs.Portfolio([stats.lognorm(0.8)] * 10, gs.GFGM(gs.bernoulli.comonotone(["2/3"] * 10)))
    >>> shortfall = compare(book, "ES 0.99", 200_000, rng=1)["value"]
    >>> round((shortfall.sel(copula="Gaussian") / shortfall.sel(copula="GFGM")).item(), 1)
    1.3
    """
    book, measures, seed = require_portfolio(book), as_measures(measures), resolve_seed(rng)
    n = check_draws(n, measures, "plain")
    if book.conditions:
        raise InputError("a stressed book has no copula to compare; use book.unstressed")
    own = book.require_gfgm("compare")
    has_stated = is_stated(spearman) or is_stated(pearson)
    if has_stated:
        limits.CORRELATED_RISKS.check(book.d)
        risks = book.two_state_risks("compare")
        stated = read_constraints(risks, spearman=spearman), read_constraints(risks, pearson=pearson)
        gaussian, student = (matched_to_stated(book.risks, own.spearman(), *stated, df) for df in _DFS)
    else:
        gaussian, student = (matched(own, df) for df in _DFS)
    matches = {match.copula.name: match for match in (gaussian, student)}
    others = [Independent(book.d), gaussian.copula, student.copula, Comonotone(book.d)]
    books = {"GFGM": book} | {copula.name: book.under(copula) for copula in others}

    names, figures = list(books), []
    for name, under in books.items():
        run = run_simulation(under, measures, n, seed, n_jobs, "plain")
        figures.append([run.reported(measure, f"{measure} under the {name} copula") for measure in measures])
    values = np.array([[figure.value for figure in row] for row in figures])
    warn_of_assumed_tails(book.risks, measures, list(values.max(axis=0)))

    rho_errors = {"GFGM": 0.0} | {name: match.rho_error for name, match in matches.items()}
    variables = {
        "value": (("copula", "measure"), values),
        "stderr": (("copula", "measure"), [[figure.error for figure in row] for row in figures]),
        "rho_error": ("copula", [rho_errors.get(name, math.nan) for name in names]),
    }
    coords = {"copula": names, "measure": list(map(str, measures))}
    note = _note(matches, "the wanted correlations" if has_stated else "the book's Spearman rho")
    return dataset(variables, coords, **book.attrs, seed=seed, method="plain", draws=n, n=n, note=note)


def _note(matches: dict[str, Match], target: str) -> str:
    return " ".join(
        f"The {name} copula has {target} within {match.rho_error:.1g}: it uses {match.how}."
        for name, match in matches.items()
        if match.how
    )
