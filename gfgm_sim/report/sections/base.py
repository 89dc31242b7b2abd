"""What a section of the report offers to each form of output."""

from collections.abc import Sequence

import pandas as pd
import xarray as xr

from gfgm_sim.analysis.run import Analysis
from gfgm_sim.report.blocks import PageBlock, TerminalBlock
from gfgm_sim.report.figures import shares_of


class Section:
    """One topic of the report. It is asked for its forms only where it applies."""

    heading: str
    """On the page."""
    table_names: tuple[str, ...] = ()
    """Of all its stored tables, so that a run can spare its inputs and clear what an earlier run left."""

    def applies(self, analysis: Analysis) -> bool:
        return True

    def heading_for(self, analysis: Analysis) -> str:
        return self.heading

    def terminal(self, analysis: Analysis) -> Sequence[TerminalBlock]:
        return []

    def page(self, analysis: Analysis) -> Sequence[PageBlock]:
        return self.terminal(analysis)

    def tables(self, analysis: Analysis) -> Sequence[pd.DataFrame]:
        """With numbers as numbers, in the order of ``table_names``."""
        return []

    def json(self, analysis: Analysis) -> dict[str, object]:
        """Entries of the one JSON object."""
        return {}


class ViewsSection(Section):
    """A topic of named views of the book, such as covers or stresses, each with the mean, the measures and shares."""

    topic: str
    """The dimension of the views, and the prefix of their variables."""
    json_key: str
    inner_dimensions: tuple[str, ...] = ("figure",)

    def applies(self, analysis: Analysis) -> bool:
        return self.topic in analysis.results.coords

    def tables(self, analysis: Analysis) -> list[pd.DataFrame]:
        """The figures, and then their allocations."""
        views, dimensions = of_topic(analysis.results, self.topic), [self.topic, *self.inner_dimensions]
        figures = views.drop_dims("risk").to_dataframe(dimensions)
        shares = shares_of(views).to_dataframe([*dimensions, "risk"]).dropna()
        return [table.reset_index().rename(columns={"figure": "measure"}) for table in (figures, shares)]

    def json(self, analysis: Analysis) -> dict[str, object]:
        return {self.json_key: nested(of_topic(analysis.results, self.topic), self.topic, *self.inner_dimensions)}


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
