"""All of the model but the law of the indicators: margins, ``p`` and orientation."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gfgm_sim import inputs
from gfgm_sim.errors import InputError
from gfgm_sim.inputs import Array
from gfgm_sim.labels import Labels, given_labels, labels_of, probabilities_for
from gfgm_sim.listed import Listed
from gfgm_sim.margins.base import Margin, Moments
from gfgm_sim.margins.named import Margins, named_margins
from gfgm_sim.margins.split import Split
from gfgm_sim.numerics import common_step


class Kind(NamedTuple):
    margin: Margin
    split: Split


class Risks:
    """Risks with the same margin and ``p`` are of one kind, and every table or transform is made once a kind.

    Attributes:
        kinds: The distinct kinds.
        kind_of: Each risk's position in ``kinds``.
        sizes: How many risks are of each kind.
        labels: The names that the user gave, with the margins or else with another argument.
        names: Those, or the default ones.
    """

    def __init__(self, margins: Margins, p: Array, survival: bool, labels: Labels | None = None) -> None:
        self.margins, self.p, self.survival, self.d = margins, p, survival, len(margins)
        self.labels = given_labels(margins.names) or labels
        self.names = self.labels.names if self.labels else margins.names
        # A p that was summed from a pmf differs from its equals in the last digits.
        keys = zip(map(id, margins), np.log(p / (1 - p)).round(11), strict=True)
        seen: dict[tuple[int, float], int] = {}
        self.kind_of = np.array([seen.setdefault(key, len(seen)) for key in keys])
        _, first, self.sizes = np.unique(self.kind_of, return_index=True, return_counts=True)
        self.kinds = [Kind(margins[j], Split(float(p[j]), survival)) for j in first]

    @classmethod
    def of(cls, margins: Any, p: Any, survival: Any, labels: Labels | None = None) -> "Risks":
        """From a user's arguments. The names are those of the margins, or else of ``p``, or else ``labels``."""
        margins, survival = named_margins(margins), inputs.flag(survival, "survival")
        if given_labels(margins.names) is None:
            offered = labels_of(p) or labels
            if offered and len(set(offered.names) - set(margins.names)) == len(margins):
                return cls(margins, probabilities_for(p, offered.names), survival, offered)
        return cls(margins, probabilities_for(p, margins.names), survival)

    def each(self, function: Callable[[Margin], float]) -> Array:
        """A number for each kind."""
        return np.array([function(margin) for margin, _ in self.kinds], float)

    def by_state(self, function: Callable[[Margin, Split], Moments]) -> Moments:
        """Moments with a row for each risk and a column for each state."""
        values, errors = zip(*(function(*kind) for kind in self.kinds), strict=True)
        return self._for_each_risk(Moments(np.array(values), np.array(errors)))

    def _for_each_risk(self, by_kind: Moments) -> Moments:
        return Moments(by_kind.value[self.kind_of], by_kind.error[self.kind_of])

    def averaged(self, by_state: Array) -> Array:
        return (1 - self.p) * by_state[:, 0] + self.p * by_state[:, 1]

    def blur(self, top: float) -> float:
        """How far totals up to ``top`` may be from the truth, where some margins are themselves computed."""
        return float(np.sqrt(self.sizes @ self.each(lambda margin: margin._blur(top)) ** 2))

    def has_moment(self, order: float) -> bool:
        return all(margin._has_moment(order) for margin, _ in self.kinds)

    @cached_property
    def listed(self) -> Listed | None:
        """All kinds as one table, if each has only a few values."""
        return Listed.of(self.kinds)

    @cached_property
    def medians(self) -> Array:
        """One for each kind."""
        return self.each(lambda margin: margin._median)

    @cached_property
    def _offsets(self) -> Moments:
        """``E[Z] - median``, by risk and state."""
        if self.listed:
            return self._for_each_risk(self.listed.offsets(self.medians))
        return self.by_state(lambda margin, split: margin._offsets(split))

    @cached_property
    def means(self) -> Moments:
        """``E[Z]``, by risk and state."""
        medians = self.medians[self.kind_of, None]
        return Moments(medians + self._offsets.value, self._offsets.error + 1e-15 * np.abs(medians))

    @cached_property
    def variances(self) -> Moments:
        """``Var(Z)``, by risk and state."""
        if self.listed:
            return self._for_each_risk(self.listed.variances(self.medians))
        return self.by_state(lambda margin, split: margin._variances(split))

    @cached_property
    def gaps(self) -> Moments:
        """``E[Z1] - E[Z0]``: the covariance of two risks is that of their indicators times both gaps."""
        value, error = self._offsets
        return Moments(value[:, 1] - value[:, 0], error.sum(axis=1))

    @cached_property
    def noise(self) -> Moments:
        """``E[Var(X | I)]``: the part of each variance that no dependence touches."""
        return Moments(*map(self.averaged, self.variances))

    @cached_property
    def stds(self) -> Array:
        if self.listed:
            return np.sqrt(self.noise.value + self.p * (1 - self.p) * self.gaps.value**2)
        return self.each(lambda margin: margin.std())[self.kind_of]

    def pearson_loadings(self) -> Array:
        if (degenerate := (self.stds == 0) | np.isinf(self.stds)).any():
            name, std = self.names[degenerate.argmax()], self.stds[degenerate.argmax()]
            raise InputError(f"{name!r} has no Pearson correlation: its standard deviation is {std:g}")
        return self.gaps.value / self.stds

    @cached_property
    def spread(self) -> float:
        """A finite measure of the total's scale. Rare losses set it only where there are no common ones."""
        central = np.array([margin._central for margin, _ in self.kinds])
        rarity = np.count_nonzero(central[:, 1] <= central[:, 0], axis=1)  # The central intervals that are one point.
        spreads = self.each(lambda margin: margin._spread) * (rarity == rarity.min())
        return float(np.sqrt(self.sizes @ spreads**2))

    @cached_property
    def support(self) -> Array:
        """The least and the greatest total."""
        return self.sizes @ np.array([margin._support for margin, _ in self.kinds])

    @cached_property
    def discrete(self) -> bool:
        return all(margin._discrete for margin, _ in self.kinds)

    @cached_property
    def joint_outcomes(self) -> float:
        """How many ways the risks can come out together."""
        counts = [len(margin._jumps) for margin in self.margins]
        return math.prod(counts) if self.discrete and np.log2(counts).sum() < 60 else math.inf

    @cached_property
    def smooth(self) -> bool:
        """Whether the total has no atoms, as is so when any one risk has none."""
        return any(len(margin._jumps) == 0 for margin, _ in self.kinds)

    @property
    def mixed(self) -> bool:
        """Whether the total has atoms among continuous values."""
        return not (self.smooth or self.discrete)

    @cached_property
    def step(self) -> float | None:
        """The spacing of the lattice on which the total lies, if there is one."""
        return shared_step([margin._jumps for margin, _ in self.kinds]) if self.discrete else None


def shared_step(value_sets: list[Array]) -> float | None:
    """The widest spacing of lattices that hold every set, each lattice with an origin of its own."""
    steps = {0.0}
    for values in value_sets:
        if (step := common_step(values)) is None:
            return None
        steps.add(step)
    return 1.0 if len(steps) == 1 else common_step(np.array(sorted(steps)))
