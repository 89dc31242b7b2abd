"""The choice among the three routes to an end. The package's ``__init__.py`` has them as a table."""

from enum import Enum, auto

from gfgm_sim.bounds.linear.cells import few_enough
from gfgm_sim.exact.schemes.few_valued import few_valued
from gfgm_sim.margins.risks import Risks

_MOST_SHARED_KINDS = 1000
"""Every kind is transformed on each shared lattice."""
_MOST_SHARED_LOANS = 100
"""A loan book's total is rough, so that its lattices are long and their spectra full."""
_MODEST_LATTICE = 2**20
"""A total on fewer points than this is cheap to compute without rounding."""


class Route(Enum):
    LINEAR_PROGRAM = auto()
    SHARED_LATTICE = auto()
    LAW_BY_LAW = auto()

    @property
    def method(self) -> str:
        """Its name in ``Bounds.method``."""
        return "linear program" if self is Route.LINEAR_PROGRAM else "bracket"


def route_for(risks: Risks, *, is_constrained: bool, bracket: bool) -> Route:
    """Only a program can hold known correlations, and they are refused at entry for a book too large for one."""
    if is_constrained or (few_enough(risks.sizes) and not bracket):
        return Route.LINEAR_PROGRAM
    most_kinds = _MOST_SHARED_LOANS if is_loan_book(risks) else _MOST_SHARED_KINDS
    if len(risks.kinds) <= most_kinds or not risks.has_moment(1):  # Law by law, the first limits need the mean.
        return Route.SHARED_LATTICE
    return Route.LAW_BY_LAW


def is_loan_book(risks: Risks) -> bool:
    """Whether the book has too many few-valued risks for a linear program, and lies on no modest lattice."""
    if few_enough(risks.sizes) or few_enough(risks.sizes[few_valued(risks).kinds]):
        return False
    return not (risks.step and risks.support.width < _MODEST_LATTICE * risks.step)
