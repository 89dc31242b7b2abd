"""A risk that follows one of several margins, each with its own chance."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import cached_property

import numpy as np
from scipy.optimize.elementwise import find_root
from scipy.special import logsumexp

from gfgm_sim.errors import InputError
from gfgm_sim.margins import gaps
from gfgm_sim.margins.adapters import MarginLike, as_margin
from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.named import named_margins
from gfgm_sim.margins.profile import Profile
from gfgm_sim.margins.tails import AssumedTail, Tail, heaviest
from gfgm_sim.numerics.arrays import Interval
from gfgm_sim.numerics.estimates import Estimate, log_positive
from gfgm_sim.numerics.tolerances import EPS, SAME, TINY
from gfgm_sim.numerics.types import FloatArray, Probabilities
from gfgm_sim.support import inputs
from gfgm_sim.support.content import Content, rounded_probabilities
from gfgm_sim.support.labels import labels_of, order_of

_FAR_TAILS = np.geomspace(1e-17, 1e-307, 146)
"""The levels past a margin's knots, whose quantiles bracket the mixture's."""


class Mixture(Margin):
    """A risk that follows ``margins[k]`` with probability ``weights[k]``.

    >>> from scipy import stats
    >>> round(Mixture([stats.expon(scale=10), stats.expon(scale=100)], [0.9, 0.1]).mean(), 6)
    19.0
    """

    def __init__(self, margins: Iterable[MarginLike], weights: Probabilities) -> None:
        given, chances = named_margins(margins), inputs.pmf(weights, "weights")
        if len(given) != len(chances):
            raise InputError(f"Mixture got {len(given)} margins and {len(chances)} weights")
        order = order_of(labels_of(weights), given.names if labels_of(margins) else None, "weights", "margins")
        chances = chances if order is None else chances[order]
        self.margins = parts = tuple(as_margin(part) for part, chance in zip(given, chances, strict=True) if chance)
        self.weights = chances[chances > 0]
        self.key = ("mixture", tuple(part.key for part in parts), self.weights.tobytes())
        self.is_discrete = all(part.is_discrete for part in parts)
        self.is_computed = any(part.is_computed for part in parts)
        self.support = Interval(min(part.support.low for part in parts), max(part.support.high for part in parts))
        self.atoms = np.unique(np.concatenate([part.atoms for part in parts]))
        if not self.is_discrete:
            spans = [part.support_intervals for part in parts if not part.is_discrete]
            self.gaps = gaps.between(np.vstack([*spans, np.column_stack([self.atoms, self.atoms])]))
        self.left_tail = self._mixed_tail([part.left_tail for part in parts])
        self.right_tail = self._mixed_tail([part.right_tail for part in parts])
        self.assumed_tail = self._assumed_part()

    def _mixed_tail(self, tails: list[Tail]) -> Tail:
        depth = float((self.weights * [tail.depth for tail in tails]).max())
        return heaviest(tails)._replace(depth=max(depth, TINY))

    def _assumed_part(self) -> AssumedTail | None:
        """From where the first assumed tail starts, with the chance of all."""
        tails = [
            tail._replace(chance=float(weight * tail.chance))
            for part, weight in zip(self.margins, self.weights, strict=True)
            if (tail := part.assumed_tail)
        ]
        if not tails:
            return None
        return min(tails)._replace(chance=sum(tail.chance for tail in tails), scale=max(tail.scale for tail in tails))

    def cdf_and_sf(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        cdf, sf = np.tensordot(self.weights, [part.cdf_and_sf(x) for part in self.margins], axes=1)
        return cdf / (cdf + sf), sf / (cdf + sf)

    def probabilities_between(self, edges: FloatArray) -> FloatArray:
        return self.weights @ np.array([part.probabilities_between(edges) for part in self.margins])

    def resolution_at(self, x: float) -> float:
        return float(self.weights @ [part.resolution_at(x) for part in self.margins])

    @cached_property
    def _brackets(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Values between which the cdf is continuous, with the cdf and the sf at each."""
        found = [self.atoms]
        if not self.is_discrete:
            found += [np.nextafter(self.atoms, -np.inf), self.gaps.ravel()]
        for part in self.margins:
            if not part.is_discrete:
                left, right = _FAR_TAILS.clip(min=part.left_tail.depth), _FAR_TAILS.clip(min=part.right_tail.depth)
                found += [part.profile.knots, part.ppf(np.unique(left)), part.isf(np.unique(right))]
                found.append(np.array(part.support))
        x = np.unique(np.concatenate(found))
        x = x[np.isfinite(x) & (x >= self.support.low)]
        cdf, sf = self.cdf_and_sf(x)
        return x, np.maximum.accumulate(cdf), np.minimum.accumulate(sf)

    def quantile(self, cdf: FloatArray, sf: FloatArray) -> FloatArray:
        points, cdfs, sfs = self._brackets
        is_low = cdf < sf
        first_past = np.where(is_low, np.searchsorted(cdfs, cdf * (1 - SAME)), np.searchsorted(-sfs, -sf * (1 + SAME)))
        end = first_past.clip(max=len(points) - 1)
        x, start = points[end], points[(end - 1).clip(min=0)]
        if self.is_discrete:
            return x
        overshoots = np.where(is_low, cdfs[end] > cdf, sfs[end] < sf)
        inside = overshoots & (np.nextafter(start, np.inf) < x)
        if inside.any():
            levels = (is_low[inside], np.minimum(cdf, sf)[inside])
            root = find_root(self._miss, (start[inside], x[inside]), args=levels, tolerances={"fatol": EPS}).x
            x[inside] = np.where(np.isnan(root), x[inside], root)  # Round-off may put the root on the bracket's end.
        return np.where(cdf == 0, self.support.low, np.where(sf == 0, self.support.high, x))

    def _miss(self, x: FloatArray, is_low: FloatArray, level: FloatArray) -> FloatArray:
        """By what share the nearer tail at ``x`` differs from the level."""
        tail = np.where(is_low, *self.cdf_and_sf(x))
        return (tail - level) / (tail + level + TINY)

    def quantile_error(self, cdf: FloatArray, sf: FloatArray, smoothing: float = 0.0) -> FloatArray:
        """No more than a part's own error, nor than what the probability that those errors move can do."""
        x = self.quantile(cdf, sf)
        largest, moved = np.zeros(x.shape), np.zeros(x.shape)
        for part, weight in zip(self.margins, self.weights, strict=True):
            if part.is_computed:
                below, above = part.cdf_and_sf(x)
                error = part.quantile_error(below.clip(min=TINY), above.clip(min=part.right_tail.depth), smoothing)
                (cdf_from, sf_from), (cdf_to, sf_to) = part.cdf_and_sf(x - error), part.cdf_and_sf(x + error)
                moved += weight * np.where(below < above, cdf_to - cdf_from, sf_from - sf_to)
                largest = np.maximum(largest, error)
        least = self.quantile((cdf - moved).clip(0, 1), (sf + moved).clip(0, 1))
        most = self.quantile((cdf + moved).clip(0, 1), (sf - moved).clip(0, 1))
        return np.fmin(largest, np.maximum(most - x, x - least))

    def closed_cumulant(self, gamma: float) -> Estimate | None:
        if not self.right_tail.has_mgf(gamma):
            return None
        values, errors = np.array([part.profile.cumulant(gamma) for part in self.margins]).T
        value = float(logsumexp(values, b=self.weights))
        if not math.isfinite(value):
            return None
        return Estimate(value, float(logsumexp(values + errors, b=self.weights)) - value + 4 * EPS * (1 + abs(value)))

    def content(self) -> Content:
        return "mixture", list(self.margins), rounded_probabilities(self.weights)

    @cached_property
    def profile(self) -> Profile:
        return _MixedProfile(self)

    def __repr__(self) -> str:
        return f"<Mixture of {', '.join(map(repr, self.margins))}>"


