"""The portfolios that the experiments and the tests share."""

import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

import gfgm_sim as gs
from gfgm_sim import bernoulli

PAPER: dict[str, Any] = json.loads(Path(__file__).with_name("paper.json").read_text())


def power_law(n: int, a: float, c: float) -> gs.Discrete:
    """No loss with probability ``1 - a``, and otherwise the cdf ``(y / n)^c`` on ``1..n``."""
    values = np.arange(n + 1)
    return gs.Discrete(values, np.append(1 - a, a * np.diff((values / n) ** c)))


def three_small_margins() -> list[gs.Discrete]:
    return [gs.Discrete(range(4), np.diff(cdf, prepend=0)) for cdf in PAPER["three_small_margins"]["margin_cdfs"]]


def three_unlike_risks() -> list[gs.Discrete]:
    example = PAPER["three_unlike_risks"]
    return [power_law(1000, a, c) for a, c in zip(example["a"], example["c"], strict=True)]


def unlike_family(d: int) -> tuple[list[gs.Discrete], list[float]]:
    """Margins and ``p`` that differ from risk to risk."""
    margins = [power_law(10 + 7 * k % 31, 0.15 + 0.05 * (k % 14), 1 + k % 3) for k in range(d)]
    return margins, [(20 + 13 * k % 61) / 100 for k in range(d)]


def scenario(loss: float, chance: float) -> gs.Discrete:
    return gs.Discrete([0, loss], [1 - chance, chance])


def loans(d: int) -> list[gs.Discrete]:
    """With chances of default from 0.05% to 4%, and exposures to the cent."""
    k = np.arange(d)
    chances, losses = (5 + 37 * k % 400) / 10_000, np.round(20_000 * 1.05 ** (53 * k % 101) + 17.31 * k, 2)
    return [gs.Discrete([0, loss], [1 - chance, chance]) for chance, loss in zip(chances, losses, strict=True)]


def loan_laws(d: int) -> dict[str, bernoulli.Law]:
    return {
        "comonotone": bernoulli.comonotone([0.97] * d),
        "independent": bernoulli.independent([0.5] * d),
        "sectors": bernoulli.sectors(0.9, np.arange(d) % 20, within=0.5, between=0.2),
        "exchangeable": bernoulli.exchangeable(stats.betabinom(d, 9, 1).pmf(np.arange(d + 1))),
        "min-convex": bernoulli.min_convex(d, 0.9),
    }


def far_tail_books(loan_counts: tuple[int, ...]) -> dict[str, gs.Portfolio]:
    """Twenty heavy-tailed risks, and loan books."""
    comonotone, independent = gs.GFGM(bernoulli.comonotone([0.4] * 20)), gs.GFGM(bernoulli.independent([0.4] * 20))
    min_convex = gs.GFGM(bernoulli.min_convex(20, 0.4), survival=True)
    books = {
        "20 lognormals, sigma 0.5": gs.Portfolio([stats.lognorm(0.5)] * 20, comonotone),
        "20 lognormals, sigma 1": gs.Portfolio([stats.lognorm(1)] * 20, comonotone),
        "20 lognormals, sigma 2, independent": gs.Portfolio([stats.lognorm(2)] * 20, independent),
        "20 unlike lognormals, min-convex": gs.Portfolio([stats.lognorm(0.3 + k / 20) for k in range(20)], min_convex),
        "20 Paretos, shape 2.5": gs.Portfolio([stats.pareto(2.5)] * 20, comonotone),
        "20 Paretos, shape 4, independent": gs.Portfolio([stats.pareto(4)] * 20, independent),
        "20 unlike Paretos": gs.Portfolio([stats.pareto(2.5 + k / 10, scale=1 + k / 5) for k in range(20)], comonotone),
    }
    for d in loan_counts:
        margins = loans(d)
        books |= {f"{d:,} loans, {name}": gs.Portfolio(margins, gs.GFGM(law)) for name, law in loan_laws(d).items()}
    return books


def smooth_books() -> dict[str, gs.Portfolio]:
    """Few risks, or a strong common factor."""

    def gammas(law: bernoulli.Law) -> gs.Portfolio:
        return gs.Portfolio([stats.gamma(1 + k % 3) for k in range(law.d)], gs.GFGM(law))

    return {
        "2 gammas, comonotone": gammas(bernoulli.comonotone([0.5] * 2)),
        "5 gammas, comonotone": gammas(bernoulli.comonotone([0.5] * 5)),
        "20 gammas, independent": gammas(bernoulli.independent([0.5] * 20)),
        "100 gammas, comonotone": gammas(bernoulli.comonotone([0.85] * 100)),
        "500 loans, comonotone": gs.Portfolio(loans(500), gs.GFGM(loan_laws(500)["comonotone"])),
    }


class Case(NamedTuple):
    book: gs.Portfolio
    measures: list[str]


def hostile_books() -> dict[str, Case]:
    """Books that practitioners have, and on which a naive standard error fails."""

    def case(margins: list[Any], level: float, p: float | None = None, survival: bool = False) -> Case:
        """Independent risks or, with ``p``, comonotone indicators."""
        law = bernoulli.comonotone([p] * len(margins)) if p else bernoulli.independent([0.5] * len(margins))
        return Case(gs.Portfolio(margins, gs.GFGM(law, survival)), [f"VaR {level}", f"ES {level}", "std"])

    gamma, expon = stats.gamma(2), stats.expon(scale=5)
    return {
        "smooth": case([gamma, expon, stats.norm(1, 2)], 0.99, 0.3),
        "heavy tails": case([stats.lognorm(0.75), stats.pareto(4.5), gamma], 0.99, 0.5, survival=True),
        "bounded": case([stats.uniform(), stats.beta(2, 0.7), stats.uniform(0, 3)], 0.995, 0.6),
        "lattice": case([power_law(20, 0.2, 3), power_law(9, 0.7, 2), stats.poisson(2)], 0.99, 0.4, survival=True),
        "atoms and a density": case([scenario(10, 0.3), scenario(25, 0.02), expon], 0.99, 0.5),
        "level at a jump of a share": case([scenario(23, 0.005), expon], 0.985),
        "level on a jump": case([gs.Discrete(range(1, 11), ["1/10"] * 10), scenario(1, 0.5)], 0.95),
        "level next to a gap": case([scenario(100, 0.007), expon], 0.995),
        "level on a gap": case([gamma, scenario(1000, 0.005)], 0.995),
        "rare huge loss": case([scenario(1e4, 0.001), stats.uniform(0, 50)], 0.99, 0.5, survival=True),
        "scenarios that coincide": case([*(scenario(100 + k, 0.006) for k in range(3)), gamma], 0.99),
        "many rare losses": case([*(scenario(50 + k, 1e-4) for k in range(12)), gamma], 0.99),
        "small p": case([expon] * 40, 0.99, 1e-4, survival=True),
        "large p": case([gamma] * 10, 0.99, 0.999),
    }
