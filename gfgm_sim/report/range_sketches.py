"""The plots of the bounds against the level and against ``p``. They pass through the figures of the table."""

import math
from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from gfgm_sim import plot
from gfgm_sim.analysis.findings import figures_by_measure
from gfgm_sim.analysis.run import Analysis
from gfgm_sim.bounds.budget import Budget
from gfgm_sim.bounds.risk_bounds import Bounds, Evaluated, bound_measures
from gfgm_sim.bounds.route import is_loan_book
from gfgm_sim.bounds.tables import bounds_dataset
from gfgm_sim.exact.evaluate import evaluate
from gfgm_sim.margins.risks import TwoStateRisks
from gfgm_sim.model.measures import ES, Measure, VaR
from gfgm_sim.model.portfolio import Portfolio
from gfgm_sim.model.results import MeasureEstimate
from gfgm_sim.model.splitting import split_risks
from gfgm_sim.plot.bands import COMMON_P, LEVELS, ROUGH_RTOL, ROUGH_SECONDS
from gfgm_sim.plot.canvas import ORANGE, VISIBLE_RTOL
from gfgm_sim.report.headline import is_sharp
from gfgm_sim.report.images import Sketch
from gfgm_sim.report.sections.other_p import reaching_p

_MOST_KINDS_FOR_CURVES = 150
"""With more, the bounds at each point of a curve take seconds."""
_SAME_P = 0.02
"""A usual ``p`` this near to the book's own is left out of the curve."""


def range_sketches(analysis: Analysis, measures: list[Measure], main: Measure) -> list[Sketch]:
    """For some finite measures, of which the ``main`` one is also drawn against ``p``."""
    problem, risks = analysis.problem, analysis.setup.risks
    if not analysis.findings.bounds or len(risks.kinds) > _MOST_KINDS_FOR_CURVES or is_loan_book(risks):
        return []
    last_of_each_kind = {type(measure): measure for measure in measures if isinstance(measure, VaR | ES)}
    result = []
    for kind, measure in last_of_each_kind.items():
        caption = f"{kind.__name__} at other levels. No copula at all can leave the dashed lines."
        result.append(Sketch(caption, partial(_against_level, analysis, measure)))
    if risks.d > 1:
        caption = f"How the range of {main} would move with another p, common to all risks"
        caption += ", whatever the correlations." if problem.has_correlations else "."
        if reaching_p(analysis.results):
            caption += " Triangles mark each p that was tried and is not ruled out by the stated ones."
        result.append(Sketch(caption, partial(_against_p, analysis, main)))
    return result


def _against_level(analysis: Analysis, measure: VaR | ES, ax: Axes) -> None:
    """At the usual levels below the measure's own, at its own, and at the highest usual one."""
    kind = type(measure)
    levels = sorted({*(level for level in LEVELS if level < measure.level), measure.level, max(LEVELS)})
    wanted: list[Measure] = [kind(level) for level in levels]
    missing = [each for each in wanted if each not in analysis.findings.bounds]

    known = None
    if (book := analysis.setup.book) and book.has_indicators:
        known = Evaluated(book.law, analysis.findings.figures | _rough_figures(book, missing))
    rough = _rough_bounds(analysis, analysis.setup.risks, missing, _time_for(analysis, len(missing)), known)
    bounds = analysis.findings.bounds | dict(zip(missing, rough, strict=True))

    curve = bounds_dataset("level", levels, [bounds[each] for each in wanted]).assign_attrs(measure=kind.__name__)
    figures = known.figures if known else analysis.findings.figures  # Another copula is marked at the table's levels.
    chosen = [figures[each].value if each in figures else math.nan for each in wanted] if figures else None
    plot.band(_with_even_limits(curve), chosen, ax=ax)


def _against_p(analysis: Analysis, measure: Measure, ax: Axes) -> None:
    """Where the risks have one ``p`` and no correlations are known, the curve passes through the table's figures."""
    problem = analysis.problem
    (own_p, *other_p) = sorted(set(analysis.setup.risks.p.tolist()))
    points = sorted(COMMON_P if other_p else [own_p, *(p for p in COMMON_P if abs(p - own_p) >= _SAME_P)])
    bounds = {} if other_p or problem.has_correlations else {own_p: analysis.findings.bounds[measure]}
    missing = [p for p in points if p not in bounds]
    budget = _time_for(analysis, len(missing))
    for done, p in enumerate(missing):
        risks = split_risks(problem.margins, np.full(analysis.setup.risks.d, p), problem.survival)
        (bounds[p],) = _rough_bounds(analysis, risks, [measure], budget.part(1 / (len(missing) - done)))

    curve = bounds_dataset("p", points, [bounds[p] for p in points]).assign_attrs(measure=str(measure))
    has_a_dot = problem.law is not None and not other_p
    chosen = (
        [analysis.findings.figures[measure].value if p == own_p else math.nan for p in points] if has_a_dot else None
    )
    plot.band(_with_even_limits(curve), chosen, ax=ax)
    if reaching := reaching_p(analysis.results):
        ax.plot(reaching, [0] * len(reaching), "^", color=ORANGE, transform=ax.get_xaxis_transform(), clip_on=False)


def _with_even_limits(curve: xr.Dataset) -> xr.Dataset:
    """The points are searched to unlike depths, which would show as spikes in the proven limit.

    A looser limit is still proven, so each is drawn at the widest gap of its side, and within the envelope.
    """
    lower_gap = (curve["lower"] - curve["lower_limit"]).max()
    upper_gap = (curve["upper_limit"] - curve["upper"]).max()
    return curve.assign(
        lower_limit=np.maximum(curve["lower"] - lower_gap, curve["envelope_lower"]),
        upper_limit=np.minimum(curve["upper"] + upper_gap, curve["envelope_upper"]),
    )


def _time_for(analysis: Analysis, points: int) -> Budget:
    """A curve gets no more time than the table had."""
    return Budget(min(points * ROUGH_SECONDS, analysis.problem.time_limit))


def _rough_bounds(
    analysis: Analysis, risks: TwoStateRisks, measures: list[Measure], budget: Budget, known: Evaluated | None = None
) -> list[Bounds]:
    """Where the table is sharp, an end that a rough search leaves open is searched as the table's were."""
    constraints = analysis.setup.constraints if risks is analysis.setup.risks else []  # They belong to their p.
    search = partial(bound_measures, risks, constraints=constraints, budget=budget, known=known)
    found = dict(zip(measures, search(measures, rtol=ROUGH_RTOL), strict=True))
    left_open = [measure for measure in measures if not is_sharp(found[measure])]
    if left_open and not budget.spent and all(map(is_sharp, analysis.findings.bounds.values())):
        for measure, finer in zip(left_open, search(left_open), strict=True):
            if is_sharp(finer):
                found[measure] = finer
    return list(found.values())


def _rough_figures(book: Portfolio, measures: list[Measure]) -> dict[Measure, MeasureEstimate]:
    return figures_by_measure(measures, evaluate(book, measures, rtol=VISIBLE_RTOL)) if measures else {}
