"""Where to cap and floor the margins for a question about the total.

For losses bounded below, all that happens up to a point ``top`` depends only on the margins capped there, and
what the caps cut off enters a stop-loss premium through its mean. So no tail is truncated.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from gfgm_sim.exact.schemes.question import Question
from gfgm_sim.margins.base import Moments
from gfgm_sim.margins.discretise import Piece, discretise_states
from gfgm_sim.margins.risks import Risks
from gfgm_sim.support import limits
from gfgm_sim.support.inputs import Array

_MOST_PIECE_CELLS = 2**26


class Frame(NamedTuple):
    """Each kind's floor and cap."""

    floors: Array
    caps: Array
    doubt: float
    top: float
    """The caps leave all up to this total as it is."""


def frame_up_to(risks: Risks, top: float, question: Question) -> Frame:
    medians = risks.each(lambda margin: margin.profile.median)
    floors, caps = np.transpose([kind.margin.profile.reach for kind in risks.kinds])
    if math.isfinite(top):  # A power tail can matter to a premium however improbable it is.
        caps = np.where(risks.each(lambda margin: margin.right_tail.order) < 10, math.inf, caps)
    ends = risks.each(lambda margin: margin.support.low)
    floors = np.where(floors - ends <= medians - floors, ends, floors)
    depth, doubt = _depth(risks, top, question) if np.isinf(ends).any() else (math.inf, 0.0)
    cut = np.isinf(ends) & (floors < medians - depth)
    floors = np.where(cut, medians - depth, floors)
    # How far the others can fall: each to its floor, but of those with a long reach only two at once.
    least = np.where(cut, medians, floors)
    rest = risks.sizes @ least - least - (2 * depth if cut.any() else 0)
    widths = np.maximum(top - rest - floors, 0)
    least_width = risks.spread if question.top_from or not widths.any() else 0
    caps = np.minimum(caps, floors + widths + 0.01 * np.maximum(widths, least_width))
    return Frame(floors, caps, doubt * cut.any(), top)


def _depth(risks: Risks, top: float, question: Question) -> tuple[float, float]:
    """How far below its median a risk with unbounded gains is followed, and an allowance for stopping there.

    A floor matters only where another risk is about as far up at the same time, which is doubly rare.
    """
    centre = risks.sizes @ risks.each(lambda margin: margin.profile.median)
    scale = max(abs(top - centre), centre - question.bottom) + risks.spread
    if scale > 1e150:
        return math.inf, 0.0
    closeness = 1 / np.minimum(risks.p, 1 - risks.p).min()
    for depth in scale * 2 ** np.arange(1, 40, 0.5):
        down = risks.sizes @ [kind.margin.cdf(kind.margin.profile.median - depth) for kind in risks.kinds]
        up = risks.sizes @ [kind.margin.sf(kind.margin.profile.median + depth - scale) for kind in risks.kinds]
        share = closeness * down * up / question.tail * (depth / scale if risks.has_moment(1) else 1)
        halfway = risks.sizes @ [
            kind.margin.cdf(kind.margin.profile.median - depth / 2 + scale) for kind in risks.kinds
        ]
        if share < question.rtol / 20 and halfway < question.levels[0] / 2:
            break
    return depth, 2 * share * scale


def pieces(risks: Risks, frame: Frame, step: float, kinds: Iterable[int]) -> list[Piece]:
    kinds = list(kinds)
    cells = (frame.caps[kinds] - frame.floors[kinds]) / step
    limits.LATTICE_POINTS.check(max(cells.max(initial=0), cells.sum() * limits.LATTICE_POINTS.most / _MOST_PIECE_CELLS))
    return [discretise_states(risks.kinds[kind], frame.floors[kind], frame.caps[kind], step) for kind in kinds]


def excess(risks: Risks, parts: list[Piece], step: float, kinds: Iterable[int]) -> Moments:
    """For each of these kinds, the expected loss above the last point of its piece."""
    result, errors = np.zeros((2, len(parts)))
    for k, (kind, (origin, pmfs)) in enumerate(zip(kinds, parts, strict=True)):
        margin, cap = risks.kinds[kind].margin, origin + step * (pmfs.shape[1] - 1)
        if margin.right_tail.order <= 1:
            result[k] = math.inf
        elif cap < margin.support.high and (margin.right_tail.order < 10 or cap < margin.profile.reach[1]):
            result[k], errors[k] = margin.profile.stop_loss(cap)
    return Moments(result, errors)
