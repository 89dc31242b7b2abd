"""A folder of finished cells: ``experiment.json``, and one netCDF file for each cell."""

import json
import os
import sys
from pathlib import Path
from typing import Any

import xarray as xr

from gfgm_sim.errors import InputError
from gfgm_sim.files.storage import STAGING, staged
from gfgm_sim.grid.axes import Label
from gfgm_sim.grid.identity import digest

FORMAT_VERSION = 1
_MANIFEST = "experiment.json"
_PYTHON = f"{sys.version_info.major}.{sys.version_info.minor}"


class Store:
    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder)
        self.manifest = self._read_manifest()

    def _read_manifest(self) -> dict[str, Any]:
        try:
            manifest = json.loads((self.folder / _MANIFEST).read_text(encoding="utf-8"))
            version = manifest["format_version"]
        except FileNotFoundError:
            if self.folder.is_dir() and any(not p.name.startswith((STAGING, ".")) for p in self.folder.iterdir()):
                raise InputError(f"{self.folder}: holds other files, and is no grid store; choose another") from None
            return {}
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise InputError(f"{self.folder}: is not a grid store that can be read: {error}") from None
        if version != FORMAT_VERSION:
            raise InputError(f"{self.folder}: has format_version {version}; this release reads {FORMAT_VERSION}")
        return manifest

    def claim(self, experiment: str, code: str, seed: int, axes: dict[str, dict[Label, Any]]) -> None:
        """Start the store, or make sure that it is this experiment's, and note any new labels."""
        new: dict[str, Any] = {"format_version": FORMAT_VERSION, "experiment": experiment, "seed": seed, "code": {}}
        manifest = self.manifest or new | {"axes": {name: [] for name in axes}}
        differences = {
            "another function or other settings": manifest["experiment"] != experiment,
            # Bytecode can be compared only within one version of Python.
            "other code": manifest["code"].setdefault(_PYTHON, code) != code,
            f"the seed {manifest['seed']}": manifest["seed"] != seed,
            f"the axes {', '.join(manifest['axes'])}": set(manifest["axes"]) != set(axes),
        }
        for name in axes.keys() & manifest["axes"].keys():
            known = dict(manifest["axes"][name])
            for label, value in axes[name].items():
                meaning = "" if isinstance(value, int | float | str) and value == label else digest(value)
                differences[f"another {name} {label!r}"] = known.setdefault(label, meaning) != meaning
            manifest["axes"][name] = list(known.items())
        if found := [what for what, differs in differences.items() if differs]:
            raise InputError(f"{self.folder}: belongs to another experiment, with {found[0]}; choose another folder")
        with staged(self.folder) as scratch:
            (scratch / _MANIFEST).write_text(json.dumps(manifest, indent=1), encoding="utf-8")
        self.manifest = manifest

    def load(self, key: str) -> xr.Dataset | None:
        """A finished cell, or None where it is missing or damaged and must be computed."""
        try:
            return xr.load_dataset(self.folder / f"{key}.nc", engine="h5netcdf")
        except (OSError, ValueError):
            return None

    def save(self, key: str, result: xr.Dataset) -> None:
        with staged(self.folder) as scratch:
            result.to_netcdf(scratch / f"{key}.nc", engine="h5netcdf")
