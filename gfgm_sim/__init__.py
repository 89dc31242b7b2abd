"""Simulation, exact risk measures and sharp bounds for sums of risks under generalized FGM copulas.

The model is that of Cossette, Marceau, Mutti and Semeraro. docs/architecture.md maps the packages, and has a glossary.
"""

import lazy_loader

# The public names are in __init__.pyi. Each is imported on first use, so that the command line starts at once.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
