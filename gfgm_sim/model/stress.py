"""A book given that some of its risks exceed values.

Each outcome of the states is reweighted by its chance of meeting the conditions, and every state of such a risk is cut
off at its value. Given their states, the risks are then still independent, so the engines need nothing new.
"""

import math
from collections.abc import Mapping
from numbers import Integral
from typing import NamedTuple, cast

import numpy as np

from gfgm_sim.errors import InputError, LimitError, suggest
from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.below_limit import below_limit
from gfgm_sim.margins.discrete import Discrete
from gfgm_sim.margins.risks import Risks, group
from gfgm_sim.margins.state_mixture import state_mixtures
from gfgm_sim.margins.states import SplitStates
from gfgm_sim.margins.stressed import Above, CutSplit, ReweightedStates
from gfgm_sim.mixing.reweighting import Reweighting
from gfgm_sim.mixing.rule import MixingRule
from gfgm_sim.model.splitting import DIGITS_OF_LOG_ODDS
from gfgm_sim.numerics.tolerances import EPS, TINY
from gfgm_sim.numerics.types import FloatArray, IntArray

_LEAST_PROBABILITY = 1e-100
"""The tail beyond a condition must still fit into floats, and so must the product of two such probabilities."""
_LEAST_DEPTH = 1e-6
"""A margin must know its tail down to this share of the condition's probability, or little of the stress is known."""


class Stress(NamedTuple):
    risks: Risks
    rule: MixingRule
    probability: float
    """Of all the conditions together."""


def name_of(risk: object, names: tuple[str, ...]) -> str:
    """Of a risk that is given by its name or by its position."""
    is_whole = isinstance(risk, Integral) and not isinstance(risk, bool)
    if is_whole and 0 <= (j := int(cast(int, risk))) < len(names):
        if str(j) in names and names[j] != str(j):
            raise InputError(
                f"{j} is the position of {names[j]!r:.60} and the name of another risk; give a name as text"
            )
        return names[j]
    if str(risk) in names:
        return str(risk)
    hint = f"positions run from 0 to {len(names) - 1:,}" if is_whole else suggest(risk, names)
    raise InputError(f"there is no risk {risk!r:.60}; {hint}")


def in_words(conditions: Mapping[str, float]) -> str:
    return " and ".join(f"{name} > {value:.15g}" for name, value in conditions.items())


def stress(risks: Risks, rule: MixingRule, conditions: Mapping[str, float]) -> Stress:
    """From the risks and the rule of a book without conditions."""
    states = [cast(SplitStates, risks.kinds[kind]) for kind in risks.kind_of]
    log_chances = np.zeros((risks.d, risks.state_count))
    cuts: dict[tuple[int, float], SplitStates] = {}
    for name, value in conditions.items():
        j = risks.names.index(name)
        if (key := (risks.kind_of[j], value)) not in cuts:
            cuts[key] = _cut_off(states[j], name, value)
        states[j] = cuts[key]
        if isinstance(split := states[j].split, CutSplit):
            log_chances[j] = split.log_chances

    if (stressed := _given(states, log_chances, risks, rule)) is None:
        raise _too_unlikely(in_words(conditions))
    return stressed


def without(risks: Risks, rule: MixingRule, atoms: Mapping[int, int | None]) -> Stress | None:
    """The book given that some risks are each on one of their atoms, and with those risks set to 0.

    ``atoms`` maps a risk's position to its atom's, or to None for a risk that stays and exceeds its least value. The
    book has no conditions. None if the outcome is as good as impossible.
    """
    states = [cast(SplitStates, risks.kinds[kind]) for kind in risks.kind_of]
    log_chances = np.zeros((risks.d, risks.state_count))
    for j, atom in atoms.items():
        if atom is None:
            states[j] = _cut_off(states[j], risks.names[j], states[j].margin.support.low)
            log_chances[j] = cast(CutSplit, states[j].split).log_chances
            continue
        log_chances[j] = np.log(states[j].atom_masses[:, atom].clip(min=TINY))
        states[j] = SplitStates(Discrete([0.0], [1.0]), states[j].split)
    return _given(states, log_chances, risks, rule)


