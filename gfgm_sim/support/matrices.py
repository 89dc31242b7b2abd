"""Correlation matrices as users pass them: an array, a DataFrame, a DataArray or a mapping of mappings."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from gfgm_sim.errors import InputError
from gfgm_sim.numerics.tolerances import SAME
from gfgm_sim.numerics.types import BoolArray, FloatArray
from gfgm_sim.support import inputs, limits
from gfgm_sim.support.labels import Labels, default_names, distinct, entries, labels_of, order_of

_PROJECTIONS = 100
_SETTLED = 1e-7
"""No sample can tell correlations apart that differ by less."""


class CorrelationMatrix(NamedTuple):
    """Symmetric, with NaN for a pair that is unknown."""

    values: FloatArray
    labels: Labels | None

    def for_risks(self, names: Sequence[str], what: str) -> FloatArray:
        """The values, with rows and columns in the order of these risks."""
        if (order := order_of(self.labels, names, what)) is not None:
            return self.values[np.ix_(order, order)]
        if (size := len(self.values)) != len(names):
            raise InputError(f"{what} is a matrix of {size} by {size}, but there are {len(names)} risks")
        return self.values


def is_matrix(given: object) -> bool:
    """Whether this is a table, as against a number, a range or a mapping from pairs."""
    if isinstance(given, Mapping):
        return any(isinstance(row, Mapping) or labels_of(row) for row in given.values())
    if isinstance(given, list | tuple):
        return any(isinstance(row, list | tuple) or getattr(row, "ndim", 0) > 0 for row in given)
    return bool(getattr(given, "ndim", 0) >= 2)


def read_matrix(given: Any, what: str, limit: limits.Limit = limits.CORRELATED_RISKS) -> CorrelationMatrix:
    """Rows and columns may come in different orders, and one triangle is enough."""
    if not is_matrix(given):
        raise InputError(f"{what} must be a square matrix of numbers; got {given!r:.60}")
    limit.check(len(given))
    values, labels = _from_mapping(given, what, limit) if isinstance(given, Mapping) else _from_table(given, what)
    values = np.where(np.isnan(values), values.T, values)
    _check(values, labels.names if labels else default_names(len(values)), what)
    return CorrelationMatrix(values.clip(-1, 1), labels)


def nearest_correlations(given: FloatArray, is_held: BoolArray | None = None) -> FloatArray:
    """The nearest positive semi-definite matrix in the Frobenius norm, by alternating projections (Higham 2002).

    The entries that are held are the diagonal, or include it. Where no such matrix has them all, they are nearly held.
    """
    is_held = np.eye(len(given), dtype=bool) if is_held is None else is_held
    matrix, correction = given, np.zeros_like(given)
    for _ in range(_PROJECTIONS):
        values, vectors = np.linalg.eigh(matrix - correction)
        definite = vectors * values.clip(min=0) @ vectors.T
        correction = definite - (matrix - correction)
        matrix = np.where(is_held, given, definite)
        if np.abs(matrix - definite).max() < _SETTLED:
            break
    deviations = np.sqrt(np.diag(definite))
    return definite / np.outer(deviations, deviations)


def _from_mapping(given: Mapping[Any, Any], what: str, limit: limits.Limit) -> tuple[FloatArray, Labels]:
    cells: dict[tuple[str, str], Any] = {}
    for name, row in given.items():
        if (columns := labels_of(row)) is None:
            raise InputError(f"{what}[{name!r:.60}] must map risks' names to correlations; got {row!r:.60}")
        cells |= {(str(name), other): value for other, value in zip(columns.names, entries(row), strict=True)}
    names = list(dict.fromkeys([*map(str, given), *(other for _, other in cells)]))
    limit.check(len(names))
    values = np.full((len(names), len(names)), np.nan)
    for (name, other), value in cells.items():
        is_unknown = value is None or (isinstance(value, float | np.floating) and np.isnan(value))
        if not is_unknown:
            values[names.index(name), names.index(other)] = inputs.number(value, f"{what}({name}, {other})")
    return values, Labels(tuple(names), binding=True)


def _from_table(given: Any, what: str) -> tuple[FloatArray, Labels | None]:
    try:
        values = given.to_numpy(float, na_value=np.nan) if hasattr(given, "iloc") else np.array(given, float)
    except (TypeError, ValueError):
        hint = "; a column of names belongs in the index, as with index_col=0" if hasattr(given, "iloc") else ""
        raise InputError(f"{what} must be a square matrix of numbers{hint}") from None
    if values.ndim != 2 or values.shape != values.T.shape:
        raise InputError(f"{what} must be a square, symmetric matrix; got one of shape {values.shape}")
    rows = distinct(labels_of(given, axis=0), f"the side of {what}")
    columns = distinct(labels_of(given, axis=1), f"the top of {what}")
    order = order_of(rows, columns.names if columns else None, f"the side of {what}", "columns")
    return (values if order is None else values[order]), columns or rows


def _check(values: FloatArray, names: Sequence[str], what: str) -> None:
    def entry(i: int, j: int) -> str:
        return f"{what}({names[i]}, {names[j]}) is {values[i, j]:g}"

    if (lopsided := ~np.isclose(values, values.T, equal_nan=True)).any():
        i, j = np.argwhere(lopsided)[0]
        is_a_triangle = not (np.triu(values, 1).any() and np.tril(values, -1).any())
        hint = "; to give one triangle, fill the other with NaN" if is_a_triangle else ""
        raise InputError(f"the correlations must be a symmetric matrix, but {entry(i, j)} and {entry(j, i)}{hint}")
    not_one = np.eye(len(values), dtype=bool) & ~np.isclose(values, 1) & ~np.isnan(values)
    if (wrong := not_one | (np.abs(values) > 1 + SAME)).any():
        raise InputError(
            "a correlation matrix has 1 on its diagonal, and entries between -1 and 1; "
            f"but {entry(*np.argwhere(wrong)[0])}"
        )
