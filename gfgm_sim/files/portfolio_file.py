"""The portfolio file: margins, dependence, measures and the size of the simulation.

A section is a module in ``portfolio``, a field of ``PortfolioFile``, and a step in ``build``.
"""

import os
from functools import cache, partial
from pathlib import Path
from typing import Annotated, ClassVar

from pydantic import AfterValidator, Field

from gfgm_sim.analysis.problem import USUAL_MEASURES, Problem, SimulationPlan
from gfgm_sim.bernoulli.product import Product
from gfgm_sim.errors import InputError, located, warn
from gfgm_sim.files.portfolio.context import Context
from gfgm_sim.files.portfolio.copula_keys import ELLIPTICAL
from gfgm_sim.files.portfolio.correlations import Correlation, read_correlations
from gfgm_sim.files.portfolio.covers import CoverSpec, read_covers
from gfgm_sim.files.portfolio.dependence import Dependence, read_dependence
from gfgm_sim.files.portfolio.effort import BoundsSettings, SimulationSettings
from gfgm_sim.files.portfolio.modules import total_as_margin
from gfgm_sim.files.portfolio.risks import RiskSpec, read_book
from gfgm_sim.files.portfolio.scenario_books import Base, read_scenarios, scenario_named
from gfgm_sim.files.portfolio.scenarios import ScenarioSpec
from gfgm_sim.files.portfolio.stresses import StressSpec, read_stresses
from gfgm_sim.files.portfolio.thresholds import Periods
from gfgm_sim.files.portfolio.treaties import TreatySpec, read_treaties
from gfgm_sim.files.settings import Listed, Number, Section, read_settings
from gfgm_sim.margins.base import Margin
from gfgm_sim.model.measures import as_measures
from gfgm_sim.model.portfolio import Portfolio
from gfgm_sim.support import inputs
from gfgm_sim.support.labels import given_labels

_ADD_A_LAW = 'under [dependence], add one such as law = "comonotone"'


class PortfolioFile(Section):
    synonyms: ClassVar = {
        "cover": ("covers",),
        "stress": ("stresses",),
        "scenario": ("scenarios",),
        "treaty": ("treaties",),
    }

    title: str = ""
    unit: str = ""
    measures: Annotated[list[str], Listed] = Field(default=list(USUAL_MEASURES))
    rtol: Annotated[Number, AfterValidator(inputs.tolerance)] | None = None
    return_periods: Periods | None = None
    compare: bool = False
    dependence: Dependence = Dependence()
    simulation: SimulationSettings = SimulationSettings()
    bounds: BoundsSettings = BoundsSettings()
    correlation: Annotated[list[Correlation], Listed] = Field(default_factory=list)
    risk: Annotated[list[RiskSpec], Listed] = Field(default_factory=list)
    treaty: Annotated[list[TreatySpec], Listed] = Field(default_factory=list)
    cover: Annotated[list[CoverSpec], Listed] = Field(default_factory=list)
    stress: Annotated[list[StressSpec], Listed] = Field(default_factory=list)
    scenario: Annotated[list[ScenarioSpec], Listed] = Field(default_factory=list)


def load_portfolio(path: str | os.PathLike[str], scenario: str | None = None) -> Portfolio:
    """Read a portfolio from a TOML file that states a law or a copula. It is gross of covers, and unstressed."""
    path = Path(path)
    content = read_settings(path, PortfolioFile)
    with located(path.name):
        problem = build(content, path.parent)
        return _portfolio(problem) if scenario is None else scenario_named(str(scenario), problem.scenarios).book


def build(content: PortfolioFile, folder: Path, own_p: bool = True) -> Problem:
    """Without ``own_p``, the ``p`` of ``[dependence]`` holds even for risks that state their own."""
    return _problem(content, Context(folder), own_p)


def _problem(content: PortfolioFile, context: Context, own_p: bool = True) -> Problem:
    with located("measures"):
        measures = as_measures(content.measures)
    context.takes_loadings = content.dependence.copula in ELLIPTICAL
    total_of = cache(partial(_total_of_member, context))
    book = gross = read_book(content.risk, context, total_of)
    if reinsurance := read_treaties(content.treaty, book):
        book = book._replace(margins=reinsurance.net)
    correlations = read_correlations(content.correlation, book.names, context)
    with located("dependence"):
        chosen = read_dependence(content.dependence, book, correlations, own_p)
    covers, stresses = read_covers(content.cover), read_stresses(content.stress, book.names)
    law = chosen.law
    if law is None and chosen.copula is None and (asked := _what_needs_a_law(content)):
        if len(book.names) > 1:
            raise InputError(f"a {asked} needs a law; {_ADD_A_LAW}")
        assert chosen.p is not None
        law = Product(chosen.p)  # A single risk has no other.
    scenarios = []
    if (law or chosen.copula) and not context.within:  # A member of a group enters as it stands.
        base = Base(gross, content.risk, reinsurance, content.dependence, correlations, own_p, context, total_of)
        scenarios = read_scenarios(content.scenario, base)
    return Problem(
        margins=book.margins,
        p=chosen.p,
        survival=content.dependence.survival,
        law=law.labelled(given_labels(book.names)) if law else None,
        measures=measures,
        simulation=SimulationPlan(**content.simulation.model_dump()),
        bounds=content.bounds.compute,
        time_limit=content.bounds.time_limit,
        rtol=content.rtol,
        correlations=correlations if chosen.nearest is None else chosen.nearest,
        stated_correlations=correlations,
        nearest=chosen.misses_correlations,
        observed=None if reinsurance else book.joint_losses(),
        sectors=[risk.sector for risk in book.risks],
        files=context.files,
        notes=[*context.notes, chosen.words] if chosen.words else context.notes,
        reinsurance=reinsurance,
        covers=covers,
        stresses=stresses,
        scenarios=scenarios,
        return_periods=content.return_periods,
        compare=content.compare,
        copula=chosen.copula,
        title=content.title.strip(),
        unit=content.unit.strip(),
    )


def _what_needs_a_law(content: PortfolioFile) -> str | None:
    asked = {
        "run without bounds": not content.bounds.compute,
        "cover": content.cover,
        "stress": content.stress,
        "scenario": content.scenario,
        "comparison of copulas": content.compare,
    }
    return next((what for what, is_asked in asked.items() if is_asked), None)


def _portfolio(problem: Problem) -> Portfolio:
    if (book := problem.chosen_portfolio()) is None:
        raise InputError(f"gives no law; {_ADD_A_LAW}")
    return book


def _total_of_member(group: Context, file: str) -> Margin:
    """The total of another portfolio file, as one risk of a group."""
    path = group.table_path(file)
    if path.resolve() in group.within:
        raise InputError(f"{path.name} holds itself as a risk")
    content = read_settings(path, PortfolioFile)
    context = Context(path.parent, group.files, group.notes, within=(*group.within, path.resolve()))
    with located(path.name):
        member = _problem(content, context)
        book = _portfolio(member)
    if content.cover:
        warn(f"{path.name} enters the group gross: its covers are not applied")
    return total_as_margin(book, member, path.name)
