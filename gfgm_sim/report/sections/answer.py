"""The answer first: each measure under the chosen copula, between its bounds and the envelope."""

import math

import pandas as pd

from gfgm_sim.analysis.run import Analysis
from gfgm_sim.bernoulli.base import Law
from gfgm_sim.bernoulli.trees.law import Markov
from gfgm_sim.bounds.risk_bounds import Bound
from gfgm_sim.model.measures import Measure
from gfgm_sim.model.results import MeasureEstimate
from gfgm_sim.report.blocks import (
    Bar,
    Card,
    Cards,
    Ends,
    PageBlock,
    TerminalBlock,
    TextTable,
    stated,
)
from gfgm_sim.report.headline import is_sharp, notices
from gfgm_sim.report.meanings import meaning
from gfgm_sim.report.ranking import Column
from gfgm_sim.report.sections.base import Section, nested, table_along
from gfgm_sim.support import limits
from gfgm_sim.support.formats import figure, rounded, with_error

_CARD_DIGITS = 4
_TABLE_DIGITS = 6
_ENVELOPE_DIGITS = 5
_OPEN_ENDS = "A case that is given as a range lies within it: some law gives the inner end, and none passes the outer."


class Answer(Section):
    heading = "The answer"
    table_names = ("measures", "laws")

    def heading_for(self, analysis: Analysis) -> str:
        return f"{self.heading} and its range" if has_ranges(analysis) or _has_envelopes(analysis) else self.heading

    def terminal(self, analysis: Analysis) -> list[TerminalBlock]:
        return [*notices(analysis), ranges(analysis) if has_ranges(analysis) else values(analysis)]

    def page(self, analysis: Analysis) -> list[PageBlock]:
        cards = Cards([_card(analysis, measure) for measure in analysis.problem.measures])
        tables = [ranges(analysis)] if has_ranges(analysis) else []
        return [*notices(analysis), cards, *tables]

    def tables(self, analysis: Analysis) -> list[pd.DataFrame]:
        return [table_along(analysis.results, "measure").reset_index(), _laws(analysis)]

    def json(self, analysis: Analysis) -> dict[str, object]:
        results = analysis.results
        own = results.drop_dims("copula", errors="ignore")
        by_measure = own[[name for name, variable in own.items() if "measure" in variable.dims]]
        return {"measures": nested(by_measure, "measure")}


def has_ranges(analysis: Analysis) -> bool:
    """A single risk has no dependence to range over, and a limit may have left the bounds out."""
    return analysis.problem.d > 1 and bool(analysis.findings.bounds)


def values(analysis: Analysis) -> TextTable:
    """Each measure's one value, where there is no range; between the limits under any copula, if those are known."""
    problem, between = analysis.problem, _has_envelopes(analysis)
    rows = []
    for measure in problem.measures:
        cells = [only_value(analysis, measure, _TABLE_DIGITS)]
        if between:
            envelope = envelope_of(analysis, measure, _ENVELOPE_DIGITS)
            cells = [envelope.lower, *cells, envelope.upper]
        if observed := _observed(analysis, measure, _TABLE_DIGITS):
            cells.append(observed)
        rows.append([str(measure), *cells])
    header = ["measure", "any copula", _chosen_heading(analysis), "any copula"] if between else ["measure", "value"]
    header += ["observed"] if "observed" in analysis.results else []
    title = f"The measures under {problem.chosen_in_words}" if problem.copula else "The measures"
    return TextTable(title, header, rows, is_simulated=analysis.findings.is_simulated)


def ranges(analysis: Analysis) -> TextTable:
    problem = analysis.problem
    header = ["measure", "any copula", "best case"]
    header += [_chosen_heading(analysis)] if analysis.setup.book else []
    header += ["worst case", "any copula"]
    header += ["observed"] if "observed" in analysis.results else []

    rows = []
    for measure, bounds in analysis.findings.bounds.items():
        ends, envelope = ends_of(analysis, measure, _TABLE_DIGITS), envelope_of(analysis, measure, _ENVELOPE_DIGITS)
        cells = [
            str(measure),
            envelope.lower,
            _with_limit(ends.lower, bounds.lower),
            _chosen(analysis, measure, _TABLE_DIGITS),
            _with_limit(ends.upper, bounds.upper),
            envelope.upper,
            _observed(analysis, measure, _TABLE_DIGITS),
        ]
        rows.append([cell for cell in cells if cell is not None])

    title = "The range over all GFGM copulas with this p"
    if problem.has_correlations:
        title += f" and the {'nearest attainable' if problem.nearest else 'stated'} correlations"
    all_sharp = all(map(is_sharp, analysis.findings.bounds.values()))
    note = "" if all_sharp else _OPEN_ENDS
    if problem.copula:
        note += f" The {problem.copula.name} copula is not GFGM, so it may lie beyond the best or the worst case."
    return TextTable(title, header, rows, note.strip(), analysis.findings.is_simulated)


def _has_envelopes(analysis: Analysis) -> bool:
    return analysis.problem.d > 1 and bool(analysis.findings.envelopes)


def _chosen_heading(analysis: Analysis) -> str:
    copula = analysis.problem.copula
    return copula.name if copula else "chosen law"


