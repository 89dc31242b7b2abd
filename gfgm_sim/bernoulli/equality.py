"""Whether two laws are the same up to round-off, whatever their forms."""

from typing import TYPE_CHECKING

import numpy as np

from gfgm_sim.numerics.tolerances import SAME

if TYPE_CHECKING:
    from gfgm_sim.bernoulli.base import Law

_MOST_LISTED_RISKS = 12
"""Up to here every outcome is compared."""
_RELATIVE_MISS = 1e-11
_ABSOLUTE_MISS = 1e-15
"""A probability of 0 may come out as this."""
_POINTS = 8
_HASH_DIGITS = 5
"""So few that round-off all but never carries a law over to the next value."""


def are_same(first: "Law", second: "Law") -> bool:
    """For two laws of the same risks in the same order."""
    if first.is_exchangeable and second.is_exchangeable:
        pair = first.count_pmf(), second.count_pmf()
    elif first.d <= _MOST_LISTED_RISKS:
        pair = first.pmf(), second.pmf()
    else:
        return np.allclose(first.p, second.p, _RELATIVE_MISS, _ABSOLUTE_MISS) and _have_same_mgf(first, second)
    return np.allclose(*pair, _RELATIVE_MISS, _ABSOLUTE_MISS)


def _have_same_mgf(first: "Law", second: "Law") -> bool:
    """Polynomials that differ do so at almost every point (Schwartz, 1980).

    Small scores weigh all outcomes alike, and large ones bring out interactions of many risks.
    """
    d = first.d
    scores = np.random.default_rng(0).normal(size=(d, _POINTS)) * np.geomspace(d**-0.5, 3, _POINTS)
    logs = np.stack([np.zeros_like(scores), scores], axis=1)
    gaps = first.log_mix(logs, np.arange(d)) - second.log_mix(logs, np.arange(d))
    return bool((np.abs(gaps) <= SAME * np.abs(scores).sum(axis=0)).all())


def digest(law: "Law") -> int:
    """From the mean and variance of one irregular sum of the indicators, which are cheap in every form."""
    ranks = np.argsort(np.argsort(law.names)) if law.names else np.arange(law.d)
    weights = np.sqrt(ranks + np.pi) % 1
    variance = weights @ law.cov_dot(weights[:, None])[:, 0]
    return hash((law.d, round(float(weights @ law.p + variance) / law.d, _HASH_DIGITS)))
