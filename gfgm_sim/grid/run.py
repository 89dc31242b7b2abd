"""Run a function on every cell of a grid, and gather one labelled dataset."""

import os
from collections.abc import Callable, Mapping
from functools import cache, partial
from typing import Any

import joblib
import numpy as np
import xarray as xr
from threadpoolctl import ThreadpoolController

from gfgm_sim.datasets import dataset
from gfgm_sim.errors import InputError, warn
from gfgm_sim.grid.axes import Cell, Label, cells, read_axes
from gfgm_sim.grid.identity import function_identity
from gfgm_sim.grid.store import Store
from gfgm_sim.parallel import check_jobs
from gfgm_sim.progress import progress
from gfgm_sim.seeds import resolve_seed

Outcome = xr.Dataset | str
"""A cell's result, or why it has none."""


def run_grid(
    function: Callable[..., Any],
    axes: Mapping[str, Any],
    *,
    rng: Any = None,
    n_jobs: int | None = 1,
    store: str | os.PathLike[str] | None = None,
    experiment: str | None = None,
) -> xr.Dataset:
    """Call ``function(**cell, rng=generator)`` on the product of the axes.

    The function returns a number, a mapping of numbers, or an xarray object. A cell's generator depends only
    on the seed and the cell's own coordinates. A cell that raises gets NaN, ``failed`` set, and its error in
    ``failure``; it is tried again on the next run.

    Args:
        axes: For each name, a list of values or a mapping from labels to values.
        store: A folder for finished cells, from which a later run resumes. Without ``rng`` it keeps its seed.
        experiment: A name by which the store knows the experiment, in place of the function's code.

    >>> run_grid(lambda a, b, rng: a * b, {"a": [1, 2], "b": [10, 20]})["value"].values
    array([[10, 20],
           [20, 40]])
    """
    if not callable(function):
        raise InputError(f"function must be callable; got {function!r:.60}")
    labelled, n_jobs = read_axes(axes), check_jobs(n_jobs)
    folder = None if store is None else Store(store)
    seed = resolve_seed(folder.manifest.get("seed") if folder and rng is None else rng)
    grid = list(cells(labelled))
    outcomes: dict[str, Outcome] = {}
    if folder:
        folder.claim(*((experiment, "") if experiment else function_identity(function)), seed, labelled)
        outcomes = {cell.key: result for cell in grid if (result := folder.load(cell.key)) is not None}
    run = joblib.Parallel(n_jobs, return_as="generator_unordered")
    jobs = [joblib.delayed(partial(_run_cell, function, seed))(cell) for cell in grid if cell.key not in outcomes]
    with progress("Grid", len(grid)) as report, _thread_pools().limit(limits=1):
        for key, outcome in run(jobs):
            if folder and isinstance(outcome, xr.Dataset):
                folder.save(key, outcome)
            outcomes[key] = outcome
            report(len(outcomes))
    if failures := [outcomes[cell.key] for cell in grid if isinstance(outcomes[cell.key], str)]:
        warn(f"{len(failures):,} of {len(grid):,} cells failed, the first with {failures[0]}")
    return _gather(labelled, [outcomes[cell.key] for cell in grid], seed)


def load_grid(store: str | os.PathLike[str]) -> xr.Dataset:
    """All that a store holds, as ``run_grid`` returns it. A cell that has not finished counts as failed."""
    folder = Store(store)
    if not folder.manifest:
        raise InputError(f"{store}: there is no grid store here")
    axes = {name: dict(labels) for name, labels in folder.manifest["axes"].items()}
    results = (folder.load(cell.key) for cell in cells(axes))
    return _gather(axes, ["not computed" if each is None else each for each in results], folder.manifest["seed"])


@cache
def _thread_pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401 - loads SciPy's own BLAS, which must be limited too

    return ThreadpoolController()


def _run_cell(function: Callable[..., Any], seed: int, cell: Cell) -> tuple[str, Outcome]:
    # One BLAS thread wherever the cell runs: workers do not crowd each other, and all round alike.
    _thread_pools().limit(limits=1)
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(int(cell.key, 16),)))
    try:
        return cell.key, _as_dataset(function(**cell.arguments, rng=rng), list(cell.arguments))
    except Exception as error:
        return cell.key, f"{type(error).__name__}: {error}"


def _as_dataset(result: Any, axes: list[str]) -> xr.Dataset:
    if isinstance(result, xr.DataArray):
        result = result.to_dataset(name=result.name or "value")
    if not isinstance(result, xr.Dataset):
        named = result if isinstance(result, Mapping) else {"value": result}
        result = xr.Dataset({name: _variable(name, value) for name, value in named.items()})
    result = result.drop_vars([name for name, column in result.coords.items() if not column.dims]).reset_coords()
    for name in {*axes, "failed", "failure"} & {*result.variables, *result.dims}:
        raise InputError(f"the result's {name!r} has the name of an axis or of the grid's own variables")
    for name, column in result.items():
        if column.dtype.kind not in "biufU" and not all(isinstance(each, str) for each in column.values.flat):
            raise InputError(f"the result's {name!r} must hold numbers or text; got {column.values!r:.60}")
    # With positions as labels, results of unlike length line up.
    return result.assign_coords(
        {dim: np.arange(n) for dim, n in result.sizes.items() if dim not in result.coords}
    ).drop_attrs()


def _variable(name: str, value: Any) -> Any:
    if isinstance(value, xr.DataArray):
        return value.reset_coords(drop=True)
    value = np.asarray(value)
    return xr.DataArray(value, dims=[f"{name}_{k}" for k in range(value.ndim)])


def _gather(axes: Mapping[str, Mapping[Label, Any]], outcomes: list[Outcome], seed: int) -> xr.Dataset:
    shape = tuple(map(len, axes.values()))
    failures = np.reshape([each if isinstance(each, str) else "" for each in outcomes], shape)
    variables: dict[Any, Any] = {"failed": (tuple(axes), failures != ""), "failure": (tuple(axes), failures)}
    coords: dict[Any, Any] = {
        name: [str(label) for label in labels] if any(isinstance(label, str) for label in labels) else list(labels)
        for name, labels in axes.items()
    }
    if done := [each for each in outcomes if not isinstance(each, str)]:
        stacked = xr.concat(done, "_cell", data_vars="all", coords="minimal", join="outer", compat="override")
        stacked = stacked.assign_coords(_cell=np.flatnonzero(failures == "")).reindex(_cell=range(len(outcomes)))
        for name, column in stacked.items():
            values = column.transpose("_cell", ...).values
            if values.dtype == object:  # Text or truth values, with gaps.
                text = any(isinstance(each, str) for each in values.flat)
                values = column.transpose("_cell", ...).fillna("").values.astype(str) if text else values.astype(float)
            dims = [dim for dim in column.dims if dim != "_cell"]
            variables[name] = ((*axes, *dims), values.reshape(shape + values.shape[1:]))
        coords |= {name: column.values for name, column in stacked.coords.items() if name != "_cell"}
    return dataset(variables, coords, seed=seed, method="grid")
