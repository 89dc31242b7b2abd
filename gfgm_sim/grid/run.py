"""Run a function on every cell of a grid, and gather one labelled dataset."""

from __future__ import annotations

import inspect
import os
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gfgm_sim.errors import InputError, warn
from gfgm_sim.grid.axes import Cell, cells, read_axes
from gfgm_sim.grid.cell_file import Finished
from gfgm_sim.grid.claim import Experiment, Recheck, claim, note_own_changes
from gfgm_sim.grid.gather import as_dataset, gather
from gfgm_sim.grid.store import Store
from gfgm_sim.grid.watching import files_read, model_warnings
from gfgm_sim.numerics.types import Seed
from gfgm_sim.support.blas import one_blas_thread
from gfgm_sim.support.parallel import as_finished, check_jobs
from gfgm_sim.support.progress import progress
from gfgm_sim.support.seeds import resolve_seed

_MOST_WARNINGS = 10
"""A large grid may give a slightly different warning in every cell."""
_SAME_RESULT = 1e-9
"""The relative difference that round-off between two releases may explain."""


def run_grid(
    function: Callable[..., Any],
    axes: Mapping[str, Any],
    *,
    rng: Seed = None,
    n_jobs: int | None = 1,
    store: str | os.PathLike[str] | None = None,
    experiment: str | None = None,
) -> xr.Dataset:
    """Call ``function(**cell, rng=generator)`` on the product of the axes.

    The function need not take ``rng``. It returns a number, ``Bounds``, a mapping of those, or an xarray object.
    A cell's generator depends only on the seed and the cell's own coordinates. A cell that raises gets NaN,
    ``failed`` set, and its error in ``failure``; it is tried again on the next run.

    Args:
        axes: For each name, a list of values or a mapping from labels to values.
        store: A folder for finished cells, from which a later run resumes. Without ``rng`` it keeps its seed.
        experiment: A name by which the store knows the experiment, in place of the function's code.

    >>> run_grid(lambda a, b, rng: a * b, {"a": [1, 2], "b": [10, 20]})["value"].values
    array([[10, 20],
           [20, 40]])
    """
    return run_cells(function, axes, rng=rng, n_jobs=n_jobs, store=store, name=experiment)


def run_cells(
    function: Callable[..., Any],
    axes: Mapping[str, Any],
    *,
    rng: Seed,
    n_jobs: int | None,
    store: str | os.PathLike[str] | None,
    name: str | None,
    recheck: Recheck | None = None,
) -> xr.Dataset:
    """``run_grid``, for a caller that may have its own way to check the cells of an old store."""
    if not callable(function):
        raise InputError(f"function must be callable; got {function!r:.60}")
    labelled, n_jobs = read_axes(axes), check_jobs(n_jobs)
    with nullcontext() if store is None else Store(store).locked() as folder:
        stored_seed = folder.manifest.seed if folder and folder.manifest else None
        seed = resolve_seed(stored_seed if rng is None else rng)
        experiment = Experiment(function, name, labelled, seed)
        if folder:
            claim(folder, experiment, recheck or partial(_sample_agrees, experiment))
        try:
            outcomes = _outcomes(experiment, folder, n_jobs)
        finally:
            if folder:
                with suppress(OSError):  # A full disk must not hide why the run ended.
                    note_own_changes(folder, experiment)
    _repeat_warnings(outcomes)
    if failures := [each for each in outcomes if isinstance(each, str)]:
        warn(f"{len(failures):,} of {len(outcomes):,} cells failed, the first with {failures[0]}")
    return gather(labelled, [each if isinstance(each, str) else each.result for each in outcomes], seed)


def load_grid(store: str | os.PathLike[str]) -> xr.Dataset:
    """All that a store holds, as ``run_grid`` returns it. A cell that is unfinished or damaged counts as failed."""
    folder = Store(store)
    if not folder.manifest:
        raise InputError(f"{store}: there is no grid store here")
    axes = {name: dict(labels) for name, labels in folder.manifest.axes.items()}
    found = (folder.load(cell.key) for cell in cells(axes))
    return gather(axes, [each.result if each else "not computed" for each in found], folder.manifest.seed)


