"""A book's risks as the engines see them: each a short list of states, and grouped into kinds."""

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import cached_property

import numpy as np

from gfgm_sim.errors import InputError
from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.listed import Listed
from gfgm_sim.margins.named import Margins
from gfgm_sim.margins.quantile_errors import QuantileErrors
from gfgm_sim.margins.states import ROUND_OFF_OF_A_SHIFT, States
from gfgm_sim.numerics.arrays import Interval, safe_log
from gfgm_sim.numerics.cache import Cache
from gfgm_sim.numerics.decimals import common_step
from gfgm_sim.numerics.estimates import Estimates
from gfgm_sim.numerics.tolerances import LARGEST_BELOW_ONE, NEGLIGIBLE
from gfgm_sim.numerics.types import FloatArray, IntArray
from gfgm_sim.support.labels import Labels, given_labels

_BYTES_OF_A_BOOK = 2**25
"""In its cache. Many books may be alive at once."""
_BYTES_OF_A_KIND = 2**18
"""On top of that: room for the few lattices of one evaluation, which took as much while it ran."""
_MOST_BYTES = 2**27
"""Larger lattices are made anew: kept beside those in use, they would double the peak of memory."""
_MOST_BITS = 60
"""A count of outcomes with more bits is as good as infinite."""


class Risks:
    """Risks with the same states are of one kind, and every table or transform is made once a kind.

    Attributes:
        kinds: The states of each distinct kind.
        kind_of: Each risk's position in ``kinds``.
        sizes: How many risks are of each kind.
        kind_margins: Each kind's distribution over all its states.
        margins: Each risk's distribution over all its states.
        state_count: How many states each risk has.
        labels: The names that the user gave, with the margins or else with another argument.
        names: Those, or the default ones.
        cache: Lattices that no mixing rule enters, and that so serve VaR, the bounds and other laws alike.
    """

    have_joint_extremes = False
    """Whether ever larger losses, or gains, may come together. With a few states, one alone makes a large total."""
    unresolved = 0.0
    """The probability of outcomes that no state stands for."""

    def __init__(
        self, kinds: Sequence[States], kind_of: IntArray, margins: Margins, labels: Labels | None = None
    ) -> None:
        self.kinds, self.kind_of, self.sizes = kinds, kind_of, np.bincount(kind_of)
        self.kind_margins = [kind.margin for kind in kinds]
        self.margins, self.d, self.state_count = margins, len(margins), len(kinds[0].weights)
        self.cache = Cache(min(_BYTES_OF_A_BOOK + _BYTES_OF_A_KIND * len(kinds), _MOST_BYTES))
        self.labels = given_labels(margins.names) or labels
        self.names = self.labels.names if self.labels else margins.names

    def regrouped(self, kinds: Sequence[States], kind_of: IntArray) -> "Risks":
        """Risks of the same names with other states, as under a stress."""
        return Risks(kinds, kind_of, self._margins_of(kinds, kind_of), self.labels)

    def _margins_of(self, kinds: Sequence[States], kind_of: IntArray) -> Margins:
        margins = Margins(kinds[kind].margin for kind in kind_of)
        margins.names = self.margins.names
        return margins

    def each(self, function: Callable[[Margin], float]) -> FloatArray:
        """A number for each kind."""
        return np.array([function(margin) for margin in self.kind_margins], float)

    def by_state(self, function: Callable[[States], Estimates]) -> Estimates:
        """Moments with a row for each risk and a column for each state."""
        values, errors = zip(*map(function, self.kinds), strict=True)
        return self._for_each_risk(Estimates(np.array(values), np.array(errors)))

    def _for_each_risk(self, by_kind: Estimates) -> Estimates:
        return Estimates(by_kind.value[self.kind_of], by_kind.error[self.kind_of])

    @cached_property
    def weights(self) -> FloatArray:
        """The probabilities of the states, by risk."""
        return np.array([kind.weights for kind in self.kinds])[self.kind_of]

    def averaged(self, by_state: FloatArray) -> FloatArray:
        """Each risk's mean over its states."""
        return (self.weights * by_state).sum(axis=1)

    @cached_property
    def computed(self) -> list[int]:
        """The kinds whose margins are themselves computed."""
        return [kind for kind, margin in enumerate(self.kind_margins) if margin.is_computed]

    @cached_property
    def _smoothing(self) -> FloatArray:
        """By kind, the greatest distance over which the density of another risk is smooth."""
        own = self.each(lambda margin: margin.profile.smoothing)
        *_, second, first = sorted([0.0, *own[self.kind_of].tolist()])
        return np.where(own == first, second, first)

    @cached_property
    def _errors_in_the_total(self) -> dict[int, QuantileErrors]:
        return {kind: self.kind_margins[kind].profile.errors_beside(self._smoothing[kind]) for kind in self.computed}

    def margin_error(self, of: Callable[[QuantileErrors], float]) -> float:
        """The sum of an error over the risks whose margins are computed."""
        return float(sum(self.sizes[kind] * of(errors) for kind, errors in self._errors_in_the_total.items()))

    def quantile_error(self, cdf: FloatArray, sf: FloatArray, smoothing: float = 0.0) -> FloatArray:
        """What those margins' errors do to the total's quantiles. A risk that dominates is at the total's own level."""
        error = np.zeros(cdf.shape)
        for kind, errors in self._errors_in_the_total.items():
            margin = self.kind_margins[kind]
            if smoothing > self._smoothing[kind]:
                errors = margin.profile.errors_beside(smoothing)
            at_the_same_level = margin.quantile_error(cdf, sf, max(smoothing, self._smoothing[kind]))
            error += self.sizes[kind] * np.maximum(errors.of_quantiles(cdf, sf), at_the_same_level)
        return error

    def has_moment(self, order: float) -> bool:
        return all(margin.has_moment(order) for margin in self.kind_margins)

    @cached_property
    def listed(self) -> Listed | None:
        """All kinds as one table, if each has only a few values."""
        return Listed.of(self.kinds)

    @cached_property
    def medians(self) -> FloatArray:
        """One for each kind."""
        return self.each(lambda margin: margin.profile.median)

    @cached_property
    def _offsets(self) -> Estimates:
        """With the error of their own computation only, as if every margin were exact."""
        if self.listed:
            return self._for_each_risk(self.listed.offsets(self.medians))
        return self.by_state(lambda states: states.offsets())

    @cached_property
    def offsets(self) -> Estimates:
        """``E[Z] - median``, by risk and state. The error includes that of a computed margin."""
        margin_errors = np.zeros((len(self.kinds), self.state_count))
        for kind, errors in self._errors_in_the_total.items():
            margin_errors[kind] = [errors.of_worst(weight) for weight in self.kinds[kind].weights]
        return Estimates(self._offsets.value, self._offsets.error + margin_errors[self.kind_of])

    @cached_property
    def means(self) -> Estimates:
        """``E[Z]``, by risk and state. The error of a computed margin is left to ``margin_error``."""
        medians = self.medians[self.kind_of, None]
        return Estimates(medians + self._offsets.value, self._offsets.error + ROUND_OFF_OF_A_SHIFT * np.abs(medians))

    @cached_property
    def variances(self) -> Estimates:
        """``Var(Z)``, by risk and state."""
        if self.listed:
            return self._for_each_risk(self.listed.variances(self.medians))
        return self.by_state(lambda states: states.variances())

    @cached_property
    def own_variances(self) -> Estimates:
        """``Var(X)`` by risk, in closed form where there is one."""
        if not self.listed:
            by_kind = np.array([margin.profile.variance() for margin in self.kind_margins])
            return Estimates(*by_kind[self.kind_of].T)
        within, offsets = self.variances, self._offsets
        deviations = offsets.value - self.averaged(offsets.value)[:, None]
        error = within.error + 2 * np.abs(deviations) * offsets.error
        return Estimates(self.averaged(within.value + deviations**2), self.averaged(error))

    @cached_property
    def stds(self) -> FloatArray:
        if self.listed:
            return np.sqrt(self.own_variances.value)
        return self.each(lambda margin: margin.std())[self.kind_of]

    @cached_property
    def spread(self) -> float:
        """A finite measure of the total's scale. Rare losses set it only where there are no common ones."""
        rarity = self.each(lambda margin: margin.profile.rarity)
        spreads = self.each(lambda margin: margin.profile.spread) * (rarity == rarity.min())
        return float(np.sqrt(self.sizes @ spreads**2))

    @cached_property
    def support(self) -> Interval:
        """The least and the greatest total."""
        return Interval(*self.sizes @ np.array([kind.margin.support for kind in self.kinds]))

    @cached_property
    def masses_at_ends(self) -> FloatArray:
        """The probabilities of the least and of the greatest value, by kind, state and end."""
        return np.array([masses_at_ends_of(kind) for kind in self.kinds])

    @cached_property
    def discrete(self) -> bool:
        return all(margin.is_discrete for margin in self.kind_margins)

    @cached_property
    def joint_outcomes(self) -> float:
        """How many ways the risks can come out together."""
        counts = [len(margin.atoms) for margin in self.margins]
        is_countable = self.discrete and np.log2(counts).sum() < _MOST_BITS
        return math.prod(counts) if is_countable else math.inf

    @cached_property
    def smooth(self) -> bool:
        """Whether the total has no atoms to speak of. It is on one only when every risk is."""
        if any(len(margin.atoms) == 0 for margin in self.kind_margins):
            return True
        on_atoms = [1.0 if kind.margin.is_discrete else kind.atom_masses.sum(axis=1).max() for kind in self.kinds]
        return bool(self.sizes @ safe_log(np.array(on_atoms)) < math.log(NEGLIGIBLE))

    @property
    def mixed(self) -> bool:
        """Whether the total has atoms among continuous values."""
        return not (self.smooth or self.discrete)

    @cached_property
    def step(self) -> float | None:
        """The spacing of the lattice on which the total lies, if there is one."""
        return shared_step([margin.atoms for margin in self.kind_margins]) if self.discrete else None


