"""Column generation (Dantzig and Wolfe 1960; Gilmore and Gomory 1961), for programs with too many columns to hold.

The *master* program is solved on a pool of columns. *Pricing* then looks for columns whose reduced cost under the
master's duals is negative, and they enter the pool. The three uses differ only in their pricing: a scan of all listed
outcomes (``program.py``), flips of a few indicators (``attained/local_search.py``), and a small program for each box
(``proven/relaxation/multipliers.py``).
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from gfgm_sim.bounds.budget import Budget
from gfgm_sim.numerics.types import FloatArray
from gfgm_sim.support.linear import Master, Optimum

Columns: TypeAlias = NDArray[Any]
"""Whatever identifies a column to the caller, along the first axis."""


class Pricing(NamedTuple):
    entering: Columns
    bound: float = -math.inf
    """The Lagrangian bound at these duals: no weights cost less. A heuristic pricing gives none."""
    goal: float = math.inf
    """A bound this high ends the work."""


class Generated(NamedTuple):
    optimum: Optimum
    pool: Columns
    bound: float
    """The best of all rounds. It holds whether or not the program was solved to the end."""


def column_generation(
    master: Master,
    start: Columns,
    costs_and_features: Callable[[Columns], tuple[FloatArray, FloatArray]],
    price: Callable[[Optimum, Columns], Pricing],
    budget: Budget,
    most_rounds: float = math.inf,
) -> Generated:
    """Some weights on the columns ``start`` must meet the master's rows. ``price`` takes an optimum and its pool."""
    pool, bound, rounds = start, -math.inf, 0
    master.add(*costs_and_features(start))
    optimum = master.solve()
    while rounds < most_rounds:
        pricing = price(optimum, pool)
        bound = max(bound, pricing.bound)
        if bound >= pricing.goal or not len(pricing.entering) or budget.spent:
            break
        master.add(*costs_and_features(pricing.entering))
        pool, optimum, rounds = np.concatenate([pool, pricing.entering]), master.solve(), rounds + 1
    return Generated(optimum, pool, bound)
