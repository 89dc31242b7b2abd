"""The portfolio file: margins, dependence, measures and the size of the simulation.

A section is a module in ``portfolio``, a field of ``PortfolioFile``, and a step in ``build``.
"""

import os
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, Field

from gfgm_sim.analysis.problem import USUAL_MEASURES, Problem, SimulationPlan
from gfgm_sim.errors import InputError, located
from gfgm_sim.files.portfolio.context import Context
from gfgm_sim.files.portfolio.correlations import Correlation, read_correlations
from gfgm_sim.files.portfolio.dependence import Dependence, read_dependence
from gfgm_sim.files.portfolio.effort import BoundsSettings, SimulationSettings
from gfgm_sim.files.portfolio.risks import RiskSpec, read_book
from gfgm_sim.files.settings import Listed, Number, Section, read_settings
from gfgm_sim.model.measures import as_measures
from gfgm_sim.model.portfolio import Portfolio
from gfgm_sim.support import inputs
from gfgm_sim.support.labels import given_labels


class PortfolioFile(Section):
    measures: Annotated[list[str], Listed] = Field(default=list(USUAL_MEASURES))
    rtol: Annotated[Number, AfterValidator(inputs.tolerance)] | None = None
    dependence: Dependence = Dependence()
    simulation: SimulationSettings = SimulationSettings()
    bounds: BoundsSettings = BoundsSettings()
    correlation: Annotated[list[Correlation], Listed] = Field(default_factory=list)
    risk: Annotated[list[RiskSpec], Listed] = Field(default_factory=list)


def load_portfolio(path: str | os.PathLike[str]) -> Portfolio:
    """Read a portfolio from a TOML file that states a law."""
    path = Path(path)
    content = read_settings(path, PortfolioFile)
    with located(path.name):
        problem = build(content, path.parent)
        if problem.law is None:
            raise InputError('gives no law; under [dependence], add one such as law = "comonotone"')
    return problem.portfolio(problem.law)


def build(content: PortfolioFile, folder: Path, own_p: bool = True) -> Problem:
    """Without ``own_p``, the ``p`` of ``[dependence]`` holds even for risks that state their own."""
    context = Context(folder)
    with located("measures"):
        measures = as_measures(content.measures)
    book = read_book(content.risk, context)
    correlations = read_correlations(content.correlation, book.names, context)
    with located("dependence"):
        chosen = read_dependence(content.dependence, book, correlations, own_p)
    return Problem(
        margins=book.margins,
        p=chosen.p,
        survival=content.dependence.survival,
        law=chosen.law.labelled(given_labels(book.names)) if chosen.law else None,
        measures=measures,
        simulation=SimulationPlan(**content.simulation.model_dump()),
        time_limit=content.bounds.time_limit,
        rtol=content.rtol,
        correlations=correlations if chosen.nearest is None else chosen.nearest,
        nearest=chosen.misses_correlations,
        observed=book.joint_losses(),
        sectors=[risk.sector for risk in book.risks],
        files=context.files,
        notes=context.notes,
    )
