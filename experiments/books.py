"""The portfolios that the experiments and the tests share."""

import json
from pathlib import Path
from typing import Any

import numpy as np

import gfgm_sim as gs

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
