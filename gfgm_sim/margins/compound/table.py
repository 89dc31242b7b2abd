"""From the lattices of a random sum to its law: a list of values if it is lumpy, and else a curve with a few atoms."""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from gfgm_sim.margins import gaps
from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.compound.aggregation import Aggregation, Grid, coarse_cells
from gfgm_sim.margins.compound.counts import AnyCounts, TabulatedCounts
from gfgm_sim.margins.compound.ranges import Ranges, body_of, fits_its_lattice
from gfgm_sim.margins.discrete import Discrete
from gfgm_sim.margins.tabulated.asymptote import Point
from gfgm_sim.margins.tabulated.curve import Table, curve_through
from gfgm_sim.margins.tabulated.nodes import Jumps, Nodes, TableErrors
from gfgm_sim.margins.tails import Tail, Tails
from gfgm_sim.numerics.decimals import common_step, tidy
from gfgm_sim.numerics.tolerances import NEGLIGIBLE
from gfgm_sim.numerics.types import FloatArray

_MANY_CLAIMS = 20
"""So many make a sum that is smooth to all purposes, and their rounding would add up."""
_SLIGHT_ATOM = 1e-13
"""One with less probability is left to the curve."""
_MOST_UNITS = 64
"""Atoms of the claims that take more steps of their lattice give the sum too many to list."""
_ATOMIC_CLAIMS = 128
"""There are never more claims on atoms, unless the sum's atoms are slight."""
_FIRST_CELLS = 8
"""So close to 0, a lattice shows the rounding of the claims more than their law."""
_SAFETY = 2
"""The factor on the difference of two lattices."""
_DEVIATIONS = 3
"""Of the rounding of all claims, within which it stays."""


class Computed(NamedTuple):
    table: Table
    ranges: Ranges
    grid: Grid


def compute(counts: AnyCounts, frequency: Margin, severity: Margin, right_tail: Tail) -> Computed:
    positive = counts.thinned(float(severity.sf(0.0)))
    body, unit = body_of(positive, severity), _unit_of(severity)
    has_many_claims = positive.usual.low >= _MANY_CLAIMS
    if severity.is_discrete:
        is_loan_book = fits_its_lattice(body.width, unit) or not has_many_claims
    else:
        is_loan_book = bool((severity.atoms > 0).any()) and not has_many_claims and not _has_few_atoms(severity, unit)
    sums = Aggregation(positive, severity, body.low, unit, keeps_variance=has_many_claims and not is_loan_book)
    most = frequency.support.high * severity.support.high
    ranges = Ranges(sums, body, most, is_loan_book)
    grid = ranges.grid()
    if is_loan_book:
        return Computed(_as_a_list(ranges, grid), ranges, grid)
    if severity.is_discrete:
        own_gaps = gaps.NO_GAPS
    elif isinstance(counts, TabulatedCounts):
        own_gaps = gaps.of_listed_sums(severity.support_intervals, counts.pmf > 0)
    else:
        own_gaps = gaps.of_sums(severity.support_intervals, *frequency.support)
    return Computed(_as_a_curve(ranges, grid, gaps.around(own_gaps, 0.0, most), right_tail), ranges, grid)


def _as_a_list(ranges: Ranges, grid: Grid) -> Table:
    """The lattices' own points, without those whose mass is round-off."""
    sums = ranges.sums
    nodes = _nodes(sums, grid)
    nodes = nodes._replace(x=np.where(sums.is_exact_at(grid.steps), tidy(grid.points, grid.points), grid.points))
    if asymptote := ranges.asymptote(grid):
        before = Point.of(nodes, int(np.searchsorted(nodes.x, nodes.x[-1] / 2)))
        if far := asymptote.nodes_after(before, ranges.last_point(grid)):
            lumps = far._replace(rounding=far.sf, reach=np.diff(far.x, prepend=nodes.x[-1]))
            nodes = Nodes.joined([nodes, lumps])
    masses = -np.diff(np.minimum.accumulate(nodes.sf), prepend=sums.some_loss)
    masses[masses < np.minimum(NEGLIGIBLE * sums.some_loss, nodes.noise)] = 0
    masses *= sums.some_loss / masses.sum()
    law = Discrete(np.append(0, nodes.x), np.append(math.exp(sums.log_no_loss), masses))
    return Table(law, TableErrors(nodes), computed_to=float(grid.points[-1]))


