"""Fit a GFGM copula to joint observations, and say how well it does."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from gfgm_sim.errors import InputError, suggest, warn
from gfgm_sim.fitting.columns import Observations, read_table, warn_of_a_total
from gfgm_sim.fitting.diagnostics import diagnose
from gfgm_sim.fitting.goodness import Goodness, bootstrap
from gfgm_sim.fitting.models import FAMILIES, Model
from gfgm_sim.fitting.other_copulas import quick_comparison
from gfgm_sim.fitting.ranks import Ranks
from gfgm_sim.fitting.tail import understatement
from gfgm_sim.fitting.tree_search import Edge
from gfgm_sim.margins.discrete import Empirical
from gfgm_sim.model.copula import GFGM
from gfgm_sim.model.measures import Measure, MeasuresLike, as_measures
from gfgm_sim.model.portfolio import Portfolio
from gfgm_sim.numerics.types import FloatArray, Probabilities, Seed
from gfgm_sim.support import inputs, labels, limits
from gfgm_sim.support.blas import one_blas_thread
from gfgm_sim.support.progress import progress

_ROWS_PER_PARAMETER = 2
"""With fewer, a fit finds marked dependence in independent columns, and AIC cannot be trusted to show it."""


@dataclass(frozen=True)
class Fit:
    """A fitted copula.

    Attributes:
        loglik: The pseudo-log-likelihood; independence has 0.
        portfolio: The observed margins under the fitted copula.
        diagnostics: ``loglik``, ``parameters`` and ``aic`` by ``model``; ``observed_spearman`` and
            ``fitted_spearman`` by pair, both with the data's ties; ``observed``, ``fitted``, ``error``, the
            relative ``gap`` and whether the tail is ``understated``, by ``measure``.
        edges: Of a tree, each as two risks' names and their indicators' correlation. Other families have none.
    """

    copula: GFGM
    loglik: float
    aic: float
    family: str
    portfolio: Portfolio
    diagnostics: xr.Dataset
    edges: tuple[Edge, ...] = ()
    _ranks: Ranks | None = field(default=None, repr=False, compare=False)
    _refit: Callable[[Ranks], Model] | None = field(default=None, repr=False, compare=False)
    _measures: tuple[Measure, ...] = field(default=(), repr=False, compare=False)

    @cached_property
    def comparison(self) -> xr.Dataset:
        """``gs.compare`` of the fitted portfolio, with the rows' own figures as ``observed``.

        It is simulated when first asked for, and always from the same seed.
        """
        measures = self._measures or as_measures(self.diagnostics["measure"].values.tolist())
        return quick_comparison(self.portfolio, measures).assign(observed=self.diagnostics["observed"])

    def goodness(self, n: int = 200, *, rng: Seed = None, n_jobs: int | None = 1) -> Goodness:
        """Test whether the data could come from this family, by ``n`` bootstrap samples, each fitted anew."""
        if self._ranks is None or self._refit is None:
            raise InputError("only a Fit that gs.fit made can be tested, since the test needs its data")
        return bootstrap(self._ranks, self.copula, self._refit, n, rng=rng, n_jobs=n_jobs)

    def __repr__(self) -> str:
        caveat = understatement(self.diagnostics) if "understated" in self.diagnostics else ""
        return f"<Fit of {self.copula!r}: loglik={self.loglik:.6g}, AIC={self.aic:.6g}{caveat and '; '}{caveat}>"


def fit(
    data: Observations,
    p: Probabilities | None = None,
    survival: bool | None = None,
    *,
    family: str = "auto",
    measures: MeasuresLike = ("VaR 0.99", "ES 0.99"),
) -> Fit:
    """Estimate the law, and ``p`` and the orientation unless they are given, by maximum pseudo-likelihood.

    Args:
        data: A DataFrame, a mapping of columns, an array with a row for each observation, or ``book.sample``.
        p: One for all columns, or one for each. A mapping or a Series is matched to the columns by name.
        family: ``"dense"``, ``"exchangeable"``, ``"few-atoms"`` or ``"tree"``. ``"auto"`` is the first up to 12
            risks, and beyond that whichever of the next two has the lower AIC.

    >>> import gfgm_sim as gs
    >>> draws = gs.GFGM(gs.bernoulli.comonotone([0.8] * 3)).sample(5000, rng=1)
    >>> found = fit(draws, family="exchangeable")
    >>> print(found.copula.survival, found.copula.p.round(1))
    False [0.8 0.8 0.8]
    """
    table, measures = read_table(data, spare_names=_distinct_names(p)), as_measures(measures)
    ranks = Ranks(table)
    warn_of_a_total(table)
    fixed_p = None if p is None else labels.probabilities_for(p, ranks.names)
    orientations = _orientations(survival, fixed_p)
    families = _families(family, ranks.d, fixed_p)

    # The matrix products are many and small: more threads gain little, and on a busy machine lose tenfold.
    with progress("Fitting", len(families) + 1) as report, one_blas_thread():
        best, fgm = _search(ranks, families, fixed_p, orientations, report)
    if not best.converged:
        warn("the likelihood was still rising when the search stopped; fix p, or fit a smaller family")
    _warn_if_overfitted(best, ranks)

    copula = GFGM(best.law.labelled(labels.given_labels(ranks.names)), best.survival)
    book = Portfolio(dict(zip(ranks.names, map(Empirical, ranks.losses.T), strict=True)), copula)
    return Fit(
        copula=copula,
        loglik=best.loglik,
        aic=best.aic,
        family=best.family,
        portfolio=book,
        diagnostics=diagnose(ranks, book, best, fgm, measures),
        edges=best.edges,
        _measures=tuple(measures),
        _ranks=ranks,
        _refit=partial(_refit, family=best.family, p=fixed_p, orientations=orientations),
    )


class _Found(NamedTuple):
    best: Model
    fgm: Model
    """The same family at ``p = 1/2``."""


def _search(
    ranks: Ranks, families: list[str], p: FloatArray | None, orientations: list[bool], report: Callable[[int], None]
) -> _Found:
    models = []
    for name in families:
        models.append(FAMILIES[name](ranks, p, orientations))
        report(len(models))
    best = min(models, key=lambda model: model.aic)
    fgm = FAMILIES[best.family](ranks, np.full(ranks.d, 0.5), orientations[:1])
    if p is None and fgm.family == "dense" and fgm.loglik > best.loglik:
        best = fgm._replace(parameters=best.parameters)  # The search over p stopped short of p = 1/2.
    return _Found(best, fgm)


def _refit(ranks: Ranks, family: str, p: FloatArray | None, orientations: list[bool]) -> Model:
    return _search(ranks, [family], p, orientations, report=lambda done: None).best


def _distinct_names(p: Probabilities | None) -> tuple[str, ...]:
    own = labels.labels_of(p)
    return own.names if own and len(set(own.names)) == len(own.names) else ()


def _orientations(survival: bool | None, p: FloatArray | None) -> list[bool]:
    if survival is not None:
        return [inputs.flag(survival, "survival")]
    if p is not None and (p == 0.5).all():  # There the two classes are one.
        return [False]
    return [False, True]


def _families(family: str, d: int, p: FloatArray | None) -> list[str]:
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
