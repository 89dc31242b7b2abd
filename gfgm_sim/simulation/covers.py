"""What is measured in each draw: the total, or the part of it that a cover cedes or leaves."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gfgm_sim.margins.risks import Risks
from gfgm_sim.model.measures import Measure
from gfgm_sim.numerics.arrays import Interval
from gfgm_sim.numerics.types import FloatArray


class CoverPart(NamedTuple):
    """What a cover cedes or leaves: a non-decreasing function of the total, with a slope inside its layer
    and one outside it.
    """

    attachment: float
    limit: float
    inside: float
    outside: float

    def __call__(self, total: ArrayLike) -> FloatArray:
        total = np.asarray(total, float)
        result = np.zeros(total.shape)
        if self.inside:
            result += self.inside * (total - self.attachment).clip(0, self.limit)
        if self.outside:
            result += self.outside * np.minimum(total, self.attachment)
        if self.outside and math.isfinite(self.limit):
            result += self.outside * (total - self.attachment - self.limit).clip(min=0)
        return result

    @property
    def flat_from(self) -> float:
        """The total beyond which it rises no more."""
        if self.outside and math.isfinite(self.limit):
            return math.inf
        return self.attachment + (self.limit if self.inside else 0)

    def support(self, risks: Risks) -> Interval:
        return Interval(*self(risks.support))

    def is_finite(self, measure: Measure, risks: Risks, power: int = 1) -> bool:
        """As ``Measure.is_finite``. Where the cover takes off the total's tail, that tail does no harm."""
        low, high = self.support(risks)
        has_light_gains = math.isfinite(low) or all(math.isinf(each.left_tail.order) for each in risks.kind_margins)
        return (math.isfinite(high) and has_light_gains) or measure.is_finite(risks, power)


def ceded(attachment: float, limit: float = math.inf, share: float = 1.0) -> CoverPart:
    """That share of the total's excess over the attachment, up to the limit."""
    return CoverPart(attachment, limit, inside=share, outside=0.0)


def net(attachment: float, limit: float = math.inf, share: float = 1.0) -> CoverPart:
    """The total less what is ceded."""
    return CoverPart(attachment, limit, inside=1 - share, outside=1.0)
