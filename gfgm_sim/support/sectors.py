"""Reading each risk's sector, and the correlation within each sector."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np

from gfgm_sim.errors import InputError
from gfgm_sim.numerics.types import FloatArray, Probability
from gfgm_sim.support import inputs
from gfgm_sim.support.labels import Labels, default_names, distinct, entries, labels_of


def sector_entries(sector: Iterable[Hashable]) -> tuple[list[Hashable], Labels | None]:
    """An entry for each risk, and the risks' labels."""
    if isinstance(sector, str) or not isinstance(sector, Iterable):
        raise InputError(f"sector must give a label for each risk; got {sector!r:.60}")
    labels, given = distinct(labels_of(sector), "sector"), list(entries(sector))
    if groups := [label for label in given if isinstance(label, Iterable) and not isinstance(label, str | tuple)]:
        raise InputError(f"sector must give each risk's sector, and not each sector's risks; got {groups[0]!r:.60}")
    return given, labels


def sector_names(given: list[Hashable], labels: Labels | None) -> tuple[str, ...]:
    """The entries as text. None may be missing."""
    names = labels.names if labels else default_names(len(given))
    if missing := [
        name for name, label in zip(names, given, strict=True) if label is None or str(label) in ("nan", "<NA>", "")
    ]:
        raise InputError(f"{missing[0]!r} has no sector")
    return tuple(map(str, given))


def within_each(within: Probability | Mapping[Any, Probability], names: list[str]) -> FloatArray:
    if (labels := labels_of(within)) is None:
        return np.full(len(names), inputs.number(within, "within"))
    given = dict(zip(labels.names, entries(within), strict=True))
    if unmatched := sorted(set(given) ^ set(names)):
        raise InputError(f"within must name each sector, and no other; it differs at {unmatched[0]!r}")
    return np.array([inputs.number(given[name], f"within of {name!r}") for name in names])
