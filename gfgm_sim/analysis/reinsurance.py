"""A book's treaties, and the margins that they leave."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from gfgm_sim.errors import InputError, located
from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.named import Margins, named_margins
from gfgm_sim.margins.treaties.outcome import Programme
from gfgm_sim.margins.treaties.programme import Treaty, apply_treaties
from gfgm_sim.margins.treaties.terms import LayerFigures


class StatedTreaty(NamedTuple):
    """A tower of layers, which each of the risks has for itself."""

    name: str
    risks: tuple[str, ...]
    layers: tuple[Treaty, ...]


class PlacedLayer(NamedTuple):
    """One layer of a treaty, on one risk."""

    treaty: str
    risk: str
    terms: Treaty
    figures: LayerFigures


class Reinsurance:
    """The treaties apply in their order, each on what the earlier ones left."""

    def __init__(self, gross: Mapping[str, Margin], treaties: Sequence[StatedTreaty]) -> None:
        self.gross, self.treaties = gross, treaties
        reinsured = {risk for treaty in treaties for risk in treaty.risks}
        self.programmes = {risk: self._programme(risk) for risk in gross if risk in reinsured}

    @property
    def net(self) -> Margins:
        """Of all the book's risks, with the premiums."""
        net = dict(self.gross) | {risk: each.net for risk, each in self.programmes.items()}
        return named_margins(net)

    @property
    def layers(self) -> list[PlacedLayer]:
        """By treaty, then by risk, then as the tower lists them."""
        figures = {risk: iter(programme.layers) for risk, programme in self.programmes.items()}
        return [
            PlacedLayer(treaty.name, risk, terms, next(figures[risk]))
            for treaty in self.treaties
            for risk in treaty.risks
            for terms in treaty.layers
        ]

    def net_of(self, gross: Mapping[str, Margin], dropped: Collection[str]) -> Margins:
        """Other margins, net of all treaties but those of these names. What has not changed is not computed again."""
        if lacking := [risk for risk in self.programmes if risk not in gross]:
            raise InputError(f"a treaty covers {lacking[0]!r:.60}, which is no longer a risk")
        changed = {risk for risk in self.programmes if gross[risk] is not self.gross[risk]}
        changed.update(risk for treaty in self.treaties if treaty.name in dropped for risk in treaty.risks)
        kept = [treaty for treaty in self.treaties if treaty.name not in dropped]
        anew = Reinsurance({risk: margin for risk, margin in gross.items() if risk in changed}, kept).programmes
        as_before = {risk: each for risk, each in self.programmes.items() if risk not in changed}
        net = dict(gross) | {risk: each.net for risk, each in (as_before | anew).items()}
        return named_margins(net)

    def without(self, dropped: StatedTreaty) -> dict[str, Programme]:
        """What the other treaties make of the risks that this one covers."""
        return {risk: self._programme(risk, dropped) for risk in dropped.risks}

    def _programme(self, risk: str, dropped: StatedTreaty | None = None) -> Programme:
        treaties = [treaty for treaty in self.treaties if risk in treaty.risks and treaty is not dropped]
        names = ", ".join(f"{treaty.name!r:.60}" for treaty in treaties)
        with located(f"{'treaty' if len(treaties) == 1 else 'treaties'} {names} on {risk!r:.60}"):
            return apply_treaties(self.gross[risk], [treaty.layers for treaty in treaties])
