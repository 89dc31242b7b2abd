"""The shares of the lines of every nested total, to any depth."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from gfgm_sim.exact.core.points import OnPoints
from gfgm_sim.exact.core.refinement import Reading, refine
from gfgm_sim.exact.core.request import SchemeSpec
from gfgm_sim.exact.core.scheme import Scheme
from gfgm_sim.exact.core.shares import Shares, adding_up_to
from gfgm_sim.exact.factors.calculator import with_states_for_its_law
from gfgm_sim.exact.nested.conditioning import Conditioner, conditioner
from gfgm_sim.exact.nested.weights import EulerWeights, Weights
from gfgm_sim.exact.schemes.choice import schemes
from gfgm_sim.exact.schemes.erlang import MixedErlang
from gfgm_sim.exact.tabulated.margin import TabulatedTotal
from gfgm_sim.margins.affine import Affine
from gfgm_sim.model.measures import Mean, Measure, TailMeasure
from gfgm_sim.model.measures.quantiles import levels_of
from gfgm_sim.model.portfolio import Portfolio
from gfgm_sim.numerics.arrays import Interval
from gfgm_sim.numerics.tolerances import SAME, TINY
from gfgm_sim.support.datasets import dataset

if TYPE_CHECKING:
    import xarray as xr

_RTOL = 1e-3
"""For a line's share, as a part of its module's."""
_COARSENINGS = (1, 3)
"""The second lattice gives the error. At a ratio of 2 the two would share points, and could agree by chance."""
_FAR_LEVEL = 1 - 1e-6
"""Weights that never become constant are followed this far. What that leaves over counts as error."""
_ROOM_ABOVE = 0.25
"""For the error of a rough quantile, as a part of its height."""
_LEVELS = Interval(0.5, 0.999)
"""Those that a module's totals stand for when unbounded gains are given a floor."""
_SEPARATOR = " / "


class Module(NamedTuple):
    """A risk that is a multiple of another book's total."""

    book: Portfolio
    multiplier: float


def modules_of(book: Portfolio) -> dict[int, Module]:
    """By position. A shift would belong to no line, so a shifted total is not among them."""
    modules = {}
    for j, margin in enumerate(book.margins):
        total, multiplier = margin, 1.0
        if isinstance(margin, Affine) and margin.multiplier > 0 and not margin.shift:
            total, multiplier = margin.margin, margin.multiplier
        if isinstance(total, TabulatedTotal):
            modules[j] = Module(total.book, multiplier)
    return modules


def line_shares(book: Portfolio, measures: list[Measure], figures: xr.Dataset) -> xr.Dataset:
    """``nested_allocation``, its error and ``nested_module``, by ``nested_line``, from the shares in ``figures``."""
    own = Shares(figures["allocation"].values, figures["allocation_error"].values)
    lines = list(_lines(book))
    values, errors = np.full((2, len(measures), len(lines)), np.nan)
    has_shares = np.isfinite(own.values).all(axis=1)
    ends_at_a_level = np.array([all(isinstance(part, TailMeasure | Mean) for part in each.parts) for each in measures])
    for rows in map(np.flatnonzero, (has_shares & ends_at_a_level, has_shares & ~ends_at_a_level)):
        if len(rows) and lines:
            found = _from_the_top(book, [measures[k] for k in rows], Shares(own.values[rows], own.errors[rows]))
            values[rows], errors[rows] = np.concatenate(list(found), axis=-1)
    variables = {
        "nested_module": ("nested_line", np.array([module for module, _ in lines], str)),
        "nested_allocation": (("measure", "nested_line"), values),
        "nested_allocation_error": (("measure", "nested_line"), errors),
    }
    coords = {"measure": list(map(str, measures)), "nested_line": np.array([line for _, line in lines], str)}
    return dataset(variables, coords).drop_attrs()


def _lines(book: Portfolio, prefix: str = "") -> Iterator[tuple[str, str]]:
    """The paths of each line's module and of the line itself, in the order of ``_passed_down``."""
    for j, (module, _) in modules_of(book).items():
        path = prefix + book.names[j]
        yield from ((path, path + _SEPARATOR + name) for name in module.names)
        yield from _lines(module, path + _SEPARATOR)


