"""The total of another portfolio file, as one risk of a group."""

import numpy as np

from gfgm_sim.analysis.problem import Problem
from gfgm_sim.errors import warn
from gfgm_sim.exact.total import total
from gfgm_sim.margins.adapters import as_margin
from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.discrete import Empirical
from gfgm_sim.model.portfolio import Portfolio
from gfgm_sim.support import inputs

_USUAL_DRAWS = 1_000_000
_USUAL_SEED = 0
"""A file must give the same margin each time that it is read."""


def total_as_margin(book: Portfolio, member: Problem, file: str) -> Margin:
    """Exact where the book's copula allows, and otherwise drawn as the file's ``[simulation]`` says."""
    if book.has_exact_results:
        margin = as_margin(total(book) if member.rtol is None else total(book, member.rtol))
    else:
        plan = member.simulation
        draws = _USUAL_DRAWS if plan.draws is None else inputs.whole(plan.draws, "draws")
        batches = book.iter_samples(draws, rng=_USUAL_SEED if plan.seed is None else plan.seed)
        margin = Empirical(np.concatenate([batch["total"].values for batch in batches]))
        warn(
            f"the correlations of {file} have no single factor, so its total enters the group as {draws:,} draws; "
            "the group's errors leave out their sampling error, and any loss beyond the largest of them"
        )
    margin.description = f"the total of {file}: {member.in_words()}"
    return margin