def _card(analysis: Analysis, measure: Measure) -> Card:
    problem, findings = analysis.problem, analysis.findings
    copula = problem.chosen_in_words if problem.copula else ""
    card = Card(
        str(measure),
        meaning(measure),
        value=(_chosen if has_ranges(analysis) else only_value)(analysis, measure, _CARD_DIGITS),
        observed=_observed(analysis, measure, _CARD_DIGITS),
        copula=f"{copula}, simulated, with one standard error" if findings.is_simulated else copula,
    )
    if _has_envelopes(analysis):
        card = card._replace(envelope=envelope_of(analysis, measure, _CARD_DIGITS), bar=_bar(analysis, measure))
    if not has_ranges(analysis):
        return card
    ends, proven = ends_of(analysis, measure, _CARD_DIGITS), proven_ends(analysis, measure, _CARD_DIGITS)
    return card._replace(ends=ends, limits=proven)


def proven_ends(analysis: Analysis, measure: Measure, digits: int) -> Ends | None:
    """The limits that no law of the class passes, unless both ends are sharp."""
    bounds = analysis.findings.bounds[measure]
    if is_sharp(bounds):
        return None
    return Ends(figure(bounds.lower.limit, digits=digits), figure(bounds.upper.limit, digits=digits))


def _is_a_mean_of_zero(analysis: Analysis, measure: Measure) -> bool:
    """As the table of risks shows it. No dependence changes it."""
    return str(measure) == "mean" and Column.of_means(analysis.results).total == 0


def _chosen(analysis: Analysis, measure: Measure, digits: int) -> str | None:
    chosen = analysis.findings.figures.get(measure)
    if chosen and not analysis.findings.is_simulated and _is_a_mean_of_zero(analysis, measure):
        return "0"
    return stated(chosen.value, chosen.error, analysis.findings.is_simulated, digits) if chosen else None


def only_value(analysis: Analysis, measure: Measure, digits: int) -> str:
    """The chosen copula's value or, for a single risk without one, that of any law."""
    if chosen := _chosen(analysis, measure, digits):
        return chosen
    known = analysis.findings.bounds[measure].upper
    return with_error(known.value, known.error, digits)


def _observed(analysis: Analysis, measure: Measure, digits: int) -> str | None:
    if "observed" not in analysis.results:
        return None
    return figure(analysis.results["observed"].sel(measure=str(measure)).item(), digits=digits)


def ends_of(analysis: Analysis, measure: Measure, digits: int) -> Ends:
    if _is_a_mean_of_zero(analysis, measure):
        return Ends("0", "0")
    bounds = analysis.findings.bounds[measure]
    chosen = analysis.findings.figures[measure] if analysis.problem.law else None  # Only a law is of the class.

    def text(end: Bound, outwards: int) -> str:
        if chosen and _is_the_chosen_value(end, outwards, chosen):
            return with_error(chosen.value, chosen.error, digits)
        return with_error(end.value, end.error, digits)

    return Ends(lower=text(bounds.lower, outwards=-1), upper=text(bounds.upper, outwards=1))


def _is_the_chosen_value(end: Bound, outwards: int, chosen: MeasureEstimate) -> bool:
    """Whether the two are equal, or so close that rounding alone would show the chosen law beyond the end."""
    if end.value == chosen.value:
        return True
    is_within_errors = abs(end.value - chosen.value) <= end.error + chosen.error
    seems_beyond = outwards * rounded(chosen.value, chosen.error) > outwards * rounded(end.value, end.error)
    return is_within_errors and seems_beyond


def _with_limit(text: str, end: Bound) -> str:
    """An end that is not sharp lies between the value that some law attains and the proven limit."""
    if end.sharp:
        return text
    return f"{figure(end.limit)} to {text}" if end.limit < end.value else f"{text} to {figure(end.limit)}"


def envelope_of(analysis: Analysis, measure: Measure, digits: int) -> Ends:
    """It is made from the risks' own figures, so it shows no digit finer than their error."""
    if _is_a_mean_of_zero(analysis, measure):
        return Ends("0", "0")
    error = analysis.results["standalone_error"].sel(measure=str(measure)).values.sum()
    envelope = analysis.findings.envelopes[measure]
    return Ends(*(figure(rounded(end, error), digits=digits) for end in (envelope.lower, envelope.upper)))


def _bar(analysis: Analysis, measure: Measure) -> Bar | None:
    findings = analysis.findings
    envelope, bounds, chosen = findings.envelopes[measure], findings.bounds.get(measure), findings.figures.get(measure)
    start = float(envelope.lower)
    length = float(envelope.upper) - start
    if not 0 < length < math.inf:
        return None

    def place(value: float) -> float:
        return 100 * min(max((value - start) / length, 0), 1)

    lower, upper = (place(bounds.lower.value), place(bounds.upper.value)) if bounds else (None, None)
    return Bar(lower, upper, place(chosen.value) if chosen else None)


def _laws(analysis: Analysis) -> pd.DataFrame:
    """The laws that attain the bounds."""
    rows = []
    for bounds in analysis.findings.bounds.values():
        for side, end in (("lower", bounds.lower), ("upper", bounds.upper)):
            rows += [(bounds.measure, side, outcome, probability) for outcome, probability in _outcomes(end.law)]
    return pd.DataFrame(rows, columns=["measure", "end", "outcome", "probability"])


def _outcomes(law: Law) -> list[tuple[str, float]]:
    """An exchangeable law by its counts, and any other by its outcomes, where they can be listed."""
    if isinstance(law, Markov):  # It has 2^d outcomes, and is at an end only as the law that the user stated.
        return [(f"the chosen {law.name} law", 1.0)]
    if law.is_exchangeable:
        return [(f"any {count} on", mass) for count, mass in enumerate(law.count_pmf()) if mass]
    if law.is_independent and law.d > limits.DENSE_RISKS.most:
        return [("independent", 1.0)]
    return [(f"I={digits}", mass) for digits, mass in law.outcome_texts()]
