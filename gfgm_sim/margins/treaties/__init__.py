"""Reinsurance treaties, which turn a margin into a margin.

``terms`` says what one treaty pays, and ``programme`` applies several. Terms without a memory are functions of a loss
(``payout``). Aggregate terms on a compound are computed band by band (``bands``), or else from drawn years (``drawn``),
which are settled claim by claim, as those of a year loss table are (``years``). Both give a ``ListedLaw``.
"""

from gfgm_sim.margins.treaties.outcome import Programme
from gfgm_sim.margins.treaties.programme import Treaty, apply_treaties
from gfgm_sim.margins.treaties.terms import LayerFigures

__all__ = ["LayerFigures", "Programme", "Treaty", "apply_treaties"]