def _outcomes(experiment: Experiment, store: Store | None, n_jobs: int | None) -> list[Finished | str]:
    """Each cell's result, from the store or computed, or else why it has none."""
    grid = list(cells(experiment.axes))
    outcomes: dict[str, Finished | str] = {}
    if store:
        outcomes = {cell.key: found for cell in grid if (found := store.load_current(cell.key))}
    missing = [cell for cell in grid if cell.key not in outcomes]
    work = partial(_run_cell, experiment.function, experiment.seed, store is not None)
    with progress("Grid", len(grid)) as report:
        for key, outcome in as_finished(work, missing, n_jobs):
            if store and isinstance(outcome, Finished):
                store.save(key, outcome)
            outcomes[key] = outcome
            report(len(outcomes))
    return [outcomes[cell.key] for cell in grid]


def _repeat_warnings(outcomes: list[Finished | str]) -> None:
    notes = Counter(note for each in outcomes if isinstance(each, Finished) for note in each.warnings)
    for note, count in notes.most_common(_MOST_WARNINGS):
        warn(f"{note} (in {count:,} of {len(outcomes):,} cells)")
    if len(notes) > _MOST_WARNINGS:
        warn(f"the cells gave {len(notes) - _MOST_WARNINGS:,} other warnings")


def _sample_agrees(experiment: Experiment, stored: list[tuple[Cell, xr.Dataset]]) -> bool:
    """Compute cells again until every value of every axis has had its turn, and compare."""
    tried: set[tuple[str, int]] = set()
    for cell, old in reversed(stored):  # From the end: a first value is often a 0 or a 1, which hides a change.
        values = {(axis, id(value)) for axis, value in cell.arguments.items()}
        if values <= tried:
            continue
        tried |= values
        _, new = _run_cell(experiment.function, experiment.seed, False, cell)
        if isinstance(new, str):
            return False
        try:
            xr.testing.assert_allclose(new.result, old, rtol=_SAME_RESULT, atol=0)
        except (AssertionError, TypeError):
            return False
    return True


def _run_cell(function: Callable[..., Any], seed: int, for_store: bool, cell: Cell) -> tuple[str, Finished | str]:
    arguments = {name: _own_copy(value) for name, value in cell.arguments.items()}
    if _takes_rng(function):
        arguments["rng"] = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(int(cell.key, 16),)))
    watch: AbstractContextManager[dict[str, str]] = files_read() if for_store else nullcontext({})
    try:
        # One BLAS thread wherever the cell runs: workers do not crowd each other, and all round alike.
        with one_blas_thread(), model_warnings() as notes, watch as files:
            result = as_dataset(function(**arguments), list(cell.arguments))
    except Exception as error:
        return cell.key, f"{type(error).__name__}: {error}"
    return cell.key, Finished(result, files, notes)


def _takes_rng(function: Callable[..., Any]) -> bool:
    try:
        parameters = inspect.signature(function).parameters
    except (TypeError, ValueError):  # Written in C.
        return True
    return "rng" in parameters or any(each.kind is each.VAR_KEYWORD for each in parameters.values())


def _own_copy(value: Any) -> Any:
    """A cell may sort or scale its data in place, and no other cell must see that."""
    if type(value) in (list, tuple):
        return type(value)(map(_own_copy, value))
    if type(value) is dict:
        return {key: _own_copy(each) for key, each in value.items()}
    if isinstance(value, xr.DataArray | xr.Dataset):
        return value.copy(deep=True)
    if isinstance(value, np.memmap) and not value.flags.writeable:
        return value
    return value.copy() if isinstance(value, np.ndarray | pd.Series | pd.DataFrame | set) else value
