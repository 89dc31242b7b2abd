"""Which plots the page gets. They start from what the analysis has, and compute only the rest."""

import math
from functools import partial

from matplotlib.axes import Axes

from gfgm_sim import plot
from gfgm_sim.analysis.run import Analysis
from gfgm_sim.analysis.workings import Workings, figures_by_measure
from gfgm_sim.bounds.budget import Budget
from gfgm_sim.bounds.risk_bounds import Evaluated, bound_measures
from gfgm_sim.bounds.space import is_lumpy
from gfgm_sim.bounds.tables import bounds_dataset
from gfgm_sim.exact.evaluate import evaluate
from gfgm_sim.model.measures import ES, Measure, VaR
from gfgm_sim.model.portfolio import Portfolio
from gfgm_sim.model.results import Figure
from gfgm_sim.plot.bands import LEVELS, ROUGH_RTOL, ROUGH_SECONDS
from gfgm_sim.plot.canvas import VISIBLE_RTOL
from gfgm_sim.plot.shares import concentration
from gfgm_sim.report.images import Sketch

_MOST_KINDS_FOR_CURVES = 150
"""With more, the bounds at each point of a curve take seconds."""
_MOST_KINDS_FOR_MEANS = 1000
"""Each unlike risk costs a curve of conditional means."""
_MANY_RISKS = 40
"""With more, the largest few say little, and the concentration of the rest is drawn too."""
_HISTOGRAM_DRAWS = 100_000
_HISTOGRAM_LOSSES = 10**8
"""Draws times risks: a large book's histogram gets fewer draws."""


def sketches(analysis: Analysis) -> list[Sketch]:
    workings = analysis.workings
    values = analysis.results["exact" if workings.book else "upper"].values
    finite = [measure for measure, value in zip(analysis.problem.measures, values, strict=True) if math.isfinite(value)]
    return [_total(workings), *_ranges(workings, finite), *_contributions(analysis, finite), *_means(analysis)]


def _total(workings: Workings) -> Sketch:
    book, whose = workings.book, "the chosen law"
    if book is None:
        first = workings.bounds[workings.problem.measures[0]]
        book, whose = workings.problem.portfolio(first.upper.law), f"the worst case of {first.measure}"
    draws = min(_HISTOGRAM_DRAWS, _HISTOGRAM_LOSSES // book.d)
    caption = f"The total under {whose}: the exact law, over a histogram of draws."
    return Sketch(caption, partial(plot.total, book, draws, rng=workings.seed))


def _ranges(workings: Workings, measures: list[Measure]) -> list[Sketch]:
    problem, risks = workings.problem, workings.risks
    if not measures or not workings.bounds or len(risks.kinds) > _MOST_KINDS_FOR_CURVES or is_lumpy(risks):
        return []
    last_of_each_kind = {type(measure): measure for measure in measures if isinstance(measure, VaR | ES)}
    result = []
    for kind, measure in last_of_each_kind.items():
        caption = f"{kind.__name__} at other levels. No copula at all can leave the dashed lines."
        result.append(Sketch(caption, partial(_against_level, workings, measure)))
    if risks.d > 1 and not problem.has_correlations:
        main = _main(measures)
        caption = f"How the range of {main} would move with another p, common to all risks."
        result.append(Sketch(caption, partial(plot.against_p, problem.margins, main, survival=problem.survival)))
    return result


def _against_level(workings: Workings, measure: VaR | ES, ax: Axes) -> None:
    """At the usual levels below the measure's own, at its own, and at the highest usual one."""
    kind = type(measure)
    levels = sorted({*(level for level in LEVELS if level < measure.level), measure.level, max(LEVELS)})
    wanted: list[Measure] = [kind(level) for level in levels]
    missing = [each for each in wanted if each not in workings.bounds]

    known = None
    if workings.book:
        known = Evaluated(workings.book.copula.law, workings.figures | _rough_figures(workings.book, missing))
    rough = bound_measures(
        workings.risks,
        missing,
        workings.demands,
        budget=Budget(ROUGH_SECONDS * len(missing)),
        rtol=ROUGH_RTOL,
        known=known,
    )
    bounds = workings.bounds | dict(zip(missing, rough, strict=True))

    curve = bounds_dataset("level", levels, [bounds[each] for each in wanted]).assign_attrs(measure=kind.__name__)
    chosen = [known.figures[each].value for each in wanted] if known else None
    plot.band(curve, chosen, ax=ax)


def _rough_figures(book: Portfolio, measures: list[Measure]) -> dict[Measure, Figure]:
    return figures_by_measure(measures, evaluate(book, measures, rtol=VISIBLE_RTOL)) if measures else {}


def _contributions(analysis: Analysis, measures: list[Measure]) -> list[Sketch]:
    results, d = analysis.results, len(analysis.problem.p)
    if "allocation" not in results or d == 1:
        return []
    allocated = [measure for measure in measures if results["allocation"].sel(measure=str(measure)).notnull().all()]
    if not allocated:
        return []
    main = _main(allocated)
    caption = f"Each risk's Euler share of {main}. The shares add up to it."
    result = [Sketch(caption, partial(plot.contributions, results, main))]
    shares = results["allocation"].sel(measure=str(main))
    if d > _MANY_RISKS and shares.sum() > 0:
        caption = f"How much of {main} the largest contributors make up."
        result.append(Sketch(caption, partial(concentration, shares, str(main))))
    return result


def _means(analysis: Analysis) -> list[Sketch]:
    book = analysis.workings.book
    if book is None or book.d == 1 or len(book.risks.kinds) > _MOST_KINDS_FOR_MEANS:
        return []
    method = analysis.results.attrs["exact_method"]
    has_atoms_off_lattice = method == "low frequencies" or (book.risks.discrete and method == "refined lattice")
    if has_atoms_off_lattice:  # There is then no density to condition on.
        return []
    return [Sketch("Which risks make up a total of a given size, on average.", partial(plot.conditional_means, book))]


def _main(measures: list[Measure]) -> Measure:
    """The last ES, or else the first measure."""
    shortfalls = [measure for measure in measures if isinstance(measure, ES)]
    return shortfalls[-1] if shortfalls else measures[0]
