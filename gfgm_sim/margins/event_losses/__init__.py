"""The annual loss from a catastrophe model's events, with secondary uncertainty."""

from gfgm_sim.margins.event_losses.events import Events, annual_loss

__all__ = ["Events", "annual_loss"]
