"""Outcomes that a run draws too rarely for its standard errors to know of them.

Their chances follow from the model. There are three sorts: the far tails of the margins, rare outcomes of the
states, and losses that are each drawn often enough but seldom together.
"""

import math
from collections.abc import Hashable
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
from scipy.special import ndtri

from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.listed import Listed, is_short_list
from gfgm_sim.margins.risks import Risks
from gfgm_sim.mixing.rule import MixingRule
from gfgm_sim.numerics.arrays import chunks
from gfgm_sim.numerics.tolerances import HUGE, NEGLIGIBLE, ROUND_OFF_OF_A_SUM
from gfgm_sim.numerics.types import ComplexArray, FloatArray, IntArray
from gfgm_sim.sampling.sampler import BlockSampler
from gfgm_sim.sampling.tilting.rules import cheap_to_mix
from gfgm_sim.simulation.per_book import once_per_book
from gfgm_sim.simulation.rare.largest_loss import LargestLoss
from gfgm_sim.simulation.rare.shifts import Shifts

_TAILS = 0.5 ** np.arange(1, 50.1, 0.25)
"""The tail probabilities that cut each side of a margin into cells, four to an octave."""
_MIDDLES = np.sqrt(_TAILS[1:] * _TAILS[:-1])
_EDGE_CDF = np.append(_TAILS[:0:-1], 1 - _TAILS)
_EDGE_SF = np.append(1 - _TAILS[:0:-1], _TAILS)
_CELL_CHANCES = np.append(np.diff(_TAILS[::-1]), -np.diff(_TAILS))

_NORMAL_REACH = float(-ndtri(NEGLIGIBLE))
"""A normal density, and its transform, vanish this many standard deviations out."""
_USUAL_BANDWIDTH = 1 / 4
"""As a share of the total's spread, beside which a smaller shift is of no account."""
_LEAST_BANDWIDTH = 1 / 400
"""As a share of the range of ``E[S | I]``. It keeps the transform to about 500 frequencies."""
_RESOLUTION = 3
"""In bandwidths. The smoothing hardly ever moves a shift further."""
_POINTS_PER_FREQUENCY = 4
"""Twice the fewest that the transform needs."""

_losses_of: WeakKeyDictionary[Risks, Shifts] = WeakKeyDictionary()
"""The same risks under several copulas share these."""


@once_per_book
def rare_outcomes(sampler: BlockSampler) -> "RareOutcomes":
    return RareOutcomes(sampler.risks, sampler.rule)


