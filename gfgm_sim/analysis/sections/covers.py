"""The figures of the total, gross, ceded and net of each cover."""

import xarray as xr

from gfgm_sim.analysis.caveats import Topic
from gfgm_sim.analysis.findings import Findings
from gfgm_sim.analysis.questions import ReturnPeriod, StatedCover, Threshold
from gfgm_sim.analysis.routes import Route, cover_parts
from gfgm_sim.analysis.sections.views import View, gathered, mean_and_measures
from gfgm_sim.analysis.setup import Setup
from gfgm_sim.analysis.validation import Check, Judgement
from gfgm_sim.errors import InputError, located, warn
from gfgm_sim.exact.cover.terms import Terms
from gfgm_sim.model.measures import Measure, VaR
from gfgm_sim.model.portfolio import Portfolio
from gfgm_sim.support.formats import figure

_TOPIC = Topic("for the cover", "for the covers")


def covers(setup: Setup, findings: Findings) -> xr.Dataset:
    """By cover, its terms as amounts, and by basis and figure its comparisons and allocations."""
    book = setup.book
    return gathered("cover", [_view(setup, findings, book, cover) for cover in setup.problem.covers] if book else [])


def _view(setup: Setup, findings: Findings, book: Portfolio, cover: StatedCover) -> View:
    route, measures, place = findings.route, mean_and_measures(setup), f"cover {cover.name!r:.60}"
    with setup.remarks.about(_TOPIC, cover.name), located(place):
        attachment = _amount(route, book, cover.attachment)
        limit = cover.limit if cover.exhaustion is None else _amount(route, book, cover.exhaustion) - attachment
        _check_terms(book, attachment, limit)
        terms = Terms.checked(attachment, limit, cover.share)
        figures = route.cover_figures(book, measures, terms)
        judgements = [_judged_gross(setup, findings, book, measures, figures.sel(basis="gross", drop=True))]
        for basis, part in cover_parts(terms).items():
            judgements.append(route.judged(book, measures, figures.sel(basis=basis, drop=True), of=part))

    comparisons = xr.concat([each.table for each in judgements], "basis").assign_coords(basis=figures["basis"].values)
    checks = [check for each in judgements for check in each.checks]
    table = xr.Dataset({"attachment": attachment, "limit": limit, "share": cover.share, **comparisons})
    return View(cover.name, table.assign(route.shares(figures)), checks)


def _judged_gross(
    setup: Setup, findings: Findings, book: Portfolio, measures: list[Measure], figures: xr.Dataset
) -> Judgement:
    """The run's own cross-check has all but the mean, and its checks are in the verdict already."""
    assert findings.judgement is not None
    known = findings.judgement.table
    tables, checks = [known], list[Check]()
    if new := [measure for measure in measures if measure not in setup.problem.measures]:
        table, checks = findings.route.judged(book, new, figures.sel(measure=list(map(str, new))))
        tables.append(table)
    return Judgement(xr.concat(tables, "measure").sel(measure=figures["measure"].values), checks)


def _amount(route: Route, book: Portfolio, threshold: Threshold) -> float:
    if not isinstance(threshold, ReturnPeriod):
        return threshold
    return route.figures(book, [VaR(threshold.level)])["value"].item()


def _check_terms(book: Portfolio, attachment: float, limit: float) -> None:
    if attachment < 0:
        raise InputError(f"the attachment comes to {figure(attachment)}, which is a gain; take a longer return period")
    if limit <= 0:
        raise InputError(
            f"exhaustion, at {figure(attachment + limit)}, must lie above attachment, {figure(attachment)}"
        )
    if attachment >= (greatest := book.risks.support.high):
        warn(f"nothing is ever ceded, as the total is at most {figure(greatest)}")
