"""What every law of the indicators supplies, and what follows from it."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from gfgm_sim.errors import InputError
from gfgm_sim.support import limits
from gfgm_sim.support.content import Content
from gfgm_sim.support.inputs import Array
from gfgm_sim.support.labels import Labels, given_labels, order_of
from gfgm_sim.support.types import FloatArray


class IndependentParts(NamedTuple):
    """A law as a mixture of laws under which the indicators are independent."""

    weights: FloatArray
    chances: FloatArray
    """``P(I_j = 1)``, by part and risk. An atom is a part whose chances are 0 and 1."""


class Law(ABC):
    """The law of the Bernoulli vector ``I`` that carries the dependence.

    Attributes:
        d: The number of risks.
        p: ``P(I_j = 1)`` for each risk.
        names: The risks' names, if the law was made from labelled input, and otherwise None.

    Methods with a leading underscore are the primitives that the rest of the package builds on. In them,
    ``logs[k, s, m]`` is the logarithm of a factor ``f``: that of a risk of kind ``k`` whose indicator is
    ``s``, at point ``m``. ``kinds[j]`` is the kind of risk ``j``.
    """

    labels: Labels | None = None
    is_independent = False
    is_exchangeable = False
    words: int
    """How many random words ``draw`` needs for one draw."""
    leading_words: int
    """How many of them, from the first on, are worth stratifying."""

    def __init__(self, p: Array, name: str) -> None:
        self.p = p
        self.p.flags.writeable = False
        self.d = len(p)
        self.name = self._name = name

    @abstractmethod
    def count_pmf(self) -> Array:
        """The pmf of ``I_1 + ... + I_d`` on ``0..d``."""

    @abstractmethod
    def atoms(self) -> tuple[Array, Array]:
        """The outcomes of positive probability, as rows of 0 and 1, and their weights."""

    @abstractmethod
    def cov_dot(self, columns: Array) -> Array:
        """``cov() @ columns``, without building the matrix."""

    @abstractmethod
    def log_mix(self, logs: Array, kinds: Array) -> Array:
        """``log E[prod_j f_j(I_j)]`` at each point."""

    @abstractmethod
    def mix_by_state(self, logs: Array, kinds: Array) -> tuple[Array, Array]:
        """``(rows, parts)`` with ``parts[rows[j], s] = E[1{I_j = s} prod_k f_k(I_k)]``, for ``|f| <= 1``."""

    @abstractmethod
    def draw(self, words: Array) -> Array:
        """Indicators of shape ``(d, n)`` from uniform 64-bit words of shape ``(_words, n)``, which it may overwrite."""

    @abstractmethod
    def tilted(self, scores: Array) -> "Law":
        """The law reweighted by ``exp(scores @ I)``, for scores that ``nearest_tiltable`` leaves as they are."""

    @abstractmethod
    def reordered(self, order: list[int]) -> "Law":
        """The law of ``I[order]``, without labels."""

    @property
    def names(self) -> tuple[str, ...] | None:
        return self.labels.names if self.labels else None

    def labelled(self, labels: Labels | None) -> "Law":
        """The same law, with these labels on its risks as they stand."""
        if labels == self.labels:
            return self
        twin = copy.copy(self)
        twin.labels = labels
        return twin

    def for_risks(self, names: Sequence[str], what: str = "the law") -> "Law":
        """The law with its risks in the order of these names. One without labels stays as it is."""
        if self.labels is None or self.names == tuple(names):
            return self
        if (order := order_of(self.labels, names, what)) is None:
            return self.labelled(given_labels(names) or self.labels) if len(names) == self.d else self
        return self.reordered(order).labelled(self.labels._replace(names=tuple(names)))

    def independent_parts(self, most: int) -> IndependentParts | None:
        """The law as a mixture of at most so many independent laws, or None if it does not have that form."""
        return None

    def content(self) -> Content | None:
        """The law's definition, without its labels; None where that is not laid down."""
        return None

    def outcome_texts(self) -> Iterator[tuple[str, float]]:
        """Each atom written as digits, such as ``0110``, and its weight."""
        for row, weight in zip(*self.atoms(), strict=True):
            yield "".join(map(str, row)), float(weight)

    def nearest_tiltable(self, scores: Array) -> Array:
        """The nearest scores whose tilt keeps the law's compact form."""
        return scores

    def log_mgf(self, scores: Array) -> float:
        """``log E[exp(scores @ I)]``."""
        values, kinds = np.unique(scores, return_inverse=True)
        return float(self.log_mix(np.outer(values, [0, 1])[:, :, None], kinds)[0])

    def swappable_classes(self, kinds: Array) -> Array:
        """Labels that are equal for risks which can swap places without changing the model."""
        rows = self.mix_by_state(np.zeros((kinds.max() + 1, 2, 1)), kinds)[0]
        return np.unique(kinds * self.d + rows, return_inverse=True)[1]

    def pmf(self) -> Array:
        """The dense pmf: bit ``j`` of the index is ``I_j``."""
        limits.DENSE_RISKS.check(self.d)
        support, weights = self.atoms()
        return np.bincount(support @ (1 << np.arange(self.d)), weights, 2**self.d)

    def cov(self) -> Array:
        """The covariance matrix of ``I``."""
        limits.MATRIX_RISKS.check(self.d)
        return self.cov_dot(np.eye(self.d))

    def __repr__(self) -> str:
        low, high = f"{self.p.min():.6g}", f"{self.p.max():.6g}"
        return f"<{self.name} law: d={self.d}, p={low if low == high else f'{low} to {high}'}>"


AnyLaw = TypeVar("AnyLaw", bound=Law)


def proper(law: AnyLaw) -> AnyLaw:
    """Refuse a law under which some indicator is constant."""
    if (constant := (law.p <= 0) | (law.p >= 1 - 1e-15)).any():
        j = int(constant.argmax())
        which = f"{law.names[j]!r:.60} p" if law.names else f"p[{j}]"
        raise InputError(f"this law gives {which} = {law.p[j]:g}; every p must lie strictly between 0 and 1")
    return law


def require_law(law: object, name: str = "law") -> Law:
    if not isinstance(law, Law):
        raise InputError(f"{name} must come from gs.bernoulli, such as comonotone(p); got {law!r:.60}")
    return law


def outcomes(indices: Array, d: int) -> Array:
    """The rows of 0 and 1 that positions in a dense pmf stand for."""
    octets = indices.astype("<u4").view(np.uint8).reshape(-1, 4)
    return np.unpackbits(octets, axis=1, count=d, bitorder="little")


def dense_atoms(pmf: Array) -> tuple[Array, Array]:
    indices = np.flatnonzero(pmf)
    return outcomes(indices, len(pmf).bit_length() - 1), pmf[indices]
