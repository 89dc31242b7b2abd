"""What the sections of one settings file share as they are read."""

from dataclasses import dataclass, field
from pathlib import Path

from gfgm_sim.errors import InputError


@dataclass
class Context:
    folder: Path
    """The settings file's own, to which the names of its tables are relative."""
    files: list[Path] = field(default_factory=list)
    """The tables that were named, in order and each once."""
    notes: list[str] = field(default_factory=list)
    """How the tables were understood, in a line each."""
    within: tuple[Path, ...] = ()
    """The portfolio files that are being read as risks of a group, from the outermost in."""
    takes_loadings: bool = False
    """Whether the file's copula does. If not, a table's column of that name may hold anything."""

    def table_path(self, file: str) -> Path:
        """The path of a table that is about to be read. Its name may have Windows' backslashes."""
        path = self.folder / file.replace("\\", "/")
        if "\0" in str(path):
            raise InputError(f"file is not a valid name: {file!r:.60}")
        if (resolved := path.resolve()) not in self.files:
            self.files.append(resolved)
        return path
