"""How stores of format 1 knew an experiment: by summaries, which two experiments can share.

The digests here must stay as they are, so that those stores resume.
"""

import hashlib
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from fractions import Fraction
from functools import partial
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from scipy import stats

from gfgm_sim.bernoulli.base import Law
from gfgm_sim.errors import InputError
from gfgm_sim.grid.identity.code import is_library, outside_values
from gfgm_sim.grid.identity.definitions import scipy_source
from gfgm_sim.margins.adapters import as_margin
from gfgm_sim.margins.from_scipy.known import is_stock
from gfgm_sim.model.measures import Measure
from gfgm_sim.model.portfolio import Portfolio


def digest(value: Any) -> str:
    return hashlib.sha256(repr(_describe(value)).encode()).hexdigest()[:16]


def function_identity(function: Callable[..., Any]) -> tuple[str, str]:
    """A function's name with the settings that it is bound to, and a digest of its code.

    A list or dict that it closes over or reads as a global is left out: that is state, and changes as it runs.
    """
    settings: list[Any] = []
    while isinstance(function, partial):
        settings += [function.args, function.keywords]
        function = function.func
    code = getattr(function, "__code__", None)
    if code is None:
        return f"{type(function).__qualname__} {digest([settings, getattr(function, '__dict__', {})])}", ""
    known = [function.__globals__.get(name) for name in sorted(code.co_names)]
    for cell in function.__closure__ or ():
        with suppress(ValueError):
            known.append(cell.cell_contents)
    fixed = [described for value in known if not isinstance(value, list | dict) and (described := _describe(value))]
    settings += [function.__defaults__, function.__kwdefaults__, fixed]
    return f"{function.__name__} {digest(settings)}", digest(code)


def settles(value: object) -> bool:
    """Whether an equal summary means an equal value. Fifty quantiles fix a family's parameters, but not a table."""
    value = scipy_source(value)
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, Mapping):
        return all(map(settles, value.values()))
    if isinstance(value, list | tuple):
        return all(map(settles, value))
    if isinstance(value, stats.distributions.rv_frozen):
        return is_stock(value.dist)
    if isinstance(value, Law):
        # A law's summary has p and the pmf of the count, which is all there is to these two.
        return value.is_independent or value.is_exchangeable
    return value is None or isinstance(value, str | bytes | int | float | Fraction | Measure)


def settles_function(function: Callable[..., Any]) -> bool:
    """Whether ``function_identity`` takes in all that the function reads."""
    if isinstance(function, partial):
        return settles([function.args, function.keywords]) and settles_function(function.func)
    if not isinstance(function, FunctionType):
        return False
    seen = {*function.__code__.co_names, *function.__code__.co_freevars}
    read = {name: value for name, value in outside_values(function).items() if not _from_library(value)}
    unseen = read.keys() - seen or any(isinstance(value, list | dict) for value in read.values())
    return not unseen and settles([read, function.__defaults__, function.__kwdefaults__])


def _from_library(value: object) -> bool:
    if isinstance(value, ModuleType):
        return is_library(value)
    named = callable(value) and hasattr(value, "__name__")
    return named and is_library(sys.modules.get(getattr(value, "__module__", "")))


def _describe(value: Any) -> Any:
    """Plain values that are the same in every process; None for what cannot be described so."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, str | bytes | int | float | Fraction | Measure):
        return f"{value!s}:"
    if isinstance(value, Mapping):
        return sorted((str(key), _describe(each)) for key, each in value.items())
    if isinstance(value, list | tuple):
        return list(map(_describe, value))
    if isinstance(value, CodeType):
        return [value.co_code, value.co_names, _describe(value.co_consts)]
    if isinstance(value, Portfolio) and value.conditions:
        return _describe([value.unstressed, value.conditions])
    if isinstance(value, Portfolio):
        copula = value.require_gfgm("a store of format 1")
        return _describe([value.margins, copula.law, copula.survival])
    if isinstance(value, Law):
        probe = np.cos(np.arange(value.d))[:, None]  # One product with the covariances stands for them all.
        return _rounded([*value.p, *value.count_pmf(), *value.cov_dot(probe).ravel()])
    with suppress(InputError):
        margin = as_margin(value)
        return _rounded([*margin.ppf([1e-6, *np.linspace(0.01, 0.99, 50), 1 - 1e-6]), margin.mean()])
    return None


def _rounded(values: list[float]) -> list[str]:
    return [f"{round(value, 12) + 0:.8g}" for value in values]
