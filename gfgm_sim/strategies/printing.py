"""Examples that Hypothesis prints as the code that rebuilds them, given ``import gfgm_sim as gs``."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
from hypothesis import strategies as st

T = TypeVar("T")


class _Code(NamedTuple):
    """Serves as an object's ``_repr_pretty_``, and can be pickled with it."""

    text: str

    def __call__(self, printer: Any, cycle: bool) -> None:
        printer.text(self.text)


def printed_as(example: T, code: str) -> T:
    vars(example)["_repr_pretty_"] = _Code(code)
    return example


def call_text(make: Callable[..., object], *args: object, **kwargs: object) -> str:
    home = "gs.bernoulli" if make.__module__.startswith("gfgm_sim.bernoulli") else "gs"
    arguments = [*map(_text, args), *(f"{name}={_text(value)}" for name, value in kwargs.items())]
    return f"{home}.{make.__qualname__}({', '.join(arguments)})"


def made(make: Callable[..., T], *args: object, **kwargs: object) -> T:
    """The result of this call of a public function, which prints as the call."""
    return printed_as(make(*args, **kwargs), call_text(make, *args, **kwargs))


def builds(
    make: Callable[..., T], *args: st.SearchStrategy[Any], **kwargs: st.SearchStrategy[Any]
) -> st.SearchStrategy[T]:
    return st.builds(partial(made, make), *args, **kwargs)


def _text(value: object) -> str:
    if isinstance(code := getattr(value, "_repr_pretty_", None), _Code):
        return code.text
    if isinstance(value, np.ndarray | np.generic):
        return repr(value.tolist())
    if isinstance(value, list):
        return f"[{', '.join(map(_text, value))}]"
    return repr(value)