class RareOutcomes:
    """The model's own account of what draws may miss. Without a mixing rule, only the margins are known."""

    def __init__(self, risks: Risks, rule: MixingRule | None) -> None:
        self._risks, self._rule = risks, rule

    @cached_property
    def losses(self) -> Shifts:
        """For each kind of risk, its values or else its quantiles, less its median, in rising order."""
        if self._risks not in _losses_of:
            _losses_of[self._risks] = _losses(self._risks, self._listed)
        return _losses_of[self._risks]

    @cached_property
    def least_total(self) -> float:
        """With every risk in its lowest cell."""
        return float(self._risks.sizes @ (self._risks.medians + self.losses.shifts[:, 0]))

    @cached_property
    def usual_total(self) -> float:
        """The mean, as far as the cells go."""
        mean_shifts = (self.losses.shifts * self.losses.chances).sum(axis=1)
        return float(self._risks.sizes @ (self._risks.medians + mean_shifts))

    @cached_property
    def states(self) -> Shifts:
        """The law of ``E[S | I] - E[S]``, from its characteristic function and smoothed by a narrow normal kernel."""
        rule, whole_book = self._rule, np.ones(1, int)
        no_shift = Shifts(np.zeros((1, 1)), np.ones((1, 1)), whole_book)
        if rule is None:
            return no_shift
        means = self._state_means()
        gaps = cheap_to_mix(rule, means - means[:, :1])
        extent = np.ptp(gaps, axis=1).sum()
        if extent == 0:
            return no_shift

        bandwidth = max(_USUAL_BANDWIDTH * self._risks.spread, _LEAST_BANDWIDTH * extent)
        start = gaps.min(axis=1).sum() - _NORMAL_REACH * bandwidth
        period = extent + 2 * _NORMAL_REACH * bandwidth
        frequencies = np.arange(0, _NORMAL_REACH / bandwidth, 2 * math.pi / period)
        logs = (
            self._log_transform(rule, gaps, frequencies) + 1j * start * frequencies - (bandwidth * frequencies) ** 2 / 2
        )

        points = _POINTS_PER_FREQUENCY * len(frequencies)
        chances = np.fft.irfft(np.exp(logs), points)
        chances[chances < ROUND_OFF_OF_A_SUM] = 0  # Noise of the transform.
        shifts = start + period * np.arange(points) / points - self._risks.averaged(gaps).sum()
        return Shifts(shifts[None], chances[None], whole_book, resolution=_RESOLUTION * bandwidth)

    def excess_of_states(self, total: float) -> float:
        """About ``E[(S - total)+]``, as far as the states alone lead there."""
        states = self.states
        # The smoothing has moved mass outwards, so only what lies well beyond it counts.
        certain_totals = self.usual_total + states.shifts - 2 * states.resolution
        return float(np.sum(states.chances * (certain_totals - total).clip(min=0)))

    def excess_of_losses(self, total: float, sampler: BlockSampler, seed: int, draws: int) -> float:
        """``E[(S - total)+]`` by conditional Monte Carlo, which sees one large loss further than the draws do."""
        risks, draws = self._risks, min(draws, sampler.block_size)
        totals, shifts = np.empty(draws), np.empty((risks.d, draws))
        states = sampler.draw(seed, 0, totals, shifts)
        shifts -= risks.medians[risks.kind_of, None]
        excess = self._largest_loss.excesses(shifts, states, total - totals)
        # A draw that is itself next to the total says that such totals are drawn, not that they are missed.
        return float((excess.sum() - excess.max()) / draws)

    @staticmethod
    def _log_transform(rule: MixingRule, gaps: FloatArray, frequencies: FloatArray) -> ComplexArray:
        """``log E[exp(-i t sum_j gaps[j, I_j])]`` at each frequency ``t``."""
        distinct, kind_of = np.unique(gaps, axis=0, return_inverse=True)
        phases = -1j * distinct[:, :, None]
        parts = chunks(len(frequencies), rule.d)
        return np.concatenate([rule.log_mix(phases * frequencies[part], kind_of) for part in parts])

    def _state_means(self) -> FloatArray:
        """By risk and state, less the median. Where there is no mean, the cells' last quantiles stand for the tails."""
        if self._risks.has_moment(1):
            return self._risks.offsets.value
        return np.einsum("ksc,kc->ks", self._cell_chances, self.losses.shifts)[self._risks.kind_of]

    @cached_property
    def _listed(self) -> Listed:
        """The kinds with a few values, which serve as their cells."""
        risks = self._risks
        return risks.listed or Listed.among(risks.kinds, np.flatnonzero(risks.each(is_short_list)))

    @cached_property
    def _largest_loss(self) -> LargestLoss:
        return LargestLoss(self.losses.shifts, self._cell_chances, self._risks.kind_of)

    @cached_property
    def _cell_chances(self) -> FloatArray:
        """By kind, state and cell."""
        if self._rule is None:
            return self.losses.chances[:, None]
        kinds, listed = self._risks.kinds, self._listed
        chances = np.zeros((len(kinds), self._risks.state_count, self.losses.shifts.shape[1]))
        chances[listed.kinds, :, : listed.values.shape[1]] = listed.masses
        shared: dict[Hashable, FloatArray] = {}
        for k in np.delete(np.arange(len(kinds)), listed.kinds).tolist():
            if (key := kinds[k].levels_key) not in shared:
                shared[key] = kinds[k].masses_between_levels(_EDGE_CDF, _EDGE_SF)
            chances[k] = shared[key]
        return chances


def _losses(risks: Risks, listed: Listed) -> Shifts:
    """A row that is shorter than the others repeats its last value, without a chance."""
    others = np.delete(np.arange(len(risks.kinds)), listed.kinds)
    width = len(_CELL_CHANCES) if len(others) else listed.values.shape[1]
    shifts, chances = np.zeros((2, len(risks.kinds), width))
    values = listed.values.take(np.arange(width), axis=1, mode="clip")
    shifts[listed.kinds] = (values - risks.medians[listed.kinds, None]).clip(-HUGE, HUGE)
    chances[listed.kinds, : listed.values.shape[1]] = listed.chances
    if len(others):
        shifts[others], chances[others] = _cell_shifts(risks, others), _CELL_CHANCES
    return Shifts(shifts, chances, risks.sizes)


def _cell_shifts(risks: Risks, kinds: IntArray) -> FloatArray:
    quantiles = np.array([_cell_quantiles(risks.kind_margins[k]) for k in kinds])
    shifts = np.nan_to_num(quantiles - risks.medians[kinds, None], posinf=0, neginf=0).clip(-HUGE, HUGE)
    gains, losses = np.hsplit(shifts, 2)
    # A quantile that SciPy cannot compute repeats the last one that it can.
    gains = np.minimum.accumulate(gains[:, ::-1], axis=1)[:, ::-1]
    losses = np.maximum.accumulate(losses, axis=1)
    return np.hstack([gains, losses])


def _cell_quantiles(margin: Margin) -> FloatArray:
    return np.append(margin.ppf(_MIDDLES[::-1]), margin.isf(_MIDDLES))
