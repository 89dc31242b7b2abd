"""The shares of the lines within nested totals."""

import xarray as xr

from gfgm_sim.analysis.findings import Findings
from gfgm_sim.analysis.setup import Setup
from gfgm_sim.errors import LimitError, warn
from gfgm_sim.exact.nested.lines import line_shares, modules_of


def nested(setup: Setup, findings: Findings) -> xr.Dataset:
    """By measure and line, ``nested_allocation`` and its error; by line, ``nested_module``."""
    if setup.book is None or not modules_of(setup.book):
        return xr.Dataset()
    if findings.exact is None:
        warn("the shares of nested totals are not passed down to their lines, as that needs exact figures")
        return xr.Dataset()
    try:
        return line_shares(setup.book, setup.problem.measures, findings.exact)
    except LimitError as error:
        warn(f"the shares of nested totals are not passed down to their lines: {error}")
        return xr.Dataset()
