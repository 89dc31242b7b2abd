"""The answer in two or three sentences: the capital, what drives it, and how far model risk could move it."""

import math

import numpy as np

from gfgm_sim.analysis.run import Analysis
from gfgm_sim.model.measures import SCR, Measure
from gfgm_sim.report.blocks import stated
from gfgm_sim.report.ranking import Column, Ranking, main_measure, share_columns
from gfgm_sim.report.sections.answer import ends_of, envelope_of, has_ranges, only_value, proven_ends
from gfgm_sim.report.sections.comparison import highest_rival
from gfgm_sim.report.sections.sectors import by_sector
from gfgm_sim.support.formats import figure

_DIGITS = 4
_MOST_DRIVERS = 3
_HALF_A_POINT = 0.5
"""A percentage with a smaller error is given without it."""


def opening(analysis: Analysis) -> str:
    measure = main_measure(analysis.problem.measures)
    sentences = [_capital(analysis, measure), _drivers(analysis, measure), _model_risk(analysis, measure)]
    return " ".join(filter(None, sentences))


def _capital(analysis: Analysis, measure: Measure) -> str:
    problem = analysis.problem
    unit = f" {problem.unit}" if problem.unit else ""
    subject = f"The capital, {measure}," if isinstance(measure, SCR) else str(measure)
    if analysis.setup.book is None and has_ranges(analysis):
        ends = ends_of(analysis, measure, _DIGITS)
        text = f"{subject} lies between {ends.lower} and {ends.upper}{unit}, depending on how the risks move together"
    else:
        value = only_value(analysis, measure, _DIGITS)
        text = f"{subject} is {'infinite' if value == 'inf' else value + unit}"
    if problem.reinsurance:
        text += " net of reinsurance" + " and" * bool(problem.covers)
    if problem.covers:
        text += f" before the {'cover' if len(problem.covers) == 1 else 'covers'} on the total"
    mean = Column.of_means(analysis.results).total
    if str(measure) == "mean" or not math.isfinite(mean):
        return f"{text}."
    relation = "on top of" if isinstance(measure, SCR) else "against"
    return f"{text}, {relation} an expected {'loss' if mean >= 0 else 'gain'} of {figure(abs(mean), digits=_DIGITS)}."


def _drivers(analysis: Analysis, measure: Measure) -> str:
    """The largest sectors, if there are several, or else the largest risks."""
    table, what = analysis.results, "contributor"
    if "sector" in table and len(set(table["sector"].values)) > 1:
        table, what = by_sector(table).rename(sector="risk"), "sector"
    ranking = Ranking.of(table)
    column = share_columns(table)[ranking.measure] if ranking.measure else Column.of_means(table)
    if analysis.problem.d == 1 or not 0 < column.total < math.inf:
        return ""

    def named(j: int) -> str:
        share, error = 100 * column.values[j] / column.total, 100 * column.errors[j] / column.total
        text = stated(share, error, column.is_simulated, 2) if error > _HALF_A_POINT else figure(share, digits=2)
        return f"{table['risk'].values[j]} ({text}%)"

    if np.ptp(column.values) <= column.errors.max():
        return f"The {len(column.values):,} {'risks' if what == 'contributor' else 'sectors'} contribute about equally."
    first, *others = (named(j) for j in ranking.largest(_MOST_DRIVERS) if column.values[j] > 0)
    of = "" if ranking.measure == str(measure) else f", by {ranking.measure or 'expected loss'},"
    return f"The largest {what}{of} is {first}" + (f", followed by {' and '.join(others)}." if others else ".")


def _model_risk(analysis: Analysis, measure: Measure) -> str:
    if analysis.problem.d == 1 or str(measure) == "mean":
        return ""
    clauses = []
    if has_ranges(analysis):
        ends, proven = ends_of(analysis, measure, _DIGITS), proven_ends(analysis, measure, _DIGITS)
        if proven:
            clauses.append(f"stays within {proven.lower} to {proven.upper} over the GFGM class")
        elif analysis.setup.book and ends.lower != ends.upper:
            clauses.append(f"runs from {ends.lower} to {ends.upper} over the GFGM class")
    if rival := highest_rival(analysis.results, str(measure)):
        words, found = rival
        clauses.append(f"reaches about {figure(found.value, digits=_DIGITS - 1)} under {words}")
    if measure in analysis.findings.envelopes:
        envelope = envelope_of(analysis, measure, _DIGITS)
        if envelope.upper == "inf":
            clauses.append("has no known upper limit under arbitrary dependence")
        else:
            clauses.append(f"cannot leave {envelope.lower} to {envelope.upper} under any copula at all")
    if not clauses:
        return "How far another dependence could move it was not computed."
    *first_clauses, last = clauses
    listed = f"{', '.join(first_clauses)}, and {last}" if first_clauses else last
    return f"Model risk: with the same risks but another dependence, {measure} {listed}."
