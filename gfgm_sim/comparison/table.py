"""The same margins under the book's copula and under others."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gfgm_sim.bounds.constraints import Correlations
from gfgm_sim.comparison.extremes import Comonotone, Independent
from gfgm_sim.comparison.rivals import Rivals, own_name, rivals_of
from gfgm_sim.errors import InputError, LimitError, warn, withheld_warnings
from gfgm_sim.exact.evaluate import evaluate
from gfgm_sim.exact.standalone import standalone_figures
from gfgm_sim.model.archimedean import Gumbel
from gfgm_sim.model.assumed_tails import warn_of_assumed_tails
from gfgm_sim.model.elliptical import Elliptical, Gaussian
from gfgm_sim.model.measures import SCR, Distortion, Mean, Measure, MeasuresLike, TailMeasure, as_measures
from gfgm_sim.model.portfolio import Portfolio, require_portfolio
from gfgm_sim.numerics.estimates import Estimates
from gfgm_sim.numerics.types import Seed
from gfgm_sim.simulation.methods import check_draws, needed_draws
from gfgm_sim.simulation.simulate import run_simulation
from gfgm_sim.support.datasets import dataset
from gfgm_sim.support.seeds import resolve_seed

if TYPE_CHECKING:
    import xarray as xr

_RTOL = 1e-3
"""Of exact values. Copulas differ by far more."""
_MOST_KINDS, _MOST_KINDS_ON_MANY_NODES = 30, 10
"""Each distinct margin costs a transform at each node of the factors. With more of them, simulation is quicker."""
_MOST_RISKS = 300
"""The nodes grow in number with the risks."""
_USUAL_DRAWS, _USUAL_LOSSES = 200_000, 100_000_000
"""The second counts draws times risks."""
_SPARE_DRAWS = 10
"""Times the fewest that a tail allows."""


class Figure(NamedTuple):
    value: float
    stderr: float = 0.0
    """Of a simulated value."""
    error: float = 0.0
    """The numerical error of an exact one."""


Figures = Mapping[Measure, Figure]


def compare(
    book: Portfolio,
    measures: MeasuresLike,
    n: int | None = None,
    *,
    rng: Seed = None,
    n_jobs: int | None = 1,
    spearman: Correlations = None,
    pearson: Correlations = None,
) -> xr.Dataset:
    """The book's margins under its own copula, which comes first, and under others with the same correlations.

    Returns ``value(copula, measure)`` and ``stderr`` for the book's own copula, such as ``"GFGM"``, and for
    ``"independent"``, ``"Gaussian"``, ``"Student 4"``, ``"Gumbel"``, ``"survival Clayton"`` and ``"comonotone"``. The
    four have the book's Spearman rho for every pair, within ``rho_error(copula)``. Where that takes an approximation,
    the attribute ``note`` says which. A value is exact where that is quick, with an ``error`` and a ``stderr`` of 0.

    Args:
        n: With it, every value is simulated from so many draws, and Gumbel and Clayton are left out.
        spearman, pearson: Correlations that the other copulas take in place of a GFGM book's, in the forms of
            ``risk_bounds``. They may lie beyond the reach of any GFGM copula.

    >>> import gfgm_sim as gs
    >>> from scipy import stats
    >>> book = gs.Portfolio([stats.lognorm(0.8)] * 10, gs.GFGM(gs.bernoulli.comonotone(["2/3"] * 10)))
    >>> shortfall = compare(book, "ES 0.99")["value"]
    >>> round((shortfall.sel(copula="Gaussian") / shortfall.sel(copula="GFGM")).item(), 1)
    1.3
    """
    book, measures, seed = require_portfolio(book), as_measures(measures), resolve_seed(rng)
    if n is not None:
        n = check_draws(n, measures, "plain")
    if book.conditions:
        raise InputError("a stressed book has no copula to compare; use book.unstressed")
    rivals = rivals_of(book, spearman, pearson, with_archimedean=n is None)
    if n is not None:
        return side_by_side(book, rivals, measures, {}, n, seed, n_jobs).drop_vars("error")

    exact = exact_figures(book, rivals, measures)
    exact[Comonotone.name] = comonotone_figures(measures, standalone_figures(book.risks, measures))
    exact[own_name(book)] = _exactly(book, own_name(book), measures if book.has_states else _quick(book, measures))
    usual = min(_USUAL_DRAWS, _USUAL_LOSSES // book.d)
    draws = max(usual, _SPARE_DRAWS * needed_draws(measures, "plain"))
    return side_by_side(book, rivals, measures, exact, draws, seed, n_jobs)


def exact_figures(book: Portfolio, rivals: Rivals, measures: list[Measure]) -> dict[str, Figures]:
    """Those of the other copulas that are quick to compute."""
    independent = Portfolio(book.margins, Gaussian.one_factor(np.zeros(book.d)))
    factored = {name: match.factored for name, match in rivals.matches.items() if match.factored}
    books = {Independent.name: independent} | {name: Portfolio(book.margins, each) for name, each in factored.items()}
    return {name: _exactly(under, name, _quick(under, measures)) for name, under in books.items()}


def comonotone_figures(measures: list[Measure], alone: Estimates) -> Figures:
    """For the measures that add up, from each risk's own figure by measure."""
    return {
        measure: Figure(sum(values.tolist()), error=errors.sum())
        for measure, values, errors in zip(measures, alone.value, alone.error, strict=True)
        if isinstance(measure, TailMeasure | SCR | Distortion | Mean)
    }


