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
