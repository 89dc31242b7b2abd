"""``[dependence]``: each risk's ``p``, the orientation, and perhaps a law or another copula.

A law with a name is one function in ``LAWS_OF_P`` or ``LAWS_OF_BOOK``. Its own keys are fields of ``Dependence``.
"""

from collections.abc import Callable, Iterable
from typing import Annotated, NamedTuple, TypeVar

import numpy as np

from gfgm_sim import bernoulli
from gfgm_sim.analysis.problem import Correlations
from gfgm_sim.analysis.stated_correlations import MAX_ENTROPY, max_entropy_law
from gfgm_sim.bernoulli.base import Law
from gfgm_sim.errors import InputError, suggest
from gfgm_sim.files.portfolio.copula_keys import ELLIPTICAL, CopulaKeys, check_family_keys
from gfgm_sim.files.portfolio.copulas import read_copula
from gfgm_sim.files.portfolio.correlations import OF_SCORES
from gfgm_sim.files.portfolio.risks import Book
from gfgm_sim.files.portfolio.structures import Edge, sectors_law, sectors_words, tree_law, tree_words
from gfgm_sim.files.settings import Listed, Number
from gfgm_sim.model.draws_only import DrawsOnlyCopula
from gfgm_sim.numerics.types import FloatArray
from gfgm_sim.support.labels import probabilities_for
from gfgm_sim.support.names import Names

_FORMS = ("law", "pmf", "count_pmf", "nu", "atoms")
"""The keys of which each states a law."""
_OWN_KEYS = {"tree": ("edges",), "sectors": ("within", "between")}
"""The keys that a named law needs, and that mean nothing without it."""
_EXAMPLES = {"edges": '[["A", "B", 0.6]]', "within": "0.3", "between": "0.1"}
_SAME_P = 1e-6
"""A ``p`` that is written to six decimals agrees with the one that a law implies."""

Value = TypeVar("Value")


class Dependence(CopulaKeys):
    p: Annotated[list[Number], Listed] | None = None
    law: str | None = None
    pmf: list[Number] | None = None
    count_pmf: list[Number] | None = None
    nu: Annotated[list[Number], Listed] | None = None
    atoms: list[str] | None = None
    weights: list[Number] | None = None
    edges: list[Edge] | None = None

    def self_contained_law(self) -> Law | None:
        """The law, where it is stated in a form that implies ``p``."""
        if self.pmf is not None:
            return bernoulli.from_pmf(self.pmf)
        if self.count_pmf is not None:
            return bernoulli.exchangeable(self.count_pmf)
        if self.atoms is not None:
            if self.weights is None:
                raise InputError("atoms and weights go together")
            return bernoulli.from_atoms(list(map(_digits, self.atoms)), self.weights)
        return None

    def ready_for(self, name: str) -> "Dependence":
        """The section, for a law that an option names. That law's own keys stay."""
        own = {key: getattr(self, key) for key in _OWN_KEYS.get(_spelling(name), ())}
        return self.without_law().model_copy(update=own)

    def without_law(self) -> "Dependence":
        """Only the orientation and ``p`` are left, even a ``p`` that the law implied."""
        law = self.self_contained_law()
        return Dependence().model_copy(update={"p": law.p.tolist() if law else self.p, "survival": self.survival})


class Known(NamedTuple):
    """All that a named law may be made from."""

    section: Dependence
    book: Book
    p: FloatArray
    correlations: Correlations


class Chosen(NamedTuple):
    """What the section comes to."""

    p: FloatArray | None
    law: Law | None
    nearest: Correlations | None = None
    """Where the law or the copula took up the stated correlations: those that the bounds ask for in their place."""
    misses_correlations: bool = False
    words: str = ""
    """What the law is, where its name does not say it all."""
    copula: DrawsOnlyCopula | None = None


def _min_convex(p: FloatArray) -> Law:
    return bernoulli.min_convex(len(p), p)


def _tree(known: Known) -> Chosen:
    edges = _needed(known.section.edges, "tree", "edges")
    return Chosen(known.p, tree_law(known.book, known.p, edges), words=tree_words(known.book, known.p, edges))


def _sectors(known: Known) -> Chosen:
    within = _needed(known.section.within, "sectors", "within")
    between = _needed(known.section.between, "sectors", "between")
    law = sectors_law(known.book, known.p, within, between)
    return Chosen(known.p, law, words=sectors_words(law, within, between))


def _needed(value: Value | None, law: str, key: str) -> Value:
    if value is None:
        raise InputError(f'law = "{law}" needs {key} under [dependence], such as {key} = {_EXAMPLES[key]}')
    return value


def _max_entropy(known: Known) -> Chosen:
    law, reachable, misses = max_entropy_law(known.book.margins, known.p, known.section.survival, known.correlations)
    return Chosen(known.p, law, reachable, misses)


