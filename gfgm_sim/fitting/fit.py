"""Fit a copula to joint observations, and say how well it does."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from gfgm_sim.errors import InputError, suggest, warn
from gfgm_sim.fitting.columns import Observations, read_table, warn_of_a_total
from gfgm_sim.fitting.copulas import COPULAS, AnyModel, CopulaModel
from gfgm_sim.fitting.diagnostics import book_of, diagnose_copula, diagnose_gfgm
from gfgm_sim.fitting.goodness import Goodness, bootstrap
from gfgm_sim.fitting.models import FAMILIES, Model
from gfgm_sim.fitting.other_copulas import quick_comparison
from gfgm_sim.fitting.ranks import Ranks
from gfgm_sim.fitting.rivals import Ranking, rank_families, rivals_table
from gfgm_sim.fitting.tail import understatement
from gfgm_sim.fitting.tree_search import Edge
from gfgm_sim.model.copula import GFGM
from gfgm_sim.model.draws_only import DrawsOnlyCopula
from gfgm_sim.model.measures import Measure, MeasuresLike, as_measures
from gfgm_sim.model.portfolio import Portfolio
from gfgm_sim.numerics.types import FloatArray, Probabilities, Seed
from gfgm_sim.support import inputs, labels, limits
from gfgm_sim.support.blas import one_blas_thread
from gfgm_sim.support.progress import progress

_ROUGH_LOGLIK = 0.02
"""A likelihood whose error is above 1, and above this share of it, may have its maximum elsewhere."""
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
            relative ``gap`` and whether the tail is ``understated``, by ``measure``; and the estimates: ``p``, or
            ``theta``, or ``df`` with ``loading`` or with ``latent``, the matrix of the scores' correlations.
        edges: Of a tree, each as two risks' names and their indicators' correlation. Other families have none.
    """

    copula: GFGM | DrawsOnlyCopula
    loglik: float
    aic: float
    family: str
    portfolio: Portfolio
    diagnostics: xr.Dataset
    edges: tuple[Edge, ...] = ()
    _ranks: Ranks | None = field(default=None, repr=False, compare=False)
    _refit: Callable[[Ranks], AnyModel] | None = field(default=None, repr=False, compare=False)
    _measures: tuple[Measure, ...] = field(default=(), repr=False, compare=False)
    _ranking: Ranking | Callable[[], Ranking] | None = field(default=None, repr=False, compare=False)

    @cached_property
    def rivals(self) -> xr.Dataset:
        """Every ``family`` on the same rows, the lowest AIC first. They are fitted when first asked for.

        Each has ``loglik``, ``parameters``, ``aic`` and ``survival``; by ``measure``, ``fitted``, ``error``, ``gap``
        and ``understated``; and by ``level``, the chance of a joint ``exceedance``, beside ``observed_exceedance``.
        """
        if self._ranks is None or self._ranking is None:
            raise InputError("only a Fit that gs.fit made has rivals, since they need its data")
        ranking = self._ranking if isinstance(self._ranking, Ranking) else self._ranking()
        return rivals_table(self._ranks, ranking, self._measures)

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
    """Estimate a copula, with ``p`` and the orientation unless they are given, by maximum pseudo-likelihood.

    Args:
        data: A DataFrame, a mapping of columns, an array with a row for each observation, or ``book.sample``.
        p: One for all columns, or one for each. A mapping or a Series is matched to the columns by name.
        family: ``"dense"``, ``"exchangeable"``, ``"few-atoms"`` or ``"tree"``. ``"auto"`` is the first up to 12
            risks, and beyond that whichever of the next two has the lower AIC. These are GFGM. The others are
            ``"gaussian"``, ``"student"``, ``"gaussian-factor"``, ``"student-factor"``, ``"gumbel"`` and ``"clayton"``.
            ``"best"`` is whichever of them and ``"auto"`` has the lowest AIC; ``p`` and ``survival`` are then GFGM's.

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
    ranking: Ranking | None = None
    best: AnyModel

    if family in list(COPULAS):
        if p is not None:
            raise InputError(f"p belongs to GFGM copulas, and the family {family!r} has none; leave it out")
        gfgm = _GFGMSearch(ranks, "auto", None, _orientations(None, None))
        with one_blas_thread():
            best = COPULAS[family](ranks, orientations).refined(ranks)
    elif family == "best":
        gfgm = _GFGMSearch(ranks, "auto", fixed_p, orientations)
        ranking = rank_families(ranks, None, gfgm.best)
        best = ranking.models[0] if ranking.models else gfgm.best()  # If all refuse the table, GFGM says why.
        if isinstance(best, CopulaModel):
            orientations = _orientations(None, None)
        for sentence in ranking.left_out:
            warn(sentence)
    else:
        gfgm = _GFGMSearch(ranks, family, fixed_p, orientations)
        best = gfgm.best()
    if not best.converged:
        warn("the likelihood was still rising when the search stopped; fix p, or fit a smaller family")
    _warn_if_overfitted(best, ranks)

    book = book_of(ranks, best)
    if isinstance(best, Model):
        diagnostics = diagnose_gfgm(ranks, book, best, gfgm.found.fgm, measures)
    else:
        _warn_if_doubtful(best)
        diagnostics = diagnose_copula(ranks, book, best, measures)
    return Fit(
        copula=book.require_gfgm("fit") if isinstance(best, Model) else best.copula,
        loglik=best.loglik,
        aic=best.aic,
        family=best.family,
        portfolio=book,
        diagnostics=diagnostics,
        edges=best.edges if isinstance(best, Model) else (),
        _measures=tuple(measures),
        _ranks=ranks,
        _refit=partial(_refit, family=best.family, p=fixed_p, orientations=orientations),
        _ranking=ranking or partial(rank_families, ranks, best, gfgm.best),
    )


class _GFGMSearch:
    """It runs once, when it is first needed."""

    def __init__(self, ranks: Ranks, family: str, p: FloatArray | None, orientations: list[bool]) -> None:
        self._ranks, self._p, self._orientations = ranks, p, orientations
        self._families = _families(family, ranks.d, p)

    @cached_property
    def found(self) -> _Found:
        # The matrix products are many and small: more threads gain little, and on a busy machine lose tenfold.
        with progress("Fitting", len(self._families) + 1) as report, one_blas_thread():
            return _search(self._ranks, self._families, self._p, self._orientations, report)

    def best(self) -> Model:
        return self.found.best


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


def _refit(ranks: Ranks, family: str, p: FloatArray | None, orientations: list[bool]) -> AnyModel:
    if family in COPULAS:
        return COPULAS[family](ranks, orientations)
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
        raise InputError(f"unknown family {family!r:.60}; {suggest(family, ['auto', 'best', *FAMILIES, *COPULAS])}")
    if d <= limits.DENSE_FITTED_RISKS.most:
        return ["dense"]
    return ["exchangeable", "few-atoms"] if p is None or np.ptp(p) == 0 else ["few-atoms"]


def _warn_if_doubtful(model: CopulaModel) -> None:
    if model.loglik_error > max(1, _ROUGH_LOGLIK * abs(model.loglik)):
        warn(
            f"so many values are tied that the {model.family} fit's log-likelihood is known only to about "
            f"{model.loglik_error:,.0f}, and its dependence may be too weak; fit fewer columns or fewer rows"
        )
    if "theta" in model.estimates and model.loglik <= 0:
        warn(f"the {model.family} family has only positive dependence, and these rows show none: it fits independence")


def _warn_if_overfitted(model: AnyModel, ranks: Ranks) -> None:
    if ranks.n < _ROWS_PER_PARAMETER * model.parameters:
        warn(
            f"the {model.family} fit has {model.parameters:,} parameters but only {ranks.n:,} rows, so its dependence "
            f"may be mere noise; it needs at least {_ROWS_PER_PARAMETER} rows for each. Fit more rows, fewer columns "
            "or a smaller family"
        )
