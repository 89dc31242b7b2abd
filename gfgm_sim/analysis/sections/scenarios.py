"""What covers and stresses share: each is the book seen another way, with the same figures."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import xarray as xr

from gfgm_sim.analysis.validation import Check
from gfgm_sim.analysis.verdict import scored
from gfgm_sim.analysis.workings import Workings
from gfgm_sim.model.measures import Mean, Measure, as_measures
from gfgm_sim.support.datasets import dataset


class Scenario(NamedTuple):
    name: str
    table: xr.Dataset
    """Its terms, and by measure its comparisons and allocations."""
    checks: list[Check]


def mean_and_measures(workings: Workings) -> list[Measure]:
    """The mean comes first, where it exists: it is a cover's expected cost, and a stress's expected loss."""
    has_mean = not math.isnan(sum(margin.mean() for margin in workings.risks.kind_margins))
    return as_measures([Mean(), *workings.problem.measures]) if has_mean else workings.problem.measures


def gathered(kind: str, scenarios: Sequence[Scenario]) -> xr.Dataset:
    """Along the dimension ``kind``, which also stands before the name of each variable.

    The measures lie along ``figure``, since the dimension ``measure`` need not hold the mean.
    """
    if not scenarios:
        return xr.Dataset()
    tables = xr.concat([scenario.table.drop_attrs() for scenario in scenarios], kind)
    names = dataset({}, {kind: [scenario.name for scenario in scenarios]}).coords
    renamed = tables.rename({"measure": "figure", **{name: f"{kind}_{name}" for name in tables.data_vars}})
    return scored(renamed.assign_coords(names), [check for scenario in scenarios for check in scenario.checks])
