"""The two ways in which a call is refused, and the one way in which it warns."""

import difflib
import inspect
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

_NOT_THE_USERS = {"gfgm_sim", "contextlib", "functools"}
"""The two others stand between our own frames, for decorators and cached properties."""


class InputError(ValueError):
    """The input is wrong or ambiguous. The message names the cause."""


class LimitError(RuntimeError):
    """A result cannot be had within its tolerance or the stated limits."""


class ModelWarning(UserWarning):
    """A result is returned, but needs a caveat."""


def warn(message: str, category: type[ModelWarning] = ModelWarning) -> None:
    """Points at the line of the user's code that led to it, however deep it arose."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _NOT_THE_USERS:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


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
    names = list(known.values())
    return "choose from " + ", ".join(names[:30]) + (", ..." if len(names) > 30 else "")
