"""Risk measures, and the labels by which users name them."""

from gfgm_sim.model.measures.base import Calculator, Distortion, Measure
from gfgm_sim.model.measures.distortions import DualPower, ProportionalHazard, RVaR, Wang
from gfgm_sim.model.measures.labels import MeasureLike, MeasuresLike, as_measure, as_measures
from gfgm_sim.model.measures.moments import Entropic, Mean, Std
from gfgm_sim.model.measures.quantiles import ES, SCR, TailMeasure, VaR, levels_of

__all__ = [
    "ES",
    "SCR",
    "Calculator",
    "Distortion",
    "DualPower",
    "Entropic",
    "Mean",
    "Measure",
    "MeasureLike",
    "MeasuresLike",
    "ProportionalHazard",
    "RVaR",
    "Std",
    "TailMeasure",
    "VaR",
    "Wang",
    "as_measure",
    "as_measures",
    "levels_of",
]
