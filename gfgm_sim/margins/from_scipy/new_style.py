"""What the make-up of one of SciPy's new-style distributions says of its tails.

SciPy offers no public view of a transformed distribution's parts. Whatever is not recognised here is probed.
"""

import math
from typing import Any

import numpy as np

from gfgm_sim.margins.from_scipy.known import LIGHT, SUBEXPONENTIAL, Stock, is_stock, shape_names
from gfgm_sim.margins.tails import Tail, Tails, heaviest, power


def is_discrete(source: Any) -> bool:
    return any(parent.__name__ == "DiscreteDistribution" for parent in type(source).__mro__)


def _inner(source: Any) -> Any:
    """The distribution of which this one is a transformation, or None."""
    return getattr(source, "_dist", None)


def _class_name(source: Any) -> str:
    return type(source).__name__ if type(source).__module__.startswith("scipy.") else ""


def _parameters(source: Any) -> dict[str, Any]:
    """A transformed distribution holds the current parameters of all its parts."""
    return getattr(source, "_parameters", {})


def stock_of(source: Any, given: dict[str, Any] | None = None) -> Stock | None:
    """The classic family that the distribution belongs to, if any."""
    given = _parameters(source) if given is None else given
    match _class_name(source):
        case "Normal" | "StandardNormal":
            return Stock("norm", (), float(given.get("mu", 0)), float(given.get("sigma", 1)))
        case "Logistic":
            return Stock("logistic")
        case "Binomial":
            return Stock("binom", (float(given["n"]), float(given["p"])))
        case "ShiftedScaledDistribution":
            inner, loc, scale = stock_of(_inner(source), given), float(given["loc"]), float(given["scale"])
            if inner and scale > 0:
                return inner._replace(loc=loc + scale * inner.loc, scale=scale * inner.scale)
        case "CustomDistribution":
            return _made_from(source, given)
    return None


def _made_from(source: Any, given: dict[str, Any]) -> Stock | None:
    """``make_distribution`` keeps the classic family's density as a bound method."""
    for formula in ("_pdf_formula", "_pmf_formula"):
        family = getattr(getattr(source, formula, None), "__self__", None)
        if family is not None and is_stock(family):
            return Stock(family.name, tuple(float(given[shape]) for shape in shape_names(family)))
    return None


def tails_of(source: Any, given: dict[str, Any] | None = None) -> Tails | None:
    """Both tails, where they follow from those of a known family."""
    given = _parameters(source) if given is None else given
    low, high = source.support()
    if math.isfinite(low) and math.isfinite(high):
        return Tails(LIGHT, LIGHT)
    stock = stock_of(source, given)
    tails = stock.tails() if stock else _transformed(source, given)
    if tails is None:
        return None
    return Tails(LIGHT if math.isfinite(low) else tails.left, LIGHT if math.isfinite(high) else tails.right)


def _transformed(source: Any, given: dict[str, Any]) -> Tails | None:
    inner = None if _inner(source) is None else tails_of(_inner(source), given)
    if inner is None:
        return None
    match _class_name(source):
        case "TruncatedDistribution":
            return inner
        case "FoldedDistribution":
            return Tails(LIGHT, heaviest(inner))
        case "ShiftedScaledDistribution":
            left, right = (tail.scaled(abs(float(given["scale"]))) for tail in inner)
            return Tails(left, right) if given["scale"] > 0 else Tails(right, left)
        case "MonotonicTransformedDistribution" if getattr(source, "_g", None) is np.exp:
            tail = _of_exponential(inner.right, stock_of(_inner(source), given))
            return Tails(LIGHT, tail) if tail else None
    return None


def _of_exponential(tail: Tail, stock: Stock | None) -> Tail | None:
    """The right tail of ``exp(X)``, whose moments are the mgf of ``X``."""
    if stock and stock.name == "norm":
        return SUBEXPONENTIAL
    return power(tail.rate) if math.isfinite(tail.rate) and not tail.finite_at_rate else None


def built_from_stock(source: Any) -> bool:
    """Whether no density of the user's own lies at the bottom of the transformations."""
    if _inner(source) is not None:
        return built_from_stock(_inner(source))
    return _class_name(source) == "Uniform" or stock_of(source) is not None
