"""A fitted model beside simpler ones, and beside the data."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from gfgm_sim.bounds.constraints import both_on_range
from gfgm_sim.bounds.risk_bounds import risk_bounds
from gfgm_sim.errors import LimitError, warn
from gfgm_sim.exact.evaluate import evaluate, loosening
from gfgm_sim.fitting.copulas import AnyModel, CopulaModel
from gfgm_sim.fitting.models import Model
from gfgm_sim.fitting.observed import warn_if_outside
from gfgm_sim.fitting.ranks import Ranks
from gfgm_sim.fitting.tail import beside_the_rows, understatement
from gfgm_sim.margins.discrete import Empirical
from gfgm_sim.model.copula import GFGM
from gfgm_sim.model.measures import Measure
from gfgm_sim.model.portfolio import Portfolio
from gfgm_sim.numerics.types import FloatArray
from gfgm_sim.simulation.methods import needed_draws
from gfgm_sim.simulation.simulate import simulate
from gfgm_sim.support.datasets import dataset
from gfgm_sim.support.labels import given_labels

_RTOL = 1e-3
"""For the fitted measures, which are set beside estimates from a sample."""
_BOUNDS_RTOL, _BOUNDS_SECONDS = 5e-3, 3
"""The bounds only decide on a warning, so they may be rough and must be quick."""
_SIMULATED_CELLS, _LEAST_DRAWS, _SEED = 600_000, 20_000, 0
"""Draws times risks, for what is not exact. The same rows always give the same figures."""
_STANDARD_ERRORS = 2
"""So many are the error of a simulated measure."""
_BY_CHANCE = 3
"""So many standard errors, for one rank correlation. The largest of all pairs gets ``sqrt(log d)`` more."""


class _Reach(NamedTuple):
    """For each pair of risks, the correlations that some law with the given ``p`` attains."""

    least: FloatArray
    most: FloatArray


def book_of(ranks: Ranks, model: AnyModel) -> Portfolio:
    """The observed margins under the fitted copula."""
    margins = dict(zip(ranks.names, map(Empirical, ranks.losses.T), strict=True))
    if isinstance(model, CopulaModel):
        return Portfolio(margins, model.copula)
    return Portfolio(margins, GFGM(model.law.labelled(given_labels(ranks.names)), model.survival))


def total_figures(book: Portfolio, measures: Sequence[Measure]) -> xr.Dataset:
    """``value`` and ``error`` by measure: exact where that is within reach, and otherwise ``simulated``."""
    if book.has_exact_results:
        try:
            exact, _ = loosening(lambda rtol: evaluate(book, measures, rtol=rtol), _RTOL)
            return exact.assign_attrs(simulated=False)
        except LimitError:
            pass
    drawn = simulate(book, measures, max(_draws(book.d), needed_draws(list(measures), "plain")), rng=_SEED)
    return drawn.assign(error=_STANDARD_ERRORS * drawn["stderr"]).assign_attrs(simulated=True)


def model_draws(model: AnyModel) -> FloatArray:
    copula = model.copula
    return copula.sample(_draws(copula.d), rng=_SEED)


def _draws(d: int) -> int:
    return max(_LEAST_DRAWS, _SIMULATED_CELLS // d)


def diagnose_gfgm(ranks: Ranks, book: Portfolio, best: Model, fgm: Model, measures: list[Measure]) -> xr.Dataset:
    """``Fit.diagnostics``, with a warning wherever the data lies beyond the class."""
    copula = book.require_gfgm("fit")
    of_ranks = Portfolio(list(map(Empirical, ranks.middles.T)), copula)
    _warn_if_out_of_reach(ranks, _spearman(ranks.middles), _reach(of_ranks))
    table = _table(ranks, book, {"fitted": best, "FGM": fgm}, np.asarray(of_ranks.corr()), measures)
    bounds = [
        risk_bounds(book.margins, copula.p, measure, copula.survival, time_limit=_BOUNDS_SECONDS, rtol=_BOUNDS_RTOL)
        for measure in measures
    ]
    warn_if_outside(ranks.losses, measures, bounds)
    return table.assign(p=("risk", copula.p))


def diagnose_copula(ranks: Ranks, book: Portfolio, best: CopulaModel, measures: list[Measure]) -> xr.Dataset:
    """``Fit.diagnostics`` of another family. Its rank correlations are those of draws that get the data's ties."""
    rows = (model_draws(best) * ranks.n).astype(int)
    drawn = np.take_along_axis(np.sort(ranks.middles, axis=0), rows, axis=0)
    return _table(ranks, book, {"fitted": best}, _spearman(drawn), measures).assign(best.estimates)


def _spearman(middles: FloatArray) -> FloatArray:
    """With ties it is the Pearson coefficient of mid-ranks, in the data and in the model alike."""
    return np.asarray(np.corrcoef(middles.T))


def _table(
    ranks: Ranks, book: Portfolio, models: dict[str, AnyModel], fitted_spearman: FloatArray, measures: list[Measure]
) -> xr.Dataset:
    best = models["fitted"]
    tails = beside_the_rows(ranks.losses, best.copula, measures, total_figures(book, measures))
    variables = {
        **{
            name: ("model", [*(getattr(model, name) for model in models.values()), 0])
            for name in ("loglik", "parameters", "aic")
        },
        "observed_spearman": (("risk", "other"), _spearman(ranks.middles)),
        "fitted_spearman": (("risk", "other"), fitted_spearman),
        **{str(name): ("measure", column.values) for name, column in tails.items()},
    }
    coords = {
        "model": [*models, "independence"],
        "risk": ranks.names,
        "other": ranks.names,
        "measure": list(map(str, measures)),
    }
    table = dataset(variables, coords, survival=best.survival, method=best.family, rows=ranks.n)
    if message := understatement(table):
        warn(message)
    return table


def _reach(book: Portfolio) -> _Reach:
    """From Frechet's bounds on the chance that both indicators are on."""
    risks = book.two_state_risks("fit")
    p, loadings = risks.p, np.abs(risks.pearson_loadings())
    return _Reach(*(both_on_range(p[:, None], p) - np.outer(p, p)) * np.outer(loadings, loadings))


def _warn_if_out_of_reach(ranks: Ranks, observed: FloatArray, reach: _Reach) -> None:
    beyond = np.triu(np.maximum(observed - reach.most, reach.least - observed), 1)
    i, j = np.unravel_index(beyond.argmax(), beyond.shape)
    if beyond[i, j] * np.sqrt(ranks.n) > _BY_CHANCE + np.sqrt(np.log(ranks.d)):
        warn(
            f"the rank correlation of {ranks.names[i]} and {ranks.names[j]} is {observed[i, j]:.3f}, but at this p "
            f"the class reaches only {reach.least[i, j]:.3f} to {reach.most[i, j]:.3f}: the data is more dependent "
            "than it allows"
        )
