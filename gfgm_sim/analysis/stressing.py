"""From a stress as it is stated to the stressed book."""

from typing import NamedTuple

from gfgm_sim.analysis.questions import Condition, ReturnPeriod, StatedStress
from gfgm_sim.errors import located, warn
from gfgm_sim.margins.base import Margin
from gfgm_sim.model.portfolio import Portfolio
from gfgm_sim.support.formats import figure

_JUST_BELOW = 1e-9
"""Relative. A loss this far below a risk's greatest is told from it after round-off, and leaves out no other value."""


class Stress(NamedTuple):
    name: str
    words: str
    """The conditions, with the amounts that their return periods came to."""
    book: Portfolio


class _Floor(NamedTuple):
    above: float
    words: str


def stressed(book: Portfolio, stress: StatedStress) -> Stress:
    """A return period is always that of the unstressed risk, whatever other conditions there are."""
    floors = [_floor(condition, book.margins[condition.risk]) for condition in stress.conditions]
    with located(f"stress {stress.name!r:.60}"):
        for condition, floor in zip(stress.conditions, floors, strict=True):
            book = book.given(condition.risk, above=floor.above)
    return Stress(stress.name, " and ".join(floor.words for floor in floors), book)


def _floor(condition: Condition, margin: Margin) -> _Floor:
    risk, above = condition
    if not isinstance(above, ReturnPeriod):
        return _Floor(above, f"{risk} exceeds {above:,.15g}")
    loss = float(margin.ppf(above.level))
    if margin.sf(loss) > 0:
        return _Floor(loss, f"{risk} exceeds {figure(loss)} (its {above} loss)")
    warn(f"{risk!r} never exceeds its {above} loss of {figure(loss)}, so the stress takes the years in which it has it")
    return _Floor(loss - _JUST_BELOW * (abs(loss) or 1), f"{risk} reaches {figure(loss)} (its {above} loss)")
