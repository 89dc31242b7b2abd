"""Warnings that say which part of an analysis they are about."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from gfgm_sim.errors import warn, withheld_warnings
from gfgm_sim.support.labels import listed


class Topic(NamedTuple):
    """The words before the names in a warning."""

    of_one: str
    of_several: str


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

    def warn(self, told: Collection[str] = ()) -> None:
        """Give each message once, after all that it is about, unless it was ``told`` of the book itself."""
        for message, by_topic in self._names.items():
            if message in told:
                continue
            places = [
                f"{topic.of_one if len(names) == 1 else topic.of_several} {listed(names)}"
                for topic, names in by_topic.items()
            ]
            warn(f"{' and '.join(places)}, {message}")
