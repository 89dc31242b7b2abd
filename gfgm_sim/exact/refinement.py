"""Refine a lattice until successive answers agree, and say how far off the last may be."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from gfgm_sim.errors import LimitError
from gfgm_sim.exact.scheme import Scheme
from gfgm_sim.inputs import Array


class Reading(NamedTuple):
    """Numbers read off one scheme."""

    values: Array
    floor: Array
    """Errors that comparing lattices would not show."""
    scale: Array
    """A value smaller than this is held to ``rtol`` times this; ``inf`` leaves its error free."""
    lasting: Array | float = 0.0
    """Errors that no lattice would remove. They come on top of ``rtol``, and there is no use in refining below them."""


class Refined(NamedTuple):
    values: Array
    errors: Array
    scheme: Scheme


def refine(
    schemes: Iterable[Scheme], read: Callable[[Scheme], Reading], rtol: float, smooth: bool, insist: bool = True
) -> Refined:
    """Halving the step quarters the error of a smooth total, and halves it at worst.

    So the error is at most the last change. Twice that is reported, and the change before it guards against
    two lattices that agree by chance. For a smooth total, Richardson's extrapolation improves the value.
    Without ``insist``, the best that could be had is returned.
    """
    history: list[Array] = []
    best, reached = None, np.inf
    try:
        for scheme in schemes:
            values, errors, scale, lasting = read(scheme)
            if scheme.step:
                history = [*history[-2:], values]
                if len(history) < 3:
                    continue
                before, change = np.diff(history, axis=0)
                errors = errors + 2 * np.maximum(abs(change), abs(before) / (4 if smooth else 2))
                values = values + change / 3 * smooth
            sizes = np.maximum(np.maximum(abs(values), scale), lasting / rtol).clip(min=1e-300)
            reached = np.nanmax(errors / sizes)
            best = Refined(values, errors + lasting, scheme)
            if reached <= rtol:
                return best
            if insist and scheme.headroom < 64 and reached > 4 * rtol * scheme.headroom ** (2 if smooth else 1):
                break
    except LimitError:
        if best is None:
            raise
    if best is not None and not insist:
        return best
    raise LimitError(
        f"rtol = {rtol:g} is out of reach: the error stands at {reached:.1e}, and round-off or the limits on "
        "the lattice's size keep it from falling that far. Ask for a larger rtol"
    )
