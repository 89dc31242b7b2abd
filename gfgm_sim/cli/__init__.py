"""The command line, with a module for each command. A command imports what it needs, so that ``--help`` is instant."""

from gfgm_sim.cli.entry import app, launch, main

__all__ = ["app", "launch", "main"]
