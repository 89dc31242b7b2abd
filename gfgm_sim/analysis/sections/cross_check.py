"""Exact values against a simulation: of the chosen law or, without one, of the laws at both ends of each range."""

import xarray as xr

from gfgm_sim.analysis.findings import Findings
from gfgm_sim.analysis.setup import Setup
from gfgm_sim.analysis.validation import Check, judge
from gfgm_sim.analysis.verdict import scored
from gfgm_sim.bounds.risk_bounds import Bound
from gfgm_sim.model.measures import Measure
from gfgm_sim.support.datasets import dataset


def cross_check(setup: Setup, findings: Findings) -> xr.Dataset:
    """By measure ``exact``, ``error``, ``simulated``, ``stderr`` and ``z``.

    Without a law, the last three stand twice, as ``lower_simulated``, ``upper_simulated`` and so on. Where
    the figures are simulated, there are only ``simulated`` and ``stderr``.
    """
    if findings.judgement is None:
        return _of_the_ends(setup, findings)
    table, checks = findings.judgement
    attrs = {} if findings.exact is None else {"exact_method": findings.exact.attrs["method"]}
    return scored(table.drop_attrs().assign_attrs(attrs), checks)


def _of_the_ends(setup: Setup, findings: Findings) -> xr.Dataset:
    columns: dict[str, xr.DataArray] = {}
    all_checks: list[Check] = []
    for side in ("lower", "upper"):
        rows = []
        for measure, bounds in findings.bounds.items():
            end: Bound = getattr(bounds, side)
            book = setup.problem.portfolio(end.law)
            row, checks = judge(setup.simulation(book, [measure]), book, _as_exact(measure, end, setup.rtol))
            rows.append(row)
            all_checks.extend(checks)
        table = xr.concat(rows, "measure")
        columns |= {f"{side}_{name}": table[name] for name in ("simulated", "stderr", "z")}
    return scored(xr.Dataset(columns), all_checks)


def _as_exact(measure: Measure, end: Bound, rtol: float) -> xr.Dataset:
    """An end's value, in the form of a result of ``evaluate``."""
    columns = {"value": ("measure", [end.value]), "error": ("measure", [end.error])}
    return dataset(columns, {"measure": [str(measure)]}, rtol=rtol)
