"""Keeping the warnings of a computation, so that they can be stored with its results."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from gfgm_sim.errors import ModelWarning, warn


@contextmanager
def noted_warnings() -> Iterator[list[str]]:
    """Yield a list that gathers the model's warnings, each once, whatever the caller's filters say.

    Each is also passed on as it comes, for those filters to show, ignore or raise.
    """
    noted: list[str] = []
    callers_filters, callers_display = list(warnings.filters), warnings.showwarning

    def note(message: Warning | str, category: type[Warning], filename: str, lineno: int, *_: object) -> None:
        if not issubclass(category, ModelWarning):
            callers_display(message, category, filename, lineno)
        elif str(message) not in noted:
            noted.append(str(message))
            with warnings.catch_warnings():
                warnings.filters, warnings.showwarning = callers_filters, callers_display
                warnings.warn_explicit(message, category, filename, lineno)

    with warnings.catch_warnings(action="always", category=ModelWarning):
        warnings.showwarning = note  # type: ignore[assignment]
        yield noted


@contextmanager
def withheld_warnings() -> Iterator[list[str]]:
    """Yield a list that gathers the model's warnings, each once. None is passed on."""
    with warnings.catch_warnings(action="ignore", category=ModelWarning), noted_warnings() as noted:
        yield noted


@contextmanager
def warnings_about(topic: str) -> Iterator[None]:
    """Put the topic before each of the model's warnings, which would otherwise seem to be about the plain figures."""
    with withheld_warnings() as withheld:
        yield
    for message in withheld:
        warn(f"{topic}, {message}")
