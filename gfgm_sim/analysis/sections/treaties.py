"""What each treaty recovers, costs and saves, and each reinsured risk gross, ceded and net."""

import math
from collections.abc import Callable, Iterable
from functools import cache, partial
from typing import TypeAlias

import numpy as np
import xarray as xr

from gfgm_sim.analysis.caveats import Topic
from gfgm_sim.analysis.findings import Findings, by_the_best_route
from gfgm_sim.analysis.reinsurance import PlacedLayer, Reinsurance, StatedTreaty
from gfgm_sim.analysis.routes import SimulatedRoute
from gfgm_sim.analysis.sections.paired_draws import Batches, batches, paired_stderr
from gfgm_sim.analysis.sections.views import mean_and_measures
from gfgm_sim.analysis.setup import Setup
from gfgm_sim.errors import located, warn
from gfgm_sim.exact.standalone import standalone_figures
from gfgm_sim.margins.named import named_margins
from gfgm_sim.margins.treaties.programme import Treaty
from gfgm_sim.margins.treaties.terms import LayerFigures
from gfgm_sim.model.portfolio import Portfolio
from gfgm_sim.model.splitting import margins_only
from gfgm_sim.numerics.estimates import Estimate
from gfgm_sim.support.datasets import dataset

_WITHOUT = Topic("without the treaty", "without each of the treaties")
_ALONE = Topic("for the gross or ceded losses of", "for the gross or ceded losses of")
_BASES = ["gross", "ceded", "net"]
_UNKNOWN = Estimate(math.nan, math.nan)
_STDERRS_IN_AN_ERROR = 4
"""Where the book is exact, but only draws reach it without a treaty. An error is meant to cover."""

_BatchesOf: TypeAlias = Callable[[Portfolio], Batches]


def treaties(setup: Setup, findings: Findings) -> xr.Dataset:
    """By treaty, its means for a year; with a copula, also the capital that it saves and the cost of each unit."""
    reinsurance = setup.problem.reinsurance
    if reinsurance is None:
        return xr.Dataset()
    batches_of = cache(partial(batches, setup))
    rows = [_of_treaty(setup, findings, reinsurance, treaty, batches_of) for treaty in reinsurance.treaties]
    variables = {}
    for name in rows[0]:
        error = findings.route.error if name in ("capital_saved", "cost_per_unit") else "error"
        variables[f"treaty_{name}"] = ("treaty", [row[name].value for row in rows])
        variables[f"treaty_{name}_{error}"] = ("treaty", [row[name].error for row in rows])
    return dataset(variables, {"treaty": [treaty.name for treaty in reinsurance.treaties]}).drop_attrs()


def layers(setup: Setup, findings: Findings) -> xr.Dataset:
    """For each layer on each risk, numbered from 1: its means, and the chances that it is hit and used up."""
    if setup.problem.reinsurance is None:
        return xr.Dataset()
    placed = setup.problem.reinsurance.layers
    columns: dict[str, list[str] | list[float]] = {
        "treaty": [layer.treaty for layer in placed],
        "risk": [layer.risk for layer in placed],
        "terms": [_in_words(layer.terms) for layer in placed],
    }
    for name in LayerFigures._fields:
        columns[name] = [getattr(layer.figures, name).value for layer in placed]
        columns[f"{name}_error"] = [getattr(layer.figures, name).error for layer in placed]
    variables = {f"layer_{name}": ("layer", column) for name, column in columns.items()}
    for layer in placed:
        _warn_if_idle(layer)
    return xr.Dataset(variables, {"layer": np.arange(1, len(placed) + 1)})


def lines(setup: Setup, findings: Findings) -> xr.Dataset:
    """The mean and the measures of each reinsured risk alone, by basis."""
    if setup.problem.reinsurance is None:
        return xr.Dataset()
    programmes, measures = setup.problem.reinsurance.programmes, mean_and_measures(setup)
    found = []
    for risk, programme in programmes.items():
        with setup.remarks.about(_ALONE, risk):
            margins = named_margins([programme.gross, programme.ceded, programme.net])
            found.append(standalone_figures(margins_only(margins), measures))
    dimensions = ("line", "basis", "figure")
    variables = {
        "line_value": (dimensions, [each.value.T for each in found]),
        "line_error": (dimensions, [each.error.T for each in found]),
    }
    labels = {"line": list(programmes), "basis": _BASES, "figure": list(map(str, measures))}
    return dataset(variables, labels).drop_attrs()


