"""Matching labelled input to the risks by name.

Position holds where either side has no names. pandas and xarray are recognised by their attributes, so that neither
is imported here.
"""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from gfgm_sim.errors import InputError, warn
from gfgm_sim.numerics.types import FloatArray, Probabilities
from gfgm_sim.support import inputs

_MOST_LISTED = 10
"""More names than this would bury a message."""


class Labels(NamedTuple):
    """The names that came with an input, in its own order."""

    names: tuple[str, ...]
    binding: bool = False
    """Whether other names are refused, as for a mapping. Otherwise they go by position, with a warning."""


def default_names(d: int) -> list[str]:
    return [f"X{j + 1}" for j in range(d)]


def given_labels(names: Sequence[str]) -> Labels | None:
    """A book's names as labels, unless they are only the default ones."""
    return None if list(names) == default_names(len(names)) else Labels(tuple(names))


def labels_of(values: object, axis: int = -1) -> Labels | None:
    """The keys of a mapping, or the labels along an axis of a Series, a DataFrame or a DataArray."""
    if isinstance(values, Mapping):
        return Labels(tuple(map(str, values)), binding=True)
    index = _index(values, axis)
    if index is None or (getattr(index, "start", None) == 0 and index.step == 1):  # pandas' default RangeIndex
        return None
    return Labels(tuple(map(str, index)))


def distinct(labels: Labels | None, what: str) -> Labels | None:
    """The labels, if they can serve as names."""
    if labels is None:
        return None
    repeated = [name for name, times in Counter(labels.names).items() if times > 1]
    if not repeated:
        return labels
    _refuse_or_warn(f"{what} has the name {listed(repeated)} more than once", refuse=labels.binding)
    return None


def order_of(labels: Labels | None, names: Sequence[str] | None, what: str, whose: str = "risks") -> list[int] | None:
    """For each of ``names``, its position in the labelled input; or None where the order stays."""
    if labels is None or names is None or labels.names == tuple(names):
        return None
    if distinct(labels, what) is None:
        return None
    place, known = {name: k for k, name in enumerate(labels.names)}, set(names)
    missing = [name for name in names if name not in place]
    unknown = [name for name in labels.names if name not in known]
    if not missing and not unknown:
        return [place[name] for name in names]
    one_side_is_unnamed = given_labels(names) is None or _only_count(labels)
    if one_side_is_unnamed and known.isdisjoint(place):
        return None
    faults = [f"lacks {listed(missing)}"] if missing else []
    faults += [f"has the unknown {listed(unknown)}"] if unknown else []
    message = f"the names in {what} are not those of the {whose}: it {' and '.join(faults)}"
    _refuse_or_warn(message, refuse=labels.binding or len(place) != len(names))
    return None


def positions_of(subset: Iterable[object], names: Sequence[str] | None, d: int) -> tuple[int, ...]:
    """The rising positions of a set of risks. A whole number is a position, and anything else a name."""
    if isinstance(subset, str) or not isinstance(subset, Iterable):
        raise InputError(f"a set of risks lists positions or names, such as (0, 2); got {subset!r:.60}")
    positions = []
    for risk in subset:
        if isinstance(risk, int | np.integer) and not isinstance(risk, bool):
            if not 0 <= risk < d:
                raise InputError(f"there is no risk at position {risk}; positions run from 0 to {d - 1:,}")
            positions.append(int(risk))
        elif str(risk) in (known := names or default_names(d)):
            positions.append(known.index(str(risk)))
        else:
            raise InputError(f"there is no risk {risk!r:.60}; the risks are {listed(known)}")
    if len(set(positions)) < len(positions):
        raise InputError(f"the set {subset!r:.60} holds a risk more than once")
    return tuple(sorted(positions))


def entries(values: Any) -> Any:
    """The values of a mapping, a Series or a DataArray, without their labels. Anything else is left as it is."""
    if isinstance(values, Mapping):
        return list(values.values())
    return values.to_numpy().tolist() if hasattr(values, "to_numpy") else values


def probabilities_for(p: Probabilities, names: Sequence[str]) -> FloatArray:
    """One ``p`` for each of these risks, in their order. A scalar serves for all."""
    values = entries(p)
    if (order := order_of(labels_of(p), names, "p")) is not None:
        values = [values[k] for k in order]
    return inputs.probabilities(values, len(names), names if given_labels(names) else None)


def pmf_over(values: Probabilities, outcomes: Iterable[object], what: str) -> FloatArray:
    """A pmf in the order of these outcomes, where its labels name them, as after ``value_counts``."""
    weights = inputs.pmf(entries(values), what)
    if (labels := labels_of(values)) is None:
        return weights
    order = order_of(labels, [str(outcome) for outcome in islice(outcomes, len(weights))], what, "outcomes")
    return weights if order is None else weights[order]


def labelled_probabilities(p: Probabilities, d: int | None = None) -> tuple[FloatArray, Labels | None]:
    """``p`` in its own order, and its labels."""
    labels = distinct(labels_of(p), "p")
    return inputs.probabilities(entries(p), d, labels.names if labels else None), labels


def by_last_axis(table: Any, what: str) -> tuple[Any, Labels | None]:
    """Points or outcomes with the risks along the last axis, and the labels of that axis.

    A mapping gives a value or a column for each risk, and a list of mappings gives a row each.
    """
    if isinstance(table, list | tuple) and table and (first := labels_of(table[0])):
        return [_row(row, first.names, f"row {k + 1} of {what}") for k, row in enumerate(table)], first
    if isinstance(table, Mapping):
        try:
            return np.stack(np.broadcast_arrays(*table.values()), axis=-1), labels_of(table)
        except ValueError:
            raise InputError(f"{what} needs columns of one length") from None
    if "risk" in getattr(table, "dims", ()):
        table = table.transpose(..., "risk")
    return table, labels_of(table)


def points_for(points: Any, names: Sequence[str], what: str) -> FloatArray:
    """Points whose last axis runs over these risks, in their order."""
    values, labels = by_last_axis(points, what)
    order = order_of(labels, names, what)
    array = inputs.floats(values, what)
    if array.shape[-1:] != (len(names),):
        raise InputError(f"the last axis of {what} must have length {len(names)}; got shape {array.shape}")
    return array if order is None else array[..., order]


def listed(names: Iterable[str]) -> str:
    shown = [f"{name!r:.60}" for name in names]
    rest = len(shown) - _MOST_LISTED
    return ", ".join(shown[:_MOST_LISTED]) + (f" and {rest:,} more" if rest > 0 else "")


def _index(values: Any, axis: int) -> Any:
    """The pandas index along an axis, if there is one."""
    if not hasattr(values, "to_numpy") or getattr(values, "ndim", 0) == 0:
        return None
    if hasattr(values, "dims"):
        return values.indexes.get(values.dims[axis])
    return values.axes[axis] if hasattr(values, "axes") else None


def _row(row: Any, names: Sequence[str], what: str) -> list[Any]:
    values, order = entries(row), order_of(labels_of(row), names, what)
    return values if order is None else [values[k] for k in order]


def _only_count(labels: Labels) -> bool:
    """Whether the labels are 0, 1, 2, ... or X1, X2, ..., which say no more than position does."""
    counting = labels.names == tuple(map(str, range(len(labels.names))))
    return not labels.binding and (counting or given_labels(labels.names) is None)


def _refuse_or_warn(message: str, refuse: bool) -> None:
    if refuse:
        raise InputError(message)
    warn(f"{message}; so it is read by position")
