"""Joint observations as ranks.

An observation stands for the interval between the empirical cdf just below it and at it, and its likelihood is
the copula's mean density over that box. So ties, and an atom at zero, count for just what they reveal.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gfgm_sim.errors import InputError, warn
from gfgm_sim.support import inputs, labels, limits
from gfgm_sim.support.inputs import Array

_LEAST_ROWS = 10
_FLOOR = 1e-14
"""Keeps products of densities out of the subnormal range, where arithmetic is slow."""


class Ranks:
    def __init__(self, data: Any, spare_names: Sequence[str] = ()) -> None:
        """Columns that have no names of their own take the spare ones, if those are as many."""
        self.names, self.losses = _columns(data, spare_names)
        self.n, self.d = self.losses.shape
        self._cells, self._edges = [], []
        for name, column in zip(self.names, self.losses.T, strict=True):
            _, cell, counts = np.unique(column, return_inverse=True, return_counts=True)
            if len(counts) == 1:
                raise InputError(f"column {name!r} is constant, so it says nothing about dependence")
            self._cells.append(cell)
            self._edges.append(np.append(0, np.cumsum(counts)) / self.n)

    @property
    def middles(self) -> Array:
        """Mid-ranks on the unit interval, with a column for each risk."""
        return np.column_stack([((e[1:] + e[:-1]) / 2)[c] for e, c in zip(self._edges, self._cells, strict=True)])

    def factors(self, p: Array, survival: bool) -> tuple[Array, Array]:
        """Each state's mean density, by risk, state and row; and the slope of that in the risk's ``p``."""
        values, slopes = np.empty((2, self.d, 2, self.n))
        for j, (edges, cells) in enumerate(zip(self._edges, self._cells, strict=True)):
            u, q = 1 - edges if survival else edges, 1 / (1 - p[j])
            logs, widths = np.log(u.clip(min=1e-300)), np.diff(u)
            power = np.exp(np.maximum(q * logs, -300))
            low, low_slope = np.diff(power) / widths, np.diff(power * logs) * q**2 / widths
            high = (1 - (1 - p[j]) * low) / p[j]
            np.take(np.maximum([low, high], _FLOOR), cells, axis=1, out=values[j])
            np.take([low_slope, (low - high - (1 - p[j]) * low_slope) / p[j]], cells, axis=1, out=slopes[j])
        return values, slopes


def _columns(data: Any, spare_names: Sequence[str]) -> tuple[list[str], Array]:
    if hasattr(data, "data_vars") and "loss" in data:
        data = data["loss"]
    if hasattr(data, "to_pandas") and getattr(data, "ndim", 0) == 2:
        data = labels.by_last_axis(data, "data")[0].to_pandas()
    is_named = False
    if isinstance(data, Mapping) or hasattr(data, "columns"):
        names, columns = [str(name) for name in data], [data[name] for name in data]
        is_named = list(data) != list(range(len(names))) or isinstance(data, Mapping)
        columns = _aligned(names, columns) if isinstance(data, Mapping) else columns
    else:
        try:
            columns = list(np.asarray(data).T) if np.ndim(data) == 2 else []
        except ValueError:
            raise InputError("the rows of data differ in length") from None
        names = labels.default_names(len(columns))
    if not is_named and len(spare_names) == len(columns):
        names = list(spare_names)
    if len(columns) < 2 or len(set(names)) < len(names):
        raise InputError("data needs a row for each observation, and two or more differently named columns")
    limits.FITTED_RISKS.check(len(columns))
    limits.FITTED_CELLS.check(len(columns) * np.size(columns[0]))
    columns = [inputs.vector(column, name) for name, column in zip(names, columns, strict=True)]
    if len(lengths := set(map(len, columns))) > 1 or min(lengths) < _LEAST_ROWS:
        example = {len(column): name for name, column in zip(names, columns, strict=True)}
        found = " and ".join(f"{example[length]!r} has {length}" for length in sorted(lengths))
        raise InputError(f"the columns need one length of at least {_LEAST_ROWS}; {found}")
    return names, np.column_stack(columns)


def _aligned(names: list[str], columns: list[Any]) -> list[Any]:
    """Series that label the same rows in different orders are paired by those labels, as in a DataFrame."""
    indexed = [k for k, column in enumerate(columns) if hasattr(column, "reindex") and hasattr(column, "index")]
    aligned = list(columns)
    for k in indexed[1:]:
        first, own = columns[indexed[0]].index, columns[k].index
        if own.equals(first) or len(own) != len(first):
            continue
        if own.is_unique and first.is_unique and own.isin(first).all():
            aligned[k] = columns[k].reindex(first)
        else:
            warn(f"the rows of {names[k]!r} and {names[indexed[0]]!r} have unlike labels, and are paired by position")
    return aligned