def _of_treaty(
    setup: Setup, findings: Findings, reinsurance: Reinsurance, treaty: StatedTreaty, batches_of: _BatchesOf
) -> dict[str, Estimate]:
    """The cost is the rise in the mean loss, so it counts what later treaties would have recovered in its place."""
    own = [layer.figures for layer in reinsurance.layers if layer.treaty == treaty.name]
    with setup.remarks.about(_WITHOUT, treaty.name), located(f"without the treaty {treaty.name!r:.60}"):
        others = reinsurance.without(treaty)
        cost = _less(
            _cost(layer for risk in treaty.risks for layer in reinsurance.programmes[risk].layers),
            _cost(layer for programme in others.values() for layer in programme.layers),
        )
        row = {
            "mean_recovery": _sum(layer.mean_recovery for layer in own),
            "mean_premium": _sum(layer.mean_premium for layer in own),
            "cost": cost,
        }
        if setup.book is None:
            return row
        margins = dict(zip(setup.book.names, setup.book.margins, strict=True))
        margins |= {risk: programme.net for risk, programme in others.items()}
        saved = _capital_saved(setup, findings, Portfolio(margins, setup.book.copula), batches_of)
    is_priced = any(layer.premium for layer in treaty.layers)
    return row | {"capital_saved": saved, "cost_per_unit": _per_unit(cost, saved) if is_priced else _UNKNOWN}


def _capital_saved(setup: Setup, findings: Findings, without: Portfolio, batches_of: _BatchesOf) -> Estimate:
    """The first measure without the treaty less that with it, under the same copula and on the same draws."""
    assert setup.book is not None
    measure = setup.problem.measures[0]
    held = findings.figures[measure]
    if findings.is_simulated:
        found = findings.route.figures(without, [measure])
        error = found["error"].item() + held.error
        if math.isfinite(error):
            error = paired_stderr(batches_of(without), batches_of(setup.book))[mean_and_measures(setup).index(measure)]
    else:
        route, found = by_the_best_route(setup, without, [measure], allocate=False)
        error = found["error"].item() * (_STDERRS_IN_AN_ERROR if isinstance(route, SimulatedRoute) else 1) + held.error
    return Estimate(found["value"].item() - float(held.value), float(error))


def _cost(figures: Iterable[LayerFigures]) -> Estimate:
    return _sum(_less(layer.mean_premium, layer.mean_recovery) for layer in figures)


def _per_unit(cost: Estimate, saved: Estimate) -> Estimate:
    """It has a meaning only where some capital is surely saved."""
    if not saved.value > saved.error:
        return _UNKNOWN
    ratio = cost.value / saved.value
    return Estimate(ratio, (cost.error + abs(ratio) * saved.error) / (saved.value - saved.error))


def _sum(parts: Iterable[Estimate]) -> Estimate:
    listed = list(parts)
    return Estimate(sum((part.value for part in listed), 0.0), sum((part.error for part in listed), 0.0))


def _less(first: Estimate, second: Estimate) -> Estimate:
    return Estimate(float(first.value - second.value), float(first.error + second.error))


def _warn_if_idle(layer: PlacedLayer) -> None:
    if layer.figures.chance_hit == (0, 0):
        warn(f"no loss of {layer.risk!r:.60} reaches the treaty {layer.treaty!r:.60}, {_in_words(layer.terms)}")


def _in_words(terms: Treaty) -> str:
    if terms.is_proportional:
        return f"{100 * terms.share:.6g}% quota share"
    width = "unlimited" if math.isinf(terms.limit) else f"{terms.limit:,.12g}"
    share = "" if terms.share == 1 else f"{100 * terms.share:.6g}% of "
    parts = [f"{share}{width} xs {terms.attachment:,.12g} per {terms.per}"]
    if terms.aggregate_attachment:
        parts.append(f"after {terms.aggregate_attachment:,.12g} a year")
    if terms.reinstatements is not None:
        parts.append(f"{terms.reinstatements} reinstatement{'' if terms.reinstatements == 1 else 's'}")
    return ", ".join(parts)