class TwoStateRisks(Risks):
    """The risks of a GFGM copula, with what the bounds and the fitting of laws need to know of their two states.

    Attributes:
        p: Each risk's probability of state 1.
    """

    def __init__(
        self, kinds: Sequence[States], kind_of: IntArray, margins: Margins, p: FloatArray, labels: Labels | None = None
    ) -> None:
        super().__init__(kinds, kind_of, margins, labels)
        self.p = p

    def regrouped(self, kinds: Sequence[States], kind_of: IntArray) -> "TwoStateRisks":
        p = np.array([kind.weights[1] for kind in kinds]).clip(max=LARGEST_BELOW_ONE)[kind_of]
        return TwoStateRisks(kinds, kind_of, self._margins_of(kinds, kind_of), p, self.labels)

    @property
    def high_state(self) -> int:
        """The state in which every risk's loss is stochastically largest."""
        return self.kinds[0].high

    @cached_property
    def gaps(self) -> Estimates:
        """``E[Z1] - E[Z0]``: the covariance of two risks is that of their indicators times both gaps."""
        value, error = self._offsets
        own_errors = np.zeros(len(self.kinds))
        for kind, errors in self._errors_in_the_total.items():
            own_errors[kind] = errors.of_worst(self.kinds[kind].weights.min())
        return Estimates(value[:, 1] - value[:, 0], error.sum(axis=1) + own_errors[self.kind_of])

    @cached_property
    def noise(self) -> Estimates:
        """``E[Var(X | I)]``: the part of each variance that no dependence touches."""
        return Estimates(*map(self.averaged, self.variances))

    def pearson_loadings(self) -> FloatArray:
        """A pair's Pearson correlation is the covariance of its indicators times both loadings."""
        if (degenerate := (self.stds == 0) | np.isinf(self.stds)).any():
            name, std = self.names[degenerate.argmax()], self.stds[degenerate.argmax()]
            raise InputError(f"{name!r} has no Pearson correlation: its standard deviation is {std:g}")
        return self.gaps.value / self.stds


def masses_at_ends_of(kind: States) -> FloatArray:
    support = kind.margin.support
    cdf, sf = kind.cdf_and_sf(np.array([support.low, np.nextafter(support.high, -math.inf)]))
    return np.column_stack([cdf[:, 0], sf[:, 1]]) * np.isfinite(support)


def shared_step(value_sets: list[FloatArray]) -> float | None:
    """The widest spacing of lattices that hold every set, each lattice with an origin of its own."""
    steps = {0.0}
    for values in value_sets:
        if (step := common_step(values)) is None:
            return None
        steps.add(step)
    return 1.0 if len(steps) == 1 else common_step(np.array(sorted(steps)))


def group(keys: Iterable[Hashable]) -> tuple[IntArray, IntArray]:
    """Number the distinct keys in order of appearance. Returns each key's number, and each number's first position."""
    numbers: dict[Hashable, int] = {}
    number_of = np.array([numbers.setdefault(key, len(numbers)) for key in keys])
    _, firsts = np.unique(number_of, return_index=True)
    return number_of, firsts