def _as_a_curve(ranges: Ranges, grid: Grid, intervals: FloatArray, right_tail: Tail) -> Table:
    sums, jumps = ranges.sums, _jumps(ranges.sums)
    grid = grid.take(np.isfinite(grid.log_sf) & (grid.points > _FIRST_CELLS * grid.steps))
    x, steps = grid.cell_ends, grid.steps
    # Both lattices hold the atoms on their points, but reading the coarser one between its points spreads them.
    before, share = coarse_cells(x, steps)
    spread = (1 - share) * jumps.beyond((2 * before + 1) * steps) + share * jumps.beyond((2 * before + 3) * steps)
    nodes = _nodes(sums, grid, of_atoms=np.array([jumps.beyond(x), spread]))
    return curve_through(nodes, jumps, intervals, Tails(Tail(), right_tail), ranges.asymptote(grid))


def _nodes(sums: Aggregation, grid: Grid, of_atoms: FloatArray | float = 0.0) -> Nodes:
    """``of_atoms`` is what to take out of the sf on the fine lattices and on the coarse ones."""
    sf, coarse_sf = sums.some_loss * np.exp([grid.log_sf, grid.coarse_log_sf]) - of_atoms
    # Each claim is moved by less than a step, with a variance of at most a quarter of its square.
    claims = sums.counts.usual.high + 1 - grid.log_sf.clip(min=math.log(NEGLIGIBLE)) / 4
    reach = grid.steps * ~sums.is_exact_at(grid.steps) * (1 + _DEVIATIONS * np.sqrt(claims / 6))
    return Nodes(
        grid.cell_ends,
        sf,
        _SAFETY * np.abs(sf - coarse_sf),
        reach,
        noise=sums.some_loss * np.exp(grid.log_sf) * grid.noise,
    )


def _jumps(sums: Aggregation) -> Jumps:
    """No loss, and the sums of claims that are all on atoms, such as a limit."""
    severity, unit = sums.severity, sums.unit
    points, masses = np.zeros(1), np.array([math.exp(sums.log_no_loss)])
    if unit and not severity.is_discrete and _has_few_atoms(severity, unit):
        atoms = severity.atoms[severity.atoms > 0]
        chances = (severity.sf(np.nextafter(atoms, 0)) - severity.sf(atoms)) / severity.sf(0.0)
        places = np.rint(atoms / unit).astype(int)
        most_claims = len(sums.counts.pmf) if isinstance(sums.counts, TabulatedCounts) else 0
        size = max(_ATOMIC_CLAIMS, most_claims) * int(places[-1])
        logs = sums.counts.log_pgf(fft.rfft(np.bincount(places, chances), size) - 1)
        of_atoms = fft.irfft(np.exp(logs) - masses[0], size)[1:]
        points = tidy(unit * np.arange(size, dtype=float), unit * size)
        masses = np.append(masses, of_atoms)
    occurs = masses > _SLIGHT_ATOM
    rest = sums.some_loss - masses[occurs & (points > 0)].sum() + masses[0] * (not occurs[0])
    return Jumps(points[occurs], masses[occurs], float(rest))


def _has_few_atoms(severity: Margin, unit: float | None) -> bool:
    return bool(unit and severity.atoms[-1] <= _MOST_UNITS * unit)


def _unit_of(severity: Margin) -> float | None:
    """The spacing of a lattice from 0 that holds the claims' positive atoms."""
    atoms = severity.atoms[severity.atoms > 0]
    if not len(atoms):
        return None
    unit = common_step(np.append(0, atoms))
    if unit is None and (atoms % 1 == 0).all():
        return 1.0  # Whole numbers that reach too far for the search, as a power tail's do.
    return unit
