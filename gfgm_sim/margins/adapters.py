"""From whatever a user passes as a margin to a ``Margin``."""

import hashlib
import math
import pickle
from collections.abc import Hashable
from typing import Any

import numpy as np

from gfgm_sim.errors import InputError
from gfgm_sim.margins import gaps
from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.continuous import Continuous
from gfgm_sim.margins.counting import Counting
from gfgm_sim.margins.discrete import Discrete
from gfgm_sim.margins.histogram import Histogram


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
    support = (float(low), float(high))
    return _classic(source, support) if classic else _new_style(source, support)


def _classic(frozen: Any, support: tuple[float, float]) -> Margin:
    from scipy import stats

    family = frozen.dist
    if hasattr(family, "xk"):
        return Discrete(family.xk + (support[0] - family.a), family.pk)
    shapes = [shape.strip() for shape in family.shapes.split(",")] if family.shapes else []
    given = dict(zip([*shapes, "loc", "scale"], frozen.args, strict=False)) | frozen.kwds
    name = f"{family.name}({', '.join(f'{key}={_brief(value)}' for key, value in given.items())})"
    if hasattr(family, "pmf"):
        # SciPy finds some medians by summing the pmf, which is slow where they are far out.
        near = math.isfinite(support[0]) and frozen.pmf(support[0]) > 1e-9
        return Counting(frozen.pmf, support, support[0] if near else float(frozen.median()), name)
    if type(family) is stats.rv_histogram:
        edges = given.get("loc", 0.0) + given.get("scale", 1.0) * np.asarray(family._hbins, float)
        return Histogram(edges, family._hpdf[1:-1] * np.diff(family._hbins), name)
    stock = type(getattr(stats, family.name, None)) is type(family)
    if not stock:
        return Continuous(frozen, id(frozen), name)
    values = {"loc": 0.0, "scale": 1.0} | {key: float(value) for key, value in given.items()}
    exponential = values["loc"] == 0 and (family.name, values.get("a", 1)) in [("expon", 1.0), ("gamma", 1.0)]
    key = (family.name, *sorted(values.items()))
    return Continuous(frozen, key, name, 1 / values["scale"] if exponential else None)


def _new_style(source: Any, support: tuple[float, float]) -> Margin:
    name = str(source)[:80]
    if any(parent.__name__ == "DiscreteDistribution" for parent in type(source).__mro__):
        return Counting(source.pmf, support, float(np.floor(source.median())), name)
    try:
        key: Hashable = hashlib.sha256(pickle.dumps(source)).digest()
    except (pickle.PicklingError, AttributeError, TypeError):
        key = id(source)
    margin = Continuous(source, key, name)
    if hasattr(source, "components"):
        parts = [part for part, weight in zip(source.components, source.weights, strict=True) if weight > 0]
        margin._gaps = gaps.between(np.vstack([as_margin(part)._stretches for part in parts]))
    return margin


def _brief(value: Any) -> str:
    return f"{value:.6g}" if np.ndim(value) == 0 else "[...]"
