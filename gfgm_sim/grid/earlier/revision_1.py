"""Where the digests of revision 1 differ from today's, so that stores with those resume.

They left out the ends of a SciPy family, and from Python 3.13 on they took in the lines on which a class stands.
They could not read a copula other than GFGM.
"""

from types import CodeType
from typing import Any

from scipy import stats

from gfgm_sim.grid.identity.code import is_ours, statements
from gfgm_sim.grid.identity.definitions import Definition
from gfgm_sim.grid.identity.parts import CLASS_BOOKKEEPING, take_apart
from gfgm_sim.model.draws_only import DrawsOnlyCopula
from gfgm_sim.model.portfolio import Portfolio


def take_apart_as_before(value: Any) -> Definition:
    if _has_a_stock_familys_name(value):
        return "family", value.name, getattr(value, "parameterization", None)
    if isinstance(value, CodeType):
        return "code", *statements(value, with_first_line=True)
    copula = value.copula if isinstance(value, Portfolio) and not value.conditions else value
    if isinstance(copula, DrawsOnlyCopula) and is_ours(type(value).__module__):
        raise TypeError("it had no definition")
    kind, *parts = take_apart(value)
    if kind == "class":
        parts[-1] = {name: each for name, each in vars(value).items() if name not in CLASS_BOOKKEEPING}
    return kind, *parts


def _has_a_stock_familys_name(value: Any) -> bool:
    if not isinstance(value, stats.rv_continuous) and not isinstance(value, stats.rv_discrete):
        return False
    return type(getattr(stats, str(value.name), None)) is type(value)
