"""Margins joined by a copula."""

from __future__ import annotations

import os
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import ArrayLike

from gfgm_sim.bernoulli.base import Law
from gfgm_sim.bernoulli.product import independent
from gfgm_sim.errors import InputError, LimitError
from gfgm_sim.margins.named import Margins, MarginsLike, named_margins
from gfgm_sim.margins.one_state import OneState
from gfgm_sim.margins.risks import Risks, TwoStateRisks
from gfgm_sim.mixing.rule import MixingRule
from gfgm_sim.model.copula import GFGM, correlations
from gfgm_sim.model.draws import Draws
from gfgm_sim.model.draws_only import CopulaLike, DrawsOnlyCopula, as_draws_only
from gfgm_sim.model.quadrature import FactorQuadrature, Resolution
from gfgm_sim.model.splitting import margins_only
from gfgm_sim.model.state_copula import StateCopula
from gfgm_sim.model.stress import in_words, name_of, stress
from gfgm_sim.model.stress_by_draws import Chance, StressedRanks
from gfgm_sim.numerics.arrays import Interval, chunks, safe_log
from gfgm_sim.numerics.types import FloatArray, Seed
from gfgm_sim.sampling.factors import Factors
from gfgm_sim.support import inputs, limits
from gfgm_sim.support.formats import with_error
from gfgm_sim.support.labels import points_for

if TYPE_CHECKING:
    import xarray as xr

    from gfgm_sim.sampling.sampler import BlockSampler

_NAMES_SHOWN = 4
_DEPTH_OF_COVARIANCES = 1e-30
"""What lies beyond is under 1e-6 of a variance for tails of order 2.5."""
_USUAL_RESOLUTION = Resolution()


