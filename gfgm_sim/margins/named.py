"""A book's margins, with their names."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, TypeAlias

from gfgm_sim.errors import InputError
from gfgm_sim.margins.adapters import MarginLike as MarginLike
from gfgm_sim.margins.adapters import as_margin
from gfgm_sim.margins.base import Margin
from gfgm_sim.support import limits
from gfgm_sim.support.labels import default_names as default_names
from gfgm_sim.support.labels import distinct, entries, labels_of

MarginsLike: TypeAlias = Iterable[MarginLike] | Mapping[Any, MarginLike]


class Margins(tuple[Margin, ...]):
    """A portfolio's margins in order, which also answer to their names."""

    names: tuple[str, ...]

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str) and key not in self.names:
            raise KeyError(key)
        return super().__getitem__(self.names.index(key) if isinstance(key, str) else key)


def named_margins(margins: MarginsLike) -> Margins:
    """Equal margins become one object, so that their tables are built once."""
    if isinstance(margins, Margins):
        return margins
    if isinstance(margins, str) or not isinstance(margins, Iterable):
        raise InputError(f"margins must be a list, or a mapping from names; got {margins!r:.60}")
    sources = list(entries(margins))
    limits.RISKS.check(len(sources))
    if not sources:
        raise InputError("margins must hold at least one risk")
    labels = distinct(labels_of(margins), "margins")
    names = labels.names if labels else default_names(len(sources))
    by_identity: dict[int, Margin] = {}
    by_key: dict[Hashable, Margin] = {}
    for name, source in zip(names, sources, strict=True):
        if id(source) not in by_identity:
            margin = as_margin(source, f"the margin of {name}")
            by_identity[id(source)] = by_key.setdefault(margin.key, margin)
    result = Margins(by_identity[id(source)] for source in sources)
    result.names = tuple(names)
    return result