def short_of_limit(risks: Risks, rule: MixingRule, j: int) -> Stress | None:
    """The book, which has no conditions, given that one risk stays below the atom at its greatest value."""
    states = [cast(SplitStates, risks.kinds[kind]) for kind in risks.kind_of]
    log_chances = np.zeros((risks.d, risks.state_count))
    states[j], chances = below_limit(states[j])
    log_chances[j] = np.log(chances)
    return _given(states, log_chances, risks, rule)


def _given(states: list[SplitStates], log_chances: FloatArray, risks: Risks, rule: MixingRule) -> Stress | None:
    """From each risk's states under its condition, and their chances of meeting it. None if all are hardly ever met."""
    reweighting = Reweighting.by(log_chances)
    log_probability = log_chances.max(axis=1).sum() + reweighting.log_mean(rule.log_mix)
    if log_probability < math.log(_LEAST_PROBABILITY):
        return None
    rows, parts = rule.mix_by_state(*reweighting.alone())
    masses = parts[rows, :, 0].real
    weights = (masses / masses.sum(axis=1, keepdims=True)).clip(min=TINY)
    stressed_risks = risks.regrouped(*_kinds_with_weights(states, weights))
    return Stress(stressed_risks, rule.conditioned(log_chances), min(math.exp(log_probability), 1.0))


def _cut_off(states: SplitStates, name: str, value: float) -> SplitStates:
    if (cut := margin_above(states.margin, name, value)) is None:
        return states
    return SplitStates(cut, CutSplit(states.split, cut.chance_below, cut.chance))


def margin_above(margin: Margin, name: str, value: float) -> Above | None:
    """None if the condition always holds. One that cannot hold is refused."""
    condition = f"{name!r:.60} > {value:.15g}"
    if value >= margin.support.high:
        raise InputError(f"{condition} has probability 0: that risk's largest loss is {margin.support.high:.15g}")
    cdf, sf = float(margin.cdf(value)), float(margin.sf(value))
    if cdf == 0:
        return None
    if sf < _LEAST_PROBABILITY:
        raise _too_unlikely(condition)
    is_past_the_list = margin.is_discrete and value >= margin.atoms[-1]
    if is_past_the_list or margin.right_tail.depth > _LEAST_DEPTH * sf:
        raise LimitError(f"{condition} has probability {sf:.3g}, and too little is known of that margin so far out")
    return Above(margin, value)


def _too_unlikely(condition: str) -> InputError:
    return InputError(f"{condition} has probability 0, or as good as 0: the least is {_LEAST_PROBABILITY:g}")


def _kinds_with_weights(states: list[SplitStates], weights: FloatArray) -> tuple[list[SplitStates], IntArray]:
    """Risks with the same states and weights are of one kind. One whose weights are its own keeps its margin."""
    log_odds = _log_odds(weights)
    kind_of, first_of_each = group(zip(map(id, states), map(tuple, log_odds.tolist()), strict=True))
    kinds = [states[j] for j in first_of_each]
    has_moved = (log_odds[first_of_each] != _log_odds(np.array([kind.weights for kind in kinds]))).any(axis=1)
    moved = first_of_each[has_moved]
    mixtures = state_mixtures([(states[j].source, states[j].split, tuple(weights[j].tolist())) for j in moved])
    log_weight_error = sum(map(_log_chance_error, states))
    for j, mixture in zip(moved, mixtures, strict=True):
        mixture.log_weight_error = log_weight_error
        kinds[kind_of[j]] = ReweightedStates(mixture)
    return kinds, kind_of


def _log_chance_error(states: SplitStates) -> float:
    """How far a computed margin's error may move the states' log chances of meeting a condition against each other."""
    margin, split = states.margin, states.split
    if not (margin.is_computed and isinstance(margin, Above) and isinstance(split, CutSplit)):
        return 0.0
    error = margin.source.quantile_error(np.array([split.cdf]), np.array([split.sf])).item()
    sfs = margin.source.sf(margin.value + np.array([-error, 0, error])).clip(TINY, 1 - EPS)
    changes = np.diff(split.uncut.log_sf(np.log(sfs)))
    return float(np.ptp(changes, axis=0).max())


def _log_odds(weights: FloatArray) -> FloatArray:
    """Of each later state against the first."""
    logs = np.log(weights)
    return (logs[:, 1:] - logs[:, :1]).round(DIGITS_OF_LOG_ODDS)
