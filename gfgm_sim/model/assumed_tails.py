"""Warnings for figures that rest on a part of a margin that its data do not state."""

import math
from collections.abc import Iterable

import numpy as np

from gfgm_sim.errors import warn
from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.risks import Risks
from gfgm_sim.margins.tails import AssumedTail
from gfgm_sim.model.measures import SCR, Distortion, Entropic, Measure, Std, TailMeasure, VaR

_MATERIAL = 1e-3
"""The share of a figure that an assumed tail may carry unremarked. A true tail ten times as long moves it by 1%."""
_LOW_LEVEL = 0.01
"""The other risks are taken to add at least their quantiles at this level to a large loss."""
_ON_THE_POINT = 1e-9
"""A level this close to that of the last stated point, in relative terms, is on it."""


def warn_of_assumed_tails(risks: Risks, measures: Iterable[Measure], values: Iterable[float]) -> None:
    """Warn of each assumed tail that matters to one of the measures, which came to these values.

    The words depend only on the risk and the measure, so a run that takes several routes can show them once.
    """
    figures = dict(zip(measures, map(float, values), strict=True))
    for kind, margin in enumerate(risks.kind_margins):
        if (tail := margin.assumed_tail) is None:
            continue
        name = risks.names[risks.kind_of.tolist().index(kind)]
        for measure, value in figures.items():
            if _is_reached(risks, margin, tail, measure, value) and _is_material(risks, margin, tail, measure, value):
                warn(f"{measure} depends on losses of {name!r} that its data do not state: {tail.how}")


def _is_reached(risks: Risks, margin: Margin, tail: AssumedTail, measure: Measure, value: float) -> bool:
    """A VaR is blind to the size of losses that take the total above it anyway."""
    if not isinstance(measure, VaR | SCR) or 1 - measure.level < tail.chance * (1 - _ON_THE_POINT):
        return True
    if risks.d == 1:
        return False
    others = risks.sizes @ risks.each(lambda each: each.ppf(_LOW_LEVEL)) - margin.ppf(_LOW_LEVEL)
    mean = risks.averaged(risks.means.value).sum() if isinstance(measure, SCR) and math.isfinite(value) else 0.0
    return bool(value + mean > tail.start + others)


def _is_material(risks: Risks, margin: Margin, tail: AssumedTail, measure: Measure, value: float) -> bool:
    """Whether the measure would fall by a material share if the assumed losses were cut off where they start."""
    chance = tail.chance * sum(each is margin for each in risks.margins)
    if math.isinf(value):
        return isinstance(measure, Entropic) and not margin.right_tail.has_mgf(measure.gamma)
    if isinstance(measure, Distortion):
        stake = tail.scale * float(measure.g(np.array([min(chance, 1)]))[0]) / (min(measure.power, 1) or 1)
    elif isinstance(measure, TailMeasure | SCR):
        stake = tail.scale * min(1, chance / (1 - measure.level))
    elif isinstance(measure, Std):
        added_variance = 2 * chance * tail.scale * (abs(tail.start - margin.mean()) + tail.scale)
        return added_variance > 2 * _MATERIAL * value**2
    elif isinstance(measure, Entropic):
        if measure.gamma * tail.scale >= 1:
            return True
        log_weight = measure.gamma * tail.start - margin.profile.cumulant(measure.gamma).value
        stake = tail.scale / (1 - measure.gamma * tail.scale) * math.exp(min(0, math.log(chance) + log_weight))
    else:
        stake = tail.scale * chance
    return stake > _MATERIAL * abs(value)
