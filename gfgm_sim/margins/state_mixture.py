"""The margin that mixes a split's states in given proportions: one state alone, or all of them under a stress."""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.expectations import far
from gfgm_sim.margins.profile import Profile
from gfgm_sim.margins.split import Split, Weights, log_mean_exp, masses_between, mixed_tails
from gfgm_sim.margins.tails import AssumedTail, Tail
from gfgm_sim.numerics.estimates import Estimate, Logs
from gfgm_sim.numerics.tolerances import EPS, ROUND_OFF_OF_A_SUM, SAME, TINY
from gfgm_sim.numerics.types import FloatArray
from gfgm_sim.support.content import Content, rounded_probabilities


class StateMixture(Margin):
    """The states into which ``split`` parts ``source``, mixed with these weights.

    Each state has the source's whole support. The tails are declared as heavy as the source's, which they are
    wherever the heaviest state has any weight.
    """

    masses_by_state: FloatArray | None = None
    """The probabilities of the atoms, where they have been tabulated."""
    log_weight_error = 0.0
    """Where the weights rest on a condition on a computed margin: the range of the errors in its log chances."""

    def __init__(self, source: Margin, split: Split, weights: Weights) -> None:
        self.source, self.split, self.weights = source, split, weights
        self.key = ("state mixture", source.key, split, weights)
        self.support, self.atoms, self.gaps = source.support, source.atoms, source.gaps
        self.is_discrete, self.is_computed = source.is_discrete, source.is_computed
        self.left_tail, self.right_tail = self._tails()
        self.assumed_tail = assumed_part(self, source.assumed_tail)

    def _tails(self) -> tuple[Tail, Tail]:
        """They can be trusted out to the same losses as the source's."""
        left, right = self.source.left_tail, self.source.right_tail
        ends = self.split.tails(np.array([left.depth, 1 - right.depth]), np.array([1 - left.depth, right.depth]))
        cdf, sf = mixed_tails(self.weights, *ends)
        return left._replace(depth=max(float(cdf[0]), TINY)), right._replace(depth=max(float(sf[1]), TINY))

    def tails_by_state(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        return self.split.tails(*self.source.cdf_and_sf(x))

    def source_levels(self, cdf: FloatArray, sf: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The source's cdf and sf, where the mixture has these."""
        return self.split.mixture_levels(self.weights, cdf, sf)

    def cdf_and_sf(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        return mixed_tails(self.weights, *self.tails_by_state(x))

    def quantile(self, cdf: FloatArray, sf: FloatArray) -> FloatArray:
        return self.source.quantile(*self.source_levels(cdf, sf))

    def quantile_error(self, cdf: FloatArray, sf: FloatArray, smoothing: float = 0.0) -> FloatArray:
        return self.source.quantile_error(*self.source_levels(cdf, sf), smoothing)

    def content(self) -> Content:
        return "blended", self.source, *self.split.parameters(), rounded_probabilities(np.array(self.weights))

    @cached_property
    def profile(self) -> Profile:
        return MixtureProfile(self)

    def __repr__(self) -> str:
        return f"<{self.source!r}, under a stress>"


class MixtureProfile(Profile):
    """Moments are mixed from those of the states, and the far tail follows from the source's."""

    margin: StateMixture

    @cached_property
    def bends(self) -> FloatArray:
        return self.margin.source.profile.bends

    def mean(self) -> Estimate:
        source = self.margin.source.profile
        offsets = source.offsets(self.margin.split)
        offset, error = np.dot(offsets, self.margin.weights)
        own_error = self.errors.mean() if self.margin.is_computed else 0.0
        round_off = ROUND_OFF_OF_A_SUM * np.ptp(offsets.value) + EPS * abs(source.median)
        between_states = np.sqrt(np.dot((offsets.value - offset) ** 2, self.margin.weights))
        of_weights = between_states * self.margin.log_weight_error / 2  # A covariance, by Cauchy and Schwarz.
        return Estimate(source.median + float(offset), float(error + round_off + own_error + of_weights))

    def variance(self) -> Estimate:
        return self._mixed_variance(self.margin.source.profile, self.margin.split, np.array(self.margin.weights))

    def cumulant(self, gamma: float) -> Estimate:
        weights = self.margin.weights
        by_state, errors = self.margin.source.profile.cumulants(gamma, self.margin.split)
        value = float(log_mean_exp(weights, by_state))
        if math.isinf(value):
            return Estimate(value, math.inf)
        return Estimate(value, float(log_mean_exp(weights, by_state + errors)) - value + EPS * abs(value))

    def log_sf(self, x: FloatArray) -> FloatArray:
        return self.mixed_log_sf(self.margin.source.profile.log_sf(x))

    def mgf_part(self, part: far.Part) -> Logs:
        of_source = part._replace(states=lambda log_sf: part.states(self.mixed_log_sf(log_sf)))
        return self.margin.source.profile.mgf_part(of_source)

    def mixed_log_sf(self, log_sf: FloatArray) -> FloatArray:
        """The mixture's ``log P(X > x)`` from the source's."""
        return log_mean_exp(self.margin.weights, self.margin.split.log_sf(log_sf)).clip(max=0)


def assumed_part(margin: Margin, tail: AssumedTail | None) -> AssumedTail | None:
    """A source's assumed tail, with the chance that it has in this margin."""
    if tail is None:
        return None
    return tail._replace(chance=max(float(margin.sf(tail.start)), TINY))


# A book of thousands of loans cannot afford a call of the split, or a root search, for each loan.


def state_mixtures(recipes: Sequence[tuple[Margin, Split, Weights]]) -> list[StateMixture]:
    """A ``StateMixture`` for each recipe. Complete lists of values that are mixed alike are tabulated in one call."""
    result: dict[int, StateMixture] = {}
    lists: dict[tuple[Split, Weights], list[int]] = defaultdict(list)
    for k, (source, split, weights) in enumerate(recipes):
        if source.is_discrete and (source.atoms[0], source.atoms[-1]) == tuple(source.support):
            lists[split, weights].append(k)
        else:
            result[k] = StateMixture(source, split, weights)
    for (split, weights), alike in lists.items():
        result.update(zip(alike, _tabulate([recipes[k][0] for k in alike], split, weights), strict=True))
    return [result[k] for k in range(len(recipes))]


def _tabulate(sources: list[Margin], split: Split, weights: Weights) -> list[StateMixture]:
    levels = [source.cdf_and_sf(np.concatenate([[-np.inf], source.atoms])) for source in sources]
    cdfs, sfs = split.tails(*map(np.concatenate, zip(*levels, strict=True)))
    cdf, sf = mixed_tails(weights, cdfs, sfs)
    masses = masses_between(cdfs, sfs)  # Between two lists lies one difference that belongs to neither.
    edges = pairwise(accumulate((len(own) for own, _ in levels), initial=0))
    tables = (_Table(cdf[i:j], sf[i:j], cdfs[:, i:j], sfs[:, i:j], masses[:, i : j - 1]) for i, j in edges)
    return [_TabulatedMixture(source, split, weights, table) for source, table in zip(sources, tables, strict=True)]


class _Table(NamedTuple):
    """The mixture's cdf and sf before the first value and at each; those of each state; and each state's masses."""

    cdf: FloatArray
    sf: FloatArray
    cdfs: FloatArray
    sfs: FloatArray
    masses: FloatArray


class _TabulatedMixture(StateMixture):
    def __init__(self, source: Margin, split: Split, weights: Weights, table: _Table) -> None:
        self._cdf, self._sf, self._cdfs, self._sfs, self.masses_by_state = table
        super().__init__(source, split, weights)

    def _tails(self) -> tuple[Tail, Tail]:
        return self.source.left_tail, self.source.right_tail

    def tails_by_state(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        passed = np.searchsorted(self.atoms, x, side="right")
        return self._cdfs[:, passed], self._sfs[:, passed]

    def cdf_and_sf(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        passed = np.searchsorted(self.atoms, x, side="right")
        return self._cdf[passed], self._sf[passed]

    def quantile(self, cdf: FloatArray, sf: FloatArray) -> FloatArray:
        from_below = np.searchsorted(self._cdf[1:], cdf * (1 - SAME))
        from_above = np.searchsorted(-self._sf[1:], -sf * (1 + SAME))
        return self.atoms[np.where(cdf < sf, from_below, from_above)]
