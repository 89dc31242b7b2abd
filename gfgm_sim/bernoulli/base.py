"""The interface of a law of the indicators, and the three general laws that its default methods return."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Iterable, Iterator, Sequence
from functools import cached_property
from typing import TypeVar

import numpy as np

from gfgm_sim.bernoulli.atom_table import AtomTable, Support, read_atoms
from gfgm_sim.bernoulli.atom_table import IndependentParts as IndependentParts
from gfgm_sim.bernoulli.bits import as_digits, as_uniforms
from gfgm_sim.bernoulli.common_factors import CommonFactors
from gfgm_sim.bernoulli.derived import MixedProducts, check_mixing
from gfgm_sim.bernoulli.equality import are_same, digest
from gfgm_sim.errors import InputError
from gfgm_sim.mixing.rule import IndependentStates, MixByState, MixingRule
from gfgm_sim.numerics.types import BitArray, BoolArray, FloatArray, InexactArray, IntArray, Probabilities, WordArray
from gfgm_sim.support import limits
from gfgm_sim.support.content import Content
from gfgm_sim.support.labels import Labels, given_labels, labelled_probabilities, order_of, positions_of

_NEARLY_ONE = 1 - 1e-15
"""Weights that are meant to sum to 1 can come to this by round-off."""


class Law(MixingRule):
    """The law of the Bernoulli vector ``I`` that carries the dependence.

    A subclass supplies one primitive: ``atoms``, or ``log_mix`` if it has too many to list. Everything else is
    derived from that, and may be overridden for speed; ``from_uniforms`` gains the most. Its ``__init__`` ends by
    calling this one, which checks the primitive.

    >>> class OneOfThree(Law):
    ...     def atoms(self):
    ...         return np.eye(3), [0.5, 0.25, 0.25]
    >>> OneOfThree().count_pmf()
    array([0., 1., 0., 0.])

    Args:
        p: ``P(I_j = 1)`` for each risk. A law that supplies only ``atoms`` may leave it out.
        name: What reports call the law; by default, the name of its class.
        check: False takes ``p``, an array, on trust.

    Attributes:
        d: The number of risks.
        p: ``P(I_j = 1)`` for each risk.
        names: The risks' names, if the law was made from labelled input, and otherwise None.
    """

    state_count = 2
    labels: Labels | None = None
    sectors: tuple[str, ...] | None = None
    """Each risk's sector, where the law has sectors."""
    is_exchangeable = False
    """Whether the law is given by its ``count_pmf`` alone."""
    uniforms: int | None = None
    """How many uniform numbers ``from_uniforms`` takes for one draw, if not one for each risk."""

    def __init__(self, p: Probabilities | None = None, name: str = "", *, check: bool = True) -> None:
        self.name = name or type(self).__name__
        if check:
            p = self._checked_p(p)
        self.p: FloatArray = np.asarray(p)
        self.p.flags.writeable = False
        self.d = len(self.p)

    # The primitives.

    def atoms(self) -> tuple[IntArray, FloatArray]:
        """The outcomes of positive probability, as rows of 0 and 1, and their weights."""
        return self._derived.atoms()

    def log_mix(self, logs: InexactArray, kinds: IntArray) -> InexactArray:
        """``log E[prod_j f_j(I_j)]`` at each of several points.

        ``logs[kinds[j], s, m]`` is ``log f_j(s)`` at point ``m``. It may be complex, and a factor of 0 comes as a
        logarithm as low as -1e200.
        """
        return self._derived.log_mix(logs, kinds)

    def from_uniforms(self, uniforms: FloatArray) -> BoolArray:
        """Indicators of shape ``(d, n)``, from independent uniforms on (0, 1) with a column for each draw.

        Stratified sampling spreads the first row evenly, so that row should decide the most.
        """
        raise NotImplementedError(f"{self!r} does not supply from_uniforms")

    # What follows from them.

    def pmf(self) -> FloatArray:
        """The dense pmf: bit ``j`` of the index is ``I_j``."""
        limits.DENSE_RISKS.check(self.d)
        support, weights = self.atoms()
        positions = support @ (1 << np.arange(self.d))
        return np.bincount(positions, weights, 2**self.d).astype(float, copy=False)

    def count_pmf(self) -> FloatArray:
        """The pmf of ``I_1 + ... + I_d`` on ``0..d``."""
        return self._derived.count_pmf()

    def cov(self) -> FloatArray:
        """The covariance matrix of ``I``."""
        limits.MATRIX_RISKS.check(self.d)
        return self.cov_dot(np.eye(self.d))

    def nu(self, subset: Iterable[Hashable]) -> float:
        """The copula's parameter ``E[prod_j (I_j - p_j) / p_j]`` over these risks, given by position or name."""
        risks = list(positions_of(subset, self.names, self.d))
        kinds = np.zeros(self.d, int)
        kinds[risks] = 1 + np.arange(len(risks))
        factors = np.ones((1 + len(risks), 2, 1), complex)
        factors[1:, 0, 0], factors[1:, 1, 0] = -1, (1 - self.p[risks]) / self.p[risks]
        return float(np.exp(self.log_mix(np.log(factors), kinds)[0]).real)

    def cov_dot(self, columns: FloatArray) -> FloatArray:
        """``cov() @ columns``, without building the matrix."""
        return self._derived.cov_dot(columns)

    def mix_by_state(self, logs: InexactArray, kinds: IntArray) -> MixByState:
        """The mixed product of ``log_mix``, parted by each risk's state, for factors with ``|f| <= 1``."""
        return self._derived.mix_by_state(logs, kinds)

    def log_mgf(self, scores: FloatArray) -> float:
        """``log E[exp(scores @ I)]``."""
        values, kinds = np.unique(scores, return_inverse=True)
        logs = np.outer(values, [0, 1])[:, :, None]
        return float(self.log_mix(logs, kinds)[0])

    def independent_parts(self, most: int) -> IndependentParts | None:
        """The law as a mixture of at most so many independent laws, or None if it is not given in that form."""
        return self._derived.independent_parts(most)

    def independent_states(self, most: int) -> IndependentStates | None:
        if (parts := self.independent_parts(most)) is None:
            return None
        return IndependentStates(parts.weights, np.stack([1 - parts.chances, parts.chances], axis=-1))

    def sums_by_state(self, scores: FloatArray) -> FloatArray:
        chances = np.column_stack([1 - self.p, self.p])
        return chances * (chances * scores).sum() + np.array([-1, 1]) * self.cov_dot(np.diff(scores, axis=1))

    def covariances(self, scores: FloatArray) -> FloatArray:
        gaps = np.diff(scores, axis=1)
        return (gaps * self.cov_dot(gaps))[:, 0]

    def outcome_texts(self) -> Iterator[tuple[str, float]]:
        """Each atom written as digits, such as ``0110``, and its weight."""
        for row, weight in zip(*self.atoms(), strict=True):
            yield as_digits(row), float(weight)

    def content(self) -> Content | None:
        """The law's definition, without its labels. A grid's store knows the package's own laws by it."""
        return None

    # Drawing.

    @cached_property
    def words(self) -> int:  # type: ignore[override]
        """How many random words ``draw`` needs for one draw."""
        return (self.uniforms or self.d) if self._supplies("from_uniforms") else self._derived.words

    def draw(self, words: WordArray) -> BitArray:
        """Indicators of shape ``(d, n)``, from words of shape ``(self.words, n)``, which it may overwrite."""
        if not self._supplies("from_uniforms"):
            return self._derived.draw(words)
        drawn, shape = np.asarray(self.from_uniforms(as_uniforms(words))), (self.d, words.shape[1])
        if drawn.shape != shape:
            raise InputError(f"{self.name}.from_uniforms must return an array of shape {shape}; got {drawn.shape}")
        if not ((drawn == 0) | (drawn == 1)).all():
            raise InputError(f"{self.name}.from_uniforms may return only 0 and 1")
        return np.ascontiguousarray(drawn, np.uint8)

    def common_factors(self) -> CommonFactors | None:
        """Common indicators given which these are independent, if the law is given in such a form."""
        return self._derived.common_factors()

    def mixed_parts(self) -> list[tuple[float, Law]]:
        """The weights and the laws that this one mixes, none of which is a mixture itself."""
        return [(1.0, self)]

    # Other laws from this one.

    def tilted(self, scores: FloatArray) -> Law:
        """The law reweighted by ``exp(scores @ I)``, for scores that ``nearest_tiltable`` leaves as they are."""
        if isinstance(form := self._derived, AtomTable):
            return Atomic(form.support, form.tilted_weights(scores))
        return FromMixing(form.tilted(scores))

    def reweighted(self, scores: FloatArray) -> Law:
        """The same for any scores, of which few differ from 0. A stress needs it."""
        if np.array_equal(self.nearest_tiltable(scores), scores):
            return self.tilted(scores)
        return FromMixing(MixedProducts(self.log_mix, self.p).tilted(scores))

    def conditioned(self, log_factors: FloatArray) -> Law:
        scores = log_factors[:, 1] - log_factors[:, 0]
        return self.reweighted(scores) if scores.any() else self

    def nearest_tiltable(self, scores: FloatArray) -> FloatArray:
        """The nearest scores whose tilt keeps the law's compact form."""
        return scores

    def reordered(self, order: list[int]) -> Law:
        """The law of ``I[order]``, without labels."""
        return Reordered(self, order)

    # Labels.

    @property
    def names(self) -> tuple[str, ...] | None:
        return self.labels.names if self.labels else None

    def labelled(self, labels: Labels | None) -> Law:
        """The same law, with these labels on its risks as they stand."""
        if labels == self.labels:
            return self
        twin = copy.copy(self)
        twin.labels = labels
        vars(twin).pop("_digest", None)
        return twin

    def for_risks(self, names: Sequence[str], what: str = "the law") -> Law:
        """The law with its risks in the order of these names. One without labels stays as it is."""
        if self.labels is None or self.names == tuple(names):
            return self
        if (order := order_of(self.labels, names, what)) is not None:
            return self.reordered(order).labelled(self.labels._replace(names=tuple(names)))
        if len(names) != self.d:
            return self
        return self.labelled(given_labels(names) or self.labels)  # Matched by position.

    # Comparing.

    def __eq__(self, other: object) -> bool:
        """Whether both give the same risks the same law, up to round-off. Named risks are matched by name."""
        if self is other:
            return True
        if not isinstance(other, Law) or type(other).__hash__ is not Law.__hash__:
            return NotImplemented
        if self.d != other.d or set(self.names or ()) != set(other.names or ()) or hash(self) != hash(other):
            return False
        return are_same(self, other.for_risks(self.names) if self.names else other)

    def __hash__(self) -> int:
        return self._digest

    @cached_property
    def _digest(self) -> int:
        return digest(self)

    def __init_subclass__(cls, **options: object) -> None:
        """A method under ``functools.cache`` needs the hash before it can give the law, so its class keeps identity."""
        super().__init_subclass__(**options)
        members = (getattr(member, "fget", member) for base in cls.__mro__ for member in vars(base).values())
        if cls.__hash__ is Law.__hash__ and any(hasattr(member, "cache_info") for member in members):
            cls.__eq__, cls.__hash__ = object.__eq__, object.__hash__  # type: ignore[method-assign]

    def __repr__(self) -> str:
        low, high = f"{self.p.min():.6g}", f"{self.p.max():.6g}"
        shown_p = low if low == high else f"{low} to {high}"
        return f"<{self.name} law: d={self.d}, p={shown_p}>"

    # From a subclass's primitive to the rest.

    def _supplies(self, method: str) -> bool:
        return getattr(type(self), method) is not getattr(Law, method)

    @cached_property
    def _derived(self) -> AtomTable | MixedProducts:
        """What works everything out from the primitive."""
        if self._supplies("log_mix"):
            return MixedProducts(self.log_mix, self.p)
        support, weights, _ = read_atoms(*self.atoms())
        return AtomTable(support, weights)

    def _checked_p(self, given: Probabilities | None) -> FloatArray:
        listed = None if self._supplies("log_mix") else self._checked_atoms()
        if given is not None:
            p, self.labels = labelled_probabilities(given)
        elif listed:
            p, self.labels = listed.p, listed.labels
        else:
            raise TypeError(f"{type(self).__name__} supplies log_mix(), so it must pass p to Law.__init__")
        if listed and len(p) != listed.d:
            raise InputError(f"{self.name} has atoms of {listed.d} risks, but p has {len(p)} entries")
        check_mixing(self.log_mix, p, self.name, self.names)
        return p

    def _checked_atoms(self) -> Law:
        """From here on, ``atoms`` gives arrays, with each outcome once."""
        if not self._supplies("atoms"):
            raise TypeError(f"{type(self).__name__} must supply atoms() or log_mix()")
        support, weights, labels = read_atoms(*self.atoms())
        listed = Atomic(support, weights)
        listed.labels = labels
        self._derived, self.atoms = listed.table, listed.atoms  # type: ignore[method-assign]
        return proper(listed)


