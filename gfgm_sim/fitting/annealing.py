"""The law of greatest entropy for more risks than allow a list of all outcomes.

This is Monte Carlo maximum likelihood (Geyer and Thompson 1992), on a population of outcomes that starts from
independence. Each round raises the penalty on missed targets, reweights the population towards them, resamples it,
and moves it by Gibbs sweeps. The last two populations are the law's support, on which the weights are then solved for.
"""

import numpy as np
from scipy.special import logit

from gfgm_sim.bernoulli import comonotone
from gfgm_sim.bernoulli.atomic import merged
from gfgm_sim.fitting.pairwise import Sample, StepLimits, Terms, step_towards
from gfgm_sim.fitting.projection import log_total, tilt_to
from gfgm_sim.fitting.targets import PairMatrices, WeightedOutcomes
from gfgm_sim.numerics.types import BoolArray, FloatArray

_POPULATION = 20_000
"""Four outcomes for each pair of 100 risks. Every later use of the law costs in proportion."""
_SEED = 0
"""The same targets always give the same law."""
_MOST_ROUNDS = 60
_SETTLED_ROUNDS = 3
"""Each halves what the population still lags behind the targets."""
_SWEEPS = 2
"""Of Gibbs's sampler in a round: enough to part the copies that resampling makes."""
_UNMOVED = _POPULATION // 3
"""So many skip those sweeps. Should the others run off to outcomes that the step never saw, the next can undo that."""
_TIGHTENING = 3
"""The slack is divided by this after each step that came near its solution."""
_ROUND = StepLimits(passes=20, tolerance=3e-4, ridge=1 / _POPULATION, least_share=0.3)
"""A round need not be more exact than the population's own noise."""
_FINISH = StepLimits(passes=100, tolerance=1e-9, ridge=1e-9)
_MOST_FINISHING_STEPS = 8
_ROUGHLY_MET = 1e-4
"""A miss of a correlation that is well below the population's noise."""
_MET = 1e-7
_LEAST_GAIN = 0.01
"""A finishing step that takes a smaller share off the distance is the last."""
_NEAREST_RTOL = 1e-3
"""Of the sum of squared misses, where the targets are out of reach."""
_OFTEN = 10
"""An outcome that is drawn so many times has a weight from which those of its neighbours can be told."""
_RESERVE = 1e-9
"""The weight of the comonotone outcomes, with which any support can meet ``p``."""
_LEAST_LOG_WEIGHT = np.log(1e-14)
"""A lighter outcome changes no correlation."""


def annealed(p: FloatArray, goal: PairMatrices) -> WeightedOutcomes:
    """About the law of greatest entropy with these covariances, or with the nearest that can be found."""
    rng, d = np.random.default_rng(_SEED), len(p)
    terms = Terms(logit(p), np.zeros((d, d)))
    population = rng.random((_POPULATION, d)) < p
    slack, settled_rounds = _first_slack(goal), 0
    for _ in range(_MOST_ROUNDS):
        sample = _as_sample(population, p.astype(np.float32))
        step = step_towards(goal, sample, terms, slack, _ROUND)
        # A full step fits the population's noise too, and that would grow from round to round.
        taken = step.terms if step.is_cut_short else step.terms.halved()
        solution, terms = terms.plus(step.terms), terms.plus(taken)
        earlier, population = population, _redrawn(sample.tilted(taken), terms, p, rng)
        if step.is_cut_short or not step.is_near_solution:
            continue
        if _is_settled(goal, sample.tilted(step.terms), solution, slack):
            settled_rounds += 1
        else:
            slack /= _TIGHTENING
        if settled_rounds == _SETTLED_ROUNDS:
            break
    sample = _as_sample(np.vstack([earlier, population]), p)
    return _finished(goal, _with_rare_outcomes(sample, terms, p), terms, slack)


def _first_slack(goal: PairMatrices) -> float:
    """So much that the first law is still close to independence."""
    return max(float(np.linalg.norm(goal.importance * goal.cov, 2)), _ROUGHLY_MET)


def _misses(goal: PairMatrices, sample: Sample) -> FloatArray:
    return np.sqrt(goal.importance) * np.abs(sample.products() - goal.cov)


