"""An analysis as one JSON object."""

import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from gfgm_sim.analysis.run import Analysis

if TYPE_CHECKING:
    from gfgm_sim.fitting.fit import Fit


def analysis_json(analysis: Analysis) -> str:
    problem, results = analysis.problem, analysis.results
    by_risk = results[[name for name, column in results.items() if column.dims == ("risk",)]]
    content = {
        "passed": results["passed"].item(),
        "measures": {label: _measure(results.sel(measure=label)) for label in results["measure"].values},
        "warnings": analysis.warnings,
        "risks": by_risk.to_dataframe().to_dict("index"),
    }
    return dumps(content | results.attrs | {"survival": problem.survival, "notes": problem.notes})


def fit_json(found: "Fit", warnings: list[str], path: Path) -> str:
    table = found.diagnostics
    content = {
        "loglik": found.loglik,
        "aic": found.aic,
        "family": found.family,
        "survival": found.copula.survival,
        "p": table["p"].to_series().to_dict(),
        "models": table[["loglik", "parameters", "aic"]].to_dataframe().to_dict("index"),
        "spearman": {side: table[f"{side}_spearman"].to_pandas().to_dict() for side in ("observed", "fitted")},
        "measures": table[["observed", "fitted", "error"]].to_dataframe().to_dict("index"),
    }
    return dumps(content | {"warnings": warnings, "portfolio": str(path), "version": table.attrs["version"]})


def dumps(content: Any) -> str:
    """Strict JSON, which has no infinity: that becomes the string ``"inf"``, and NaN becomes null."""
    return json.dumps(_plain(content), indent=2, allow_nan=False)


def _measure(row: xr.Dataset) -> dict[str, Any]:
    entry = {str(name): column.item() for name, column in row.items() if not column.dims and name != "passed"}
    for name in ("allocation", "allocation_error"):
        if name in row and row[name].notnull().any():
            entry[name] = row[name].to_series().to_dict()
    return entry


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value
