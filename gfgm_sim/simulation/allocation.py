"""A finished run's Euler contributions, from a second pass over its draws."""

import numpy as np

from gfgm_sim.errors import warn
from gfgm_sim.model.measures import Measure
from gfgm_sim.model.results import MeasureEstimate
from gfgm_sim.simulation.doubts import Doubts
from gfgm_sim.simulation.estimators import Estimator, Quantile
from gfgm_sim.simulation.order_statistics import NEAR
from gfgm_sim.simulation.shares import Classes
from gfgm_sim.simulation.sources import Plain
from gfgm_sim.simulation.streaming import stream
from gfgm_sim.simulation.tally import Estimate
from gfgm_sim.support.progress import progress

_FEWEST_NEAR = 50
"""The draws near a VaR that its shares need, which a tail of about 70 has. Fewer may all miss a remote layer."""


class Allocation:
    def __init__(self, source: Plain, estimators: list[Estimator], doubts: Doubts, n_jobs: int | None) -> None:
        risks, self._doubts = source.sampler.risks, doubts
        self._classes = Classes(source.sampler.swappable_classes(), risks.medians[risks.kind_of])
        terms = [term.estimator for estimator in estimators for term in estimator.terms]
        allocators = {term: each for term in terms if (each := term.allocator(self._classes, term.figure()))}
        sums = {term: allocator.new_sums(source.replicates) for term, allocator in allocators.items()}
        least_total = min((allocator.least_total for allocator in allocators.values()), default=np.inf)
        with progress("Allocating", source.n) as report:
            for done in stream(source, range(source.blocks), list(sums.values()), n_jobs, losses_from=least_total):
                report(done)
        self._allocators = allocators
        self._shares = {term: allocator.shares_from(sums[term]) for term, allocator in allocators.items()}

    def added_to(self, figure: MeasureEstimate, estimator: Estimator) -> MeasureEstimate:
        """The figure with each risk's share, if the measure has shares. The terms' errors add in squares."""
        if not self._has_shares(estimator):
            return figure
        classes, doubts = self._classes, self._doubts
        shares, variances = np.zeros((2, len(classes.sizes)))
        for sign, term in estimator.terms:
            own = self._shares[term]
            errors = self._allocators[term].allow_for_unseen(
                own.stderr, doubts.losses_of(classes), doubts.rare.least_total
            )
            shares += sign * own.value
            variances += errors**2
        errors = np.sqrt(variances) if np.isfinite(figure.error) else np.full_like(shares, np.inf)
        return figure._replace(shares=shares[classes.labels], share_errors=errors[classes.labels])

    def warn_of_rare_losses(self, measure: Measure, estimator: Estimator, value: float) -> None:
        if not self._has_shares(estimator):
            return
        if self._rests_on_few_draws(estimator):
            warn(
                f"in the allocation of {measure}, the standard errors are unreliable: too few draws lie next to the "
                "quantile to show which risks can make it up. Use more draws, or importance sampling"
            )
            return
        estimates: list[Estimate] = [self._shares[term] for _, term in estimator.terms]
        errors = np.sqrt(np.sum([each.stderr**2 for each in estimates], axis=0))
        for _, term in estimator.terms:
            if doubtful := self._doubts.too_rare_in_shares(term, value, self._classes, errors):
                warn(
                    f"in the allocation of {measure}, the standard error is unreliable for {doubtful}: "
                    "large losses are drawn too rarely there"
                )
                return

    def _rests_on_few_draws(self, estimator: Estimator) -> bool:
        """With one class, the shares are equal whatever the draws. Tilted draws seek the rare losses out."""
        quantiles = [term.seen for _, term in estimator.terms if isinstance(term, Quantile)]
        counts = [seen.count(seen.span(NEAR)) for seen in quantiles if not seen.weighted]
        return len(self._classes.sizes) > 1 and any(count < _FEWEST_NEAR for count in counts)

    def _has_shares(self, estimator: Estimator) -> bool:
        return all(term in self._shares for _, term in estimator.terms)
