"""One verdict on the comparisons of all sections together."""

from collections.abc import Sequence

import xarray as xr

from gfgm_sim.analysis.validation import with_verdict

_SCORES = "scores"


def scored(part: xr.Dataset, scores: Sequence[float]) -> xr.Dataset:
    """A section's variables, with the scores of its simulations against its exact values."""
    return part.assign_attrs({_SCORES: list(scores)})


def merged_with_verdict(parts: Sequence[xr.Dataset]) -> xr.Dataset:
    """All sections' variables, and ``passed``. The threshold allows for the number of comparisons in all."""
    parts = [part.copy() for part in parts]
    scores = [score for part in parts for score in part.attrs.pop(_SCORES, [])]
    return with_verdict(xr.merge(parts, join="exact", combine_attrs="no_conflicts"), scores)
