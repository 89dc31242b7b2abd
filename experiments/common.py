"""What the experiments share: printing, and judging simulated figures."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from scipy import stats

FALSE_ALARM = 1e-3


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """A Markdown table, which reads as well in a terminal as in the docs."""
    cells = [list(header), *([str(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    lines = ("| " + " | ".join(map(str.ljust, row, widths)) + " |" for row in cells)
    print(f"\n### {title}\n", *lines, sep="\n", flush=True)


def allocation_scores(exact: Any, simulated: Any) -> Any:
    """By how many standard errors each simulated share lies outside the exact one's error."""
    gap = simulated["allocation"] - exact["allocation"]
    beyond = (abs(gap) - exact["allocation_error"] - 1e-10 * abs(exact["allocation"])).clip(min=0)
    return np.sign(gap) * beyond / simulated["allocation_stderr"].clip(min=1e-100)


def verdict(scores: Any) -> bool:
    """Print and return whether all scores are within Bonferroni's threshold."""
    critical, largest = stats.norm.isf(FALSE_ALARM / (2 * len(scores))), np.abs(scores).max()
    passed = bool(largest <= critical)
    print(f"\n{'Passed' if passed else 'FAILED'}: of {len(scores):,} z-scores the largest in size is {largest:.2f};")
    print(f"right results stay within {critical:.2f} in all but one run in {1 / FALSE_ALARM:,.0f}.")
    return passed
