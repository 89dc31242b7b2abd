"""Simulation, exact risk measures and sharp bounds for sums of risks under generalized FGM copulas."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gfgm_sim.errors import InputError, LimitError, ModelWarning
from gfgm_sim.version import __version__

if TYPE_CHECKING:
    from gfgm_sim import bernoulli as bernoulli

# Each name is imported on first use, so that the command line starts without NumPy, SciPy or numba.
_HOMES = {
    "bounds.expectations": ["expectation_bounds"],
    "bounds.ordering": ["convex_order", "pair_ranges"],
    "bounds.risk_bounds": ["Bound", "Bounds", "risk_bounds"],
    "bounds.tables": ["bounds_over_level", "bounds_over_p", "extremal_values"],
    "copula": ["GFGM"],
    "exact.curves": ["exact_curves"],
    "exact.evaluate": ["evaluate"],
    "exact.total": ["Total", "total"],
    "files.portfolio_file": ["load_portfolio"],
    "fitting.correlations": ["from_correlations"],
    "fitting.fit": ["Fit", "fit"],
    "grid.run": ["load_grid", "run_grid"],
    "margins.compound": ["Compound"],
    "margins.discrete": ["Discrete", "Empirical"],
    "margins.families": ["margin"],
    "margins.terms": ["Layer", "ZeroInflated"],
    "measures": ["ES", "Entropic", "Mean", "Std", "VaR"],
    "parallel": ["cluster"],
    "portfolio": ["Portfolio"],
    "simulation.curves": ["simulated_curves"],
    "simulation.simulate": ["simulate"],
    "validation": ["validate"],
}
_MODULES = ["bernoulli", "plot"]
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}

__all__ = ["InputError", "LimitError", "ModelWarning", "__version__"]
__all__ += [*_MODULES, *_HOME_OF]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"{__name__}.{name}")
    if name in _HOME_OF:
        return getattr(import_module(f"{__name__}.{_HOME_OF[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
