"""Kernels that numba compiles. Importing this loads numba."""

import hashlib
import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
import numpy as np

from gfgm_sim.support.shared import SharedSetting

_OPTIONS: dict[str, Any] = {"nogil": True, "fastmath": {"contract"}, "error_model": "numpy"}


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """numba's cache watches only a kernel's own file. So the cached name also tells what comes from other files."""
    built_in = repr([_OPTIONS, *_built_in(function.__globals__, seen=set())])
    function.__qualname__ += "_" + hashlib.sha256(built_in.encode()).hexdigest()[:12]
    with _compiler_switched_on():
        try:
            dispatcher: Any = numba.njit(cache=True, **_OPTIONS)(function)
        except RuntimeError:  # No folder can be written.
            dispatcher = numba.njit(**_OPTIONS)(function)
    dispatcher.compile = _compiler_switched_on()(dispatcher.compile)
    return dispatcher


def _built_in(namespace: dict[str, Any], seen: set[str]) -> Iterator[object]:
    """What the compiler may take from a module's globals: constants, tuples' fields, and other modules' kernels."""
    seen.add(namespace["__name__"])
    for name, value in namespace.items():
        if isinstance(value, int | float | np.generic | np.ndarray):
            yield name, np.asarray(value).tolist()
        elif isinstance(value, type) and issubclass(value, tuple):
            yield name, getattr(value, "_fields", None)
        elif type(value).__module__.startswith("numba."):  # A kernel or an intrinsic.
            source = inspect.unwrap(value)
            if isinstance(source, FunctionType) and source.__module__ not in seen:
                yield Path(source.__code__.co_filename).read_bytes()
                yield from _built_in(source.__globals__, seen)


@SharedSetting
@contextmanager
def _compiler_switched_on() -> Iterator[None]:
    """``NUMBA_DISABLE_JIT`` is for the user's own code. Our kernels need machine integers, and cannot run as Python."""
    config: Any = numba.config
    before, config.DISABLE_JIT = config.DISABLE_JIT, 0
    try:
        yield
    finally:
        config.DISABLE_JIT = before
