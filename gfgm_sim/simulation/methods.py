"""The ways of drawing, by name, and how many draws each needs."""

import math

import numpy as np

from gfgm_sim.errors import InputError, suggest
from gfgm_sim.model.measures import Distortion, Measure, levels_of
from gfgm_sim.sampling.sampler import BlockSampler
from gfgm_sim.simulation.skipping import Skipping, skipper_of
from gfgm_sim.simulation.sources import Source
from gfgm_sim.simulation.variance_reduction.even import sobol, stratified
from gfgm_sim.simulation.variance_reduction.importance import can_aim_at, importance
from gfgm_sim.support import inputs, limits

_LEAST_DRAWS = 2
"""One draw has no standard error."""
_LEAST_IN_TAIL = 10
"""With fewer, a quantile's 95% interval runs past the last draw."""
_DISTORTED_TAILS = [0.5, 0.05]
"""Importance sampling aims at the totals above which a distortion has these shares of its weight."""
_TAILS = np.geomspace(1e-12, 0.5, 400)


def plain(sampler: BlockSampler, seed: int, n: int, levels: list[float]) -> Source:
    if skipper := skipper_of(sampler):
        return Skipping(sampler, seed, n, skipper.block_size, skipper=skipper)
    return Source(sampler, seed, n, sampler.block_size)


METHODS = {"plain": plain, "stratified": stratified, "sobol": sobol, "importance": importance}
"""Each makes a source of about ``n`` draws. The levels are those at which the measures most need them."""


def aimed_levels(measures: list[Measure]) -> list[float]:
    """The levels at which the measures most need draws."""
    levels = set(levels_of(measures))
    for part in (part for measure in measures for part in measure.parts if isinstance(part, Distortion)):
        places = part.g(_TAILS).searchsorted(_DISTORTED_TAILS).clip(max=len(_TAILS) - 1)
        levels.update((1 - _TAILS[places]).tolist())
    return sorted(levels)


def check_method(method: object) -> str:
    if method not in list(METHODS):
        raise InputError(f"unknown method {method!r:.60}; {suggest(method, METHODS)}")
    return str(method)


def method_for(measures: list[Measure], wanted: str) -> str:
    """The wanted method, or plain draws where importance sampling has no upper tail to aim at."""
    return "plain" if wanted == "importance" and not can_aim_at(aimed_levels(measures)) else wanted


def needed_draws(measures: list[Measure], method: str) -> int:
    """The fewest draws that leave enough in every tail."""
    if check_method(method) == "importance":
        return _LEAST_DRAWS
    thinnest = min((min(level, 1 - level) for level in levels_of(measures)), default=math.inf)
    needed = round(_LEAST_IN_TAIL / thinnest, 3)  # ``1 - level`` is not exact, and must not cost a further draw.
    return max(_LEAST_DRAWS, math.ceil(needed))


def check_draws(n: object, measures: list[Measure], method: str) -> int:
    draws = inputs.whole(n, "the number of draws", least=_LEAST_DRAWS)
    limits.DRAWS.check(draws)
    if draws < (needed := needed_draws(measures, method)):
        raise InputError(
            f"{draws:,} draws leave fewer than {_LEAST_IN_TAIL} in the tail; at least {needed:,} draws are needed"
        )
    return draws
