"""The event behind a flat stretch of the total's cdf, such as "the 1-in-200 scenario does not happen".

It is looked for in two places: the margins are cut into parts at their widest gaps, and a rule with few outcomes is
taken apart. Any event that has the level as its probability will do, so a poor guess costs only precision.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.risks import Risks
from gfgm_sim.margins.states import States
from gfgm_sim.mixing.outcomes import ListedOutcomes
from gfgm_sim.mixing.rule import MixingRule
from gfgm_sim.numerics.arrays import safe_log
from gfgm_sim.numerics.types import FloatArray, IntArray

_MOST_SCENARIOS = 2**10
"""With more, each would get too few cells for its tail to be weighed."""
_NEXT_TO_NONE = 1e-6
"""An atom stands alone if the stretch after it holds less than this share of the probability beyond it."""


class Part(NamedTuple):
    """A kind of risk between two of its values."""

    kind: States
    low: float
    high: float


class Scenario(NamedTuple):
    """With probability ``weight`` the states follow ``rule``; and each risk lies between two ends, both included."""

    lows: FloatArray
    highs: FloatArray
    rule: MixingRule
    weight: float = 1.0

    def parts(self, risks: Risks) -> tuple[list[Part], IntArray]:
        """The distinct ones, and each risk's position among them."""
        triples = np.column_stack([risks.kind_of, self.lows, self.highs])
        distinct, part_of = np.unique(triples, axis=0, return_inverse=True)
        return [Part(risks.kinds[int(kind)], low, high) for kind, low, high in distinct], part_of


class Divide(NamedTuple):
    """Scenarios whose probabilities add up to the level, and all the others."""

    milder: list[Scenario]
    worse: list[Scenario]


class _Gap(NamedTuple):
    width: float
    risk: int
    low: float
    high: float


class _Partition(NamedTuple):
    scenarios: list[Scenario]
    probabilities: FloatArray
    severities: FloatArray
    """Rough totals, which only put the scenarios in order."""


def whole_book(risks: Risks, rule: MixingRule) -> Scenario:
    """The scenario that is certain."""
    lows, highs = np.transpose([margin.support for margin in risks.margins])
    return Scenario(lows, highs, rule)


def divide(risks: Risks, rule: MixingRule, level: float, tie: float, width: float) -> Divide | None:
    """The first partition whose milder scenarios come to the level within ``tie``. Gaps under ``width`` are not cut."""
    for scenarios, probabilities, severities in _partitions(risks, rule, width):
        worst_first = np.argsort(-severities, kind="stable")
        misses = np.abs(np.cumsum(probabilities[worst_first])[:-1] - (1 - level))
        if misses.min(initial=math.inf) <= tie:
            worse, milder = np.split(worst_first, [misses.argmin() + 1])
            return Divide([scenarios[k] for k in milder], [scenarios[k] for k in worse])
    return None


def split_at_gaps(risks: Risks, rule: MixingRule, width: float, most: int) -> list[tuple[Scenario, float]]:
    """Up to this many scenarios with their probabilities, cut at gaps that have the width, and at limits."""
    cuts = _affordable(_gaps(risks, width) + _before_atoms(risks), most)
    if not cuts:
        return [(whole_book(risks, rule), 1.0)]
    partition = _by_parts(risks, rule, cuts)
    return list(zip(partition.scenarios, partition.probabilities, strict=True))


def _partitions(risks: Risks, rule: MixingRule, width: float) -> Iterator[_Partition]:
    """Ever finer ones, as few scenarios are cheaper to weigh."""
    gaps, tried = _gaps(risks, width), 0
    for most in 2 ** np.arange(1, _MOST_SCENARIOS.bit_length()):
        cuts = _affordable(gaps, int(most))
        if len(cuts) > tried:
            tried = len(cuts)
            yield _by_parts(risks, rule, cuts)
    parts = rule.independent_states(_MOST_SCENARIOS)
    if parts is not None and np.isin(parts.chances, (0, 1)).all():
        yield _by_states(risks, rule, outcomes=parts.chances.argmax(axis=-1), weights=parts.weights)


