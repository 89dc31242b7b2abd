"""Each risk's measures on its own, and what the book saves on their sum."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from gfgm_sim.bernoulli import independent
from gfgm_sim.model.copula import GFGM
from gfgm_sim.model.portfolio import Portfolio
from gfgm_sim.model.results import MeasureEstimate
from gfgm_sim.model.splitting import margins_only

if TYPE_CHECKING:
    import xarray as xr

_STANDALONE_STREAMS = 1
"""Sets these runs' seeds apart from any other that is made from the book's."""


def with_standalone(
    result: "xr.Dataset", book: Portfolio, seed: int, figures_of: Callable[[Portfolio, int], Sequence[MeasureEstimate]]
) -> "xr.Dataset":
    """Each kind of risk gets draws of its own, so the standard errors add in squares."""
    risks, alone = book.risks if book.has_states else margins_only(book.margins), GFGM(independent([0.5]))
    _, firsts = np.unique(risks.kind_of, return_index=True)
    seeds = np.random.SeedSequence([_STANDALONE_STREAMS, seed]).generate_state(len(firsts), np.uint64)
    by_kind = [
        figures_of(Portfolio({book.names[first]: margin}, alone), int(own_seed))
        for first, margin, own_seed in zip(firsts, risks.kind_margins, seeds, strict=True)
    ]
    values = np.array([[figure.value for figure in figures] for figures in by_kind]).T
    errors = np.array([[figure.error for figure in figures] for figures in by_kind]).T
    with np.errstate(invalid="ignore"):  # An infinite measure has no diversification.
        saved = (values * risks.sizes).sum(axis=1) - result["value"].values
    variance = ((errors * risks.sizes) ** 2).sum(axis=1) + result["stderr"].values ** 2
    return result.assign_coords(risk=list(book.names)).assign(
        standalone=(("measure", "risk"), values[:, risks.kind_of]),
        standalone_stderr=(("measure", "risk"), errors[:, risks.kind_of]),
        diversification=("measure", saved),
        diversification_stderr=("measure", np.sqrt(variance)),
    )
