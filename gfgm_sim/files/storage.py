"""Writing files so that a failure leaves earlier ones whole."""

import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from gfgm_sim.errors import InputError

STAGING = ".unfinished-"


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be used as a folder: {error.strerror}") from None
    if not os.access(folder, os.W_OK):
        raise InputError(f"{folder}: cannot be written to")


def spare_inputs(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    for path in {path.resolve() for path in outputs} & {path.resolve() for path in inputs}:
        raise InputError(f"{path.name} is an input, and the results would overwrite it; choose another --out")


@contextmanager
def staged(folder: Path) -> Iterator[Path]:
    """Yield a scratch folder. Only if the block succeeds do its files replace their namesakes in ``folder``."""
    make_folder(folder)
    scratch = Path(tempfile.mkdtemp(prefix=STAGING, dir=folder))
    try:
        yield scratch
        for path in (written := sorted(scratch.iterdir())):
            if (folder / path.name).is_dir():
                raise InputError(f"{folder / path.name}: is a folder, and a file of that name is to be written")
            with path.open("r+b") as file:
                os.fsync(file.fileno())
        for path in written:
            path.replace(folder / path.name)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
