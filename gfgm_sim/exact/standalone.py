"""Measures of each risk on its own, straight from its margin."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.expectations.distorted import Bend, distorted_mean
from gfgm_sim.margins.listed import Listed, is_short_list
from gfgm_sim.margins.named import named_margins
from gfgm_sim.margins.risks import Risks
from gfgm_sim.margins.split import EVEN
from gfgm_sim.model.measures import Distortion, Measure, TailMeasure
from gfgm_sim.model.results import MeasureEstimate
from gfgm_sim.model.splitting import split_risks
from gfgm_sim.numerics.arrays import safe_log
from gfgm_sim.numerics.estimates import Estimate, Estimates
from gfgm_sim.numerics.tolerances import ROUND_OFF_OF_A_SUM, SAME
from gfgm_sim.numerics.types import FloatArray


def standalone_figures(risks: Risks, measures: Sequence[Measure]) -> Estimates:
    """Values and errors, by measure and risk."""
    is_short = np.array([is_short_list(margin) for margin in risks.kind_margins])
    short = risks.listed or Listed.among(risks.kinds, np.flatnonzero(is_short))
    together = _ShortLists(short)
    values, errors = np.zeros((2, len(measures), len(risks.kinds)))
    for row, measure in enumerate(measures):
        values[row, is_short] = measure.computed_by(together)
        errors[row, is_short] = ROUND_OFF_OF_A_SUM * np.abs(short.values).max(axis=1)
    for kind in np.flatnonzero(~is_short):
        values[:, kind], errors[:, kind] = np.transpose(measures_of(risks.kind_margins[kind], measures))
    return Estimates(values[:, risks.kind_of], errors[:, risks.kind_of])


def measures_of(margin: Margin, measures: Sequence[Measure]) -> list[Estimate]:
    """Of one margin."""
    alone = split_risks(named_margins([margin]), np.array([EVEN.p]), EVEN.survival)
    levels = [part.level for measure in measures for part in measure.parts if isinstance(part, TailMeasure)]
    calculator = _OneMargin(margin, levels)
    return [
        measure.computed_by(calculator) if measure.is_finite(alone) else Estimate(measure.infinite_value(alone), 0.0)
        for measure in measures
    ]


def diversification(standalone: Estimates, figures: Sequence[MeasureEstimate]) -> Estimates:
    """The sum of the stand-alone values less the total's, by measure. NaN where both are infinite."""
    with np.errstate(invalid="ignore"):
        saved = standalone.value.sum(axis=1) - [figure.value for figure in figures]
    error = standalone.error.sum(axis=1) + [figure.error for figure in figures]
    return Estimates(saved, np.where(np.isnan(saved), np.nan, error))


class _OneMargin:
    """The calculator for one margin of any kind. One call finds the quantiles at all levels of VaR and ES."""

    def __init__(self, margin: Margin, levels: list[float]) -> None:
        self._margin, self._profile = margin, margin.profile
        self._quantiles = dict(zip(levels, margin.ppf(levels).tolist(), strict=True)) if levels else {}

    def value_at_risk(self, level: float) -> Estimate:
        return _with_round_off(self._quantiles[level], self._quantile_errors[level])

    @cached_property
    def _quantile_errors(self) -> dict[float, float]:
        levels = np.array(list(self._quantiles))
        return dict(zip(self._quantiles, self._margin.quantile_error(levels, 1 - levels), strict=True))

    def shortfall(self, level: float) -> Estimate:
        start = self._quantiles[level]
        premium = self._profile.stop_loss(start)
        own_error = self._profile.errors.of_worst(1 - level) if self._margin.is_computed else 0.0
        return _with_round_off(start + premium.value / (1 - level), max(premium.error / (1 - level), own_error))

    def entropic(self, gamma: float) -> Estimate:
        cumulant = self._profile.cumulant(gamma)
        is_from_a_table = self._margin.is_computed and not self._margin.closed_cumulant(gamma)
        own_error = self._profile.errors.entropic(gamma) if is_from_a_table else 0.0
        return _with_round_off(cumulant.value / gamma, cumulant.error / gamma + own_error)

    def std(self) -> Estimate:
        value, of_variance = self._margin.std(), self._profile.variance().error
        return _with_round_off(value, min(of_variance / (2 * value), math.sqrt(of_variance)) if value else 0.0)

    def mean(self) -> Estimate:
        return _with_round_off(self._margin.mean(), self._profile.mean().error)

    def distorted(self, distortion: Distortion) -> Estimate:
        return distorted_mean(self._margin, Bend(distortion.g, distortion.power_at_one))

    def less_mean(self, measure: Measure) -> Estimate:
        whole, mean = measure.computed_by(self), self.mean()
        return Estimate(whole.value - mean.value, whole.error + mean.error)


def _with_round_off(value: float, error: float) -> Estimate:
    return Estimate(value, float(error) + ROUND_OFF_OF_A_SUM * abs(value))


class _ShortLists:
    """The calculator for many risks with a few values each, such as loans. It gives a value for each row."""

    def __init__(self, table: Listed) -> None:
        self._table, self._values, self._chances = table, table.values, table.chances
        from_each_value = np.cumsum(table.chances[:, ::-1], axis=1)[:, ::-1]
        self._sf = from_each_value[:, 1:].clip(max=1)
        """Beyond each value but the last."""

    def value_at_risk(self, level: float) -> FloatArray:
        if level < 0.5:
            is_passed = np.cumsum(self._chances[:, :-1], axis=1) < level * (1 - SAME)
        else:
            is_passed = self._sf > (1 - level) * (1 + SAME)
        return self._values[np.arange(len(is_passed)), is_passed.sum(axis=1)]

    def shortfall(self, level: float) -> FloatArray:
        return self._layers_weighted(np.minimum(self._sf / (1 - level), 1))

    def entropic(self, gamma: float) -> FloatArray:
        exponents = gamma * self._table.heights
        in_logs = np.logaddexp.reduce(safe_log(self._chances) + exponents, axis=1)
        # A small cumulant would lose its digits in logarithms.
        near_zero = np.log1p((self._chances * np.expm1(exponents.clip(max=1))).sum(axis=1))
        return self._table.floors + np.where(exponents[:, -1] <= 1, near_zero, in_logs) / gamma

    def std(self) -> FloatArray:
        return np.sqrt((self._chances * (self._values - self.mean()[:, None]) ** 2).sum(axis=1))

    def mean(self) -> FloatArray:
        return self._table.means()

    def distorted(self, distortion: Distortion) -> FloatArray:
        return self._layers_weighted(distortion.g(self._sf.ravel()).reshape(self._sf.shape))

    def less_mean(self, measure: Measure) -> FloatArray:
        return measure.computed_by(self) - self.mean()

    def _layers_weighted(self, weights: FloatArray) -> FloatArray:
        return self._table.floors + (np.diff(self._values, axis=1) * weights).sum(axis=1)
