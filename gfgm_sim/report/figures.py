"""Reading figures from the results, where exact and simulated ones have different names."""

import xarray as xr

from gfgm_sim.report.blocks import stated


def is_simulated(table: xr.Dataset) -> bool:
    """Beside exact figures, simulated ones are only their cross-check."""
    return "simulated" in table and "exact" not in table


def has_totals(table: xr.Dataset) -> bool:
    return "exact" in table or "simulated" in table


def names_of_totals(table: xr.Dataset) -> tuple[str, str]:
    """Those of the figures of the total, and of their errors."""
    return ("simulated", "stderr") if is_simulated(table) else ("exact", "error")


def totals(table: xr.Dataset) -> list[str]:
    """The figures of the total as text, from a table with at most one dimension for them."""
    values, errors = (table[name].values.ravel().tolist() for name in names_of_totals(table))
    return [stated(value, error, is_simulated(table)) for value, error in zip(values, errors, strict=True)]


def error_of(table: xr.Dataset, variable: str) -> str:
    """The name of a variable's numerical error or, if it is simulated, of its standard error."""
    return f"{variable}_error" if f"{variable}_error" in table else f"{variable}_stderr"


def shares_of(table: xr.Dataset) -> xr.Dataset:
    """The allocations and their errors."""
    return table[["allocation", error_of(table, "allocation")]]
