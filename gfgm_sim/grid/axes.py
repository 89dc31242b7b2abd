"""A grid's axes, and the names by which its cells are known."""

import hashlib
import json
import math
from collections.abc import Iterable, Iterator, Mapping, Sized
from fractions import Fraction
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from gfgm_sim.errors import InputError
from gfgm_sim.margins.adapters import as_margin
from gfgm_sim.model.measures import Measure
from gfgm_sim.support import limits

Label = bool | int | float | str


class Cell(NamedTuple):
    key: str
    """A digest of the cell's own coordinates, and of nothing else."""
    arguments: dict[str, Any]


def read_axes(axes: Any) -> dict[str, dict[Label, Any]]:
    """For each axis, its labels and what each stands for."""
    if not isinstance(axes, Mapping) or not axes:
        raise InputError("axes must map at least one name to a list of values")
    result = {}
    for name, values in axes.items():
        if not isinstance(name, str) or not name.isidentifier() or name in ("rng", "failed", "failure"):
            raise InputError(f"{name!r:.60} cannot name an axis")
        if isinstance(values, str) or not isinstance(values, Iterable):
            raise InputError(f"axis {name!r} must be a list of values, or a mapping from labels to values")
        limits.GRID_CELLS.check(len(values) if isinstance(values, Sized) else 0)
        pairs = list(values.items()) if isinstance(values, Mapping) else [(value, value) for value in values]
        result[name] = {_label(label, name): value for label, value in pairs}
        if not pairs or len(set(map(str, result[name]))) < len(pairs):
            raise InputError(f"axis {name!r} needs at least one value, and none twice")
    limits.GRID_CELLS.check(math.prod(map(len, result.values())))
    return result


def cells(axes: Mapping[str, Mapping[Label, Any]]) -> Iterator[Cell]:
    for labels in product(*axes.values()):
        coordinates = dict(zip(axes, labels, strict=True))
        plain = {name: plain_label(label) for name, label in coordinates.items()}
        key = hashlib.sha256(json.dumps(plain, sort_keys=True).encode()).hexdigest()[:32]
        yield Cell(key, {name: axes[name][label] for name, label in coordinates.items()})


def plain_label(label: Label) -> Label:
    """2 and 2.0 are one coordinate."""
    return int(label) if isinstance(label, float) and label.is_integer() else label


def _label(value: Any, axis: str) -> Label:
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, Label):
        return value
    if value is None or isinstance(value, Fraction | Measure | tuple):
        return str(value)
    try:
        return repr(as_margin(value)).strip("<>")
    except InputError:
        raise InputError(f"axis {axis!r} holds {value!r:.60}; give such values labels, as {{label: value}}") from None
