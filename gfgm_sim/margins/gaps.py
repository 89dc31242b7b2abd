"""Stretches inside a support that carry no probability.

Both gaps and their complement, the stretches that do carry probability, are arrays with a row ``(low, high)`` each.
"""

from collections.abc import Callable

import numpy as np

from gfgm_sim.support.inputs import Array

NO_GAPS = np.empty((0, 2))
ON_THE_JUMP = 1e-12
"""A level this close to a jump of the quantile function, in relative terms, is taken to be on it."""
_MOST_STRETCHES = 1000
"""Sums of claims with more gaps than this have only the lowest listed."""
_PROBES_PER_CELL = 32
_HALVINGS = 60


def between(stretches: Array) -> Array:
    """The open intervals that lie between closed ones, which may overlap and come in any order."""
    starts, ends = stretches[np.argsort(stretches[:, 0])].T
    reached = np.maximum.accumulate(ends)
    return np.column_stack([reached[:-1], starts[1:]])[reached[:-1] < starts[1:]]


def around(gaps: Array, low: float, high: float) -> Array:
    """What the gaps leave of the interval from ``low`` to ``high``."""
    return np.concatenate([[low], gaps.ravel(), [high]]).reshape(-1, 2)


def of_sums(claim: Array, fewest: float, most: float) -> Array:
    """The gaps of a sum of ``fewest`` to ``most`` claims, where ``claim`` holds the stretches of one claim."""
    sums, reached = np.zeros((1, 2)), NO_GAPS
    for count in range(int(min(most, fewest + _MOST_STRETCHES)) + 1):
        if count >= fewest:
            reached = _merged(np.vstack([reached, sums]))
        following = _merged((sums[:, None] + claim).reshape(-1, 2))
        last_start, last_end = sums[-1]
        closed_for_good = len(sums) == 1 and following[0, 0] <= last_end and count >= max(fewest, 1)
        if closed_for_good and last_start + np.diff(claim.ravel())[1::2].max(initial=0) <= last_end:
            break
        sums = following
    return between(reached)


def _merged(stretches: Array) -> Array:
    return around(between(stretches), stretches.min(), stretches.max())[:_MOST_STRETCHES]


def of_density(pdf: Callable[[Array], Array], quantiles: Array) -> Array:
    """Search between successive quantiles for stretches on which a density is zero."""
    shares = np.arange(_PROBES_PER_CELL) / _PROBES_PER_CELL
    x = np.append(quantiles[:-1, None] + np.diff(quantiles)[:, None] * shares, quantiles[-1])
    empty = pdf(x) <= 0
    empty[[0, -1]] = False
    changes = np.flatnonzero(np.diff(empty))
    left, right = x[changes], x[changes + 1]
    for _ in range(_HALVINGS if changes.size else 0):
        middle = (left + right) / 2
        like_left = (pdf(middle) <= 0) == empty[changes]
        left, right = np.where(like_left, middle, left), np.where(like_left, right, middle)
    gaps = np.where(empty[changes], right, left).reshape(-1, 2)
    isolated_zero = gaps[:, 1] - gaps[:, 0] < 1e-9 * (quantiles[-1] - quantiles[0])
    return gaps[~isolated_zero]


def lower_quantiles(x: Array, levels: tuple[Array, Array], gaps: Array, flats: tuple[Array, Array]) -> Array:
    """Move quantiles to the right side of every gap, and to its start where the level is the gap's own.

    ``levels`` are the cdf and the sf at which ``x`` was found, and ``flats`` those on each gap.
    """
    (cdf, sf), (flat_cdf, flat_sf) = levels, flats

    def gaps_passed(slack: float) -> Array:
        from_below = np.searchsorted(flat_cdf, cdf * (1 - slack))
        from_above = np.searchsorted(-flat_sf, -sf * (1 + slack))
        return np.where(cdf < sf, from_below, from_above)

    passed = gaps_passed(ON_THE_JUMP)
    floor, cap = around(gaps, -np.inf, np.inf)[passed].T
    on_a_gap = gaps_passed(-ON_THE_JUMP) > passed
    return np.where(on_a_gap, cap, x.clip(floor, cap))
