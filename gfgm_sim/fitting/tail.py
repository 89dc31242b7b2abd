"""Whether a fitted copula understates the tail of the rows' own totals."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from gfgm_sim.fitting.observed import by_chance, observed_values
from gfgm_sim.model.copula import GFGM
from gfgm_sim.model.draws_only import DrawsOnlyCopula
from gfgm_sim.model.measures import Distortion, Measure
from gfgm_sim.numerics.types import BoolArray, FloatArray
from gfgm_sim.support.formats import figure

MATERIAL_GAP = 0.02
"""A smaller share is not worth a word, however many rows make it certain."""
_TAIL_LEVEL = 0.9
"""A VaR or an ES at a lower level tells of the body."""


class _IsOfTheTail:
    """The calculator that says whether a measure tells of the tail."""

    def value_at_risk(self, level: float) -> bool:
        return level >= _TAIL_LEVEL

    def shortfall(self, level: float) -> bool:
        return level >= _TAIL_LEVEL

    def entropic(self, gamma: float) -> bool:
        return True

    def std(self) -> bool:
        return False

    def mean(self) -> bool:
        return False

    def distorted(self, distortion: Distortion) -> bool:
        return True

    def less_mean(self, measure: Measure) -> bool:
        return measure.computed_by(self)


def relative_gaps(values: FloatArray, observed: FloatArray) -> FloatArray:
    """How far each value lies above the rows' own, as a share of that; NaN where that is 0."""
    return (values - observed) / np.where(observed == 0, np.nan, abs(observed))


def beside_the_rows(
    losses: FloatArray, copula: GFGM | DrawsOnlyCopula, measures: Sequence[Measure], exact: xr.Dataset
) -> xr.Dataset:
    """By measure: ``observed``, ``fitted`` and its ``error``, their ``gap``, and whether it is ``understated``."""
    observed, fitted = np.array(observed_values(losses, measures)), exact["value"].values
    columns = {
        "observed": observed,
        "fitted": fitted,
        "error": exact["error"].values,
        "gap": relative_gaps(fitted, observed),
        "understated": understated(losses, copula, measures, observed, exact),
    }
    variables = {name: ("measure", column) for name, column in columns.items()}
    return xr.Dataset(variables, {"measure": list(map(str, measures))})


def understated(
    losses: FloatArray,
    copula: GFGM | DrawsOnlyCopula,
    measures: Sequence[Measure],
    observed: FloatArray,
    fitted: xr.Dataset,
) -> BoolArray:
    """By measure, whether it is of the tail and lies below the rows' own materially, and by more than chance."""
    at_most = (fitted["value"] + fitted["error"]).values
    is_of_the_tail = np.array([measure.computed_by(_IsOfTheTail()) for measure in measures], bool)
    suspects = np.flatnonzero(is_of_the_tail & (relative_gaps(at_most, observed) < -MATERIAL_GAP))
    verdicts = np.zeros(len(measures), bool)
    if len(suspects):
        chance = by_chance(losses, [measures[k] for k in suspects.tolist()], copula)
        verdicts[suspects] = (observed - at_most)[suspects] > chance
    return verdicts


def understatement(diagnostics: xr.Dataset, model: str = "this family") -> str:
    """In plain words, or "" if there is none."""
    table = diagnostics[["observed", "fitted", "error", "gap", "understated"]].to_dataframe()
    clauses = [
        f"its {label} of the total is {-gap:.0%} below that of the rows "
        f"({figure(fitted, error, digits=4)} against {figure(observed, digits=4)})"
        for label, observed, fitted, error, gap, is_understated in table.itertuples()
        if is_understated
    ]
    return f"{model} understates the tail: {', and '.join(clauses)}, which is more than chance" if clauses else ""
