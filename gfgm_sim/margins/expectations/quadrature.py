"""Expectations as integrals of the quantile function.

The variable is the logit of the level. There no peak of a density can be missed, units do not matter, and a
power tail becomes a geometric decay whose remainder is known.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial

import numpy as np
from scipy.special import expit, log_expit

from gfgm_sim.margins.split import Split
from gfgm_sim.numerics.cache import Cache
from gfgm_sim.numerics.estimates import NOTHING, Estimate, Logs
from gfgm_sim.numerics.quadrature import CHECK, WEIGHTS, Panels, nodes, refine, remainder
from gfgm_sim.numerics.tolerances import ROUND_OFF, TINY
from gfgm_sim.numerics.types import BoolArray, FloatArray

Quantile = Callable[[FloatArray, FloatArray], FloatArray]


_EDGES = np.concatenate([np.arange(24.0), np.geomspace(24, 700, 32)])
"""The first panels on each side: a logit wide where the probability lies, and then ever wider as far as floats go."""
_PANEL_TOLERANCE = 1e-12
"""The error that a panel may have, as a share of the mean distance from the median."""
_MOST_PANELS = 2000
_PANELS_KEPT = 64
_PANEL_AT_A_KINK = 0.01
_ERROR_AT_KINKS = 1e-10
_QUANTILE_ROUND_OFF = 1e-15
_LEFT_TAIL_LOGIT = -6
"""A rule that starts below this level covers the left tail, and is continued there too."""
_DIED_OUT = 1e-35
"""An integrand this far below its peak leaves no remainder, however slowly it falls."""
_SMALLEST = 1e-320
"""Takes the place of a probability of 0 under a logarithm."""


class Levels:
    """Panels of logits, a row each. Margins of one family mostly have the same, and share the work on them."""

    def __init__(self, starts: FloatArray, ends: FloatArray) -> None:
        self.starts, self.ends, self.widths = starts, ends, ends - starts
        self.logits = nodes(starts, ends)
        self.cdf, self.sf = expit(self.logits), expit(-self.logits)

    @staticmethod
    def between(starts: FloatArray, ends: FloatArray) -> "Levels":
        return _shared_panels(starts.tobytes(), ends.tobytes())

    @cached_property
    def log_slopes(self) -> FloatArray:
        """Of the level against its logit."""
        return log_expit(self.logits) + log_expit(-self.logits)

    def quantiles(self, quantile: Quantile) -> FloatArray:
        return quantile(self.cdf.flatten(), self.sf.flatten()).reshape(self.logits.shape)

    def log_densities(self, split: Split) -> FloatArray:
        """By state, panel and node."""
        return _log_densities.recall((self, split), lambda: split.log_density(self.cdf, self.sf))


_log_densities = Cache(most_bytes=2**25)
"""By size, since a split may have hundreds of states."""


@lru_cache(maxsize=_PANELS_KEPT)
def _shared_panels(starts: bytes, ends: bytes) -> Levels:
    return Levels(np.frombuffer(starts), np.frombuffer(ends))


def _quantiles_at_nodes(quantile: Quantile, starts: FloatArray, ends: FloatArray) -> FloatArray:
    return Levels.between(starts, ends).quantiles(quantile)


@dataclass(frozen=True)
class Rule:
    """Panels in order, with the quantiles ``x`` at their nodes."""

    quantile: Quantile
    panels: Levels
    x: FloatArray

    @classmethod
    def adapted(cls, quantile: Quantile, left_depth: float, right_depth: float) -> "Rule":
        """The rule between two tail probabilities, with panels halved where the quantiles have a kink or a jump."""
        left, right = (np.append(_EDGES[end > _EDGES], end) for end in -np.log([left_depth, right_depth]))
        edges = np.concatenate([-left[:0:-1], right])
        sample = partial(_quantiles_at_nodes, quantile)
        first = Panels.between(edges, sample)
        median = first.values[len(left) - 1, 0]

        def is_rough(panels: Panels) -> BoolArray:
            return cls._on(quantile, panels).rough_panels(median)

        return cls._on(quantile, refine(first, sample, is_rough, _MOST_PANELS))

    @classmethod
    def _on(cls, quantile: Quantile, panels: Panels) -> "Rule":
        return cls(quantile, Levels.between(panels.starts, panels.ends), panels.values)

    def rough_panels(self, median: float) -> BoolArray:
        """Those on which the mean's integral has more than its share of error."""
        panels = self.panels
        terms = (self.x - median) * panels.cdf * panels.sf * panels.widths[:, None]
        mean_distance = (np.abs(terms) @ WEIGHTS).sum()
        allowed = _QUANTILE_ROUND_OFF * abs(median) + _PANEL_TOLERANCE * mean_distance
        return np.abs(terms @ CHECK) > allowed

    @property
    def _least_error(self) -> float:
        """Two rules can agree by chance on a panel that holds a kink, and panels get that narrow only there."""
        return _ERROR_AT_KINKS if self.panels.widths.min() < _PANEL_AT_A_KINK else ROUND_OFF

    def beyond(self, cdf: float, sf: float) -> "Rule":
        """The rule for the levels above a given one."""
        start = math.log(max(cdf, _SMALLEST)) - math.log(max(sf, _SMALLEST))
        starts = self.panels.starts
        first = min(int(np.searchsorted(starts, start)), len(starts) - 1)
        panels = Panels(starts, self.panels.ends, self.x).take(slice(first, None))
        if first > 0 and start < starts[first]:
            edges = np.array([start, starts[first]])
            panels = panels.joined(Panels.between(edges, partial(_quantiles_at_nodes, self.quantile)))
        return self._on(self.quantile, panels)

    def divided(self, parts: int) -> "Rule":
        """With each panel in so many equal parts."""
        if parts == 1:
            return self
        starts = (self.panels.starts[:, None] + np.outer(self.panels.widths, np.arange(parts) / parts)).ravel()
        edges = np.append(starts, self.panels.ends[-1])
        return self._on(self.quantile, Panels.between(edges, partial(_quantiles_at_nodes, self.quantile)))

    def without(self, dropped: BoolArray) -> "Rule":
        """On the other panels."""
        return self._on(self.quantile, Panels(self.panels.starts, self.panels.ends, self.x).take(~dropped))

    def mean_between(self, start: float, end: float) -> Estimate:
        """The mean quantile between two levels, which are given as logits. Nothing is known beyond the rule's ends."""
        starts, ends = self.panels.starts, self.panels.ends
        if start < starts[0] or end > ends[-1]:
            return Estimate(0.0, math.inf)
        is_whole = (starts >= start) & (ends <= end)
        is_cut = (ends > start) & (starts < end) & ~is_whole
        parts = Levels(starts[is_cut].clip(min=start), ends[is_cut].clip(max=end))
        x = np.vstack([self.x[is_whole], parts.quantiles(self.quantile)])
        whole_slopes = (self.panels.cdf * self.panels.sf * self.panels.widths[:, None])[is_whole]
        slopes = np.vstack([whole_slopes, parts.cdf * parts.sf * parts.widths[:, None]])
        probability = (slopes @ WEIGHTS).sum()
        mean = (x * slopes @ WEIGHTS).sum() / probability
        error = np.abs((x - mean) * slopes @ CHECK).sum() / probability
        return Estimate(float(mean), float(error + self._least_error * abs(mean)))

    def log_integral(self, log_g: FloatArray) -> Logs:
        """The integral of ``g`` over the levels. The last two axes of ``log_g`` are the panels and their nodes."""
        logs, widths = log_g + self.panels.log_slopes, self.panels.widths
        top = logs.max(axis=(-2, -1)).clip(min=NOTHING)
        terms = np.exp(logs - top[..., None, None])
        value = terms @ WEIGHTS @ widths
        error = np.abs(terms @ CHECK) @ widths
        outer_panels = [(terms[..., -1, :], widths[-1])]
        if self.x[0, 0] < self.x[0, -1] and self.panels.starts[0] < _LEFT_TAIL_LOGIT:
            outer_panels.append((terms[..., 0, ::-1], widths[0]))
        for outward, width in outer_panels:
            if outward[..., -1].max() > _DIED_OUT:
                rest = remainder(outward, width)
                value, error = value + rest.value, error + rest.error
        with np.errstate(divide="ignore"):
            return Logs(top + np.log(value), error / value.clip(min=TINY) + self._least_error)
