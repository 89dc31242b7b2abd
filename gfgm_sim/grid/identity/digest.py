"""A digest of a value, from the digests of its parts."""

import hashlib
import importlib
from collections.abc import Callable
from types import CodeType
from typing import Any, NamedTuple

import numpy as np

from gfgm_sim.grid.identity.definitions import Definition, scipy_source
from gfgm_sim.grid.identity.parts import take_apart

_UNTRACEABLE = (eval, exec, globals, input, __import__, importlib.import_module)


class Identity(NamedTuple):
    content: str
    """A digest of everything, which is the same in every process."""
    code: str
    """A digest of the user's code alone, to tell what has changed."""
    unknown: list[str]
    """The parts whose content cannot be read. With any, an equal digest proves nothing."""
    kinds: set[str]
    """The words for the kinds of thing that were met, such as ``"compound"``."""


def identify(value: object, take_apart: Callable[[Any], Definition] = take_apart) -> Identity:
    hasher = _Hasher(take_apart)
    content = hasher.digest(value)
    code = hashlib.sha256("".join(sorted(hasher.code)).encode()).hexdigest()
    return Identity(content[:32], code[:32], list(dict.fromkeys(hasher.unknown)), hasher.kinds)


class _Hasher:
    """Takes a value apart until only numbers, text and bytes are left."""

    def __init__(self, take_apart: Callable[[Any], Definition]) -> None:
        self._take_apart = take_apart
        self.code: set[str] = set()
        self.unknown: list[str] = []
        self.kinds: set[str] = set()
        self._digests: dict[int, str] = {}
        self._alive: list[object] = []  # An id is unique only while its object lives.

    def digest(self, value: object) -> str:
        if (text := _literal(value)) is not None:
            return hashlib.sha256(text.encode(errors="surrogatepass")).hexdigest()
        if id(value) not in self._digests:
            self._alive.append(value)
            self._digests[id(value)] = f"itself, met as object {len(self._alive)}"
            try:
                kind, *parts = self._parts(scipy_source(value))
                words = [str(kind), *map(self.digest, parts)]
            except Exception:  # Taking apart a stranger's object runs its code, which may raise anything.
                words = ["unknown"]
                self.unknown.append(getattr(value, "__name__", None) or f"a {type(value).__name__}")
            self.kinds.add(words[0])
            self._digests[id(value)] = hashlib.sha256(" ".join(words).encode()).hexdigest()
            if isinstance(value, CodeType):
                self.code.add(self._digests[id(value)])
        return self._digests[id(value)]

    def _parts(self, value: Any) -> Definition:
        if any(value is each for each in _UNTRACEABLE):
            raise TypeError("it can read anything")
        if type(value) in (set, frozenset):
            return "set", *sorted(map(self.digest, value))
        return self._take_apart(value)


def _literal(value: object) -> str | None:
    if type(value) in (np.float64, np.int64, np.bool_, np.str_):
        value = value.item()  # type: ignore[attr-defined]
    if type(value) is bytes:
        return f"bytes {hashlib.sha256(value).hexdigest()}"
    if type(value) is int:
        return f"int {value:x}"
    if value is None or value is Ellipsis or type(value) in (bool, float, complex, str):
        return f"{type(value).__name__} {value}"
    return None
