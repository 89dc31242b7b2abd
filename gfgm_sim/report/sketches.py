"""Which plots the page gets. They start from what the analysis has, and compute only the rest."""

import math
from functools import partial

from matplotlib.axes import Axes

from gfgm_sim import plot
from gfgm_sim.analysis.run import Analysis
from gfgm_sim.model.measures import Measure
from gfgm_sim.model.portfolio import Portfolio
from gfgm_sim.plot.shares import concentration
from gfgm_sim.report.images import Sketch
from gfgm_sim.report.range_sketches import range_sketches
from gfgm_sim.report.ranking import main_measure
from gfgm_sim.simulation.curves import simulated_curves

_MOST_KINDS_FOR_MEANS = 1000
"""Each unlike risk costs a curve of conditional means."""
_MANY_RISKS = 40
"""With more, the largest few say little, and the concentration of the rest is drawn too."""
_HISTOGRAM_DRAWS = 100_000
_HISTOGRAM_LOSSES = 10**8
"""Draws times risks: a large book's histogram gets fewer draws."""


def sketches(analysis: Analysis) -> list[Sketch]:
    values = analysis.results[analysis.findings.route.value if analysis.setup.book else "upper"].values
    finite = [measure for measure, value in zip(analysis.problem.measures, values, strict=True) if math.isfinite(value)]
    ranges = range_sketches(analysis, finite, main_measure(finite)) if finite else []
    return [_total(analysis), *ranges, *_contributions(analysis, finite), *_means(analysis)]


def _total(analysis: Analysis) -> Sketch:
    book, whose = analysis.setup.book, analysis.problem.chosen_in_words
    if book is None:
        first = analysis.findings.bounds[analysis.problem.measures[0]]
        book, whose = analysis.problem.portfolio(first.upper.law), f"the worst case of {first.measure}"
    exact = "the exact law, over " if book.has_exact_results else ""
    caption = f"The total under {whose}: {exact}a histogram of draws."
    return Sketch(caption, partial(plot.total, book, _draws(book), rng=analysis.setup.seed))


def _draws(book: Portfolio) -> int:
    return min(_HISTOGRAM_DRAWS, _HISTOGRAM_LOSSES // book.d)


def _contributions(analysis: Analysis, measures: list[Measure]) -> list[Sketch]:
    results, d = analysis.results, analysis.problem.d
    if "allocation" not in results or d == 1:
        return []
    allocated = [measure for measure in measures if results["allocation"].sel(measure=str(measure)).notnull().all()]
    if not allocated:
        return []
    main = main_measure(allocated)
    caption = f"Each risk's Euler share of {main}. The shares add up to it."
    if analysis.findings.is_simulated:
        caption += " They are simulated, and the whiskers are 95% intervals."
    result = [Sketch(caption, partial(plot.contributions, results, main))]
    shares = results["allocation"].sel(measure=str(main))
    if d > _MANY_RISKS and shares.sum() > 0:
        caption = f"How much of {main} the largest contributors make up."
        result.append(Sketch(caption, partial(concentration, shares, str(main))))
    return result


def _means(analysis: Analysis) -> list[Sketch]:
    book = analysis.setup.book
    if book is None or book.d == 1 or len(book.risks.kinds) > _MOST_KINDS_FOR_MEANS:
        return []
    caption = "Which risks make up a total of a given size, on average."
    if analysis.findings.is_simulated:
        return [Sketch(f"{caption} Simulated.", partial(_simulated_means, book, analysis.setup.seed))]
    method = analysis.results.attrs["exact_method"]
    has_atoms_off_lattice = method == "low frequencies" or (book.risks.discrete and method == "refined lattice")
    if has_atoms_off_lattice:  # There is then no density to condition on.
        return []
    return [Sketch(caption, partial(plot.conditional_means, book))]


def _simulated_means(book: Portfolio, seed: int, ax: Axes) -> None:
    plot.conditional_means(simulated_curves(book, _draws(book), rng=seed), ax=ax)
