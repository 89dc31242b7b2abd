"""Kinds whose pmfs are about equally long, as one array, so that a large book takes few calls."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gfgm_sim.margins.discretise import RoundedRisk
from gfgm_sim.numerics.types import FloatArray, IntArray

_POINTS_AT_ONCE = 2**15
"""So that a stack, and what is made from it, stays in the processor's cache."""
_MOST_PADDING = 1.5
"""A stack is at most this many times as long as its shortest kind."""


class Stack(NamedTuple):
    kinds: IntArray
    pmfs: FloatArray
    """By kind, state and point, padded with zeros."""


def stacks(rounded: Sequence[RoundedRisk], cost: Callable[[int], float] = float) -> Iterator[Stack]:
    """The longest come first. ``cost`` gives the work on a row of some length, and is asked anew for each stack."""
    lengths = np.array([risk.cells + 1 for risk in rounded])
    longest_first = np.argsort(-lengths, kind="stable")
    done = 0
    while done < len(rounded):
        length = int(lengths[longest_first[done]])
        kinds = longest_first[done : done + math.ceil(_POINTS_AT_ONCE / max(cost(length), length))]
        kinds = kinds[_MOST_PADDING * lengths[kinds] >= length]
        stack = np.zeros((len(kinds), rounded[0].state_count, length))
        for row, kind in enumerate(kinds.tolist()):
            stack[row, :, : lengths[kind]] = rounded[kind].pmfs
        yield Stack(kinds, stack)
        done += len(kinds)
