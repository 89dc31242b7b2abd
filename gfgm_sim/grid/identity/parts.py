"""How each kind of value is taken apart for its identity. The words and their order are part of the stored format."""

import copyreg
import io
import logging
import os
import sys
import threading
from collections.abc import Mapping
from functools import cached_property, partial, reduce
from pathlib import PurePath
from types import BuiltinFunctionType, CodeType, FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from gfgm_sim.grid.identity.code import (
    PACKAGE,
    is_installed,
    is_library,
    is_ours,
    outside_values,
    source_digest,
    statements,
)
from gfgm_sim.grid.identity.definitions import Definition, definition, scipy_definition

_STEADY_LIBRARIES = {PACKAGE, "numpy", "scipy", "pandas", "xarray", "numba", "joblib", "matplotlib"}
"""Their functions mean the same in every version. Any other library is known by its source too."""
_WITHOUT_CONTENT = (logging.Logger, type(threading.Lock()), type(threading.RLock()), threading.Event, threading.Barrier)
_HEAP_TYPE = 1 << 9
"""The flag of a class that was made at run time. One without it is written in C, and its name is all there is."""
CLASS_BOOKKEEPING = {
    *("__module__", "__doc__", "__dict__", "__weakref__", "__annotations__", "__firstlineno__", "__slotnames__"),
    *("__dataclass_fields__", "__dataclass_params__", "__orig_bases__", "__parameters__", "_abc_impl"),
}
_MADE_FROM_ANNOTATIONS = {
    *("__annotate__", "__annotate_func__", "__annotations_cache__", "__classdictcell__"),
    *("__pydantic_core_schema__", "__pydantic_validator__", "__pydantic_serializer__", "__signature__"),
    *("__pydantic_parent_namespace__", "__pydantic_setattr_handlers__"),
}
"""By Python from 3.14 on, and by pydantic. They hold line numbers and addresses, and change as they are used."""


class _Recipe(NamedTuple):
    """What ``__reduce_ex__`` returns."""

    maker: object
    arguments: object
    state: object = None
    items: Any = None
    pairs: Any = None


def take_apart(value: object) -> Definition:
    """A word for the kind of value, and then its parts. It raises where the content cannot be read."""
    return _data(value) or scipy_definition(value) or _program(value) or _instance(value)


def _data(value: Any) -> Definition | None:
    """Containers and tables, with their labels and in their order."""
    if type(value) in (list, tuple):
        return type(value).__name__, *value
    if type(value) in (dict, MappingProxyType):
        return "mapping", *value.keys(), *value.values()
    match value:
        case np.ma.MaskedArray():
            return "masked", value.data, np.ma.getmaskarray(value)
        case np.ndarray() | np.generic():
            if value.dtype.kind in "OUT" or value.dtype.hasobject:  # Their bytes are addresses, or padded.
                return "array", value.shape, value.tolist()
            return "array", value.shape, str(value.dtype), value.tobytes()
        case pd.Index():
            return "index", list(value.names), value.to_numpy()
        case pd.Series():
            categories = value.cat.categories if isinstance(value.dtype, pd.CategoricalDtype) else None
            return "series", value.name, value.index, value.to_numpy(), categories, value.attrs
        case pd.DataFrame():
            return "table", value.columns, value.index, [column for _, column in value.items()], value.attrs
        case xr.Variable():
            return "variable", value.dims, value.values, value.attrs
        case xr.DataArray():
            return "data array", value.name, value.variable, dict(value.coords.variables)
        case xr.Dataset():
            attrs = {name: each for name, each in value.attrs.items() if name != "version"}
            return "dataset", dict(value.variables), attrs
        case PurePath():
            return "path", value.as_posix()
    return None


