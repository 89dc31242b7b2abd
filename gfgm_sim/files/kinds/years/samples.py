"""Alternative outcomes of the same year, and the statistics that Oasis lists among them."""

from dataclasses import dataclass

import numpy as np

from gfgm_sim.errors import InputError, warn
from gfgm_sim.files.cells.notation import is_number
from gfgm_sim.files.kinds.sample_types import preferred_means
from gfgm_sim.files.tables.source import Source
from gfgm_sim.files.tables.table import Table
from gfgm_sim.files.tables.where import shown_values
from gfgm_sim.files.tables.whole_numbers import whole_numbers
from gfgm_sim.numerics.types import BoolArray, FloatArray, IntArray
from gfgm_sim.support import inputs
from gfgm_sim.support.names import folded

_ANALYTICAL_ID = -1
_MANY_YEARS = 20
"""Where samples have losses in this many years each, one without any (a chance of e^-20) was left out of the file."""


@dataclass(frozen=True)
class Samples:
    """Which rows are losses, and the equally likely sample that each of those belongs to."""

    is_loss: BoolArray
    index: IntArray
    count: int = 1
    understood: str = ""
    left_out: str = ""
    """What the other rows are."""


def single(table: Table) -> Samples:
    return Samples(np.ones(len(table.rows), bool), np.zeros(len(table.rows), int))


def of_means(source: Source, table: Table, column: str) -> Samples:
    kept, words = preferred_means(table, column)
    if source.chosen(column) and not kept.all():
        raise InputError(f"{table.name}: {column} 1 and 2 are two estimates of the same loss; let where choose one")
    return Samples(kept, np.zeros(kept.sum(), int), 1, words, f"analytical means ({column} 1)")


def of_outcomes(source: Source, table: Table, column: str, year: str, stated: int | None) -> Samples:
    """A sample in which nothing was lost has no row, so samples are counted in the file as a whole."""
    whole, chosen = source.unfiltered(), source.chosen(column)
    is_numbered = all(map(is_number, set(table.cells[column])))
    if is_numbered:
        ids = whole_numbers(table, column)
        is_loss = ids >= 0
        if not is_loss.any() or (chosen and not is_loss.all()):
            return _analytical(table, column, ids, is_chosen=bool(chosen))
        known = _numbers_among(whole, column) if not chosen else np.unique(ids)
    else:
        ids = np.array([folded(text) for text in table.texts(column)])
        is_loss = np.ones(len(ids), bool)
        known = np.unique(ids if chosen else [folded(str(cell)) for cell in whole.cells[column] if str(cell).strip()])
    if stated is not None:
        count = inputs.whole(stated, "samples")
        if count < len(known):
            raise InputError(f"{table.name}: has {len(known):,} samples in {column!r}, but samples = {count}")
    elif chosen:
        count = max(len(known), len(set(chosen)))
    else:
        count = _count(whole, column, year, known) if is_numbered else len(known)
    understood = f"{count:,} equally likely samples of each year" if count > 1 else "1 sample of each year"
    left_out = f"analytical means and other statistics ({column} below 0)"
    return Samples(is_loss, np.searchsorted(known, ids[is_loss]), count, understood, left_out)


def _analytical(table: Table, column: str, ids: FloatArray, is_chosen: bool) -> Samples:
    is_mean = ids == _ANALYTICAL_ID
    if not is_mean.any() or (is_chosen and not is_mean.all()):
        raise InputError(
            f"{table.name}: {column} {shown_values(np.unique(ids).tolist())} cannot be taken for losses; "
            "1 and above are samples, -1 stands alone as the analytical mean, and other negative ids are statistics"
        )
    index = np.zeros(is_mean.sum(), int)
    return Samples(is_mean, index, 1, f"the analytical means ({column} -1)", f"other statistics ({column} below -1)")


def _numbers_among(table: Table, column: str) -> FloatArray:
    """The ids of real samples, in order. Rows that ``where`` drops need not have one."""
    cells = [cell for cell in set(table.cells[column]) if is_number(cell)]
    ids = np.unique(whole_numbers(table, column, cells))
    return ids[ids >= 0]


def _count(table: Table, column: str, year: str, ids: FloatArray) -> int:
    """Samples are numbered from 1, or from 0. A gap is a sample without loss, unless that is beyond belief."""
    numbered = int(ids[-1]) + int(ids[0] == 0)
    if numbered == len(ids):
        return numbered
    real = {cell for cell in set(table.cells[column]) if is_number(cell) and not str(cell).strip().startswith("-")}
    pairs = zip(table.cells[column], table.cells[year], strict=True)
    outcomes = {(sample, period) for sample, period in pairs if sample in real}
    is_extract = len(outcomes) >= _MANY_YEARS * len(ids)
    count = len(ids) if is_extract else numbered
    taken = "only those are used" if is_extract else "the others are taken to have no loss"
    warn(
        f"{table.name}: {column!r} runs to {ids[-1]:.0f} but has rows for {len(ids):,} of these samples, and {taken}; "
        f"if the number of samples is not {count:,}, set samples"
    )
    return count
