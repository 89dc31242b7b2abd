"""What ``gfgm-sim fit`` prints."""

from pathlib import Path

import numpy as np
import xarray as xr

from gfgm_sim.exact.standalone import standalone_figures
from gfgm_sim.fitting.fit import Fit
from gfgm_sim.fitting.tail import relative_gaps, understatement
from gfgm_sim.model.measures import ES, VaR, as_measures
from gfgm_sim.numerics.types import FloatArray
from gfgm_sim.report.as_json import dumps
from gfgm_sim.report.blocks import TerminalBlock, TextTable
from gfgm_sim.support.formats import figure, orientation, small

_MOST_ROWS = 20
_MODEL_COLUMNS = ["loglik", "parameters", "aic"]
_MEASURE_COLUMNS = ["observed", "fitted", "error"]


def fit_summary(found: Fit) -> list[TerminalBlock]:
    table = found.diagnostics
    data = f"{table.attrs['rows']:,} rows of {table.sizes['risk']} risks"
    model = f"{found.family} law, {orientation(found.copula.survival)} form"
    edges = [_edges(found)] if found.family == "tree" else []
    dependence = [_p(found), *edges, _likelihoods(table), _correlations(table)]
    return [f"{data}: {model}", *dependence, _measures(table), _comparison(found), *_verdict(found)]


def fit_json(found: Fit, warnings: list[str], path: Path) -> str:
    table = found.diagnostics
    content = {
        "loglik": found.loglik,
        "aic": found.aic,
        "family": found.family,
        "survival": found.copula.survival,
        "p": table["p"].to_series().to_dict(),
        "edges": [list(edge) for edge in found.edges],
        "models": table[_MODEL_COLUMNS].to_dataframe().to_dict("index"),
        "spearman": {side: table[f"{side}_spearman"].to_pandas().to_dict() for side in ("observed", "fitted")},
        "measures": table[[*_MEASURE_COLUMNS, "gap", "understated"]].to_dataframe().to_dict("index"),
        "comparison": _comparison_json(found.comparison),
        "warnings": warnings,
        "portfolio": str(path),
        "version": table.attrs["version"],
    }
    return dumps(content)


def _p(found: Fit) -> TextTable:
    rows = [[name, f"{p:.3f}"] for name, p in zip(found.diagnostics["risk"].values, found.copula.p, strict=True)]
    note = f"The first {_MOST_ROWS}; --json gives all." if len(rows) > _MOST_ROWS else ""
    return TextTable("The copula's p", ["risk", "p"], rows[:_MOST_ROWS], note)


def _edges(found: Fit) -> TerminalBlock:
    if not found.edges:
        return "No edge is worth its parameter, so the fitted risks are independent."
    strongest = sorted(found.edges, key=lambda edge: -abs(edge.correlation))[:_MOST_ROWS]
    rows = [[f"{edge.first}, {edge.second}", f"{edge.correlation:.3f}"] for edge in strongest]
    notes = []
    if len(found.edges) > _MOST_ROWS:
        notes.append(f"The {_MOST_ROWS} strongest of {len(found.edges)}; --json gives all.")
    joined = {name for edge in found.edges for name in (edge.first, edge.second)}
    if alone := [name for name in found.portfolio.names if name not in joined]:
        more = f" and {len(alone) - _MOST_ROWS} more" if len(alone) > _MOST_ROWS else ""
        notes.append(f"Without an edge, and so independent of all others: {', '.join(alone[:_MOST_ROWS])}{more}.")
    return TextTable("The tree's edges", ["edge", "correlation of the indicators"], rows, " ".join(notes))


def _likelihoods(table: xr.Dataset) -> TextTable:
    rows = [
        [model, f"{loglik:,.2f}", f"{parameters:,}", f"{aic:,.2f}"]
        for model, loglik, parameters, aic in table[_MODEL_COLUMNS].to_dataframe().itertuples()
    ]
    return TextTable("Likelihood (a lower AIC is better)", ["model", "log-likelihood", "parameters", "AIC"], rows)


def _correlations(table: xr.Dataset) -> TextTable:
    names = table["risk"].values
    first, second = np.triu_indices(len(names), 1)
    observed = table["observed_spearman"].values[first, second]
    fitted = table["fitted_spearman"].values[first, second]
    worst_fitted = np.argsort(-abs(observed - fitted))[:_MOST_ROWS]
    rows = [
        [f"{names[first[k]]}, {names[second[k]]}", f"{observed[k]:.3f}", f"{fitted[k]:.3f}"]
        for k in np.sort(worst_fitted)
    ]
    note = f"The {_MOST_ROWS} that differ most; --json gives all." if len(first) > _MOST_ROWS else ""
    return TextTable("Spearman's rho, with the data's ties", ["pair", "observed", "fitted"], rows, note)


def _measures(table: xr.Dataset) -> TextTable:
    rows = [
        [label, figure(observed, digits=5), figure(fitted, error, digits=5), small(error), _percent(gap)]
        for label, observed, fitted, error, gap in table[[*_MEASURE_COLUMNS, "gap"]].to_dataframe().itertuples()
    ]
    return TextTable("The total", ["measure", *_MEASURE_COLUMNS, "against the rows"], rows)


def _comparison(found: Fit) -> TextTable:
    table = found.comparison
    observed = table["observed"].values
    header, own = ["copula"], ["the rows themselves"]
    for label, value in zip(table["measure"].values, observed, strict=True):
        header += [label, "std. error", "against the rows"]
        own += [figure(value, digits=5), "", ""]
    rows = [own]
    for name in table["copula"].values:
        if name == "GFGM":  # Its figures are known exactly, and two sets of them would puzzle.
            row, values = ["GFGM, as fitted"], found.diagnostics["fitted"].values
            errors, shown_errors = found.diagnostics["error"].values, ["not simulated"] * len(values)
        else:
            row, values = [name], table["value"].sel(copula=name).values
            errors = table["stderr"].sel(copula=name).values
            if name == "comonotone":
                values, errors = _added_up(found, values, errors)
            shown_errors = [small(error) if error else "not simulated" for error in errors]
        for value, error, shown, gap in zip(values, errors, shown_errors, relative_gaps(values, observed), strict=True):
            row += [figure(value, error, digits=5), shown, _percent(gap)]
        rows.append(row)
    note = f"From {table.attrs['n']:,} draws each. Gaussian and Student take the fitted copula's Spearman rho."
    return TextTable("The same margins under other copulas", header, rows, f"{note} {table.attrs['note']}".strip())


def _added_up(found: Fit, values: FloatArray, errors: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Comonotone VaR and ES are the sums of the risks' own, which replace their estimates as in a run's report."""
    values, errors = values.copy(), errors.copy()
    for k, measure in enumerate(as_measures(found.comparison["measure"].values.tolist())):
        if isinstance(measure, VaR | ES):
            values[k], errors[k] = standalone_figures(found.portfolio.risks, [measure]).value.sum(), 0.0
    return values, errors


def _comparison_json(table: xr.Dataset) -> dict[str, object]:
    copulas = {
        name: table[["value", "stderr"]].sel(copula=name, drop=True).to_dataframe().to_dict("index")
        for name in table["copula"].values
    }
    return {"copulas": copulas, **{key: table.attrs[key] for key in ("n", "seed", "note")}}


def _verdict(found: Fit) -> list[str]:
    message = understatement(found.diagnostics)
    return [f"Take care: {message}."] if message else []


def _percent(share: float) -> str:
    return "-" if np.isnan(share) else f"{share:+z.0%}"
