"""Joint observations, in any of the forms that users hold them in, as named columns."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from gfgm_sim.errors import InputError, warn
from gfgm_sim.numerics.types import FloatArray
from gfgm_sim.support import inputs, labels, limits

Observations: TypeAlias = ArrayLike | Mapping[Any, ArrayLike]
"""A DataFrame, a mapping of columns, an array with a row for each observation, or a book's sample."""

_LEAST_ROWS = 10
"""Fewer ranks say nothing of dependence."""
_FEWEST_WITH_A_TOTAL = 3
_ROUNDED_TOTAL = 1e-3
"""Relative. The lines and their sum may each have been rounded."""


class Table(NamedTuple):
    names: list[str]
    losses: FloatArray
    """With a row for each observation."""


class _Columns(NamedTuple):
    names: list[str]
    values: list[ArrayLike]
    are_named: bool
    """Whether the names are the user's own."""


def read_table(data: Observations, spare_names: Sequence[str]) -> Table:
    """Columns that have no names of their own take the spare ones, if those are as many."""
    names, columns, are_named = _columns(_without_xarray(data))
    if not are_named and len(spare_names) == len(columns):
        names = list(spare_names)
    if len(columns) < 2 or len(set(names)) < len(names):
        raise InputError("data needs a row for each observation, and two or more differently named columns")
    limits.FITTED_RISKS.check(len(columns))
    limits.FITTED_CELLS.check(len(columns) * np.size(columns[0]))

    vectors = [inputs.vector(column, name) for name, column in zip(names, columns, strict=True)]
    name_by_length = {len(vector): name for name, vector in zip(names, vectors, strict=True)}
    if len(name_by_length) > 1 or min(name_by_length) < _LEAST_ROWS:
        found = " and ".join(f"{name!r} has {length}" for length, name in sorted(name_by_length.items()))
        raise InputError(f"the columns need one length of at least {_LEAST_ROWS}; {found}")
    return Table(names, np.column_stack(vectors))


def warn_of_a_total(table: Table) -> None:
    """A table of lines often carries their sum too, and a book of all its columns counts each loss twice."""
    names, losses = table
    if len(names) < _FEWEST_WITH_A_TOTAL:
        return
    halves = losses.sum(axis=1, keepdims=True) / 2
    misses = np.abs(losses - halves).sum(axis=0)
    if misses.min() <= _ROUNDED_TOTAL * np.abs(halves).sum():
        warn(f"the column {names[misses.argmin()]!r} is the sum of the others, so each loss counts twice; leave it out")


# These go by attributes, as any library's table with the same ones will do.
def _without_xarray(data: Any) -> Any:
    if hasattr(data, "data_vars") and "loss" in data:
        data = data["loss"]
    if hasattr(data, "to_pandas") and getattr(data, "ndim", 0) == 2:
        risks_last, *_ = labels.by_last_axis(data, "data")
        return risks_last.to_pandas()
    return data


def _columns(data: Any) -> _Columns:
    if isinstance(data, Mapping):
        names = list(map(str, data))
        return _Columns(names, _aligned(names, [data[key] for key in data]), are_named=True)
    if hasattr(data, "columns"):
        keys = list(data)
        are_numbered = keys == list(range(len(keys)))
        return _Columns(list(map(str, keys)), [data[key] for key in keys], are_named=not are_numbered)
    try:
        columns = list(np.asarray(data).T) if np.ndim(data) == 2 else []
    except ValueError:
        raise InputError("the rows of data differ in length") from None
    return _Columns(list(labels.default_names(len(columns))), columns, are_named=False)


def _aligned(names: list[str], columns: list[Any]) -> list[ArrayLike]:
    """Series that label the same rows in different orders are paired by those labels, as in a DataFrame."""
    series = [k for k, column in enumerate(columns) if hasattr(column, "reindex") and hasattr(column, "index")]
    if not series:
        return columns
    first, *others = series
    aligned, rows = list(columns), columns[first].index
    for k in others:
        own_rows = columns[k].index
        if own_rows.equals(rows) or len(own_rows) != len(rows):
            continue
        if own_rows.is_unique and rows.is_unique and own_rows.isin(rows).all():
            aligned[k] = columns[k].reindex(rows)
        else:
            warn(f"the rows of {names[k]!r} and {names[first]!r} have unlike labels, and are paired by position")
    return aligned
