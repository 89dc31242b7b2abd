"""The keys that state a margin, and which of them go together."""

from typing import Annotated, Literal, TypeVar

from pydantic import ConfigDict, Field

from gfgm_sim.errors import InputError, located
from gfgm_sim.files.kinds import KINDS
from gfgm_sim.files.settings import Listed, Number, Section, checked, keys_of, stated_keys, to_number
from gfgm_sim.files.suggestions import suggest_key
from gfgm_sim.files.tables import Dialect
from gfgm_sim.files.tables.where import Wanted
from gfgm_sim.margins import families

TERMS = {"no_loss", "attachment", "limit", "multiplier", "shift"}
"""The keys that change a margin, however it is stated."""
_WAYS: dict[str, set[str]] = {
    "distribution": {"parameters"},
    "values": {"probabilities"},
    "frequency": {"severity"},
    "mixture": set(),
    "file": {"table", "column", "where", "ignore_columns", "decimal", "encoding", "sheet"},
}
"""Each way to state a margin, with the keys that only it takes."""
_LONGEST_SCIPY_SHAPE = 3
"""A key as short as ``dfn`` is taken for a parameter in SciPy, even if it is near to a known key."""


class MarginSpec(Section):
    """Keys that are not listed here are parameters of the distribution, or belong to the kind of table."""

    model_config = ConfigDict(extra="allow")

    distribution: str | None = None
    parameters: dict[str, Number] = Field(default_factory=dict)
    values: list[Number] | None = None
    probabilities: list[Number] | None = None
    frequency: "MarginSpec | None" = None
    severity: "MarginSpec | None" = None
    mixture: "list[WeightedSpec] | None" = None

    file: str | None = None
    table: Literal[*KINDS, "schedule"] = "losses"  # type: ignore[valid-type]
    column: str | None = None
    where: dict[str, Wanted] = Field(default_factory=dict)
    ignore_columns: Annotated[list[str], Listed] = Field(default_factory=list)
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None

    no_loss: Number = 0
    attachment: Number = 0
    limit: Number | None = None
    multiplier: Number = 1
    shift: Number = 0

    @property
    def dialect(self) -> Dialect:
        return Dialect(self.decimal, self.encoding, self.sheet)


Spec = TypeVar("Spec", bound=MarginSpec)


class WeightedSpec(MarginSpec):
    """One part of a mixture."""

    weight: Number


MarginSpec.model_rebuild()


def check_keys(spec: MarginSpec) -> None:
    """Require one way of stating the margin, and no key that belongs to another."""
    unlisted = list(spec.model_extra or {})
    given = spec.model_fields_set - set(unlisted)
    ways = [way for way in _WAYS if way in given]
    for key in unlisted:
        _check_unlisted_key(spec, key, ways)
    if len(ways) != 1:
        raise InputError(f"give exactly one of {', '.join(_WAYS)}; got {' and '.join(ways) or 'none'}")
    for way, keys in _WAYS.items():
        if way not in ways and given & keys:
            raise InputError(f"{min(given & keys)} has no meaning here; it goes with {way}")


def table_keys(spec: MarginSpec, kind: str) -> dict[str, object]:
    """The entry's unlisted keys, which must all belong to this kind of table."""
    keys = spec.model_extra or {}
    for key in keys:
        if kind not in _kinds_with(key):
            raise _misplaced(key)
    return keys


def parameters(spec: MarginSpec) -> dict[str, float]:
    """The distribution's parameters: those under ``parameters``, and the unlisted keys."""
    found = dict(spec.parameters)
    for name, value in (spec.model_extra or {}).items():
        if name in found:
            raise InputError(f"{name} is given twice")
        with located(name):
            found[name.strip()] = to_number(value)
    return found


def _check_unlisted_key(spec: MarginSpec, key: str, ways: list[str]) -> None:
    is_known_parameter = key.casefold() in families.PARAMETERS
    if "distribution" in ways and is_known_parameter:
        return
    if _kinds_with(key):
        if ways and "file" not in ways:
            raise _misplaced(key)
        return
    keys_of_tables = [name for kind in KINDS.values() for name in kind.keys.model_fields]
    may_be_a_table = not ways or "file" in ways
    hint = suggest_key(key, [*type(spec).model_fields, *(keys_of_tables if may_be_a_table else [])])
    is_near_a_key = hint.endswith("?")
    is_slip = is_near_a_key and len(key) > _LONGEST_SCIPY_SHAPE and not is_known_parameter
    if is_slip or (ways and "distribution" not in ways):
        raise InputError(f"unknown key {key!r:.60}; {hint}")


def _kinds_with(key: str) -> list[str]:
    return [name for name, kind in KINDS.items() if keys_of(kind.keys).find(key)]


def _misplaced(key: str) -> InputError:
    kinds = " or ".join(f'"{name}"' for name in _kinds_with(key))
    return InputError(f"{key} has no meaning here; it goes with table = {kinds}")


def with_keys(spec: Spec, changes: MarginSpec) -> Spec:
    """The stated keys of ``changes`` replace the entry's own. A new way to state the margin ousts the old one."""
    old, new = stated_keys(spec), stated_keys(changes)
    parameters = {name.casefold() for name in [*(changes.model_extra or {}), *changes.parameters]}
    old_unlisted = set(spec.model_extra or {})
    outdated = {name for name in old_unlisted if name.casefold() in parameters}
    if any(way in new and way not in old for way in _WAYS):
        outdated = old_unlisted.union(_WAYS, *_WAYS.values())
    elif parameters and changes.distribution not in (None, spec.distribution):
        outdated = old_unlisted | {"parameters"}
    kept = {key: value for key, value in old.items() if key not in outdated}
    if "parameters" in kept:
        own = {name: value for name, value in spec.parameters.items() if name.casefold() not in parameters}
        new["parameters"] = own | changes.parameters
    for key, value in new.items():
        if isinstance(value, MarginSpec) and isinstance(part := kept.get(key), MarginSpec):
            new[key] = with_keys(part, value)
    return checked(type(spec), kept | new)
