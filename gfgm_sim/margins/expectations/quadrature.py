"""Expectations as integrals of the quantile function.

The variable is the logit of the level. There no peak of a density can be missed, units do not matter, and a
power tail becomes a geometric decay whose remainder is known.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.special import expit, log_expit

from gfgm_sim.margins.split import Split
from gfgm_sim.numerics.estimates import NOTHING, Estimate, Logs, Moments
from gfgm_sim.numerics.types import BoolArray, FloatArray

Quantile = Callable[[FloatArray, FloatArray], FloatArray]


def _clenshaw_curtis_weights(nodes: FloatArray) -> FloatArray:
    """The weights, summing to 1, that average Chebyshev's polynomials exactly over nodes in ``[-1, 1]``."""
    integrals = [2 / (1 - k * k) if k % 2 == 0 else 0 for k in range(len(nodes))]
    polynomials = np.polynomial.chebyshev.chebvander(nodes, len(nodes) - 1)
    return np.linalg.solve(polynomials.T, integrals) / 2


_CHEBYSHEV = -np.cos(np.linspace(0, np.pi, 17))
NODES = (_CHEBYSHEV + 1) / 2
"""A panel's nodes, as shares of its width."""
WEIGHTS = _clenshaw_curtis_weights(_CHEBYSHEV)
CHECK = WEIGHTS.copy()
"""The rule less that on every other node, which estimates the error."""
CHECK[::2] -= _clenshaw_curtis_weights(_CHEBYSHEV[::2])
START_MIDDLE_END = [0, len(NODES) // 2, -1]
"""The positions of those three among the nodes."""

_EDGES = np.concatenate([np.arange(24.0), np.geomspace(24, 700, 32)])
"""The first panels on each side: a logit wide where the probability lies, and then ever wider as far as floats go."""
_PANEL_TOLERANCE = 1e-12
"""The error that a panel may have, as a share of the mean distance from the median."""
_MOST_PANELS = 2000
_MOST_HALVINGS = 45
"""These take a panel down to the spacing of floats."""
_PANELS_KEPT = 64
_PANEL_AT_A_KINK = 0.01
_ERROR_AT_KINKS = 1e-10
_ROUND_OFF = 2e-15
_QUANTILE_ROUND_OFF = 1e-15
_LEFT_TAIL_LOGIT = -6
"""A rule that starts below this level covers the left tail, and is continued there too."""
_NOT_DECAYING = 1e3
"""An integrand that does not fall at its end may hold this many times its last value further on."""
_DIED_OUT = 1e-35
"""An integrand this far below its peak leaves no remainder, however slowly it falls."""
_SMALLEST = 1e-320
"""A positive stand-in for a probability of 0."""


def halves(panels: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The starts and the ends of both halves of each panel, from a row of nodes for each."""
    start, middle, end = panels[:, START_MIDDLE_END].T
    return np.append(start, middle), np.append(middle, end)


class Panels:
    """Panels of logits, a row each. Margins of one family mostly have the same, and share the work on them."""

    def __init__(self, starts: FloatArray, ends: FloatArray) -> None:
        self.starts, self.ends, self.widths = starts, ends, ends - starts
        self.logits = starts[:, None] + self.widths[:, None] * NODES
        self.cdf, self.sf = expit(self.logits), expit(-self.logits)

    @staticmethod
    def between(starts: FloatArray, ends: FloatArray) -> "Panels":
        return _shared_panels(starts.tobytes(), ends.tobytes())

    @cached_property
    def log_slopes(self) -> FloatArray:
        """Of the level against its logit."""
        return log_expit(self.logits) + log_expit(-self.logits)

    def quantiles(self, quantile: Quantile) -> FloatArray:
        return quantile(self.cdf.flatten(), self.sf.flatten()).reshape(self.logits.shape)

    def log_densities(self, split: Split) -> FloatArray:
        """By state, panel and node."""
        return _log_densities(self, split)


@lru_cache(maxsize=_PANELS_KEPT)
def _shared_panels(starts: bytes, ends: bytes) -> Panels:
    return Panels(np.frombuffer(starts), np.frombuffer(ends))


@lru_cache(maxsize=_PANELS_KEPT)
def _log_densities(panels: Panels, split: Split) -> FloatArray:
    return split.log_density(panels.cdf, panels.sf)


@dataclass(frozen=True)
class Rule:
    """Panels in order, with the quantiles ``x`` at their nodes."""

    quantile: Quantile
    panels: Panels
    x: FloatArray

    @classmethod
    def adapted(cls, quantile: Quantile, left_depth: float, right_depth: float) -> "Rule":
        """The rule between two tail probabilities, with panels halved where the quantiles have a kink or a jump."""
        left, right = (np.append(_EDGES[end > _EDGES], end) for end in -np.log([left_depth, right_depth]))
        edges = np.concatenate([-left[:0:-1], right])
        rule = cls._on_panels(quantile, edges[:-1], edges[1:])
        median = rule.x[len(left) - 1, 0]
        for _ in range(_MOST_HALVINGS):
            rough = rule.rough_panels(median)
            if not rough.any() or len(rough) + rough.sum() > _MOST_PANELS:
                break
            rule = rule.replacing(rough, cls._on_panels(quantile, *halves(rule.panels.logits[rough])))
        return rule

    @classmethod
    def _on_panels(cls, quantile: Quantile, starts: FloatArray, ends: FloatArray) -> "Rule":
        panels = Panels.between(starts, ends)
        return cls(quantile, panels, panels.quantiles(quantile))

    def replacing(self, dropped: BoolArray, other: "Rule | None") -> "Rule":
        """Without some of the panels, and with those of another rule."""
        starts, ends, x = self.panels.starts[~dropped], self.panels.ends[~dropped], self.x[~dropped]
        if other:
            starts, ends = np.append(starts, other.panels.starts), np.append(ends, other.panels.ends)
            x = np.vstack([x, other.x])
        order = np.argsort(starts)
        return Rule(self.quantile, Panels.between(starts[order], ends[order]), x[order])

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
        return _ERROR_AT_KINKS if self.panels.widths.min() < _PANEL_AT_A_KINK else _ROUND_OFF

    def beyond(self, cdf: float, sf: float) -> "Rule":
        """The rule for the levels above a given one."""
        start = math.log(max(cdf, _SMALLEST)) - math.log(max(sf, _SMALLEST))
        starts = self.panels.starts
        first = min(int(np.searchsorted(starts, start)), len(starts) - 1)
        has_a_part_panel = first > 0 and start < starts[first]
        part = self._on_panels(self.quantile, np.array([start]), starts[[first]]) if has_a_part_panel else None
        return self.replacing(np.arange(len(starts)) < first, part)

    def mean_between(self, start: float, end: float) -> Estimate:
        """The mean quantile between two levels, which are given as logits. Nothing is known beyond the rule's ends."""
        starts, ends = self.panels.starts, self.panels.ends
        if start < starts[0] or end > ends[-1]:
            return Estimate(0.0, math.inf)
        is_whole = (starts >= start) & (ends <= end)
        is_cut = (ends > start) & (starts < end) & ~is_whole
        parts = Panels(starts[is_cut].clip(min=start), ends[is_cut].clip(max=end))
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
            return Logs(top + np.log(value), error / value.clip(min=1e-300) + self._least_error)


def remainder(panel: FloatArray, width: float) -> Moments:
    """Continue an integrand past its last panel at the rate at which it decays there.

    The error follows from how much that rate changes between the panel's two halves.
    """
    first, middle, last = (panel[..., node] for node in START_MIDDLE_END)
    with np.errstate(divide="ignore", invalid="ignore"):
        early_rate = np.log(first / middle) / (width / 2)
        late_rate = np.log(middle / last) / (width / 2)
        decays = late_rate > 0
        rest = np.where(decays, last / late_rate, 0.0)
        # A slow decay spreads the remainder over many panels, and the rate has that long to drift.
        drift = rest * np.abs(early_rate / late_rate - 1) * (4 + 8 / (late_rate * width))
        doubt = np.where(decays, drift, _NOT_DECAYING * last)
    return Moments(rest, np.where(last > 0, np.nan_to_num(doubt, nan=0, posinf=0), 0.0))
