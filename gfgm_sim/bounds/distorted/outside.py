"""What the totals outside the layers add to a distortion measure, under any law of the class.

Beyond the last layer, ``S > t`` if one risk is large and no other is below its floor, so Bonferroni's inequality bounds
the sf from below. The union bound does so from above, and also bounds the gains below the first layer.
"""

import math
from functools import cached_property

import numpy as np

from gfgm_sim.bounds.distorted.layers import Layers
from gfgm_sim.bounds.distorted.shapes import weight_of_gains
from gfgm_sim.bounds.end import End
from gfgm_sim.exact.tail.enclosure import most_beyond
from gfgm_sim.model.measures import Distortion
from gfgm_sim.numerics.tolerances import NEGLIGIBLE
from gfgm_sim.numerics.types import FloatArray

_LOG_DISTANCES = 300 * np.linspace(0, 1, 4000) ** 3
"""From the layers' top. The steps are shortest where the tail has most of its weight."""
_RARE_GAIN = 1e-4
"""The chance allowed for unbounded gains to fall below their floors."""
_LEVELS_OF_GAINS = np.exp(-np.arange(0.0, 230.0))
_DIED_OUT = 1e-3
"""A sum whose last term is a larger share of its largest is taken to diverge."""


class Outside:
    def __init__(self, layers: Layers) -> None:
        self._layers, self._risks = layers, layers.risks
        self._bottom, self._top = float(layers.edges[0]), float(layers.edges[-1])

    def limit(self, distortion: Distortion, end: End, sf_at_the_top: float) -> float:
        """The sf is the most that any law leaves beyond the layers."""
        if end is End.LOWER:
            edges, sf = self.least_sf
            return float(np.diff(edges) @ distortion.g(sf)) - self.most_below(distortion)
        if self._top >= self._risks.support.high:
            return 0.0
        return most_beyond(self._risks, distortion, self._top, min(sf_at_the_top, 1.0))

    @cached_property
    def least_sf(self) -> tuple[FloatArray, FloatArray]:
        """Edges from the top on, and a limit between them: one risk is large, and no other is below its floor."""
        risks = self._risks
        if self._top >= risks.support.high:
            return np.array([self._top]), np.empty(0)
        floors = risks.each(lambda margin: margin.support.low)
        miss = _RARE_GAIN * np.isinf(floors).any()
        cdf = np.array([_RARE_GAIN / risks.d])
        for kind in np.flatnonzero(np.isinf(floors)).tolist():
            (floors[kind],) = risks.kinds[kind].quantile(1 - risks.high_state, cdf, 1 - cdf)
        least_total = float(risks.sizes @ floors)
        edges = self._top + max(self._top - least_total, risks.spread) * np.expm1(_LOG_DISTANCES)
        edges = edges[edges < min(risks.support.high, 1e150)]
        large = np.zeros(len(edges) - 1)
        for size, margin, floor in zip(risks.sizes, risks.kind_margins, floors, strict=True):
            if margin.sf(self._top - least_total + floor) > margin.right_tail.depth:
                sf = np.nan_to_num(margin.sf(edges[1:] - least_total + floor))
                large += size * np.minimum.accumulate(np.where(sf > margin.right_tail.depth, sf, 0))
        two_at_once = large**2 / (2 * np.minimum(risks.p, 1 - risks.p).min())
        return edges, ((1 - miss) * large - two_at_once).clip(0, 1)

    def most_below(self, distortion: Distortion) -> float:
        """No quantile of the total falls short of the sum of the risks' own, with the level shared out among them."""
        risks = self._risks
        if self._bottom <= risks.support.low:
            return 0.0
        floors = zip(risks.kind_margins, self._layers.ranges[0].floors, strict=True)
        below_a_floor = [margin.cdf(floor) if floor > margin.support.low else 0.0 for margin, floor in floors]
        chance = float(risks.sizes @ below_a_floor) + NEGLIGIBLE
        levels, quantiles = self._least_quantiles
        weights = -np.diff(weight_of_gains(distortion, np.minimum(levels, chance)))
        terms = weights * (self._bottom - quantiles[1:]).clip(min=0)
        has_died_out = terms[-1] <= _DIED_OUT * terms.max() or math.isfinite(risks.support.low)
        return float(terms.sum()) if has_died_out else math.inf

    @cached_property
    def _least_quantiles(self) -> tuple[FloatArray, FloatArray]:
        """The levels at which every unbounded tail is known, and the sum of the risks' quantiles."""
        risks = self._risks
        levels = _LEVELS_OF_GAINS[risks.d * risks.each(lambda margin: margin.left_tail.depth).max() < _LEVELS_OF_GAINS]
        quantiles = [
            margin.ppf(levels / risks.d) if math.isinf(margin.support.low) else np.full(len(levels), margin.support.low)
            for margin in risks.kind_margins
        ]
        return levels, risks.sizes @ np.array(quantiles)
