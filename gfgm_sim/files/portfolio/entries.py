"""Lists of named entries, such as the covers and the stresses."""

from collections.abc import Callable, Sequence
from typing import Protocol, TypeVar

from gfgm_sim.errors import InputError, located

_MOST_ENTRIES = 200
"""Each costs an evaluation and a simulation of the whole book."""


class _Named(Protocol):
    name: str | int | None


Spec = TypeVar("Spec", bound=_Named)
Entry = TypeVar("Entry")


def read_entries(kind: str, specs: Sequence[Spec], read: Callable[[Spec, str], Entry]) -> list[Entry]:
    """``read`` takes an entry and its name, which is such as ``Cover 2`` where the file gives none."""
    if len(specs) > _MOST_ENTRIES:
        raise InputError(f"has {len(specs):,} [[{kind}]] entries, and the limit is {_MOST_ENTRIES}")
    entries: dict[str, Entry] = {}
    for k, spec in enumerate(specs, start=1):
        name = f"{kind.capitalize()} {k}" if spec.name is None else str(spec.name)
        with located(f"{kind} {k}" if spec.name is None else f"{kind} {k} ({spec.name!r:.60})"):
            if not name.strip():
                raise InputError("name is empty")
            if name in entries:
                raise InputError(f"another {kind} has this name; rename one")
            entries[name] = read(spec, name)
    return list(entries.values())
