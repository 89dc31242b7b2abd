"""The two ways in which a call is refused, and the one way in which it warns.

``warnings.catch_warnings`` swaps the filters of the whole process, and two threads that use it leave them changed for
good. So the package never calls it: the blocks here act on their own thread alone.
"""

import difflib
import inspect
import re
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any, Literal

_NOT_THE_USERS = {"gfgm_sim", "contextlib", "functools"}
"""The two others stand between our own frames, for decorators and cached properties."""


class InputError(ValueError):
    """The input is wrong or ambiguous. The message names the cause."""


class LimitError(RuntimeError):
    """A result cannot be had within its tolerance or the stated limits."""


class ModelWarning(UserWarning):
    """A result is returned, but needs a caveat."""


Listener = Callable[[ModelWarning], bool]
"""Hears a warning, and says whether it goes on: to the listener of the block around, and at last to Python."""

_listeners: ContextVar[tuple[Listener, ...]] = ContextVar("listeners", default=())


def warn(message: str, category: type[ModelWarning] = ModelWarning) -> None:
    """Points at the line of the user's code that led to it, however deep it arose."""
    warning = category(message)
    if not all(listener(warning) for listener in reversed(_listeners.get())):
        return
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _NOT_THE_USERS:
        frame, level = frame.f_back, level + 1
    warnings.warn(warning, stacklevel=level)


@contextmanager
def _heard_by(*listeners: Listener) -> Iterator[None]:
    token = _listeners.set(listeners)
    try:
        yield
    finally:
        _listeners.reset(token)


@contextmanager
def noted_warnings() -> Iterator[list[str]]:
    """Yield a list that gathers the model's warnings, each once, whatever the caller's filters say.

    Each is also passed on as it first comes, for those filters to show, ignore or raise.
    """
    noted: list[str] = []

    def note(warning: ModelWarning) -> bool:
        if is_new := str(warning) not in noted:
            noted.append(str(warning))
        return is_new

    with _heard_by(*_listeners.get(), note):
        yield noted


@contextmanager
def diverted_warnings(receive: Callable[[str], object]) -> Iterator[None]:
    """Hand the model's warnings to ``receive``, and to nobody else."""

    def divert(warning: ModelWarning) -> bool:
        receive(str(warning))
        return False

    with _heard_by(divert):
        yield


@contextmanager
def withheld_warnings() -> Iterator[list[str]]:
    """Yield a list that gathers the model's warnings, each once. None is passed on."""
    with diverted_warnings(lambda _: None), noted_warnings() as noted:
        yield noted


@contextmanager
def ignored_warnings(category: type[Warning] = Warning, message: str = "") -> Iterator[None]:
    """Ignore the model's and the libraries' warnings of this category that start with this pattern."""

    def is_another(warning: ModelWarning) -> bool:
        return not (isinstance(warning, category) and re.match(message, str(warning)))

    with _heard_by(*_listeners.get(), is_another), _own_filter("ignore", category, message):
        yield


@contextmanager
def warnings_left_to_python() -> Iterator[None]:
    """For the user's code: each of the model's warnings is shown, unless that code has filters of its own."""
    with _heard_by(), _own_filter("always", ModelWarning):
        yield


class _ThreadsPattern(threading.local):
    """Stands for a filter's regular expression. It matches nothing, but in a thread that has set ``match``."""

    pattern = "(?!)"
    match = re.compile(pattern).match


@contextmanager
def _own_filter(action: Literal["always", "ignore"], category: type[Warning], message: str = "") -> Iterator[None]:
    """Add one filter, which no other thread feels, and take that one out again."""
    pattern: Any = _ThreadsPattern()
    pattern.match = re.compile(message).match
    entry = (action, pattern, category, None, 0)
    filters: Any = warnings.filters
    try:
        filters.insert(0, entry)
        warnings._filters_mutated()  # type: ignore[attr-defined]  # noqa: SLF001 - Forget what was shown before.
        yield
    finally:
        del pattern.match  # A library on another thread may have copied the filters.
        with suppress(ValueError):  # Or reset them.
            filters.remove(entry)


@contextmanager
def located(where: str) -> Iterator[None]:
    """Put a place, such as a file and a row, before the message of any refusal."""
    try:
        yield
    except (InputError, LimitError) as error:
        raise type(error)(f"{where}: {error}") from None


def suggest(word: object, choices: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest choice, or else all of them."""
    known = {choice.casefold(): choice for choice in choices}
    close = difflib.get_close_matches(str(word)[:100].casefold(), known, n=1)
    if close:
        return f"did you mean {known[close[0]]!r}?"
    return choose_from(list(known.values()))


def choose_from(names: list[str]) -> str:
    return "choose from " + ", ".join(names[:30]) + (", ..." if len(names) > 30 else "")
