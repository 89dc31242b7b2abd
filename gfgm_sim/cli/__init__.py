"""The command line."""

from gfgm_sim.cli.commands import app, launch, main

__all__ = ["app", "launch", "main"]