class Atomic(Law):
    """The law with these weights on the rows of ``support``. Nothing is checked; users call ``from_atoms``.

    ``p`` is for a caller who knows it more exactly than the weights give it.
    """

    def __init__(self, support: Support, weights: FloatArray, name: str = "", p: FloatArray | None = None) -> None:
        self._derived = self.table = AtomTable(support, weights, p)
        super().__init__(self.table.p, name or f"{len(self.table.weights)}-atom", check=False)

    def atoms(self) -> tuple[IntArray, FloatArray]:
        return self.table.atoms()

    def content(self) -> Content:
        return self.table.content()

    def scores(self, by_state: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The atoms' weights, and for each atom the sum of ``by_state[j, I_j]`` over the risks."""
        return self.table.scores(by_state)

    def outcome_texts(self) -> Iterator[tuple[str, float]]:
        return self.table.outcome_texts()

    def reordered(self, order: list[int]) -> Law:
        return Atomic(self.table.support[:, order], self.table.weights, self.name, self.p[order])


class FromMixing(Law):
    """A law of which only the mixed products are known."""

    def __init__(self, products: MixedProducts) -> None:
        super().__init__(products.p, "derived", check=False)
        self._derived = products


class Reordered(Law):
    """The law of ``I[order]``. Arguments go back to the original order, and results come forward again."""

    def __init__(self, law: Law, order: list[int]) -> None:
        super().__init__(law.p[order], law.name, check=False)
        self._law, self._order, self._back = law, order, np.argsort(order)
        self.words, self.leading_words = law.words, law.leading_words

    def atoms(self) -> tuple[IntArray, FloatArray]:
        support, weights = self._law.atoms()
        return support[:, self._order], weights

    def log_mix(self, logs: InexactArray, kinds: IntArray) -> InexactArray:
        return self._law.log_mix(logs, kinds[self._back])

    def mix_by_state(self, logs: InexactArray, kinds: IntArray) -> MixByState:
        rows, parts = self._law.mix_by_state(logs, kinds[self._back])
        return MixByState(rows[self._order], parts)

    def count_pmf(self) -> FloatArray:
        return self._law.count_pmf()

    def cov_dot(self, columns: FloatArray) -> FloatArray:
        return self._law.cov_dot(columns[self._back])[self._order]

    def independent_parts(self, most: int) -> IndependentParts | None:
        parts = self._law.independent_parts(most)
        return None if parts is None else IndependentParts(parts.weights, parts.chances[:, self._order])

    def content(self) -> Content:
        return "reordered", self._law, self._order

    def draw(self, words: WordArray) -> BitArray:
        return self._law.draw(words)[self._order]

    def draw_from(self, stream: WordArray, n: int) -> IntArray:
        return self._law.draw_from(stream, n)[self._order]

    def nearest_tiltable(self, scores: FloatArray) -> FloatArray:
        return self._law.nearest_tiltable(scores[self._back])[self._order]

    def tilted(self, scores: FloatArray) -> Law:
        return self._law.tilted(scores[self._back]).reordered(self._order)

    def reweighted(self, scores: FloatArray) -> Law:
        return self._law.reweighted(scores[self._back]).reordered(self._order)


AnyLaw = TypeVar("AnyLaw", bound=Law)


def proper(law: AnyLaw) -> AnyLaw:
    """Refuse a law under which some indicator is constant."""
    is_constant = (law.p <= 0) | (law.p >= _NEARLY_ONE)
    if is_constant.any():
        j = int(is_constant.argmax())
        which = f"{law.names[j]!r:.60} p" if law.names else f"p[{j}]"
        raise InputError(f"this law gives {which} = {law.p[j]:g}; every p must lie strictly between 0 and 1")
    return law


def require_law(law: object, name: str = "law") -> Law:
    if not isinstance(law, Law):
        raise InputError(f"{name} must come from gs.bernoulli, such as comonotone(p); got {law!r:.60}")
    if not {"name", "d", "p"} <= vars(law).keys():
        raise InputError(f"{type(law).__name__}.__init__ must end by calling super().__init__()")
    return law
