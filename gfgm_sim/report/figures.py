"""The plots of the page, each as an image that needs no other file."""

import base64
import io
import math
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import ScalarFormatter

from gfgm_sim import plot
from gfgm_sim.analysis.run import Analysis
from gfgm_sim.bounds.space import is_lumpy
from gfgm_sim.bounds.tables import bounds_over_level
from gfgm_sim.errors import LimitError
from gfgm_sim.model.measures import TailMeasure
from gfgm_sim.model.portfolio import Portfolio
from gfgm_sim.plot.bands import LEVELS, ROUGH
from gfgm_sim.plot.shares import concentration
from gfgm_sim.support.numerics import Interval
from gfgm_sim.support.progress import progress

_MOST_KINDS_FOR_CURVES = 150
_MOST_KINDS_FOR_MEANS = 1000
_LARGE_AMOUNTS = Interval(1e5, 1e15)
_MANY_RISKS = 40
"""With more, the largest few say little, and the concentration of the rest is drawn too."""
_HISTOGRAM_CELLS = 10**8


class Picture(NamedTuple):
    caption: str
    source: str
    """A data URL; empty where the plot was out of reach, and the caption says why."""


def pictures(analysis: Analysis) -> list[Picture]:
    plans, result = list(_plans(analysis)), []
    with progress("Drawing", len(plans)) as report:
        for caption, draw in plans:
            result.append(_picture(caption, draw))
            report(len(result))
    return result


def _plans(analysis: Analysis) -> Iterator[tuple[str, Callable[..., Any]]]:
    problem, results = analysis.problem, analysis.results
    values = results["exact" if problem.law else "upper"].values
    finite = [measure for measure, value in zip(problem.measures, values, strict=True) if math.isfinite(value)]
    tails = {type(m).__name__: m for m in finite if isinstance(m, TailMeasure)}
    book = problem.portfolio(problem.law or analysis.bounds[0].upper.law)
    whose = "the chosen law" if problem.law else f"the worst case of {analysis.bounds[0].measure}"
    draws, seed = min(100_000, _HISTOGRAM_CELLS // book.d), int(results.attrs["seed"])
    yield (
        f"The total under {whose}: the exact law, over a histogram of draws.",
        partial(plot.total, book, draws, rng=seed),
    )

    if analysis.bounds and len(book.risks.kinds) <= _MOST_KINDS_FOR_CURVES and not is_lumpy(book.risks):
        for name, measure in tails.items():
            levels = sorted(
                {*(level for level in LEVELS if level < measure.level or level == LEVELS[-1]), measure.level}
            )
            caption = f"{name} at other levels. No copula at all can leave the dashed lines."
            yield caption, partial(_levels, analysis, name, levels)
        if finite and not any(problem.correlations.values()):
            main = tails.get("ES", finite[0])
            caption = f"How the range of {main} would move with another p, common to all risks."
            yield caption, partial(plot.against_p, problem.margins, main, survival=problem.survival)
    if problem.law and book.d > 1:
        allocated = [m for m in finite if results["allocation"].sel(measure=str(m)).notnull().all()]
        if allocated:
            main = tails.get("ES", allocated[0])
            yield (
                f"Each risk's Euler share of {main}. The shares add up to it.",
                partial(plot.contributions, results, main),
            )
            shares = results["allocation"].sel(measure=str(main))
            if book.d > _MANY_RISKS and shares.sum() > 0:
                yield f"How much of {main} the largest contributors make up.", partial(concentration, shares, str(main))
        if _has_conditional_means(book, results.attrs["exact_method"]):
            yield ("Which risks make up a total of a given size, on average.", partial(plot.conditional_means, book))


def _has_conditional_means(book: Portfolio, method: str) -> bool:
    """A total with atoms off every lattice has no density to condition on, and each unlike risk costs a curve."""
    off_lattice = method == "low frequencies" or (book.risks.discrete and method == "refined lattice")
    return not off_lattice and len(book.risks.kinds) <= _MOST_KINDS_FOR_MEANS


def _levels(analysis: Analysis, name: str, levels: list[float], ax: Any) -> None:
    problem = analysis.problem
    if problem.law:
        plot.against_level(problem.portfolio(problem.law), name, levels, ax=ax, **problem.correlations)
    else:
        options = ROUGH | problem.correlations
        plot.band(bounds_over_level(problem.margins, problem.p, name, levels, problem.survival, **options), ax=ax)


def _without_offsets(ax: Axes) -> None:
    """Large amounts are written as 2.5M, since a lone 1e6 at the end of an axis is easily missed."""
    for axis in (ax.xaxis, ax.yaxis):
        is_large = _LARGE_AMOUNTS.low <= np.ptp(axis.get_view_interval()) < _LARGE_AMOUNTS.high
        if is_large and isinstance(axis.get_major_formatter(), ScalarFormatter):
            axis.set_major_formatter(lambda amount, _: _abbreviated(amount))


def _abbreviated(amount: float) -> str:
    for size, suffix in ((1e12, "tn"), (1e9, "bn"), (1e6, "M"), (1e3, "k")):
        if abs(amount) >= size:
            return f"{amount / size:.10g}{suffix}"
    return f"{amount:g}"


def _picture(caption: str, draw: Callable[..., Any]) -> Picture:
    # Text stays text in the SVG, so the reader's own fonts draw the names that matplotlib's lack.
    with (
        mpl.rc_context({"svg.fonttype": "none", "svg.hashsalt": "gfgm-sim", "axes.titlesize": 11}),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure, image = Figure(figsize=(4.8, 3.3), layout="constrained"), io.BytesIO()
        try:
            draw(ax=figure.subplots())
        except LimitError as error:
            return Picture(f"Not drawn: {caption} ({error})", "")
        for ax in figure.axes:
            _without_offsets(ax)
        figure.savefig(image, format="svg", metadata={"Date": None, "Creator": None})
    return Picture(caption, "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode())
