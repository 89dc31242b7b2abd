"""The risks' contributions, and which risks a table shows when it cannot show all."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from gfgm_sim.support.formats import figure
from gfgm_sim.support.types import FloatArray, IntArray

MOST_ROWS_IN_TERMINAL = 40
MOST_ROWS_ON_PAGE = 60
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
        return [figure(share, error, digits=5) for share, error in zip(shares, errors, strict=True)]


class Ranking(NamedTuple):
    sizes: FloatArray
    by: str

    @classmethod
    def of(cls, results: xr.Dataset) -> "Ranking":
        """By the contributions to the last ES, or else to the last measure but the mean, or else by the means."""
        contributions = Contributions.of(results)
        labels = contributions.labels
        if not labels:
            return cls(results["mean"].values, "mean")
        shortfalls = [label for label in labels if label.startswith("ES")]
        risk_measures = [label for label in labels if label != "mean"]
        label = (shortfalls or risk_measures or labels)[-1]
        return cls(contributions.shares[labels.index(label)], f"contribution to {label}")

    def grouped(self, group_of: IntArray) -> "Ranking":
        """Of groups of risks, by their sums."""
        return Ranking(np.bincount(group_of, self.sizes).astype(float), self.by)

    def shown(self, most: int) -> IntArray:
        """All in their own order if they fit, and otherwise the largest, from the top down."""
        if len(self.sizes) <= most:
            return np.arange(len(self.sizes))
        return np.argsort(-self.sizes, kind="stable")[:_LARGEST]
