"""Every stated limit. Each is checked before the memory or the time is spent."""

import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from gfgm_sim.errors import LimitError

_USUAL_MEMORY = 16 * 2**30
"""Assumed where the system does not tell."""


@dataclass(frozen=True)
class Limit:
    most: int
    what: str
    way_out: str = ""

    def check(self, asked: float, where: str = "") -> None:
        """Refuse more than the limit. ``where`` names the file or the argument that asks for it."""
        if asked > self.most:
            shown = f"{int(asked):,}" if asked < 1e18 else "more than 1e18"
            place = f"{where}: " if where else ""
            advice = f"; {self.way_out}" if self.way_out else ""
            raise LimitError(f"{place}{shown} {self.what}, and the limit is {self.most:,}{advice}")


RISKS = Limit(100_000, "risks")
DENSE_RISKS = Limit(22, "risks in a dense pmf", "use a compact law, such as from_atoms or exchangeable")
STRESSED_STATES = Limit(2**24, "cells (risks times nodes of the common factors) in a stress", "use gs.simulate")
MATRIX_RISKS = Limit(15_000, "risks in a d-by-d matrix")
GUMBEL_DENSITY_RISKS = Limit(20_000, "risks in the density of a Gumbel copula")
SURVIVAL_CDF_RISKS = Limit(20, "risks in the cdf of a survival copula", "use book.cdf, with uniform margins")
ATOM_CELLS = Limit(2**28, "cells (atoms times risks) in a law's support", "round p to fewer digits")
LISTED_VERTEX_RISKS = Limit(
    5, "risks to list every vertex for", "6 risks can have 707,264 vertices, and gs.risk_bounds needs no list"
)
LISTED_LAWS = Limit(20_000, "extremal laws to evaluate one by one", "gs.risk_bounds needs no list")
DECOMPOSED_ATOMS = Limit(4096, "atoms to decompose", "for an exchangeable law, pass exchangeable=True")
CORRELATED_RISKS = Limit(100, "risks in a matrix of correlations", "for more, state sectors or a tree")
BOUNDED_CORRELATED_RISKS = Limit(
    16, "risks in a book with known correlations", "leave them out to get the bounds of the whole class"
)
FITTED_RISKS = Limit(300, "risks to fit")
FITTED_CELLS = Limit(20_000_000, "cells (rows times risks) to fit", "fit a sample of the rows")
DENSE_FITTED_RISKS = Limit(12, "risks in a dense fit", 'fit the family "exchangeable" or "few-atoms"')
DENSE_FITTED_CELLS = Limit(2**29, "rows times outcomes in a dense fit", "fit a smaller family, or fewer rows")
GRID_CELLS = Limit(200_000, "cells in a grid")
DRAWS = Limit(10**12, "draws")
TABLE_BYTES = Limit(2**30, "bytes in a table", "keep only the columns and rows that are needed")
TABLE_ROWS = Limit(20_000_000, "rows in a table")
SHEET_CELLS = Limit(50_000_000, "cells in a sheet", "delete its empty rows and columns, or save it as CSV")
SETTINGS_BYTES = Limit(2**24, "bytes in a settings file", "put long lists of risks in a schedule")
LATTICE_POINTS = Limit(2**24, "lattice points", "ask for a larger rtol")
SPECTRUM_CELLS = Limit(2**25, "cells (unlike risks times frequencies)", "ask for a larger rtol")
FFT_CELLS = Limit(2**30, "cells (unlike risks times lattice points)", "ask for a larger rtol")
RECURSION_STEPS = Limit(
    2 * 10**10, "steps to mix an exchangeable law over unlike risks", "use a law with few atoms, or simulate"
)


def memory_for_draws() -> int:
    """The bytes that one array of draws may take: half of the machine's memory, or of the container's."""
    try:
        memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        memory = _USUAL_MEMORY
    with suppress(OSError, ValueError):
        memory = min(memory, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return memory // 2
