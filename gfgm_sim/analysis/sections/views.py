"""What covers and stresses share: each is the book seen another way, with the same figures."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import xarray as xr

from gfgm_sim.analysis.setup import Setup
from gfgm_sim.analysis.validation import Check
from gfgm_sim.analysis.verdict import scored
from gfgm_sim.model.measures import Mean, Measure, as_measures
from gfgm_sim.support.datasets import dataset


class View(NamedTuple):
    name: str
    table: xr.Dataset
    """Its terms, and by measure its comparisons and allocations."""
    checks: list[Check]


def mean_and_measures(setup: Setup) -> list[Measure]:
    """The mean comes first, where it exists: it is a cover's expected cost, and a stress's expected loss."""
    has_mean = not math.isnan(sum(margin.mean() for margin in setup.risks.kind_margins))
    return as_measures([Mean(), *setup.problem.measures]) if has_mean else setup.problem.measures


def gathered(kind: str, views: Sequence[View]) -> xr.Dataset:
    """Along the dimension ``kind``, which also stands before the name of each variable.

    The measures lie along ``figure``, since the dimension ``measure`` need not hold the mean.
    """
    if not views:
        return xr.Dataset()
    tables = xr.concat([view.table.drop_attrs() for view in views], kind)
    names = dataset({}, {kind: [view.name for view in views]}).coords
    renamed = tables.rename({"measure": "figure", **{name: f"{kind}_{name}" for name in tables.data_vars}})
    return scored(renamed.assign_coords(names), [check for view in views for check in view.checks])
