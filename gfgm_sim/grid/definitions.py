"""The mathematical content of the package's own objects and of SciPy's distributions, for a store's identity.

Stores hold digests of these definitions, so the words and their order are part of the stored format. Nothing else
about a class is: its module, its name, its other attributes and its caches may all change. A class without a
definition is never taken for another; its experiment is computed afresh, with a warning.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import stats

from gfgm_sim.bernoulli.atomic import Atomic
from gfgm_sim.bernoulli.base import Law
from gfgm_sim.bernoulli.mixed import Mixed
from gfgm_sim.bernoulli.product import Product
from gfgm_sim.bernoulli.symmetric import Symmetric
from gfgm_sim.bounds.risk_bounds import Bound, Bounds
from gfgm_sim.exact.total import Total
from gfgm_sim.fitting.fit import Fit
from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.compound import Compound
from gfgm_sim.margins.discrete import Discrete
from gfgm_sim.margins.named import Margins
from gfgm_sim.margins.terms import Layer, ZeroInflated
from gfgm_sim.model.copula import GFGM
from gfgm_sim.model.measures import ES, Entropic, Mean, Std, VaR
from gfgm_sim.model.portfolio import Portfolio
from gfgm_sim.support.inputs import Array

Definition = tuple[object, ...]
"""A word for the kind of thing, and then its parts: plain values, or things that have definitions themselves."""

_PROBABILITY_BITS = 40
"""Probabilities are rescaled to sum to 1, so their last bits depend on the order of a sum. Twelve digits do not."""
_MOST_LAWS = 10_000
"""A lazy list of extremal laws can be too long to go through."""
_SCIPY_MACHINERY = {*vars(stats.norm), *vars(stats.poisson), *vars(stats.norm().dist), *vars(stats.poisson(1).dist)}


def definition(value: object) -> Definition | None:
    """What an object of this package stands for, or None where that is not laid down."""
    match value:
        case Margin():
            return _margin(value)
        case Law():
            law, names = _law(value), value.names
            return law if law is None or names is None else (*law, list(names))
        case GFGM():
            return "GFGM", value.law, value.survival
        case Margins():
            return "margins", list(value.names), list(value)
        case Portfolio():
            return (
                "portfolio",
                list(value.names),
                list(value.margins),
                _law(value.copula.law) or value.copula.law,
                value.copula.survival,
            )
        case Total():
            return "total", list(value.risks.margins), value._law, value.risks.survival, value.rtol
        case VaR() | ES() | Entropic() | Std() | Mean():
            return "measure", str(value)
        case Fit():
            return "fit", value.portfolio, value.family, value.loglik, value.aic
        case Bound():
            return "bound", value.value, value.limit, value.law
        case Bounds():
            return "bounds", value.measure, value.survival, value.lower, value.upper, list(value.envelope)
        case Sequence() if len(value) <= _MOST_LAWS:
            return "sequence", list(value)
    return None


def scipy_source(value: object) -> Any:
    """The SciPy distribution behind a margin that is no more than that; any other value as it is."""
    return value._source if isinstance(value, Margin) and value._source is not None else value


def scipy_definition(value: Any) -> Definition | None:
    """A family with its parameters, however they were passed; None for anything but a classic SciPy distribution."""
    if isinstance(value, stats.rv_continuous | stats.rv_discrete):
        if is_stock_family(value):
            return "family", value.name, getattr(value, "parameterization", None)
        own = {name: part for name, part in vars(value).items() if name not in _SCIPY_MACHINERY}
        return "own family", type(value), value.a, value.b, own
    if isinstance(value, stats.distributions.rv_frozen):
        shapes = (value.dist.shapes or "").replace(",", " ").split()
        given = dict(zip([*shapes, "loc", "scale"], value.args, strict=False))
        parameters = {"loc": 0, "scale": 1} | given | value.kwds
        return "distribution", value.dist, {name: np.asarray(parameters[name], float) for name in sorted(parameters)}
    return None


def is_stock_family(family: Any) -> bool:
    return type(getattr(stats, str(family.name), None)) is type(family)


def _margin(margin: Margin) -> Definition | None:
    match margin:
        case Discrete():
            return "discrete", margin.values, _rounded(margin.probabilities)
        case Compound():
            return "compound", margin.frequency, margin.severity
        case Layer():
            return "layer", margin.margin, float(margin.attachment), float(margin.limit)
        case ZeroInflated():
            return "zero-inflated", margin.margin, float(margin.no_loss)
    return None


def _law(law: Law) -> Definition | None:
    match law:
        case Product():
            return "independent", law.p
        case Symmetric():
            return "exchangeable", _rounded(law.count_pmf())
        case Atomic():
            outcomes, weights = law.atoms()
            order = np.lexsort(outcomes.T)
            return "atoms", outcomes[order].astype(bool), _rounded(weights[order])
        case Mixed():
            weights, parts = zip(*law._parts, strict=True)
            return "mixture", _rounded(np.array(weights)), list(parts)
    return None


def _rounded(probabilities: Array) -> Array:
    mantissas, exponents = np.frexp(probabilities)
    return np.ldexp(np.rint(np.ldexp(mantissas, _PROBABILITY_BITS)), exponents - _PROBABILITY_BITS)
