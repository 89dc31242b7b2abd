"""Choose the scheme for a question: which route, where to cap the margins, and how fine a lattice.

For losses bounded below, all that happens up to a point ``top`` depends only on the margins capped there, and
what the caps cut off enters a stop-loss premium through its mean. So no tail is truncated.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from gfgm_sim import limits
from gfgm_sim.errors import LimitError
from gfgm_sim.exact import outcomes
from gfgm_sim.exact.erlang import MixedErlang
from gfgm_sim.exact.lattice import Lattice
from gfgm_sim.exact.scheme import Scheme
from gfgm_sim.inputs import Array
from gfgm_sim.margins.base import Moments
from gfgm_sim.margins.discretise import Piece, discretise
from gfgm_sim.risks import Risks, shared_step

_FIRST_CELLS = (2**10, 2**14)
_MOST_PIECE_CELLS = 2**26


class Question(NamedTuple):
    """What a scheme must be good for."""

    top: Callable[[Scheme], float] | float
    """The largest total of interest, or a function that reads it off a rough scheme."""
    levels: tuple[float, float]
    """The lowest and the highest level of interest."""
    rtol: float
    allocate: bool = False
    bottom: float = math.inf
    """The smallest total of interest, if that is not set by the levels."""

    @property
    def tail(self) -> float:
        return min(self.levels[0], 1 - self.levels[1])


class Frame(NamedTuple):
    """Each kind's floor and cap."""

    floors: Array
    caps: Array
    doubt: float
    top: float
    """The caps leave all up to this total as it is."""


def schemes(risks: Risks, question: Question, lattice_only: bool = False, frugal: bool = False) -> Iterator[Scheme]:
    """One scheme without discretisation if there is one, and otherwise ever finer lattices.

    These start near the spacing that the tolerance calls for or, if ``frugal``, far above it.
    """
    if not lattice_only and (scheme := MixedErlang.of(risks, question.allocate)):
        yield scheme
        return
    frame = frame_for(risks, question)
    if exact := _exact_scheme(risks, frame, question.allocate, lattice_only):
        yield exact
        return
    step = _first_step(risks, frame, 1.0 if frugal else question.rtol)
    parts = pieces(risks, frame, step)
    cut_off = excess(risks, parts, step)
    # An error estimate takes three lattices, and the two coarser ones follow from the finest.
    halved = [part.coarser() for part in parts]
    for own, times in (([part.coarser() for part in halved], 4), (halved, 2), (parts, 1)):
        yield _lattice(risks, frame, own, times * step, cut_off, allocate=question.allocate)
    while True:
        yield on_lattice(risks, frame, step := step / 2, allocate=question.allocate)


def pieces(risks: Risks, frame: Frame, step: float) -> list[Piece]:
    cells = (frame.caps - frame.floors) / step
    limits.LATTICE_POINTS.check(max(cells.max(), cells.sum() * limits.LATTICE_POINTS.most / _MOST_PIECE_CELLS))
    ends = zip(risks.kinds, frame.floors, frame.caps, strict=True)
    return [discretise(margin, split, floor, cap, step) for (margin, split), floor, cap in ends]


def on_lattice(risks: Risks, frame: Frame, step: float, exact: bool = False, allocate: bool = False) -> Lattice:
    parts = pieces(risks, frame, step)
    return _lattice(risks, frame, parts, step, excess(risks, parts, step), exact=exact, allocate=allocate)


def _lattice(
    risks: Risks,
    frame: Frame,
    parts: list[Piece],
    step: float,
    cut_off: Moments,
    *,
    allocate: bool,
    exact: bool = False,
) -> Lattice:
    lattice = Lattice(parts, risks.kind_of, step, exact, allocate, cut_off.value, frame.doubt, cut_off.error.sum())
    lattice.top = frame.top
    return lattice


def excess(risks: Risks, parts: list[Piece], step: float) -> Moments:
    """Each risk's expected loss above the last point of its piece."""
    result, errors = np.zeros((2, len(parts)))
    for k, ((margin, _), (origin, pmfs)) in enumerate(zip(risks.kinds, parts, strict=True)):
        cap = origin + step * (pmfs.shape[1] - 1)
        if margin._right.order <= 1:
            result[k] = math.inf
        elif cap < margin._support[1] and (margin._right.order < 10 or cap < margin._reach[1]):
            result[k], errors[k] = margin._stop_loss(cap)
    return Moments(result[risks.kind_of], errors[risks.kind_of])


