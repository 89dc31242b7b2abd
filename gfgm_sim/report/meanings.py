"""What each measure means, in plain words."""

import numpy as np

from gfgm_sim.model.measures import ES, SCR, Distortion, DualPower, Measure, ProportionalHazard, RVaR, VaR, Wang

_WITHOUT_PARAMETERS = {
    "entropic": "The sure loss that is as bad as the total, at this aversion to risk.",
    "std": "The standard deviation of the total.",
    "mean": "The expected total, which no dependence changes.",
}
_EXAMPLE_YEARS = 100


def meaning(measure: Measure) -> str:
    match measure:
        case VaR(level=level):
            return f"The total stays at or below this with probability {_percent(level)}."
        case ES(level=level):
            return f"The average total in the worst {_percent(1 - level)} of outcomes."
        case SCR(level=level):
            return f"The capital that, on top of the expected total, is enough with probability {_percent(level)}."
        case RVaR(low=low, high=high):
            return f"The average total between its {_percent(low)} and {_percent(high)} quantiles."
        case DualPower(power_at_one=years) if years > 1 and years.is_integer():
            return f"The average of the worst of {years:,.0f} independent years."
        case Distortion():
            return _reweighted(measure)
    return _WITHOUT_PARAMETERS.get(str(measure).partition(" ")[0], "")


def _reweighted(distortion: Distortion) -> str:
    names = {
        ProportionalHazard: "Proportional hazard: the",
        Wang: "Wang's transform: the",
        DualPower: "Dual power: the",
    }
    weight = distortion.g(np.array([1 / _EXAMPLE_YEARS])).item()
    return (
        f"{names.get(type(distortion), 'The')} average total once the outcomes are reweighted, "
        f"so that the worst {_percent(1 / _EXAMPLE_YEARS)} count as {100 * weight:.3g}%."
    )


def _percent(share: float) -> str:
    return f"{100 * share:.6g}%"
