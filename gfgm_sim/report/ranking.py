"""The risks' contributions, and which risks a table shows when it cannot show all."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from gfgm_sim.numerics.types import FloatArray, IntArray
from gfgm_sim.support.formats import with_error

MOST_ROWS_IN_TERMINAL = 40
MOST_ROWS_ON_PAGE = 60
MOST_ROWS_OF_SHARES = 12
"""Of the tables of shares under covers and stresses."""
_LARGEST = 20
"""The rows shown of a table that is too long to show whole."""


class Contributions(NamedTuple):
    """A row for each measure that has Euler contributions, and a column for each risk."""

    labels: list[str]
    shares: FloatArray
    errors: FloatArray

    @classmethod
    def of(cls, results: xr.Dataset) -> "Contributions":
        if "allocation" not in results:
            no_rows = np.empty((0, results.sizes["risk"]))
            return cls([], no_rows, no_rows)
        known = results[["allocation", "allocation_error"]].dropna("measure", how="all")
        return cls(list(known["measure"].values), known["allocation"].values, known["allocation_error"].values)

    @property
    def headings(self) -> list[str]:
        return [f"share of {label}" for label in self.labels]

    def cells(self, members: IntArray) -> list[str]:
        """What these risks contribute together."""
        shares, errors = self.shares[:, members].sum(axis=1), self.errors[:, members].sum(axis=1)
        return [with_error(share, error, digits=5) for share, error in zip(shares, errors, strict=True)]


class Ranking(NamedTuple):
    sizes: FloatArray
    measure: str | None
    """The label of the measure whose contributions the sizes are. Without one they are the means."""

    @classmethod
    def of(cls, results: xr.Dataset) -> "Ranking":
        """By the contributions to the last ES, or else to the last measure but the mean, or else by the means."""
        contributions = Contributions.of(results)
        labels = contributions.labels
        if not labels:
            return cls(results["mean"].values, None)
        shortfalls = [label for label in labels if label.startswith("ES")]
        risk_measures = [label for label in labels if label != "mean"]
        label = (shortfalls or risk_measures or labels)[-1]
        return cls(contributions.shares[labels.index(label)], label)

    @property
    def by(self) -> str:
        return f"contribution to {self.measure}" if self.measure else "mean"

    def shown(self, most: int) -> IntArray:
        """All in their own order if they fit, and otherwise the largest, from the top down."""
        if len(self.sizes) <= most:
            return np.arange(len(self.sizes))
        return self.largest(_LARGEST)

    def largest(self, count: int) -> IntArray:
        return np.argsort(-self.sizes, kind="stable")[:count]

    def rows_of_shares(self, columns: list[xr.Dataset], most: int) -> list[list[str]]:
        """Each column's ``allocation``: a row for each of the largest risks, and one for the rest."""
        names = columns[0]["risk"].values
        shares, errors = (
            np.array([each[name].values for each in columns]) for name in ("allocation", "allocation_error")
        )
        contributions = Contributions([], shares, errors)
        shown = np.arange(len(names)) if len(names) <= most else self.largest(most - 1)
        rows = [[names[j], *contributions.cells(np.array([j]))] for j in shown]
        if len(rest := np.delete(np.arange(len(names)), shown)):
            rows.append([f"the other {len(rest):,} together", *contributions.cells(rest)])
        return rows
