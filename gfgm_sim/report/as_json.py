"""An analysis as one JSON object."""

import json
import math

import numpy as np

from gfgm_sim.analysis.run import Analysis
from gfgm_sim.report.sections import sections_of


def analysis_json(analysis: Analysis) -> str:
    content: dict[str, object] = {}
    for section in sections_of(analysis):
        content |= section.json(analysis)
    content |= analysis.results.attrs
    # JSON has the booleans and the lists that netCDF's attributes lack.
    content |= {"survival": analysis.problem.survival, "notes": analysis.problem.notes, "warnings": analysis.warnings}
    return dumps(content)


def dumps(content: object) -> str:
    """Strict JSON, which has no infinity: that becomes the string ``"inf"``, and NaN becomes null."""
    return json.dumps(_plain(content), indent=2, allow_nan=False)


def _plain(value: object) -> object:
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value
