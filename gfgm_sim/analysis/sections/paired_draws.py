"""The standard error of the difference between two books that are simulated on the same draws."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gfgm_sim.analysis.sections.views import mean_and_measures
from gfgm_sim.analysis.setup import Setup
from gfgm_sim.errors import withheld_warnings
from gfgm_sim.model.portfolio import Portfolio
from gfgm_sim.numerics.types import FloatArray
from gfgm_sim.simulation.computed_margins import margin_error
from gfgm_sim.simulation.methods import needed_draws

_BATCHES = 32
"""A standard error from so many is itself good to about an eighth."""


def suited_to(book: Portfolio, setup: Setup) -> Setup:
    """A scenario's copula may lack the method of simulation that the base has."""
    if not book.sampler.is_plain_only:
        return setup
    plan = replace(setup.problem.simulation, method="plain")
    return replace(setup, problem=replace(setup.problem, simulation=plan))


class Batches(NamedTuple):
    """Small independent runs, whose seeds are the same for every book."""

    values: FloatArray
    """By batch and figure."""
    share: float
    """A batch's draws over those of the whole run."""
    margin_errors: FloatArray
    """By figure, what computed margins bring. No seed shows it."""


def batches(setup: Setup, book: Portfolio) -> Batches:
    measures = mean_and_measures(setup)
    draws = max(setup.draws // _BATCHES, needed_draws(measures, "plain"))
    batch = replace(suited_to(book, setup), draws=draws)
    values = []
    for seed in np.random.SeedSequence(setup.seed).generate_state(_BATCHES).tolist():
        with withheld_warnings():  # The whole run gives those that hold for it.
            run = replace(batch, seed=seed).simulation(book, measures)
        values.append([run.estimates[measure].value if measure in run.estimates else np.nan for measure in measures])
    errors = [margin_error(measure, run.source) if measure in run.estimates else np.nan for measure in measures]
    return Batches(np.array(values), draws / setup.draws, np.array(errors))


def paired_stderr(changed: Batches, base: Batches) -> FloatArray:
    """Of a difference under common random numbers, by batching (Asmussen and Glynn 2007)."""
    variance = np.var(changed.values - base.values, axis=0, ddof=1) * base.share
    return np.sqrt(variance + changed.margin_errors**2 + base.margin_errors**2)