class Portfolio:
    """Risks with given margins, as a sequence or a mapping from names, and a copula.

    Everything works under ``GFGM``, and all but the bounds under a copula with common factors. A book can also be
    sampled and simulated under any correlation matrix, or any object with ``d`` and ``sample(n, *, rng)``.

    Where the margins have names and the copula's law has labels, ``copula`` holds the law in the margins' order.

    >>> import gfgm_sim as gs
    >>> coin = gs.Discrete([0, 1], [0.5, 0.5])
    >>> book = Portfolio({"Fire": coin, "Flood": coin}, gs.GFGM(gs.bernoulli.comonotone([0.5, 0.5])))
    >>> book.corr().round(4)
    array([[1.  , 0.25],
           [0.25, 1.  ]])
    >>> dict(book.sample(1000, rng=1).sizes)
    {'draw': 1000, 'risk': 2}
    """

    probability = 1.0
    """Of the book's conditions together."""
    probability_stderr = 0.0
    """Not 0 where that comes from draws: for several conditions under a copula without exact results."""

    def __init__(self, margins: MarginsLike, copula: CopulaLike) -> None:
        given = copula if isinstance(copula, StateCopula) else as_draws_only(copula)
        self.margins = named_margins(margins)
        self.names, self.d = self.margins.names, len(self.margins)
        self.copula = given.for_risks(self.names)
        if self.d != given.d:
            raise InputError(f"there are {self.d} margins, but the copula has d = {given.d}")
        if isinstance(self.copula, StateCopula):
            self.risks = self.copula.risks(self.margins)
        else:
            self.risks = margins_only(self.margins)

    def under(self, copula: DrawsOnlyCopula) -> Portfolio:
        """The same risks, in the same order, under a copula without indicators. The work done on them is shared."""
        book = Portfolio.__new__(Portfolio)
        book.margins, book.names, book.d, book.risks, book.copula = self.margins, self.names, self.d, self.risks, copula
        return book

    @cached_property
    def rule(self) -> MixingRule:
        """The joint law of the risks' states. With ``risks``, it is all that the engines know of the book."""
        return self.copula.rule

    @property
    def has_states(self) -> bool:
        """Whether the book has a ``rule``, and so exact results. If not, it has plain draws only."""
        return isinstance(self.unstressed.copula, StateCopula)

    @property
    def has_exact_results(self) -> bool:
        """Whether the copula has states, or common factors whose nodes can serve as states."""
        copula = self.unstressed.copula
        return isinstance(copula, StateCopula) or copula.factors is not None

    def require_exact_results(self, what: str) -> None:
        if not self.has_exact_results:
            raise InputError(
                f"{what} needs a GFGM copula, or one with a common factor or with sectors, and this book's copula is "
                f"{self.unstressed.copula.name}, without such factors. Under it, use book.sample or gs.simulate"
            )

    @property
    def drawn_copula(self) -> DrawsOnlyCopula | None:
        """The copula, with any stress, where it has no states."""
        return None if self.has_states else cast(DrawsOnlyCopula, self.copula)

    @property
    def factors(self) -> Factors | None:
        return None if self.has_states else cast(DrawsOnlyCopula, self.unstressed.copula).factors

    @property
    def critical_rate(self) -> Interval:
        """Where the entropic measure turns infinite through the copula, although no margin makes it so."""
        rates = self.risks.each(lambda margin: margin.right_tail.rate)[self.risks.kind_of]
        if self.drawn_copula and 0 < rates.min() < np.inf:
            return self.drawn_copula.critical_rate(rates)
        return Interval(np.inf, np.inf)

    def with_states(self, resolution: Resolution = _USUAL_RESOLUTION) -> Portfolio:
        """The book itself if it has states. Under a factor copula they are the nodes of a quadrature."""
        self.require_exact_results("an exact result")
        if self.has_states:
            return self
        if resolution not in self._by_resolution:
            self._by_resolution[resolution] = self._on_nodes(resolution)
        return self._by_resolution[resolution]

    @cached_property
    def _by_resolution(self) -> dict[Resolution, Portfolio]:
        return {}

    def _on_nodes(self, resolution: Resolution) -> Portfolio:
        assert self.factors is not None
        return Portfolio(self.margins, FactorQuadrature(self.factors, resolution))

    def require_states(self, what: str) -> None:
        """Refuse ``what`` for a book that has plain draws only."""
        if isinstance(copula := self.unstressed.copula, DrawsOnlyCopula):
            raise copula.refusal(what)

    @property
    def law(self) -> Law:
        """The law of the indicators, which only a GFGM copula has."""
        self.require_gfgm("an exact result, a bound or an analysis")
        return cast(Law, self.rule)

    @property
    def has_indicators(self) -> bool:
        """Whether the copula is a GFGM one, before any stress."""
        return isinstance(self.unstressed.copula, GFGM)

    def require_gfgm(self, what: str) -> GFGM:
        """The copula before any stress. Under any other than a GFGM one, ``what`` is refused."""
        self.require_states(what)
        if not isinstance(copula := self.unstressed.copula, GFGM):
            raise InputError(f"{what} needs a GFGM copula, and this book's copula is {copula.name}")
        return copula

    def two_state_risks(self, what: str) -> TwoStateRisks:
        """``risks``, for a purpose that needs a GFGM copula."""
        self.require_gfgm(what)
        return cast(TwoStateRisks, self.risks)

    def given(self, name: str | int, *, above: float) -> StressedPortfolio:
        """The book, given that one risk's loss exceeds a value. The risk is given by its name or its position.

        >>> import gfgm_sim as gs
        >>> coin = gs.Discrete([0, 1], [0.5, 0.5])
        >>> book = Portfolio({"Fire": coin, "Flood": coin}, gs.GFGM(gs.bernoulli.comonotone([0.5, 0.5])))
        >>> stressed = book.given("Fire", above=0)
        >>> round(stressed.probability, 6), round(stressed.margins["Flood"].mean(), 6)
        (0.5, 0.625)
        """
        name, value = name_of(name, self.names), inputs.number(above, "above")
        strictest = max(value, self.conditions.get(name, value))
        stressed = StressedPortfolio if self.has_states else StressedByDraws
        return stressed(self.unstressed, self.conditions | {name: strictest})

    def given_state(self, outcome: ArrayLike) -> Portfolio:
        """The book of independent risks, given that the indicators ``I`` have this outcome of 0s and 1s."""
        copula = self.require_gfgm("given_state")
        if self.conditions:
            raise InputError("take the state first, and then the stress: book.given_state(outcome).given(...)")
        states = points_for(outcome, self.names, "outcome")
        if states.ndim > 1 or not np.isin(states, (0, 1)).all():
            raise InputError(f"outcome must be a 0 or a 1 for each risk; got {outcome!r:.60}")
        margins = [OneState(self.margins[j], copula.split(j), int(state)) for j, state in enumerate(states)]
        return Portfolio(dict(zip(self.names, margins, strict=True)), GFGM(independent(copula.p), copula.survival))

    def cdf(self, x: ArrayLike) -> FloatArray:
        """The joint cdf of the losses, at points whose last axis runs over the risks."""
        book, points = self.with_states(), points_for(x, self.names, "x")
        flat, risks = points.reshape(-1, self.d), book.risks
        logs = np.empty(len(flat))
        for rows in chunks(len(flat), self.d * risks.state_count):
            cdfs = [risks.kinds[kind].cdf_and_sf(flat[rows, j])[0] for j, kind in enumerate(risks.kind_of)]
            logs[rows] = book.rule.log_mix(safe_log(np.array(cdfs)), np.arange(self.d))
        return np.exp(logs.clip(max=0)).reshape(points.shape[:-1])[()]

    @property
    def conditions(self) -> dict[str, float]:
        """The value that each stressed risk exceeds, by name."""
        return {}

    @property
    def unstressed(self) -> Portfolio:
        """The book without any conditions."""
        return self

    def cov(self) -> FloatArray:
        """The covariance matrix. An infinite variance is ``inf``."""
        self.require_exact_results("the exact covariance matrix")
        if not self.risks.has_moment(1):
            raise InputError("covariances do not exist, because a margin has no finite mean")
        if not self.has_indicators:
            return self._cov_of_any_states()
        risks = self.two_state_risks("the exact covariance matrix")
        matrix = correlations(self.law, risks.gaps.value)
        np.fill_diagonal(matrix, risks.stds**2)
        return matrix

    def _cov_of_any_states(self) -> FloatArray:
        """Two risks are independent given their states, so their covariance is that of the states' means."""
        limits.MATRIX_RISKS.check(self.d)
        if not self.risks.has_moment(2):
            raise InputError("under this copula, covariances need every margin to have a finite variance")
        book = self.with_states(Resolution(depth=_DEPTH_OF_COVARIANCES, together=2 + len(self.conditions)))
        risks, offsets = book.risks, book.risks.offsets.value
        matrix = book.rule.covariance_matrix(offsets - risks.averaged(offsets)[:, None])
        np.fill_diagonal(matrix, risks.stds**2)
        return matrix

    def corr(self) -> FloatArray:
        """Pearson's correlation matrix."""
        if not self.has_indicators:
            matrix = self.cov()
            stds = np.sqrt(np.diag(matrix))
            if not stds.all():
                raise InputError(f"{self.names[stds.argmin()]!r} has no Pearson correlation: it is constant")
            return matrix / np.outer(stds, stds)
        risks = self.two_state_risks("the exact correlation matrix")
        return correlations(self.law, risks.pearson_loadings())

    def sample(self, n: int, *, rng: Seed = None, n_jobs: int | None = 1, indicators: bool = False) -> xr.Dataset:
        """Draw ``loss(draw, risk)`` and ``total(draw)``, and ``indicator(draw, risk)`` on request.

        One seed gives the same bits for any ``n_jobs``.
        """
        return self._draws.whole(n, rng, n_jobs, indicators)

    def iter_samples(
        self, n: int, size: int | None = None, *, rng: Seed = None, n_jobs: int | None = 1, indicators: bool = False
    ) -> Iterator[xr.Dataset]:
        """The draws of ``sample``, in datasets of ``size`` draws each: about 64 MB by default."""
        return self._draws.in_batches(n, size, rng, n_jobs, indicators)

    def write_samples(
        self,
        path: str | os.PathLike[str],
        n: int,
        *,
        rng: Seed = None,
        n_jobs: int | None = 1,
        indicators: bool = False,
    ) -> None:
        """Write the draws of ``sample`` to a chunked netCDF file, which ``xarray.open_dataset`` reads lazily."""
        from gfgm_sim.storage.draws import write_draws

        write_draws(Path(path), self.iter_samples(n, rng=rng, n_jobs=n_jobs, indicators=indicators), int(n))

    @property
    def sectors(self) -> tuple[str, ...] | None:
        """Each risk's sector, where the law has sectors. Results carry them, so that shares can be summed by sector."""
        return self.unstressed.copula.sector_names

    @property
    def attrs(self) -> dict[str, Any]:
        """What every dataset of results says about the book."""
        if isinstance(self.copula, DrawsOnlyCopula):
            return {"copula": self.copula.name}
        return self.copula.attrs

    @property
    def sampler(self) -> BlockSampler:
        return self._draws.sampler

    @cached_property
    def _draws(self) -> Draws:
        return Draws(self.risks, self.rule if self.has_states else cast(DrawsOnlyCopula, self.copula), **self.attrs)

    def __repr__(self) -> str:
        shown = self.names if self.d <= _NAMES_SHOWN else [*self.names[:2], "...", self.names[-1]]
        names = ", ".join(shown)
        return f"<Portfolio of {self.d:,} risks ({names}), {self.copula!r}>"


