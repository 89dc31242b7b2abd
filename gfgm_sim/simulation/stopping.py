"""When a run ends: after a number of draws, or once its standard errors meet a target."""

from collections.abc import Iterable
from dataclasses import dataclass

from gfgm_sim.errors import InputError, warn
from gfgm_sim.model.measures import Measure
from gfgm_sim.simulation.estimators.base import Estimator
from gfgm_sim.simulation.existence import Existence, why_no_stderr
from gfgm_sim.simulation.methods import check_draws, needed_draws
from gfgm_sim.simulation.sources import Source
from gfgm_sim.support import inputs, limits

_FULL_GROWTH = 2.0
"""A round at most doubles the draws, so that the windows stay narrow."""
_SETTLED = 10
"""A standard error is held against the target only after this many times the fewest draws."""
_OVERSHOOT = 1.05
"""The last round aims a little past the target, so that noise seldom calls for another."""
_MOST_OVERSTATED = 10
"""An early standard error may overstate the draws needed, but not by this factor."""


@dataclass(frozen=True)
class Stopping:
    """After all of the source's draws."""

    most_draws: int

    def known_draws(self, source: Source) -> int | None:
        return source.n

    def growth(self, source: Source, estimators: Iterable[Estimator], done: int) -> float:
        """By what factor the draws are to grow in the next round; 1 to stop."""
        return _FULL_GROWTH


@dataclass(frozen=True)
class _AtTarget(Stopping):
    target: float
    least_draws: int
    is_open_ended: bool

    def known_draws(self, source: Source) -> None:
        return None

    def growth(self, source: Source, estimators: Iterable[Estimator], done: int) -> float:
        if done <= (source.replicates - 1) * source.block_size:  # Some replicate has not begun.
            return _FULL_GROWTH
        needed = max(estimator.figure().error for estimator in estimators) ** 2 / self.target**2
        if needed > 1 and done >= source.n:
            warn(f"after {done:,} draws the largest standard error is {needed**0.5:.3g} times the target")
        if done < min(self.least_draws, source.n):
            return _FULL_GROWTH
        if self.is_open_ended:
            limits.DRAWS.check(needed * done / _MOST_OVERSTATED, "target_stderr would need at least")
        return 1.0 if needed <= 1 else min(_FULL_GROWTH, _OVERSHOOT * needed)


def stopping_rule(n: int | None, target: float | None, existence: dict[Measure, Existence], method: str) -> Stopping:
    measures = list(existence)
    if target is None:
        if n is None:
            raise InputError("give the number of draws n, or target_stderr")
        return Stopping(check_draws(n, measures, method))
    target = inputs.positive(target, "target_stderr")
    for measure in measures:
        if not existence[measure].has_stderr:
            raise InputError(
                f"no standard error exists for {measure}, so no target can be met: {why_no_stderr(measure)}"
            )
    most_draws = check_draws(limits.DRAWS.most if n is None else n, measures, method)
    return _AtTarget(most_draws, target, _SETTLED * needed_draws(measures, method), is_open_ended=n is None)
