"""What ``gfgm-sim fit`` prints."""

from pathlib import Path

import numpy as np
import xarray as xr

from gfgm_sim.exact.standalone import standalone_figures
from gfgm_sim.fitting.fit import Fit
from gfgm_sim.fitting.goodness import Goodness
from gfgm_sim.fitting.tail import relative_gaps, understatement
from gfgm_sim.model.copula import GFGM
from gfgm_sim.model.measures import ES, VaR, as_measures
from gfgm_sim.numerics.types import FloatArray
from gfgm_sim.report.as_json import dumps
from gfgm_sim.report.blocks import TerminalBlock, TextTable
from gfgm_sim.report.rivals import advice, family_name, ranking, rivals_json
from gfgm_sim.support.formats import figure, orientation, small

_MOST_ROWS = 20
_TEST_LEVEL = 0.05
_MODEL_COLUMNS = ["loglik", "parameters", "aic"]
_MEASURE_COLUMNS = ["observed", "fitted", "error"]


def fit_summary(found: Fit, test: Goodness | None) -> list[TerminalBlock]:
    table = found.diagnostics
    data, survival = f"{table.attrs['rows']:,} rows of {table.sizes['risk']} risks", table.attrs["survival"]
    blocks: list[TerminalBlock]
    if isinstance(found.copula, GFGM):
        edges = [_edges(found)] if found.family == "tree" else []
        blocks = [f"{data}: {found.family} law, {orientation(survival)} form", _by_risk(table, "p"), *edges]
        blocks += [_likelihoods(table), _correlations(table), _measures(table), _comparison(found)]
    else:
        scalars = "".join(f", {name} = {table[name].item():.4g}" for name in ("theta", "df") if name in table)
        loadings = [_by_risk(table, "loading")] if "loading" in table else []
        blocks = [f"{data}: {family_name(found.family, survival)}{scalars}", *loadings]
        blocks += [_correlations(table), _measures(table)]
    return [*blocks, *_verdict(found), *([_test(test)] if test else []), ranking(found.rivals), advice(found)]


def fit_json(found: Fit, test: Goodness | None, warnings: list[str], path: Path, plot: Path) -> str:
    table = found.diagnostics
    content = {
        "loglik": found.loglik,
        "aic": found.aic,
        "family": found.family,
        "survival": bool(table.attrs["survival"]),
        **{name: table[name].item() for name in ("theta", "df") if name in table},
        **{name: table[name].to_pandas().to_dict() for name in ("p", "loading", "latent") if name in table},
        "edges": [list(edge) for edge in found.edges],
        "models": table[_MODEL_COLUMNS].to_dataframe().to_dict("index"),
        "spearman": {side: table[f"{side}_spearman"].to_pandas().to_dict() for side in ("observed", "fitted")},
        "measures": table[[*_MEASURE_COLUMNS, "gap", "understated"]].to_dataframe().to_dict("index"),
        "comparison": _comparison_json(found.comparison) if isinstance(found.copula, GFGM) else None,
        "rivals": rivals_json(found.rivals),
        "advice": advice(found),
        "goodness": test and {"statistic": test.statistic, "pvalue": test.pvalue, "seed": test.seed},
        "warnings": warnings,
        "portfolio": str(path),
        "plot": str(plot),
        "version": table.attrs["version"],
    }
    return dumps(content)


def _by_risk(table: xr.Dataset, estimate: str) -> TextTable:
    rows = [[name, f"{value:.3f}"] for name, value in table[estimate].to_series().items()]
    note = f"The first {_MOST_ROWS}; --json gives all." if len(rows) > _MOST_ROWS else ""
    return TextTable(f"The copula's {estimate}", ["risk", estimate], rows[:_MOST_ROWS], note)


def _test(test: Goodness) -> str:
    samples = len(test.replicates)
    if test.pvalue <= _TEST_LEVEL:
        verdict = f"at the {_TEST_LEVEL:.0%} level the rows do not come from this family"
    elif (1 + samples) * _TEST_LEVEL < 1:
        verdict = f"so few can reject nothing at the {_TEST_LEVEL:.0%} level"
    else:
        verdict = "the rows could come from this family, though that does not vouch for the tail"
    return f"Test of fit: p-value {test.pvalue:.2g} from {samples:,} bootstrap samples; {verdict}."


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
    is_simulated = "p" not in table
    columns = {"observed": observed, "fitted": fitted}
    if "latent" in table:
        columns["correlation of the scores"] = table["latent"].values[first, second]
    rows = [
        [f"{names[first[k]]}, {names[second[k]]}", *(f"{column[k]:.3f}" for column in columns.values())]
        for k in np.sort(worst_fitted)
    ]
    notes = ["The fitted rho is simulated, to about 0.01."] if is_simulated else []
    if len(first) > _MOST_ROWS:
        notes.append(f"The {_MOST_ROWS} that differ most; --json gives all.")
    return TextTable("Spearman's rho, with the data's ties", ["pair", *columns], rows, " ".join(notes))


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