def _from_the_top(book: Portfolio, measures: list[Measure], shares: Shares) -> Iterator[Shares]:
    states = with_states_for_its_law(book, _RTOL)
    level = max(max(levels_of([each]), default=0.5 if each == Mean() else _FAR_LEVEL) for each in measures)
    top = _above_the_quantile(states, level)
    conditioners = [conditioner(states, top, coarsening) for coarsening in _COARSENINGS]
    weights = [EulerWeights(each.total, each.total.masses(states.rule), top).of(measures) for each in conditioners]
    return _passed_down(book, conditioners, weights, shares)


def _above_the_quantile(book: Portfolio, level: float) -> float:
    """Read off a coarse lattice, which reaches as far as Boole's inequality lets the quantile lie."""
    risks = book.risks
    limit = float(risks.sizes @ risks.each(lambda margin: float(margin.isf((1 - level) / (2 * risks.d)))))
    rough = conditioner(book, limit, _COARSENINGS[-1]).total
    masses = rough.masses(book.rule)
    quantile = rough.quantile(masses, level)
    height = max(quantile - rough.quantile(masses, min(level, 0.5)), risks.spread)
    return quantile + _ROOM_ABOVE * height + 2 * rough.step


def _passed_down(
    book: Portfolio, conditioners: list[Conditioner], weights: list[Weights], shares: Shares
) -> Iterator[Shares]:
    """For each module its lines' shares, and then those further down. The lists run from fine to coarse."""
    for j, (module, multiplier) in modules_of(book).items():
        states = with_states_for_its_law(module, _RTOL)
        given = [each.given(j, outer) for each, outer in zip(conditioners, weights, strict=True)]
        inner = [Weights(each.points / multiplier, each.rows * multiplier) for each in given]
        of_module = Shares(shares.values[:, [j]], shares.errors[:, [j]])
        of_lines = _reconciled(Module(module, multiplier), _allocated(states, *inner), of_module)
        yield of_lines
        if modules_of(module):
            deeper = [
                conditioner(states, float(each.points[-1]), coarsening)
                for each, coarsening in zip(inner, _COARSENINGS, strict=True)
            ]
            yield from _passed_down(module, deeper, inner, of_lines)


def _allocated(book: Portfolio, fine: Weights, coarse: Weights) -> Shares:
    """``E[X_j h(T)]`` for each row of weights. What the coarse ones would change counts as error."""
    risks, rule = book.risks, book.rule
    top = float(max(fine.points[-1], coarse.points[-1]))
    spec = SchemeSpec(_LEVELS, _RTOL, allocate=True, top=top, bottom=risks.support.low, rule=rule)
    if math.isinf(spec.bottom):
        spec = spec._replace(bottom=float(fine.points[0]))

    def read(scheme: Scheme) -> Reading:
        rows = np.vstack([each.at(cast(OnPoints, scheme).points, scheme.step) for each in (fine, coarse)])
        shares, others = np.split(scheme.allocate(rule, rows) + rows[:, -1:] * scheme.excess, 2)
        size = np.abs(shares).sum(axis=1, keepdims=True)
        return Reading(shares, SAME * np.abs(shares), size, lasting=np.abs(shares - others))

    finer = schemes(risks, spec, lattice_only=bool(MixedErlang.of(risks, False)))
    found = refine(finer, read, _RTOL, risks.smooth, settle_for=math.inf)
    return Shares(found.values, found.errors)


def _reconciled(module: Module, lines: Shares, whole: Shares) -> Shares:
    """Made to add up to the module's share. Any line that is large enough may own all of the gap, and of its error."""
    doubt = np.abs(whole.values - lines.values.sum(axis=1, keepdims=True)) + whole.errors
    widths = module.multiplier * np.array([margin.support.width for margin in module.book.margins])
    size = np.abs(lines.values).sum(axis=1, keepdims=True) + TINY
    added = adding_up_to(whole.values, lines)
    return Shares(added.values, added.errors + doubt * np.minimum(widths, size) / size)
