"""Copulas under which each risk has a few states, and given the states the risks are independent.

Draws, exact results, shares and stresses serve a book under any such copula. The bounds are those of a GFGM class.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gfgm_sim.errors import InputError
from gfgm_sim.margins.named import Margins, named_margins
from gfgm_sim.margins.risks import Risks, group
from gfgm_sim.margins.split import Split
from gfgm_sim.margins.states import SplitStates
from gfgm_sim.mixing.rule import MixingRule
from gfgm_sim.model.draws import Draws
from gfgm_sim.model.rosenblatt import LOG_OF_NOTHING
from gfgm_sim.numerics.arrays import chunks, safe_log
from gfgm_sim.numerics.tolerances import INSIDE_THE_CUBE, QUADRATURE_ERROR
from gfgm_sim.numerics.types import FloatArray, IntArray, Seed
from gfgm_sim.support.labels import default_names, points_for

_TRIAL_LEVELS = np.array([0.001, 0.3, 0.8])


class StateCopula(ABC):
    """A subclass sets ``d``, and supplies ``rule`` and ``split``. Both must give each state the same probability.

    The states must mix to a uniform exactly. Where they are the nodes of a quadrature, the engines compute the
    finite mixture: its distance from the copula that it stands for is for the subclass to account for.
    """

    d: int

    @property
    @abstractmethod
    def rule(self) -> MixingRule:
        """The joint law of the risks' states."""

    @abstractmethod
    def split(self, j: int) -> Split:
        """How the uniform of risk ``j`` is distributed in each of its states."""

    # What a subclass may know better.

    @property
    def name(self) -> str:
        return type(self).__name__

    def for_risks(self, names: Sequence[str]) -> StateCopula:
        """The copula with its risks in the order of these names."""
        return self

    @property
    def sector_names(self) -> tuple[str, ...] | None:
        """Each risk's sector, where the copula has sectors."""
        return None

    @property
    def attrs(self) -> dict[str, Any]:
        """What every dataset of results says about the copula."""
        return {"copula": self.name}

    def risks(self, margins: Margins) -> Risks:
        """The margins as the engines see them. Risks with the same margin and split are of one kind."""
        splits = [self.split(j) for j in range(self.d)]
        kind_of, first_of_each = group(zip(map(id, margins), splits, strict=True))
        for split in dict.fromkeys(splits):
            _require_a_uniform(split)
        return Risks([SplitStates(margins[j], splits[j]) for j in first_of_each], kind_of, margins)

    # What follows.

    def cdf(self, u: ArrayLike) -> FloatArray:
        """The cdf at points whose last axis runs over the risks."""
        logs = self._log_mix(self._points(u), _log_cdfs)
        return np.exp(logs.clip(max=0))[()]

    def logpdf(self, u: ArrayLike) -> FloatArray:
        """The log density at points whose last axis runs over the risks; ``-inf`` outside the unit cube."""
        points = self._points(u)
        logs = self._log_mix(points, _log_densities)
        is_outside = ((points < 0) | (points > 1)).any(axis=-1)
        return np.where(is_outside | (logs < LOG_OF_NOTHING), -np.inf, logs)[()]

    def pdf(self, u: ArrayLike) -> FloatArray:
        return np.exp(self.logpdf(u))

    def sample(self, n: int, *, rng: Seed = None, n_jobs: int | None = 1) -> FloatArray:
        """An array of ``n`` rows of ``d`` uniforms."""
        draws = self._uniforms.whole(n, rng, n_jobs, indicators=False)["loss"].to_numpy()
        return draws.clip(*INSIDE_THE_CUBE, out=draws)

    @cached_property
    def _uniforms(self) -> Draws:
        from scipy import stats

        return Draws(self.risks(named_margins([stats.uniform()] * self.d)), self.rule)

    @property
    def _names(self) -> Sequence[str]:
        return default_names(self.d)

    def _points(self, u: ArrayLike, what: str = "u") -> FloatArray:
        return points_for(u, self._names, what)

    @cached_property
    def _risks_by_split(self) -> dict[Split, IntArray]:
        number_of, firsts = group(map(self.split, range(self.d)))
        return {self.split(j): np.flatnonzero(number_of == number) for number, j in enumerate(firsts)}

    def _log_mix(self, u: FloatArray, log_factors: Callable[[Split, FloatArray], FloatArray]) -> FloatArray:
        """The logarithm of the rule's mixture of the product, over the risks, of a factor for each state."""
        flat, state_count = u.reshape(-1, self.d).clip(0, 1), self.rule.state_count
        result = np.empty(len(flat))
        for rows in chunks(len(flat), self.d * state_count):
            logs = np.empty((state_count, self.d, len(flat[rows])))
            for split, risks in self._risks_by_split.items():
                logs[:, risks] = log_factors(split, flat[rows, risks].T)
            result[rows] = self.rule.log_mix(logs.swapaxes(0, 1), np.arange(self.d))
        return result.reshape(u.shape[:-1])


def _require_a_uniform(split: Split) -> None:
    """States that mix to anything else would change the risk's margin without a word."""
    cdfs, _ = split.tails(_TRIAL_LEVELS, 1 - _TRIAL_LEVELS)
    if not np.allclose(split.weights @ cdfs, _TRIAL_LEVELS, rtol=QUADRATURE_ERROR, atol=0):
        raise InputError(f"the states of {split!r:.80} do not mix to a uniform")


def _log_cdfs(split: Split, u: FloatArray) -> FloatArray:
    cdfs, _ = split.tails(u, 1 - u)
    return safe_log(cdfs)


def _log_densities(split: Split, u: FloatArray) -> FloatArray:
    return split.log_density(u, 1 - u)
