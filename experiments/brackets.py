"""python -m experiments.brackets [BOOKS]: the proven limits of brackets, against the sharp program on small books."""

import sys
import warnings
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

import gfgm_sim as gs
from experiments.common import print_table

MARGINS = {
    "lognormal": lambda rng: stats.lognorm(rng.uniform(0.3, 1.6), scale=rng.uniform(0.5, 3)),
    "Pareto": lambda rng: stats.lomax(rng.uniform(1.3, 4), scale=rng.uniform(0.5, 3)),
    "gamma": lambda rng: stats.gamma(rng.uniform(0.5, 6), scale=rng.uniform(0.5, 2)),
    "normal": lambda rng: stats.norm(rng.uniform(-1, 3), rng.uniform(0.5, 2)),
    "discrete": lambda rng: gs.Discrete(range(8), rng.dirichlet(np.ones(8))),
    "loan": lambda rng: gs.Discrete([0, rng.integers(1, 40)], [1 - (chance := rng.uniform(0.01, 0.3)), chance]),
}
FAMILIES = [*MARGINS, "mixed"]


class Book(NamedTuple):
    family: str
    margins: list[Any]
    p: list[float]
    survival: bool
    level: float


def small_book(seed: int) -> Book:
    """Up to 10 unlike risks, or a few groups of like ones, so that the linear program is sharp."""
    rng = np.random.default_rng(seed)
    family = FAMILIES[seed % len(FAMILIES)]
    sizes = rng.integers(3, 12, rng.integers(2, 5)) if rng.random() < 0.4 else np.ones(rng.integers(2, 11), int)
    names = rng.choice(list(MARGINS), len(sizes)) if family == "mixed" else [family] * len(sizes)
    kinds = [MARGINS[name](rng) for name in names]
    p = rng.uniform(0.05, 0.95, len(sizes) if rng.random() < 0.5 else 1) * np.ones(len(sizes))
    kind_of = np.repeat(range(len(sizes)), sizes)
    level = float(rng.choice([0.5, 0.9, 0.95, 0.99, 0.995]))
    return Book(family, [kinds[kind] for kind in kind_of], p[kind_of].tolist(), bool(rng.integers(2)), level)


class Check(NamedTuple):
    holds: bool
    """Whether the limit lies outside the program's value, and the bracket's value inside the program's limit."""
    looseness: float
    """From the limit to the sharp end, as a share of the whole range."""


def checks(book: Book, **options: Any) -> list[Check]:
    """Of the least and the greatest VaR, and the least ES."""
    found = []
    for measure, signs in ((gs.VaR(book.level), (1, -1)), (gs.ES(book.level), (1,))):
        with warnings.catch_warnings(action="ignore", category=gs.errors.ModelWarning):
            sharp = gs.risk_bounds(book.margins, book.p, measure, book.survival, rtol=1e-3)
            bracket = gs.risk_bounds(book.margins, book.p, measure, book.survival, method="bracket", **options)
        width = sharp.upper.value - sharp.lower.value
        for sign in signs:
            true, ours = (sharp.lower, bracket.lower) if sign == 1 else (sharp.upper, bracket.upper)
            outside = sign * (true.value - ours.limit)
            holds = outside >= -true.error and sign * (ours.value - true.limit) >= -ours.error
            found.append(Check(holds, outside / width if width else 0.0))
    return found


def main(books: int = 210) -> None:
    by_family: dict[str, list[Check]] = {family: [] for family in FAMILIES}
    for seed in range(books):
        book = small_book(seed)
        by_family[book.family] += (own := checks(book))
        if not all(check.holds for check in own):
            print(f"book {seed} fails", flush=True)
    rows = [
        [family, len(own), sum(not check.holds for check in own), f"{np.median([c.looseness for c in own]):.1%}"]
        for family, own in by_family.items()
    ]
    print_table(f"{books} small books", ["margins", "limits", "wrong", "median looseness"], rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