def _is_settled(goal: PairMatrices, sample: Sample, terms: Terms, slack: float) -> bool:
    """Whether the slack costs little: in any one correlation, or beside the distance to targets that are far off."""
    is_stated = goal.importance > 0
    due_to_slack = slack * np.abs(terms.pairs[is_stated]) / np.sqrt(goal.importance[is_stated])
    squared_misses = np.sum(np.triu(_misses(goal, sample)) ** 2)
    most_entropy = len(terms.singles) * np.log(2)
    return bool(due_to_slack.max() < _ROUGHLY_MET or 2 * slack * most_entropy < _NEAREST_RTOL * squared_misses)


def _as_sample(population: BoolArray, p: FloatArray) -> Sample:
    support, weights = merged(population, np.full(len(population), 1 / len(population)))
    return Sample(support - p, np.log(weights))


def _redrawn(sample: Sample, terms: Terms, p: FloatArray, rng: np.random.Generator) -> BoolArray:
    """Systematic resampling, and then each indicator drawn anew given the others."""
    places = (np.arange(_POPULATION) + rng.random()) / _POPULATION
    chosen = np.searchsorted(np.cumsum(sample.weights)[:-1], places)
    resampled = sample.centred[rng.permutation(chosen)]
    by_risk = np.ascontiguousarray(resampled[_UNMOVED:].T)
    for _ in range(_SWEEPS):
        for j in range(len(p)):
            log_odds = terms.singles[j] + terms.pairs[j].astype(by_risk.dtype) @ by_risk
            by_risk[j] = (rng.logistic(size=len(log_odds)) < log_odds) - p[j]
    return np.vstack([resampled[:_UNMOVED], by_risk.T]) > 0


def _with_rare_outcomes(sample: Sample, terms: Terms, p: FloatArray) -> Sample:
    """Add what the targets may need and draws can miss: where ``p`` is near 0 or 1, the rare states of a pair."""
    comonotone_support, comonotone_weights = comonotone(p).atoms()
    supports = [sample.centred > 0, comonotone_support > 0]
    weights = [sample.weights, _RESERVE * comonotone_weights]
    commonest, its_weight = sample.centred[sample.weights.argmax()], sample.weights.max()
    if its_weight * _POPULATION >= _OFTEN:
        one = np.eye(len(p), dtype=bool)
        first, second = np.triu_indices(len(p))
        neighbours = (commonest > 0) ^ (one[first] | one[second])
        logs = np.log(its_weight) + terms.logs(neighbours - p) - terms.logs(commonest[None])
        is_rare = (logs > _LEAST_LOG_WEIGHT) & (logs < -np.log(_POPULATION))
        supports.append(neighbours[is_rare])
        weights.append(np.exp(logs[is_rare]))
    support, masses = merged(np.vstack(supports), np.concatenate(weights))
    return Sample(support - p, np.log(masses / masses.sum()))


def _finished(goal: PairMatrices, sample: Sample, terms: Terms, slack: float) -> WeightedOutcomes:
    """Solve for the weights on a fixed support, with ever less slack, and keep the best."""
    best, least_distance = sample, np.inf
    for _ in range(_MOST_FINISHING_STEPS):
        step = step_towards(goal, sample, terms, slack, _FINISH)
        terms, sample = terms.plus(step.terms), sample.tilted(step.terms)
        proper = _with_exact_p(sample)
        misses = _misses(goal, proper)
        distance = float(np.linalg.norm(misses))
        has_stalled = distance > (1 - _LEAST_GAIN) * least_distance
        if distance < least_distance:
            best, least_distance = proper, distance
        if misses.max() < _MET or has_stalled:
            break
        slack /= _TIGHTENING if misses.max() > _ROUGHLY_MET else _TIGHTENING**5
    return WeightedOutcomes(best.centred > 0, best.weights)


def _with_exact_p(sample: Sample) -> Sample:
    logs = np.maximum(
        sample.log_weights, 2 * _LEAST_LOG_WEIGHT
    )  # No outcome is so light that the tilt cannot call on it.
    logs = tilt_to(logs, sample.centred, np.zeros(sample.centred.shape[1]))
    return Sample(sample.centred, logs - log_total(logs))
