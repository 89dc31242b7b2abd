"""What the make-up of one of SciPy's new-style distributions says of its tails.

SciPy offers no public view of a transformed distribution's parts. Whatever is not recognised here is probed.
"""

import math
from typing import Any

import numpy as np
from scipy import stats

from gfgm_sim.margins.from_scipy.known import LIGHT, SUBEXPONENTIAL, Stock
from gfgm_sim.margins.tails import Tail, Tails, heaviest, power


def is_stock(family: Any) -> bool:
    """Whether a classic family is SciPy's own: neither a subclass with the same name, nor one with other ends."""
    own = getattr(stats, str(getattr(family, "name", "")), None)
    return own is not None and type(own) is type(family) and (own.a, own.b) == (family.a, family.b)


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
            inner, loc, scale = stock_of(source._dist, given), float(given["loc"]), float(given["scale"])
            if inner and scale > 0:
                return inner._replace(loc=loc + scale * inner.loc, scale=scale * inner.scale)
        case "CustomDistribution":
            formula = getattr(source, "_pdf_formula", None), getattr(source, "_pmf_formula", None)
            for family in (getattr(method, "__self__", None) for method in formula):
                if family is not None and is_stock(family):
                    shapes = family.shapes.replace(",", " ").split() if family.shapes else []
                    return Stock(family.name, tuple(float(given[shape]) for shape in shapes))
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
    if not hasattr(source, "_dist") or (inner := tails_of(source._dist, given)) is None:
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
            tail = _of_exponential(inner.right, stock_of(source._dist, given))
            return Tails(LIGHT, tail) if tail else None
    return None


def _of_exponential(tail: Tail, stock: Stock | None) -> Tail | None:
    """The right tail of ``exp(X)``, whose moments are the mgf of ``X``."""
    if stock and stock.name == "norm":
        return SUBEXPONENTIAL
    return power(tail.rate) if math.isfinite(tail.rate) and not tail.finite_at_rate else None


def built_from_stock(source: Any) -> bool:
    """Whether no density of the user's own lies at the bottom of the transformations."""
    if hasattr(source, "_dist"):
        return built_from_stock(source._dist)
    return _class_name(source) == "Uniform" or stock_of(source) is not None
