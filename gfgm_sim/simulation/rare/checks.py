"""Whether a finished run's standard errors hold, judged by what the model says that its draws may have missed."""

from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from gfgm_sim.model.results import MeasureEstimate
from gfgm_sim.numerics.types import BoolArray, FloatArray
from gfgm_sim.simulation.covers import CoverPart
from gfgm_sim.simulation.estimators.base import Estimator
from gfgm_sim.simulation.estimators.distorted import Distorted
from gfgm_sim.simulation.estimators.tails import Quantile, Shortfall
from gfgm_sim.simulation.rare.outcomes import rare_outcomes
from gfgm_sim.simulation.rare.shifts import MOST_UNSEEN, Shifts, allowance
from gfgm_sim.simulation.shares.base import Classes
from gfgm_sim.simulation.sources import Source

_MOST_DOMINANCE = 0.4
"""Where one draw makes up more of an estimate's variance than this, the standard error is not to be trusted."""
_NO_ERROR = 1e-9
"""An error below this share of a value is of no account, as the tables themselves are no closer."""
_ORDINARY_EXCESS = 10
"""Any smooth tail has a few draws' worth of its mean excess beyond the largest draw, and hardly ever this many.

Replicates can have so small an error that this would count as a missed loss.
"""
_MOST_UNSEEN_TAIL = 0.5
"""The part of a distortion beyond the draws is only a guess, so it may make up no more of the standard error."""
_MOST_NAMED = 5
_BEYOND_DRAWS = "totals beyond the largest draw"
_RARE_STATES = "states of the indicators"


class RareChecks:
    def __init__(self, source: Source, names: Sequence[str]) -> None:
        self._source, self._names, self._kind_of = source, names, source.sampler.risks.kind_of
        self.rare = rare_outcomes(source.sampler)

    @cached_property
    def _losses(self) -> Shifts:
        return self._source.as_drawn(self.rare.losses, by_kind=True)

    @cached_property
    def _states(self) -> Shifts:
        return self._source.as_drawn(self.rare.states, by_kind=False)

    def losses_of(self, classes: Classes) -> Shifts:
        """With a row for each class."""
        return self._losses.rows(self._kind_of[classes.first])._replace(copies=classes.sizes)

    def too_rare(self, estimator: Estimator, figure: MeasureEstimate) -> str | None:
        """What is drawn too rarely for the figure's standard error to hold, if anything is."""
        # A quantile counts draws, however large they are.
        terms = [term.estimator for term in estimator.terms if not isinstance(term.estimator, Quantile)]
        for term in terms:
            if missed := self._missed(term, figure):
                return missed
        return "a few large totals" if estimator.dominance() >= _MOST_DOMINANCE else None

    def _missed(self, estimator: Estimator, figure: MeasureEstimate) -> str | None:
        stderr, source = figure.error + _NO_ERROR * abs(figure.value), self._source
        if isinstance(estimator, Shortfall) and estimator.seen.quantile >= source.support.high:
            return None  # The whole tail lies on the greatest total there is.
        effect = partial(self._effect_through_cover, estimator) if source.cover else estimator.effect
        for_losses = allowance(self._losses, effect, source.n)
        if for_losses.stderr > stderr:
            blame = for_losses.blame[self._kind_of]
            return f"large losses or gains of {self._named(blame >= blame.max() / 2)}"
        if allowance(self._states, effect, source.n).stderr > stderr:
            return _RARE_STATES
        if isinstance(estimator, Distorted) and estimator.reading.unseen > _MOST_UNSEEN_TAIL * stderr:
            return _BEYOND_DRAWS
        if source.cover:
            return "totals in the cover" if self._is_cover_unreached(source.cover, figure) else None
        if isinstance(estimator, Shortfall):
            return self._beyond_largest(estimator, estimator.figure().value, stderr)
        return None

    def _effect_through_cover(self, estimator: Estimator, outcomes: Shifts) -> FloatArray:
        """Each outcome is taken to move the total from its usual value."""
        cover, usual = self._source.cover, self.rare.usual_total
        assert cover is not None
        return estimator.effect(outcomes._replace(shifts=cover(usual + outcomes.shifts) - cover(usual)))

    def _is_cover_unreached(self, cover: CoverPart, figure: MeasureEstimate) -> bool:
        """Whether nothing was ceded in any draw, although something can be."""
        return not cover.outside and figure.value == 0 and figure.error == 0 and self._source.support.high > 0

    def _beyond_largest(self, estimator: Shortfall, value: float, stderr: float) -> str | None:
        """What puts so much of the tail beyond the largest draw that the ES is biased."""
        source, seen = self._source, estimator.seen
        bearable = min(MOST_UNSEEN.values()) * stderr * (1 - seen.level)
        if source.replicates > 1:
            mean_excess = value - seen.quantile
            bearable = max(bearable, _ORDINARY_EXCESS * mean_excess / source.n)
        if self.rare.excess_of_states(seen.largest) > bearable:
            return _RARE_STATES
        if self.rare.excess_of_losses(seen.largest, source.sampler, source.seed, source.n) > bearable:
            return _BEYOND_DRAWS
        return None

    def too_rare_in_shares(self, estimator: Estimator, value: float, classes: Classes, errors: FloatArray) -> str:
        """The risks, if any, whose large losses are drawn too rarely for their own shares' standard errors.

        Losses that are drawn often enough in the whole book can still be too rare in each risk.
        """
        if isinstance(estimator, Quantile):
            return ""
        losses = self.losses_of(classes)
        rows = (losses.rows(slice(k, k + 1)) for k in range(len(errors)))
        needed = np.array([allowance(row, estimator.effect, self._source.n).stderr for row in rows])
        is_too_rare = needed > classes.sizes * (errors + _NO_ERROR * abs(value))
        return self._named(is_too_rare[classes.labels])

    def _named(self, chosen: BoolArray) -> str:
        names = [repr(self._names[j]) for j in np.flatnonzero(chosen).tolist()]
        more = f" and {len(names) - _MOST_NAMED:,} more" if len(names) > _MOST_NAMED else ""
        return ", ".join(names[:_MOST_NAMED]) + more
