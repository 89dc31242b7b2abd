"""The experiment file of ``gfgm-sim grid``: identical risks, over ``d``, margin, level and the keys of a copula."""

import math
from contextlib import suppress
from functools import partial
from itertools import product
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import xarray as xr
from pydantic import Field

from gfgm_sim.analysis.validation import Check, judge, with_verdict
from gfgm_sim.bounds.risk_bounds import including, risk_bounds
from gfgm_sim.bounds.tables import bounds_dataset
from gfgm_sim.errors import InputError, located
from gfgm_sim.exact.evaluate import evaluate, loosening
from gfgm_sim.files.portfolio.context import Context
from gfgm_sim.files.portfolio.copula_keys import Coefficient, CopulaKeys, Family, check_family_keys
from gfgm_sim.files.portfolio.copulas import exchangeable_copula
from gfgm_sim.files.portfolio.dependence import named_law
from gfgm_sim.files.portfolio.effort import SimulationSettings
from gfgm_sim.files.portfolio.margin_keys import MarginSpec
from gfgm_sim.files.portfolio.margins import MarginReader
from gfgm_sim.files.settings import Listed, Number, Section, Whole, read_settings
from gfgm_sim.grid.axes import Cell
from gfgm_sim.grid.run import run_cells
from gfgm_sim.margins.base import Margin
from gfgm_sim.model.copula import GFGM
from gfgm_sim.model.draws_only import DrawsOnlyCopula
from gfgm_sim.model.measures import SCR, Measure, TailMeasure, as_measure
from gfgm_sim.model.portfolio import Portfolio
from gfgm_sim.simulation.methods import check_draws
from gfgm_sim.simulation.simulate import run_simulation
from gfgm_sim.storage.staging import spare_inputs
from gfgm_sim.support import inputs

_USUAL_DRAWS = 100_000
_RTOL = 1e-5
"""Asked of the exact values: far below the error of the draws that check them."""


class Axes(Section):
    copula: Annotated[list[Family], Listed] = Field(default=["gfgm"], min_length=1)
    df: Annotated[list[Number], Listed] | None = None
    correlation: Annotated[list[Coefficient], Listed] | None = None
    kendall: Annotated[list[Coefficient], Listed] | None = None
    theta: Annotated[list[Number], Listed] | None = None
    p: Annotated[list[Number], Listed] | None = None
    d: Annotated[list[Whole], Listed]
    law: Annotated[list[str], Listed] = Field(default=["comonotone"])
    survival: Annotated[list[bool], Listed] = Field(default=[False])
    level: Annotated[list[Number], Listed] = Field(default=[0.99])

    @property
    def is_gfgm(self) -> bool:
        return self.copula == ["gfgm"]

    def of_grid(self) -> dict[str, Any]:
        """Those that bear on this kind of copula."""
        return self.model_dump(exclude_none=True, exclude={"copula" if self.is_gfgm else "law"})


class ExperimentFile(Section):
    measures: Annotated[list[str], Listed] = Field(default=["VaR", "ES"], min_length=1)
    allocate: bool = False
    axes: Axes
    margins: dict[str, MarginSpec]
    simulation: SimulationSettings = SimulationSettings()


def run_experiment(path: Path, store: Path, n_jobs: int) -> xr.Dataset:
    """Run the file's grid, resuming from the store, and judge the cross-checks of all its cells together."""
    content = read_settings(path, ExperimentFile)
    settings, axes = content.simulation, content.axes
    draws = _USUAL_DRAWS if settings.draws is None else settings.draws
    labels = _labels(content)
    with located(path.name):
        context = Context(path.parent)
        reader = MarginReader(context)
        margins = {name: reader.part(spec, f"margins.{name}") for name, spec in content.margins.items()}
        spare_inputs([store.with_name("results.csv"), store.with_name("allocations.csv")], context.files)
        with located("axes"):
            _check_axes(axes)
        for level in axes.level:
            measures = _measures(labels, level)
            if len(set(measures)) < len(labels):
                raise InputError(f"measures: one is given twice at the level {level}")
            check_draws(draws, measures, settings.method)
    name = f"{', '.join(labels)} from {draws} {settings.method} draws"
    grid = run_cells(
        partial(_cell, labels, draws, settings.method, content.allocate),
        {"margin": margins} | axes.of_grid(),
        rng=settings.seed,
        n_jobs=n_jobs,
        store=store,
        name=name + ", with shares" if content.allocate else name,
        recheck=partial(_exact_values_agree, labels),
    )
    if grid["failed"].all():
        raise InputError(f"every cell failed, the first with {grid['failure'].values.flat[0]}")
    return with_verdict(grid, _worst_checks(grid), int(grid["checks"].sum())).assign_attrs(draws=draws)


def _worst_checks(grid: xr.Dataset) -> list[Check]:
    """One for each finished cell. A stored cell need not count its inconclusive checks."""
    z = grid["largest_z"].values
    rough = grid["inconclusive_checks"].values if "inconclusive_checks" in grid else np.zeros(z.shape)
    done = ~np.isnan(z)
    return [Check(largest, conclusive=not count > 0) for largest, count in zip(z[done], rough[done], strict=True)]


