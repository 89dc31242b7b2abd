"""How often the test of fit rejects GFGM data, and data from a Gumbel copula, with and without ties.

Each trial takes one bootstrap sample, and the trials' samples together give the critical value. That is the
"warp-speed" method: it estimates the full test's rate of rejection for two fits a trial.
The fits estimate p, in the orientation in which large losses come together, as they do under Gumbel's copula.
"""

import argparse
import sys
import warnings
from collections.abc import Callable

import numpy as np
from scipy import stats

import gfgm_sim as gs
from experiments.common import print_table

LEVELS = (0.05, 0.1)
TRUTH = gs.GFGM(
    gs.bernoulli.mixture([gs.bernoulli.comonotone([0.7] * 2), gs.bernoulli.independent([0.7] * 2)], [0.8, 0.2])
)
THETA = 1.5
"""Gumbel's parameter. Its Spearman rho is 0.48, which the class can reach."""
LEAST_POWER = 0.5
STANDARD_ERRORS = 3
"""A rate further than this above its level fails."""

Sampler = Callable[[int, np.random.Generator], np.ndarray]


def gfgm(rows: int, rng: np.random.Generator) -> np.ndarray:
    return TRUTH.sample(rows, rng=rng)


def gumbel(rows: int, rng: np.random.Generator) -> np.ndarray:
    """Exponentials over a common positive stable frailty."""
    scale = np.cos(np.pi / (2 * THETA)) ** THETA
    frailty = stats.levy_stable.rvs(1 / THETA, 1, scale=scale, size=(rows, 1), random_state=rng)
    return np.exp(-((rng.exponential(size=(rows, 2)) / frailty) ** (1 / THETA)))


def tied(u: np.ndarray) -> np.ndarray:
    """Two fifths of the first column are 0, and the second takes ten values."""
    return np.column_stack([np.maximum(u[:, 0] - 0.4, 0), np.floor(10 * u[:, 1])])


def rejection_rates(sample: Sampler, has_ties: bool, rows: int, trials: int) -> list[float]:
    statistics, replicates = np.empty((2, trials))
    for trial in range(trials):
        rng = np.random.default_rng([trial, has_ties])
        u = sample(rows, rng)
        with warnings.catch_warnings(action="ignore", category=gs.ModelWarning):
            test = gs.fit(tied(u) if has_ties else u, survival=False, measures="mean").goodness(1, rng=rng)
        statistics[trial], (replicates[trial],) = test.statistic, test.replicates
    pvalues = (1 + (replicates >= statistics[:, None]).sum(axis=1)) / (1 + trials)
    return [float(np.mean(pvalues <= level)) for level in LEVELS]


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in (("--rows", 1000), ("--trials", 120)):
        parser.add_argument(name, type=int, default=default)
    asked = parser.parse_args()
    table, passed = [], True
    for name, sample, trials in (("GFGM", gfgm, asked.trials), ("Gumbel", gumbel, asked.trials // 3)):
        for has_ties in (False, True):
            rates = rejection_rates(sample, has_ties, asked.rows, trials)
            for level, rate in zip(LEVELS, rates, strict=True):
                error = np.sqrt(2 * level * (1 - level) / trials)  # The critical value doubles the variance.
                passed &= rate <= level + STANDARD_ERRORS * error if sample is gfgm else rate >= LEAST_POWER
            table.append([name, "yes" if has_ties else "no", trials, *(f"{rate:.1%}" for rate in rates)])
    header = ["data", "ties", "trials", *(f"rejected at {level:.0%}" for level in LEVELS)]
    print_table(f"The test of fit on {asked.rows:,} rows of 2 risks", header, table)
    return passed


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
