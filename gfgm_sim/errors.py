"""The two ways in which a call is refused, and the one way in which it warns."""

import difflib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """The input is wrong or ambiguous. The message names the cause."""


class LimitError(RuntimeError):
    """A result cannot be had within its tolerance or the stated limits."""


class ModelWarning(UserWarning):
    """A result is returned, but needs a caveat."""


def warn(message: str) -> None:
    warnings.warn(message, ModelWarning, stacklevel=3)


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