class _MixedProfile(Profile):
    """The moments and the far tail are mixed from the parts'."""

    margin: Mixture

    @cached_property
    def bends(self) -> FloatArray:
        return np.concatenate([part.profile.bends for part in self.margin.margins])

    def mean(self) -> Estimate:
        means = np.array([part.profile.mean() for part in self.margin.margins])
        value, error = self.margin.weights @ means
        return Estimate(float(value), float(error + EPS * self.margin.weights @ np.abs(means[:, 0])))

    def variance(self) -> Estimate:
        """That within the parts, and that between them."""
        weights, parts = self.margin.weights, self.margin.margins
        means, of_means = np.array([part.profile.mean() for part in parts]).T
        variances, of_variances = np.array([part.profile.variance() for part in parts]).T
        deviations = means - weights @ means
        error = weights @ (of_variances + 2 * np.abs(deviations) * of_means)
        return Estimate(float(weights @ (variances + deviations**2)), float(error))

    def log_sf(self, x: FloatArray) -> FloatArray:
        logs = [log_positive(part.sf(x)) if len(part.atoms) else part.profile.log_sf(x) for part in self.margin.margins]
        with np.errstate(invalid="ignore"):  # What one part does not know stays unknown.
            return np.logaddexp.reduce(np.log(self.margin.weights)[:, None] + logs).clip(max=0)
