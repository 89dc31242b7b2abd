"""PDs and LGDs, which come as fractions, per cent or basis points."""

import re
from typing import Literal

import numpy as np

from gfgm_sim.errors import InputError
from gfgm_sim.files.cells.cell import cell_text
from gfgm_sim.files.tables.names import words
from gfgm_sim.files.tables.table import Table
from gfgm_sim.numerics.types import FloatArray

Unit = Literal["fraction", "percent", "bp"]

_PER_WHOLE: dict[Unit, int] = {"fraction": 1, "percent": 100, "bp": 10_000}
_UNIT_IN_HEADER: dict[Unit, str] = {"percent": r"%|\b(pct|perc|per ?cent(age)?)\b", "bp": r"\b(bps?|basis points)\b"}


def as_shares(table: Table, column: str, values: FloatArray, unit: Unit | None, unit_key: str) -> FloatArray:
    """Fractions of 1. The unit is that of the unmarked numbers: ``2.5%`` and ``1/40`` speak for themselves."""
    unmarked = np.array([not re.search("[%/\uff05]", str(cell)) for cell in table.cells[column]])
    unit = unit or _evident_unit(table, column, np.where(unmarked, values, 0), unit_key)
    shares = np.where(unmarked, values / _PER_WHOLE[unit], values)
    table.refuse_rows(column, (shares < 0) | (shares > 1), "a share between 0 and 100%")
    return shares


def _evident_unit(table: Table, column: str, unmarked: FloatArray, unit_key: str) -> Unit:
    """The header and the numbers must agree: a spreadsheet keeps 2.5% as 0.025, even below ``PD (%)``."""
    headed = next((unit for unit, sign in _UNIT_IN_HEADER.items() if re.search(sign, words(column))), None)
    above_one = unmarked > 1
    if headed and (above_one.any() or not (unmarked > 0).any()):
        return headed
    if not headed and not above_one.any():
        return "fraction"
    k = int(np.argmax(unmarked > 0 if headed else above_one))
    place, text = table.place(column, k), cell_text(table.cells[column][k])
    if headed:
        raise InputError(
            f"{place}: {text} is ambiguous, as the header says {headed} but no value exceeds 1; "
            f'set {unit_key} = "{headed}" or "fraction"'
        )
    raise InputError(
        f"{place}: {text} exceeds 1, so it is ambiguous; "
        f'if the column is in per cent, set {unit_key} = "percent" or write {text}%'
    )
