"""Keeping the warnings of a computation, so that they can be stored with its results."""

import warnings
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from gfgm_sim.errors import ModelWarning, warn
from gfgm_sim.support.labels import listed


class Topic(NamedTuple):
    """The words before the names in a warning."""

    of_one: str
    of_several: str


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


class Remarks:
    """The warnings about covers and stresses. One heavy tail gives each the same, so they are told together."""

    def __init__(self) -> None:
        self._names: dict[str, dict[Topic, list[str]]] = defaultdict(lambda: defaultdict(list))
        """By message and topic."""

    @contextmanager
    def about(self, topic: Topic, name: str) -> Iterator[None]:
        with withheld_warnings() as withheld:
            yield
        for message in withheld:
            self._names[message][topic].append(name)

    def warn(self) -> None:
        """Give each message once, after all that it is about."""
        for message, by_topic in self._names.items():
            places = [
                f"{topic.of_one if len(names) == 1 else topic.of_several} {listed(names)}"
                for topic, names in by_topic.items()
            ]
            warn(f"{' and '.join(places)}, {message}")
