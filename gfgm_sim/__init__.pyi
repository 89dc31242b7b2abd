from . import bernoulli, plot
from .analysis.bounds_validation import validate_bounds
from .analysis.validation import validate
from .bounds.expectations import expectation_bounds
from .bounds.ordering import convex_order, pair_ranges
from .bounds.risk_bounds import Bound, Bounds, risk_bounds
from .bounds.tables import bounds_over_level, bounds_over_p, extremal_values
from .comparison import compare
from .errors import InputError, LimitError, ModelWarning
from .exact.curves import exact_curves
from .exact.evaluate import evaluate
from .exact.total import Total, total
from .files.portfolio_file import load_portfolio
from .fitting.correlations import from_correlations
from .fitting.fit import Fit, fit
from .grid.run import load_grid, run_grid
from .job import analyse
from .margins.base import Margin
from .margins.compound import Compound
from .margins.discrete import Discrete, Empirical
from .margins.families import margin
from .margins.mixture import Mixture
from .margins.one_state import states
from .margins.tails import Tail
from .margins.terms import Layer, ZeroInflated
from .margins.treaties import Treaty
from .model.archimedean import Clayton, Gumbel
from .model.copula import GFGM
from .model.elliptical import Gaussian, StudentT
from .model.measures import ES, Distortion, Entropic, Mean, Std, VaR
from .model.portfolio import Portfolio
from .simulation.curves import simulated_curves
from .simulation.simulate import simulate
from .support.parallel import cluster
from .version import __version__

__all__ = [
    "ES",
    "GFGM",
    "Bound",
    "Bounds",
    "Clayton",
    "Compound",
    "Discrete",
    "Distortion",
    "Empirical",
    "Entropic",
    "Fit",
    "Gaussian",
    "Gumbel",
    "InputError",
    "Layer",
    "LimitError",
    "Margin",
    "Mean",
    "Mixture",
    "ModelWarning",
    "Portfolio",
    "Std",
    "StudentT",
    "Tail",
    "Total",
    "Treaty",
    "VaR",
    "ZeroInflated",
    "__version__",
    "analyse",
    "bernoulli",
    "bounds_over_level",
    "bounds_over_p",
    "cluster",
    "compare",
    "convex_order",
    "evaluate",
    "exact_curves",
    "expectation_bounds",
    "extremal_values",
    "fit",
    "from_correlations",
    "load_grid",
    "load_portfolio",
    "margin",
    "pair_ranges",
    "plot",
    "risk_bounds",
    "run_grid",
    "simulate",
    "simulated_curves",
    "states",
    "total",
    "validate",
    "validate_bounds",
]
