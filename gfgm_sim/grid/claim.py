"""Whether a store's cells belong to the experiment that is about to run."""

import json
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NoReturn

import xarray as xr

from gfgm_sim.errors import InputError, warn
from gfgm_sim.grid import summaries
from gfgm_sim.grid.axes import Cell, Label, cells, plain_label
from gfgm_sim.grid.identity import Identity, identify
from gfgm_sim.grid.manifest import FORMAT_VERSION, REVISION, SUMMARY, Manifest
from gfgm_sim.grid.revision_1 import take_apart_as_before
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


def claim(store: Store, experiment: Experiment, recheck: Recheck) -> None:
    """Start the store, or refuse it if it is another experiment's. Cells that may be another's are discarded."""
    _Claim(store, experiment).settle(recheck)


def note_own_changes(store: Store, experiment: Experiment) -> None:
    """A function may fill a cache or count its calls. The state in which a run leaves it is the same experiment."""
    if store.manifest and not experiment.name:
        contents = dict.fromkeys([*store.manifest.contents, identify(experiment.function).content])
        store.record(replace(store.manifest, contents=list(contents)))


class _Claim:
    def __init__(self, store: Store, experiment: Experiment) -> None:
        self._store, self._experiment = store, experiment
        self._function = None if experiment.name else identify(experiment.function)
        self._fresh = Manifest(
            format_version=FORMAT_VERSION,
            experiment=str(experiment.name or ""),
            seed=experiment.seed,
            code={_PYTHON: self._function.code} if self._function else {},
            axes={name: [] for name in experiment.axes},
            contents=[self._function.content] if self._function else [],
            revision=REVISION,
        )
        self._old = store.manifest or self._fresh
        self._unknown: list[str] = []
        self._unknown_cells: set[str] = set()
        self._doubtful_cells: set[str] = set()

    def settle(self, recheck: Recheck) -> None:
        old = self._old
        if set(old.axes) != set(self._experiment.axes):
            self._refuse(f"the axes {', '.join(old.axes)}")
        if old.format_version == 1:
            self._compare_function_summary()
        else:
            self._compare_function()
        if old.seed != self._experiment.seed:
            self._refuse(f"the seed {old.seed}")
        axes = {name: self._compare_labels(name) for name in old.axes}
        if self._unknown:
            warn(
                f"{self._store.folder}: cannot tell whether {self._unknown[0]} has changed, so the cells that depend "
                "on it are never reused. Pass plain values, or vouch for the function with experiment="
            )
        self._store.discard(self._unknown_cells)
        self._resolve_doubts(recheck)
        self._store.record(replace(self._fresh if old.format_version == 1 else self._old, axes=axes))

    def _compare_function(self) -> None:
        old, function = self._old, self._function
        if old.experiment != self._fresh.experiment:
            self._refuse("another function or other settings")
        if function is None:
            return
        if _PYTHON not in old.code:
            raise InputError(
                f"{self._store.folder}: was written under Python {', '.join(old.code)}, whose code cannot be compared "
                "with this one's; resume it there, or choose another folder"
            )
        if function.content not in old.contents:
            if not self._was_known_by(self._experiment.function, old.contents):
                is_same_code = old.code[_PYTHON] == function.code
                self._refuse("other settings" if is_same_code else "another function or other code")
            self._doubtful_cells.update(self._store.keys())
            self._old = replace(old, code=self._fresh.code, contents=self._fresh.contents)
        if function.unknown:
            self._unknown.append(f"the function, which uses {function.unknown[0]},")
            self._unknown_cells.update(self._store.keys())

    def _was_known_by(self, value: object, digests: list[str]) -> bool:
        return self._old.revision == 1 and identify(value, take_apart_as_before).content in digests

    def _compare_function_summary(self) -> None:
        function, name = self._experiment.function, self._experiment.name
        settings, code = (name, "") if name else summaries.function_identity(function)
        if self._old.experiment != settings:
            self._refuse("another function or other settings")
        if self._old.code.get(_PYTHON, code) != code:
            self._refuse("other code")
        if not name and not (_PYTHON in self._old.code and summaries.settles_function(function)):
            self._doubtful_cells.update(self._store.keys())

    def _compare_labels(self, axis: str) -> list[tuple[Label, str]]:
        """The axis's labels with their meanings, the new ones included."""
        mark = SUMMARY if self._old.format_version == 1 else ""
        known = {_spelling(label): (label, meaning and mark + meaning) for label, meaning in self._old.axes[axis]}
        for label, value in self._experiment.axes[axis].items():
            itself = isinstance(value, int | float | str) and (value is label or value == label)
            identity = identify(value)
            meaning = "" if itself else identity.content
            label, before = known.get(_spelling(label), (label, meaning))
            if before.startswith(SUMMARY):
                self._compare_summary(axis, label, value, identity, before.removeprefix(SUMMARY))
            elif before != meaning:
                if not self._was_known_by(value, [before]):
                    self._refuse(f"another {axis} {label!r}")
                self._doubtful_cells.update(self._keys_with(axis, label))
            if identity.unknown:
                self._unknown.append(f"the {axis} {label!r}, which holds {identity.unknown[0]},")
                self._unknown_cells.update(self._keys_with(axis, label))
            known[_spelling(label)] = label, meaning
        return list(known.values())

    def _compare_summary(self, axis: str, label: Label, value: object, identity: Identity, summary: str) -> None:
        # A compound's quantiles are numerical, and their last digits differ between releases.
        if summaries.digest(value) != summary and "compound" not in identity.kinds:
            self._refuse(f"another {axis} {label!r}")
        if not summaries.settles(value):
            self._doubtful_cells.update(self._keys_with(axis, label))

    def _keys_with(self, axis: str, label: Label) -> list[str]:
        """Every cell with this label that the store may hold, within this run's grid or not."""
        axes = {name: dict(labels) for name, labels in self._old.axes.items()}
        return [cell.key for cell in cells(axes | {axis: {label: ""}})]

    def _resolve_doubts(self, recheck: Recheck) -> None:
        store = self._store
        doubtful = [cell for cell in cells(self._experiment.axes) if cell.key in self._doubtful_cells]
        stored = [(cell, found.result) for cell in doubtful if (found := store.load(cell.key))]
        if not self._doubtful_cells.intersection(store.keys()):
            return
        start = f"{store.folder}: was started by an earlier release, which knew this experiment only in part"
        if stored and recheck(stored):
            warn(f"{start}. Its cells are reused, since those that were checked give the same results")
        else:
            warn(f"{start}, and a check did not confirm its cells. They are computed again")
            store.discard(self._doubtful_cells)

    def _refuse(self, difference: str) -> NoReturn:
        folder = self._store.folder
        raise InputError(f"{folder}: belongs to another experiment, with {difference}; choose another folder")


def _spelling(label: Label) -> str:
    """Labels are one where their cells are: 2 and 2.0, but not 1 and True."""
    return json.dumps(plain_label(label))
