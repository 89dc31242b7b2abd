"""From margins, ``p`` and the orientation to the states that the engines work on."""

import numpy as np

from gfgm_sim.margins.named import Margins, MarginsLike, named_margins
from gfgm_sim.margins.risks import TwoStateRisks, group
from gfgm_sim.margins.split import GFGMSplit
from gfgm_sim.margins.states import SplitStates
from gfgm_sim.numerics.types import FloatArray, Probabilities
from gfgm_sim.support import inputs
from gfgm_sim.support.labels import Labels, given_labels, labels_of, probabilities_for

DIGITS_OF_LOG_ODDS = 11
"""A ``p`` that was summed from a pmf differs from its equals in the last digits."""


def split_risks(margins: Margins, p: FloatArray, survival: bool, labels: Labels | None = None) -> TwoStateRisks:
    """Risks with the same margin and ``p`` are of one kind."""
    log_odds = np.log(p / (1 - p)).round(DIGITS_OF_LOG_ODDS)
    kind_of, first_of_each = group(zip(map(id, margins), log_odds, strict=True))
    kinds = [SplitStates(margins[j], GFGMSplit(float(p[j]), survival)) for j in first_of_each]
    return TwoStateRisks(kinds, kind_of, margins, p, labels)


def margins_only(margins: Margins) -> TwoStateRisks:
    """For a purpose that reads the margins and never their states, so that any split serves."""
    return split_risks(margins, np.full(len(margins), 0.5), survival=False)


def risks_from(margins: MarginsLike, p: Probabilities, survival: bool, labels: Labels | None = None) -> TwoStateRisks:
    """From a user's arguments. The names are those of the margins, or else of ``p``, or else ``labels``."""
    named, survival = named_margins(margins), inputs.flag(survival, "survival")
    if given_labels(named.names) is None:
        offered = labels_of(p) or labels
        if offered and len(set(offered.names) - set(named.names)) == len(named):
            return split_risks(named, probabilities_for(p, offered.names), survival, offered)
    return split_risks(named, probabilities_for(p, named.names), survival)
