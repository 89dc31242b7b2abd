"""Copulas without states, under which a book can only be sampled and simulated."""

from __future__ import annotations

import threading
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NoReturn, Protocol

import numpy as np
from numpy.typing import ArrayLike

from gfgm_sim.errors import InputError, warn
from gfgm_sim.margins.risks import Risks
from gfgm_sim.model.exceedances import Exceedances
from gfgm_sim.model.measures import Measure
from gfgm_sim.model.offsetting import stays_infinite
from gfgm_sim.numerics.arrays import Interval
from gfgm_sim.numerics.tolerances import SAME
from gfgm_sim.numerics.types import FloatArray, IntArray, Seed, WordArray
from gfgm_sim.sampling.factors import Factors
from gfgm_sim.support import inputs
from gfgm_sim.support.content import Content
from gfgm_sim.support.labels import Labels, default_names, labels_of, order_of
from gfgm_sim.support.seeds import resolve_seed

_TRIAL_DRAWS = 500
_UNEVEN = 0.16
"""So many uniform draws are this far from their cdf with a chance of 2e-11 (Dvoretzky, Kiefer and Wolfowitz)."""
_one_at_a_time = threading.RLock()
"""A user's object need not be safe on several threads."""


class CopulaLike(Protocol):
    @property
    def d(self) -> int: ...

    def sample(self, n: int, *, rng: np.random.Generator) -> ArrayLike:
        """``n`` rows of ``d`` uniforms, with all their randomness from ``rng``."""


class DrawsOnlyCopula(ABC):
    d: int
    name: str
    factors: Factors | None = None
    """Where the risks are independent given one factor, or those of sectors. A book then has exact results."""
    is_from_matrix = False
    """Plain draws then go by the matrix, so that those of a seed do not depend on whether it has a factor."""
    sector_names: tuple[str, ...] | None = None
    """Each risk's sector, where the copula has sectors."""

    @abstractmethod
    def words(self, n: int, generator: np.random.Generator) -> WordArray:
        """Draws with a row for each risk, as uniform 64-bit words, which are as fine next to 1 as next to 0."""

    def for_risks(self, names: Sequence[str]) -> DrawsOnlyCopula:
        """The copula with its risks in the order of these names."""
        return self

    def exceedances(self, risks: IntArray, chances: FloatArray) -> Exceedances:
        """The event that these risks are in upper tails of these chances, the rarest first, to draw a stress from."""
        raise InputError(f"a stress needs one of the package's own copulas, and this book's copula is {self.name}")

    def critical_rate(self, rates: FloatArray) -> Interval:
        """Where the ``gamma`` lies from which on ``E[exp(gamma S)]`` is infinite, if the risks' own are these rates.

        Under a GFGM copula it is the least of them. Tails that come together lower it, at most to Hölder's bound.
        """
        return Interval(float(1 / np.sum(1 / rates)), float(rates.min()))

    def keeps_infinite(self, measure: Measure, risks: Risks) -> bool:
        """Whether it is known that no gains offset the losses that make a measure infinite.

        It is asked where the measure is infinite for independent risks, or ``gamma`` is beyond ``critical_rate``.
        """
        return stays_infinite(measure, risks)

    def sample(self, n: int, *, rng: Seed = None) -> FloatArray:
        """An array of ``n`` rows of ``d`` uniforms."""
        words = self.words(inputs.whole(n, "n"), np.random.default_rng(resolve_seed(rng)))
        return np.minimum((words.T + 0.5) * 0.5**64, np.nextafter(1, 0))

    def refusal(self, what: str) -> InputError:
        return InputError(
            f"{what} needs a GFGM copula, and this book's copula is {self.name}. "
            "Under it, use book.sample or gs.simulate"
        )

    @property
    def law(self) -> NoReturn:
        """Every exact route starts by asking for this, or for ``rule`` or ``p``."""
        raise self.refusal("an exact result, a bound or an analysis")

    p = rule = law

    @property
    def survival(self) -> bool:
        raise self.refusal("an orientation")

    def __repr__(self) -> str:
        return f"<{self.name} copula: d={self.d}>"


def within_round_off(rate: float) -> Interval:
    """A critical rate that is known. At the rate itself, finer features of the tails decide."""
    return Interval(rate * (1 - SAME), rate * (1 + SAME))


class UserCopula(DrawsOnlyCopula):
    """A user's object, all of whose draws are checked. Labelled columns are matched to the risks by name."""

    def __init__(self, given: CopulaLike) -> None:
        self.given, self.name = given, type(given).__name__
        self.d = inputs.whole(given.d, f"{self.name}.d")
        self._order: list[int] | slice = slice(None)

    def for_risks(self, names: Sequence[str]) -> UserCopula:
        matched = UserCopula(self.given)
        matched._order = order_of(self._tried(), names, f"the draws of {self.name}") or slice(None)
        return matched

    def words(self, n: int, generator: np.random.Generator) -> WordArray:
        from gfgm_sim.sampling.scores import words_of

        with _one_at_a_time:
            u = self._checked(self.given.sample(n, rng=generator), n).T[self._order]
            return words_of(np.minimum(u, 1 - u), u > 0.5)

    def content(self) -> Content:
        return "own copula", self.given

    def _tried(self) -> Labels | None:
        """Check a trial sample, and return the labels of its columns."""
        try:
            drawn = self.given.sample(_TRIAL_DRAWS, rng=np.random.default_rng(0))
        except TypeError as error:
            raise InputError(f"{self.name}.sample(n, rng=generator) failed: {error}") from error
        first = self._checked(drawn, _TRIAL_DRAWS).copy()
        second = self._checked(self.given.sample(_TRIAL_DRAWS, rng=np.random.default_rng(0)), _TRIAL_DRAWS)
        if not np.array_equal(first, second):
            raise InputError(f"{self.name}.sample gave different draws for one seed; it must draw only from its rng")
        evenly = (np.arange(_TRIAL_DRAWS)[:, None] + 0.5) / _TRIAL_DRAWS
        if (is_uneven := np.abs(np.sort(first, axis=0) - evenly).max(axis=0) > _UNEVEN).any():
            column = default_names(self.d)[is_uneven.argmax()]
            warn(f"the draws of {self.name} are not uniform in the column {column}, so that risk loses its margin")
        return labels_of(drawn)

    def _checked(self, drawn: ArrayLike, n: int) -> FloatArray:
        try:
            u = np.asarray(drawn, float)
        except (TypeError, ValueError):
            raise InputError(f"{self.name}.sample must return an array of numbers; got {drawn!r:.60}") from None
        if u.ndim < 2 and u.size == n * self.d and 1 in (n, self.d):  # SciPy drops an axis of length 1.
            u = u.reshape(n, self.d)
        if u.shape != (n, self.d):
            raise InputError(f"{self.name}.sample({n}) must return an array of shape {(n, self.d)}; got {u.shape}")
        if not (is_inside := (u >= 0) & (u <= 1)).all():
            raise InputError(f"{self.name}.sample must return uniforms between 0 and 1; got {u[~is_inside][0]:g}")
        return u


def as_draws_only(given: CopulaLike) -> DrawsOnlyCopula:
    if isinstance(given, DrawsOnlyCopula):
        return given
    if isinstance(given, type) or not (hasattr(given, "d") and callable(getattr(given, "sample", None))):
        raise InputError(
            "copula must be gs.GFGM(law), gs.Gaussian(corr), gs.StudentT(corr, df), gs.Gumbel(d, theta), "
            "gs.Clayton(d, theta), "
            f"or an object with d and sample(n, *, rng); got {given!r:.60}"
        )
    return UserCopula(given)