class StressedPortfolio(Portfolio):
    """A book given that some of its risks exceed values. ``Portfolio.given`` makes one.

    ``margins`` and ``law`` are the conditional ones, of every risk. They are not joined by a GFGM copula, so the book
    has no ``copula``.
    """

    def __init__(self, book: Portfolio, conditions: dict[str, float]) -> None:
        self._book, self.names, self.d = book, book.names, book.d
        self._conditions = {name: conditions[name] for name in book.names if name in conditions}
        self.risks, self.rule, self.probability = stress(book.risks, book.rule, self._conditions)
        self.margins = self.risks.margins

    @property
    def copula(self) -> GFGM:  # type: ignore[override]
        raise InputError(
            f"this book is stressed (given {in_words(self._conditions):.200}), so its dependence is no GFGM copula, "
            "and it has no range over such copulas. Use book.unstressed for the book without the conditions"
        )

    @property
    def conditions(self) -> dict[str, float]:
        return dict(self._conditions)

    @property
    def unstressed(self) -> Portfolio:
        return self._book

    @property
    def attrs(self) -> dict[str, Any]:
        return self._book.attrs | {"given": in_words(self._conditions), "given_probability": self.probability}

    def __repr__(self) -> str:
        probability = with_error(self.probability, self.probability_stderr, digits=6)
        shown = probability if self.probability_stderr else f"{self.probability:.6g}"
        return f"{self._book!r} given {in_words(self._conditions):.200}, with probability {shown}"


