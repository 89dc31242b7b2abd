"""Does a few-atom fit reach the likelihood of the law that made the data?

    python -m experiments.few_atoms [--risks D] [--rows N] [--trials T]

Each trial draws a law of 2, 3 or 4 atoms, and the orientations alternate. The fit is not told the orientation.
"""

import argparse
import sys
import warnings
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

import gfgm_sim as gs
from experiments.common import print_table

TIE = 1e-6
"""With ``p`` given, the best law can be the true one itself, and the two likelihoods then differ by round-off."""
AIM = 0.95


class Trial(NamedTuple):
    truth: gs.GFGM
    rows: NDArray[np.float64]


def trial(seed: int, d: int = 7, n: int = 4000) -> Trial:
    rng, atoms = np.random.default_rng(seed), 2 + seed % 3
    while True:
        # Each risk is on in some atoms and off in others.
        support = rng.integers(1, 2**atoms - 1, d) >> np.arange(atoms)[:, None] & 1
        if len(np.unique(support, axis=0)) == atoms:
            break
    truth = gs.GFGM(gs.bernoulli.from_atoms(support, rng.dirichlet([2] * atoms)), survival=bool(seed % 2))
    return Trial(truth, truth.sample(n, rng=seed))


def loglik(copula: gs.GFGM, rows: NDArray[np.float64]) -> float:
    """The pseudo-log-likelihood of rows without ties, from the cdfs of a rank given each state of its risk."""
    n, p = len(rows), copula.p
    below = (-rows if copula.survival else rows).argsort(axis=0).argsort(axis=0) / n
    off = n * ((below + 1 / n) ** (1 / (1 - p)) - below ** (1 / (1 - p)))
    on = (1 - (1 - p) * off) / p
    atoms = zip(*copula.law.atoms(), strict=True)
    return float(np.log(sum(weight * np.where(atom, on, off).prod(axis=1) for atom, weight in atoms)).sum())


def fitted(case: Trial, p_given: bool) -> gs.Fit:
    return gs.fit(case.rows, case.truth.p if p_given else None, family="few-atoms", measures="mean")


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in (("--risks", 7), ("--rows", 4000), ("--trials", 20)):
        parser.add_argument(name, type=int, default=default)
    asked = parser.parse_args()
    cases = [trial(seed, asked.risks, asked.rows) for seed in range(asked.trials)]
    table, passed = [], True
    for p_given in (False, True):
        with warnings.catch_warnings(action="ignore", category=gs.ModelWarning):
            laws = [cast(gs.GFGM, fitted(case, p_given).copula) for case in cases]
        gains = [loglik(law, case.rows) - loglik(case.truth, case.rows) for law, case in zip(laws, cases, strict=True)]
        reached = sum(gain >= -TIE for gain in gains)
        passed &= reached >= AIM * len(cases)
        table.append(["given" if p_given else "estimated", reached, f"{min(gains):.1f}", f"{np.median(gains):.1f}"])
    title = f"{len(cases)} trials of {asked.rows:,} rows on {asked.risks} risks"
    print_table(title, ["p", "reach the true law", "least gain", "median gain"], table)
    return passed


if __name__ == "__main__":
    sys.exit(0 if main() else 1)
