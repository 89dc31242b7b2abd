"""The book of each scenario, from the parts of the file's own book."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

from gfgm_sim.analysis.problem import Correlations, Scenario
from gfgm_sim.analysis.reinsurance import Reinsurance
from gfgm_sim.bernoulli.product import Product
from gfgm_sim.errors import InputError, located, suggest
from gfgm_sim.files.portfolio.context import Context
from gfgm_sim.files.portfolio.copula_keys import ELLIPTICAL
from gfgm_sim.files.portfolio.dependence import Chosen, Dependence, read_dependence
from gfgm_sim.files.portfolio.entries import read_entries
from gfgm_sim.files.portfolio.risks import Book, RiskSpec, read_book
from gfgm_sim.files.portfolio.scenarios import (
    ScenarioSpec,
    changed_dependence,
    check_changes,
    keeps_correlations,
    left_out,
    with_changed_risks,
)
from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.discrete import Discrete
from gfgm_sim.margins.named import Margins, named_margins
from gfgm_sim.model.copula import GFGM
from gfgm_sim.model.portfolio import Portfolio
from gfgm_sim.support.labels import given_labels
from gfgm_sim.support.names import Names, name_key

_GROSS = "Gross"


@dataclass(frozen=True)
class Base:
    """What the scenarios change."""

    gross: Book
    entries: list[RiskSpec]
    reinsurance: Reinsurance | None
    dependence: Dependence
    correlations: Correlations
    own_p: bool
    context: Context
    total_of: Callable[[str], Margin]

    @property
    def treaties(self) -> list[str]:
        return [treaty.name for treaty in self.reinsurance.treaties] if self.reinsurance else []

    def read(self, entry: RiskSpec) -> Book:
        return read_book([entry], self.context, self.total_of)

    @cached_property
    def with_loadings(self) -> Book:
        """The gross book, with the loadings that its tables hold. Only some copulas have those read."""
        if self.context.takes_loadings or not any(entry.file for entry in self.entries):
            return self.gross
        return read_book(self.entries, replace(self.context, takes_loadings=True), self.total_of)

    def net(self, book: Book, dropped: set[str]) -> Book:
        if self.reinsurance is None:
            return book
        return book._replace(margins=self.reinsurance.net_of({risk.name: risk.margin for risk in book.risks}, dropped))


def scenario_named(name: str, scenarios: list[Scenario]) -> Scenario:
    by_name = {scenario.name: scenario for scenario in scenarios}
    if found := Names(by_name).find(name):
        return by_name[found]
    hint = suggest(name, by_name) if by_name else "the file has no [[scenario]]"
    raise InputError(f"there is no scenario named {name!r:.60}; {hint}")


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
    start = base.with_loadings if spec.dependence.copula in ELLIPTICAL else base.gross
    gross = with_changed_risks(start, spec, base.read)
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
    return named_margins({**dict(zip(book.names, book.margins, strict=True)), **dict.fromkeys(dropped, nothing)})


def _under(chosen: Chosen, survival: bool, margins: Margins, names: list[str]) -> Portfolio:
    if chosen.copula is not None:
        return Portfolio(margins, chosen.copula)
    if chosen.law is None and len(names) > 1:
        raise InputError('needs a law; under [dependence], add one such as law = "comonotone"')
    assert chosen.p is not None
    law = chosen.law or Product(chosen.p)  # A single risk has no other.
    return Portfolio(margins, GFGM(law.labelled(given_labels(names)), survival))
