"""Refine a lattice until successive answers agree, and say how far off the last may be."""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from gfgm_sim.errors import LimitError
from gfgm_sim.exact.core.scheme import Scheme
from gfgm_sim.numerics.tolerances import TINY
from gfgm_sim.numerics.types import FloatArray

AMPLE_HEADROOM = 64
"""This far from the limits on its size, a lattice takes a fraction of a second. Nearer, each takes seconds."""
_LUCK = 4
"""An error may fall this much further than its rate of convergence foretells."""
_FIRST_ORDER = 2.5
"""An error that falls by less than this factor at a halving is of the first order."""
_WORTH_WAITING = 4
"""An error within this factor of the tolerance needs two more halvings at most."""


class Reading(NamedTuple):
    """Numbers read off one scheme."""

    values: FloatArray
    own_errors: FloatArray
    """Errors that comparing lattices would not show."""
    scale: FloatArray
    """A value smaller than this is held to ``rtol`` times this; ``inf`` leaves its error free."""
    lasting: FloatArray | float = 0.0
    """Errors that no lattice would remove. They come on top of ``rtol``, and there is no use in refining below them."""


class Refined(NamedTuple):
    """Arrays of the readings' shape. For measures, each has a row: its value, and then any shares."""

    values: FloatArray
    errors: FloatArray
    scheme: Scheme
    reached: float
    """The largest relative error, apart from those that last."""


def refine(
    schemes: Iterable[Scheme], read: Callable[[Scheme], Reading], rtol: float, smooth: bool, settle_for: float = 0.0
) -> Refined:
    """Halving the step quarters the error of a smooth total, and halves it at worst.

    So the error is at most the last change. The change before it guards against two lattices that agree by chance:
    the error reported is ``own + 2 max(|last change|, |earlier change| / r)``, with ``r`` 4 if smooth and else 2.
    For a smooth total, Richardson's extrapolation improves the value.
    Where ``rtol`` is out of reach, a result is still returned if it is within ``settle_for``.
    """
    history: list[FloatArray] = []
    best: Refined | None = None
    try:
        for scheme in schemes:
            values, errors, scale, lasting = read(scheme)
            if scheme.step:
                history = [*history[-2:], values]
                if len(history) < 3:
                    del scheme  # Its memory is free before the next is built.
                    continue
                earlier_change, change = np.diff(history, axis=0)
                foretold = abs(earlier_change) / (4 if smooth else 2)
                errors = errors + 2 * np.maximum(abs(change), foretold)
                if smooth:
                    values = values + change / 3
            sizes = np.maximum(np.maximum(abs(values), scale), lasting / rtol).clip(min=TINY)
            previous = best
            best = Refined(values, errors + lasting, scheme, reached=float(np.nanmax(errors / sizes)))
            if best.reached <= rtol:
                return best
            if _is_hopeless(best, rtol, smooth) or (best.reached <= settle_for and _is_crawling(previous, best, rtol)):
                break
    except LimitError:
        if best is None:
            raise
    reached = best.reached if best else math.inf
    if best and reached <= settle_for:
        return best
    raise LimitError(
        f"rtol = {rtol:g} is out of reach: the error stands at {reached:.1e}, and round-off or the limits on "
        "the lattice's size keep it from falling that far. Ask for a larger rtol"
    )


def _is_hopeless(last: Refined, rtol: float, smooth: bool) -> bool:
    """Whether even the best rate of convergence would not do before the limits are met."""
    headroom = last.scheme.headroom
    best_gain = headroom**2 if smooth else headroom
    return headroom < AMPLE_HEADROOM and last.reached > _LUCK * rtol * best_gain


def _is_crawling(previous: Refined | None, last: Refined, rtol: float) -> bool:
    """Whether the error merely halves on lattices that are already large, with many halvings still to go."""
    if previous is None or last.scheme.headroom >= AMPLE_HEADROOM:
        return False
    return last.reached > previous.reached / _FIRST_ORDER and last.reached > _WORTH_WAITING * rtol
