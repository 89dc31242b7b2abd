"""Every vertex of a small class. A function that is concave in the law is least at one of them."""

import math
from itertools import combinations

import numpy as np

from gfgm_sim.bounds.linear.cells import Cells
from gfgm_sim.bounds.linear.program import Solution
from gfgm_sim.numerics.tolerances import SAME

_MOST_BASES = 50_000
_MOST_VERTICES = 500


def vertices(cells: Cells) -> list[Solution] | None:
    """For a class without constraints; None if there are too many. A vertex has a cell for each row, or fewer."""
    count, rows = math.prod(cells.shape), len(cells.sizes) + 1
    if count > _MOST_BASES or math.comb(count, rows) > _MOST_BASES:
        return None
    columns = np.column_stack([np.ones(count), cells.counts(np.arange(count))])
    bases = np.array(list(combinations(range(count), rows)))
    bases = bases[np.abs(np.linalg.det(columns[bases])) > 0.5]  # The determinants are whole numbers.
    weights = np.linalg.solve(columns[bases].swapaxes(1, 2), np.append(1, cells.lower * cells.sizes))
    is_feasible = weights.min(axis=1) > -SAME
    by_support = {}
    for basis, own in zip(bases[is_feasible], weights[is_feasible], strict=True):
        used = own > SAME
        by_support[basis[used].tobytes()] = Solution(0.0, 0.0, basis[used], own[used], duals=np.empty(0))
    return list(by_support.values()) if len(by_support) <= _MOST_VERTICES else None
