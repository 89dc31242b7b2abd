"""From whatever a user passes as a margin to a ``Margin``."""

import copy
import hashlib
import math
import pickle
from collections.abc import Hashable
from typing import Any

import numpy as np
from scipy import stats

from gfgm_sim.errors import InputError
from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.discrete import Discrete
from gfgm_sim.margins.from_scipy import new_style
from gfgm_sim.margins.from_scipy.continuous import DIRECT, Continuous, Custom, Direct, Mixture
from gfgm_sim.margins.from_scipy.counting import Counting, Integers
from gfgm_sim.margins.from_scipy.histogram import Histogram
from gfgm_sim.margins.from_scipy.known import Stock
from gfgm_sim.support.numerics import Interval

_STABLE_SETTINGS = ("parameterization", "pdf_default_method", "cdf_default_method", "quad_eps")
"""Attributes of ``levy_stable`` that change its law or its values, and that its arguments do not show."""


def as_margin(source: Any, name: str = "margin") -> Margin:
    if isinstance(source, Margin):
        return source
    if hasattr(source, "freeze") and hasattr(source, "numargs"):
        if source.numargs:
            raise InputError(f"{name}: give {source.name} its parameters, as in {source.name}({source.shapes})")
        source = source.freeze()
    classic = hasattr(source, "dist") and hasattr(source, "ppf")
    if isinstance(source, type) or not (classic or hasattr(source, "iccdf")):
        raise InputError(
            f"{name} must be a SciPy distribution or one of gfgm_sim's margins; got {source!r:.60}. "
            "For observed losses, use gs.Empirical(losses)"
        )
    with np.errstate(all="ignore"):
        low, high = source.support()
    if np.ndim(low):
        raise InputError(f"{name} has arrays as parameters; pass one distribution for each risk")
    if math.isnan(low) or math.isnan(high):
        raise InputError(f"{name} has parameters that SciPy does not allow for its family")
    support = Interval(float(low), float(high))
    margin = _classic(source, support) if classic else _new_style(source, support)
    if margin._source is None:
        margin._source = source
    return margin


def _classic(frozen: Any, support: tuple[float, float]) -> Margin:
    family = frozen.dist
    shape_names = family.shapes.replace(",", " ").split() if family.shapes else []
    given = dict(zip([*shape_names, "loc", "scale"], frozen.args, strict=False)) | frozen.kwds
    name = f"{family.name}({', '.join(f'{key}={_brief(value)}' for key, value in given.items())})"
    loc, scale = float(given.get("loc", 0)), float(given.get("scale", 1))
    if not (math.isfinite(loc) and math.isfinite(scale)):
        raise InputError(f"{name} needs a finite loc and scale")
    if hasattr(family, "xk"):
        # SciPy has accepted these probabilities, which it does if their sum is within 1e-5 of 1.
        return Discrete(family.xk + loc, family.pk / np.sum(family.pk))
    if type(family) is stats.rv_histogram:
        edges = np.asarray(family._hbins, float)
        return Histogram(loc + scale * edges, family._hpdf[1:-1] * np.diff(edges), name)
    shapes = [given[shape] for shape in shape_names] if given.keys() >= set(shape_names) else list(frozen.args)
    is_stock = new_style.is_stock(family) and not any(np.ndim(shape) for shape in shapes)
    stock = Stock(family.name, tuple(map(float, shapes)), loc, scale) if is_stock else None
    if hasattr(family, "pmf"):
        return Counting(_integers(family(*shapes) if loc else frozen), loc, name, stock)
    if stock is None:
        return Custom(frozen, id(frozen), name, support)
    if stock.name == "vonmises":  # Its cdf goes on rising, by 1 with each turn of the circle.
        return as_margin(stats.vonmises_line(*stock.shapes, loc, scale))
    if stock.name == "levy_stable":
        settings = tuple(getattr(family, setting, None) for setting in _STABLE_SETTINGS)
        name = f"{name} in {family.parameterization}"
        return Continuous(copy.deepcopy(frozen), (*stock, *settings), name, support, stock.tails())
    return _of_stock(frozen, stock, name, support)


def _of_stock(source: Any, stock: Stock, name: str, support: tuple[float, float]) -> Margin:
    kind = Direct if stock.name in DIRECT else Continuous
    return kind(source, tuple(stock), name, support, stock.tails(), stock)


def _integers(frozen: Any) -> Integers:
    """SciPy's pmf is 0 unless ``k - loc`` is exactly whole, so this takes a distribution with no ``loc``."""
    low, high = map(float, frozen.support())
    # SciPy finds some medians by summing the pmf, which is slow where they are far out.
    near = math.isfinite(low) and frozen.pmf(low) > 1e-9
    try:
        centre = low if near else float(np.floor(frozen.median()))
    except RuntimeError:  # SciPy's search gave up, as it does where a pmf adds up to less than a half.
        centre = low
    return Integers(frozen.pmf, frozen.logpmf, low, high, centre)


def _new_style(source: Any, support: tuple[float, float]) -> Margin:
    name, stock = str(source)[:80], new_style.stock_of(source)
    if any(parent.__name__ == "DiscreteDistribution" for parent in type(source).__mro__):
        classic = getattr(stats, stock.name)(*stock.shapes) if stock else source
        return Counting(_integers(classic), 0.0, name, stock)
    if stock and stock.name in DIRECT:
        return _of_stock(source, stock, name, support)
    try:
        key: Hashable = hashlib.sha256(pickle.dumps(source)).digest()
    except (pickle.PicklingError, AttributeError, TypeError):
        key = id(source)
    if hasattr(source, "components"):
        parts = [as_margin(part) for part, weight in zip(source.components, source.weights, strict=True) if weight > 0]
        return Mixture(source, key, " ".join(name.split()), parts)
    kind = Continuous if new_style.built_from_stock(source) else Custom
    return kind(source, key, name, support, new_style.tails_of(source), stock)


def _brief(value: Any) -> str:
    return f"{value:.6g}" if np.ndim(value) == 0 else "[...]"
