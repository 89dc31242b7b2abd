"""Whether one risk's gains can offset another's losses, so that a measure is finite although a risk's own is not.

Under a GFGM copula they cannot, since given the states the risks are independent.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

from gfgm_sim.margins.risks import Risks
from gfgm_sim.margins.tails import Tail, TailSide
from gfgm_sim.model.measures import ES, Distortion, Entropic, Measure, Std


class _Opposed(NamedTuple):
    """One risk's unbounded tail, and the unbounded tails of the other risks on the opposite side."""

    own: Tail
    others: list[tuple[int, Tail]]
    """With the number of risks that have each."""

    def is_heaviest(self, ties_count: bool) -> bool:
        """Whether it keeps its order in the total. Only a power tail can be told from its opponents in this way."""
        order = self.own.order
        return all(order < tail.order or (ties_count and order == tail.order < math.inf) for _, tail in self.others)


def stays_infinite(measure: Measure, risks: Risks, ties_count: bool = False) -> bool:
    """For a measure that is infinite by the risks' losses: whether it stays so with their gains, under every copula.

    With ``ties_count``, only copulas are meant under which power tails of one order cannot cancel.
    """
    if isinstance(measure, Entropic):
        if measure.is_finite(risks, 1):  # The copula makes it infinite, and only exponential gains could undo that.
            return all(math.isinf(tail.rate) for tail in _unbounded_tails(risks, TailSide.LEFT).values())
        return any(_has_no_mgf(each, measure.gamma, ties_count) for each in _opposed(risks, TailSide.RIGHT))
    if isinstance(measure, Std):
        powers = dict.fromkeys(TailSide, 1 / 2)
    elif isinstance(measure, ES):
        powers = {TailSide.RIGHT: 1.0}
    elif isinstance(measure, Distortion):
        is_of_losses = measure.infinite_value(risks) > 0
        powers = {TailSide.RIGHT: measure.power} if is_of_losses else {TailSide.LEFT: measure.power_at_one}
    else:
        return True  # The mean, and so the SCR, does not depend on the copula.
    return any(
        (power == 0 or each.own.order <= 1 / power) and each.is_heaviest(ties_count)
        for side, power in powers.items()
        for each in _opposed(risks, side)
    )


def _has_no_mgf(opposed: _Opposed, gamma: float, ties_count: bool) -> bool:
    """By Hölder's inequality: a risk is the total plus the others' gains, so its ``1 / rate`` is at most their sum."""
    own, others = opposed
    if own.has_mgf(gamma):
        return False
    if opposed.is_heaviest(ties_count):
        return True
    return (
        all(tail.rate for _, tail in others) and own.rate * (1 / gamma + sum(n / tail.rate for n, tail in others)) < 1
    )


def _opposed(risks: Risks, side: TailSide) -> Iterator[_Opposed]:
    own, opposite = (_unbounded_tails(risks, each) for each in (side, TailSide(-side)))
    for kind, tail in own.items():
        counts = {other: int(risks.sizes[other]) - (other == kind) for other in opposite}
        yield _Opposed(tail, [(count, opposite[other]) for other, count in counts.items() if count])


def _unbounded_tails(risks: Risks, side: TailSide) -> dict[int, Tail]:
    return {
        kind: margin.right_tail if side is TailSide.RIGHT else margin.left_tail
        for kind, margin in enumerate(risks.kind_margins)
        if math.isinf(side.end_of(margin.support))
    }
