"""A folder of finished cells: ``experiment.json``, and one netCDF file for each cell."""

import os
import re
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

from filelock import FileLock, Timeout

from gfgm_sim.errors import InputError
from gfgm_sim.grid.cell_file import Finished, decode, encode, is_whole, sealed
from gfgm_sim.grid.earlier.unsealed import has_sound_heaps, may_be_zeroed
from gfgm_sim.grid.manifest import Manifest, read_manifest
from gfgm_sim.grid.watching import file_digest
from gfgm_sim.storage.staging import STAGING, make_folder, staged

_MANIFEST = "experiment.json"
_LOCK = ".lock"
_CELL = re.compile(r"[0-9a-f]{32}\.nc")


class Store:
    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder)
        self.manifest = self._read_manifest()
        self._file_digest = cache(file_digest)

    def _read_manifest(self) -> Manifest | None:
        try:
            return read_manifest((self.folder / _MANIFEST).read_bytes())
        except FileNotFoundError:
            if self.folder.is_dir() and any(not path.name.startswith(".") for path in self.folder.iterdir()):
                raise InputError(f"{self.folder}: holds other files, and is no grid store; choose another") from None
            return None
        except (OSError, ValueError) as error:
            raise InputError(f"{self.folder}: is not a grid store that can be read: {error}") from None

    @contextmanager
    def locked(self) -> Iterator["Store"]:
        """Keep other runs out. The operating system lifts the lock when this process ends, however it ends."""
        make_folder(self.folder)
        lock = FileLock(self.folder / _LOCK, timeout=0)
        try:
            lock.acquire()
        except Timeout:
            raise InputError(
                f"{self.folder}: is in use by another run; wait for it, or choose another folder"
            ) from None
        try:
            self.manifest = self._read_manifest()
            for unfinished in self.folder.glob(f"{STAGING}*"):
                shutil.rmtree(unfinished, ignore_errors=True)
            yield self
        finally:
            lock.release()

    def record(self, manifest: Manifest) -> None:
        if manifest == self.manifest:
            return
        if self.manifest and self.manifest.format_version == 1:
            self._seal_cells()
        self._write(_MANIFEST, manifest.as_bytes())
        self.manifest = manifest

    def keys(self) -> list[str]:
        return [path.stem for path in self.folder.iterdir() if _CELL.fullmatch(path.name)]

    def load(self, key: str) -> Finished | None:
        """A finished cell, or None where it is missing or damaged."""
        has_checksums = self.manifest is None or self.manifest.format_version > 1
        try:
            content = self._path(key).read_bytes()
            readable = is_whole(key, content) if has_checksums else has_sound_heaps(content)
            return decode(content) if readable else None
        except Exception:  # HDF5 and its wrappers meet damage with errors of every kind.
            return None

    def load_current(self, key: str) -> Finished | None:
        """As ``load``, but None also where a file that the cell read has changed."""
        cell = self.load(key)
        unchanged = cell is not None and all(self._file_digest(path) == old for path, old in cell.files.items())
        return cell if unchanged else None

    def save(self, key: str, cell: Finished) -> None:
        self._write(self._path(key).name, sealed(key, encode(cell)))

    def discard(self, keys: Iterable[str]) -> None:
        for key in keys:
            self._path(key).unlink(missing_ok=True)

    def _seal_cells(self) -> None:
        """Give the cells of format 1 their checksums. One that is left without is computed again."""
        for key in self.keys():
            cell, content = self.load(key), self._path(key).read_bytes()
            if cell and not may_be_zeroed(cell.result) and not is_whole(key, content):
                self._write(self._path(key).name, sealed(key, content))

    def _path(self, key: str) -> Path:
        return self.folder / f"{key}.nc"

    def _write(self, name: str, content: bytes) -> None:
        with staged(self.folder, tidy=False) as scratch:
            (scratch / name).write_bytes(content)
