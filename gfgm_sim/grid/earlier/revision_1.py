"""Where the digests of revision 1 differ from today's, so that stores with those resume.

They left out the ends of a SciPy family, and from Python 3.13 on they took in the lines on which a class stands.
"""

from types import CodeType
from typing import Any

from scipy import stats

from gfgm_sim.grid.identity.code import statements
from gfgm_sim.grid.identity.definitions import Definition
from gfgm_sim.grid.identity.parts import CLASS_BOOKKEEPING, take_apart


def take_apart_as_before(value: Any) -> Definition:
    if _has_a_stock_familys_name(value):
        return "family", value.name, getattr(value, "parameterization", None)
    if isinstance(value, CodeType):
        return "code", *statements(value, with_first_line=True)
    kind, *parts = take_apart(value)
    if kind == "class":
        parts[-1] = {name: each for name, each in vars(value).items() if name not in CLASS_BOOKKEEPING}
    return kind, *parts


def _has_a_stock_familys_name(value: Any) -> bool:
    if not isinstance(value, stats.rv_continuous) and not isinstance(value, stats.rv_discrete):
        return False
    return type(getattr(stats, str(value.name), None)) is type(value)
