"""From whatever a user passes as a margin to a ``Margin``."""

from typing import Any, TypeAlias

from gfgm_sim.margins import own
from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.from_scipy.convert import from_scipy

MarginLike: TypeAlias = Margin | Any
"""A margin, or one of SciPy's distributions, which share no public type."""


def as_margin(source: MarginLike, name: str = "margin") -> Margin:
    """The margin that ``source`` stands for. ``name`` is what a refusal calls it."""
    if not isinstance(source, Margin):
        return from_scipy(source, name)
    if own.is_users_own(type(source)):
        own.check(source, name)
        return source
    return source.as_held()
