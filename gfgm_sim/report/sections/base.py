"""What a section of the report offers to each form of output."""

from collections.abc import Sequence
from functools import partial

import pandas as pd
import xarray as xr

from gfgm_sim.analysis.run import Analysis
from gfgm_sim.report.blocks import PageBlock, TerminalBlock
from gfgm_sim.support.formats import with_error

amount = partial(with_error, digits=5)


def percent(part: float, error: float, whole: float) -> str:
    return with_error(100 * part / whole, 100 * error / whole, digits=3)


class Section:
    """One topic of the report. Where it returns nothing, as it does by default, that form leaves no trace of it."""

    heading: str
    """On the page."""
    files: tuple[str, ...] = ()
    """The names of all the CSV files that it may write."""

    def terminal(self, analysis: Analysis) -> Sequence[TerminalBlock]:
        return []

    def page(self, analysis: Analysis) -> Sequence[PageBlock]:
        return []

    def csv(self, analysis: Analysis) -> dict[str, pd.DataFrame]:
        """Tables by the names of their files."""
        return {}

    def json(self, analysis: Analysis) -> dict[str, object]:
        """Entries of the one JSON object."""
        return {}


def table_along(results: xr.Dataset, dimension: str) -> pd.DataFrame:
    """Every variable that has this dimension alone, whichever section computed it."""
    return results[[name for name, variable in results.items() if variable.dims == (dimension,)]].to_dataframe()


def of_topic(results: xr.Dataset, topic: str) -> xr.Dataset:
    """The variables such as ``cover_exact``, without the topic before their names."""
    names = {str(name): str(name).removeprefix(f"{topic}_") for name in results if str(name).startswith(f"{topic}_")}
    return results[list(names)].rename(names)


def each_of(results: xr.Dataset, topic: str) -> dict[str, xr.Dataset]:
    """Each cover's or each stress's variables, by its name."""
    if topic not in results.coords:
        return {}
    table = of_topic(results, topic)
    return {str(name): table.isel({topic: k}, drop=True) for k, name in enumerate(results[topic].values)}


def flat_tables(table: xr.Dataset, dimensions: list[str]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The figures of covers or of stresses, and then their allocations."""
    figures = table.drop_dims("risk").to_dataframe(dimensions)
    shares = table[["allocation", "allocation_error"]].to_dataframe([*dimensions, "risk"]).dropna()
    figures, shares = (frame.reset_index().rename(columns={"figure": "measure"}) for frame in (figures, shares))
    return figures, shares


def nested(table: xr.Dataset, dimension: str, *inner: str) -> dict[str, object]:
    """For JSON: an entry for each label, which holds its numbers and then the entries of the inner dimensions."""
    labels = table[dimension].values
    return {str(label): _entry(table.isel({dimension: k}, drop=True), inner) for k, label in enumerate(labels)}


def _entry(row: xr.Dataset, inner: tuple[str, ...]) -> dict[str, object]:
    entry: dict[str, object] = {str(name): variable.item() for name, variable in row.items() if not variable.dims}
    rest = row.drop_vars(entry)
    if inner:
        deeper = nested(rest, *inner)
        return entry | ({"measures": deeper} if inner[0] == "figure" else deeper)
    for name, variable in rest.items():
        if variable.ndim == 1 and variable.notnull().any():
            entry[str(name)] = variable.to_series().to_dict()
    return entry
