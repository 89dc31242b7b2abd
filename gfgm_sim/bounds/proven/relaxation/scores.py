"""Step 1: a few linear scores of the indicators explain nearly all of the total's log transform.

An outcome is written as a *sign* for each kind of risk: -1 if all its indicators are off, 1 if all are on, and in
proportion between. The log transform of the total, given the outcome, is linear in the signs.

That is, it is ``l_0 + sum_j v_j l_j``. Regress ``l_j = sum_k T_jk B_k + e_j``, where the first score is
``E Z1_j - E Z0_j`` and the others are singular vectors. With ``z = v T``, the transform is ``exp(l_0 + z B)`` times a
factor within ``exp(sum_j |e_j|) - 1`` of 1.
"""

import numpy as np

from gfgm_sim.exact.core.lattice import Lattice
from gfgm_sim.numerics.arrays import from_each
from gfgm_sim.numerics.tolerances import TINY
from gfgm_sim.numerics.types import ComplexArray, FloatArray, IntArray

_MOST_SCORES = 8
"""Each leaves about a fifth of what the one before left."""
_MOST_FREQUENCIES = 1000
"""At higher ones, a few scores explain too little to be worth the work."""
_NEGLIGIBLE_PROBABILITY = 1e-8
"""Frequencies that together cannot move a probability by this much are not modelled."""


class Scores:
    """At the ``modelled`` frequencies, the log transform is within ``residual`` of ``centre + signs @ terms @ slopes``.

    Attributes:
        terms: By kind and score. Each score, ``signs @ terms``, lies between -1 and 1.
        mean_signs: The same under every law, since ``p`` fixes them.
        largest_moduli: Of the transform under any outcome, at all the lattice's frequencies.
        central_mean, mean_slope: The total's mean given the outcome, as a line in the first score.
        noise_sd: About the total's standard deviation given the outcome.
    """

    def __init__(self, lattice: Lattice, p: FloatArray) -> None:
        sizes = np.bincount(lattice.kinds)
        self.lattice = lattice
        self.mean_signs = 2 * np.bincount(lattice.kinds, p) / sizes - 1
        self.largest_moduli = np.exp(sizes @ lattice.logs.real.max(axis=1))
        self.modelled = modelled_frequencies(lattice)

        moments = [rounded.moments(lattice.spacing) for rounded in lattice.rounded]
        means_off, means_on = np.array([each.means for each in moments]).T
        gaps = means_on - means_off
        self.central_mean = float(sizes @ (means_off + gaps / 2))
        self.mean_slope = float(sizes @ np.abs(gaps) / 2)
        self.noise_sd = max(np.sqrt(sizes @ [each.variances.mean() for each in moments]), lattice.spacing)

        logs_off, ratios = log_ratios(lattice, self.modelled)
        self.centre = sizes @ (logs_off + ratios / 2)
        # A frequency matters as far as a typical transform is large there, and a step's dual falls like its inverse.
        typical_moduli = np.exp((self.centre + (sizes * self.mean_signs / 2) @ ratios).real)
        importance = typical_moduli / (1 + lattice.frequencies[self.modelled])

        by_sign = sizes[:, None] * ratios / 2
        self.terms = _terms(ratios, gaps, sizes, importance)
        self.slopes = _regress(by_sign, self.terms, sizes)
        self.residual = np.abs(by_sign - self.terms @ self.slopes).sum(axis=0)


def modelled_frequencies(lattice: Lattice) -> slice:
    """The lowest ones, as far as they can matter under any outcome."""
    largest_moduli = np.exp(np.bincount(lattice.kinds) @ lattice.logs.real.max(axis=1))
    at_stake = from_each(largest_moduli / (1 + lattice.frequencies))
    return slice(0, min(int((at_stake > _NEGLIGIBLE_PROBABILITY).sum()), _MOST_FREQUENCIES))


def log_ratios(lattice: Lattice, frequencies: slice) -> tuple[ComplexArray, ComplexArray]:
    """Each kind's log transform when off, and what switching it on adds, with the angle that is nearest to 0."""
    logs_off, logs_on = lattice.logs[..., frequencies].swapaxes(0, 1)
    ratios = logs_on - logs_off
    ratios.imag = (ratios.imag + np.pi) % (2 * np.pi) - np.pi
    return logs_off, ratios


def _terms(ratios: ComplexArray, gaps: FloatArray, sizes: IntArray, importance: FloatArray) -> FloatArray:
    """The gaps between the states' means, and then the leading singular vectors of what those leave."""
    roots = np.sqrt(sizes)  # A kind counts as often as it has risks.
    first = roots * gaps / max(float(np.linalg.norm(roots * gaps)), TINY)
    rows = (roots[:, None] * ratios * np.sqrt(importance)).view(float)
    vectors, _, _ = np.linalg.svd(rows - np.outer(first, first @ rows), full_matrices=False)
    terms = roots[:, None] * np.column_stack([first, vectors[:, : min(_MOST_SCORES, len(sizes)) - 1]])
    return terms / np.abs(terms).sum(axis=0).clip(min=TINY)


def _regress(by_sign: ComplexArray, terms: FloatArray, sizes: IntArray) -> ComplexArray:
    """Least squares over the risks. Any slopes would be valid, as the residual is measured afterwards."""
    roots = np.sqrt(sizes)[:, None]
    return np.linalg.pinv(terms / roots) @ (by_sign / roots)
