"""How far each measure can move with the dependence, and where the data lie."""

import xarray as xr

from gfgm_sim.analysis.findings import Findings
from gfgm_sim.analysis.setup import Setup
from gfgm_sim.bounds.tables import bounds_dataset
from gfgm_sim.errors import warn
from gfgm_sim.fitting.observed import observed_values, warn_if_outside
from gfgm_sim.fitting.tail import beside_the_rows, understatement


def ranges(setup: Setup, findings: Findings) -> xr.Dataset:
    """By measure, ``lower`` and ``upper`` with their limits and errors, and the envelope under any copula."""
    if not findings.bounds:
        lower, upper = ([getattr(ends, side) for ends in findings.envelopes.values()] for side in ("lower", "upper"))
        return xr.Dataset({"envelope_lower": ("measure", lower), "envelope_upper": ("measure", upper)} if lower else {})
    labels = [str(measure) for measure in findings.bounds]
    return bounds_dataset("measure", labels, list(findings.bounds.values())).drop_attrs()


def observed(setup: Setup, findings: Findings) -> xr.Dataset:
    """``observed``: each measure of the rows' own totals, where the margins come from joint losses."""
    losses, measures = setup.problem.observed, setup.problem.measures
    if losses is None:
        return xr.Dataset()
    if setup.book is not None and findings.found is not None:
        copula = setup.problem.copula or setup.book.require_gfgm("an analysis")
        tails = beside_the_rows(losses, copula, measures, findings.found)
        if message := understatement(tails, model=setup.problem.chosen_in_words):
            warn(message)
    warn_if_outside(losses, measures, list(findings.bounds.values()))
    return xr.Dataset({"observed": ("measure", observed_values(losses, measures))})