def _program(value: Any) -> Definition | None:
    """Functions, classes and modules: a library's by name, the user's by what they say and read."""
    match value:
        case CodeType():
            return "code", *statements(value)
        case partial():
            return "partial", value.func, value.args, value.keywords
        case MethodType():
            return "method", value.__func__, value.__self__
        case BuiltinFunctionType() if not isinstance(value.__self__, ModuleType | None):
            return "method", value.__name__, value.__self__
        case ModuleType() if is_library(value):
            return "library", *_library(value.__name__), "" if is_ours(value.__name__) else value.__name__
        case ModuleType():
            return "module", {name: each for name, each in sorted(vars(value).items()) if not name.startswith("__")}
        case _ if _has_library_name(value):
            return "library", *_library(value.__module__), value.__qualname__
        case FunctionType():
            bound = value.__defaults__, value.__kwdefaults__, vars(value)
            if is_installed(value.__code__.co_filename):  # A wrapper: what it wraps is what matters.
                closure = [cell.cell_contents for cell in value.__closure__ or ()]
                return "wrapper", value.__code__.co_qualname, closure, *bound
            return "function", value.__code__, outside_values(value), *bound
        case type():
            left_out = CLASS_BOOKKEEPING | _MADE_FROM_ANNOTATIONS
            members = {name: each for name, each in vars(value).items() if name not in left_out}
            return "class", value.__name__, value.__bases__, members
        case property():
            return "property", value.fget
        case cached_property():
            return "property", value.func
        case np.vectorize():
            return "vectorized", value.pyfunc, value.otypes, value.excluded, value.signature
        case _ if hasattr(value, "__objclass__") and not hasattr(value, "_value_"):  # A slot, or a method in C.
            return "member", value.__objclass__, value.__name__
        case _ if is_library(sys.modules.get(type(value).__module__)) and hasattr(value, "__wrapped__"):
            return "wrapped", value.__wrapped__  # By a cache, a compiler, staticmethod or classmethod.
    return None


def _has_library_name(value: Any) -> bool:
    """Whether this is a function or class that a library offers under its own name."""
    if not callable(value) or not isinstance(getattr(value, "__qualname__", None), str):
        return False
    module = sys.modules.get(getattr(value, "__module__", None) or "")
    if not is_library(module):
        return False
    if isinstance(value, type) and not value.__flags__ & _HEAP_TYPE:
        return True
    return reduce(lambda owner, name: getattr(owner, name, None), value.__qualname__.split("."), module) is value


def _library(module: str) -> tuple[str, str]:
    """A library's name and a digest of its source. Where inside it a thing lives may change, and is left out."""
    top = module.partition(".")[0]
    if top in _STEADY_LIBRARIES or top in sys.stdlib_module_names:
        return top, ""
    return top, source_digest(top)


def _is_memo(attribute: str) -> bool:
    """Whether SciPy's random variables fill this attribute as they are used."""
    return attribute.endswith("_cache") or attribute == "_moment_methods"


def _is_filled_by_use(kind: type, attribute: str) -> bool:
    """Whether this is a cached property, or a memo that a user's class inherits from one of this package's.

    Such a memo is private and declared on its class, or it is an attribute of a user's margin in its completed form.
    """
    if isinstance(getattr(kind, attribute, None), cached_property) or attribute.startswith("_completed_"):
        return True
    ours = [parent for parent in kind.__mro__ if is_ours(parent.__module__)]
    return attribute.startswith("_") and any(attribute in vars(parent) for parent in ours)


def _instance(value: Any) -> Definition:
    """Any other object: this package's by its definition, a stranger's by its class and its state."""
    kind = type(value)
    if is_ours(kind.__module__):
        if (known := definition(value)) is None:
            raise TypeError("it has no definition")
        return known
    if value is os.environ or isinstance(value, _WITHOUT_CONTENT):  # The variables that are read count by name.
        return ("no content",)
    if isinstance(value, io.IOBase) and not value.readable():
        return ("no content",)
    if kind.__module__.startswith("scipy.stats") and hasattr(value, "iccdf"):
        return "random variable", kind, {name: each for name, each in vars(value).items() if not _is_memo(name)}
    # The protocol by which Python copies objects. It refuses those whose state lies elsewhere, such as a connection.
    recipe = copyreg.dispatch_table[kind](value) if kind in copyreg.dispatch_table else value.__reduce_ex__(4)
    if isinstance(recipe, str):
        return "constant", kind, recipe
    maker, arguments, state, items, pairs = _Recipe(*recipe[: len(_Recipe._fields)])
    if isinstance(state, Mapping):
        state = {name: each for name, each in state.items() if not _is_filled_by_use(kind, str(name))}
    return "object", kind, maker, arguments, state, list(items or ()), list(pairs or ())
