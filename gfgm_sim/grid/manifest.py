"""``experiment.json``: whose cells a store holds."""

import json
from dataclasses import asdict, dataclass, field

from pydantic import TypeAdapter, ValidationError

from gfgm_sim.grid.axes import Label

FORMAT_VERSION = 2
REVISION = 2
SUMMARY = "summary "
"""Marks the meaning of a label that format 1 recorded, until a run brings that label's value."""


@dataclass(frozen=True)
class Manifest:
    format_version: int
    experiment: str
    """The name that the user gave; empty where the experiment is known by its function."""
    seed: int
    code: dict[str, str]
    """A digest of the function's code, under the version of Python that compiled it."""
    axes: dict[str, list[tuple[Label, str]]]
    """Each label, with a digest of what it stands for; empty where it stands for itself."""
    contents: list[str] = field(default_factory=list)
    """Digests of the function with all that it reads: as the first run found it, and as runs have left it."""
    revision: int = 1
    """Of the way in which digests were taken when the store was started."""

    def as_bytes(self) -> bytes:
        return json.dumps(asdict(self), indent=1).encode()


def read_manifest(content: bytes) -> Manifest:
    fields = json.loads(content)
    version = fields.get("format_version") if isinstance(fields, dict) else None
    if version not in range(1, FORMAT_VERSION + 1):
        raise ValueError(f"it has format_version {version}; this release reads up to {FORMAT_VERSION}")
    try:
        return TypeAdapter(Manifest).validate_python(fields)
    except ValidationError as error:
        raise ValueError(f"its entry {error.errors()[0]['loc'][0]!r} is missing or damaged") from None
