"""What a section of the report offers to each form of output."""

from collections.abc import Sequence

import pandas as pd
import xarray as xr

from gfgm_sim.analysis.run import Analysis
from gfgm_sim.report.blocks import PageBlock, TerminalBlock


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