class StressedByDraws(StressedPortfolio):
    """A stressed book whose copula has no states. Where it has exact results, they come from ``with_states``."""

    def __init__(self, book: Portfolio, conditions: dict[str, float]) -> None:
        self._book, self.names, self.d = book, book.names, book.d
        self._conditions = {name: conditions[name] for name in book.names if name in conditions}
        self.ranks = StressedRanks(cast(DrawsOnlyCopula, book.copula), book.margins, self._conditions)
        if not self.has_exact_results:
            _ = self._chance  # Only draws can serve, so a stress that cannot be drawn is refused at once.

    @cached_property
    def _chance(self) -> Chance:
        if not self.has_exact_results:
            return self.ranks.probability
        if len(self.ranks.chances) <= 1:
            return Chance(float(self.ranks.chances.prod()), 0.0)
        try:
            return Chance(self.with_states().probability, 0.0)
        except LimitError:  # The factors need too many nodes, and draws do not.
            return self.ranks.probability

    @property
    def probability(self) -> float:  # type: ignore[override]
        return self._chance.value

    @property
    def probability_stderr(self) -> float:  # type: ignore[override]
        return self._chance.stderr

    @property
    def margins(self) -> Margins:  # type: ignore[override]
        if not self.has_exact_results:
            raise InputError(
                f"under a stress, margins and stand-alone figures need exact results, which this {self.ranks.name} "
                "copula lacks. Use book.sample for each risk's losses, or allocate=True for its mean and its shares"
            )
        return self.with_states().margins

    @property
    def drawn_copula(self) -> DrawsOnlyCopula:
        return self.ranks

    def _on_nodes(self, resolution: Resolution) -> Portfolio:
        """What the nodes leave out must be small beside the probability of the conditions."""
        chance = float(self.ranks.chances.prod())
        while True:
            book = self._book.with_states(resolution._replace(depth=resolution.depth * chance / 2))
            limits.STRESSED_STATES.check(self.d * book.risks.state_count)
            stressed = StressedPortfolio(book, self._conditions)
            if stressed.probability > chance / 2:
                stressed.risks.unresolved = resolution.depth
                return stressed
            chance = stressed.probability

    @property
    def risks(self) -> Risks:  # type: ignore[override]
        return self.ranks.risks

    @property
    def rule(self) -> MixingRule:
        return self._book.rule

    @property
    def attrs(self) -> dict[str, Any]:
        error = {"given_probability_stderr": self.probability_stderr} if self.probability_stderr else {}
        return super().attrs | error

    @cached_property
    def _draws(self) -> Draws:
        return Draws(self.risks, self.ranks, **self.attrs)


def require_portfolio(book: object) -> Portfolio:
    if not isinstance(book, Portfolio):
        raise InputError(f"book must be a gs.Portfolio; got {book!r:.60}")
    return book