def _by_parts(risks: Risks, rule: MixingRule, cuts: list[_Gap]) -> _Partition:
    """A scenario for each way to take one part of every risk that is cut."""
    cut_risks = sorted({gap.risk for gap in cuts})
    gaps_of = {j: sorted((gap.low, gap.high) for gap in cuts if gap.risk == j) for j in cut_risks}
    parts_taken = np.indices([len(gaps_of[j]) + 1 for j in cut_risks]).reshape(len(cut_risks), -1)
    count = parts_taken.shape[1]
    whole = whole_book(risks, rule)
    lows, highs = np.tile(whole.lows, (count, 1)), np.tile(whole.highs, (count, 1))
    severities = np.zeros(count)

    # The risks that are not cut are all of kind 0, whose factor is 1.
    kinds, logs = np.zeros(risks.d, int), np.zeros((len(cut_risks) + 1, risks.state_count, count))
    for kind, (j, part) in enumerate(zip(cut_risks, parts_taken, strict=True), start=1):
        states = risks.kinds[risks.kind_of[j]]
        margin = states.margin
        gap_starts, gap_ends = np.transpose(gaps_of[j])
        part_lows, part_highs = np.append(whole.lows[j], gap_ends), np.append(gap_starts, whole.highs[j])
        edges = np.append(-math.inf, part_highs)
        cdf, sf = margin.cdf_and_sf(edges)
        medians = margin.quantile((cdf[1:] + cdf[:-1]) / 2, (sf[1:] + sf[:-1]) / 2)
        lows[:, j], highs[:, j] = part_lows[part], part_highs[part]
        kinds[j], logs[kind] = kind, safe_log(states.masses_between(edges))[:, part]
        severities += medians[part]
    scenarios = [Scenario(low, high, rule) for low, high in zip(lows, highs, strict=True)]
    return _Partition(scenarios, np.exp(rule.log_mix(logs, kinds)), severities)


def _by_states(risks: Risks, rule: MixingRule, outcomes: IntArray, weights: FloatArray) -> _Partition:
    """A scenario for each outcome of the states. A state is the worse, the more of it lies above the median."""
    whole = whole_book(risks, rule)
    scenarios = [
        whole._replace(rule=ListedOutcomes(outcome[None], np.ones(1), risks.state_count), weight=weight)
        for outcome, weight in zip(outcomes, weights, strict=True)
    ]
    above_the_median = np.array(
        [kind.cdf_and_sf(np.array([kind.margin.profile.median]))[1][:, 0] for kind in risks.kinds]
    )
    severities = above_the_median * risks.each(lambda margin: margin.profile.spread)[:, None]
    return _Partition(scenarios, weights, severities[risks.kind_of, outcomes].sum(axis=1))


def _affordable(gaps: list[_Gap], most: int) -> list[_Gap]:
    """As many of the first gaps as make no more than this many scenarios."""
    parts: dict[int, int] = {}
    for taken, gap in enumerate(gaps):
        parts[gap.risk] = parts.get(gap.risk, 1) + 1
        if math.prod(parts.values()) > most:
            return gaps[:taken]
    return gaps


def _gaps(risks: Risks, width: float) -> list[_Gap]:
    """All risks' gaps, the widest first."""
    by_kind = [_gaps_of(margin, width) for margin in risks.kind_margins]
    gaps = []
    for j, kind in enumerate(risks.kind_of):
        gaps += [_Gap(width=max(high - low, width), risk=j, low=low, high=high) for low, high in by_kind[kind]]
    return sorted(gaps, key=lambda gap: -gap.width)


def _before_atoms(risks: Risks) -> list[_Gap]:
    """Gaps of no width, between a density and an atom that ends it, such as a layer's limit."""
    gaps = []
    for j, margin in enumerate(risks.margins):
        if not margin.is_discrete:
            ends_a_density = ~np.isin(margin.atoms, margin.support_intervals[:, 0])
            gaps += [_Gap(0.0, j, np.nextafter(atom, -math.inf), atom) for atom in margin.atoms[ends_a_density]]
    return gaps


def _gaps_of(margin: Margin, width: float) -> FloatArray:
    """Rows of two ends. An atom that stands alone is parted from the rest by a gap of no width."""
    jumps = margin.atoms
    gaps = np.column_stack([jumps[:-1], jumps[1:]]) if margin.is_discrete else margin.gaps
    widths = np.ptp(gaps, axis=1)
    widest = np.argsort(-widths)[:_MOST_SCENARIOS]
    wide = gaps[widest[widths[widest] >= width]]
    if margin.is_discrete:
        return wide
    beyond = margin.sf(jumps)
    just_after = beyond - margin.sf(jumps + width)
    starts_a_gap = np.isin(jumps, gaps[:, 0])
    alone = (just_after < _NEXT_TO_NONE * beyond) & ~starts_a_gap
    return np.vstack([wide, np.column_stack([jumps[alone], np.nextafter(jumps[alone], math.inf)])])
