"""A fitted portfolio under other copulas, with as many draws as a second or so allows."""

from collections.abc import Sequence

import xarray as xr

from gfgm_sim.comparison import compare
from gfgm_sim.errors import withheld_warnings
from gfgm_sim.model.measures import Measure
from gfgm_sim.model.portfolio import Portfolio
from gfgm_sim.simulation.methods import needed_draws

_CELLS = 1_200_000
"""Draws times risks for each copula. The widest fit still gets 4,000 draws."""
_MOST_EXTRA = 5
"""A far level may multiply the draws by so much. One that needs more is left out."""
_SEED = 0


def quick_comparison(book: Portfolio, measures: Sequence[Measure]) -> xr.Dataset:
    """``compare``, whose warnings about its own figures go into the ``note``: they are no fault of the fit."""
    usual = _CELLS // book.d
    within_reach = [measure for measure in measures if needed_draws([measure], "plain") <= _MOST_EXTRA * usual]
    draws = max(usual, needed_draws(within_reach, "plain")) if within_reach else usual
    with withheld_warnings() as caught:
        table = compare(book, within_reach or "mean", draws, rng=_SEED)

    notes = [table.attrs["note"]]
    if left_out := [str(measure) for measure in measures if measure not in within_reach]:
        notes.append(f"Too far in the tail for these draws: {', '.join(left_out)}; gs.compare takes more.")
    messages = " ".join(caught)
    figures = [f"{measure} under the {name} copula" for name in table["copula"].values for measure in within_reach]
    if warned_of := [figure for figure in figures if figure in messages]:
        notes.append(f"A standard error does not tell how far these may be off: {'; '.join(warned_of)}.")
    return table.reindex(measure=list(map(str, measures))).assign_attrs(note=" ".join(filter(None, notes)))