def side_by_side(
    book: Portfolio,
    rivals: Rivals,
    measures: list[Measure],
    known: Mapping[str, Figures],
    draws: int,
    seed: int,
    n_jobs: int | None,
) -> xr.Dataset:
    """The result of ``compare``. What is not ``known``, by the copula's name, is simulated."""
    others = {name: match.copula for name, match in rivals.matches.items()}
    others = {Independent.name: Independent(book.d), **others, Comonotone.name: Comonotone(book.d)}
    books = {own_name(book): book} | {name: book.under(copula) for name, copula in others.items()}

    rows = []
    for name, under in books.items():
        figures = dict(known.get(name, {}))
        if missing := [measure for measure in measures if measure not in figures]:
            run = run_simulation(under, missing, draws, seed, n_jobs, "plain")
            for measure in missing:
                estimate = run.reported(measure, f"{measure} under the {name} copula")
                figures[measure] = Figure(estimate.value, stderr=estimate.error)
        rows.append([figures[measure] for measure in measures])
    values, stderrs, errors = np.moveaxis(np.array(rows, float), -1, 0)
    warn_of_assumed_tails(book.risks, measures, list(values.max(axis=0)))

    rho_errors = {own_name(book): 0.0} | {name: match.rho_error for name, match in rivals.matches.items()}
    variables = {
        "value": (("copula", "measure"), values),
        "stderr": (("copula", "measure"), stderrs),
        "rho_error": ("copula", [rho_errors.get(name, math.nan) for name in books]),
        "error": (("copula", "measure"), errors),
    }
    coords = {"copula": list(books), "measure": list(map(str, measures))}
    attrs = book.attrs | {"chosen": own_name(book), "note": rivals.note}
    return dataset(variables, coords, **attrs, seed=seed, method="plain", draws=draws, n=draws)


def _quick(book: Portfolio, measures: list[Measure]) -> list[Measure]:
    """The measures whose exact values take about a second or less.

    Student's two factors and Gumbel's heavy-tailed one need many nodes. On those, a distortion's long tail and the fine
    lattice of a discrete total cost far more than a simulation.
    """
    copula, kinds = book.copula, len(book.risks.kind_margins)
    if not book.has_exact_results or book.d > _MOST_RISKS or kinds > _MOST_KINDS:
        return []
    has_many_nodes = isinstance(copula, Gumbel) or (isinstance(copula, Elliptical) and math.isfinite(copula.df))
    if not has_many_nodes:
        return measures
    if kinds > _MOST_KINDS_ON_MANY_NODES or book.risks.discrete:
        return []
    return [measure for measure in measures if not isinstance(measure, Distortion)]


def _exactly(book: Portfolio, name: str, measures: list[Measure]) -> Figures:
    """Empty where the exact route refuses."""
    if not measures:
        return {}
    try:
        with withheld_warnings() as raised:
            found = evaluate(book, measures, rtol=_RTOL)
    except (InputError, LimitError):
        return {}
    for message in raised:
        warn(f"under the {name} copula, {message}")
    pairs = zip(measures, found["value"].values, found["error"].values, strict=True)
    return {measure: Figure(value, error=error) for measure, value, error in pairs}
