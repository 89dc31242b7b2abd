"""Treaties in order, each on what the earlier ones left."""

from collections.abc import Sequence

import numpy as np

from gfgm_sim.errors import InputError
from gfgm_sim.margins.adapters import MarginLike, as_margin
from gfgm_sim.margins.affine import Affine
from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.compound import Compound
from gfgm_sim.margins.discrete import Discrete
from gfgm_sim.margins.listed_years import ListedYears
from gfgm_sim.margins.mixture import Mixture
from gfgm_sim.margins.terms import ZeroInflated
from gfgm_sim.margins.treaties.on_compound import OnCompound
from gfgm_sim.margins.treaties.outcome import OnListedYears, OnMixture, OnTheTotal, Programme
from gfgm_sim.margins.treaties.terms import Tower, TreatyTerms, check_tower


class Treaty(TreatyTerms):
    """Reinsurance that pays ``share * min(max(loss - attachment, 0), limit)``, on the year's loss or on each claim.

    With ``per="claim"`` or ``"event"``, the year's losses in the layer must first pass ``aggregate_attachment``, and
    count up to ``1 + reinstatements`` limits. To reinstate a whole limit costs ``reinstatement_rate * premium``.

    >>> from scipy import stats
    >>> stop_loss = Treaty(attachment=4, limit=2, premium=1.5)
    >>> round(stop_loss.ceded(stats.uniform(0, 10)).mean(), 6), round(stop_loss.net(stats.uniform(0, 10)).mean(), 6)
    (1.0, 5.5)
    """

    def ceded(self, margin: MarginLike) -> Margin:
        """The year's recoveries."""
        return apply_treaties(margin, [[self]]).ceded

    def net(self, margin: MarginLike) -> Margin:
        """What is kept of the year's loss, plus the premiums."""
        return apply_treaties(margin, [[self]]).net


def apply_treaties(margin: MarginLike, steps: Sequence[Tower]) -> Programme:
    """Each step is a tower. It sees what the earlier ones left of the losses, without their premiums."""
    gross = as_margin(margin)
    per_claim, annual = _by_basis(steps)
    if not per_claim:
        return OnTheTotal(gross, annual)
    return _on_claims(gross, per_claim, annual, gross, multiplier=1.0, shift=0.0)


def _on_claims(
    gross: Margin, per_claim: Sequence[Tower], annual: Sequence[Tower], inner: Margin, multiplier: float, shift: float
) -> Programme:
    """Find the claims in ``gross``, which is ``multiplier * inner + shift``."""
    if isinstance(inner, Affine) and inner.multiplier > 0:
        scale, offset = multiplier * inner.multiplier, multiplier * inner.shift + shift
        return _on_claims(gross, per_claim, annual, inner.margin, scale, offset)
    if isinstance(inner, Compound):
        return OnCompound(gross, per_claim, annual, inner, multiplier, shift)
    if isinstance(inner, Discrete) and (years := inner.years):
        return OnListedYears(gross, per_claim, annual, years._replace(losses=multiplier * years.losses), shift)
    if inner.support == (0, 0):
        return OnListedYears(gross, per_claim, annual, ListedYears(np.empty(0), np.empty(0, int), np.ones(1)), shift)
    if isinstance(inner, ZeroInflated):
        inner = Mixture([Discrete([0], [1]), inner.margin], [inner.no_loss, 1 - inner.no_loss])
    if isinstance(inner, Mixture):
        parts = [
            _on_claims(each * multiplier + shift, per_claim, annual, each, multiplier, shift) for each in inner.margins
        ]
        return OnMixture(gross, [*per_claim, *annual], parts, inner.weights)
    raise InputError(
        "a layer for each claim or event needs the claims or events, and this risk has only annual losses. Describe it "
        'by a frequency and a severity, an event loss table or a year loss table with events; or set per = "year"'
    )


def _by_basis(steps: Sequence[Tower]) -> tuple[Sequence[Tower], Sequence[Tower]]:
    """The steps that act on each claim, and those that follow on the year's total. A quota share may be either."""
    last_per_claim, has_annual_layer = -1, False
    for position, tower in enumerate(steps):
        check_tower(tower)
        layers = [layer for layer in tower if not layer.is_proportional]
        if any(layer.is_annual for layer in layers):
            has_annual_layer = True
        elif layers and has_annual_layer:
            raise InputError(
                "a layer for each claim or event cannot follow one on the year's total, which does not say what it "
                "leaves of each claim; put the annual layer last"
            )
        elif layers:
            last_per_claim = position
    return steps[: last_per_claim + 1], steps[last_per_claim + 1 :]
