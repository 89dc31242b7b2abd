"""The book of each scenario, from the parts of the file's own book."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from gfgm_sim.analysis.problem import Correlations, Scenario
from gfgm_sim.bernoulli.product import Product
from gfgm_sim.errors import InputError, located
from gfgm_sim.files.portfolio.copula_keys import ELLIPTICAL
from gfgm_sim.files.portfolio.dependence import Chosen, Dependence, read_dependence
from gfgm_sim.files.portfolio.entries import read_entries
from gfgm_sim.files.portfolio.risks import Book, RiskSpec
from gfgm_sim.files.portfolio.scenarios import (
    ScenarioSpec,
    changed_dependence,
    check_changes,
    keeps_correlations,
    left_out,
    with_changed_risks,
)
from gfgm_sim.margins.discrete import Discrete
from gfgm_sim.margins.named import Margins, named_margins
from gfgm_sim.model.copula import GFGM
from gfgm_sim.model.portfolio import Portfolio
from gfgm_sim.support.labels import given_labels
from gfgm_sim.support.names import name_key

_GROSS = "Gross"


@dataclass(frozen=True)
class Base:
    """What the scenarios change."""

    gross: Book
    treaties: list[str]
    dependence: Dependence
    correlations: Correlations
    own_p: bool
    read: Callable[[RiskSpec], Book]
    """Gives the risks of one entry."""
    with_loadings: Callable[[], Book]
    """Gives the gross book with the loadings that its tables hold, which only some copulas take."""
    net: Callable[[Book, set[str]], Book]
    """Gives a book net of all treaties but these."""


def read_scenarios(specs: list[ScenarioSpec], base: Base) -> list[Scenario]:
    """A book with treaties has the scenario Gross first, unless the file has its own of that name."""
    scenarios = read_entries("scenario", specs, lambda spec, name: _scenario(spec, name, base))
    if base.treaties and not any(name_key(scenario.name) == name_key(_GROSS) for scenario in scenarios):
        with located(f"scenario {_GROSS!r}"):
            book = _portfolio(base.gross, set(), Dependence(), base)
        scenarios.insert(0, Scenario(_GROSS, book, "without any treaty"))
    return scenarios


def _scenario(spec: ScenarioSpec, name: str, base: Base) -> Scenario:
    check_changes(spec)
    needs_loadings = spec.dependence.copula in ELLIPTICAL and base.dependence.copula not in ELLIPTICAL
    gross = with_changed_risks(base.with_loadings() if needs_loadings else base.gross, spec, base.read)
    without = left_out(spec, gross, base.treaties)
    book = _portfolio(base.net(gross, without.treaties), without.risks, spec.dependence, base)
    return Scenario(name, book, spec.in_words())


def _portfolio(book: Book, dropped: set[str], changes: Dependence, base: Base) -> Portfolio:
    section = changed_dependence(base.dependence, changes)
    if base.dependence.copula in ELLIPTICAL and section.copula not in ELLIPTICAL:
        book = book._replace(risks=[replace(risk, loading=None) for risk in book.risks])
    correlations = base.correlations if keeps_correlations(changes) else {kind: {} for kind in ("spearman", "pearson")}
    with located("dependence"):
        chosen = read_dependence(section, book, correlations, base.own_p)
    return _under(chosen, section.survival, _margins_without(book, dropped), book.names)


def _margins_without(book: Book, dropped: set[str]) -> Margins:
    """A dropped risk keeps its place, with no loss. The others then keep their copula, and their draws for a seed."""
    nothing = Discrete([0], [1])
    return named_margins({risk.name: nothing if risk.name in dropped else risk.margin for risk in book.risks})


def _under(chosen: Chosen, survival: bool, margins: Margins, names: list[str]) -> Portfolio:
    if chosen.copula is not None:
        return Portfolio(margins, chosen.copula)
    if chosen.law is None and len(names) > 1:
        raise InputError('needs a law; under [dependence], add one such as law = "comonotone"')
    assert chosen.p is not None
    law = chosen.law or Product(chosen.p)  # A single risk has no other.
    return Portfolio(margins, GFGM(law.labelled(given_labels(names)), survival))
