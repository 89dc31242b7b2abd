"""Expectations as integrals of the quantile function.

The variable is the logit of the level. There no peak of a density can be missed, units do not matter, and a
power tail becomes a geometric decay whose remainder is known.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit, log_expit

from gfgm_sim.support.inputs import Array

Quantile = Callable[[Array, Array], Array]


def _clenshaw_curtis(n: int) -> tuple[Array, Array]:
    nodes = -np.cos(np.linspace(0, np.pi, n))
    integrals = [2 / (1 - k * k) if k % 2 == 0 else 0 for k in range(n)]
    return (nodes + 1) / 2, np.linalg.solve(np.polynomial.chebyshev.chebvander(nodes, n - 1).T, integrals) / 2


NODES, WEIGHTS = _clenshaw_curtis(17)
CHECK = WEIGHTS.copy()
CHECK[::2] -= _clenshaw_curtis(9)[1]
_EDGES = np.concatenate([np.arange(24.0), np.geomspace(24, 700, 32)])
_PANEL_TOLERANCE = 1e-12
_MOST_PANELS = 2000
_PANEL_AT_A_KINK = 0.01
_ERROR_AT_KINKS = 1e-10
_ROUND_OFF = 2e-15


@dataclass(frozen=True)
class Rule:
    """Panels of logits, in order, with the quantiles at their nodes."""

    quantile: Quantile
    logits: Array
    x: Array

    @classmethod
    def adapted(cls, quantile: Quantile, left_depth: float, right_depth: float) -> "Rule":
        """Halve the panels in which the quantile function has a kink or a jump."""
        left, right = (np.append(_EDGES[end > _EDGES], end) for end in -np.log([left_depth, right_depth]))
        edges = np.concatenate([-left[:0:-1], right])
        logits, x = _panels(quantile, edges[:-1], edges[1:])
        centre = x[len(left) - 1, 0]
        for _ in range(45):
            terms = (x - centre) * expit(logits) * expit(-logits) * np.ptp(logits, axis=1, keepdims=True)
            noise = 1e-15 * abs(centre) + _PANEL_TOLERANCE * (np.abs(terms) @ WEIGHTS).sum()
            rough = np.abs(terms @ CHECK) > noise
            if not rough.any() or len(x) + rough.sum() > _MOST_PANELS:
                break
            start, middle, end = logits[rough][:, [0, len(NODES) // 2, -1]].T
            halves = _panels(quantile, np.append(start, middle), np.append(middle, end))
            logits, x = np.vstack([logits[~rough], halves[0]]), np.vstack([x[~rough], halves[1]])
        order = np.argsort(logits[:, 0])
        return cls(quantile, logits[order], x[order])

    @cached_property
    def cdf(self) -> Array:
        return expit(self.logits)

    @cached_property
    def sf(self) -> Array:
        return expit(-self.logits)

    @property
    def _least_error(self) -> float:
        """Two rules can agree by chance on a panel that holds a kink, and panels get that narrow only there."""
        return _ERROR_AT_KINKS if np.ptp(self.logits, axis=1).min() < _PANEL_AT_A_KINK else _ROUND_OFF

    def beyond(self, cdf: float, sf: float) -> "Rule":
        """The rule for the levels above a given one."""
        start = math.log(max(cdf, 1e-320)) - math.log(max(sf, 1e-320))
        first = min(int(np.searchsorted(self.logits[:, 0], start)), len(self.x) - 1)
        if first == 0 or start >= self.logits[first, 0]:
            return Rule(self.quantile, self.logits[first:], self.x[first:])
        logits, x = _panels(self.quantile, np.array([start]), self.logits[first, :1])
        return Rule(self.quantile, np.vstack([logits, self.logits[first:]]), np.vstack([x, self.x[first:]]))

    def log_integral(self, log_g: Array) -> tuple[Array, Array]:
        """The log of the integral of ``g`` over the levels, and its relative error, over the last two axes."""
        logs = log_g + log_expit(self.logits) + log_expit(-self.logits)
        top = logs.max(axis=(-2, -1), keepdims=True).clip(min=-1e300)
        terms = np.exp(logs - top)
        widths = np.ptp(self.logits, axis=1)
        value, error = terms @ WEIGHTS @ widths, np.abs(terms @ CHECK) @ widths
        ends = [(terms[..., -1, :], widths[-1])]
        if self.x[0, 0] < self.x[0, -1] and self.logits[0, 0] < -6:
            ends.append((terms[..., 0, ::-1], widths[0]))
        for panel, width in ends:
            rest, doubt = _remainder(panel, width)
            value, error = value + rest, error + doubt
        with np.errstate(divide="ignore"):
            return top[..., 0, 0] + np.log(value), error / value.clip(min=1e-300) + self._least_error


def _panels(quantile: Quantile, starts: Array, ends: Array) -> tuple[Array, Array]:
    logits = starts[:, None] + (ends - starts)[:, None] * NODES
    flat = logits.ravel()
    return logits, quantile(expit(flat), expit(-flat)).reshape(logits.shape)


def _remainder(panel: Array, width: float) -> tuple[Array, Array]:
    """Continue an integrand past its last panel at the rate at which it decays there."""
    first, middle, last = panel[..., 0], panel[..., len(NODES) // 2], panel[..., -1]
    with np.errstate(divide="ignore", invalid="ignore"):
        early, late = np.log(first / middle) / (width / 2), np.log(middle / last) / (width / 2)
        rest = np.where(late > 0, last / late, 0.0)
        doubt = np.where(late > 0, rest * np.abs(early / late - 1) * (4 + 8 / (late * width)), 1e3 * last)
    return rest, np.where(last > 0, np.nan_to_num(doubt, nan=0, posinf=0), 0.0)
