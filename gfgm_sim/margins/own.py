"""Margins of a user's own class: what the class leaves unsaid is found, and what it says is checked."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from gfgm_sim.errors import InputError
from gfgm_sim.margins import probe
from gfgm_sim.margins.distribution import Distribution
from gfgm_sim.margins.tails import Tail, TailSide
from gfgm_sim.numerics.arrays import Interval
from gfgm_sim.numerics.types import FloatArray
from gfgm_sim.support import inputs
from gfgm_sim.support.content import Content

_LEVELS = np.concatenate([[1e-6, 1e-4, 1e-3], np.arange(0.5, 200) / 200, [1 - 1e-3, 1 - 1e-4, 1 - 1e-6]])
"""The levels at which the two methods must agree. They meet every atom of more than half a percent."""
_SLACK = 1e-7
"""How far they may disagree there: enough for a quantile that is found by a root search."""
_BEYOND_ONE = np.array([1e-18])
"""A tail probability that the cdf cannot show, because it is rounded to 1."""
_MOST_IN_A_RANGE = 10**8
"""A longer range of atoms stands for an endless one, and would fill the memory."""
_FOR_ENDLESS_ATOMS = (
    "For endlessly many atoms, subclass scipy.stats.rv_discrete in place of gs.Margin, supply _pmf(self, k) on the "
    "whole numbers, and use an instance as the margin"
)


def is_users_own(kind: type) -> bool:
    """Whether a subclass of ``Margin`` owes nothing to the package's own subclasses."""
    ours = [parent for parent in kind.__mro__ if parent.__module__.startswith("gfgm_sim.")]
    return [parent.__name__ for parent in ours] == ["Margin", "Distribution"]


def complete_attributes(kind: type) -> None:
    """Let a class state its attributes in any plain form, or leave them out."""
    parents = [parent for parent in kind.__mro__ if not parent.__module__.startswith("gfgm_sim.")]
    for name, complete in _COMPLETIONS.items():
        stated = next((vars(parent)[name] for parent in parents if name in vars(parent)), None)
        if not isinstance(stated, _Completed):
            setattr(kind, name, _Completed(name, stated, complete))


class _Completed:
    """An attribute that is stated on the class, on the instance, as a property or not at all, and completed once."""

    def __init__(self, name: str, on_class: Any, complete: Callable[[Distribution, Any], object]) -> None:
        self._name, self._on_class, self._complete = name, on_class, complete
        self._cache = f"_completed_{name}"

    def content(self) -> Content:
        """What the class stated, by which a grid's store knows the class."""
        return "stated", self._name, self._on_class

    def __set__(self, margin: Distribution, value: object) -> None:
        vars(margin)[self._name] = value
        vars(margin).pop(self._cache, None)

    def __get__(self, margin: Distribution | None, kind: type) -> object:
        if margin is None:
            if self._on_class is None:
                raise AttributeError(self._name)
            return self._on_class
        if self._cache not in vars(margin):
            vars(margin)[self._cache] = self._complete(margin, self._stated(margin))
        return vars(margin)[self._cache]

    def _stated(self, margin: Distribution) -> object:
        if self._name in vars(margin):
            return vars(margin)[self._name]
        is_property = hasattr(self._on_class, "__get__")
        return self._on_class.__get__(margin, type(margin)) if is_property else self._on_class


def _support(margin: Distribution, stated: Any) -> Interval:
    try:
        low, high = map(float, stated)
    except (TypeError, ValueError):
        low = high = math.nan
    if not low <= high:
        raise InputError(
            f"{type(margin).__name__} needs a support (low, high), such as (0, math.inf); got {stated!r:.60}"
        )
    return Interval(low, high)


def _atoms(margin: Distribution, stated: Any) -> FloatArray:
    name = f"{type(margin).__name__}.atoms"
    is_endless_range = isinstance(stated, range) and bool(stated[_MOST_IN_A_RANGE:])
    if is_endless_range or isinstance(stated, Iterator) or callable(stated):
        raise InputError(f"{name} must be a finite list of values; got {stated!r:.60}. {_FOR_ENDLESS_ATOMS}")
    return np.unique(inputs.floats([] if stated is None else stated, name))


def _gaps(margin: Distribution, stated: Any) -> FloatArray:
    name = f"{type(margin).__name__}.gaps"
    ends = inputs.floats([] if stated is None else stated, name).ravel()
    if len(ends) % 2 or (np.diff(ends) < 0).any():
        raise InputError(f"{name} must be pairs (low, high), in rising order; got {stated!r:.60}")
    return ends.reshape(-1, 2)


def _is_discrete(margin: Distribution, stated: Any) -> bool:
    if stated is not None:
        return bool(stated)
    return _chance_of_atoms(margin) > 1 - inputs.MASS_TOLERANCE


def _chance_of_atoms(margin: Distribution) -> float:
    if not len(margin.atoms):
        return 0.0
    return float(np.sum(margin.cdf(margin.atoms) - margin.cdf(np.nextafter(margin.atoms, -np.inf))))


def _key(margin: Distribution, stated: Any) -> object:
    """Equal keys of two classes say nothing of each other."""
    return object() if stated is None else (type(margin), stated)


