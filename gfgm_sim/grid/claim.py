"""Whether a store's cells belong to the experiment that is about to run."""

import json
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import xarray as xr

from gfgm_sim.errors import InputError, located, warn
from gfgm_sim.grid.axes import Cell, Label, cells, plain_label
from gfgm_sim.grid.earlier import summaries
from gfgm_sim.grid.earlier.revision_1 import take_apart_as_before
from gfgm_sim.grid.identity.digest import Identity, identify
from gfgm_sim.grid.manifest import FORMAT_VERSION, REVISION, SUMMARY, Manifest
from gfgm_sim.grid.store import Store

_PYTHON = f"{sys.version_info.major}.{sys.version_info.minor}"

Recheck = Callable[[list[tuple[Cell, xr.Dataset]]], bool]
"""Whether stored results are what these cells give, for where an earlier release's store leaves that open."""


@dataclass(frozen=True)
class Experiment:
    function: Callable[..., Any]
    name: str | None
    """The user's word that the function is the same."""
    axes: Mapping[str, Mapping[Label, Any]]
    seed: int


class _Match(NamedTuple):
    """How far a function or a label's value is known to be the store's. One that is known to differ is refused."""

    is_proven: bool = True
    """False where an earlier release knew it only in part, so that its cells must be checked."""
    unreadable: str = ""
    """Words for a part whose content cannot be read, so that its cells are never reused."""


_SAME = _Match()


def claim(store: Store, experiment: Experiment, recheck: Recheck) -> None:
    """Start the store, or refuse it if it is another experiment's. Cells that may be another's are discarded."""
    function = None if experiment.name else identify(experiment.function)
    fresh = _new_manifest(experiment, function)
    old = store.manifest or fresh

    with located(str(store.folder)):
        if set(old.axes) != set(experiment.axes):
            raise _another_experiment(f"the axes {', '.join(old.axes)}")
        of_function = _match_function(old, experiment, function)
        if old.seed != experiment.seed:
            raise _another_experiment(f"the seed {old.seed}")
        axes, of_labels = _match_axes(old, experiment)

    affected = [] if of_function == _SAME else [(of_function, store.keys())]
    affected += [(match, _keys_with(old, axis, label)) for axis, label, match in of_labels if match != _SAME]
    _discard_unreadable(store, [(match.unreadable, keys) for match, keys in affected if match.unreadable])
    _recheck(store, experiment, {key for match, keys in affected if not match.is_proven for key in keys}, recheck)

    if old.format_version == 1:
        old = fresh
    elif not of_function.is_proven:
        old = replace(old, code=fresh.code, contents=fresh.contents)
    store.record(replace(old, axes=axes))


def note_own_changes(store: Store, experiment: Experiment) -> None:
    """A function may fill a cache or count its calls. The state in which a run leaves it is the same experiment."""
    if store.manifest and not experiment.name:
        contents = dict.fromkeys([*store.manifest.contents, identify(experiment.function).content])
        store.record(replace(store.manifest, contents=list(contents)))


def _new_manifest(experiment: Experiment, function: Identity | None) -> Manifest:
    return Manifest(
        format_version=FORMAT_VERSION,
        experiment=str(experiment.name or ""),
        seed=experiment.seed,
        code={_PYTHON: function.code} if function else {},
        axes={name: [] for name in experiment.axes},
        contents=[function.content] if function else [],
        revision=REVISION,
    )


def _match_function(old: Manifest, experiment: Experiment, function: Identity | None) -> _Match:
    if old.format_version == 1:
        return _match_function_by_summary(old, experiment)
    if old.experiment != str(experiment.name or ""):
        raise _another_experiment("another function or other settings")
    if function is None:
        return _SAME
    if _PYTHON not in old.code:
        raise InputError(
            f"was written under Python {', '.join(old.code)}, whose code cannot be compared with this one's; "
            "resume it there, or choose another folder"
        )
    is_proven = function.content in old.contents
    known_as = function if is_proven else _earlier_identity(old, experiment.function, old.contents)
    if known_as is None:
        is_same_code = old.code[_PYTHON] == function.code
        raise _another_experiment("other settings" if is_same_code else "another function or other code")
    unknown = function.unknown or known_as.unknown
    return _Match(is_proven, f"the function, which uses {unknown[0]}," if unknown else "")