def frame_for(risks: Risks, question: Question) -> Frame:
    if not callable(question.top):
        return _frame(risks, question.top, question)
    low, high = np.transpose([margin._reach for margin, _ in risks.kinds])
    if (high - low).max() < 2 * risks.sizes @ (risks.each(lambda margin: margin._median) - low) and (
        risks.each(lambda margin: margin._left.order).min() > 10
    ):
        return _frame(risks, math.inf, question)  # No risk reaches far beyond the total's bulk.
    # No quantile of the total passes the sum of these, since the tail is shared out among the risks.
    top = float(risks.sizes @ risks.each(lambda margin: margin.isf(question.tail / risks.d)))
    if not math.isfinite(top):
        raise LimitError("a quantile of a margin is beyond the range of floating-point numbers")
    frame = _frame(risks, top, question)
    while (width := (frame.caps - frame.floors).max()) > 0:
        step = width / 1024
        rough = question.top(on_lattice(risks, frame, step))
        # Rounding to the lattice moves the total by a martingale with steps below one cell.
        slack = step * (2 + min(risks.d, 3 * math.sqrt(risks.d)))
        top = min(top, rough + slack + 0.1 * float(rough - risks.sizes @ frame.floors))
        frame = _frame(risks, top, question)
        if (frame.caps - frame.floors).max() > width / 2:
            break
    return frame


def _frame(risks: Risks, top: float, question: Question) -> Frame:
    medians = risks.each(lambda margin: margin._median)
    floors, caps = np.transpose([margin._reach for margin, _ in risks.kinds])
    if math.isfinite(top):  # A power tail can matter to a premium however improbable it is.
        caps = np.where(risks.each(lambda margin: margin._right.order) < 10, math.inf, caps)
    ends = risks.each(lambda margin: margin._support[0])
    floors = np.where(floors - ends <= medians - floors, ends, floors)
    depth, doubt = _depth(risks, top, question) if np.isinf(ends).any() else (math.inf, 0.0)
    cut = np.isinf(ends) & (floors < medians - depth)
    floors = np.where(cut, medians - depth, floors)
    # How far the others can fall: each to its floor, but of those with a long reach only two at once.
    least = np.where(cut, medians, floors)
    rest = risks.sizes @ least - least - (2 * depth if cut.any() else 0)
    widths = np.maximum(top - rest - floors, 0)
    least_width = risks.spread if callable(question.top) or not widths.any() else 0
    caps = np.minimum(caps, floors + widths + 0.01 * np.maximum(widths, least_width))
    return Frame(floors, caps, doubt * cut.any(), top)


def _depth(risks: Risks, top: float, question: Question) -> tuple[float, float]:
    """How far below its median a risk with unbounded gains is followed, and an allowance for stopping there.

    A floor matters only where another risk is about as far up at the same time, which is doubly rare.
    """
    centre = risks.sizes @ risks.each(lambda margin: margin._median)
    scale = max(abs(top - centre), centre - question.bottom) + risks.spread
    if scale > 1e150:
        return math.inf, 0.0
    closeness = 1 / np.minimum(risks.p, 1 - risks.p).min()
    for depth in scale * 2 ** np.arange(1, 40, 0.5):
        down = risks.sizes @ [margin.cdf(margin._median - depth) for margin, _ in risks.kinds]
        up = risks.sizes @ [margin.sf(margin._median + depth - scale) for margin, _ in risks.kinds]
        share = closeness * down * up / question.tail * (depth / scale if risks.has_moment(1) else 1)
        halfway = risks.sizes @ [margin.cdf(margin._median - depth / 2 + scale) for margin, _ in risks.kinds]
        if share < question.rtol / 20 and halfway < question.levels[0] / 2:
            break
    return depth, 2 * share * scale


def _exact_scheme(risks: Risks, frame: Frame, allocate: bool, lattice_only: bool) -> Scheme | None:
    if not risks.discrete:
        return None
    ends = zip(risks.kinds, frame.caps, strict=True)
    step = risks.step or shared_step([margin._jumps[margin._jumps <= cap] for (margin, _), cap in ends])
    listed = math.inf if lattice_only else outcomes.cells_to_list(risks)
    widths = (frame.caps - frame.floors) / step if step else np.array([math.inf])
    if step and widths.max() < min(listed if listed < outcomes.MOST_CELLS else math.inf, 2**22):
        try:
            return on_lattice(risks, frame, step, exact=True, allocate=allocate)
        except LimitError:
            pass
    return outcomes.Outcomes(risks) if listed < outcomes.MOST_CELLS else None


def _first_step(risks: Risks, frame: Frame, rtol: float) -> float:
    """A guess at the spacing, which puts the margins' jumps on the lattice if that can be, or will once halved.

    Discretising adds a variance of about ``d step^2 / 6``, and a quantile moves by that over the spread.
    """
    size = abs(risks.sizes @ risks.each(lambda margin: margin._median)) + 3 * risks.spread
    coarsest, finest = (frame.caps - frame.floors).max() / np.array(_FIRST_CELLS)
    step = max(min(max(0.7 * math.sqrt(rtol * size * risks.spread / risks.d), finest), coarsest), 1e-300)
    jumps = shared_step([margin._jumps for margin, _ in risks.kinds if len(margin._jumps)])
    return jumps * 2.0 ** round(math.log2(step / jumps)) if jumps else step
