"""Whether a measure is finite, and whether its estimate has a variance. Draws cannot tell, so the model is asked."""

import math
from typing import NamedTuple

from gfgm_sim.model.measures import Distortion, Entropic, Measure
from gfgm_sim.model.portfolio import Portfolio
from gfgm_sim.numerics.arrays import Interval
from gfgm_sim.simulation.covers import CoverPart


class Existence(NamedTuple):
    is_infinite: bool = False
    may_be_infinite: str = ""
    """Why, where the copula leaves it open: the end of a sentence."""
    has_stderr: bool = False


def existence_of(measure: Measure, book: Portfolio, cover: CoverPart | None) -> Existence:
    def is_finite(power: int) -> bool:
        return cover.is_finite(measure, book.risks, power) if cover else measure.is_finite(book.risks, power)

    copula = book.drawn_copula
    if copula is None:  # Given the states the risks are independent, so the margins decide.
        return Existence(is_infinite=not is_finite(1), has_stderr=is_finite(2))

    gamma, critical = 0.0, Interval(math.inf, math.inf)
    if isinstance(measure, Entropic):
        gamma, critical = measure.gamma, book.critical_rate
    if gamma > critical.high or not is_finite(1):
        if copula.keeps_infinite(measure, book.risks):
            return Existence(is_infinite=True)
        reason = ": it is for the losses alone, but under this copula gains may offset them"
        return Existence(may_be_infinite=f"{reason}, or the stress may thin that tail" if book.conditions else reason)
    if gamma >= critical.low:
        return Existence(may_be_infinite=", as this copula can bring the risks' exponential tails together")
    return Existence(has_stderr=is_finite(2) and gamma < critical.low / 2)


def why_no_stderr(measure: Measure) -> str:
    if isinstance(measure, Distortion):
        return "it gives too much weight to totals beyond the last draw, which the estimate leaves out"
    return "a tail is too heavy"
