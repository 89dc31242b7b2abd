"""How far each measure can move with the dependence, and where the data lie."""

import xarray as xr

from gfgm_sim.analysis.workings import Workings
from gfgm_sim.bounds.tables import bounds_dataset
from gfgm_sim.errors import warn
from gfgm_sim.fitting.observed import observed_values, warn_if_outside
from gfgm_sim.fitting.tail import beside_the_rows, understatement


def ranges(workings: Workings) -> xr.Dataset:
    """By measure, ``lower`` and ``upper`` with their limits and errors, and the envelope under any copula."""
    if not workings.bounds:
        return xr.Dataset()
    labels = [str(measure) for measure in workings.bounds]
    return bounds_dataset("measure", labels, list(workings.bounds.values())).drop_attrs()


def observed(workings: Workings) -> xr.Dataset:
    """``observed``: each measure of the rows' own totals, where the margins come from joint losses."""
    losses, measures = workings.problem.observed, workings.problem.measures
    if losses is None:
        return xr.Dataset()
    if workings.book is not None and workings.exact is not None:
        tails = beside_the_rows(losses, workings.book.require_gfgm("an analysis"), measures, workings.exact)
        if message := understatement(tails, model="the chosen law"):
            warn(message)
    warn_if_outside(losses, measures, list(workings.bounds.values()))
    return xr.Dataset({"observed": ("measure", observed_values(losses, measures))})
