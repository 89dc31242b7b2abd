"""The mathematical content of the package's own objects and of SciPy's distributions, for a store's identity.

Stores hold digests of these definitions, so the words and their order are part of the stored format. Nothing else
about a class is: its module, its name, its other attributes and its caches may all change. Laws, margins and
copulas give their own, as ``content()``, and a measure's is its label. A class without a definition is never taken for
another; its experiment is computed afresh, with a warning.
"""

from collections.abc import Sequence
from dataclasses import fields, is_dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np
from scipy import stats

from gfgm_sim.bernoulli.base import Law
from gfgm_sim.bounds.risk_bounds import Bound, Bounds
from gfgm_sim.exact.total import Total
from gfgm_sim.fitting.fit import Fit
from gfgm_sim.grid.identity.code import is_ours
from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.from_scipy.known import is_stock
from gfgm_sim.margins.named import Margins
from gfgm_sim.margins.risks import TwoStateRisks
from gfgm_sim.model.copula import GFGM
from gfgm_sim.model.measures import Measure
from gfgm_sim.model.measures.own_function import OwnFunction
from gfgm_sim.model.portfolio import Portfolio

Definition = tuple[object, ...]
"""A word for the kind of thing, and then its parts: plain values, or things that have definitions themselves."""

_MOST_LAWS = 10_000
"""A lazy list of extremal laws can be too long to go through."""
_SCIPY_MACHINERY = {*vars(stats.norm), *vars(stats.poisson), *vars(stats.norm().dist), *vars(stats.poisson(1).dist)}


@runtime_checkable
class _Defined(Protocol):
    """A margin, or any other object that gives its own definition."""

    def content(self) -> Definition | None: ...


def definition(value: object) -> Definition | None:
    """What an object of this package stands for, or None where that is not laid down."""
    match value:
        case Law():
            return _with_names(value)
        case _Defined():
            return value.content()
        case Measure():
            # A label has all the parameters, but only the name of a function that the user gave.
            return "measure", str(value), *filter(callable, vars(value).values())
        case OwnFunction():
            return "own function", value.g
        case GFGM():
            return "GFGM", value.law, value.survival
        case Margins():
            return "margins", list(value.names), list(value)
        case Portfolio() if value.conditions:
            return "stressed", value.unstressed, list(value.conditions), list(value.conditions.values())
        case Portfolio() if not value.has_states:
            return "portfolio under a copula", list(value.names), list(value.margins), value.copula
        case Portfolio():
            copula = value.require_gfgm("a definition")
            return "portfolio", list(value.names), list(value.margins), _unnamed(copula.law), copula.survival
        case Total() if isinstance(value.risks, TwoStateRisks):
            return "total", list(value.risks.margins), value.law, bool(value.risks.high_state), value.rtol
        case Fit():
            return "fit", value.portfolio, value.family, value.loglik, value.aic
        case Bound():
            return "bound", value.value, value.limit, value.law
        case Bounds():
            return "bounds", value.measure, value.survival, value.lower, value.upper, list(value.envelope)
        case Sequence() if len(value) <= _MOST_LAWS:
            return "sequence", list(value)
        case _ if is_dataclass(value):  # Such as the tails that a user's margin holds.
            return "record", {field.name: getattr(value, field.name) for field in fields(value)}
    return None


def scipy_source(value: object) -> object:
    """The SciPy distribution behind a margin that is no more than that; any other value as it is."""
    if isinstance(value, Margin) and is_ours(type(value).__module__) and value.scipy_source is not None:
        return value.scipy_source
    return value


def _with_names(law: Law) -> Definition | None:
    content = law.content()
    return content if content is None or law.names is None else (*content, list(law.names))


def _unnamed(law: Law) -> object:
    """A portfolio's law, whose names the portfolio has already.

    A user's subclass may inherit a ``content`` that does not tell all, so it stays the object that it is.
    """
    return (is_ours(type(law).__module__) and law.content()) or law


def scipy_definition(value: Any) -> Definition | None:
    """A family with its parameters, however they were passed; None for anything but a classic SciPy distribution."""
    if isinstance(value, stats.rv_continuous | stats.rv_discrete):
        if is_stock(value):
            return "family", value.name, getattr(value, "parameterization", None)
        own = {name: part for name, part in vars(value).items() if name not in _SCIPY_MACHINERY}
        return "own family", type(value), value.a, value.b, own
    if isinstance(value, stats.distributions.rv_frozen):
        shapes = (value.dist.shapes or "").replace(",", " ").split()
        given = dict(zip([*shapes, "loc", "scale"], value.args, strict=False))
        parameters = {"loc": 0, "scale": 1} | given | value.kwds
        return "distribution", value.dist, {name: np.asarray(parameters[name], float) for name in sorted(parameters)}
    return None
