"""A fitted model beside simpler ones, and beside the data."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from gfgm_sim.bounds.constraints import both_on_range
from gfgm_sim.bounds.risk_bounds import risk_bounds
from gfgm_sim.errors import warn
from gfgm_sim.exact.evaluate import evaluate, loosening
from gfgm_sim.fitting.models import Model
from gfgm_sim.fitting.observed import warn_if_outside
from gfgm_sim.fitting.ranks import Ranks
from gfgm_sim.fitting.tail import beside_the_rows, understatement
from gfgm_sim.margins.discrete import Empirical
from gfgm_sim.model.measures import Measure
from gfgm_sim.model.portfolio import Portfolio
from gfgm_sim.numerics.types import FloatArray
from gfgm_sim.support.datasets import dataset

_RTOL = 1e-3
"""For the fitted measures, which are set beside estimates from a sample."""
_BOUNDS_RTOL, _BOUNDS_SECONDS = 5e-3, 3
"""The bounds only decide on a warning, so they may be rough and must be quick."""
_BY_CHANCE = 3
"""So many standard errors, for one rank correlation. The largest of all pairs gets ``sqrt(log d)`` more."""


class _Reach(NamedTuple):
    """For each pair of risks, the correlations that some law with the given ``p`` attains."""

    least: FloatArray
    most: FloatArray


def diagnose(ranks: Ranks, book: Portfolio, best: Model, fgm: Model, measures: list[Measure]) -> xr.Dataset:
    """``Fit.diagnostics``, with a warning wherever the data lies beyond the class."""
    copula = book.require_gfgm("fit")
    # Spearman's rho with ties is the Pearson coefficient of mid-ranks, in the data and in the model alike.
    middles = ranks.middles
    of_ranks = Portfolio(list(map(Empirical, middles.T)), copula)
    observed_spearman = np.asarray(np.corrcoef(middles.T))
    _warn_if_out_of_reach(ranks, observed_spearman, _reach(of_ranks))

    exact, *_ = loosening(lambda rtol: evaluate(book, measures, rtol=rtol), _RTOL)
    bounds = [
        risk_bounds(book.margins, copula.p, measure, copula.survival, time_limit=_BOUNDS_SECONDS, rtol=_BOUNDS_RTOL)
        for measure in measures
    ]
    tails = beside_the_rows(ranks.losses, copula, measures, exact)

    variables = {
        "loglik": ("model", [best.loglik, fgm.loglik, 0]),
        "parameters": ("model", [best.parameters, fgm.parameters, 0]),
        "aic": ("model", [best.aic, fgm.aic, 0]),
        "observed_spearman": (("risk", "other"), observed_spearman),
        "fitted_spearman": (("risk", "other"), of_ranks.corr()),
        **{str(name): ("measure", column.values) for name, column in tails.items()},
        "p": ("risk", copula.p),
    }
    coords = {
        "model": ["fitted", "FGM", "independence"],
        "risk": ranks.names,
        "other": ranks.names,
        "measure": list(map(str, measures)),
    }
    table = dataset(variables, coords, survival=best.survival, method=best.family, rows=ranks.n)
    if message := understatement(table):
        warn(message)
    warn_if_outside(ranks.losses, measures, bounds)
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