def _check_axes(axes: Axes) -> None:
    """Refuse at once what would make cells fail one by one."""
    check_family_keys(axes.copula, sorted(axes.model_fields_set))
    if axes.p is not None:
        inputs.probabilities(axes.p)
    for d in axes.d:
        inputs.dimension(d)
    if not axes.is_gfgm:
        _check_copulas(axes)
    elif axes.p is None:
        raise InputError('p is missing; give such as p = ["1/3", "2/3"], or else a copula')
    for law in axes.law:
        named_law(law, np.array([0.5]))


def _check_copulas(axes: Axes) -> None:
    if "gfgm" in axes.copula:
        raise InputError('"gfgm" has other axes than the other copulas; leave it out, and give p for its range')
    strengths = [key for key in ("correlation", "kendall", "theta") if getattr(axes, key) is not None]
    if len(strengths) != 1:
        raise InputError(f"give one of correlation, kendall and theta; got {' and '.join(strengths) or 'none'}")
    (key,) = strengths
    for family, df, value, d in product(axes.copula, axes.df or [math.inf], getattr(axes, key), axes.d):
        check_family_keys([family], [key, "df"] if family == "student" else [key])
        if _copula(d, family, df, **{key: value}).factors is None:
            raise InputError(f"{d} risks with {key} = {value:g} have no common factor, and so no exact values")


def _measures(labels: list[str], level: float) -> list[Measure]:
    return [_at_level(label, level) or as_measure(label) for label in labels]


def _at_level(label: str, level: float) -> Measure | None:
    """A bare VaR, ES or SCR, under any of its names, takes its level from the axis."""
    with suppress(InputError):
        measure = as_measure(f"{label} {level}")
        if isinstance(measure, TailMeasure | SCR):
            return measure
    return None


def _labels(content: ExperimentFile) -> list[str]:
    """Where the file states no level, a bare SCR has its own usual one."""
    has_levels = "level" in content.axes.model_fields_set
    labels = (str(SCR()) if not has_levels and _at_level(each, 0.5) == SCR(0.5) else each for each in content.measures)
    return list(dict.fromkeys(labels))


def _copula(d: int, copula: str, df: float | None = None, **keys: Any) -> DrawsOnlyCopula:
    """The axis ``df`` leaves the other copulas of the grid as they are."""
    return exchangeable_copula(CopulaKeys(copula=copula, df=df if copula == "student" else None, **keys), d).copula


def _book(margin: Margin, d: int, p: float | None = None, law: str | None = None, **keys: Any) -> Portfolio:
    if law is None:
        return Portfolio([margin] * d, _copula(d, **keys))
    return Portfolio([margin] * d, GFGM(named_law(law, np.full(d, p)), keys["survival"]))


def _exact(book: Portfolio, measures: list[Measure], allocate: bool = False) -> xr.Dataset:
    exact, _ = loosening(lambda rtol: evaluate(book, measures, allocate, rtol=rtol), _RTOL)
    return exact


def _bounds(
    book: Portfolio, settings: dict[str, Any], labels: list[str], measures: list[Measure], exact: xr.Dataset
) -> xr.Dataset:
    """Over the GFGM class of the cell's ``p``, if it has one."""
    if "p" not in settings:
        return xr.Dataset()
    ends = []
    for measure, value, error in zip(measures, exact["value"].values, exact["error"].values, strict=True):
        bounds = risk_bounds(book.margins, settings["p"], measure, settings["survival"])
        ends.append(including(bounds, book.law, value, error) if book.has_indicators else bounds)
    return bounds_dataset("measure", labels, ends)


def _exact_values_agree(labels: list[str], stored: list[tuple[Cell, xr.Dataset]]) -> bool:
    """Whether each cell's exact values and bounds are the stored ones, within their errors. Nothing is simulated."""
    for cell, old in stored:
        settings = dict(cell.arguments)
        measures = _measures(labels, settings.pop("level"))
        book = _book(**settings)
        exact = _exact(book, measures)
        new = _bounds(book, settings, labels, measures, exact)
        new = new.assign(exact=("measure", exact["value"].values), error=("measure", exact["error"].values))
        for name, error in {"exact": "error", "lower": "lower_error", "upper": "upper_error"}.items():
            if name not in new:
                continue
            room = np.nan_to_num(new[error].values + old[error].values, posinf=0)
            if not np.isclose(new[name].values, old[name].values, rtol=_RTOL, atol=room).all():
                return False
    return True


def _cell(
    labels: list[str],
    draws: int,
    method: str,
    allocate: bool,
    *,
    level: float,
    rng: np.random.Generator,
    **settings: Any,
) -> xr.Dataset:
    measures = _measures(labels, level)
    book = _book(**settings)
    exact = _exact(book, measures, allocate)
    table, checks = judge(run_simulation(book, measures, draws, rng, 1, method), book, exact, allocate)
    table = table.assign_coords(measure=labels).assign(_bounds(book, settings, labels, measures, exact))
    largest_z, inconclusive = max(abs(check.z) for check in checks), sum(not check.conclusive for check in checks)
    return table.assign(largest_z=largest_z, checks=len(checks), inconclusive_checks=inconclusive)
