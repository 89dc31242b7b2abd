"""The total and each risk at a range of return periods."""

import numpy as np
import xarray as xr

from gfgm_sim.analysis.caveats import warnings_about
from gfgm_sim.analysis.findings import Findings
from gfgm_sim.analysis.questions import USUAL_RETURN_PERIODS, ReturnPeriod
from gfgm_sim.analysis.routes import Route
from gfgm_sim.analysis.setup import Setup
from gfgm_sim.analysis.verdict import scored
from gfgm_sim.errors import LimitError, warn, withheld_warnings
from gfgm_sim.exact.standalone import standalone_figures
from gfgm_sim.margins.risks import Risks
from gfgm_sim.model.measures import ES, Measure, VaR

_STATISTICS = (VaR, ES)
_ON_THE_POINT = 1 - 1e-9
"""Allows for round-off in the chance of a curve's last point."""


def return_periods(setup: Setup, findings: Findings) -> xr.Dataset:
    """``period_standalone`` by return period and risk; with a copula, the total's by return period and statistic.

    Return periods that were asked for are simulated too. The caveats of the usual ones are no warnings of the run,
    and stand in the attribute ``period_caveats``.
    """
    asked = setup.problem.return_periods
    if asked is not None:
        with warnings_about("in the table of return periods"):
            return _table(setup, findings.route, asked, is_asked=True) if asked else xr.Dataset()
    with withheld_warnings() as caveats:
        table = _table(setup, findings.route, USUAL_RETURN_PERIODS, is_asked=False)
    return table.assign_attrs(period_caveats="\n".join(caveats))


def _table(setup: Setup, route: Route, periods: tuple[ReturnPeriod, ...], is_asked: bool) -> xr.Dataset:
    own = standalone_figures(setup.risks, [VaR(period.level) for period in periods])
    _warn_of_assumed_losses(setup.risks, periods[-1])
    by_risk = ("return_period", "risk")
    table = xr.Dataset(
        {"period_standalone": (by_risk, own.value), "period_standalone_error": (by_risk, own.error)},
        {"return_period": [float(period.years) for period in periods]},
    )
    if setup.book is None:
        return table
    measures: list[Measure] = [statistic(period.level) for period in periods for statistic in _STATISTICS]
    if is_asked:
        comparisons, checks = route.judged(setup.book, measures, route.figures(setup.book, measures))
        return scored(_with_total(table, comparisons), checks)
    try:
        return _with_total(table, route.totals(route.unasked_figures(setup.book, measures)))
    except LimitError as error:
        warn(f"the total is left out: {error}")
        return table


def _with_total(table: xr.Dataset, by_measure: xr.Dataset) -> xr.Dataset:
    columns = {
        f"period_{name}": (("return_period", "statistic"), np.reshape(column.values, (-1, len(_STATISTICS))))
        for name, column in by_measure.items()
    }
    return table.assign(columns).assign_coords(statistic=[statistic.__name__ for statistic in _STATISTICS])


def _warn_of_assumed_losses(risks: Risks, longest: ReturnPeriod) -> None:
    for name, margin in zip(risks.names, risks.margins, strict=True):
        if (tail := margin.assumed_tail) and 1 / longest.years < tail.chance * _ON_THE_POINT:
            warn(f"the data of {name!r} state no loss beyond {1 / tail.chance:,.6g} years: {tail.how}")
