"""Fit a GFGM copula to joint observations, and say how well it does."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from gfgm_sim.bounds.risk_bounds import risk_bounds
from gfgm_sim.errors import InputError, suggest, warn
from gfgm_sim.exact.evaluate import evaluate, loosening
from gfgm_sim.fitting.models import FAMILIES, Model
from gfgm_sim.fitting.observed import observed_values, warn_if_outside
from gfgm_sim.fitting.ranks import Ranks
from gfgm_sim.margins.discrete import Empirical
from gfgm_sim.model.copula import GFGM
from gfgm_sim.model.measures import Measure, as_measures
from gfgm_sim.model.portfolio import Portfolio
from gfgm_sim.support import inputs, labels, limits
from gfgm_sim.support.datasets import dataset
from gfgm_sim.support.inputs import Array
from gfgm_sim.support.progress import progress

_RTOL = 1e-3
"""For the fitted measures, which are set beside estimates from a sample."""
_ROWS_PER_PARAMETER = 2
"""With fewer, a fit finds marked dependence in independent columns, and AIC cannot be trusted to show it."""


@dataclass(frozen=True)
class Fit:
    """A fitted copula.

    Attributes:
        loglik: The pseudo-log-likelihood; independence has 0.
        portfolio: The observed margins under the fitted copula.
        diagnostics: ``loglik``, ``parameters`` and ``aic`` by ``model``; ``observed_spearman`` and
            ``fitted_spearman`` by pair, both with the data's ties; ``observed``, ``fitted`` and ``error`` by
            ``measure``.
    """

    copula: GFGM
    loglik: float
    aic: float
    family: str
    portfolio: Portfolio
    diagnostics: xr.Dataset

    def __repr__(self) -> str:
        return f"<Fit of {self.copula!r}: loglik={self.loglik:.6g}, AIC={self.aic:.6g}>"


def fit(
    data: Any,
    p: Any = None,
    survival: bool | None = None,
    *,
    family: str = "auto",
    measures: Any = ("VaR 0.99", "ES 0.99"),
) -> Fit:
    """Estimate the law, and ``p`` and the orientation unless they are given, by maximum pseudo-likelihood.

    Args:
        data: A DataFrame, a mapping of columns, an array with a row for each observation, or ``book.sample``.
        p: One for all columns, or one for each. A mapping or a Series is matched to the columns by name.
        family: ``"dense"``, ``"exchangeable"`` or ``"few-atoms"``. ``"auto"`` is the first up to 12 risks, and
            beyond that whichever of the others has the lower AIC.

    >>> import gfgm_sim as gs
    >>> draws = gs.GFGM(gs.bernoulli.comonotone([0.8] * 3)).sample(5000, rng=1)
    >>> found = fit(draws, family="exchangeable")
    >>> print(found.copula.survival, found.copula.p.round(1))
    False [0.8 0.8 0.8]
    """
    p_labels = labels.labels_of(p)
    p_names = p_labels.names if p_labels and len(set(p_labels.names)) == len(p_labels.names) else ()
    ranks, measures = Ranks(data, p_names), as_measures(measures)
    p = None if p is None else labels.probabilities_for(p, ranks.names)
    halves = np.full(ranks.d, 0.5)
    if survival is not None:
        orientations = [inputs.flag(survival, "survival")]
    else:  # At p = 1/2 the two classes are one.
        orientations = [False] if np.array_equal(halves, p if p is not None else []) else [False, True]
    families = _families(family, ranks.d, p)
    models = []
    with progress("Fitting", len(families) * len(orientations)) as report:
        for name in families:
            for orientation in orientations:
                models.append(FAMILIES[name](ranks, p, orientation))
                report(len(models))
        best = min(models, key=lambda model: model.aic)
        fgm = FAMILIES[best.family](ranks, halves, orientations[0])
    if p is None and fgm.family == "dense" and fgm.loglik > best.loglik:
        best = fgm._replace(parameters=best.parameters)
    if not best.converged:
        warn("the likelihood was still rising when the search stopped; fix p, or fit a smaller family")
    _warn_if_overfitted(best, ranks)
    copula = GFGM(best.law.labelled(labels.given_labels(ranks.names)), best.survival)
    book = Portfolio(dict(zip(ranks.names, map(Empirical, ranks.losses.T), strict=True)), copula)
    parts = _comparison(best, fgm) | _rank_correlations(ranks, copula) | _tails(ranks, book, measures)
    coords = {"model": ["fitted", "FGM", "independence"], "risk": ranks.names, "other": ranks.names}
    attrs = {"survival": best.survival, "method": best.family, "rows": ranks.n}
    diagnostics = dataset(parts | {"p": ("risk", copula.p)}, coords | {"measure": list(map(str, measures))}, **attrs)
    return Fit(copula, best.loglik, best.aic, best.family, book, diagnostics)


def _families(family: str, d: int, p: Array | None) -> list[str]:
    if family in list(FAMILIES):
        return [family]
    if family != "auto":
        raise InputError(f"unknown family {family!r:.60}; {suggest(family, ['auto', *FAMILIES])}")
    if d <= limits.DENSE_FITTED_RISKS.most:
        return ["dense"]
    return ["exchangeable", "few-atoms"] if p is None or np.ptp(p) == 0 else ["few-atoms"]


def _warn_if_overfitted(model: Model, ranks: Ranks) -> None:
    if ranks.n < _ROWS_PER_PARAMETER * model.parameters:
        warn(
            f"the {model.family} fit has {model.parameters:,} parameters but only {ranks.n:,} rows, so its dependence "
            f"may be mere noise; it needs at least {_ROWS_PER_PARAMETER} rows for each. Fit more rows, fewer columns "
            "or a smaller family"
        )


def _comparison(best: Model, fgm: Model) -> dict[str, Any]:
    names = ("loglik", "parameters", "aic")
    return {name: ("model", [getattr(best, name), getattr(fgm, name), 0]) for name in names}


def _rank_correlations(ranks: Ranks, copula: GFGM) -> dict[str, Any]:
    """Spearman's rho with ties is the Pearson coefficient of mid-ranks, in the data and in the model alike."""
    middles, p = ranks.middles, copula.p
    model = Portfolio(list(map(Empirical, middles.T)), copula)
    observed, loadings = np.corrcoef(middles.T), np.abs(model.risks.pearson_loadings())
    both = np.maximum(np.add.outer(p, p) - 1, 0), np.minimum.outer(p, p)
    least, most = ((end - np.outer(p, p)) * np.outer(loadings, loadings) for end in both)
    beyond = np.triu(np.maximum(observed - most, least - observed), 1)
    i, j = np.unravel_index(beyond.argmax(), beyond.shape)
    if beyond[i, j] * np.sqrt(ranks.n) > 3 + np.sqrt(np.log(ranks.d)):
        warn(
            f"the rank correlation of {ranks.names[i]} and {ranks.names[j]} is {observed[i, j]:.3f}, but at this p "
            f"the class reaches only {least[i, j]:.3f} to {most[i, j]:.3f}: the data is more dependent than "
            "it allows"
        )
    return {"observed_spearman": (("risk", "other"), observed), "fitted_spearman": (("risk", "other"), model.corr())}


def _tails(ranks: Ranks, book: Portfolio, measures: list[Measure]) -> dict[str, Any]:
    exact = loosening(lambda rtol: evaluate(book, measures, rtol=rtol), _RTOL)[0]
    copula, observed = book.copula, observed_values(ranks.losses, measures)
    bounds = [risk_bounds(book.margins, copula.p, m, copula.survival, time_limit=3, rtol=5 * _RTOL) for m in measures]
    warn_if_outside(ranks.losses, measures, bounds)
    columns = {"observed": observed, "fitted": exact["value"].values, "error": exact["error"].values}
    return {name: ("measure", column) for name, column in columns.items()}
