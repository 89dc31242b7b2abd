"""The law that adds the least to stated correlations, and what the bounds can then ask for."""

from typing import NamedTuple

import numpy as np

from gfgm_sim.analysis.problem import Correlations, Pair
from gfgm_sim.bernoulli.base import Law
from gfgm_sim.bounds.demands import VISIBLE_MISS, Demand, meets, read_demands
from gfgm_sim.errors import InputError, warn
from gfgm_sim.fitting.correlations import max_entropy
from gfgm_sim.margins.named import Margins
from gfgm_sim.model.splitting import split_risks
from gfgm_sim.support.types import FloatArray

MAX_ENTROPY = "max-entropy"


class MaxEntropy(NamedTuple):
    law: Law
    correlations: Correlations
    """As they were stated if the law has them, and otherwise moved to where it does."""
    nearest: bool
    """Whether the law visibly misses a stated value."""


def max_entropy_law(margins: Margins, p: FloatArray, survival: bool, correlations: Correlations) -> MaxEntropy:
    """The law of greatest entropy with the correlations that are stated as values, or with the nearest to them."""
    risks = split_risks(margins, p, survival)
    fixed = [demand for demand in read_demands(risks, **correlations) if demand.low == demand.high]
    if not fixed:
        raise InputError(f'law = "{MAX_ENTROPY}" needs a [[correlation]] with a value, not a range')
    first = np.array([demand.first for demand in fixed])
    second = np.array([demand.second for demand in fixed])
    loadings = np.array([demand.loading for demand in fixed])
    wanted = np.array([demand.low for demand in fixed])
    law = max_entropy(risks.p, first, second, loadings, wanted, risks.names)
    if meets(law, fixed):
        return MaxEntropy(law, correlations, nearest=False)

    cov = law.cov()
    reachable = {kind: _stretched(read_demands(risks, **{kind: given}), cov) for kind, given in correlations.items()}
    return MaxEntropy(law, reachable, nearest=any(demand.miss(cov) > VISIBLE_MISS for demand in fixed))


def _stretched(demands: list[Demand], cov: FloatArray) -> dict[Pair, float | list[float]]:
    """Each value becomes the one that the indicators' covariances give, and each range is stretched to hold it."""
    ranges: dict[Pair, list[float]] = {}
    for demand in demands:
        own = min(max(demand.reached(cov), -1), 1)
        low = high = own
        if demand.low < demand.high:
            low, high = min(demand.low, own), max(demand.high, own)
            if demand.miss(cov) > VISIBLE_MISS:
                warn(f"the nearest law does not have {demand}, so the bounds stretch that range to its {own:.4f}")
        pair = demand.first, demand.second
        known_low, known_high = ranges.get(pair, [-1, 1])
        ranges[pair] = [max(low, known_low), min(high, known_high)]
    return dict(ranges)
