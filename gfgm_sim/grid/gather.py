"""From what the cells return to one labelled dataset."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gfgm_sim.bounds.risk_bounds import Bounds
from gfgm_sim.bounds.tables import bounds_dataset
from gfgm_sim.errors import InputError
from gfgm_sim.grid.axes import Label
from gfgm_sim.support import inputs
from gfgm_sim.support.datasets import dataset, numeric_name

Outcome = xr.Dataset | str
"""A cell's result, or why it has none."""


def as_dataset(result: Any, axes: list[str]) -> xr.Dataset:
    if isinstance(result, Bounds):
        result = _bounds(result)
    if isinstance(result, list | tuple) and result and all(isinstance(each, Bounds) for each in result):
        result = bounds_dataset("measure", [each.measure for each in result], result)
    if isinstance(result, xr.DataArray):
        result = result.to_dataset(name=result.name or "value")
    if not isinstance(result, xr.Dataset):
        named = result if isinstance(result, Mapping) else {"value": result}
        result = xr.Dataset(_variables(named))
    result = result.drop_vars([name for name, column in result.coords.items() if not column.dims]).reset_coords()
    result = result.copy(deep=True).drop_encoding()  # The function may fill the same array in its next call.
    if taken := [name for name in (*axes, "failed", "failure") if name in {*result.variables, *result.dims}]:
        raise InputError(f"the result's {taken[0]!r} has the name of an axis or of the grid's own variables")
    for name, column in result.items():
        if column.dtype.kind not in "biufU" and not all(isinstance(each, str) for each in column.values.flat):
            raise InputError(f"the result's {name!r} must hold numbers or text; got {column.values!r:.60}")
    # With positions as labels, results of unlike length line up.
    result = result.assign_coords({dim: np.arange(n) for dim, n in result.sizes.items() if dim not in result.coords})
    result.attrs = {}
    for column in result.variables.values():
        column.attrs = {}
    return result


def _bounds(bounds: Bounds) -> xr.Dataset:
    return bounds_dataset("measure", [bounds.measure], [bounds]).isel(measure=0, drop=True)


def _variables(named: Mapping[Any, Any]) -> dict[Any, xr.DataArray]:
    variables: dict[Any, xr.DataArray] = {}
    for name, value in named.items():
        if isinstance(value, Bounds):
            variables |= {f"{name}_{part}": column for part, column in _bounds(value).items()}
        else:
            variables[name] = _variable(name, value)
    return variables


def _variable(name: str, value: Any) -> xr.DataArray:
    if isinstance(value, xr.DataArray):
        return value.reset_coords(drop=True)
    values = np.asarray(value)
    dims = [f"{name}_{k}" for k in range(values.ndim)]
    indexes = value.axes if isinstance(value, pd.Series | pd.DataFrame) else []
    # Cells are matched by label where there are labels that can be matched.
    coords = {
        dim: index.tolist()
        for dim, index in zip(dims, indexes, strict=False)
        if index.is_unique and index.inferred_type in ("string", "integer", "floating")
    }
    return xr.DataArray(values, coords, dims)


def gather(axes: Mapping[str, Mapping[Label, object]], outcomes: list[Outcome], seed: int) -> xr.Dataset:
    """The outcomes, which are in the order of the cells, along the axes.

    A missing truth value is false: as NaN it would count as true, and a failed cell would have passed.
    """
    shape = tuple(map(len, axes.values()))
    failures = np.reshape([each if isinstance(each, str) else "" for each in outcomes], shape)
    variables: dict[Any, Any] = {"failed": (tuple(axes), failures != ""), "failure": (tuple(axes), failures)}
    done = [each for each in outcomes if not isinstance(each, str)]
    coords = {name: _coordinate(list(labels)) for name, labels in axes.items()}
    taken = set(axes).union(*(each.variables for each in done))
    coords |= {name: column for name, column in _numeric_coordinates(axes).items() if name not in taken}
    if not done:
        return dataset(variables, coords, seed=seed, method="grid")

    stacked = _in_own_order(_stack(done), done).assign_coords(_cell=np.flatnonzero(failures == ""))
    stacked = stacked.reindex(_cell=range(len(outcomes)))
    for name in stacked.data_vars:
        column = stacked[name].transpose("_cell", ...)
        _, *dims = column.dims
        is_truth = all(each[name].dtype == bool for each in done if name in each)
        values = column.fillna(False).values.astype(bool) if is_truth else _with_gaps_filled(column)
        variables[name] = ((*axes, *dims), values.reshape(shape + values.shape[1:]))
    return dataset(variables, coords, seed=seed, method="grid").assign_coords(stacked.drop_dims("_cell").coords)


def _coordinate(labels: list[Label]) -> list[Label]:
    """If one label is text, all become text."""
    return [str(label) for label in labels] if any(isinstance(label, str) for label in labels) else labels


def _numeric_coordinates(axes: Mapping[str, Mapping[Label, object]]) -> dict[str, Any]:
    """The numbers along each axis whose labels are text and all spell one, as fractions do."""
    coords = {}
    for axis, labels in axes.items():
        if any(isinstance(label, str) for label in labels):
            with suppress(InputError):
                coords[numeric_name(axis)] = (axis, [inputs.number(label, axis) for label in labels])
    return coords


def _in_own_order(stacked: xr.Dataset, results: list[xr.Dataset]) -> xr.Dataset:
    """Stacking sorts unlike lists of names, X10 before X2. Follow the longest list, and add the rest as met."""
    for dim, index in stacked.indexes.items():
        if index.inferred_type == "string" and index.is_unique:
            lists = [each.indexes[dim] for each in results if dim in each.indexes]
            order = dict.fromkeys(name for names in [max(lists, key=len), *lists] for name in names)
            stacked = stacked.isel({dim: index.get_indexer(list(order))})
    return stacked


def _with_gaps_filled(column: xr.DataArray) -> np.ndarray:
    """Failed cells leave text as objects, whose gaps become empty. Truth values among numbers become numbers."""
    if column.dtype != object:
        return column.values
    if any(isinstance(each, str) for each in column.values.flat):
        return column.fillna("").values.astype(str)
    return column.values.astype(float)


def _stack(results: list[xr.Dataset]) -> xr.Dataset:
    try:
        return xr.concat(results, "_cell", data_vars="all", coords="minimal", join="outer", compat="override")
    except (ValueError, TypeError) as error:
        repeated = {str(dim) for result in results for dim, index in result.indexes.items() if not index.is_unique}
        cause = f"their labels along {min(repeated)!r} differ, and some are repeated" if repeated else error
        raise InputError(f"the cells' results cannot be lined up: {cause}") from None
