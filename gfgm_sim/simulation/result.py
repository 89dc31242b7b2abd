"""A finished run, and how its estimates are reported."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from gfgm_sim.errors import warn
from gfgm_sim.model.measures import Measure
from gfgm_sim.model.portfolio import Portfolio
from gfgm_sim.model.results import MeasureEstimate, tabulate
from gfgm_sim.simulation.allocation import Shares, allocate_all
from gfgm_sim.simulation.computed_margins import margin_error, margin_errors_of_shares
from gfgm_sim.simulation.estimators.base import Estimator
from gfgm_sim.simulation.estimators.tails import Quantile
from gfgm_sim.simulation.existence import Existence, why_no_stderr
from gfgm_sim.simulation.rare.checks import RareChecks
from gfgm_sim.simulation.sources import Source

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, eq=False)
class Simulation:
    """What one pass over the draws found.

    Attributes:
        estimators: For each measure that is not known to be infinite.
        estimates: Their figures, whether or not the standard errors can be trusted.
        too_rare: For each measure with a standard error, what is drawn too rarely for it to hold, if anything is.
    """

    book: Portfolio
    measures: list[Measure]
    method: str
    n_jobs: int | None
    source: Source
    existence: dict[Measure, Existence]
    estimators: dict[Measure, Estimator]
    estimates: dict[Measure, MeasureEstimate]
    checks: RareChecks
    too_rare: dict[Measure, str | None]

    def trusted(self, measure: Measure) -> bool:
        """Whether the measure's standard error exists, rests on more than a few draws, and misses no rare loss."""
        return measure in self.too_rare and self.too_rare[measure] is None

    @cached_property
    def shares(self) -> dict[Measure, Shares]:
        """Of the measures that have Euler contributions. They take a second pass over the draws."""
        return allocate_all(self.source, self.estimators, self.checks, self.n_jobs)

    def dataset(self, allocate: bool) -> "xr.Dataset":
        """The result, with a warning for each figure that cannot be taken as it stands. A cover has no shares."""
        figures = {measure: self.reported(measure, str(measure)) for measure in self.measures}
        if allocate and not self.source.cover:
            for measure, shares in self.shares.items():
                figures[measure] = self.with_shares(measure, figures[measure])
                if self.trusted(measure) and shares.unreliable:
                    warn(f"in the allocation of {measure}, {shares.unreliable}")
        attrs = {"seed": self.source.seed, "method": self.method, "draws": self.source.n}
        if self.source.skips:
            attrs["sampler"] = "skipping"
        return tabulate(self.book, self.measures, list(figures.values()), "stderr", allocate, **attrs)

    def reported(self, measure: Measure, label: str) -> MeasureEstimate:
        """The measure's figure, with a warning under this label if it cannot be taken as it stands."""
        existence = self.existence[measure]
        if existence.is_infinite:
            warn(f"{label} is infinite for these margins and this copula, and no standard error exists")
            return MeasureEstimate(measure.infinite_value(self.book.risks), math.inf)
        estimator, figure = self.estimators[measure], self.estimates[measure]
        way_out = ". Use the exact value" if self.source.sampler.rule else ""
        if existence.may_be_infinite:
            warn(f"{label} may be infinite{existence.may_be_infinite}")
            return MeasureEstimate(figure.value, math.inf)
        if not existence.has_stderr:
            warn(f"no standard error exists for {label}: {why_no_stderr(measure)}{way_out}")
            return MeasureEstimate(figure.value, math.inf)
        if too_rare := self.too_rare[measure]:
            warn(
                f"the standard error of {label} is unreliable: it rests on {too_rare}, which are drawn too rarely. "
                f"Use more draws{', or the exact value' if way_out else ''}"
            )
        quantiles = [term.estimator for term in estimator.terms if isinstance(term.estimator, Quantile)]
        for gap in filter(None, (quantile.nearby_gap() for quantile in quantiles)):
            warn(
                f"the simulated {label} may lie on the wrong side of a gap: no draw fell between {gap.low:.6g} "
                f"and {gap.high:.6g}, and the level is too close to that gap to tell{way_out}"
            )
        return figure._replace(error=math.hypot(figure.error, margin_error(measure, self.source)))

    def with_shares(self, measure: Measure, figure: MeasureEstimate) -> MeasureEstimate:
        shares, errors = self.shares[measure], np.full(self.book.d, np.inf)
        if math.isfinite(figure.error):
            errors = np.hypot(shares.errors, margin_errors_of_shares(measure, self.book.risks, shares.errors))
        return figure._replace(shares=shares.values, share_errors=errors)