LAWS_OF_P: dict[str, Callable[[FloatArray], Law]] = {
    "comonotone": bernoulli.comonotone,
    "independent": bernoulli.independent,
    "min-convex": _min_convex,
}
"""The named laws that need only ``p``. An experiment file may name these too."""
LAWS_OF_BOOK: dict[str, Callable[[Known], Chosen]] = {MAX_ENTROPY: _max_entropy, "tree": _tree, "sectors": _sectors}
"""The named laws that need more of the portfolio file."""
_LAW_NAMES = Names([*LAWS_OF_P, *LAWS_OF_BOOK])


def read_dependence(section: Dependence, book: Book, correlations: Correlations, own_p: bool) -> Chosen:
    """Without ``own_p``, the section's ``p`` holds even for risks that state their own."""
    check_family_keys([section.copula], (key for key, value in section if value is not None))
    p = _stated_p(section, book, own_p)
    if section.copula == "gfgm":
        _refuse_scores(book, correlations)
        return _gfgm(section, book, p, correlations)
    has_class = not np.isnan(p).all()
    if has_class:
        _require_every_p(p, book)
    elif section.survival and section.copula in ELLIPTICAL:
        raise InputError(f'copula = "{section.copula}" is its own survival form; remove survival, or add a p for it')
    copula, words = read_copula(section, book, correlations)
    return Chosen(p if has_class else None, None, nearest={}, words=words, copula=copula)


def _refuse_scores(book: Book, correlations: Correlations) -> None:
    """A GFGM copula has none."""
    stated = [f"a {kind} correlation" for kind in OF_SCORES if kind in correlations]
    stated += [f"the loading of {risk.name!r}" for risk in book.risks if risk.loading is not None]
    if stated:
        raise InputError(f'{stated[0]} goes with copula = "gaussian" or "student", not "gfgm"')


def _require_every_p(p: FloatArray, book: Book) -> None:
    if np.isnan(p).any():
        name = book.names[np.isnan(p).argmax()]
        raise InputError(f'{name!r} has no p; set one for all risks, such as p = "1/2" (or --p 1/2)')


def _gfgm(section: Dependence, book: Book, p: FloatArray, correlations: Correlations) -> Chosen:
    form = _form(section)
    if law := section.self_contained_law():
        _require_agreement(law, form, p, book.names)
        return Chosen(law.p, law)
    _require_every_p(p, book)
    if section.nu is not None:
        return Chosen(p, _law_of_nu(p, section.nu))
    if section.law is None:
        return Chosen(p, None)
    if make := LAWS_OF_BOOK.get(_spelling(section.law)):
        return make(Known(section, book, p, correlations))
    return Chosen(p, named_law(section.law, p, also=LAWS_OF_BOOK))


def named_law(name: str, p: FloatArray, also: Iterable[str] = ()) -> Law:
    """One of ``LAWS_OF_P``. ``also`` are other names that a refusal may suggest."""
    make = LAWS_OF_P.get(_spelling(name))
    if make is None:
        raise InputError(f"unknown law {name!r:.60}; {suggest(name, [*LAWS_OF_P, *also])}")
    return make(p)


def _spelling(name: str) -> str:
    return _LAW_NAMES.find(name) or name


def _digits(atom: str) -> list[int]:
    """Any character but 0 and 1 gives another number, which the law refuses."""
    return [ord(digit) - ord("0") for digit in atom]


def _form(section: Dependence) -> str:
    """The key that states the law; empty if none does."""
    forms = [form for form in _FORMS if getattr(section, form) is not None]
    if len(forms) > 1:
        raise InputError(f"give one of law, pmf, count_pmf, nu and atoms; got {' and '.join(forms)}")
    if (section.atoms is None) != (section.weights is None):
        raise InputError("atoms and weights go together")
    for law, keys in _OWN_KEYS.items():
        stated = [key for key in keys if getattr(section, key) is not None]
        if stated and _spelling(section.law or "") != law:
            raise InputError(f'{stated[0]} goes with law = "{law}"; set that law, or remove the key')
    return forms[0] if forms else ""


def _stated_p(section: Dependence, book: Book, own_p: bool) -> FloatArray:
    """Each risk's own ``p``, or else the section's, or else NaN."""
    shared = np.full(len(book.names), np.nan)
    if section.p is not None:
        shared = probabilities_for(section.p[0] if len(section.p) == 1 else section.p, book.names)
    if not own_p:
        return np.array(shared)
    return np.array([p if risk.p is None else risk.p for risk, p in zip(book.risks, shared, strict=True)])


def _require_agreement(law: Law, form: str, p: FloatArray, names: list[str]) -> None:
    if law.d != len(names):
        raise InputError(f"{form} describes {law.d} risks, but the file has {len(names)}")
    differs = np.abs(law.p - p) > _SAME_P
    if differs.any():
        j = differs.argmax()
        raise InputError(f"{form} gives {names[j]!r} p = {law.p[j]:.6g}, not {p[j]:.6g}; leave p out")


def _law_of_nu(p: FloatArray, nu: list[float]) -> Law:
    d = len(p)
    if len(nu) != 2**d - d - 1:
        raise InputError(f"nu needs 2^d - d - 1 entries for d = {d} risks; got {len(nu)}")
    return bernoulli.from_nu(p, nu)
