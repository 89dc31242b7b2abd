"""The least and the greatest stop-loss premium over the class, at every retention. All distortions share them.

The least is at least each of these:

- the premium of the averaged sum (``proven/jensen.py``), and ``E[S] - t``;
- ``pi_0 + sum_j P(j is high) (pi_j - pi_0)``, where ``pi_0`` has all risks low and ``pi_j`` only risk ``j`` high. This
  holds by supermodularity, and has the right asymptote for heavy tails;
- straight lines between linear programs at some retentions. For a total ``x`` between two retentions ``r`` and ``s``,
  the chord of ``(x - t)+`` is too high by at most ``(x - r)(s - x) / (s - r)``, which both programs subtract.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from gfgm_sim.bernoulli.base import Law
from gfgm_sim.bernoulli.product import Product
from gfgm_sim.bounds.budget import Budget
from gfgm_sim.bounds.distorted.layers import Layers
from gfgm_sim.bounds.distorted.outside import Outside
from gfgm_sim.bounds.distorted.ranges import RangeOfTotals
from gfgm_sim.bounds.proven.jensen import averaged_on_lattice
from gfgm_sim.bounds.proven.orders import capped_mean
from gfgm_sim.exact.core.lattice import Lattice
from gfgm_sim.exact.core.points import OnPoints
from gfgm_sim.model.measures import Distortion
from gfgm_sim.numerics.arrays import from_each
from gfgm_sim.numerics.types import FloatArray, IntArray

_LOWEST_SCORE = -2.0
"""The normal score of the first retention. Below it a premium is little more than the mean less the retention."""
_HIGHEST_SCORES = (3.5, 6.0)
_PROGRAMS_FOR_THOSE = (10, 60)
"""The more programs there are, the further into the tail they go."""


@dataclass(frozen=True)
class Premiums:
    """Limits at the layers' edges, with the errors of their lattices allowed for.

    Straight lines between the edges keep them limits. They are infinite if the mean is.
    """

    layers: Layers
    least_by_range: list[FloatArray]
    most: FloatArray
    laws: list[Law]
    """Those that the programs found."""

    @property
    def least(self) -> FloatArray:
        return self.layers.at_edges(self.least_by_range)

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.most).all())

    def of_least_total(self, distortion: Distortion, outside: Outside) -> float:
        """The measure of the total whose premiums are the convex hull of the least ones, from the first edge on."""
        far_edges, far_sf = outside.least_sf
        edges = np.concatenate([*(range_.edges for range_ in self.layers.ranges), far_edges])
        premiums = np.concatenate([*self.least_by_range, np.append(from_each(np.diff(far_edges) * far_sf), 0)])
        edges, place = np.unique(edges, return_inverse=True)
        least = np.full(len(edges), np.inf)
        np.minimum.at(least, place, premiums)
        widths = np.diff(edges)
        # The hull is taken from the far end, where the slopes are small and would drown in the others' round-off.
        slopes = (-np.diff(least) / widths)[::-1]
        sf = optimize.isotonic_regression(slopes, weights=widths[::-1]).x[::-1].clip(0, 1)
        value = float(edges[0] + widths @ distortion.g(sf))
        if distortion.is_concave:
            return value
        # For a convex g the proof needs equal means, so the total is moved up by what it lacks.
        return value + max(float(self.most[0] - widths @ sf), 0.0)


def premium_limits(layers: Layers, budget: Budget) -> Premiums:
    """The comonotone law has the greatest premiums. The least are the best of three proofs."""
    comonotone, proofs = layers.frechet.comonotone, _LeastPremiums(layers)
    most = layers.at_edges(
        [each.premiums(comonotone) + each.errors(comonotone) + each.excess for each in layers.ranges]
    )
    if np.isfinite(most).all():
        least = [proofs.on(each, budget) + each.excess for each in layers.ranges]
    else:
        least = [np.full(len(each.edges), each.excess) for each in layers.ranges]
    return Premiums(layers, least, most, proofs.laws)


class _LeastPremiums:
    """Lower limits of the premiums. ``laws`` collects those that the programs find on the way."""

    def __init__(self, layers: Layers) -> None:
        self._layers, self._risks = layers, layers.risks
        self.laws: list[Law] = []

    def on(self, range_: RangeOfTotals, budget: Budget) -> FloatArray:
        limits = [np.zeros(len(range_.edges))]
        for method in (self._one_at_a_time, self._by_jensen):
            fine = method(range_, range_.scheme)
            limits.append(fine - range_.allowance(method(range_, range_.coarse) - fine if range_.coarse else 0 * fine))
        if range_ in self._layers.priced:
            limits.append(self._by_programs(range_, budget))
        return np.max(limits, axis=0)

    def _one_at_a_time(self, range_: RangeOfTotals, scheme: OnPoints) -> FloatArray:
        """By supermodularity, the high states add to a premium at least the sum of what each adds alone."""
        risks, high = self._risks, self._risks.high_state
        chances = np.bincount(scheme.kinds, risks.p if high else 1 - risks.p)
        low_logs, high_logs = scheme.logs[:, 1 - high], scheme.logs[:, high]
        all_low = np.bincount(scheme.kinds) @ low_logs
        transform = (1 - chances.sum()) * np.exp(all_low) + chances @ np.exp(all_low - low_logs + high_logs)
        round_off = 2 * chances.sum() * scheme.noise * (scheme.points[-1] - range_.edges).clip(min=0)
        return range_.premiums_on(scheme, scheme.invert(transform)) - round_off

    def _by_jensen(self, range_: RangeOfTotals, scheme: OnPoints) -> FloatArray:
        if not isinstance(scheme, Lattice) or range_.coarse is None or range_ is not self._layers.ranges[0]:
            return self._by_the_mean(range_, scheme)
        risks = self._risks
        rounded_risks = [
            averaged_on_lattice(rounded, kind.weights, 1)
            for rounded, kind in zip(scheme.rounded, risks.kinds, strict=True)
        ]
        averaged = Lattice.of(rounded_risks, risks.kind_of, scheme.spacing)
        return range_.premiums_on(averaged, averaged.masses(Product(risks.p)))

    def _by_the_mean(self, range_: RangeOfTotals, scheme: OnPoints) -> FloatArray:
        mean = capped_mean(scheme, scheme.masses(self._layers.frechet.comonotone))
        return (mean - range_.edges).clip(min=0)

    def _by_programs(self, range_: RangeOfTotals, budget: Budget) -> FloatArray:
        """One for each of some retentions. Its weights are lowered so that lines between the answers are limits."""
        layers, points = self._layers, range_.scheme.points
        nodes = self._nodes(range_)
        retentions, sizes = range_.edges[nodes], range_.premiums(layers.balanced)[nodes]
        limits, balanced_errors = list[float](), range_.errors(layers.balanced)
        for k, retention in enumerate(retentions):
            if budget.spent:
                break
            before, after = retentions[max(k - 1, 0)], retentions[min(k + 1, len(nodes) - 1)]
            sag = _sag(points, before, retention) + _sag(points, retention, after)
            least = layers.least({range_: range_.scheme.above(retention) - sag}, sizes[k], budget)
            errors = balanced_errors if least.law is None else np.maximum(balanced_errors, range_.errors(least.law))
            limits.append(least.bound - errors[nodes[k]])
            self.laws += [least.law] if least.law else []
        if not limits:
            return np.zeros(len(range_.edges))
        return np.interp(range_.edges, retentions[: len(limits)], limits, left=0, right=0)

    def _nodes(self, range_: RangeOfTotals) -> IntArray:
        """The edges at evenly spaced normal scores of a balanced law; or all, if they are few."""
        programs = self._layers.programs
        if len(range_.edges) <= programs:
            return np.arange(len(range_.edges))
        highest = np.interp(programs, _PROGRAMS_FOR_THOSE, _HIGHEST_SCORES)
        tails = special.ndtr(-np.linspace(_LOWEST_SCORE - math.log10(programs) + 1, highest, programs))
        nodes = np.unique(np.searchsorted(-np.minimum.accumulate(range_.sf(self._layers.balanced)), -tails))
        return nodes if len(nodes) > 1 else nodes[:0]


def _sag(points: FloatArray, first: float, last: float) -> FloatArray:
    """For a total at each point, the most by which its excess falls below a chord between two retentions."""
    return (points - first).clip(min=0) * (last - points).clip(min=0) / ((last - first) or 1.0)