def _tail(margin: Distribution, stated: Any, side: TailSide) -> Tail:
    if not isinstance(stated, Tail | None):
        raise InputError(f"a tail of {type(margin).__name__} must be a gs.Tail; got {stated!r:.60}")
    if math.isfinite(side.end_of(margin.support)):
        return Tail(depth=probe.BOUNDED_DEPTHS[-1])
    if stated is not None and math.isfinite(stated.order):
        stated = stated._replace(rate=0.0)  # A tail without some moment has no mgf.
    with np.errstate(all="ignore"):
        found = probe.unbounded_tail(_seen_from(margin, side), stated)
    return found if stated is None else found._replace(depth=max(found.depth, stated.depth))


def _seen_from(margin: Distribution, side: TailSide) -> probe.TailView:
    median = float(margin.ppf(0.5))
    if side is TailSide.RIGHT:
        return probe.TailView(point_with=margin.isf, chance_beyond=lambda x: margin.cdf_and_sf(x)[1], median=median)
    return probe.TailView(point_with=margin.ppf, chance_beyond=lambda x: margin.cdf_and_sf(x)[0], median=median)


_COMPLETIONS: dict[str, Callable[[Distribution, Any], object]] = {
    "support": _support,
    "atoms": _atoms,
    "gaps": _gaps,
    "is_discrete": _is_discrete,
    "key": _key,
    "left_tail": lambda margin, stated: _tail(margin, stated, TailSide.LEFT),
    "right_tail": lambda margin, stated: _tail(margin, stated, TailSide.RIGHT),
}


def check(margin: Distribution, name: str) -> None:
    """Refuse a margin whose support, atoms, cdf and quantiles do not describe one distribution."""
    with np.errstate(all="ignore"):
        fault = _fault_at_the_ends(margin) or _fault_in_the_body(margin) or _fault_in_the_tails(margin)
    if fault:
        raise InputError(f"{name}, {margin!r:.60}: {fault}")


def _fault_at_the_ends(margin: Distribution) -> str | None:
    low, high = margin.support
    just_below = np.nextafter(low, -np.inf) if math.isfinite(low) else low
    x = np.array([-np.inf, low - 1 - abs(low), just_below, high, high + 1 + abs(high), np.inf])
    expected = np.array([0, 0, 0, 1, 1, 1])
    cdf, sf = margin.cdf_and_sf(x)
    is_right = (abs(cdf - expected) <= _SLACK) & (abs(1 - sf - expected) <= _SLACK)
    if is_right.all():
        return None
    k = is_right.argmin()
    return (
        f"cdf_and_sf must give (0, 1) below the support and (1, 0) from its end on; at {x[k]:g} it gives "
        f"({cdf[k]:g}, {sf[k]:g}). Check the support, and clip x to it"
    )


def _fault_in_the_body(margin: Distribution) -> str | None:
    x = margin.quantile(_LEVELS, 1 - _LEVELS)
    if not np.isfinite(x).all():
        return f"quantile is not finite at the level {_LEVELS[np.isfinite(x).argmin()]:g}"
    round_off = 4 * np.spacing(abs(x))
    before, _ = margin.cdf_and_sf(x - round_off)
    after, sf = margin.cdf_and_sf(x + round_off)
    if not (abs(after + sf - 1) <= _SLACK).all():
        return "the two results of cdf_and_sf must add up to 1"
    agrees = (before <= _LEVELS + _SLACK) & (after >= _LEVELS - _SLACK)
    if not agrees.all():
        k = agrees.argmin()
        return f"quantile gives {x[k]:.9g} at the level {_LEVELS[k]:g}, but the cdf there is {after[k]:.9g}"
    # Only a jump of the cdf gives one quantile to a range of levels.
    is_on_a_jump = (after - before > 1e3 * _SLACK) & (x == margin.ppf(np.clip((before + after) / 2, 0, 1)))
    unlisted = x[is_on_a_jump & ~np.isin(x, margin.atoms)]
    if len(unlisted):
        return f"the cdf jumps at {unlisted[0]:.17g}, which must therefore be listed in atoms. {_FOR_ENDLESS_ATOMS}"
    if margin.is_discrete and _chance_of_atoms(margin) < 1 - inputs.MASS_TOLERANCE:
        return (
            f"it is said to be discrete, but its atoms have a probability of {_chance_of_atoms(margin):.9g}. "
            f"{_FOR_ENDLESS_ATOMS}"
        )
    return None


def _fault_in_the_tails(margin: Distribution) -> str | None:
    for side in TailSide:
        if math.isfinite(side.end_of(margin.support)):
            continue
        view = _seen_from(margin, side)
        far = view.point_with(_BEYOND_ONE)
        fits = view.fits(far, _BEYOND_ONE).all()
        if margin.is_discrete or (not fits and _jumps_at(view, far)):
            return f"the atoms of its {side.name.lower()} tail cannot all be listed. {_FOR_ENDLESS_ATOMS}"
        if not fits:
            small, large = ("sf", "cdf") if side is TailSide.RIGHT else ("cdf", "sf")
            return (
                f"its {side.name.lower()} tail loses its digits. There quantile must work from {small}, and "
                f"cdf_and_sf must not take {small} as 1 - {large}"
            )
    return None


def _jumps_at(view: probe.TailView, x: FloatArray) -> bool:
    """Whether the tail's probability changes by a visible part of itself within the round-off of ``x``."""
    round_off = 4 * np.spacing(abs(x))
    before, after = view.chance_beyond(x - round_off), view.chance_beyond(x + round_off)
    return bool((abs(after - before) > _SLACK * np.maximum(before, after)).all())
