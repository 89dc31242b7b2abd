"""ORD's tables of means list each event twice: with its analytical mean, and with the mean of its samples."""

import numpy as np

from gfgm_sim.files.tables.table import Table
from gfgm_sim.files.tables.whole_numbers import whole_numbers
from gfgm_sim.numerics.types import BoolArray

_ANALYTICAL, _SAMPLED = 1, 2


def preferred_means(table: Table, column: str) -> tuple[BoolArray, str]:
    """The rows of sampled means if there are any, and else all; and the words for that choice."""
    types = whole_numbers(table, column)
    table.refuse_rows(column, ~np.isin(types, [_ANALYTICAL, _SAMPLED]), "1 (analytical) or 2 (sampled)")
    if _SAMPLED in types:
        return types == _SAMPLED, f"the sampled means ({column} {_SAMPLED})"
    return types == _ANALYTICAL, f"the analytical means ({column} {_ANALYTICAL})"
