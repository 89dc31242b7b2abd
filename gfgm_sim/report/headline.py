"""What a reader must know before taking the answer and its range at face value."""

from functools import partial

from gfgm_sim.analysis.run import Analysis
from gfgm_sim.analysis.validation import has_large_error
from gfgm_sim.bounds.constraints import CorrelationConstraint, read_constraints
from gfgm_sim.bounds.risk_bounds import Bounds
from gfgm_sim.model.results import MeasureEstimate
from gfgm_sim.report.blocks import Notice
from gfgm_sim.support.formats import LARGE_ERROR


def notices(analysis: Analysis) -> list[Notice]:
    texts = [_of_simulation(analysis), _of_large_errors(analysis), _of_clipping(analysis), _of_the_time_limit(analysis)]
    return [Notice(text, "warning") for text in texts if text]


def is_sharp(bounds: Bounds) -> bool:
    return bounds.lower.sharp and bounds.upper.sharp


def _of_simulation(analysis: Analysis) -> str:
    if not analysis.findings.is_simulated:
        return ""
    setup = analysis.setup
    text = (
        f"The figures under {setup.problem.chosen_in_words} are simulated, from {setup.draws:,} draws "
        f"(seed {setup.seed}). Each risk's own figures, and the limits of each measure, are not."
    )
    if setup.book is not None and not setup.book.has_exact_results:
        text += " Exact figures need a copula with one common factor, or with sectors."
    return text


def _of_large_errors(analysis: Analysis) -> str:
    figures = [] if analysis.findings.is_simulated else [*analysis.findings.figures.items()]
    for measure, bounds in analysis.findings.bounds.items():
        figures += [(measure, MeasureEstimate(end.value, end.error)) for end in (bounds.lower, bounds.upper)]
    rough = dict.fromkeys(str(measure) for measure, each in figures if has_large_error(each, analysis.setup.risks))
    if not rough:
        return ""
    return f"The numerical error of {', '.join(rough)} is large. Where it exceeds {LARGE_ERROR:.1%}, it stands after ±."


def _of_clipping(analysis: Analysis) -> str:
    problem = analysis.problem
    if not problem.nearest or problem.law is None:
        return ""
    cov = problem.law.cov()
    worst = max(
        read_constraints(analysis.setup.risks, **problem.stated_correlations),
        key=partial(CorrelationConstraint.miss, cov=cov),
    )
    text = (
        "The stated correlations are clipped to the nearest that this class reaches: "
        f"in place of {worst} the chosen law has {worst.reached(cov):.4g}."
    )
    if problem.has_correlations and problem.bounds:
        text += (
            " The range holds only for the clipped correlations. Few laws have those, so it may be narrow only "
            "through that clipping; for the stated ones, go by the limits under any copula."
        )
    return text


def _of_the_time_limit(analysis: Analysis) -> str:
    left_open = [str(measure) for measure, ends in analysis.findings.bounds.items() if not is_sharp(ends)]
    if not (left_open and analysis.findings.is_cut_short):
        return ""
    return (
        f"The search was cut short by the time limit of {analysis.problem.time_limit:g} s, so the true range of "
        f"{', '.join(left_open)} may be wider than the one found, up to the proven limits. Raise --time-limit to go on."
    )
