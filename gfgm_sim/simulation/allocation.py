"""A finished run's Euler contributions, from a second pass over its draws."""

from typing import NamedTuple

import numpy as np

from gfgm_sim.model.measures import Measure
from gfgm_sim.numerics.types import FloatArray
from gfgm_sim.simulation.estimators.base import Estimator
from gfgm_sim.simulation.estimators.order_statistics import NEAR
from gfgm_sim.simulation.estimators.tails import Quantile
from gfgm_sim.simulation.estimators.tally import Estimates
from gfgm_sim.simulation.rare.checks import RareChecks
from gfgm_sim.simulation.shares.base import Classes
from gfgm_sim.simulation.sources import Source
from gfgm_sim.simulation.streaming import stream
from gfgm_sim.support.progress import progress

_FEWEST_NEAR = 50
"""The draws near a VaR that its shares need, which a tail of about 70 has. Fewer may all miss a remote layer."""


class Shares(NamedTuple):
    """One measure's contributions, by risk."""

    values: FloatArray
    errors: FloatArray
    unreliable: str
    """Why the standard errors cannot be trusted, if so."""


def allocate_all(
    source: Source, estimators: dict[Measure, Estimator], checks: RareChecks, n_jobs: int | None
) -> dict[Measure, Shares]:
    """For the measures that have Euler contributions."""
    risks = source.sampler.risks
    classes = Classes(source.sampler.swappable_classes(), risks.medians[risks.kind_of])
    terms = [term.estimator for estimator in estimators.values() for term in estimator.terms]
    allocators = {term: each for term in terms if (each := term.allocator(classes, term.figure()))}

    sums = {term: allocator.new_sums(source.replicates) for term, allocator in allocators.items()}
    least_total = min((allocator.least_total for allocator in allocators.values()), default=np.inf)
    with progress("Allocating", source.n) as report:
        for done in stream(source, range(source.blocks), list(sums.values()), n_jobs, losses_from=least_total):
            report(done)
    of_terms = {term: allocator.shares_from(sums[term]) for term, allocator in allocators.items()}

    def of_measure(estimator: Estimator) -> Shares:
        """The terms' errors add in squares."""
        values, variances = np.zeros((2, len(classes.sizes)))
        for sign, term in estimator.terms:
            own, stderr = of_terms[term]
            values += sign * own
            variances += (
                allocators[term].allow_for_unseen(stderr, checks.losses_of(classes), checks.rare.least_total) ** 2
            )
        unreliable = _why_unreliable(estimator, of_terms, classes, checks)
        return Shares(values[classes.labels], np.sqrt(variances)[classes.labels], unreliable)

    return {
        measure: of_measure(estimator)
        for measure, estimator in estimators.items()
        if all(term in of_terms for _, term in estimator.terms)
    }


def _why_unreliable(
    estimator: Estimator, of_terms: dict[Estimator, Estimates], classes: Classes, checks: RareChecks
) -> str:
    if _rests_on_few_draws(estimator, classes):
        return (
            "the standard errors are unreliable: too few draws lie next to the quantile to show which risks can make "
            "it up. Use more draws, or importance sampling"
        )
    errors = np.sqrt(np.sum([of_terms[term].stderr ** 2 for _, term in estimator.terms], axis=0))
    for _, term in estimator.terms:
        if names := checks.too_rare_in_shares(term, estimator.figure().value, classes, errors):
            return f"the standard error is unreliable for {names}: large losses are drawn too rarely there"
    return ""


def _rests_on_few_draws(estimator: Estimator, classes: Classes) -> bool:
    """With one class, the shares are equal whatever the draws. Tilted draws seek the rare losses out."""
    quantiles = [term.seen for _, term in estimator.terms if isinstance(term, Quantile)]
    counts = [seen.count(seen.span(NEAR)) for seen in quantiles if not seen.weighted]
    return len(classes.sizes) > 1 and any(count < _FEWEST_NEAR for count in counts)
