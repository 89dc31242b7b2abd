"""VaR and ES of a modest book of few-valued risks, between the totals of its losses rounded down and rounded up.

Where a large total takes only a handful of losses, its law is too lumpy for low frequencies to describe. But then
rounding moves it by only a handful of cells, and adding one risk to a law is a few shifted copies of that law.
"""

import math
from typing import NamedTuple

import numpy as np

from gfgm_sim.exact.core.refinement import Refined
from gfgm_sim.exact.core.request import Request
from gfgm_sim.exact.core.scheme import Scheme
from gfgm_sim.exact.schemes.few_valued import few_valued
from gfgm_sim.margins.listed import Listed
from gfgm_sim.margins.risks import Risks
from gfgm_sim.mixing.rule import MixingRule
from gfgm_sim.model.measures import TailMeasure, VaR
from gfgm_sim.numerics.arrays import Interval, from_each
from gfgm_sim.numerics.tolerances import EPS
from gfgm_sim.numerics.types import FloatArray, IntArray

_MOST_RISKS = 1000
"""A larger book's tail takes many losses, and is smooth enough for a band."""
_MOST_PARTS = 128
"""Each costs a convolution of the whole book."""
_FIRST_CELLS = 2**14
_MOST_CELLS = 2**23
_MOST_WORK = 2**30
"""Cells times shifted copies: a few seconds."""
_ROUNDS = 3
"""The width of the limits is in proportion to the step, so the first round nearly tells how many cells it takes."""
_SAFETY = 1.2
"""On the rough top, and on that forecast of the cells."""
_TIE = 1e-14
"""The round-off of a tail probability."""


class _Independent(NamedTuple):
    """With this probability the risks are independent, and have these chances, by risk and value."""

    weight: float
    chances: FloatArray


def values(request: Request, rough: Scheme) -> Refined | None:
    """Without shares. None unless discrete risks had to be rounded, and proven limits on the values come quickly."""
    if not (rough.step and request.risks.discrete):
        return None
    top = rough.quantile(rough.masses(request.rule), request.levels.high)
    if (found := _enclosed(request.risks, request.rule, request.measures, top, request.rtol)) is None:
        return None
    middles, errors = np.array([[[each.middle], [each.width / 2]] for each in found]).swapaxes(0, 1)
    return Refined(middles, errors, scheme=rough, reached=request.rtol)


def _enclosed(
    risks: Risks, rule: MixingRule, measures: list[TailMeasure], top: float, rtol: float
) -> list[Interval] | None:
    """Proven limits whose middles meet ``rtol``, or None if that would take too long. No VaR lies above ``top``."""
    if risks.d > _MOST_RISKS:
        return None
    few = few_valued(risks)
    if len(few.kinds) < len(risks.kinds) or not (parts := _independent_parts(few, risks, rule)):
        return None

    heights, least = few.heights[risks.kind_of], float(risks.sizes @ few.floors)
    copies = 2 * sum(np.count_nonzero(part.chances) for part in parts)
    span, cells = _SAFETY * (top - least), _FIRST_CELLS
    for _ in range(_ROUNDS):
        if not span > 0 or cells > min(_MOST_CELLS, _MOST_WORK / copies):
            return None
        step = span / cells
        below = _RoundedTotal(parts, np.floor(heights / step), cells)
        above = _RoundedTotal(parts, np.ceil(heights / step), cells)
        found = [
            Interval(least + step * below.measure(each, -_TIE), least + step * above.measure(each, _TIE))
            for each in measures
        ]
        times_too_wide = max(each.width / 2 / (rtol * max(abs(each.middle), risks.spread)) for each in found)
        if times_too_wide <= 1:
            return found
        if not math.isfinite(times_too_wide):
            return None
        cells = math.ceil(_SAFETY * times_too_wide * cells)
    return None


def _independent_parts(few: Listed, risks: Risks, rule: MixingRule) -> list[_Independent]:
    """None at all if the rule is no mixture of a few independent ones."""
    parts = rule.independent_states(_MOST_PARTS)
    if parts is None:
        return []
    chances = np.einsum("pjs,jsv->pjv", parts.chances, few.masses[risks.kind_of])
    return list(map(_Independent, parts.weights, chances))


class _RoundedTotal:
    """The law of a sum of whole numbers, up to a last cell that takes all beyond it."""

    def __init__(self, parts: list[_Independent], places: FloatArray, cells: int) -> None:
        capped = places.clip(max=cells).astype(int)
        self._masses = np.zeros(cells + 1)
        for part in parts:
            self._masses += part.weight * _add_up(part.chances, capped, cells)
        self._mean = sum(part.weight * float((part.chances * places).sum()) for part in parts)
        self._round_off = len(places) * EPS * cells

    def measure(self, measure: TailMeasure, tie: float) -> float:
        """A tie of either sign moves the result toward that side by what round-off leaves open."""
        masses, tail = self._masses, 1 - measure.level
        beyond = np.append(from_each(masses)[1:], 0)
        if isinstance(measure, VaR):
            tail = max(tail - tie, 0)
        quantile = int(np.argmax(beyond <= tail))
        if quantile == len(masses) - 1:
            return math.copysign(math.inf, tie)
        if isinstance(measure, VaR):
            return quantile
        premium = self._mean - beyond[:quantile].sum()
        return quantile + (premium + math.copysign(self._round_off, tie)) / tail


def _add_up(chances: FloatArray, places: IntArray, cells: int) -> FloatArray:
    """The smallest risks come first, so that the law stays short for as long as it can."""
    masses, overflow = np.ones(1), 0.0
    for j in np.argsort(places[:, -1]):
        grown = np.zeros(min(len(masses) + places[j, -1], cells))
        for chance, place in zip(chances[j], places[j], strict=True):
            if chance > 0:
                room = min(len(grown) - place, len(masses))
                grown[place : place + room] += chance * masses[:room]
                overflow += chance * masses[room:].sum()
        masses = grown
    return np.append(np.pad(masses, (0, cells - len(masses))), overflow)
