"""Which margin stands for which of SciPy's distributions."""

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
from gfgm_sim.margins.from_scipy.continuous import DIRECT, Continuous, Custom, Direct, Mixture, Unfrozen
from gfgm_sim.margins.from_scipy.counting import Counting
from gfgm_sim.margins.from_scipy.histogram import Histogram
from gfgm_sim.margins.from_scipy.known import Stock, is_stock, shape_names
from gfgm_sim.margins.from_scipy.listing import Integers
from gfgm_sim.numerics.arrays import Interval

_STABLE_SETTINGS = ("parameterization", "pdf_default_method", "cdf_default_method", "quad_eps")
"""Attributes of ``levy_stable`` that change its law or its values, and that its arguments do not show."""
_LONGEST_NAME = 80


def from_scipy(source: Any, name: str = "margin") -> Margin:
    """The margin of a classic or a new-style distribution. Anything else is refused."""
    is_family = hasattr(source, "freeze") and hasattr(source, "numargs")
    if is_family:
        if source.numargs:
            raise InputError(f"{name}: give {source.name} its parameters, as in {source.name}({source.shapes})")
        source = source.freeze()
    is_classic = hasattr(source, "dist") and hasattr(source, "ppf")
    if isinstance(source, type) or not (is_classic or hasattr(source, "iccdf")):
        raise InputError(
            f"{name} must be a SciPy distribution or one of gfgm_sim's margins; got {source!r:.60}. "
            "For observed losses, use gs.Empirical(losses)"
        )
    support = _support(source, name)
    margin = _classic(source, support) if is_classic else _new_style(source, support)
    if margin.scipy_source is None:
        margin.scipy_source = source
    return margin


def on_the_half_line(family: Any, *shapes: float, scale: float) -> Margin | Any:
    """As ``family(*shapes, scale=scale)``, for a family in ``DIRECT`` that takes any positive shape and starts at 0.

    Other parameters are left for ``from_scipy`` to refuse.
    """
    if not all(0 < value < math.inf for value in (*shapes, scale)):
        return family(*shapes, scale=scale)
    given = dict(zip([*shape_names(family), "scale"], [*shapes, scale], strict=True))
    return Unfrozen(Stock(family.name, tuple(map(float, shapes)), 0.0, float(scale)), _name(family, given))


def _support(source: Any, name: str) -> Interval:
    with np.errstate(all="ignore"):
        low, high = source.support()
    if np.ndim(low):
        raise InputError(f"{name} has arrays as parameters; pass one distribution for each risk")
    if math.isnan(low) or math.isnan(high):
        raise InputError(f"{name} has parameters that SciPy does not allow for its family")
    return Interval(float(low), float(high))


def _classic(frozen: Any, support: Interval) -> Margin:
    family = frozen.dist
    names = shape_names(family)
    given = dict(zip([*names, "loc", "scale"], frozen.args, strict=False)) | frozen.kwds
    name = _name(family, given)
    loc, scale = float(given.get("loc", 0)), float(given.get("scale", 1))
    if not (math.isfinite(loc) and math.isfinite(scale)):
        raise InputError(f"{name} needs a finite loc and scale")

    if hasattr(family, "xk"):
        # SciPy has accepted these probabilities, which it does if their sum is within 1e-5 of 1.
        return Discrete(family.xk + loc, family.pk / np.sum(family.pk))
    if type(family) is stats.rv_histogram:
        # SciPy has no public view of a histogram's bins.
        edges, densities = np.asarray(family._hbins, float), family._hpdf[1:-1]  # noqa: SLF001, RUF100
        return Histogram(loc + scale * edges, densities * np.diff(edges), name)

    shapes = [given[shape] for shape in names] if given.keys() >= set(names) else list(frozen.args)
    stock = None
    if is_stock(family) and not any(np.ndim(shape) for shape in shapes):
        stock = Stock(family.name, tuple(map(float, shapes)), loc, scale)
    if hasattr(family, "pmf"):
        unshifted = family(*shapes) if loc else frozen
        return Counting(Integers.of(unshifted), loc, name, stock)
    if stock is None:
        return Custom(frozen, key=id(frozen), name=name, support=support)
    return _of_stock(frozen, stock, name, support)


def _of_stock(source: Any, stock: Stock, name: str, support: Interval) -> Margin:
    if stock.name == "vonmises":  # Its cdf goes on rising, by 1 with each turn of the circle.
        return from_scipy(stats.vonmises_line(*stock.shapes, stock.loc, stock.scale))
    if stock.name == "levy_stable":
        settings = tuple(getattr(source.dist, setting, None) for setting in _STABLE_SETTINGS)
        name = f"{name} in {source.dist.parameterization}"
        return Continuous(copy.deepcopy(source), (*stock, *settings), name, support, tails=stock.tails())
    kind = Direct if stock.name in DIRECT else Continuous
    return kind(source, tuple(stock), name, support, tails=stock.tails(), stock=stock)


def _new_style(source: Any, support: Interval) -> Margin:
    name, stock = str(source)[:_LONGEST_NAME], new_style.stock_of(source)
    if new_style.is_discrete(source):
        classic = getattr(stats, stock.name)(*stock.shapes) if stock else source
        return Counting(Integers.of(classic), 0.0, name, stock)
    if stock and stock.name in DIRECT:
        return _of_stock(source, stock, name, support)
    key = _key_of(source)
    if hasattr(source, "components"):
        weighted = zip(source.components, source.weights, strict=True)
        parts = [from_scipy(part) for part, weight in weighted if weight > 0]
        return Mixture(source, key, " ".join(name.split()), parts)
    kind = Continuous if new_style.built_from_stock(source) else Custom
    return kind(source, key, name, support, tails=new_style.tails_of(source), stock=stock)


def _key_of(source: Any) -> Hashable:
    try:
        return hashlib.sha256(pickle.dumps(source)).digest()
    except (pickle.PicklingError, AttributeError, TypeError):
        return id(source)


def _name(family: Any, given: dict[str, Any]) -> str:
    arguments = ", ".join(f"{key}={_brief(value)}" for key, value in given.items())
    return f"{family.name}({arguments})"


def _brief(value: Any) -> str:
    return f"{value:.6g}" if np.ndim(value) == 0 else "[...]"