def _match_axes(
    old: Manifest, experiment: Experiment
) -> tuple[dict[str, list[tuple[Label, str]]], list[tuple[str, Label, _Match]]]:
    """Each axis's labels with their meanings, the new ones included; and the match of each of this run's labels."""
    mark = SUMMARY if old.format_version == 1 else ""
    axes, matches = {}, []
    for axis, labels in old.axes.items():
        known = {_spelling(label): (label, meaning and mark + meaning) for label, meaning in labels}
        for label, value in experiment.axes[axis].items():
            identity = identify(value)
            stands_for_itself = isinstance(value, int | float | str) and (value is label or value == label)
            meaning = "" if stands_for_itself else identity.content
            label, before = known.get(_spelling(label), (label, meaning))
            is_proven = before == meaning or _match_earlier_meaning(old, value, identity, before, f"{axis} {label!r}")
            earlier = None if is_proven else _earlier_identity(old, value, [before])
            unknown = identity.unknown or (earlier and earlier.unknown)
            unreadable = f"the {axis} {label!r}, which holds {unknown[0]}," if unknown else ""
            matches.append((axis, label, _Match(is_proven, unreadable)))
            known[_spelling(label)] = label, meaning
        axes[axis] = list(known.values())
    return axes, matches


def _discard_unreadable(store: Store, unreadable: list[tuple[str, list[str]]]) -> None:
    if not unreadable:
        return
    words, _ = unreadable[0]
    warn(
        f"{store.folder}: cannot tell whether {words} has changed, so the cells that depend on it are never reused. "
        "Pass plain values, or vouch for the function with experiment="
    )
    store.discard(key for _, keys in unreadable for key in keys)


def _keys_with(old: Manifest, axis: str, label: Label) -> list[str]:
    """Every cell with this label that the store may hold, within this run's grid or not."""
    axes = {name: dict(labels) for name, labels in old.axes.items()}
    return [cell.key for cell in cells(axes | {axis: {label: ""}})]


def _another_experiment(difference: str) -> InputError:
    return InputError(f"belongs to another experiment, with {difference}; choose another folder")


def _spelling(label: Label) -> str:
    """Labels are one where their cells are: 2 and 2.0, but not 1 and True."""
    return json.dumps(plain_label(label))


# Only the stores of earlier releases need what follows.


def _match_function_by_summary(old: Manifest, experiment: Experiment) -> _Match:
    function, name = experiment.function, experiment.name
    settings, code = (name, "") if name else summaries.function_identity(function)
    if old.experiment != settings:
        raise _another_experiment("another function or other settings")
    if old.code.get(_PYTHON, code) != code:
        raise _another_experiment("other code")
    return _Match(is_proven=bool(name) or (_PYTHON in old.code and summaries.settles_function(function)))


def _match_earlier_meaning(old: Manifest, value: object, identity: Identity, before: str, what: str) -> bool:
    """Refuse a value that no earlier release would have known by ``before``. Otherwise, whether that proves it."""
    if before.startswith(SUMMARY):
        # A compound's quantiles are numerical, and their last digits differ between releases.
        if SUMMARY + summaries.digest(value) == before or "compound" in identity.kinds:
            return summaries.settles(value)
    elif _earlier_identity(old, value, [before]):
        return False
    raise _another_experiment(f"another {what}")


def _earlier_identity(old: Manifest, value: object, digests: list[str]) -> Identity | None:
    """The value's identity in revision 1, if the store knew it by that."""
    if old.revision != 1:
        return None
    identity = identify(value, take_apart_as_before)
    return identity if identity.content in digests else None


def _recheck(store: Store, experiment: Experiment, unproven: set[str], recheck: Recheck) -> None:
    """Keep the unproven cells if a check confirms them, and otherwise discard them."""
    if not unproven.intersection(store.keys()):
        return
    of_this_run = [cell for cell in cells(experiment.axes) if cell.key in unproven]
    stored = [(cell, found.result) for cell in of_this_run if (found := store.load(cell.key))]
    start = f"{store.folder}: was started by an earlier release, which knew this experiment only in part"
    if stored and recheck(stored):
        warn(f"{start}. Its cells are reused, since those that were checked give the same results")
    else:
        warn(f"{start}, and a check did not confirm its cells. They are computed again")
        store.discard(unproven)
